"""From a record as it came to a year-by-season table that a model can be fitted to."""

import calendar
import hashlib
from typing import NamedTuple

import numpy as np

from jaxhydro.api.arguments import whole_number
from jaxhydro.api.screening import require_flows, settle_negatives, usable_sites, warn_of_gaps
from jaxhydro.errors import InputError, listing
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import coarsen, require_whole, volume_factors
from jaxhydro.labels.record import Record
from jaxhydro.labels.steps import Step
from jaxhydro.labels.sums import Sums, find_sums
from jaxhydro.models.daily import Days
from jaxhydro.models.kinds import Model

_MOST_PAIRS = 110_000_000  # seasons * years^2, which the bandwidth search holds in memory


class Table(NamedTuple):
    """The flows of the sites to be modelled, in whole years."""

    flows: np.ndarray  # [year, season, site], NaN in gaps
    durations: np.ndarray  # [season], days for rates and ones for volumes
    step: Step
    first_year: int
    start_month: int
    sites: tuple[str, ...]
    signed: tuple[bool, ...]

    @property
    def season_names(self) -> list[str]:
        return steps.season_names(self.start_month, self.step)

    @property
    def start(self) -> np.datetime64:
        return steps.month_start(self.first_year, self.start_month)


class Prepared(NamedTuple):
    table: Table
    days: Record | None  # the table's sites, if ensembles are to be daily
    sites: tuple[str, ...]  # of ensembles
    sums: Sums


class Outcome(NamedTuple):
    """What fitting any model gives."""

    model: Model
    days: Days | None
    record: Record  # the modelled sites' values that were used, in whole years; and all the names
    sums: Sums
    means: np.ndarray  # [modelled site]
    notes: list[str]


def record_hash(record: Record) -> str:
    digest = hashlib.sha256(f"{record.start} {record.step.label}".encode())
    digest.update(np.nan_to_num(record.values, nan=np.inf).astype("<f8").tobytes())
    return digest.hexdigest()


def prepare(source: Record, step: Step | None, start_month: int | None) -> Prepared:
    """Check a record and bring it to `step`, with a warning for all that is changed or missing."""
    require_flows(source)
    step = step or source.step
    require_whole(step, source.step)
    sums = find_sums(source.values)
    fine, signed = settle_negatives(source.at(sums.modelled))
    record = coarsen(fine, Step.MONTHLY) if fine.step is Step.DAILY else fine
    start_month = settle_start_month(record.start, len(record.values), record.step, start_month)
    record = coarsen(record, record.step if step is Step.DAILY else step, start_month)

    usable = usable_sites(record)
    sums, kept = sums.without(set(sums.modelled) - {sums.modelled[site] for site in usable})
    record = record.at(usable)
    warn_of_gaps(record, " Only the steps that depend on them are left out." * (len(usable) == 1))
    return Prepared(
        table=_in_whole_years(record, start_month, tuple(signed[site] for site in usable)),
        days=fine.at(usable) if step is Step.DAILY else None,
        sites=tuple(source.sites[site] for site in kept),
        sums=sums,
    )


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


def _in_whole_years(record: Record, start_month: int, signed: tuple[bool, ...]) -> Table:
    first, last = np.flatnonzero(~np.isnan(record.values).all(axis=1))[[0, -1]]
    step, start = record.step, record.dates[first]
    month = int(steps.month_of(start))
    ahead = (month - start_month) % 12 // step.value
    padding = (ahead, -(ahead + last + 1 - first) % step.seasons)
    flows = np.pad(record.values[first : last + 1], (padding, (0, 0)), constant_values=np.nan)
    flows = flows.reshape(-1, step.seasons, len(record.sites))
    if step.seasons * len(flows) ** 2 > _MOST_PAIRS:
        raise InputError(
            f"The record spans {len(flows):,} years, from {step.date_text(start)} to "
            f"{step.date_text(record.dates[last])}, and the limit for {step.label} flows is "
            f"{int((_MOST_PAIRS / step.seasons) ** 0.5):,}. Check the dates, or fit a part."
        )
    first_year = int(steps.year_of(start)) - (month < start_month)
    leap_cycle = steps.step_starts(steps.month_start(2001, start_month), 4 * step.seasons, step)
    durations = volume_factors(leap_cycle, step, record.unit).reshape(4, -1).mean(axis=0)
    return Table(flows, durations, step, first_year, start_month, record.sites, signed)
