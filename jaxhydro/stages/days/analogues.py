"""A daily record's stretches, and the choice of one among a month's nearest neighbours."""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.weights import rank_weights
from jaxhydro.kde.whitening import whiten
from jaxhydro.metrics.inputs import checked, daily_rows
from jaxhydro.numerics import (
    as_floats,
    at_least,
    look_up,
    masked_mean,
    matmul,
    once,
    safe_divide,
    safe_sqrt,
    sortable,
    uniform,
)
from jaxhydro.stages.sites import Signs, signs_of

LONGEST = 31  # days in a month
SHIFTS = (-6, -3, 0, 3, 6)  # of an analogue's start, in days: more patterns in the same season

# Weights in the distance: of the month itself, which matters most; of the next month; of the day
# before; and of that day's being dry.
EMPHASIS = np.array([[1.0], [0.7], [0.7], [1.0]])
_DRY_MONTH, _DRY_DAY = 2000.0, 3.0  # penalties: the first all but excludes, the second deters
_AT_ONCE = 16  # years that each year is compared with in one pass; records are padded to a multiple
_GAP = 1e30  # the distance of a stretch with a gap, which is never chosen


class Days(NamedTuple):
    """A daily record from which analogues are drawn.

    Attributes:
        flows: The record, `[day, site]`, with zero in gaps.
        observed: Whether each day is known at all sites.
        month_starts: `[years * 12 + 1]`, in days from the first of `flows`.
        signs: For each site, whether its flows may be negative.
    """

    flows: Array
    observed: Array
    month_starts: Array
    signs: Signs


@checked(daily_rows("flows"))
def fit(flows: ArrayLike, month_starts: ArrayLike, signed: ArrayLike = False) -> Days:
    """Keep a daily record for the method of fragments (after Nowak et al. 2010).

    Each month of the year needs at least one analogue with no gap. Before its ends are joined to
    the neighbouring months, a month's days are

        flow[day] = total * analogue[day] / sum(analogue)

    Args:
        flows: The record, `[day, site]`. A gap is NaN.
        month_starts: `[years * 12 + 1]`: the day on which each month starts, and the day after the
            last. They may reach outside `flows`.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.

    Returns:
        The model, for `split`.

    Example:
        >>> starts = np.arange("2001-01", "2003-02", dtype="M8[M]").astype("M8[D]")
        >>> fit(np.ones((730, 1)), (starts - starts[0]).astype(int)).flows.shape
        (730, 1)
    """
    flows, month_starts = as_floats(flows), jnp.asarray(month_starts, jnp.int32)
    if flows.ndim != 2 or len(flows) <= LONGEST or month_starts.size % 12 != 1:
        raise ValueError(
            f"Expected flows[day, site] and month_starts[years * 12 + 1], got shapes "
            f"{flows.shape} and {month_starts.shape}."
        )
    observed = ~jnp.isnan(flows).any(axis=1)
    signs = signs_of(signed, flows.shape[1])
    return Days(jnp.where(observed[:, None], flows, 0), observed, month_starts, signs)


@compiled(effort=Effort.LEAST, remember=True)
def analogue_starts(model: Days) -> tuple[Array, Array]:
    """Return the day before each analogue, and whether it and the next 31 days are known.

    Both are `[month, shift, year]`.
    """
    firsts = model.month_starts[:-1].reshape(-1, 12).T
    starts = firsts[:, None] + np.array(SHIFTS, np.int32)[None, :, None] - 1
    inside = jnp.clip(starts, 0, len(model.observed) - LONGEST - 1)
    known = jnp.pad(jnp.cumsum(model.observed), (1, 0))
    return inside, (inside == starts) & (known[inside + LONGEST + 1] - known[inside] > LONGEST)


class Analogues(NamedTuple):
    """The candidate analogues of one month of the year. n is the shifts times the years.

    Attributes:
        starts: `[n]`, the day before each analogue's first.
        growth: `[n, site]`, the next month's mean flow over the analogue's.
        terms: `[5 * site + 3, n]`: the three features; whether the month and the day before were
            dry; and half each feature's squared length. A product with these is minus half the
            squared distance.
        centres: `[3, site]`, the means of the features: this month, the next and the day before.
        factors: `[3, site]`, which standardise the centred features and weight them.
        weights: `[neighbours]`, the weight of each rank.
        base_slopes: `[3, site]`, of the fourth root of a month's least flow on its features.
        base_intercepts: `[n, site]`, that root less what the features explain of it.
    """

    starts: Array
    growth: Array
    terms: Array
    centres: Array
    factors: Array
    weights: Array
    base_slopes: Array
    base_intercepts: Array


