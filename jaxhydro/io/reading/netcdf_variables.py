"""What the variables of a netCDF file hold, and which of them make the record."""

import re

import xarray as xr

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import FLOW, OTHER, PRECIPITATION, TEMPERATURE, stated_variable
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.headers import Role, names_no_site, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.netcdf_time import is_time
from jaxhydro.io.reading.variable_names import degrees, is_variable, kind_named, usual_name
from jaxhydro.io.reading.variables import Wanted, asks_for_all, find_variables, wanted

_SHORT_NAMES = {
    PRECIPITATION: re.compile(r"pr(adjust)?|pre|tp|rr|prate|prectot\w*|rainf|apcp\w*"),
    FLOW: re.compile(r"q_?(obs|sim|out)|dis\d*|mrro|rivo"),
}
_NO_MEASUREMENT = re.compile(
    r"(^|_)(counts?|n?num(ber)?|nobs|flags?|qc|quality|status|mask|bnds|bounds|err(or)?|std(ev)?|"
    r"uncertainty|lat(itude)?|lon(gitude)?)(_|$)|^n_"
)
_OTHER_WORDS = re.compile(
    r"temperature|evapo|radiation|humidity|pressure|snow|soil|wind_|storage|water_level|"
    r"(^|_)(stage|tas(max|min)?|t2m|pet|swe|evspsbl\w*)(_|$)"
)
_OTHER_UNITS = re.compile(r"k|kelvin|°?c|deg.*|celsius|%|percent|[hk]?pa|w.?m.*2|m(/s| s-1)?|ft")
# To mm/day, or to mm. A kilogram of water on a square metre is a millimetre deep.
_DEPTHS = {
    r"(kg/?m-?2|mm)/?s(ec)?(-1)?": (86_400.0, "mm/day"),
    r"(kg/?m-?2|mm)/?(h|hr|hour)(-1)?": (24.0, "mm/day"),
    r"kg/?m-?2/?d(ay)?(-1)?": (1.0, "mm/day"),
    r"kg/m2": (1.0, "mm"),
}
_METRES = {
    r"m": (1000.0, "mm"),
    r"m/?d(ay)?(-1)?": (1000.0, "mm/day"),
    r"m/?s(-1)?": (8.64e7, "mm/day"),
}


def units_of(dataset: xr.Dataset, series: xr.DataArray) -> str:
    if own := series.attrs.get("units") or series.attrs.get("unit"):
        return str(own).strip()
    # Caravan lists them in one attribute, without the statistic that ends a variable's name.
    stem = re.escape(re.sub(r"_(sum|mean|min|max)(_\w+)?$", "", str(series.name)))
    listed = re.search(rf"^ *{stem}:.*\[(.*)\]", str(dataset.attrs.get("Units", "")), re.MULTILINE)
    return listed[1] if listed else ""


def conversion(units: str, variable: str | None) -> tuple[float, str]:
    """The factor that brings a depth or a flux of water into known units, and those units."""
    plain = re.sub(r"[\s^*.]", "", units.lower())
    known = _DEPTHS | (_METRES if variable == PRECIPITATION else {})
    return next((to for text, to in known.items() if re.fullmatch(text, plain)), (1.0, units))


def variable_of(dataset: xr.Dataset, series: xr.DataArray) -> str | None:
    name, units = str(series.name).lower(), units_of(dataset, series)
    standard, long = (str(series.attrs.get(x, "")).lower() for x in ("standard_name", "long_name"))
    unit = recognise(units)
    if _OTHER_WORDS.search(f"{name}_{standard}") and not (unit and unit.name in ("m3/s", "cfs")):
        return None
    short = (kind for kind, names in _SHORT_NAMES.items() if names.fullmatch(name))
    worded = (stated_variable([text], unit) for text in (standard, name, long))
    variable = next(filter(None, (*worded, *short)), None)
    in_metres = conversion(units, variable)[1] != units
    return variable if in_metres or not _OTHER_UNITS.fullmatch(units.lower()) else None


def is_measurement(dataset: xr.Dataset, series: xr.DataArray) -> bool:
    helpers = " ".join(
        str(each.attrs.get(key, ""))
        for each in dataset.variables.values()
        for key in ("bounds", "climatology", "ancillary_variables")
    )
    return not (
        series.name in helpers.split()
        or is_time(series)
        or "flag_meanings" in series.attrs
        or role_of(str(series.name)) not in (None, Role.OTHER_VARIABLE)
        or _NO_MEASUREMENT.search(str(series.name).lower())
    )


