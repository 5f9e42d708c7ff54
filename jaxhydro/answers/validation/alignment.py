"""Lining a record and ensembles up: the same variables, sites, step, years and length.

Each variable gives one `Comparison`. A record that is no Dataset has one variable.

- Statistics are of whole years, which start where the first ensemble does, at the longest step
  among the record and the ensembles; at least a month. If all are daily, days are judged too,
  without 29 February.
- If any is weekly and the rest are daily, days are summed to weeks and the weeks are judged too:
  the 52 that begin nearest to the start of each year. A week in two months is shared by its days.
  Where the last month lacks under seven days, the last week's flow is continued, with a note.
  `droughts` makes an ensemble's months in the same way.
- Longer realizations are cut into series of the record's length. Shorter ones are joined, with a
  warning. Up to 10,000 series are used, or 30 million values if that leaves 200.
- Every series is given the record's gaps. A gap ends a run. For droughts and storage, and in years
  that lack up to a quarter, it counts at its season's mean.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro import metrics
from jaxhydro.answers.validation.provenance import About
from jaxhydro.answers.validation.verdict import UNWEIGHTED
from jaxhydro.data import steps, weeks
from jaxhydro.data.ensembles import Ensemble, as_ensemble, first_month, require_finite
from jaxhydro.data.quality import settle_start_month, whole_years
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import coarsen, combine_steps, groups, require_summable
from jaxhydro.data.sampling import weights_of
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit, recognise
from jaxhydro.data.variables import FLOW, PRECIPITATION, Variable, columns_of, kind_of, millimetre
from jaxhydro.errors import InputError, counted, listing, warn

WATER = (PRECIPITATION, FLOW)
FEWEST_YEARS = 4
DAYS = 365  # in a year of daily values: 29 February is left out, so that all years are alike
_WEEKS = 52  # in a year of weekly values: one week in five or six years is left out
_MOST_VALUES = 30_000_000  # of one ensemble; beyond it more pieces hardly move a quantile
_PIECES = (200, 10_000)  # the fewest that the limit leaves, and the most
_BLOCK_VALUES = 2**22
# Of the whole standard deviation. A climatology's shift by a day in leap years makes about 0.01.
_CLIMATOLOGY = 0.05
_DEGREE_WORDS = ("degrees", "degree", "deg", "°", "º", "_", " ", "elsius", "ahrenheit", "elvin")

Given = xr.DataArray | xr.Dataset | pd.DataFrame  # an ensemble as the user has it
# Series of the record's length, `[piece, year, step, site]`: in seasons, then any days or weeks.
Pieces = dict[Step, np.ndarray]


@dataclass
class Comparison:
    """The record and the ensembles of one variable, so that like is compared with like."""

    variable: Variable
    in_dataset: bool
    sites: tuple[str, ...]
    start: np.datetime64
    step: Step  # of the seasons
    unit: Unit | None
    record: Pieces  # one piece, NaN in gaps
    source: np.ndarray  # [year, season, site]: the values that an ensemble could replay
    notes: list[str]
    ensembles: dict[str, Pieces] = field(default_factory=dict)
    about: dict[str, About] = field(default_factory=dict)  # each ensemble's attributes
    # How much further a held-out record may stray, since the fitted part has its own error.
    allowance: float = 1.0
    millimetre: float | None = None  # the value of a day with 1 mm, if the units say
    thresholds: dict[str, float] = field(default_factory=dict)  # of each ensemble's wet days

    @property
    def kind(self) -> str:
        return self.variable.kind

    @property
    def years(self) -> int:
        return self.record[self.step].shape[1]

    @property
    def has_days(self) -> bool:
        return Step.DAILY in self.record

    @property
    def finest(self) -> Step:
        """Days if they are compared, and otherwise seasons."""
        return Step.DAILY if self.has_days else self.step

    @property
    def counts_millimetres(self) -> bool:
        """Whether days with 1 mm or more are judged: of rain at several gauges, or in a Dataset."""
        is_daily_rain = self.kind == PRECIPITATION and self.has_days
        return is_daily_rain and (self.in_dataset or len(self.sites) > 1)

    @property
    def season_names(self) -> list[str]:
        if self.step is Step.ANNUAL:
            return []
        names = steps.season_names(int(steps.month_of(self.start)), self.step)
        return [name[:3] for name in names] if self.step is Step.MONTHLY else names

    @cached_property
    def quarters(self) -> np.ndarray:
        """The quarter of the calendar year, for each day of a piece."""
        month = int(steps.month_of(self.start))
        days = steps.step_starts(steps.month_start(2001, month), DAYS, Step.DAILY)
        return np.tile((steps.month_of(days) - 1) // 3, self.years)

    def is_climatology(self, site: int) -> bool:
        """Whether weather is all but the same in every year, so that it has no real anomalies."""
        if not self.in_dataset:
            return False
        values = self.record[self.finest][0, ..., site]
        between_years = metrics.moments(metrics.moments(values.T).deviation).mean
        limit = _CLIMATOLOGY * np.nanstd(values) + 1e-6 * np.nanmax(abs(values))
        return bool(between_years <= limit)


def all_sites(comparisons: list[Comparison]) -> list[str]:
    return list(dict.fromkeys(site for each in comparisons for site in each.sites))


def by_variable(record: Record) -> dict[Variable, Record]:
    """Each variable's record, in a unit that says whether its days are summed or averaged."""
    if not record.variables:
        kind = record.variable or FLOW
        return {Variable(kind, kind, None, record.sites): record}
    columns, found = columns_of(record.variables), {}
    for each in record.variables:
        name, values = each.units or "", record.values[:, columns[each.name]]
        unit = each.unit if each.kind in WATER else Unit(name, name, None if each.adds_up else 1.0)
        found[each] = Record(values, record.start, record.step, each.sites, unit, each.kind)
    return found