def analogues_of(
    model: Days, starts: Array, valid: Array, days: Array, emphasis: np.ndarray
) -> Analogues:
    """Describe one month's analogues, from their starts `[shift, year]`."""
    years, seen = valid.shape[1], valid.any(axis=0).sum()
    starts, valid = starts.ravel(), valid.ravel()

    def describe(start: Array) -> tuple[Array, Array]:
        month = (jnp.arange(1 + 2 * LONGEST) - 1) // days
        places = start + jnp.arange(len(month))
        flows = model.flows.at[places].get(mode="fill", fill_value=0)
        known_after = model.observed.at[places].get(mode="fill", fill_value=False) & (month == 1)
        mean = masked_mean(flows, month == 0)
        after = jnp.where(known_after.any(), masked_mean(flows, known_after), mean)
        least = flows.min(axis=0, where=(month == 0)[:, None], initial=jnp.inf)
        return jnp.stack([mean, after, flows[0]]), least

    described, least = jax.vmap(describe)(starts)
    features = _features(described, model.signs)
    centres = masked_mean(features, valid)
    spreads = safe_sqrt(masked_mean((features - centres[None]) ** 2, valid))
    emphasis = emphasis.astype(features.dtype)
    factors = safe_divide(emphasis[:3], jnp.where(spreads > 1e-6, spreads, 0))
    features = jnp.where(valid[:, None, None], (features - centres[None]) * factors[None], 0)
    bases = _features(least, model.signs)
    slopes = jax.vmap(_slopes, (2, 1, None), 1)(features, bases, valid)
    dry = model.signs.either(False, described[:, ::2] == 0).astype(features.dtype)
    dry = dry.at[:, 1].multiply(emphasis[3:])
    by_site = jnp.concatenate([features, dry], axis=1)
    norms = ((features**2).sum(axis=2) / 2).at[:, 0].add(jnp.where(valid, 0, _GAP))

    return Analogues(
        starts=starts,
        growth=safe_divide(described[:, 1], described[:, 0]),
        terms=jnp.concatenate([by_site.reshape(len(starts), -1), norms], axis=1).T,
        centres=centres,
        factors=factors,
        weights=rank_weights(math.isqrt(years), jnp.sqrt(jnp.maximum(seen, 1) + 0.5)),
        base_slopes=slopes,
        base_intercepts=bases - (features * slopes[None]).sum(axis=1),
    )


def _slopes(features: Array, response: Array, valid: Array) -> Array:
    fit = whiten(jnp.column_stack([features, response]), valid)
    return matmul(fit.transform[:-1, :-1], fit.cholesky[:-1, -1])


def base_flow(analogues: Analogues, analogue: Array, month: Array, signs: Signs) -> Array:
    """`[site]`: the analogue's least flow, slid along its regression to `month[3, site]`.

    A dry month has a larger share of base flow than the wetter months that are its neighbours, so
    plain scaling would make its lowest days too low. It is NaN if a flow in `month` is unknown.
    """
    place = (_features(month, signs) - analogues.centres) * analogues.factors
    root = look_up(analogues.base_intercepts, analogue) + (place * analogues.base_slopes).sum(
        axis=0
    )
    return jnp.maximum(root, 0) ** 4


def choose(analogues: Analogues, month: Array, signs: Signs, bits: Array) -> Array:
    """Sample an analogue for `month[3, site]`: its mean, the next month's and the day before.

    An unknown flow is NaN. An analogue that is dry at a site with flow has a penalty added to half
    its squared distance: if dry all month it has no pattern to give, and if dry on the day before
    it cannot be joined.
    """
    known = ~jnp.isnan(month[:, 0])
    place = (_features(month, signs) - analogues.centres) * analogues.factors
    dryness = -np.array([[_DRY_MONTH], [_DRY_DAY]], place.dtype) * (month[::2] > 0)
    wanted = jnp.concatenate([jnp.where(known[:, None], place, 0), dryness])
    nearness = matmul(
        jnp.concatenate([wanted.ravel(), -known.astype(place.dtype)]), analogues.terms
    )

    # Each year is a neighbour once, at its best shift.
    by_shift = nearness.reshape(len(SHIFTS), -1)
    best = once(reduce(at_least, jnp.unstack(by_shift)))
    # While there is a wet neighbour, none that is dry at more sites may be chosen.
    eligible = (best >= best.max() - _DRY_MONTH / 2).astype(best.dtype).sum()
    reached = jnp.cumsum(analogues.weights)
    total = reached[jnp.minimum(eligible.astype(jnp.int32), len(reached)) - 1]
    rank = sum(each < uniform(bits) * total for each in jnp.unstack(reached))
    years = jnp.arange(len(best), dtype=best.dtype)
    year = jnp.where(_ranks(best) == rank, years, 0).sum().astype(jnp.int32)
    return by_shift[:, year].argmax() * by_shift.shape[1] + year


def _ranks(values: Array) -> Array:
    """From 0 for the largest, with ties in order. Counting vectorizes, and sorting does not."""
    # The last bits give way to the places, so that no two are equal.
    spare = 2 ** (len(values) - 1).bit_length() - 1
    keys = (sortable(values.astype(jnp.float32)) | spare) - jnp.arange(len(values), dtype=jnp.int32)

    def count(ranks: Array, others: Array) -> tuple[Array, None]:
        return sum(((each > keys).astype(jnp.int32) for each in jnp.unstack(others)), ranks), None

    chunks = keys.reshape(-1, math.gcd(len(values), _AT_ONCE))
    return jax.lax.scan(count, jnp.zeros_like(keys), chunks)[0]


def _features(flows: Array, signs: Signs) -> Array:
    """Take fourth roots. Like logarithms they compare ratios of flows, but they allow zero."""
    return signs.to_roots(signs.to_roots(flows))
