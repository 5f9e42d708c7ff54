"""A record: values at sites on a regular time axis, where a gap is NaN."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data import steps, weeks
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit
from jaxhydro.data.variables import FLOW, Variable, columns_of, sites_of, stated_variable
from jaxhydro.data.wrapping import as_axis, as_variable
from jaxhydro.errors import InputError, counted, listing, warn

# Far above any real record; a mistyped year must not fill memory with gaps.
_MOST_DAYS = 1_000 * 366
_MOST_VALUES = 50_000_000
REPEATS = ("first", "last", "mean", "sum")


@dataclass(frozen=True, eq=False)
class Record:
    """`values[time, site]` in consecutive steps, the first of which starts on `start`."""

    values: np.ndarray
    start: np.datetime64
    step: Step
    sites: tuple[str, ...]
    unit: Unit | None
    variable: str | None = None  # where it is known
    variables: tuple[Variable, ...] = ()  # of a Dataset; `sites` then name each one's at each site

    @property
    def dates(self) -> np.ndarray:
        return steps.step_starts(self.start, len(self.values), self.step)

    def at(self, sites: list[int]) -> "Record":
        return replace(
            self, values=self.values[:, sites], sites=tuple(self.sites[i] for i in sites)
        )

    def name_steps(self, chosen: np.ndarray) -> str:
        """The dates of the steps where `chosen[time]` holds, runs joined, for a message."""
        edges = np.flatnonzero(np.diff(chosen.astype(int), prepend=0, append=0)).reshape(-1, 2)
        dates, text = self.dates, self.step.step_name
        runs = [dict.fromkeys([text(dates[first]), text(dates[end - 1])]) for first, end in edges]
        return listing([" to ".join(run) for run in runs])

    def to_xarray(self) -> Any:
        """A DataArray, or a Dataset if the record has `variables`."""
        if self.variables:
            parts, columns = {}, columns_of(self.variables)
            for each in self.variables:
                alone = Record(
                    self.values[:, columns[each.name]], self.start, self.step, each.sites, None
                )
                part = alone.to_xarray().reindex(site=sites_of(self.variables))
                parts[each.name] = part.assign_attrs({"units": each.units} if each.units else {})
            return xr.Dataset(parts)
        attrs = {"units": self.unit.name} if self.unit else {}
        if self.step is Step.WEEKLY:
            attrs[weeks.STAMP] = "first"
        return xr.DataArray(
            as_variable(("time", "site"), self.values),
            coords={
                "time": as_axis("time", steps.to_axis(self.dates)),
                "site": as_axis("site", self.sites),
            },
            name=self.variable or FLOW,
            attrs=attrs,
        )


def assemble(
    dates: np.ndarray,
    values: np.ndarray,
    sites: Sequence[str],
    unit: Unit | None,
    place: Callable[[int], str] = lambda row: f"row {row + 1}",
    repeats: str | None = None,
) -> Record:
    """Put dated rows, in any order, on a regular axis. `place` names a row in messages.

    Args:
        dates: `datetime64[D]`, one for each row; any day of a month may stand for that month.
        values: `[row, site]`, NaN where missing.
    """
    if np.isnat(dates).any():
        raise InputError(f"There is no date on {place(int(np.isnat(dates).argmax()))}.")
    if np.isinf(values).any():
        row, site = np.argwhere(np.isinf(values))[0]
        raise InputError(f"{sites[site]!r} is infinite on {place(row)} ({dates[row]}).")
    rows, values = one_for_each_date(dates, values, place, repeats)
    if len(rows) < 2:
        raise InputError(f"The record is too short: it has {counted(len(rows), 'dated row')}.")
    step, start, positions = infer_step(dates[rows])
    if step.days and positions[-1] * step.days > _MOST_DAYS:
        raise InputError(
            f"The {step.label} record spans over 1,000 years. Check the dates on "
            f"{place(rows[0])} ({dates[rows[0]]}) and {place(rows[-1])} ({dates[rows[-1]]})."
        )
    if (positions[-1] + 1) * len(sites) > _MOST_VALUES:
        raise InputError(f"With its gaps, the record is past the limit of {_MOST_VALUES:,} values.")
    regular = np.full((positions[-1] + 1, len(sites)), np.nan)
    regular[positions] = values
    unit = unit.at(step) if unit else None
    return Record(regular, start, step, tuple(sites), unit, stated_variable(sites, unit))


def infer_step(dates: np.ndarray) -> tuple[Step, np.datetime64, np.ndarray]:
    """The step of rising dates, the first step's first day, and each date's step number."""
    days, months = (dates - dates[0]).astype(int), dates.astype("datetime64[M]")
    if weeks.are_weekly(dates):
        return Step.WEEKLY, dates[0], days // steps.WEEK
    months_apart = np.diff(months).astype(np.int64)
    if months_apart.min() > 0 and days[-1] > 1:  # two days in a row may lie in two months
        step = Step(int(np.gcd.reduce(months_apart, initial=12)))
        if _are_events(dates, months_apart, step):
            raise InputError(
                f"The dates are far apart and fall on any day, as {dates[0]}, {dates[1]} and "
                f"{dates[2]} do. These are annual peaks or single readings, and no record of "
                "means or totals. To read peaks as an annual series, date each by its water year."
            )
        stamped_at_end = steps.are_month_ends(dates)
        first = months[0] - steps.MONTH * (step.value - 1 if stamped_at_end else 0)
        return step, first.astype("datetime64[D]"), (months - months[0]).astype(int) // step.value
    usual = np.median(np.diff(dates).astype(np.int64))
    if usual >= 28:
        twin = int(months_apart.argmin())
        raise InputError(
            f"{dates[twin]} and {dates[twin + 1]} fall in one month, "
            "but the other dates are a month or more apart. Keep one row for each month."
        )
    if usual > 1:
        raise InputError(
            f"The dates are mostly {usual:g} days apart. A record must be daily, weekly, "
            "or in steps of 1, 2, 3, 4, 6 or 12 calendar months."
        )
    return Step.DAILY, dates[0], days


def _are_events(dates: np.ndarray, months_apart: np.ndarray, step: Step) -> bool:
    """Whether most steps would be gaps, and the dates keep to no one part of their months."""
    days = (dates - dates.astype("M8[M]")).astype(int)
    sparse = len(dates) > 3 and np.median(months_apart) > 3 * step.value
    return bool(sparse and np.ptp(days) > 3)


def step_of(dates: np.ndarray) -> Step | None:
    """The step of dates in any order, or None if `assemble` is going to refuse them."""
    distinct = np.unique(dates[~np.isnat(dates)])
    try:
        return infer_step(distinct)[0] if len(distinct) > 1 else None
    except InputError:
        return None


def even_steps(dates: np.ndarray, stated: str | None) -> tuple[np.ndarray, Step]:
    """The first days of an ensemble's steps, and the step, which for one date is `stated`."""
    if len(dates) == 1:
        step = Step.named(stated or "annual")
        return dates if step.days else dates.astype("M8[M]").astype("M8[D]"), step
    if (dates[1:] > dates[:-1]).all():
        if dates[-1] == steps.step_start(dates[0], len(dates) - 1, Step.DAILY):
            return dates, Step.DAILY  # there may be millions, and `infer_step` makes many copies
        step, start, positions = infer_step(dates)
        if positions[-1] == len(dates) - 1:
            return steps.step_starts(start, len(dates), step), step
    raise InputError("The ensemble's dates must rise in even steps.")