def align(
    record: Record,
    given: dict[str, Given],
    start_month: int | None,
    source: Record | None,
    units: str | None = None,
) -> list[Comparison]:
    """Piece i of every variable is of the same years of the same realization.

    `source` is what was fitted, if `record` was held out. `units` are those that a record of one
    variable states, which may be known of precipitation alone, as metres are.
    """
    if not record.variables:
        ensembles = {name: _only_variable(each, record) for name, each in given.items()}
        _warn_of_weights([each.flows for each in ensembles.values()])
        of_rain = any(each.flows.name == PRECIPITATION for each in ensembles.values())
        (variable,) = by_variable(replace(record, variable=PRECIPITATION) if of_rain else record)
        found = _compare(variable._replace(units=units), record, ensembles, start_month, source)
        return [_with_thresholds(found)]

    datasets = {name: _as_dataset(each, record) for name, each in given.items()}
    _warn_of_weights([*datasets.values()])
    records = _common_variables(record, datasets)
    whole = replace(record, values=np.hstack([each.values for each in records.values()]))
    alone = len({site for each in records for site in each.sites}) == 1
    sources, comparisons = {} if source is None else by_variable(source), []
    for variable, own in records.items():
        try:
            made = {name: _variable(name, x, variable, alone) for name, x in datasets.items()}
            if start_month is None:
                start_month = first_month(next(iter(made.values())))
            comparison = _compare(variable, own, made, start_month, sources.get(variable), whole)
        except InputError as error:
            raise InputError(f"{variable.name}: {error}") from None
        comparison.about = {name: dict(each.attrs) for name, each in datasets.items()}
        comparisons.append(_with_thresholds(comparison))
    return comparisons


def _with_thresholds(comparison: Comparison) -> Comparison:
    """Another generator may use the attribute `threshold` for anything."""
    if comparison.kind != PRECIPITATION or not comparison.has_days:
        return comparison
    for name, about in comparison.about.items():
        try:
            least = float(about.get("threshold", 0))
        except (TypeError, ValueError):
            least = np.nan
        if not 0 <= least < np.inf:
            warn(
                f"The attribute threshold of {name} is {about['threshold']!r}, which is no "
                "amount, so any precipitation makes a wet day. Set it to a number in the "
                "ensemble's units."
            )
            least = 0.0
            comparison.about[name] = {key: x for key, x in about.items() if key != "threshold"}
        comparison.thresholds[name] = least
    return comparison


