"""Recolouring a model's annual totals, a year at a time, and scaling its steps to match.

All is done on the square roots of totals, or for a signed site on the totals themselves. The
stage serves parameter uncertainty, and a scenario's change in annual persistence.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.numerics import masked_mean, matmul, once, ordered, safe_divide, safe_sqrt
from jaxhydro.stages.correlated_noise import factor_of
from jaxhydro.stages.scan import Plan
from jaxhydro.stages.sites import Signs
from jaxhydro.stages.uncertainty.posterior import (
    STATES,
    AnnualSeries,
    Extended,
    Posterior,
    candidates,
    posterior,
)

# A year's steps are multiplied by this at most. Beyond it the pattern of a nearly dry year is no
# guide, and the rest of the total takes the mean seasonal pattern.
_MOST_FACTOR = 3.0
_LOW = 0.25  # the share of a record that sets the slope of its lower tail, as in quantile mapping
_MOST_CARRIED = 0.9
STREAM = 5  # of random bits; the splits and the days have those before it


YearSteps = Array | tuple[Array, ...]  # of a year: days as `[day, site]`, or a tuple of months


class Parameters(NamedTuple):
    """One realization's draw, `[site]`. The first two are in the record's standard deviations."""

    mean: Array
    deviation: Array
    candidate: Array
    states: Array  # [state, site], before the first year
    tail: Array  # the factor on the slope of the lower tail, in logarithms


class Knowledge(NamedTuple):
    """What the record says of each site's annual totals."""

    posterior: Posterior  # [site, candidate]
    freedom: Array  # [site]
    mean: Array  # [site]
    deviation: Array  # [site]
    least: Array  # [site]
    factors: Array  # [2, site, site]: F.T @ F correlates the errors of means, and of variances
    signs: Signs

    @property
    def variates(self) -> int:
        return (4 + STATES) * len(self.signs)

    def draw(self, variates: Array) -> Parameters:
        """Sites err together as far as they are correlated, and share the process's variate."""
        sites = jnp.arange(len(self.signs))
        noise = variates.reshape(-1, len(sites)).astype(self.mean.dtype)
        cdf = jnp.cumsum(self.posterior.probabilities, axis=1)[:, :-1]
        candidate = (cdf < jax.scipy.special.ndtr(noise[0, 0])).sum(axis=1)
        _, mean, deviation, error = (each[sites, candidate] for each in self.posterior)
        # Wilson and Hilferty's chi-square over its degrees of freedom.
        spread = 2 / (9 * self.freedom)
        root = 1 - spread + jnp.sqrt(spread) * matmul(noise[1], self.factors[1])
        deviation *= jnp.maximum(root, 0.2) ** -1.5
        shared = matmul(noise[2:-1], self.factors[0])
        factors = jnp.asarray(candidates().factors)[candidate]
        states = (factors * shared[1:].T[..., None]).sum(axis=1).T
        # The slope of a tail from m values has a relative error of 1 / sqrt(m) (Hill 1975).
        tail = jnp.exp(matmul(noise[-1], self.factors[1]) / jnp.sqrt(_LOW * (self.freedom + 1)))
        return Parameters(mean + deviation * error * shared[0], deviation, candidate, states, tail)

    def described(self, drawn: Parameters) -> dict[str, Array]:
        """The draw in terms of annual flows. Mean and deviation are ratios to the record's."""

        def moments(mean: Array, deviation: Array) -> tuple[Array, Array]:
            squared = mean**2 + deviation**2, deviation * safe_sqrt(4 * mean**2 + 2 * deviation**2)
            return self.signs.either(mean, squared[0]), self.signs.either(deviation, squared[1])

        own = moments(self.mean + self.deviation * drawn.mean, self.deviation * drawn.deviation)
        ratios = map(safe_divide, own, moments(self.mean, self.deviation))
        return {
            **dict(zip(("drawn_mean", "drawn_deviation"), ratios, strict=True)),
            "drawn_autocorrelation": jnp.asarray(candidates().autocorrelation)[drawn.candidate],
            "drawn_hurst": jnp.asarray(candidates().hurst)[drawn.candidate],
        }


def knowledge_of(
    totals: Array,
    known: Array,
    signs: Signs,
    extended: Extended | None,
    *shared_evidence: Any,
) -> Knowledge:
    """From the record's `totals[year, site]`, and the other arguments of `posterior`."""
    record = AnnualSeries(signs.to_roots(totals).T, known.T)
    mean = jax.vmap(masked_mean)(*record)
    deviation = safe_sqrt(jax.vmap(masked_mean)((record.values - mean[:, None]) ** 2, record.known))
    scores = jax.lax.stop_gradient(jax.vmap(AnnualSeries.standardised)(record, record.known))
    pairs = matmul(*(each.astype(scores.dtype) for each in (record.known, known)))
    shared = jnp.clip(safe_divide(matmul(scores, scores.T), pairs), -1, 1)
    shared = jnp.fill_diagonal(shared, 1, inplace=False)
    years = known.sum(axis=0) if extended is None else extended.effective_years[:, 1]
    return Knowledge(
        posterior=jax.vmap(lambda *own: posterior(*own, *shared_evidence))(record, extended),
        freedom=years.astype(mean.dtype) - 1,
        mean=mean,
        deviation=deviation,
        least=record.values.min(axis=1, where=record.known, initial=jnp.inf),
        factors=jax.vmap(lambda each: factor_of(each, len(each)))(jnp.stack([shared, shared**2])),
        signs=signs,
    )


