"""What a water balance needs of a record of weather and flow: its columns, units and catchments."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.record import Record
from jaxhydro.data.units import CUBIC_METRES, SQUARE_METRES, size_among
from jaxhydro.data.variables import (
    FLOW,
    PRECIPITATION,
    Variable,
    celsius,
    columns_of,
    mean_temperature,
    millimetre,
)
from jaxhydro.errors import InputError, counted, listing, warn

ATTRIBUTES = ("area", "latitude", "elevations")
_RANGES = {"area": (1e-3, 1e7), "latitude": (-90, 90), "elevations": (-500, 9000)}
_MEANINGS = {
    "area": "in km2",
    "latitude": "in degrees",
    "elevations": "in metres, with one for each of as many bands of equal area at every site",
}
_RUNOFF_RATIOS = 0.002, 2.0  # of flow to precipitation; beyond them a unit or the area is wrong


def attributes_in(data: Any) -> dict[str, Any]:
    """Those that a Dataset holds by site."""
    if not isinstance(data, xr.Dataset):
        return {}
    found = {x: data[x] for x in ATTRIBUTES if x in data.variables and "time" not in data[x].dims}
    if "area" in found and "units" in found["area"].attrs:
        units = str(found["area"].attrs["units"]).replace("²", "2").replace("^", "")
        if (size := size_among(units, SQUARE_METRES)) is None:
            raise InputError(f"The area is in {units!r}. Give one of {', '.join(SQUARE_METRES)}.")
        found["area"] = found["area"] * size / 1e6
    return found


def by_site(name: str, given: Any, sites: tuple[str, ...]) -> np.ndarray:
    """`[site]`, or `[site, band]` for elevations. One value serves all sites."""
    if isinstance(given, xr.DataArray) and "site" in given.dims:
        given = dict(zip(given["site"].values, given.transpose("site", ...).values, strict=True))
    elif isinstance(given, pd.DataFrame) or (
        isinstance(given, pd.Series) and given.index.dtype.kind == "O"
    ):
        given = dict(zip(given.index, given.to_numpy(), strict=True))
    if isinstance(given, Mapping):
        given = {str(site): each for site, each in given.items()}
        if lacking := [repr(site) for site in sites if site not in given]:
            raise InputError(f"{name} lacks the site {listing(lacking)}.")
        given = [given[site] for site in sites]
    least, most = _RANGES[name]
    try:
        values = np.asarray(given, float)
        if name == "area" and values.size < len(sites):  # no two catchments have one area by chance
            raise ValueError
        values = np.broadcast_to(
            values, (len(sites), *np.atleast_1d(values).shape[-1:] * (name == "elevations"))
        )
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not ((least <= values) & (values <= most)).all():
        raise InputError(
            f"{name} must be {_MEANINGS[name]}, for each of {listing([*map(repr, sites)])}."
        )
    return values


def with_flow_last(record: Record) -> Record:
    """Over the days from the first of the weather to its last."""
    flows = [each for each in record.variables if each.kind == FLOW]
    if len(flows) != 1 or sum(each.kind == PRECIPITATION for each in record.variables) != 1:
        held = listing([f"{each.name} ({each.kind})" for each in record.variables], 12)
        raise InputError(f"Runoff needs one precipitation and one flow, and the record has {held}.")
    variables = (*(each for each in record.variables if each.kind != FLOW), *flows)
    spans = columns_of(record.variables)
    record = record.at(
        [at for x in variables for at in range(spans[x.name].start, spans[x.name].stop)]
    )
    days = np.flatnonzero(~np.isnan(record.values[:, : -len(flows[0].sites)]).all(axis=1))
    values, start = record.values[days[0] : days[-1] + 1], record.dates[days[0]]
    return replace(record, values=values, start=start, variables=variables)


def wired(
    weather: tuple[Variable, ...], flow: Variable, options: Mapping[str, Any]
) -> tuple[dict[str, tuple[int, ...]], np.ndarray]:
    """Each catchment's columns of the weather, and the `units[5, site]` of `Catchments`."""
    (rain,) = (each for each in weather if each.kind == PRECIPITATION)
    pets, pair = [each for each in weather if each.is_evaporation], mean_temperature(weather)
    if len(pets) > 1:
        raise InputError(f"Keep one potential evaporation of {listing([x.name for x in pets])}.")
    if not pets and (pair is None or "latitude" not in options):
        raise InputError(
            "Runoff needs the potential evaporation, as a variable named pet. Or give a "
            "temperature and the latitude (--latitude), from which it is then found."
        )

    def columns(variable: Variable | None) -> tuple[int, ...]:
        if variable is None:
            return ()
        if lacking := [repr(site) for site in flow.sites if site not in variable.sites]:
            raise InputError(
                f"There is no {variable.name} at {listing(lacking)}. Runoff needs each catchment's "
                "mean weather under the name of its gauge."
            )
        return tuple(
            columns_of(weather)[variable.name].start + variable.sites.index(x) for x in flow.sites
        )

    pet, (low, high) = next(iter(pets), None), pair or (None, None)
    found = {"precipitation": rain, "pet": pet, "low": low, "high": high}
    if unknown := [x.name for x in dict.fromkeys([*found.values(), flow]) if x and not x.units]:
        warn(f"The units of {listing(unknown)} are unknown, and were taken as mm a day or Celsius.")
    depths = 1 / _depth(rain), 1 / _depth(pet) if pet else 1
    units = np.broadcast_arrays(*depths, *celsius(low and low.units), _flow_of_depth(flow, options))
    shaped = np.array(units, float).reshape(5, -1) * np.ones(len(flow.sites))
    return {name: columns(each) for name, each in found.items()}, shaped


