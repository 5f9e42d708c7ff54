"""Nested gauges: the gains between them are drawn, added up, and mapped to each gauge's record.

Totals that are drawn directly lose the small differences between them. Gains keep those, but their
sum can be far too low, or negative. So the sum keeps only its rank. Close gauges have nearly the
same map, which therefore changes their gains little.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import compiled
from jaxhydro.models.joint import sampling as joint
from jaxhydro.models.joint.fitting import Joint, centred
from jaxhydro.models.markov.default import QuantileSampler, pilot_run, record_maps
from jaxhydro.models.markov.kernels import History
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.markov.sampling import Calibration
from jaxhydro.models.quantile_mapping import SplineMap
from jaxhydro.numerics import matmul, once, safe_divide, safe_sqrt
from jaxhydro.stages.scan import Plan, StageSampler, in_season
from jaxhydro.stages.sites import Signs, by_site


@jax.tree_util.register_static
@dataclass(frozen=True)
class Reaches:
    """How the gauges are nested. It is static under `jit`.

    Attributes:
        downstream: For each of the record's sites, the next one below it, or -1.
        above: For each modelled site, the modelled sites whose flows join just above it.
        signs: For each modelled site, whether its gain may be negative.
    """

    downstream: tuple[int, ...]
    above: tuple[tuple[int, ...], ...]
    signs: Signs

    @property
    def inflows(self) -> np.ndarray:
        """`[site, site]`: totals times this matrix are the flows from above each site."""
        return inflows_of(self.above)

    @property
    def paths(self) -> list[np.ndarray]:
        """The powers of that matrix, as far as any two gauges are so many reaches apart."""
        powers = [np.eye(len(self.above), dtype=np.float32)]
        while (further := powers[-1] @ self.inflows).any():
            powers.append(further)
        return powers


def inflows_of(above: tuple[tuple[int, ...], ...]) -> np.ndarray:
    columns = [np.bincount(np.array(each, int), minlength=len(above)) for each in above]
    return np.column_stack(columns).astype(np.float32)


class Nested(NamedTuple):
    """A fitted model. It is a `Joint` of the totals, but its bandwidths are those of the gains."""

    flows: Array
    observed: Array
    durations: Array
    bandwidth: Array
    structure: Structure
    signs: Signs
    reaches: Reaches


def gains_of(model: Nested) -> Joint:
    inflows = model.reaches.inflows
    gains = model.flows - matmul(model.flows, inflows.astype(model.flows.dtype))
    # The difference of two estimates may be far from any gain that was measured.
    measured = model.observed & (matmul(~model.observed, inflows) == 0)
    least = gains.min(axis=0, where=measured, initial=jnp.inf, keepdims=True)
    most = gains.max(axis=0, where=measured, initial=-jnp.inf, keepdims=True)
    is_headwater = np.array([[[not each for each in model.reaches.above]]])
    gains = jnp.where(measured | is_headwater, gains, gains.clip(least, most))
    gains = jnp.where(model.observed.any(axis=2, keepdims=True), gains, 0)
    gains = model.reaches.signs.either(gains, jnp.maximum(gains, 0))  # against rounding
    return Joint(gains, *model[1:5], model.reaches.signs)


class NestedSampler(NamedTuple):
    """A `StageSampler` of the totals, whose state is that of the gains."""

    gains: QuantileSampler
    mixing: Array  # [season, site, site]: from a step's variates to the totals' normal scores
    mapping: SplineMap | None  # None in the pilot run
    signs: Signs
    reaches: Reaches

    @property
    def plan(self) -> Plan:
        return self.gains.plan

    @property
    def shifts(self) -> bool:
        return True

    def start(self, key: Array) -> History:
        return self.gains.start(key)

    def step(
        self, history: History, season: Array, variates: Array, given: None
    ) -> tuple[History, Array, tuple[Array, ...]]:
        history, gains, counts = self.gains.step(history, season, variates, None)
        paths, inflows = self.reaches.paths, self.reaches.inflows
        drawn = once(matmul(gains, sum(paths)))
        if self.mapping is None:
            return history, drawn, counts
        roots = by_site(SplineMap.__call__, in_season(self.mapping, season), drawn)
        totals = self.signs.from_roots(roots)
        for _ in paths[1:]:  # a reach that never lost water in the record loses none to the maps
            raised = jnp.maximum(totals, matmul(totals, inflows))
            totals = self.reaches.signs.either(totals, raised)
        return history, totals, counts

    def scores(self, season: Array, variates: Array) -> Array:
        return matmul(variates.astype(self.mixing.dtype), in_season(self.mixing, season))

    def states_for(self, season: Array, flows: Array) -> tuple[Array, Array]:
        gains = flows - matmul(self.reaches.inflows.T, flows)
        return self.gains.states_for(season, gains)

    def settled(self, known: Array) -> Array:
        """Of the `known[step, site]` totals, those that tell their gain."""
        return known & (matmul(~known, self.reaches.inflows) == 0)


@compiled("direct", remember=True)
def prepare(model: Nested, direct: bool = False) -> NestedSampler:
    record = gains_of(model)
    gains, known = joint.prepare(record), model.observed.any(axis=2)
    spreads = jax.vmap(lambda *season: jnp.abs(centred(*season)).sum(axis=0), 1)(
        record.flows, known
    )
    mixing = matmul(gains.by_season.scores.factor * spreads[:, None], sum(model.reaches.paths))
    mixing = safe_divide(mixing, jnp.abs(mixing).max(axis=1, keepdims=True))
    mixing = safe_divide(mixing, safe_sqrt((mixing**2).sum(axis=1, keepdims=True)))
    unmapped = NestedSampler(gains, mixing, None, model.signs, model.reaches)
    # One bandwidth for all, since close gauges must be smoothed alike.
    bandwidth = jnp.broadcast_to(model.bandwidth.mean(axis=1, keepdims=True), model.bandwidth.shape)
    mapping = record_maps(pilot_run(unmapped), model._replace(bandwidth=bandwidth), model.signs)
    return unmapped._replace(
        gains=joint.prepare(record, True) if direct else gains, mapping=mapping
    )


class InOrder(NamedTuple):
    """A `StageSampler` that scales each site's year, and yet keeps the sign of every gain.

    A gain is scaled as its own site would be, and a loss as the flow from above is.
    """

    reaches: Reaches
    sampler: StageSampler

    @property
    def plan(self) -> Plan:
        return self.sampler.plan

    def start(self, key: Array) -> Any:
        return self.sampler.start(key)

    def step(
        self, state: Any, season: Array, bits: Any, given: tuple[Array, ...]
    ) -> tuple[Any, tuple[Array, ...], tuple[Array, ...]]:
        state, changed, counts = self.sampler.step(state, season, bits, given)
        before, alone, inflows = jnp.stack(given), jnp.stack(changed), self.reaches.inflows
        above = matmul(before, inflows)
        gains = safe_divide(before - above, before) * alone
        # A signed site is shifted, and a dry one topped up, so neither has a factor.
        is_scaled = (before > 0) & (above > 0) & (alone >= 0)
        totals = alone
        for _ in self.reaches.paths[1:]:
            now = matmul(totals, inflows)
            ordered = jnp.where(before < above, now * safe_divide(before, above), now + gains)
            totals = jnp.where(is_scaled, ordered, alone)
        return state, jnp.unstack(totals), counts


class _OfGains(NamedTuple):
    calibration: Calibration

    def applied(self, sampler: NestedSampler, share: Array) -> Any:
        return sampler._replace(gains=self.calibration.applied(sampler.gains, share))


def calibration(model: Nested) -> _OfGains:
    return _OfGains(joint.calibration(_gains_of(model)))


_gains_of = compiled()(gains_of)
