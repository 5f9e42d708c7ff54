"""Lining a record and ensembles up: the same sites, step, years and length."""

from dataclasses import replace

import numpy as np

from jaxhydro.answers.validation.comparison import DAYS, WEEKS, Comparison, Pieces
from jaxhydro.data import steps, weeks
from jaxhydro.data.ensembles import Ensemble, first_month, require_finite
from jaxhydro.data.quality import settle_start_month, whole_years
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import coarsen, combine_steps, groups, require_summable
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import InputError, counted, listing, warn

FEWEST_YEARS = 4
_MOST_VALUES = 30_000_000  # of one ensemble; beyond it more pieces hardly move a quantile
_PIECES = (200, 10_000)  # the fewest that the limit leaves, and the most
_BLOCK_VALUES = 2**22


def align(
    record: Record,
    ensembles: dict[str, Ensemble],
    start_month: int | None,
    source: Record | None,
    frame: Record | None = None,
    columns: int | None = None,
) -> tuple[Comparison, list[str]]:
    """The comparison, and notes on it. `source` is what was fitted, if `record` was held out.

    For one of several variables, the years are those in which `frame` has values, and the number
    of pieces is that for so many `columns`.
    """
    record = _common_sites(record, ensembles)
    variable = record.variable or FLOW
    given = [record.step, *(each.step for each in ensembles.values())]
    step = max([Step.MONTHLY, *given], key=lambda each: each.value)
    for name, each in ensembles.items():
        unit = each.unit
        if unit and record.unit and unit.at(step) != record.unit.at(step):
            raise InputError(f"{name} is in {unit.name}, and the record in {record.unit.name}.")
        variable = PRECIPITATION if each.flows.name == PRECIPITATION else variable
        record = replace(record, unit=record.unit or unit, variable=variable)
    for finer in given:
        require_summable(step, finer)
    if start_month is None:
        start_month = first_month(next(iter(ensembles.values())))
    if record.step is Step.ANNUAL and int(steps.month_of(record.start)) == 1:
        year = int(steps.year_of(record.start))  # a bare year may be a water year
        record = replace(record, start=steps.month_start(year, start_month))
    start_month = settle_start_month(
        record.start, 1, max(record.step, Step.MONTHLY, key=lambda x: x.value), start_month
    )

    notes, recorded = [], record.step
    if weekly := Step.WEEKLY in given and all(each.days for each in given):
        record, frame = _level_days(record), frame and _level_days(frame)
    if Step.WEEKLY in given:
        notes.append("A week that lies in two months was shared between them by its days.")
    seasonal = coarsen(record, step, start_month, recorded=recorded)
    if frame is None:
        seasonal = _judged_years(seasonal, start_month)
    else:
        frame = coarsen(replace(frame, start=record.start), step, start_month, recorded=recorded)
        dates = _judged_years(frame, start_month).dates
        values = seasonal.values[np.isin(seasonal.dates, dates)]
        seasonal = replace(seasonal, values=values, start=dates[0])
    table = seasonal.values.reshape(1, -1, step.seasons, len(record.sites))
    _require_values(table[0], record.sites)
    years, daily = table.shape[1], set(given) == {Step.DAILY}
    days = _days(record, seasonal.start, years) if daily else None
    by_week = None
    if weekly:
        by_week = _weeks(record.values[None], record.start, seasonal.start, years, record.unit)
    per_year = DAYS if daily else WEEKS if weekly else step.seasons
    size = years * per_year * (columns or len(record.sites))
    most = int(np.clip(_MOST_VALUES // size, *_PIECES))
    comparison = Comparison(
        Pieces(table, days, by_week),
        {},
        {},
        table[0],
        record.sites,
        seasonal.start,
        step,
        record.unit,
        variable,
    )
    for name, each in ensembles.items():
        try:
            comparison.ensembles[name], note = _pieces(each, comparison, most)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        comparison.about[name] = dict(each.flows.attrs)
        notes.append(f"{name}: {note}")
    if np.isnan(table).any() or (days is not None and np.isnan(days).any()):
        notes.append(
            "Every series was given the record's gaps. For droughts and storage, and in years "
            "that lack up to a quarter, a gap counts at its season's mean."
        )
    if source is None:
        return comparison, notes
    source = replace(
        source.at([source.sites.index(x) for x in record.sites]),
        unit=record.unit,
        variable=variable,
    )
    fitted = _judged_years(coarsen(source, step, start_month), start_month, quiet=True).values
    allowance = float(np.sqrt(1 + table.size / fitted.size))
    return comparison._replace(
        source=fitted.reshape(-1, *table.shape[2:]), allowance=allowance
    ), notes


def _common_sites(record: Record, ensembles: dict[str, Ensemble]) -> Record:
    """A lone site matches a lone site, whatever their names."""
    common = list(record.sites)
    for name, each in ensembles.items():
        if not len(each.sites) == len(record.sites) == 1:
            common = [site for site in common if site in each.sites]
            if not common:
                raise InputError(
                    f"{name} has the sites {listing([*map(repr, each.sites)])}, and the record has "
                    f"{listing([*map(repr, record.sites)])}. Choose the record's with --column."
                )
    named = dict.fromkeys(
        [*record.sites, *(x for e in ensembles.values() for x in e.sites if len(e.sites) > 1)]
    )
    if left := [repr(site) for site in named if site not in common]:
        warn(f"Left out {listing(left)}, which the record or an ensemble lacks.")
    return record.at([record.sites.index(site) for site in common])


def _judged_years(record: Record, start_month: int, quiet: bool = False) -> Record:
    if np.isnan(record.values).all():
        raise InputError(f"The record has no whole {record.step.noun}.")
    whole = whole_years(record, start_month, pad=False)
    if (years := len(whole.values) // record.step.seasons) < FEWEST_YEARS:
        raise InputError(
            f"The record has {counted(years, 'whole year')} to judge by, and needs {FEWEST_YEARS}."
        )
    before, after = ((~np.isnan(x.values)).any(axis=1).sum() for x in (record, whole))
    if before > after and not quiet:
        outside = counted(before - after, record.step.noun)
        warn(f"Left out the record's {outside} outside whole years.")
    return whole


def _require_values(table: np.ndarray, sites: tuple[str, ...]) -> None:
    fewest = (~np.isnan(table)).sum(axis=0).min(axis=0)
    if fewest.min() < FEWEST_YEARS - 1:
        raise InputError(
            f"{sites[fewest.argmin()]!r} has a season with only {counted(fewest.min(), 'value')}, "
            "which is too few to judge by. Choose other sites with --column."
        )


def _not_leap_days(dates: np.ndarray) -> np.ndarray:
    return (steps.month_of(dates) != 2) | (dates - dates.astype("M8[M]") != np.timedelta64(28, "D"))


def _days(record: Record, start: np.datetime64, years: int) -> np.ndarray:
    dates, end = record.dates, steps.step_starts(start, years + 1, Step.ANNUAL)[-1]
    kept = (dates >= start) & (dates < end) & _not_leap_days(dates)
    return record.values[kept].reshape(1, years, DAYS, -1)


def _level_days(record: Record) -> Record:
    """A daily or weekly record as days, each at the mean of its week."""
    if record.step is Step.DAILY:
        return replace(record, values=weeks.levelled(record.values))
    if note := weeks.note_on_last_week(record.dates):
        warn(f"In the record, {note[0].lower()}{note[1:]}")
    values = weeks.even_days(record.values, record.unit, len(weeks.days_of_weeks(record.dates)))
    return replace(record, values=values, step=Step.DAILY)


def _weeks(
    days: np.ndarray, first: np.datetime64, start: np.datetime64, years: int, unit: Unit | None
) -> np.ndarray:
    """The weeks that begin nearest to each year, from level `days[piece, day, site]`."""
    offsets = (steps.step_starts(start, years, Step.ANNUAL) - first).astype(int)
    found = days[:, offsets[:, None] + steps.WEEK // 2 + steps.WEEK * np.arange(WEEKS)]
    return found if unit and unit.is_rate else found * steps.WEEK


def _pieces(ensemble: Ensemble, comparison: Comparison, most: int) -> tuple[Pieces, str]:
    """Longer realizations are cut, and shorter ones joined."""
    month = int(steps.month_of(comparison.start))
    years = comparison.years
    count = len(ensemble.flows)
    dates, finer = ensemble.summable
    edges = steps.step_starts(dates[0], len(dates) + 1, finer)
    if ensemble.step is Step.ANNUAL:
        firsts = np.arange(len(edges))
    else:
        firsts = np.flatnonzero((steps.month_of(edges) == month) & (edges == edges.astype("M8[M]")))
    have = len(firsts) - 1
    if have < 1 or have * count < years:
        raise InputError(
            f"It has {counted(max(have, 0) * count, 'whole year')} in all, and needs at least the "
            f"record's {years}."
        )
    each, joined = min(max(have // years, 1), most), -(-years // have)
    used = min(count, -(-most // each) + joined - 1)
    loaded = _load(ensemble, comparison, used, slice(firsts[0], firsts[min(each * years, have)]))

    def arranged(values: np.ndarray) -> np.ndarray:
        if joined == 1:
            return values.reshape(-1, years, *values.shape[2:])[:most]
        year = np.arange(years)
        return values[(np.arange(min(used, most))[:, None] + year // have) % used, year % have]

    finest = (None if each is None else arranged(each) for each in (loaded.daily, loaded.weekly))
    pieces = Pieces(arranged(loaded.seasonal), *finest)
    among = (
        f"the first {used:,} of {count:,} realizations"
        if used < count
        else counted(count, "realization")
    )
    note = (
        f"{len(pieces.seasonal):,} series of the record's {years} years, from {among} of "
        f"{counted(have, 'year')}."
    )
    ends_used = firsts[min(each * years, have)] == len(dates)
    if ensemble.step is Step.WEEKLY and ends_used:
        note = f"{note} {weeks.note_on_last_week(ensemble.dates) or ''}".strip()
    if joined > 1:
        warn(
            f"Realizations of {counted(have, 'year')} were joined end to end to reach the record's "
            f"{years}, which breaks long droughts. Generate {years} years for a fair test."
        )
    return pieces, note


def _load(ensemble: Ensemble, comparison: Comparison, count: int, times: slice) -> Pieces:
    """A block at a time, since the ensemble may be on disk, and in shorter steps."""
    parts, finer = ensemble.summable
    dates, step, sites = parts[times], comparison.step, comparison.sites
    unit, in_weeks = ensemble.unit or comparison.unit, ensemble.step is Step.WEEKLY
    stored = slice(-(-times.stop // steps.WEEK)) if in_weeks else times
    columns = [ensemble.sites.index(site) for site in sites] if len(ensemble.sites) > 1 else [0]
    firsts = groups(dates, step, int(steps.month_of(dates[0])))[1]
    shape = (count, len(firsts) // step.seasons)
    seasonal = np.empty((*shape, step.seasons, len(sites)), np.float32)
    daily = None if comparison.record.daily is None else np.empty((*shape, DAYS, len(sites)), "f4")
    weekly = None
    if comparison.record.weekly is not None:
        weekly = np.empty((*shape, WEEKS, len(sites)), "f4")
    size = max(_BLOCK_VALUES // (len(dates) * len(ensemble.sites)), 1)
    for first in range(0, count, size):
        rows = slice(first, min(first + size, count))
        values = require_finite(ensemble.flows[rows, stored].compute()[..., columns]).astype("f4")
        if in_weeks:
            values = weeks.even_days(values, unit, times.stop)[:, times]
        if weekly is not None:
            values = values if in_weeks else weeks.levelled(values)
            weekly[rows] = _weeks(values, dates[0], dates[0], shape[1], unit)
        if daily is not None:
            daily[rows] = values[:, _not_leap_days(dates)].reshape(-1, *daily.shape[1:])
        if step is not ensemble.step:
            values = combine_steps(values, steps.days_in(dates, finer), firsts, unit)
        seasonal[rows] = values.reshape(-1, *seasonal.shape[1:])
    return Pieces(seasonal, daily, weekly)
