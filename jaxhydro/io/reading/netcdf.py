"""netCDF files with a series in time, at one site or along one axis of sites.

- Gaps: `_FillValue`, `missing_value`, default fills, 1e20, values outside the valid range, and
  ancillary flags that mean bad or failed. Also codes such as -999, and one negative value that
  recurs where there is no other.
- Precipitation: Told by its CF standard name, its long name, or names such as `pr` and `tp`.
  Amounts from -0.001 to 0 are dry.
- Units: `kg m-2 s-1` becomes mm/day, and precipitation in metres becomes mm, unless you give
  `--units` or `--scale`. ERA5's monthly means become mm/day where `GRIB_stepType` marks them.
  Caravan's list of units is read.
- Time zone: Dates are those of the zone in the time's units. `--utc-offset` moves stamps from UTC.
- Months or years since a date: Calendar months and years.
- No-leap calendar: 29 February is a gap.
- 360-day calendar: Days are spread evenly over the year. Every value is kept, and 5 or 6 single
  days a year are gaps.
"""

import io
import re
from dataclasses import replace
from datetime import timedelta
from functools import partial
from operator import gt, lt

import cftime
import numpy as np
import xarray as xr

from jaxhydro.data.record import Record, assemble, step_of
from jaxhydro.data.steps import DAY, MONTH, are_month_ends, from_axis
from jaxhydro.data.units import Unit, recognise, warn_of_unknown
from jaxhydro.data.variables import FLOW, OTHER, PRECIPITATION, TEMPERATURE, stated_variable
from jaxhydro.errors import InputError, counted, damaged, listing, warn
from jaxhydro.io.reading import headers
from jaxhydro.io.reading.assembly import labelled
from jaxhydro.io.reading.headers import Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import require_size
from jaxhydro.io.reading.values import coded_gaps, lone_negative, without_rounding
from jaxhydro.io.reading.variables import FileVariable, find_variables, read_variables

SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_APPLIED = (
    *("columns", "units", "repeats", "week_stamp", "missing", "scale", "variable", "site_name"),
    *("variables", "utc_offset"),
    *("encoding", "decimal", "date_order", "water_year"),  # these have nothing to settle here
)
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
# A kilogram of water on a square metre is a millimetre deep.
_DEPTH = re.compile(r"(?:kg/?m-?2|mm|(?P<metres>m))(?:/?(?P<per>s|sec|h|hr|hour|d|day)(?:-1)?)?")
_IN_A_DAY = {"s": 86_400.0, "h": 24.0, "d": 1.0}
_SINCE = re.compile(r"\s*(\w+?)s? +since +(\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?", re.IGNORECASE)
_MONTHS_IN = {"month": 1, "calendar_month": 1, "year": 12, "calendar_year": 12, "common_year": 12}
_ZONE = re.compile(r"(?<=\d:\d\d)(:[\d.]+)? *[-+]\d\d?(:?\d\d)?$")
# What the netCDF library leaves where nothing was written. Bytes have no such value.
_DEFAULT_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
# Above any measurement, and below the fills of 64-bit integers, CMIP (1e20) and floats (1e37).
_HUGE = 1e18
_LIMITS = {"valid_range": [lt, gt], "valid_min": [lt], "valid_max": [gt]}
_FAILED = ("bad", "bad_data", "fail", "failed", "invalid", "rejected")


def record_of(data: bytes, stated: Layout) -> Record:
    stated.refuse([x for x in stated.parts() if x not in _APPLIED], "a netCDF file")
    with damaged("a netCDF file of series in time"), _open(data) as dataset:
        axis = _find_axis(dataset)
        found = {
            str(name): each.assign_attrs(units=_units_of(dataset, each))
            for name, each in dataset.data_vars.items()
            if axis.dims[0] in each.dims and each.dtype.kind in "fiu"
        }
        named = [found[name] for name in stated.columns or () if name in found]
        read = partial(_of_one_variable, dataset, axis)
        if not stated.variables and (stated.variable or not _is_weather(named)):
            return read(named or _unasked(dataset, axis, found, stated.variable), stated)
        if not named and not stated.named_variables:
            named = _measurements(dataset, found)
        present = [
            FileVariable(str(x.name), _kind_of(x), x.units, partial(read, [x]))
            for x in named or found.values()
        ]
        return read_variables(_asked(present, stated.named_variables), stated)


