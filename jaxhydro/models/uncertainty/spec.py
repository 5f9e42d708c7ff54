"""Parameter uncertainty as a stage of any model, and the annual series that it rests on."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError
from jaxhydro.models.base import MISSHAPEN, Settings, Spec, refuse
from jaxhydro.models.pipeline import Flows, Stage, traced
from jaxhydro.models.uncertainty.posterior import Reconstruction, Series
from jaxhydro.models.uncertainty.sampling import (
    Knowledge,
    UncertaintySampler,
    Year,
    knowledge_of,
    sampler_of,
)
from jaxhydro.numerics import refusing
from jaxhydro.programs import Effort, program

_FEWEST_YEARS = 6  # with fewer, the posterior variance has no variance of its own
# 20,000 years give the model's mean to 0.01 standard deviations, which long memory magnifies.
_PILOT_REALIZATIONS, _PILOT_YEARS = 500, 40
_DAYS = 366
_as_known = refusing(
    "Under uncertainty each realization draws its process from a discrete posterior, and no "
    "unbiased derivative by the record or its bandwidths is given. A scenario has one."
)
Annual = dict[str, Any]  # see `Fitted._annual`


class _Timing(NamedTuple):
    """The little that the stage needs of a model's labels, so that records share its program."""

    step: Step
    start: np.datetime64  # of realizations, for days
    weights: tuple[float, ...]  # of a year's steps in its total

    @classmethod
    def of(cls, spec: Spec, labels: Labels) -> "_Timing":
        if labels.step is Step.DAILY:
            return cls(labels.step, labels.after_record, (1.0,) * _DAYS)
        start = steps.month_start(2001, labels.start_month)
        dates = steps.step_starts(start, labels.step.seasons, labels.step)
        factors = volume_factors(dates, labels.step, None if spec.holds_volumes else labels.unit)
        return cls(labels.step, start, tuple((factors / factors.mean()).tolist()))

    def by_year(self, years: int) -> tuple[Callable[[Flows], Flows], np.ndarray | None]:
        """A function from `[..., time, site]` to `[..., year, time, site]`; and years' lengths."""
        times = len(self.weights)

        def reshaped(flows: Flows) -> Flows:
            whole = flows[..., : flows.shape[-2] // times * times, :]
            return whole.reshape(*flows.shape[:-2], -1, times, flows.shape[-1])

        if self.step is not Step.DAILY:
            return reshaped, None
        firsts = (steps.step_starts(self.start, years + 1, Step.ANNUAL) - self.start).astype(int)
        index = firsts[:-1, None] + np.arange(times)
        real = (index < firsts[1:, None]).ravel()

        def padded(amounts: Flows) -> Flows:
            taken = amounts.take(index.ravel() * real, axis=-2)
            return reshaped(taken * real.reshape(*(1,) * (amounts.ndim - 2), -1, 1))

        return padded, np.diff(firsts)


def annual_totals(spec: Spec, model: Any, labels: Labels, annual: Annual) -> np.ndarray:
    """The record's, `[year, site]`, with NaN for a year that is not known well enough."""
    totals, known = spec.annual_totals(
        model, np.array(_Timing.of(spec, labels).weights, "f4"), annual
    )
    return np.where(known, totals, np.nan)


def knowledge(spec: Spec, model: Any, labels: Labels, annual: Annual) -> Knowledge:
    """What the record leaves open. A record with too few years is refused."""
    model = spec.padded(model, annual)
    years = (~np.isnan(annual_totals(spec, model, labels, annual))).sum(axis=0)
    if years.min() < _FEWEST_YEARS:
        raise InputError(
            f"Parameter uncertainty needs {_FEWEST_YEARS} years that are at least three quarters "
            f"known, and {labels.modelled[years.argmin()]!r} has {years.min()}."
        )
    with jax.enable_x64(False):  # as when a sampler is prepared
        return _knowledge(model, annual, spec, _Timing.of(spec, labels))


@program("spec", "timing", effort=Effort.LEAST)
def _knowledge(model: Any, annual: Annual, spec: Spec, timing: _Timing) -> Knowledge:
    totals, known = spec.annual_totals(model, np.array(timing.weights, "f4"), annual)
    paleo = None
    if "paleo" in annual:
        whole = Series(jnp.asarray(annual["paleo"]), jnp.asarray(annual["paleo_known"]))
        years = annual["paleo_offset"] + jnp.arange(len(totals))
        common = jax.tree.map(
            lambda x: x.at[years].get(mode="fill", fill_value=0, wrap_negative_indices=False), whole
        )
        index = jnp.arange(len(whole.known))
        paleo = Reconstruction(
            whole, common, whole.known & ((index < years[0]) | (index > years[-1]))
        )
    return knowledge_of(totals, known, spec.signs(model), paleo)


def check(annual: Annual, labels: Labels) -> None:
    shapes = {name: np.shape(each) for name, each in annual.items()}
    wanted: dict[str, Any] = dict.fromkeys(
        ["totals", "totals_known"], (labels.years, len(labels.modelled))
    )
    wanted = wanted if "totals" in shapes else {}
    if "paleo" in shapes:
        wanted |= {
            **dict.fromkeys(["paleo", "paleo_known"], shapes["paleo"][:1]),
            "paleo_offset": (),
        }
    if shapes != wanted:
        raise InputError(MISSHAPEN)
    refuse(
        {
            "annual values that are not finite": not all(
                np.isfinite(x).all() for x in annual.values()
            )
        }
    )


def stage(spec: Spec, model: Any, labels: Labels, settings: Settings) -> Stage:
    """It follows `spec.draws`, and takes their steps a year at a time."""
    timing, years = _Timing.of(spec, labels), round(settings.steps / labels.step.per_year)
    grouped, times = timing.by_year(years)
    # Days look one month past the last year, and that month's factor depends on its whole year.
    lookahead = 0 if settings.days is None else labels.step.seasons - 1
    # A scenario of spells acts inside the model, whose pilot run must then have it too.
    changes = dict(settings.changes) if labels.step is Step.DAILY else {}
    arrays = model, settings.uncertainty, changes
    return Stage(_prepare, arrays, (spec, timing), "", years, grouped, lookahead, times)


@program("spec", "timing")
def _prepare(
    model: Any, annual: Annual, changes: dict[str, Any], spec: Spec, timing: _Timing
) -> UncertaintySampler:
    model, annual = _as_known((model, annual))
    (grouped, days), times = timing.by_year(_PILOT_YEARS), len(timing.weights)
    count = _PILOT_YEARS * times if days is None else int(days.sum())
    stages = spec.draws(model, Settings(timing.start, count, changes))
    keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), _PILOT_REALIZATIONS)
    pilot = grouped(jax.vmap(lambda key: traced(key, stages).flows)(keys))
    # The factor on flows eases over a third of a year, about as long as a river remembers.
    easing = np.maximum(1 - np.arange(1, times + 1) / (times / 3 + 1), 0) * (days is None)
    year = Year(*(jnp.asarray(x, pilot.dtype) for x in (timing.weights, easing, spec.floor(model))))
    return sampler_of(_knowledge(model, annual, spec, timing), year, pilot)
