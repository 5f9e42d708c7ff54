"""Samplers that wrap a model's own, so that its realizations pass through a history."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.numerics import bisect, interpolate, safe_divide
from jaxhydro.stages.days.analogues import LONGEST
from jaxhydro.stages.days.sampling import DailySampler
from jaxhydro.stages.scan import Plan, StageSampler

# The normal scores at which a step's quantiles are tabled. One draw in 2,000 lies beyond them.
SCORES = np.linspace(-3.5, 3.5, 29, dtype=np.float32)
_STEEPEST = 12.0  # log of the largest factor by which the last day of a part month is tilted
_BISECTIONS = 16  # of that range; what they leave is made up by scaling


class LastDay(NamedTuple):
    """The last observed day of a daily history."""

    month: np.ndarray  # the number of the month in which the day after it lies
    days_gone: np.ndarray  # of that month
    flows: np.ndarray  # [site]


class History(NamedTuple):
    """Steps are numbered from the start of the run, which is some years before the forecast.

    An observed step has the same flow at all scores. The month after the last day of a daily
    history has a predictive distribution instead.

    Attributes:
        known: `[step, site]`, false for a step that the model is to draw.
        flows: `[step, site, score]`, the quantiles of each step's flow.
        to_come: The same, but for a part month the flow of a whole month at the rate of the days
            that are left. Later stages get this, so that they change no observed day.
        memory: `[step, site]`, the correlation of each step with the last known one.
        last_day: The day to which the first days of the forecast are joined.
    """

    known: np.ndarray
    flows: np.ndarray
    to_come: np.ndarray
    memory: np.ndarray
    last_day: LastDay | None


class Continuable(StageSampler, Protocol):
    """A sampler whose state is a tuple of past flows, latest first, in units of its own.

    If a site's state depends on other sites' flows too, its method `settled` says which known
    flows it can use.
    """

    def scores(self, season: Array, bits: Any) -> Array:
        """`[site]`: standard normal variates, as dependent between sites as a step's draws."""

    def states_for(self, season: Array, flows: Array) -> tuple[Array, Array]:
        """The least and the greatest state that give `flows[site, ...]`."""


class Correction(Protocol):
    """What corrects a forecast for the error of the fit."""

    def applied(self, sampler: Any, share: Array) -> Continuable:
        """With this `share` of the correction, from 0 to 1."""


class Continued(NamedTuple):
    """A `StageSampler` that takes each known step from the history, and draws the others."""

    sampler: Continuable
    correction: Correction | None
    first: Array  # the step after the last that is known
    known: Array  # [step, site]
    tables: Array  # [step, 3, site, score]: the flow, and the least and greatest state

    @property
    def plan(self) -> Plan:
        return self.sampler.plan._replace(timed=True)

    def start(self, key: Array) -> Any:
        return self.sampler.start(key)

    def step(
        self, past: Any, number: Array, bits: Any, _: None
    ) -> tuple[Any, Array, tuple[Array, ...]]:
        season, (steps, sites) = number % self.plan.seasons, self.known.shape
        sampler, lead = self.sampler, number - self.first
        if self.correction is not None:
            # Within a year the model's own draws have replaced the history, and need no correction.
            share = jnp.maximum(1 - lead / self.plan.seasons, 0) * (lead >= 0)
            sampler = self.correction.applied(sampler, share)
        (latest, *earlier), drawn, met = sampler.step(past, season, bits, None)
        row = jnp.clip(number, 0, steps - 1)
        known = (self.known[row] & (row == number)).reshape(latest.shape)
        place = (self.sampler.scores(season, bits) - SCORES[0]) / (SCORES[1] - SCORES[0])
        firsts = jnp.arange(sites) * len(SCORES)
        flows, least, most = (
            interpolate(table.ravel(), firsts, place, len(SCORES)).reshape(latest.shape)
            for table in self.tables[row]
        )
        # Many states give a flow of zero, and the drawn one says how far below that the river is.
        latest = jnp.where(known, jnp.clip(latest, least, most), latest)
        return (latest, *earlier), jnp.where(known, flows, drawn), met


