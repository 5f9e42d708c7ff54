"""Running a fitted model's stages one after another: the first draws flows, and the rest split."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhydro.ensemble import blocks
from jaxhydro.ensemble.blocks import Request
from jaxhydro.ensemble.devices import Devices
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import volume_factors
from jaxhydro.labels.fitted import Fitted
from jaxhydro.labels.soundness import signs_in
from jaxhydro.labels.steps import Step
from jaxhydro.models import scenarios
from jaxhydro.models.daily import sampling as daily
from jaxhydro.models.disaggregation.model import TIME, Stage
from jaxhydro.models.disaggregation.sampling import route
from jaxhydro.models.driver import Sampler, with_next
from jaxhydro.models.kinds import STAGED, STEPWISE, FlowModel
from jaxhydro.models.precision import in_float32
from jaxhydro.models.sites import Signs
from jaxhydro.models.spells import Spells
from jaxhydro.models.spells import sampling as spells

_ATTRIBUTES = {"negative": "negative_parts"}  # the one fallback that does not count totals


class Series(NamedTuple):
    """Flows between stages. Those past `wanted` are there only for a later stage to look at."""

    flows: np.ndarray  # [realization, time, modelled site or total]
    start: np.datetime64
    step: Step
    wanted: int

    @property
    def dates(self) -> np.ndarray:
        return steps.step_starts(self.start, self.flows.shape[1], self.step)


@dataclass
class Run:
    """One request to a fitted model, and the counts of what its stages did."""

    fitted: Fitted
    numbers: np.ndarray  # of the realizations
    seed: int
    daily: bool
    direct: bool
    progress: Callable[[int], None] | None
    changes: dict[str, np.ndarray] = field(default_factory=dict)  # a scenario, by season
    devices: Devices | None = None
    threads: int | None = None
    counts: Counter[str] = field(default_factory=Counter)

    def draw(self, start: np.datetime64, years: int) -> Series:
        """Flows at all modelled sites, in days or in the model's step."""
        model, step = self.fitted.model, self.fitted._labels.step
        if isinstance(model, Spells):
            return self._spells(model, start, years)
        if type(model) in STAGED:
            stages = route(model, 1, 1)
            sampler = _cached(STAGED[type(model)].prepare_index, (model,), self.direct)
            return self.split(self._first(sampler, start, Step.ANNUAL, years, len(stages)), stages)
        sampler = _cached(STEPWISE[type(model)], (model,), self.direct)
        return self.split(self._first(sampler, start, step, years * step.seasons, 0), [])

    def split(self, series: Series, stages: list[Stage]) -> Series:
        """Take totals through `stages`, and on to days if those were asked for.

        Where there are stages, `series` is as `as_volumes` gives it.
        """
        for done, stage in enumerate(stages, 1):
            series = self._stage(series, stage, len(stages) - done + self.daily)
        if self.changes:
            series = self._changed(series)
        if stages and ((volumes := self._volumes(series)) != 1).any():
            np.divide(series.flows, volumes, out=series.flows)
        return self._days(series) if self.daily else series

    def as_volumes(self, series: Series) -> Series:
        """Flows in the form that a disaggregation model adds up."""
        return series._replace(flows=series.flows * self._volumes(series))

    def first_season(self, series: Series) -> int:
        months = int(steps.month_of(series.start)) - self.fitted._labels.start_month
        return months % 12 // series.step.value

    def _volumes(self, series: Series) -> np.ndarray:
        labels = self.fitted._labels
        copies = labels.sums.copies
        copies = copies if len(copies) == series.flows.shape[2] else np.ones(1)
        return np.outer(volume_factors(series.dates, series.step, labels.unit), copies).astype("f4")

    def _first(
        self, sampler: Sampler, start: np.datetime64, step: Step, wanted: int, splits: int
    ) -> Series:
        later = splits + self.daily
        flows, counts = self._generate(sampler, Request(range(wanted + later), spare=later), later)
        self.counts["draws"] += flows[:, :wanted].size
        self.counts.update({f"{name}_draws": count for name, count in counts.items()})
        return Series(flows, start, step, wanted)

    def _spells(self, model: Spells, start: np.datetime64, years: int) -> Series:
        days, first = days_in_years(start, years), int(start.astype(int))
        sampler = _cached(spells.prepare, (model, self.changes), first, self.direct)
        amounts, counts = self._generate(sampler, Request(range(days)), 0)
        self.counts.update(counts)
        return Series(amounts, start, Step.DAILY, days)

    def _changed(self, series: Series) -> Series:
        sampler = _cached(change_sampler, (self.fitted.model, self.changes))
        request = Request(range(series.flows.shape[1]), series.flows)
        return series._replace(flows=self._generate(sampler, request, 1).flows)

    def _stage(self, series: Series, stage: Stage, later: int) -> Series:
        model = self.fitted.model
        sampler = _cached(STAGED[type(model)].prepare, (model,), stage, self.direct, False)
        flows = self._split(sampler, series, later, "splits", with_next(series.flows))
        step = self.fitted._labels.step if stage.axis == TIME else series.step
        return Series(flows, series.start, step, series.wanted * sampler.plan.shape[0])

    def _days(self, series: Series) -> Series:
        unit, dates = self.fitted._labels.unit, series.dates
        sums = series.flows * volume_factors(dates, series.step, unit).astype("f4")[:, None]
        days = steps.days_in(dates, series.step).astype(np.int32)
        given = (*with_next(sums), np.broadcast_to(days, sums.shape[:2]))
        sampler = _cached(daily.prepare, (self.fitted.days,))
        flows = self._split(sampler, series, 0, "daily_splits", given, days[: series.wanted])
        return Series(flows, series.start, Step.DAILY, flows.shape[1])

    def _split(
        self,
        sampler: Sampler,
        series: Series,
        later: int,
        name: str,
        given: tuple[np.ndarray, ...],
        times: np.ndarray | None = None,
    ) -> np.ndarray:
        """Each of the `later` stages looks one step further ahead, as far as there are totals."""
        length = min(series.wanted + later, series.flows.shape[1])
        first = self.first_season(series)
        request = Request(range(first, first + length), given, length - series.wanted, times)
        flows, counts = self._generate(sampler, request, later)
        self.counts[name] += series.flows[:, : series.wanted].size
        self.counts.update({_ATTRIBUTES.get(k, f"{k}_splits"): n for k, n in counts.items()})
        return flows

    def _generate(self, sampler: Sampler, request: Request, later: int) -> blocks.Ensemble:
        progress = None if later else self.progress  # the last stage takes most of the time
        return blocks.generate(
            sampler,
            request,
            self.numbers,
            self.seed,
            devices=self.devices,
            threads=self.threads,
            on_progress=progress,
        )