def _of_one_variable(
    dataset: xr.Dataset, axis: xr.DataArray, series: list[xr.DataArray], stated: Layout
) -> Record:
    """One variable over sites, or one for each site."""
    time = str(axis.dims[0])
    if grids := [each for each in series if len(_site_axes(each, time)) > 1]:
        raise InputError(
            f"{grids[0].name} is a grid over {grids[0].dims}. Take out the series at your sites "
            "first."
        )
    require_size(axis.size, sum(each.size for each in series) // axis.size)
    dates = _dates_of(dataset, axis, stated.utc_offset)
    sites = [name for each in series for name in _sites(dataset, each, time, stated)]
    blocks = [_unpacked(dataset, each).transpose(time, ...).values for each in series]
    values = np.hstack([block.reshape(len(dates), -1) for block in blocks])
    kinds = {*map(_variable_of, series)}
    variable = stated.variable or (kinds.pop() if len(kinds) == 1 else None)
    factor, unit = _unit({each.units for each in series} - {""}, variable, stated)
    if not stated.unit:
        _warn_of_statistics(series[0], variable, dates)

    asked = [name for name in stated.columns or () if name not in dataset.data_vars]
    if unknown := [name for name in asked if name not in sites]:
        raise InputError(
            f"There is no variable or site {unknown[0]!r}. The sites are {listing(sites, 30)}."
        )
    values = values[:, [sites.index(name) for name in asked] or slice(None)]
    values = without_rounding(_without_codes(values, factor, variable, stated) * factor, variable)
    real, names = np.flatnonzero(~np.isnat(dates)), asked or sites
    record = assemble(
        dates[real], values[real], names, unit, lambda x: f"time step {real[x] + 1}", stated.repeats
    )
    return labelled(record, replace(stated, variable=variable))


def _open(data: bytes) -> xr.Dataset:
    file, engine = io.BytesIO(data), "h5netcdf" if data.startswith(SIGNATURES[0]) else "scipy"
    if engine == "h5netcdf":
        import h5py

        # If h5netcdf is the first to meet a damaged root, it prints a traceback when cleaned up.
        with h5py.File(io.BytesIO(data)) as root:
            list(root.attrs)
    return xr.open_dataset(file, engine=engine, mask_and_scale=False, decode_times=False)


def _units_of(dataset: xr.Dataset, series: xr.DataArray) -> str:
    if own := str(series.attrs.get("units") or series.attrs.get("unit") or "").strip():
        # ECMWF labels the mean of a month's daily totals as it labels the totals.
        averaged = series.attrs.get("GRIB_stepType") in ("avgad", "avgas")
        summed = "sum" in str(series.attrs.get("cell_methods"))
        return "m/day" if own == "m" and averaged and not summed else own
    # Caravan lists them in one attribute, without the statistic that ends a variable's name.
    stem = re.escape(re.sub(r"_(sum|mean|min|max)(_\w+)?$", "", str(series.name)))
    listed = re.search(rf"^ *{stem}:.*\[(.*)\]", str(dataset.attrs.get("Units", "")), re.MULTILINE)
    return listed[1] if listed else ""


def _conversion(units: str, variable: str | None) -> tuple[float, str]:
    """The factor that brings a depth or a flux of water into known units, and those units."""
    depth = _DEPTH.fullmatch(re.sub(r"[\s^*.]", "", units.lower()))
    if not depth or (depth["metres"] and variable != PRECIPITATION):
        return 1.0, units
    size = 1000.0 if depth["metres"] else 1.0
    return (size * _IN_A_DAY[depth["per"][0]], "mm/day") if depth["per"] else (size, "mm")


def _by_short_name(name: str) -> str | None:
    return next((kind for kind, x in _SHORT_NAMES.items() if x.fullmatch(name.lower())), None)


def _variable_of(series: xr.DataArray) -> str | None:
    name, units = str(series.name).lower(), series.units
    standard, long = (str(series.attrs.get(x, "")).lower() for x in ("standard_name", "long_name"))
    unit = recognise(units)
    if _OTHER_WORDS.search(f"{name}_{standard}") and not (unit and unit.name in ("m3/s", "cfs")):
        return None
    worded = (stated_variable([text], unit) for text in (standard, name, long))
    variable = next(filter(None, worded), _by_short_name(name))
    in_metres = _conversion(units, variable)[1] != units
    return variable if in_metres or not _OTHER_UNITS.fullmatch(units.lower()) else None


def _is_measurement(dataset: xr.Dataset, series: xr.DataArray) -> bool:
    helpers = " ".join(
        str(each.attrs.get(key, ""))
        for each in dataset.variables.values()
        for key in ("bounds", "climatology", "ancillary_variables")
    )
    return not (
        series.name in helpers.split()
        or _is_time(series)
        or "flag_meanings" in series.attrs
        or role_of(str(series.name)) not in (None, Role.OTHER_VARIABLE)
        or _NO_MEASUREMENT.search(str(series.name).lower())
    )


def _could_be_site(series: xr.DataArray) -> bool:
    """Whether nothing speaks against a variable that states neither flow nor precipitation."""
    words = "_".join(str(x) for x in (series.name, series.attrs.get("standard_name", "")))
    return not (
        role_of(str(series.name))
        or _OTHER_WORDS.search(words.lower())
        or _OTHER_UNITS.fullmatch(series.units.lower())
    )


def _kind_of(series: xr.DataArray) -> str:
    name = str(series.name)
    named = headers.is_variable(name) and headers.kind_named(name, None) == TEMPERATURE
    return TEMPERATURE if named or headers.degrees(series.units) else _variable_of(series) or OTHER


def _is_weather(named: list[xr.DataArray]) -> bool:
    """Whether variables that were asked for would be mislabelled as sites of one flow."""
    kinds = {_kind_of(x) for x in named if _kind_of(x) != OTHER or not _could_be_site(x)}
    evaporation = any(headers.usual_name(str(each.name)) == "pet" for each in named)
    return len(kinds) > 1 or TEMPERATURE in kinds or evaporation


def _measurements(dataset: xr.Dataset, found: dict[str, xr.DataArray]) -> list[xr.DataArray]:
    if not (names := [name for name in found if _is_measurement(dataset, found[name])]):
        raise InputError(f"Name the --variables, from {listing([*found], 50) or 'none'}.")
    if left := [name for name in found if name not in names]:
        warn(f"Left out the variables {listing(left, 30)}.")
    return [found[name] for name in names]


def _asked(present: list[FileVariable], names: tuple[str, ...]) -> dict[str, FileVariable]:
    """A name that is not one of the usual spellings may still be told by its attributes."""
    by_kind = {kind: [x.name for x in present if x.kind == kind] for kind in (FLOW, PRECIPITATION)}
    alone = {kind: own[0] for kind, own in by_kind.items() if len(own) == 1}
    alone |= {each.name: each.name for each in present}
    found = find_variables([alone.get(name, name) for name in names], present)
    return dict(zip(names or found, found.values(), strict=True))


def _site_axes(series: xr.DataArray, time: str) -> tuple[str, ...]:
    return tuple(str(axis) for axis in series.dims if axis != time and series.sizes[axis] > 1)


def _unasked(
    dataset: xr.Dataset, axis: xr.DataArray, found: dict[str, xr.DataArray], variable: str | None
) -> list[xr.DataArray]:
    kinds = {x: _variable_of(y) for x, y in found.items() if _is_measurement(dataset, y)}
    names = (
        [name for name, kind in kinds.items() if kind and kind == variable]
        or [name for name, kind in kinds.items() if kind]
        or [name for name in kinds if _could_be_site(found[name])]
    )
    # Names such as q_obs and q_sim tell versions of one site apart, and not sites.
    versions = [x for x in names if headers.names_no_site(x) or _by_short_name(x)]
    alike = len({kinds[name] for name in names}) == 1 and len(versions) < 2
    if len(names) != 1 and (not alike or any(found[name].size > axis.size for name in names)):
        raise InputError(
            f"Choose a variable with --column from: {listing([*(kinds or found)], 50) or 'none'}. "
            "To read several, give --variables."
        )
    if left := [name for name in kinds if name not in names]:
        warn(f"Left out the variables {listing(left, 30)}.")
    return [found[name] for name in names]


def _sites(dataset: xr.Dataset, series: xr.DataArray, time: str, stated: Layout) -> list[str]:
    axes = _site_axes(series, time)
    labels = [
        each
        for name, each in dataset.variables.items()
        if each.size == series.size // series.sizes[time]
        and (each.dims == axes or (not axes and time not in each.dims))
        and (
            each.attrs.get("cf_role") == "timeseries_id"
            or role_of(str(name)) is Role.STATION
            or name in ("basin_id", "gauge_id")
            or (name,) == axes
        )
    ]
    labels.sort(key=lambda each: "cf_role" not in each.attrs)
    if not labels:
        numbered = [f"site {at + 1}" for axis in axes for at in range(series.sizes[axis])]
        return numbered or [str(series.name)]
    texts = (
        [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in label.values.flat]
        for label in labels
    )
    spellings = [[text.strip() for text in own] for own in texts]
    # A site may be asked for by its number or by its name.
    return next((x for x in spellings if not set(x).isdisjoint(stated.columns or ())), spellings[0])


def _unit(spellings: set[str], variable: str | None, stated: Layout) -> tuple[float, Unit | None]:
    """The factor for the values, and their unit after it."""
    if len({recognise(text) or text for text in spellings}) > 1:
        raise InputError(
            f"The variables are in different units: {listing(sorted(spellings))}. Choose with "
            "--column, or read them with --variables."
        )
    written = min(spellings, default="")
    factor, text = _conversion(written, variable)
    if stated.scale or stated.unit:
        if factor != 1 and not stated.scale and stated.unit:
            warn(f"Took the values as {stated.unit.name}, though the file says {written}.")
        return stated.scale or 1, stated.unit or recognise(text)
    if factor != 1:
        daily = " If the values are totals, give --units mm --scale 1000." * (written == "m/day")
        warn(f"Converted {written} to {text}, multiplying by {factor:,.0f}.{daily}")
    if text and not recognise(text) and variable not in (TEMPERATURE, OTHER):
        warn_of_unknown(text)
    return factor, recognise(text)


def _warn_of_statistics(series: xr.DataArray, variable: str | None, dates: np.ndarray) -> None:
    """Of values that may not be what a record holds: each step's total, or its mean rate."""
    methods, step = str(series.attrs.get("cell_methods")), step_of(dates)
    if variable in (FLOW, PRECIPITATION) and re.search(r"time: *m(ax|in)", methods):
        warn(f"{series.name} holds extremes ({methods}), which were read as if they were means.")
    factor, unit = _conversion(series.units, variable)
    averaged = "avg" in str(series.attrs.get("GRIB_stepType")) or re.search("time: *mean", methods)
    doubtful = unit == "mm" and (averaged or factor != 1) and "sum" not in methods
    if variable == PRECIPITATION and step and not step.days and doubtful:
        warn(
            f"Took {series.name} for the total of each {step.noun}. If it is the mean of a day, as "
            f"in ERA5's monthly means, give --units mm/day --scale {factor:g}."
        )


def _unpacked(dataset: xr.Dataset, series: xr.DataArray) -> xr.DataArray:
    """`series` comes from a dataset opened without masking or scaling."""
    raw, attrs = series.values, series.attrs
    marks = np.concatenate([_numbers(attrs.get(key)) for key in ("_FillValue", "missing_value")])
    declared = np.isin(raw, _as_stored(marks, raw)) | np.isnan(raw)
    unsigned = str(attrs.get("_Unsigned")).lower() == "true" and raw.dtype.kind == "i"
    stored = raw.astype(f"u{raw.itemsize}") if unsigned else raw
    values = stored.astype(float) * _number(attrs, "scale_factor", 1)
    values += _number(attrs, "add_offset", 0)

    filled = np.isfinite(raw) & (np.abs(raw.astype(float)) >= _HUGE)
    if "_FillValue" not in attrs and not unsigned:
        filled |= raw == _DEFAULT_FILLS.get(raw.dtype.str[1:], np.nan)
    gaps = declared
    for found, reason in (
        (filled, "being a fill value"),
        (_out_of_range(series, stored, values), "lying outside its valid range"),
        (_flagged(dataset, series), "having failed a quality check"),
    ):
        if (new := found & ~gaps).any():
            warn(
                f"Read {counted(new.sum(), 'value')} of {series.name} as missing, {reason}, "
                f"such as {values[new][0]:g}."
            )
        gaps = gaps | found
    return series.copy(data=np.where(gaps, np.nan, values))


def _numbers(attribute: object) -> np.ndarray:
    """Some writers give numbers as text, and some give words where numbers belong."""
    try:
        listed = attribute.replace(",", " ").split() if isinstance(attribute, str) else attribute
        return np.array([] if listed is None else listed, float).ravel()
    except ValueError:
        return np.array([])


def _number(attrs: dict[str, object], key: str, default: float) -> float:
    # By way of text, so that a float32 0.1 is a tenth.
    return float(str(np.ravel(np.asarray(attrs.get(key, default)))[0]))


def _as_stored(given: np.ndarray, raw: np.ndarray) -> np.ndarray:
    """A double of -999.9 must match the same number in a variable of float32."""
    with np.errstate(over="ignore"):
        return given.astype(raw.dtype) if raw.dtype.kind == "f" else given


def _out_of_range(series: xr.DataArray, stored: np.ndarray, values: np.ndarray) -> np.ndarray:
    outside = np.zeros(stored.shape, bool)
    for key, tests in _LIMITS.items():
        # CF gives the limits of packed values packed, but some writers give them as real numbers.
        real = np.asarray(series.attrs.get(key)).dtype.kind == "f" and stored.dtype.kind != "f"
        for limit, beyond in zip(_numbers(series.attrs.get(key)), tests, strict=False):
            if stored.dtype != series.dtype and limit < 0:  # unsigned, but written as signed
                limit += 256.0**stored.itemsize
            outside |= beyond(values, limit) if real else beyond(stored, _as_stored(limit, stored))
    return outside


def _flagged(dataset: xr.Dataset, series: xr.DataArray) -> np.ndarray:
    failed = np.zeros(series.shape, bool)
    for name in str(series.attrs.get("ancillary_variables", "")).split():
        if name in dataset and dataset[name].dims == series.dims:
            flags = dataset[name]
            meanings = str(flags.attrs.get("flag_meanings", "")).lower().split()
            pairs = zip(_numbers(flags.attrs.get("flag_values")), meanings, strict=False)
            failed |= np.isin(flags.values, [code for code, word in pairs if word in _FAILED])
    return failed


def _without_codes(
    values: np.ndarray, factor: float, variable: str | None, stated: Layout
) -> np.ndarray:
    """Gap codes that the file's attributes do not declare."""
    coded = np.zeros(values.shape, bool)
    for number in (x for code in stated.missing or () for x in _numbers(code)):
        coded |= np.isclose(values, number, rtol=1e-7, atol=0)  # as near as float32 comes
    if stated.missing is None:
        # In float32, -999.9 is -999.90002.
        rounded = np.where(np.abs(values) > 90, values.round(3), values)
        coded = np.column_stack([coded_gaps(column, variable) for column in rounded.T])
        negative = lone_negative(np.where(coded, np.nan, values * abs(factor)))
        if variable in (FLOW, PRECIPITATION) and negative.sum() > 1:
            coded |= negative
    if coded.any():
        count = counted(coded.sum(), "value")
        warn(f"Read {count} as missing, being codes such as {values[coded][0]:g}.")
    return np.where(coded, np.nan, values)


def _is_time(variable: xr.DataArray) -> bool:
    return _SINCE.match(str(variable.attrs.get("units", ""))) is not None


def _find_axis(dataset: xr.Dataset) -> xr.DataArray:
    """The variable that dates the record, in a dataset whose times are not decoded."""
    if "realization" in dataset.dims:
        raise InputError("This is an ensemble, and no record.")
    axes = [dataset[name] for name in dataset.variables]
    axes = [axis for axis in axes if axis.ndim == 1 and axis.size and _is_time(axis)]
    if not axes:
        raise InputError("It has no axis of dates, with units such as 'days since 1900-01-01'.")
    return max(axes, key=lambda axis: (axis.name in dataset.dims, axis.size))


def _dates_of(dataset: xr.Dataset, axis: xr.DataArray, utc_offset: float | None) -> np.ndarray:
    """The date of each time step, or NaT where the civil calendar lacks it."""
    bounds = axis.attrs.get("bounds")
    offsets = dataset[bounds].values.min(axis=1) if bounds in dataset else axis.values
    absent = ~np.isfinite(offsets) | (offsets == axis.attrs.get("_FillValue", np.nan))
    if absent.any():
        raise InputError(f"There is no date on time step {absent.argmax() + 1}.")
    units = str(axis.attrs["units"]).strip()
    since = _SINCE.match(units)
    assert since is not None
    if since[1].lower() in _MONTHS_IN:
        return _months(offsets * float(_MONTHS_IN[since[1].lower()]), since)

    calendar = str(axis.attrs.get("calendar", "standard")).lower()
    if not since[4]:
        units = f"{since[1]}s since {since[2]}-{since[3] or 1}-1"
    # A zone in the units is the gauge's own. cftime would turn its midnights into UTC.
    units = _ZONE.sub(r"\1", units) if utc_offset is None else units
    times = cftime.num2date(offsets, units, calendar)
    if utc_offset is None:
        utc_offset = _hours_to_midnight(times, bounds in dataset)
    times = times + timedelta(hours=utc_offset)
    dates = from_axis(times)
    if len(np.unique(dates.astype("M8[M]"))) == len(dates) and np.ptp(dates) > 2 * DAY:
        return dates  # months are the same in every calendar
    if calendar == "360_day":
        return _spread_over_year(times)
    days = (dates - dates.astype("M8[M]")).astype(int) + 1
    real = days == np.array([time.day for time in times])
    if not real.all():
        warn(
            f"Left out {counted((~real).sum(), 'value')} of 29 February, which the "
            f"{calendar} calendar has in years when the civil calendar does not."
        )
    leap_days = np.char.endswith((np.unique(dates)[:-1] + DAY).astype(str), "02-29").sum()
    if calendar in ("noleap", "365_day") and leap_days:
        warn(
            f"The no-leap calendar has no 29 February, which leaves {counted(leap_days, 'gap')} "
            "of one day."
        )
    return np.where(real, dates, np.datetime64("NaT", "D"))


def _hours_to_midnight(times: np.ndarray, start_periods: bool) -> int:
    """East of Greenwich, a local midnight in UTC is an evening of the day before."""
    hours = {0 if time.minute else time.hour for time in times}
    if min(hours) <= 12 or max(hours) - min(hours) > 1:  # summer time moves it by one
        return 0
    offset, dates = 24 - min(hours), from_axis(times)
    ends_months = are_month_ends(dates)
    if start_periods and ends_months:
        return offset
    if (ends_months or np.ptp(dates) < 2 * len(dates) * DAY) and len({*dates}) == len(dates):
        warn(
            f"Kept the dates of stamps such as {times[0]}. If these are local midnights that start "
            f"the next day, give --utc-offset {offset}."
        )
    return 0


def _months(offsets: np.ndarray, since: re.Match[str]) -> np.ndarray:
    """Writers mean calendar months, and a fraction places a stamp within its month."""
    origin = np.datetime64(f"{int(since[2]):04}-{int(since[3] or 1):02}")
    # The small term absorbs rounding, as of a twelfth of a year in float32.
    whole = np.floor(offsets + (int(since[4] or 1) - 1) / 31 + 0.01).astype(int)
    if len(np.unique(whole)) < len(np.unique(offsets)):
        raise InputError(
            f"Its time is in {since[0].strip()!r}, with several steps in one month, so the dates "
            "are ambiguous. Write the time in days."
        )
    return (origin + whole * MONTH).astype("M8[D]")


def _spread_over_year(times: np.ndarray) -> np.ndarray:
    """Each day keeps its place in the year, so that 30 February is neither lost nor doubled."""
    years = np.array([time.year - 1970 for time in times], "M8[Y]")
    starts = years.astype("M8[D]")
    lengths = ((years + np.timedelta64(1, "Y")).astype("M8[D]") - starts).astype(int)
    days = np.array([time.month * 30 + time.day - 31 for time in times])
    warn(
        "Spread each year of the 360-day calendar evenly over the civil year. Every value is "
        "kept, dates move by up to 3 days, and 5 or 6 single days a year are gaps."
    )
    return starts + DAY * ((days + 0.5) * lengths / 360).astype(int)