def _common_millimetre(
    variable: Variable, record: Record, ensembles: dict[str, Ensemble]
) -> float | None:
    """The value of a day with 1 mm, on which all that state their units must agree."""
    stated = {"the record": record.unit.name if record.unit else variable.units}
    stated |= {name: each.flows.attrs.get("units") for name, each in ensembles.items()}
    sizes = {name: size for name, text in stated.items() if (size := millimetre(text))}
    first = next(iter(sizes), "")
    for name, size in sizes.items():
        if size != sizes[first] and not (recognise(stated[name]) and recognise(stated[first])):
            raise InputError(f"{name} is in {stated[name]}, and {first} in {stated[first]}.")
    return sizes.get(first)


def _only_variable(data: Given, record: Record) -> Ensemble:
    """The ensemble that a record of one variable is to be compared with."""
    lone_site = record.sites[0] if len(record.sites) == 1 else "flow"
    if not isinstance(data, xr.Dataset):
        return as_ensemble(data, lone_site)
    names = _series(data)
    if len(names) > 1:
        names = [x for x in names if kind_of(x, data[x].attrs) == record.variable]
    if len(names) != 1:
        raise InputError(
            f"The ensemble has the variables {_names(data)}, and the record has one. "
            "Choose one of them, or give the record as a Dataset."
        )
    own = data[names[0]]
    if "site" in own.dims and "realization" in own.dims:
        own = own.isel(site=own.isel(realization=0).notnull().any("time").values)
    if kind_of(names[0], own.attrs) == PRECIPITATION:
        own = own.rename(PRECIPITATION)
    return as_ensemble(own.assign_attrs({**data.attrs, **own.attrs}), lone_site)


def _as_dataset(data: Given, record: Record) -> xr.Dataset:
    """An ensemble for a record of several variables. A DataArray is the one that it names."""
    names = [each.name for each in record.variables]
    if isinstance(data, xr.DataArray) and (data.name in names or len(names) == 1):
        name = data.name if data.name in names else names[0]
        return data.to_dataset(name=name).assign_attrs(data.attrs)
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"The record has the variables {listing(names)}, so an ensemble is a Dataset of them, "
            f"or a DataArray named after one; got a {type(data).__name__}."
        )
    return data


def _variable(name: str, data: xr.Dataset, variable: Variable, alone: bool) -> Ensemble:
    values = data[variable.name]
    units = values.attrs.get("units")
    if variable.kind not in WATER:
        if units and variable.units and _spelling(units) != _spelling(variable.units):
            raise InputError(f"{name} is in {units}, and the record in {variable.units}.")
        # The record's unit alone decides whether days are summed.
        values = values.drop_vars("record_mean", errors="ignore").copy(deep=False)
        values.attrs = {key: x for key, x in values.attrs.items() if key != "units"}
    ensemble = as_ensemble(values.rename(variable.kind), variable.sites[0])
    has = ensemble.flows[0].notnull().any("time").values
    if alone and has.tolist() == [True]:
        return ensemble
    if not set(np.array(ensemble.sites)[has]) & set(variable.sites):
        raise InputError(f"{name} has it at none of the sites {listing(variable.sites)}.")
    return ensemble if has.all() else ensemble._replace(flows=ensemble.flows[..., has])


def _spelling(units: str) -> Unit | str:
    """What is alike for degC, °C and Celsius, or for mm/d and mm/day."""
    text = str(units).casefold()
    for word in _DEGREE_WORDS:
        text = text.replace(word, "")
    return recognise(units) or text


def _series(data: xr.Dataset) -> list[str]:
    return [str(x) for x, own in data.items() if "time" in own.dims and own.dtype.kind in "fiu"]


def _names(data: xr.Dataset) -> str:
    return listing(_series(data)) or "none"


def _warn_of_weights(ensembles: list[xr.DataArray | xr.Dataset]) -> None:
    if any(weights_of(each) is not None for each in ensembles):
        warn(UNWEIGHTED)