@jax.tree_util.register_static
class Drawn(int):
    """Whether each realization draws its parameters."""


class _State(NamedTuple):
    mean: Array  # [site], as are the next four
    deviation: Array
    tail: Array
    expected: tuple[Array, Array]  # the mean and deviation of the model's next standardised total
    factor: Array  # on the last step of the year before, or 0 at the start
    poles: tuple[Array, ...]
    gains: tuple[Array, ...]
    states: tuple[Array, ...]
    carried: tuple[
        Array, ...
    ] = ()  # for a change in persistence: the autocorrelation, and last year


class Year(NamedTuple):
    """How a year's steps make up its total."""

    weights: Array  # [time]: the durations of rates
    easing: Array  # [time]: the weight of the year before in each step's factor
    floor: Array  # the part of a positive value that is not scaled: a wet day's threshold


class UncertaintySampler(NamedTuple):
    """A `StageSampler` whose step is a year. It draws only when it starts."""

    knowledge: Knowledge
    year: Year
    mean: Array  # [site]: of the model's own totals, as are the next two
    deviation: Array
    autocorrelation: Array
    pattern: Array  # [time, site]: the model's mean year, with a total of 1
    low: Array | None  # [time, site]: the flow below which the tail begins; None for days and years
    persistence: Array | None = None  # [year, site], of which the last year holds on
    is_drawn: Drawn = Drawn(True)  # or else the process is the model's own

    @property
    def plan(self) -> Plan:
        times, sites = self.pattern.shape
        plan = Plan(1, 0, ("topped_up_years",), (times, sites), stream=STREAM)
        variates = self.knowledge.variates * self.is_drawn
        return plan._replace(first_variates=variates, timed=self.persistence is not None)

    def start(self, variates: Array) -> _State:
        zero = jnp.zeros_like(self.mean)
        if self.is_drawn:
            state, autocorrelation = self._drawn(variates)
        else:
            state = _State(self.mean, self.deviation, zero + 1, (zero, zero + 1), zero, (), (), ())
            autocorrelation = self.autocorrelation
        carried = () if self.persistence is None else (autocorrelation + zero, zero + jnp.nan)
        return state._replace(carried=carried)

    def _drawn(self, variates: Array) -> tuple[_State, Array]:
        known, drawn = self.knowledge, self.knowledge.draw(variates)
        unit = known.deviation * self._relative
        poles, gains = (
            tuple(jnp.asarray(x, unit.dtype)[drawn.candidate].T) for x in candidates()[:2]
        )
        zero, spread = jnp.zeros_like(unit), unit * drawn.deviation
        state = _State(
            self.mean + unit * drawn.mean,
            spread,
            drawn.tail,
            (zero, zero + 1),
            zero,
            poles,
            gains,
            tuple(drawn.states),
        )
        return state, jnp.asarray(candidates().autocorrelation, unit.dtype)[drawn.candidate]

    def _more_persistent(self, state: _State, year: Array, score: Array) -> tuple[_State, Array]:
        """Carrying a share c of last year turns an autocorrelation r into (r + c) / (1 + r c)."""
        assert self.persistence is not None
        (r, last), change = (
            state.carried,
            self.persistence[jnp.clip(year, 0, len(self.persistence) - 1)],
        )
        share = change / jnp.maximum(1 - r * (r + change), 1e-3)
        share = jnp.clip(share, -_MOST_CARRIED, _MOST_CARRIED)
        # This keeps the variance of an AR(1) process, from its first year on.
        gain = jnp.sqrt((1 - share**2) * (1 - r * share) / (1 + r * share))
        filtered = jnp.where(jnp.isnan(last), score, gain * score + share * jnp.nan_to_num(last))
        return state._replace(carried=(r, filtered)), filtered

    @property
    def _relative(self) -> Array:
        """The model's size over the record's, which a scenario of spells may have changed."""
        return self.knowledge.signs.either(1.0, safe_divide(self.mean, self.knowledge.mean))

    def step(
        self, state: _State, season: Array, bits: tuple[Array, ...], flows: YearSteps
    ) -> tuple[_State, YearSteps, tuple[Array, ...]]:
        """`flows` are the model's year."""
        signs, (weights, easing, floor) = self.knowledge.signs, self.year

        def with_tail(flows: Array, low: Array) -> Array:
            share = safe_divide(flows, low)
            is_low = signs.either(False, (share > 0) & (share < 1))
            raised = low * jnp.exp(state.tail * jnp.log(jnp.where(is_low, share, 1)))
            return once(jnp.where(is_low, raised, flows))

        if self.low is not None:
            flows = _each(with_tail, flows, self.low)

        def parted(flows: Array) -> tuple[Array, Array]:
            """The part that is held as it is, and the part that is scaled."""
            base = signs.either(flows, jnp.where(flows < floor, flows, floor))
            return base, flows - base

        def terms(flows: Array, weight: Array, easing: Array) -> tuple[Array, ...]:
            base, above = parted(flows)
            return base * weight, above * weight, above * (weight * easing)

        held, free, eased = map(once, _summed(_each(terms, flows, weights, easing)))
        total = held + free
        score = once(safe_divide(signs.to_roots(total) - self.mean, self.deviation))
        innovation = (score - state.expected[0]) / state.expected[1]
        states = tuple(p * s + innovation for p, s in zip(state.poles, state.states, strict=True))
        coloured: Any = sum(gain * each for gain, each in zip(state.gains, states, strict=True))
        coloured = coloured if self.is_drawn else score
        if self.persistence is not None:
            state, coloured = self._more_persistent(state, season, coloured)
        root = once(state.mean + state.deviation * coloured)
        # Below the record's driest year the root bends toward zero, and never reaches it.
        least = self.knowledge.least * self._relative
        least = least if self.is_drawn else jnp.minimum(least, signs.to_roots(total))
        bent = safe_divide(least**2, 2 * least - jnp.minimum(root, least))
        wanted = once(signs.either(root, jnp.where(root < least, bent, root) ** 2))

        # The factor eases from that of the year before, and `rest` is what scaling cannot give.
        most = jnp.where(floor > 0, jnp.inf, _MOST_FACTOR * free)
        room = jnp.clip(wanted - held, 0, most) * (free > 0)
        jump = jnp.where(state.factor > 0, safe_divide(state.factor * free, room), 1)
        jump = once(jnp.clip(jump, 1 / _MOST_FACTOR, _MOST_FACTOR) - 1)
        factor = once(safe_divide(room, free + jump * eased))
        rest = once(signs.either(wanted - total, jnp.maximum(wanted - held - room, 0)))

        def scaled(flows: Array, easing: Array, pattern: Array) -> Array:
            base, above = parted(flows)
            return base + above * factor * (1 + easing * jump) + pattern * rest

        expected = self.autocorrelation * score, jnp.sqrt(1 - self.autocorrelation**2)
        state = state._replace(expected=expected, factor=factor, states=states)
        topped_up = signs.either(False, rest > 0) & (floor == 0)
        return state, _each(scaled, flows, easing, self.pattern), (topped_up.sum(dtype=jnp.int32),)


