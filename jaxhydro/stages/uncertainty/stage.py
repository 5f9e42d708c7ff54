"""Parameter uncertainty as a stage of any model, and the annual series that it rests on."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.derivatives import refusing
from jaxhydro.errors import MISSHAPEN, InputError, refuse
from jaxhydro.numerics import safe_divide
from jaxhydro.stages.draws import Annual, Draws, Settings
from jaxhydro.stages.pipeline import Flows, Link, Stage, Stages, traced
from jaxhydro.stages.random_bits import key_of
from jaxhydro.stages.sites import Recorded, Signs, estimates_in
from jaxhydro.stages.uncertainty.posterior import (
    LONG_MEMORY,
    AnnualSeries,
    Extended,
    Reconstruction,
    filled_totals,
)
from jaxhydro.stages.uncertainty.sampling import (
    Drawn,
    Knowledge,
    UncertaintySampler,
    Year,
    knowledge_of,
    sampler_of,
)

_FEWEST_YEARS = 6  # with fewer, the posterior variance has no variance of its own
# 20,000 years give the model's mean to 0.01 standard deviations, which long memory magnifies.
_PILOT_REALIZATIONS, _PILOT_YEARS = 500, 40
_PROBE = 0.2  # the change in annual persistence on which a pilot run calibrates the filter
_DAYS = 366
_as_known = refusing(
    "Under uncertainty each realization draws its process from a discrete posterior, and no "
    "unbiased derivative by the record or its bandwidths is given. A scenario has one."
)


@dataclass(frozen=True, kw_only=True)
class _Years(Link):
    """Gives a year at a time. It holds little of a model's labels, so records share its program."""

    step: Step
    start: np.datetime64  # of realizations, for days
    weights: tuple[float, ...]  # of a year's steps in its total

    @classmethod
    def of(cls, draws: Draws, start: np.datetime64 | None = None) -> "_Years":
        labels = draws.labels
        if labels.step is Step.DAILY:
            start = labels.after_record if start is None else start
            return cls(step=labels.step, start=start, weights=(1.0,) * _DAYS)
        start = steps.month_start(2001, labels.start_month)
        dates = steps.step_starts(start, labels.step.seasons, labels.step)
        factors = volume_factors(dates, labels.step, None if draws.holds_volumes else labels.unit)
        return cls(
            step=labels.step, start=start, weights=tuple((factors / factors.mean()).tolist())
        )

    def steps(self, years: int) -> int:
        return years

    def times(self, years: int) -> np.ndarray | None:
        if self.step is not Step.DAILY:
            return None
        return np.diff(steps.step_starts(self.start, years + 1, Step.ANNUAL)).astype(int)

    def given(self, flows: Flows, inputs: None = None) -> Any:
        """Days are `[..., year, day, site]`. Months are a tuple, so that they vectorize."""
        times, count = len(self.weights), flows.shape[-2]
        if (lengths := self.times(count // (_DAYS - 1))) is None:
            return tuple(flows[..., at : count // times * times : times, :] for at in range(times))
        lengths = lengths[lengths.cumsum() <= count]
        real = np.arange(times) < lengths[:, None]
        index = (lengths.cumsum() - lengths)[:, None] + np.arange(times)
        index *= real  # in place, since each of these may be as large as the ensemble
        years = flows.take(index, axis=-2)
        years *= real.reshape(*(1,) * (flows.ndim - 2), -1, times, 1)
        return years


def annual_totals(draws: Draws, annual: Annual) -> np.ndarray:
    """The record's, `[year, site]`, with NaN for a year that is not known well enough."""
    totals, known = _totals(draws.model, annual, _Years.of(draws))
    return np.where(known, totals, np.nan)


def _totals(model: object, annual: Annual, timing: _Years) -> tuple[Array, Array]:
    """`[year, site]`: the totals, and whether each is known. They may be traced."""
    if isinstance(model, Recorded):
        table = jnp.atleast_3d(model.flows), jnp.atleast_3d(model.observed)
        return filled_totals(*table, np.array(timing.weights, "f4"))
    if "totals" not in annual:
        raise InputError(
            "This model file is from before parameter uncertainty, and lacks its record's "
            "annual totals. Fit the record again."
        )
    return jnp.asarray(annual["totals"]), jnp.asarray(annual["totals_known"])


def knowledge(draws: Draws, annual: Annual) -> Knowledge:
    """What the record leaves open. A record with too few years is refused."""
    draws = draws.padded(annual)
    years = (~np.isnan(annual_totals(draws, annual))).sum(axis=0)
    if years.min() < _FEWEST_YEARS:
        raise InputError(
            f"Parameter uncertainty needs {_FEWEST_YEARS} years that are at least three quarters "
            f"known, and {draws.labels.modelled[years.argmin()]!r} has {years.min()}."
        )
    return _knowledge(draws.model, annual, draws.signs, _Years.of(draws))


@compiled("timing", effort=Effort.LEAST, remember=True)
def _knowledge(model: Any, annual: Annual, signs: Signs, timing: _Years) -> Knowledge:
    model, annual = _as_known((model, annual))
    totals, known = _totals(model, annual, timing)
    extended = adjusted = paleo = None
    if "effective_years" in annual:
        extended = Extended(known.T, jnp.asarray(annual["effective_years"]).T)
        whole = model._replace(observed=model.observed | estimates_in(model.observed))
        totals, known = _totals(whole, annual, timing)
    if "reference_period" in annual:
        years, (first, last) = jnp.arange(len(totals)), annual["reference_period"]
        adjusted = (years < first) | (years > last)
    if "paleo" in annual:
        whole = AnnualSeries(jnp.asarray(annual["paleo"]), jnp.asarray(annual["paleo_known"]))
        years = annual["paleo_offset"] + jnp.arange(len(totals))
        common = jax.tree.map(
            lambda x: x.at[years].get(mode="fill", fill_value=0, wrap_negative_indices=False), whole
        )
        index = jnp.arange(len(whole.known))
        paleo = Reconstruction(
            whole, common, whole.known & ((index < years[0]) | (index > years[-1]))
        )
    prior = annual.get("long_memory", LONG_MEMORY)
    return knowledge_of(totals, known, signs, extended, paleo, adjusted, prior)


def check(annual: Annual, labels: Labels) -> None:
    shapes = {name: np.shape(each) for name, each in annual.items()}
    optional: dict[str, tuple[int, ...]] = {"long_memory": (), "reference_period": (2,)}
    optional["effective_years"] = (2, len(labels.modelled))
    wanted = {k: x for k, x in optional.items() if k in shapes}
    if "totals" in shapes:
        wanted |= dict.fromkeys(["totals", "totals_known"], (labels.years, len(labels.modelled)))
    if "paleo" in shapes:
        wanted |= dict.fromkeys(["paleo", "paleo_known"], shapes["paleo"][:1])
        wanted["paleo_offset"] = ()
    if shapes != wanted:
        raise InputError(MISSHAPEN)
    finite = all(np.isfinite(each).all() for each in annual.values())
    refuse({"annual values that are not finite": not finite})
    refuse({"a prior that is no probability": not 0 <= annual.get("long_memory", 0) <= 1})
    refuse({"an effective length below zero": np.min(annual.get("effective_years", 0)) < 0})


def stage(draws: Draws, settings: Settings, is_split: bool) -> Stage:
    """It follows the model's draws, and takes their steps a year at a time."""
    timing = _Years.of(draws, settings.start)
    # A scenario of spells acts inside the model, whose pilot run must then have it too.
    pilot = draws.stages(draws.model, settings._replace(direct=False))
    known = _knowledge(draws.model, settings.uncertainty or {}, draws.signs, timing)
    sampler = _prepare(pilot, known, np.float32(0) + draws.floor, timing)
    in_order = draws.in_order or (lambda own: own)
    plain = sampler._replace(is_drawn=Drawn(False), low=None)
    sampler = plain if settings.uncertainty is None else sampler
    if (change := settings.changes.get("annual_persistence")) is not None:
        probes = [
            plain._replace(persistence=jnp.full((1, 1), x, sampler.mean.dtype)) for x in (0, _PROBE)
        ]
        before, after = (
            _autocorrelation([*pilot, Stage(in_order(x), timing)], timing) for x in probes
        )
        # The filter works on square roots, and does less to the totals of a flashy river.
        gain = _PROBE / jnp.clip(after - before, _PROBE / 2, 2 * _PROBE)
        sampler = sampler._replace(
            persistence=(jnp.atleast_2d(change) * gain[None]).astype(gain.dtype)
        )
    sampler = in_order(sampler)
    # Days look one step past the last year, and that step's factor depends on its whole year.
    return Stage(sampler, replace(timing, lookahead=is_split * (len(timing.weights) - 1)))


def _pilot(stages: Stages, timing: _Years) -> Array:
    """`[realization, year, time, site]`."""
    keys = jax.random.split(key_of((jnp.uint32(0),) * 2), _PILOT_REALIZATIONS)
    pilot = timing.given(jax.vmap(lambda key: traced(key, stages, _PILOT_YEARS).flows)(keys))
    return jnp.asarray(pilot) if timing.step is Step.DAILY else jnp.stack(pilot, axis=2)


@compiled("timing", remember=True)
def _autocorrelation(stages: Stages, timing: _Years) -> Array:
    """`[site]`: that of annual totals at a lag of one year."""
    pilot = _pilot(jax.lax.stop_gradient(stages), timing)
    totals = (pilot * jnp.asarray(timing.weights, pilot.dtype)[None, None, :, None]).sum(axis=2)
    apart = totals - totals.mean(axis=(0, 1), keepdims=True)
    apart = safe_divide(apart, jnp.abs(apart).max(axis=(0, 1), keepdims=True))
    return safe_divide((apart[:, 1:] * apart[:, :-1]).mean((0, 1)), jnp.square(apart).mean((0, 1)))


@compiled("timing", remember=True)
def _prepare(draws: Stages, known: Knowledge, floor: Array, timing: _Years) -> UncertaintySampler:
    pilot, times, is_daily = _pilot(draws, timing), len(timing.weights), timing.step is Step.DAILY
    # The factor on flows eases over a third of a year, about as long as a river remembers.
    easing = np.maximum(1 - np.arange(1, times + 1) / (times / 3 + 1), 0) * (not is_daily)
    year = Year(*(jnp.asarray(x, pilot.dtype) for x in (timing.weights, easing, floor)))
    return sampler_of(known, year, pilot, has_tail=times > 1 and not is_daily)