def _could_be_site(dataset: xr.Dataset, series: xr.DataArray) -> bool:
    """Whether nothing speaks against a variable that states neither flow nor precipitation."""
    words = "_".join(str(x) for x in (series.name, series.attrs.get("standard_name", "")))
    return not (
        role_of(str(series.name))
        or _OTHER_WORDS.search(words.lower())
        or _OTHER_UNITS.fullmatch(units_of(dataset, series).lower())
    )


def _series(dataset: xr.Dataset, time: str) -> dict[str, xr.DataArray]:
    return {
        str(name): each
        for name, each in dataset.data_vars.items()
        if time in each.dims and each.dtype.kind in "fiu"
    }


def _kind(dataset: xr.Dataset, series: xr.DataArray) -> str:
    name, units = str(series.name), units_of(dataset, series)
    if degrees(units) or (is_variable(name) and kind_named(name, None) == TEMPERATURE):
        return TEMPERATURE
    return variable_of(dataset, series) or OTHER


def several(dataset: xr.Dataset, time: str, stated: Layout) -> list[Wanted]:
    """The variables to read one by one; none for a record of flow or precipitation alone."""
    found = _series(dataset, time)
    kinds = {name: _kind(dataset, each) for name, each in found.items()}
    named = [name for name in stated.columns or () if name in found]
    if stated.variables is None:
        families = {kinds[x] for x in named if not _could_be_site(dataset, found[x])}
        families |= {kinds[x] for x in named} - {OTHER}
        if (
            len(families) < 2
            and TEMPERATURE not in families
            and "pet" not in map(usual_name, named)
        ):
            return []
    elif not asks_for_all(stated):
        # A name that is not one of the usual spellings may still be told by its attributes.
        by_kind = {kind: [x for x in found if kinds[x] == kind] for kind in (FLOW, PRECIPITATION)}
        alone = {kind: own[0] for kind, own in by_kind.items() if len(own) == 1}
        asked = [x if x in found else alone.get(x, x) for x in stated.variables]
        own = find_variables(asked, named or [*found]).values()
        return wanted(dict(zip(stated.variables, own, strict=False)), kinds, stated)
    elif not named:
        named = [name for name, each in found.items() if is_measurement(dataset, each)]
        if not named:
            raise InputError(f"Name the --variables, from {listing([*found], 50) or 'none'}.")
        if left := [name for name in found if name not in named]:
            warn(f"Left out the variables {listing(left, 30)}.")
    return wanted({name: name for name in named}, kinds, stated)


def choose(dataset: xr.Dataset, time: str, stated: Layout) -> list[xr.DataArray]:
    """One variable over sites, or one for each site."""
    found = _series(dataset, time)
    chosen = [found[name] for name in stated.columns or () if name in found]
    chosen = chosen or _unasked(dataset, time, found, stated.variable)
    if grids := [each for each in chosen if len(site_axes(each, time)) > 1]:
        raise InputError(
            f"{grids[0].name} is a grid over {grids[0].dims}. Take out the series at your sites "
            "first."
        )
    return chosen


def site_axes(series: xr.DataArray, time: str) -> tuple[str, ...]:
    return tuple(str(axis) for axis in series.dims if axis != time and series.sizes[axis] > 1)


def _unasked(
    dataset: xr.Dataset, time: str, found: dict[str, xr.DataArray], variable: str | None
) -> list[xr.DataArray]:
    kinds = {x: variable_of(dataset, y) for x, y in found.items() if is_measurement(dataset, y)}
    names = (
        [name for name, kind in kinds.items() if kind and kind == variable]
        or [name for name, kind in kinds.items() if kind]
        or [name for name in kinds if _could_be_site(dataset, found[name])]
    )
    # Names such as q_obs and q_sim tell versions of one site apart, and not sites.
    versions = sum(
        bool(names_no_site(x) or any(y.fullmatch(x.lower()) for y in _SHORT_NAMES.values()))
        for x in names
    )
    alike = len({kinds[name] for name in names}) == 1 and versions < 2
    if len(names) != 1 and (not alike or any(site_axes(found[name], time) for name in names)):
        raise InputError(
            f"Choose a variable with --column from: {listing([*(kinds or found)], 50) or 'none'}. "
            "To read several, give --variables."
        )
    if left := [name for name in kinds if name not in names]:
        warn(f"Left out the variables {listing(left, 30)}.")
    return [found[name] for name in names]
