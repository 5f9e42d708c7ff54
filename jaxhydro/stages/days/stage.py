"""Days as a stage of any model of a daily record's months."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.data.table import SeasonTable
from jaxhydro.data.units import Unit
from jaxhydro.errors import MISSHAPEN, InputError, counted, listing, refuse, warn
from jaxhydro.stages.days import analogues
from jaxhydro.stages.days.analogues import LONGEST, Days, analogue_starts
from jaxhydro.stages.days.sampling import prepare, with_next
from jaxhydro.stages.draws import Settings
from jaxhydro.stages.pipeline import Flows, Stage, WithNext
from jaxhydro.stages.sites import faults_in, padded

_ANALOGUE_YEARS = 16  # finer steps, since every month that is split searches all years
_FEW_YEARS = 5  # with fewer, a month has one or two nearest neighbours to choose from


def fit(record: Record, table: SeasonTable) -> Days | None:
    starts = steps.step_starts(table.start, 12 * len(table.flows) + 1, Step.MONTHLY)
    flows, signed = record.values.astype(np.float32), np.array(table.signed)
    days = analogues.fit(flows, (starts - record.start).astype(np.int32), signed)
    years, months = analogue_years(days), np.array(table.season_names)
    if years.min() == 0:
        warn(
            f"The record never has {listing(months[years == 0].tolist(), 12)} whole at all sites "
            "together, so the model can make months, but not days. For days, fill those gaps, or "
            "leave out the site that has most."
        )
        return None
    if years.min() < _FEW_YEARS:
        warn(
            f"Days take their pattern from months that are whole at all sites together, and "
            f"{months[years.argmin()]} has only {counted(years.min(), 'such year')}. Expect "
            "its patterns to repeat: for more, give a longer record or one with fewer gaps."
        )
    return days


@dataclass(frozen=True, kw_only=True)
class Months(WithNext):
    """Gives each month as `with_next` does, and its length."""

    work: str = "daily_splits"
    start: np.datetime64
    unit: Unit | None

    def given(self, flows: Flows, inputs: None = None) -> tuple[Any, ...]:
        count, lead = flows.shape[-2], (1,) * (flows.ndim - 2)
        dates = steps.step_starts(self.start, count, Step.MONTHLY)
        factors = volume_factors(dates, Step.MONTHLY, self.unit).astype(np.float32)
        sums, days = flows * factors.reshape(*lead, -1, 1), self.times(count)
        return *with_next(sums, days), np.broadcast_to(days, flows.shape[:-1])

    def times(self, steps_made: int) -> np.ndarray:
        dates = steps.step_starts(self.start, steps_made, Step.MONTHLY)
        return steps.days_in(dates, Step.MONTHLY).astype(np.int32)


def stages(settings: Settings, unit: Unit | None) -> list[Stage]:
    """The stage, if days are asked for."""
    if settings.days is None:
        return []
    sampler = prepare(_padded(settings.days))
    return [Stage(sampler, Months(start=settings.start, unit=unit))]


def check(days: Days, labels: Labels) -> None:
    (flows, observed, starts), sites = map(np.asarray, days[:3]), len(labels.modelled)
    if not (
        labels.step is Step.MONTHLY
        and flows.shape == (observed.size, sites)
        and observed.shape == flows.shape[:1]
        and observed.dtype == bool
        and len(days.signs) == sites
        and starts.ndim == 1
        and starts.dtype.kind == "i"
        and len(starts) % 12 == 1 < len(starts)
        and np.isin(np.diff(starts), range(28, 32)).all()
    ):
        raise InputError(MISSHAPEN)
    refuse(faults_in(flows, days.signs))
    refuse({"a month with no daily analogue": analogue_years(days).min() == 0})


def analogue_years(days: Days) -> np.ndarray:
    """Count, for each month, the years of the record that can serve as its analogue."""
    return np.asarray(analogue_starts(_padded(days))[1]).any(axis=1).sum(axis=1)


def _padded(days: Days) -> Days:
    if isinstance(days.month_starts, jax.core.Tracer):
        return days
    starts, years = np.asarray(days.month_starts), len(days.month_starts) // 12
    more = -years % _ANALOGUE_YEARS
    length = max((years + more + 2) * 366, len(days.observed))
    # Months that lie past the padded record can be no analogues.
    beyond = length + LONGEST * np.arange(2, 12 * more + 2)
    longer: Any = np.concatenate([starts, beyond]).astype(starts.dtype)
    return Days(padded(days.flows, length), padded(days.observed, length), longer, days.signs)