def _depth(variable: Variable) -> float:
    if variable.units and millimetre(variable.units) is None:
        raise InputError(f"{variable.name} is in {variable.units}. Give it as a depth, such as mm.")
    return millimetre(variable.units) or 1


def _flow_of_depth(flow: Variable, options: Mapping[str, Any]) -> Any:
    """The flow that 1 mm a day gives."""
    if not flow.unit or flow.unit.volume not in CUBIC_METRES:
        return _depth(flow)
    if "area" not in options:
        raise InputError(
            f"The flows are in {flow.units}, so runoff needs each catchment's area in km2. Give "
            "area= (--area)."
        )
    size = CUBIC_METRES[flow.unit.volume] * (flow.unit.volume_per_day or 1)
    return 1000 * by_site("area", options["area"], flow.sites) / size


def require_balance(flow: Variable, depths: np.ndarray, precipitation: np.ndarray) -> None:
    ratios = np.nanmean(depths, axis=0) / precipitation.mean(axis=0)
    for site, ratio in zip(flow.sites, ratios, strict=True):
        if not _RUNOFF_RATIOS[0] < ratio < _RUNOFF_RATIOS[1]:
            raise InputError(
                f"The flow at {site!r} is {ratio:.2g} times its precipitation. Check the units of "
                "both, and the area."
            )


def without_weather_gaps(record: Record, settling: int) -> tuple[np.ndarray, np.ndarray]:
    """Gaps at their months' means; and the days that are not in one, nor so many days after one."""
    table, gaps = pd.DataFrame(record.values), np.isnan(record.values).any(axis=1)
    values = table.fillna(table.groupby(steps.month_of(record.dates)).transform("mean"))
    inside = np.flatnonzero(~gaps)
    if count := int(gaps[inside[0] : inside[-1]].sum()):
        warn(
            f"The weather lacks {counted(count, 'day')}. The water balance takes their months' "
            f"means, and is not judged on them or on the {settling} days after."
        )
    return values.to_numpy(), np.convolve(gaps, np.ones(settling + 1))[: len(gaps)] == 0
