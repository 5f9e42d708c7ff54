"""Quality control of any record: its values, site by site, and its whole years."""

import calendar
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxhydro.arguments import whole_number
from jaxhydro.data import steps
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW, PRECIPITATION, TEMPERATURE, Variable, kind_of
from jaxhydro.errors import InputError, counted, listing, warn

_SIGNED_SHARE = 0.01  # a judgement: rarer negatives are more likely errors than net flows
_SIZES = (1e-25, 1e25)  # of the largest flow; float32 must hold it, its sums and its fractions
_FEWEST_PAIRS = 8  # of a step and the one before, in each season: what one lag needs

# Says how to make gaps of these codes, as a clause. The command gives one for each file that it
# reads, under this key of a DataArray's `encoding`.
Remedy = Callable[[Sequence[float]], str]
REMEDY = "gap_remedy"
_CODE = re.compile(r"-9|-?9\.9+|-?99+(\.9+)?|-8888|-9998|-?3276[78]|.*e\+(19|[23]\d)")
_FAR = 4.0  # standard deviations beyond all other values; an index's own extremes are within one
_FEWEST_VALUES = 24  # among fewer, a true value of 99 may well stand far above the rest
_FEWEST_PADDED = 5  # steps; so many equal values do not come of rounding
_FEWEST_LEVELS = 10  # a series with fewer is one of phases, or marks an event such as a new dam


def settle_start_month(start: np.datetime64, count: int, step: Step, asked: int | None) -> int:
    """For a record of `count` steps from `start`."""
    first, months = int(steps.month_of(start)), step.value
    possible = range((first - 1) % months + 1, 13, months)
    if asked is None:
        return first if count % step.seasons == 0 else possible[0]
    if whole_number("start_month", asked, 1, 12) not in possible:
        raise InputError(
            f"Years cannot start in {calendar.month_name[asked]}: the record's "
            f"{step.label} steps start in "
            f"{listing([calendar.month_name[month] for month in possible], 12)}."
        )
    return int(asked)


def whole_years(record: Record, start_month: int, *, pad: bool) -> Record:
    """The years that the known values reach into, padded with gaps; or those that they span."""
    known = np.flatnonzero(~np.isnan(record.values).all(axis=1))
    edges = steps.step_starts(record.start, len(record.values) + 1, record.step)
    first, end = edges[known[0]], edges[known[-1] + 1]
    years = np.arange(steps.year_of(first) - 1, steps.year_of(end) + 2)
    starts = np.array([steps.month_start(year, start_month) for year in years])
    if pad:
        start, stop = starts[starts <= first][-1], starts[starts >= end][0]
    else:
        start, stop = starts[starts >= first][0], starts[starts <= end][-1]
    unit, size = ("M8[D]", record.step.days) if record.step.days else ("M8[M]", record.step.value)
    begin, finish = (
        (x.astype(unit) - record.start.astype(unit)).astype(int) // size for x in (start, stop)
    )
    rows = np.arange(begin, finish)
    inside = (rows >= 0) & (rows < len(record.values))
    values = np.where(inside[:, None], record.values.take(rows, axis=0, mode="clip"), np.nan)
    return replace(record, values=values, start=start)


def require_flows(record: Record) -> None:
    if twins := [site for site, count in Counter(record.sites).items() if count > 1]:
        raise InputError(f"More than one site is named {twins[0]!r}. Give each its own name.")
    columns = [column[~np.isnan(column)] for column in record.values.T]
    if not any(len(values) and np.ptp(values) for values in columns):
        site, values = max(zip(record.sites, columns, strict=True), key=lambda each: len(each[1]))
        if not len(values):
            raise InputError(f"{site!r} has no values: all are missing.")
        raise InputError(f"{site!r} is always {values[0]:g}, so there is no variation to model.")
    for site, column, values in zip(record.sites, record.values.T, columns, strict=True):
        size = np.abs(values).max(initial=0)
        if size and not _SIZES[0] <= size <= _SIZES[1]:
            raise InputError(
                f"{site!r} reaches {size:g} ({record.name_steps(abs(column) == size)}). "
                f"Its largest value must lie between {_SIZES[0]:g} and {_SIZES[1]:g}: blank out a "
                "missing-value code, or change the units."
            )


def warn_of_mixed_variables(record: Record) -> None:
    """A DataFrame's columns are taken for sites, whatever their names."""
    named = [Variable(site, kind_of(site, {}), None, ()) for site in record.sites]
    rain = [x.name for x in named if x.kind == PRECIPITATION]
    others = [x.name for x in named if x.kind in (FLOW, TEMPERATURE) or x.is_evaporation]
    if rain and others:
        warn(
            f"Took {rain[0]!r} and {others[0]!r} for sites of one variable. If they are different "
            "variables, give them as an xarray Dataset, or read them with variables='all'."
        )


def are_signed(values: np.ndarray) -> np.ndarray:
    """Natural-flow records hold a few negatives by error; gains between gauges hold many."""
    return (values < 0).sum(axis=0) > _SIGNED_SHARE * (~np.isnan(values)).sum(axis=0)


