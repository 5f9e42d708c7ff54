"""The dates of a labelled array's rows, and the even steps on which a statistic needs them.

An index is known by its attributes, so that the core needs neither pandas nor cftime.
"""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from jaxhydro.errors import InputError, counted, listing

_DAY = 86_400_000_000  # microseconds
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([ T][\d:.]+)?)?")
_DAYS_IN_YEAR = {"noleap": 365, "365_day": 365, "all_leap": 366, "366_day": 366, "360_day": 360}


class Dates(NamedTuple):
    """Each field is over the rows, in the order in which they were given."""

    index: Any  # as the user has it
    instants: np.ndarray  # microseconds, which neither repeat nor jump when clocks are changed
    months: np.ndarray  # since January 1970
    local: np.ndarray | None  # datetime64 by the clock; None in a calendar of equal years

    def name(self, row: int) -> str:
        return str(self.index[row]).removesuffix(" 00:00:00")


class EvenSteps(NamedTuple):
    """Where dated rows lie on an axis of even steps."""

    rows: np.ndarray  # one for each date, from the earliest
    places: np.ndarray  # the step of each of `rows`
    per_year: float  # NaN for a single date
    dates: np.ndarray | None  # of every step, unless all years have the same number of steps
    notes: list[str]  # for a warning

    def lay_out(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """Put the rows along `axis` on their steps. A step with no row is NaN."""
        if np.array_equal(self.rows, self.places) and len(self.rows) == values.shape[axis]:
            return values
        taken = np.moveaxis(values, axis, -1)[..., self.rows]
        dtype = np.result_type(taken.dtype if taken.dtype.kind == "f" else float)
        even = np.full((*taken.shape[:-1], self.places[-1] + 1), np.nan, dtype)
        even[..., self.places] = taken
        return np.moveaxis(even, -1, axis)

    def spread(self, seasons: np.ndarray) -> np.ndarray:
        """Each step's season from each row's. A step with no row has that of other years."""
        if self.dates is None:
            phases = np.arange(self.places[-1] + 1) % np.nan_to_num(self.per_year, nan=1)
        else:
            months = self.dates.astype("M8[M]")
            phases = months.astype(int) % 12 * 31 + (self.dates - months).astype(np.int64) / _DAY
        order = np.argsort(phases[self.places], kind="stable")
        alike = np.searchsorted(phases[self.places][order], phases, "right") - 1
        found = seasons[self.rows[order[alike]]]
        found[self.places] = seasons[self.rows]
        return found


def dates_in(index: Any) -> Dates | None:
    """Read a pandas or cftime index of dates, periods or years. Any other gives None."""
    if not hasattr(index, "is_unique") or not len(index):
        return None
    if hasattr(index, "calendar"):
        months = (np.asarray(index.year) - 1970) * 12 + np.asarray(index.month) - 1
        within = (np.asarray(index.day) - 1) * _DAY + (index.asi8 - index.asi8.min()) % _DAY
        local = months.astype("M8[M]") + within.astype("m8[us]")
        return Dates(index, index.asi8, months, None if index.calendar in _DAYS_IN_YEAR else local)
    if hasattr(index, "to_timestamp"):
        instants = local = index.asfreq("s", "start").asi8.astype("M8[s]")
    elif hasattr(index, "tz_localize"):
        instants, local = index.values, index.tz_localize(None).values
    elif index.dtype.kind in "iu":
        # Years that repeat are those of a table of months or days, and do not date its rows.
        if "year" not in str(index.name).casefold() or not index.is_unique:
            return None
        instants = local = (np.asarray(index, np.int64) - 1970).astype("M8[Y]")
    elif all(isinstance(x, datetime.date | str) and _ISO.fullmatch(str(x)) for x in index):
        try:
            instants = local = np.array([*map(str, index)], "M8[us]")
        except ValueError:  # such as the water year 1998-99
            return None
    else:
        return None
    instants, local = (each.astype("M8[us]") for each in (instants, local))
    return Dates(index, instants.astype(np.int64), local.astype("M8[M]").astype(np.int64), local)


def even_steps(
    name: str, dates: Dates, values: np.ndarray, per_year: float | None = None
) -> EvenSteps:
    """Sort the rows of `values[..., row]`, and find the steps that have none.

    Args:
        per_year: The steps in a year, if the user has stated them. Where the dates have another
            number, as when only summers were kept, the rows count as consecutive steps.
    """
    rows, notes = _one_for_each_date(name, dates, values)
    consecutive = np.arange(len(rows))
    if len(rows) < 2:
        return EvenSteps(rows, consecutive, np.nan, None, notes)
    apart, found, local = _spacing(dates, rows)
    if apart.min() <= 0.5:
        notes.append(f"The dates of {name} are uneven, so its rows count as consecutive steps.")
        return EvenSteps(rows, consecutive, np.nan, None, notes)
    if per_year is not None and abs(per_year / found - 1) > 0.02:
        notes.append(
            f"The dates of {name} have {found:.4g} steps in a year, not {per_year:g}, so its rows "
            "count as consecutive steps."
        )
        return EvenSteps(rows, consecutive, np.nan, None, notes)
    places = np.concatenate([[0], np.cumsum(np.rint(apart))]).astype(np.int64)
    if absent := places[-1] + 1 - len(rows):
        before = [dates.name(row) for row in rows[:-1][np.diff(places) > 1]]
        notes.append(
            f"Rows are absent from {name} after {listing(before, 3)}, which leaves gaps of "
            f"{counted(absent, 'step')} in all. Fill them, or pass {name}.to_numpy() to join the "
            "rows end to end."
        )
    if local is not None:
        since = np.interp(np.arange(places[-1] + 1), places, (local - local[0]).astype(np.int64))
        local = local[0] + np.rint(since / 1e6).astype("m8[s]")
    return EvenSteps(rows, places, found, local, notes)


def _one_for_each_date(name: str, dates: Dates, values: np.ndarray) -> tuple[np.ndarray, list[str]]:
    if dates.local is not None and (undated := np.isnat(dates.local)).any():
        raise InputError(f"Row {undated.argmax() + 1} of {name} has no date. Drop it, or date it.")
    _, rows, which = np.unique(dates.instants, return_index=True, return_inverse=True)
    notes = []
    if len(later := np.setdiff1d(np.arange(len(which)), rows)):
        again, first = values[..., later], values[..., rows[which[later]]]
        differs = ((again != first) & ((again == again) | (first == first))).reshape(-1, len(later))
        if differs.any():
            raise InputError(
                f"The date {dates.name(later[differs.any(axis=0).argmax()])} has different values "
                f"in {name}. Keep one row for each date, or pass {name}.to_numpy() to take the "
                "rows as they stand."
            )
        notes.append(f"Ignored {counted(len(later), 'repeated row')} of {name}.")
    if (np.diff(rows) < 0).any():
        notes.append(
            f"The rows of {name} were out of order, and were sorted by date. A result over time, "
            "and any seasons that have no dates, run from the earliest date."
        )
    return rows, notes


def _spacing(dates: Dates, rows: np.ndarray) -> tuple[np.ndarray, float, np.ndarray | None]:
    """The steps from each row to the next, those in a year, and their dates if years differ."""
    months, spans = np.diff(dates.months[rows]), np.diff(dates.instants[rows])
    usual = float(np.quantile(spans, 0.5, method="lower"))
    if months.min() > 0 and usual >= 28 * _DAY:
        step = np.gcd.reduce(months) if months.min() < 12 else np.median(months).round()
        return months / step, 12 / float(step), None
    if dates.local is None:
        return spans / usual, _DAYS_IN_YEAR[dates.index.calendar] * _DAY / usual, None
    local = dates.local[rows]
    # Models often leave out every 29 February, and that is no gap.
    days, years = (
        local.astype("M8[D]"),
        np.arange(*local[[0, -1]].astype("M8[Y]") + np.arange(2).astype("m8[Y]")),
    )
    ends = (years.astype("M8[M]") + np.timedelta64(2, "M")).astype("M8[D]") - np.timedelta64(1, "D")
    leap = ends[(ends - ends.astype("M8[M]")).astype(int) == 28]
    passed = np.diff(np.searchsorted(leap, days))
    if usual <= _DAY and passed.any() and not np.isin(leap, days).any():
        return (spans - passed * _DAY) / usual, 365 * _DAY / usual, None
    return spans / usual, 365.25 * _DAY / usual, local