def _common_variables(record: Record, given: dict[str, xr.Dataset]) -> dict[Variable, Record]:
    records = {
        variable: own
        for variable, own in by_variable(record).items()
        if all(variable.name in each for each in given.values())
    }
    names = [each.name for each in record.variables]
    if not records:
        held = "; ".join(f"{name} has {_names(each)}" for name, each in given.items())
        raise InputError(f"No variable is in all: the record has {listing(names)}; {held}.")
    offered = [str(x) for each in given.values() for x in _series(each)]
    judged = [each.name for each in records]
    if left := [repr(x) for x in dict.fromkeys(names + offered) if x not in judged]:
        warn(f"Left out {listing(left)}, which the record or an ensemble lacks.")
    return records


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


def _compare(
    variable: Variable,
    record: Record,
    ensembles: dict[str, Ensemble],
    start_month: int | None,
    source: Record | None,
    dataset: Record | None = None,
) -> Comparison:
    """The values of the whole `dataset`, if there is one, set the years and the count of pieces."""
    record = replace(_common_sites(record, ensembles), variable=variable.kind)
    given = [record.step, *(each.step for each in ensembles.values())]
    step = _longest(given)
    of_rain = variable.kind == PRECIPITATION
    size_of_mm = _common_millimetre(variable, record, ensembles) if of_rain else None
    for name, each in ensembles.items():
        unit = each.unit
        if unit and record.unit and unit.at(step) != record.unit.at(step):
            raise InputError(f"{name} is in {unit.name}, and the record in {record.unit.name}.")
        record = replace(record, unit=record.unit or unit)
    for finer in given:
        require_summable(step, finer)
    if start_month is None:
        start_month = first_month(next(iter(ensembles.values())))
    if record.step is Step.ANNUAL and int(steps.month_of(record.start)) == 1:
        year = int(steps.year_of(record.start))  # a bare year may be a water year
        record = replace(record, start=steps.water_year_start(year, start_month))
    start_month = settle_start_month(record.start, 1, _longest([record.step]), start_month)

    notes = []
    if Step.WEEKLY in given:
        notes.append("A week that lies in two months was shared between them by its days.")
    start, pieces = _record_pieces(record, given, start_month, dataset)
    table = pieces[step][0]
    _require_values(table, record.sites)
    found = Comparison(
        variable, dataset is not None, record.sites, start, step, record.unit, pieces, table, notes
    )
    found.millimetre = size_of_mm
    per_year = max(each.shape[2] for each in pieces.values())
    size = found.years * per_year * (dataset or record).values.shape[1]
    most = int(np.clip(_MOST_VALUES // size, *_PIECES))
    for name, each in ensembles.items():
        try:
            found.ensembles[name], note = _ensemble_pieces(each, found, most)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
        found.about[name] = dict(each.flows.attrs)
        notes.append(f"{name}: {note}")
    if any(np.isnan(pieces[each]).any() for each in (step, found.finest)):
        notes.append(
            "Every series was given the record's gaps. For droughts and storage, and in years "
            "that lack up to a quarter, a gap counts at its season's mean."
        )
    if source is not None:
        source = source.at([source.sites.index(x) for x in record.sites])
        source = replace(source, unit=record.unit, variable=variable.kind)
        fitted = _judged_years(coarsen(source, step, start_month), start_month, quiet=True).values
        found.source = fitted.reshape(-1, *table.shape[1:])
        found.allowance = float(np.sqrt(1 + table.size / fitted.size))
    return found


def _longest(given: list[Step]) -> Step:
    """At least a month."""
    return max([Step.MONTHLY, *given], key=lambda each: each.value)


def _record_pieces(
    record: Record, given: list[Step], start_month: int, dataset: Record | None
) -> tuple[np.datetime64, Pieces]:
    """The first day of the years that are judged, and the record in them."""
    step = _longest(given)
    finer = None  # the step that is compared beside the seasons
    if all(each.days for each in given):
        finer = Step.WEEKLY if Step.WEEKLY in given else Step.DAILY
    records = [record]
    if dataset is not None:  # its years are those in which any variable has values
        known = np.where(np.isnan(dataset.values).all(axis=1, keepdims=True), np.nan, 0.0)
        records.append(Record(known, record.start, record.step, ("",), None, PRECIPITATION))
    if finer is Step.WEEKLY:
        records = [*map(_level_days, records)]
    coarse = [coarsen(each, step, start_month, recorded=record.step) for each in records]
    days, seasonal, dates = records[0], coarse[0], _judged_years(coarse[-1], start_month).dates
    values = seasonal.values[np.isin(seasonal.dates, dates)]
    pieces = {step: values.reshape(1, -1, step.seasons, len(record.sites))}
    if finer:
        edges = steps.step_starts(dates[0], pieces[step].shape[1] + 1, Step.ANNUAL)
        pieces[finer] = _in_years(days.values[None], days.dates, edges, finer, record.unit)
    return dates[0], pieces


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


def _level_days(record: Record) -> Record:
    """A daily or weekly record as days, each at the mean of its week."""
    if record.step is Step.DAILY:
        return replace(record, values=weeks.levelled(record.values))
    if note := weeks.note_on_last_week(record.dates):
        warn(f"In the record, {note[0].lower()}{note[1:]}")
    values = weeks.even_days(record.values, record.unit, len(weeks.days_of_weeks(record.dates)))
    return replace(record, values=values, step=Step.DAILY)


def _in_years(
    days: np.ndarray, dates: np.ndarray, edges: np.ndarray, step: Step, unit: Unit | None
) -> np.ndarray:
    """Days or weeks, from `days[piece, day, site]`, in the years between `edges`.

    The weeks are those that begin nearest to each year, and are taken from level days.
    """
    if step is Step.WEEKLY:
        offsets = (edges[:-1] - dates[0]).astype(int)
        found = days[:, offsets[:, None] + steps.WEEK // 2 + steps.WEEK * np.arange(_WEEKS)]
        return found if unit and unit.is_rate else found * steps.WEEK
    leap = (steps.month_of(dates) == 2) & (dates - dates.astype("M8[M]") == 28 * steps.DAY)
    kept = (dates >= edges[0]) & (dates < edges[-1]) & ~leap
    return days[:, kept].reshape(len(days), len(edges) - 1, DAYS, -1)


def _ensemble_pieces(ensemble: Ensemble, comparison: Comparison, most: int) -> tuple[Pieces, str]:
    """Longer realizations are cut, and shorter ones joined."""
    month, years = int(steps.month_of(comparison.start)), comparison.years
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
    end = firsts[min(each * years, have)]
    loaded = _load(ensemble, comparison, used, slice(firsts[0], end))

    def arranged(values: np.ndarray) -> np.ndarray:
        if joined == 1:
            return values.reshape(-1, years, *values.shape[2:])[:most]
        year = np.arange(years)
        return values[(np.arange(min(used, most))[:, None] + year // have) % used, year % have]

    pieces = {step: arranged(values) for step, values in loaded.items()}
    among = (
        f"the first {used:,} of {count:,} realizations"
        if used < count
        else counted(count, "realization")
    )
    note = (
        f"{len(pieces[comparison.step]):,} series of the record's {years} years, from {among} of "
        f"{counted(have, 'year')}."
    )
    if ensemble.step is Step.WEEKLY and end == len(dates):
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
    years = len(firsts) // step.seasons
    edges = steps.step_starts(dates[0], years + 1, Step.ANNUAL)
    loaded = {
        each: np.empty((count, years, *like.shape[2:]), "f4")
        for each, like in comparison.record.items()
    }
    size = max(_BLOCK_VALUES // (len(dates) * len(ensemble.sites)), 1)
    for first in range(0, count, size):
        rows = slice(first, min(first + size, count))
        values = require_finite(ensemble.flows[rows, stored].compute()[..., columns]).astype("f4")
        if in_weeks:
            values = weeks.even_days(values, unit, times.stop)[:, times]
        elif Step.WEEKLY in loaded:
            values = weeks.levelled(values)
        for each in loaded.keys() - {step}:
            loaded[each][rows] = _in_years(values, dates, edges, each, unit)
        if step is not ensemble.step:
            values = combine_steps(values, steps.days_in(dates, finer), firsts, unit)
        loaded[step][rows] = values.reshape(-1, *loaded[step].shape[1:])
    return loaded