def _each(function: Callable[..., Any], flows: YearSteps, *by_step: Array) -> Any:
    if isinstance(flows, tuple):
        return tuple(map(function, flows, *map(jnp.unstack, by_step)))
    return jax.vmap(function)(flows, *by_step)


def _summed(terms: Any) -> list[Array]:
    """Over the steps of a year, for each result of `_each`."""
    if isinstance(terms[0], tuple):
        return [sum(rest, first) for first, *rest in zip(*terms, strict=True)]
    return [each.sum(axis=0) for each in terms]


def sampler_of(
    knowledge: Knowledge, year: Year, pilot: Array, has_tail: bool
) -> UncertaintySampler:
    """From `pilot[realization, year, time, site]`, some realizations of the model itself."""
    weights, signs = year.weights[None, None, :, None], knowledge.signs
    roots = signs.to_roots((pilot * weights).sum(axis=2))
    mean = roots.mean(axis=(0, 1))
    apart = roots - mean[None, None]
    variance = (apart**2).mean(axis=(0, 1))
    autocorrelation = safe_divide((apart[:, 1:] * apart[:, :-1]).mean(axis=(0, 1)), variance)
    sizes = jnp.abs(pilot).mean(axis=(0, 1))
    # Adding to every day would make dry days wet, so precipitation is only scaled.
    pattern = safe_divide(sizes, (sizes * weights[0, 0]).sum(axis=0)[None]) * (year.floor == 0)
    autocorrelation = jnp.clip(autocorrelation, -0.95, 0.95)
    low = None
    if has_tail:
        values = ordered(jnp.moveaxis(pilot.reshape(-1, *pilot.shape[2:]), 0, -1))
        low = values[..., int(_LOW * values.shape[-1])]
    moments = mean, safe_sqrt(variance), autocorrelation
    return UncertaintySampler(knowledge, year, *moments, pattern, low)