def days_in_years(start: np.datetime64, years: int) -> int:
    return int((steps.step_starts(start, years + 1, Step.ANNUAL)[-1] - start).astype(int))


def steps_in_years(start: np.datetime64, years: int, step: Step) -> int:
    return days_in_years(start, years) if step is Step.DAILY else years * step.seasons


def change_sampler(model: FlowModel, changes: dict[str, Any]) -> Sampler:
    none = jnp.zeros(model.flows.shape[1])
    record = jnp.atleast_3d(model.flows), jnp.atleast_3d(model.observed)
    seasonal = changes.get("mean", none), changes.get("variability", none)
    signs = Signs(signs_in(model).tolist())
    return scenarios.prepare(record, signs, *seasonal, changes.get("persistence", none[0]))


def _cached(prepare: Callable[..., Sampler], arrays: tuple[Any, ...], *choices: Any) -> Sampler:
    """`prepare(*arrays, *choices)`, cached under the bytes of the leaves, so never stale."""
    leaves, structure = jax.tree.flatten(in_float32(arrays))
    return _prepared(
        prepare, structure, tuple((x.shape, x.dtype, x.tobytes()) for x in leaves), choices
    )


@lru_cache(maxsize=8)
def _prepared(
    prepare: Callable[..., Sampler],
    structure: Any,
    leaves: tuple[Any, ...],
    choices: tuple[Any, ...],
) -> Sampler:
    arrays = jax.tree.unflatten(structure, [np.ndarray(*leaf) for leaf in leaves])
    return prepare(*arrays, *choices)