def settle_negatives(record: Record) -> tuple[Record, list[bool]]:
    negative, signed = record.values < 0, are_signed(record.values)
    for site in np.flatnonzero(negative.any(axis=0)):
        column, below = record.values[:, site], negative[:, site]
        found = (
            f"{record.sites[site]!r} has {counted(below.sum(), 'negative value')}, down to "
            f"{np.nanmin(column):g} ({record.name_steps(below)})."
        )
        if signed[site]:
            warn(f"{found} That is over 1%, so it is taken as signed, with no floor at zero.")
        else:
            warn(f"{found} Set to zero.")
    return replace(record, values=np.where(negative & ~signed, 0, record.values)), signed.tolist()


def usable_sites(record: Record) -> list[int]:
    """The sites long enough to model. If none is, the longest: other lags may suit it."""
    known, seasons = ~np.isnan(record.values), record.step.seasons
    if not known.any():
        raise InputError(f"{record.sites[0]!r} has no whole {record.step.noun}: all have gaps.")
    pairs = known[1:] & known[:-1]
    fewest = np.min([pairs[season::seasons].sum(axis=0) for season in range(seasons)], axis=0)
    usable = fewest >= _FEWEST_PAIRS
    usable[known.sum(axis=0).argmax()] |= not usable.any()
    if short := [repr(record.sites[site]) for site in np.flatnonzero(~usable)]:
        warn(
            f"Left out {listing(short, len(short))}: a site needs {_FEWEST_PAIRS} years in which "
            f"each {record.step.noun} and the one before it are known."
        )
    return np.flatnonzero(usable).tolist()


def warn_of_gaps(record: Record, outcome: str) -> None:
    for site, missing in zip(record.sites, np.isnan(record.values).T, strict=True):
        if missing.any():
            warn(
                f"{site!r} has gaps of {counted(missing.sum(), record.step.noun)} in all: "
                f"{record.name_steps(missing)}.{outcome}"
            )


def remedy_for(given: object) -> Remedy:
    return given.encoding.get(REMEDY, _in_python) if isinstance(given, xr.DataArray) else _in_python


def _in_python(codes: Sequence[float]) -> str:
    stated = ", ".join(f"{code:.7g}" for code in codes)
    return f"make it NaN, or read the file with missing=[{stated}]"


def is_usual_code(value: float) -> bool:
    """Whether files commonly mark a gap with this number. It may have passed through float32."""
    return _CODE.fullmatch(f"{value:.7g}") is not None


def screen_for_codes(record: Record, subject: str, remedy: Remedy) -> None:
    """Refuse a usual code that the other values cannot account for, and warn of a doubtful one.

    The series may be signed, so a value is judged by its distance from the rest.
    """
    values = record.values[~np.isnan(record.values)]
    distinct = np.unique(values)
    # Codes lie outside the real values, and a file has only a few.
    suspects = [x for x in np.union1d(distinct[:3], distinct[-3:]).tolist() if is_usual_code(x)]
    rest = values[~np.isin(values, suspects)]
    if not len(rest) or not np.ptp(rest):
        return
    least, most, spread = rest.min(), rest.max(), rest.std()
    sure, doubtful = [], []
    for code in suspects:
        distance = max(least - code, code - most)
        is_far = distance > max(_FAR * spread, abs(code) / 2)
        is_telling = len(rest) >= _FEWEST_VALUES
        if (is_far and (is_telling or code < 0)) or (is_telling and code < 0 <= least):
            sure.append(code)
        elif distance > spread:
            doubtful.append(code)
    if sure:
        raise InputError(
            f"{subject} has {_where(record, sure)}, which looks like a code for a gap: its other "
            f"values run from {least:.4g} to {most:.4g}. To leave it out, {remedy(sure)}."
        )
    for end in (least, most) if len(distinct) > _FEWEST_LEVELS else ():
        others = rest[rest != end]
        if np.abs(others - end).min() > max(_FAR * others.std(), np.ptp(others)):
            doubtful.append(end)  # a code of the file's own, or zeros among sea temperatures
    if doubtful:
        warn(
            f"{subject} has {_where(record, doubtful)}, far from its other values, and it was "
            f"used. If it is a code for a gap, {remedy(doubtful)}."
        )


def _where(record: Record, codes: list[float]) -> str:
    dates = record.name_steps(np.isin(record.values, codes).sum(axis=1) > 0)
    return f"{' and '.join(f'{code:.7g}' for code in codes)} ({dates})"


def padding(record: Record) -> tuple[float, str] | None:
    """A value that fills a stretch of one series as no real value does, and where it does so.

    The stretch lasts a year or more, and over twice as long as any other within the series. So dry
    spells pass, and so do the phases of an index.
    """
    rows = np.flatnonzero(~np.isnan(record.values[:, 0]))
    values = record.values[rows, 0]
    if len(np.unique(values)) < _FEWEST_LEVELS:
        return None
    starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(values))
    longest = int(lengths.argmax())
    usual = np.delete(lengths, [0, longest, len(lengths) - 1]).max()
    is_long = (lengths > 2 * usual) & (lengths >= max(_FEWEST_PADDED, record.step.per_year))
    if not is_long[longest]:
        return None
    value, padded = values[starts[longest]], np.zeros(len(record.values), bool)
    padded[rows] = np.repeat(is_long, lengths) & (values == value)
    count = counted(padded.sum(), record.step.noun)
    return float(value), f"is {value:.7g} for {count} ({record.name_steps(padded)})"
