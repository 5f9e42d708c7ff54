"""From a record as it came to a year-by-season table that a model can be fitted to."""

import calendar
import hashlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxhydro.api.arguments import whole_number
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import coarsen, require_whole
from jaxhydro.labels.record import Record
from jaxhydro.labels.steps import Step

_SIGNED_SHARE = 0.01
_SIZES = (1e-25, 1e25)  # of the largest flow; float32 must hold it, its sums and its fractions
_MOST_PAIRS = 110_000_000  # seasons * years^2, which the bandwidth search holds in memory


class Table(NamedTuple):
    """One site's flows in whole years."""

    flows: np.ndarray  # [year, season], NaN in gaps
    durations: np.ndarray  # [season], days for rates and ones for volumes
    step: Step
    first_year: int
    start_month: int
    signed: bool

    @property
    def season_names(self) -> list[str]:
        return steps.season_names(self.start_month, self.step)


def record_hash(record: Record) -> str:
    digest = hashlib.sha256(f"{record.start} {record.step.label}".encode())
    digest.update(np.nan_to_num(record.values, nan=np.inf).astype("<f8").tobytes())
    return digest.hexdigest()


def prepare(record: Record, step: Step | None, start_month: int | None) -> Table:
    """Check a record and bring it to `step`, with a warning for all that is changed or missing."""
    if len(record.sites) > 1:
        raise InputError(
            f"The record has {len(record.sites)} sites ({listing([*map(repr, record.sites)])}), "
            "and a model is fitted to one. Choose it with --column NAME, or record.sel(site=NAME)."
        )
    _require_flows(record)
    record, signed = _settle_negatives(record)
    if record.step is Step.DAILY:
        record = coarsen(record, Step.MONTHLY)
    if step is Step.DAILY:
        raise InputError("Models are fitted to steps of a month or more. Leave out the step.")
    require_whole(step or record.step, record.step)
    start_month = _settle_start_month(record, start_month)
    record = coarsen(record, step or record.step, start_month)

    known = np.flatnonzero(~np.isnan(record.values[:, 0]))
    if not len(known):
        raise InputError(f"{record.sites[0]!r} has no whole {record.step.noun}: all have gaps.")
    _warn_of_gaps(record)
    return _in_whole_years(record, known[0], known[-1], start_month, signed)


def _require_flows(record: Record) -> None:
    site, values = record.sites[0], record.values[~np.isnan(record.values)]
    if not len(values):
        raise InputError(f"{site!r} has no values: all are missing.")
    if values.min() == values.max():
        raise InputError(f"{site!r} is always {values[0]:g}, so there is no variation to model.")
    size = np.abs(values).max()
    if not _SIZES[0] <= size <= _SIZES[1]:
        raise InputError(
            f"{site!r} reaches {size:g} ({record.name_steps(abs(record.values[:, 0]) == size)}). "
            f"Its largest flow must lie between {_SIZES[0]:g} and {_SIZES[1]:g}: blank out a "
            "missing-value code, or change the units."
        )


def _settle_negatives(record: Record) -> tuple[Record, bool]:
    """Natural-flow records hold a few negatives by error; gains between gauges hold many."""
    site, negative = record.sites[0], record.values[:, 0] < 0
    count = int(negative.sum())
    if not count:
        return record, False
    found = (
        f"{site!r} has {counted(count, 'negative value')}, down to "
        f"{np.nanmin(record.values):g} ({record.name_steps(negative)})."
    )
    if count > _SIGNED_SHARE * (~np.isnan(record.values)).sum():
        warn(f"{found} That is over 1%, so it is taken as signed, and flows get no floor at zero.")
        return record, True
    warn(f"{found} Set to zero.")
    return replace(record, values=np.maximum(record.values, 0)), False


def _settle_start_month(record: Record, asked: int | None) -> int:
    first, months = int(steps.month_of(record.start)), record.step.value
    possible = range((first - 1) % months + 1, 13, months)
    if asked is None:
        return first if len(record.values) % record.step.seasons == 0 else possible[0]
    if whole_number("start_month", asked, 1, 12) not in possible:
        raise InputError(
            f"Years cannot start in {calendar.month_name[asked]}: the record's "
            f"{record.step.label} steps start in "
            f"{listing([calendar.month_name[month] for month in possible], 12)}."
        )
    return int(asked)


def _warn_of_gaps(record: Record) -> None:
    missing = np.isnan(record.values[:, 0])
    if missing.any():
        warn(
            f"{record.sites[0]!r} has gaps of {counted(int(missing.sum()), record.step.noun)} in "
            f"all: {record.name_steps(missing)}. Only the steps that depend on them are left out."
        )


def _in_whole_years(record: Record, first: int, last: int, start_month: int, signed: bool) -> Table:
    step, start = record.step, record.dates[first]
    month = int(steps.month_of(start))
    ahead = (month - start_month) % 12 // step.value
    padding = (ahead, -(ahead + last + 1 - first) % step.seasons)
    flows = np.pad(record.values[first : last + 1, 0], padding, constant_values=np.nan)
    flows = flows.reshape(-1, step.seasons)
    if flows.size * len(flows) > _MOST_PAIRS:
        raise InputError(
            f"The record spans {len(flows):,} years, from {step.date_text(start)} to "
            f"{step.date_text(record.dates[last])}, and the limit for {step.label} flows is "
            f"{int((_MOST_PAIRS / step.seasons) ** 0.5):,}. Check the dates, or fit a part."
        )
    first_year = int(steps.year_of(start)) - (month < start_month)
    durations = np.ones(step.seasons)
    if record.unit and record.unit.is_rate:
        leap_cycle = steps.step_starts(steps.month_start(2001, start_month), 4 * step.seasons, step)
        durations = steps.days_in(leap_cycle, step).reshape(4, -1).mean(axis=0)
    return Table(flows, durations, step, first_year, start_month, signed)
