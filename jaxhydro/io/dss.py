"""Records in HEC-DSS files, which stamp each value with the end of its period."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.record import Record, assemble
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit, recognise, warn_of_unknown
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.atomic import PathLike
from jaxhydro.io.dss_library import SIGNATURES, Pathname, Series, reading, without_gap_codes

__all__ = ["INTERVALS", "SIGNATURES", "dates_of", "record_of", "step_of", "unit_of", "variable_of"]

INTERVALS = {Step.DAILY: "1Day", Step.WEEKLY: "1Week", Step.MONTHLY: "1Month", Step.ANNUAL: "1Year"}
_STEPS = {"1mon": Step.MONTHLY, **{name.lower(): step for step, name in INTERVALS.items()}}
_MOST_LISTED = 60


def record_of(path: PathLike, columns: Sequence[str] | None, unit: Unit | None) -> Record:
    """The series that `columns` name, by pathname or by location. Weeks start on their dates."""
    with reading(Path(path).expanduser()) as file:
        names = _chosen(file.catalog()[0], columns or [])
        found = [file.series(name) for name in names]
    if len({step_of(name) for name in names}) > 1:
        raise InputError(f"The series have different intervals: {listing(names)}.")
    if len({variable_of(name) or name.parameter.upper() for name in names}) > 1:
        raise InputError(f"The series are of different parameters: {listing(names)}.")
    if len({unit_of(each.units) or each.units.upper() for each in found}) > 1:
        stated = sorted({each.units for each in found})
        raise InputError(f"The series are in different units: {listing(stated)}.")
    if (unit := unit or unit_of(found[0].units)) is None and found[0].units:
        warn_of_unknown(found[0].units)

    averaged = any(each.data_type == "PER-AVER" for each in found) and not step_of(names[0]).days
    if averaged and unit and not unit.is_rate and variable_of(names[0]) == PRECIPITATION:
        warn(
            "Took the values for totals, though their data type is PER-AVER. If each is the mean "
            f"of a day, give --units {unit.name}/day."
        )

    own = [dates_of(name, each) for name, each in zip(names, found, strict=True)]
    dates = np.unique(np.concatenate(own))
    values = np.full((len(dates), len(names)), np.nan)
    for column, (days, each) in enumerate(zip(own, found, strict=True)):
        values[np.searchsorted(dates, days), column] = without_gap_codes(each.values)
    sites = [name.location for name in names]
    if not all(sites) or len(set(sites)) < len(sites):
        sites = [*map(str, names)]
    record = assemble(dates, values, sites, unit)
    if record.step is not step_of(names[0]):
        raise InputError(f"The periods of these series end on different days: {listing(names)}.")
    return replace(record, variable=variable_of(names[0]) or record.variable)


def _chosen(catalog: list[Pathname], wanted: Sequence[str]) -> list[Pathname]:
    usable = [name for name in catalog if name.interval.lower() in _STEPS]
    if not usable:
        raise InputError(
            "There is no regular series of days, weeks, months or years. "
            f"The regular series are: {listing(catalog, _MOST_LISTED) or 'none'}."
        )
    if not wanted:
        if len(catalog) == 1 and variable_of(usable[0]):
            return usable
        raise InputError(f"Choose a series with --column from:{_lines(usable)}")
    chosen = []
    for text in wanted:
        if pathname := Pathname.parse(text):
            matches = [name for name in catalog if str(name).lower() == str(pathname).lower()]
        else:
            matches = [x for x in usable if x.location.lower() == text.lower() and variable_of(x)]
        if len(matches) != 1:
            cause = "names several series" if matches else "names no series here"
            raise InputError(
                f"{text!r} {cause}. Choose with --column from:{_lines(matches or usable)}"
            )
        chosen.append(matches[0])
        step_of(matches[0])
    return list(dict.fromkeys(chosen))


def _lines(names: list[Pathname]) -> str:
    """Flow and precipitation come first, so that a long list does not hide them."""
    lines = [*map(str, sorted(names, key=lambda name: variable_of(name) is None))]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"and {len(lines) - _MOST_LISTED:,} more"]
    return "".join(f"\n  {line}" for line in lines)


def step_of(name: Pathname) -> Step:
    if (step := _STEPS.get(name.interval.lower())) is None:
        raise InputError(
            f"{name} has the interval {name.interval}. Only {listing([*INTERVALS.values()])} can "
            "be read: transform it to one of these first."
        )
    return step


def variable_of(name: Pathname) -> str | None:
    kind = name.parameter.upper().partition("-")[0].strip()
    return {"FLOW": FLOW, "INFLOW": FLOW, "PRECIP": PRECIPITATION}.get(kind)


def unit_of(text: str) -> Unit | None:
    return recognise(text.upper().replace("ACFT", "AC-FT"))


def dates_of(name: Pathname, series: Series) -> np.ndarray:
    """The first day of each value's period."""
    step, stamp = step_of(name), series.first_stamp
    if series.data_type == "INST-CUM" or name.parameter.upper().endswith("-CUM"):
        raise InputError(f"{name} is a running total. Take its successive differences first.")
    if series.data_type not in ("PER-AVER", "PER-CUM"):
        warn(
            f"{name} has the data type {series.data_type or 'none'}, and not PER-AVER or PER-CUM. "
            f"Each value was taken to stand for its whole {step.noun}."
        )
    last_day = (stamp - np.timedelta64(1, "s")).astype("M8[D]")
    after = last_day + steps.DAY
    if step.days and stamp != after:
        warn(f"{name} is stamped at {str(stamp)[-8:-3]}. Each period was taken to end at 24:00.")
    if not step.days and after != after.astype("M8[M]"):
        raise InputError(
            f"The first period of {name} ends on {last_day}, which is not the end of a month. "
            "Shift its times to the ends of their periods."
        )
    return steps.step_starts(steps.step_start(after, -1, step), len(series.values), step)