@compiled(effort=Effort.LEAST)
def continued(history: History, sampler: Continuable, correction: Correction | None) -> Continued:
    numbers = jnp.arange(len(history.known))
    seasons = numbers % sampler.plan.seasons
    states = jax.lax.map(lambda step: sampler.states_for(*step), (seasons, history.flows))
    first = (numbers * history.known.any(axis=1)).max() + 1
    tables = jnp.stack([history.to_come, *states], axis=1)
    known = getattr(sampler, "settled", jnp.asarray)(history.known)
    return Continued(sampler, correction, first, known, tables)


class Faded(NamedTuple):
    """A `StageSampler` that changes whole years, but only as far as the history is forgotten.

    An AR(1) process reaches another mean in just this way.
    """

    memory: ArrayLike  # [step, site], in whole years, of which the last is zero
    sampler: StageSampler

    @property
    def plan(self) -> Plan:
        return self.sampler.plan._replace(timed=True)

    def start(self, key: Array) -> Any:
        return self.sampler.start(key)

    def step(
        self, state: Any, year: Array, bits: tuple[Array, ...], given: tuple[Array, ...]
    ) -> tuple[Any, Array, tuple[Array, ...]]:
        state, changed, met = self.sampler.step(state, year, bits, given)
        flows, changed = jnp.stack(given), jnp.stack(changed)
        memory = jnp.asarray(self.memory).reshape(-1, *flows.shape)
        kept = memory[jnp.minimum(year, len(memory) - 1)]
        return state, kept * flows + (1 - kept) * changed, met


class Joined(NamedTuple):
    """A `StageSampler` of days, whose first day after the history follows on from its last."""

    last: LastDay
    sampler: DailySampler

    @property
    def plan(self) -> Plan:
        return self.sampler.plan._replace(timed=True)

    def start(self, key: Array) -> Array:
        return self.sampler.start(key)

    def step(
        self, before: Array, month: Array, bits: tuple[Array, ...], given: tuple[Array, ...]
    ) -> tuple[Array, tuple[Array, Array], tuple[Array, ...]]:
        """The rest of a part month is cut from a whole one that starts the day after the last."""
        (total, after, days), scale = given, self.sampler.scale
        first = month == self.last.month
        gone = jnp.where(first, self.last.days_gone, 0)
        rest = total * (days - gone) / days
        stretch = jnp.where(gone > 0, rest + after * gone / days, total)
        before = jnp.where(first, self.last.flows / scale, before)
        season = (month + (2 * gone > days)) % 12
        _, (flows, source), met = self.sampler.step(before, season, bits, (stretch, after, days))
        # The observed days are no part of the forecast, so what is rolled into them is cut off.
        flows = jax.lax.cond(
            gone > 0,
            lambda: jnp.roll(self._tilted(flows, rest, days - gone), gone, axis=0),
            lambda: flows,
        )
        return flows[days - 1] / scale, (flows, source), met

    def _tilted(self, flows: Array, total: Array, days: Array) -> Array:
        """The first `days` of `flows[day, site]`, changed more each day to add up to `total`."""
        day = jnp.arange(LONGEST)[:, None]
        ramp = jnp.where(day < days, (day + 1) / days, 0)
        flows = jnp.where(day < days, flows, 0)
        shifted = flows + ramp * ((total - flows.sum(axis=0)) / ramp.sum())[None]
        flows = jnp.where(flows.any(axis=0, keepdims=True), flows, ramp)

        def tilted(slope: Array) -> Array:
            return flows * jnp.exp(ramp * slope[None])

        bound = jnp.full_like(total, _STEEPEST)
        scaled = tilted(bisect(lambda x: tilted(x).sum(0) < total, -bound, bound, _BISECTIONS)[0])
        return self.sampler.signs.either(shifted, scaled * safe_divide(total, scaled.sum(0))[None])