def one_for_each_date(
    dates: np.ndarray, values: np.ndarray, place: Callable[[int], str], rule: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """A row of each date, in order, and its values. `rule` is one of `REPEATS`."""
    order = np.argsort(dates, kind="stable")
    repeats = np.flatnonzero(dates[order[1:]] == dates[order[:-1]])
    firsts = np.delete(np.arange(len(order)), repeats + 1)
    values = values[order]
    if not len(repeats):
        return order, values
    # A blank is no reading, so it neither hides a value nor disagrees with one.
    known, rows = ~np.isnan(values), np.arange(len(order))[:, None]
    counts = np.add.reduceat(known.astype(int), firsts)
    if rule == "last":
        taken = np.maximum.reduceat(np.where(known, rows, 0), firsts)
    else:
        taken = np.minimum.reduceat(np.where(known, rows, len(order) - 1), firsts)
    merged = np.where(counts > 0, np.take_along_axis(values, taken, axis=0), np.nan)
    sizes = np.diff(firsts, append=len(order))
    if rule is None:
        differs = known & (values != np.repeat(merged, sizes, axis=0))
        if differs.any():
            row, site = np.argwhere(differs)[0]
            one, other = order[np.repeat(taken[:, site], sizes)[row]], order[row]
            raise InputError(
                f"{dates[one]} has different values on {place(one)} and {place(other)}. "
                "Keep one row for each date, or give --repeats first, last, mean or sum."
            )
        later = order[repeats + 1]
        warn(f"Ignored {counted(len(later), 'repeated row')}: {listing([*map(place, later)])}.")
        return order[firsts], merged
    partial = int(((counts > 0) & (counts < sizes[:, None])).any(axis=1).sum())
    blanks = f" Blanks were passed over on {counted(partial, 'date')}." if partial else ""
    warn(
        f"Took the {rule} of the values for each of {counted((sizes > 1).sum(), 'date')}, "
        f"which had up to {sizes.max()}.{blanks}"
    )
    if rule in ("mean", "sum"):
        sums = np.where(counts > 0, np.add.reduceat(np.where(known, values, 0), firsts), np.nan)
        merged = sums / np.maximum(counts, 1) if rule == "mean" else sums
    return order[firsts], merged
