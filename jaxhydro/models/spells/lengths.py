"""Spell lengths, as the hazard: the probability that a spell ends at each age."""

import numpy as np

from jaxhydro.kde import discrete
from jaxhydro.models.spells.model import DRY, WET, Occurrence
from jaxhydro.models.spells.runs import GAP, SpellRuns

OLDEST = 64  # days; by default an older spell ends at a rate that depends on the season alone
BAND_STARTS = np.array([0, 1, 2, 3, 4, 6, 9, 14, 22, 35, OLDEST - 1])  # ages pooled, from 0
BANDS = np.searchsorted(BAND_STARTS, np.arange(OLDEST), side="right") - 1
_SAME_BAND = (BANDS[:, None] == BANDS).astype(float)
PRIOR_ENDS = 4.0  # how many spells' worth of weight a coarser estimate has beside a finer one
_PRIOR_ENDS_OF_LEVEL = 0.5  # weak, so that a season with almost no rain stays that dry


def published(
    runs: SpellRuns, season: np.ndarray, conditional: np.ndarray
) -> tuple[Occurrence, np.ndarray]:
    """Equations 3, 8 and 9, and the bandwidths `[state, season]`.

    Args:
        runs: Cut at the ends of seasons.
        season: `[day]`.
    """
    size = -(-(runs.length.max() + discrete.WIDEST) // OLDEST) * OLDEST
    shape, at = (2, len(conditional)), (runs.state, season[runs.start])
    counts = _counts((*at, runs.length - 1), (*shape, size))
    pairs = _counts((*at, runs.before - 1, runs.length - 1), (*shape, size, size), runs.follows)
    bandwidths = _bandwidths(counts)

    masses = np.empty((*shape, size if conditional.any() else 1, size))
    unmatched = np.zeros(masses.shape[:3], bool)
    for state, each in np.ndindex(shape):
        own, other = bandwidths[state, each], bandwidths[1 - state, each]
        masses[state, each] = discrete.masses(counts[state, each], own)
        if conditional[each]:
            given = np.asarray(discrete.conditional_masses(pairs[state, each], other, own))
            unmatched[state, each] = lacking = given.sum(axis=1) == 0
            masses[state, each, ~lacking] = given[~lacking]
    remaining = np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]
    hazards = np.divide(masses, remaining, out=np.ones_like(masses), where=remaining > 0)
    return Occurrence(hazards, conditional, unmatched, counts.sum(axis=2) > 0), bandwidths


def default(
    states: np.ndarray, runs: SpellRuns, season: np.ndarray, conditional: np.ndarray
) -> tuple[Occurrence, np.ndarray]:
    """Estimate hazards as ends over the number at risk, and give bandwidths `[state, season]`.

    No spell is cut: one that runs into the next season goes on by that season's hazards, and one
    that runs into a gap counts for as long as it was seen. Each estimate is drawn toward a coarser
    one where spells are few.
    """
    shape = (2, len(conditional), OLDEST + 1, OLDEST + 1)
    days = np.flatnonzero(states != GAP)
    spell = np.repeat(np.arange(len(runs.start)), runs.length)
    age, dated = days - runs.start[spell], runs.follows[spell]
    # The entries past the oldest are for ages and lengths that a gap leaves unknown.
    age = np.where(dated | (age >= OLDEST - 1), np.minimum(age, OLDEST - 1), OLDEST)
    known_before = runs.follows & (np.roll(runs.follows, 1) | (runs.before >= OLDEST))
    before = np.where(known_before, np.minimum(runs.before, OLDEST) - 1, OLDEST)[spell]
    tomorrow = np.append(states, GAP)[days + 1]
    at = (states[days], np.append(season, 0)[days + 1], before, age)
    at_risk, ends = (_counts(at, shape, x) for x in (tomorrow != GAP, tomorrow == 1 - states[days]))

    whole = (runs.state, season[runs.start], np.minimum(runs.length, OLDEST) - 1)
    counted = runs.follows & runs.ended & (runs.length < OLDEST)
    bandwidths = _bandwidths(_counts(whole, (*shape[:2], OLDEST), counted))
    kernels = np.array([[_smoother(width) for width in widths] for widths in bandwidths])
    hazards = _by_age(ends.sum(axis=2), at_risk.sum(axis=2), kernels)[:, :, None]
    if conditional.any():
        counts = [each[..., :-1, :-1] * conditional[:, None, None] for each in (ends, at_risk)]
        given = _by_length_before(counts[0], counts[1], hazards, kernels)
        hazards = np.where(conditional[:, None, None], given, hazards)

    seen = _counts((states[days], season[days]), shape[:2]) > 0
    for state in (DRY, WET):
        hazards[state, ~seen[state]], hazards[1 - state, ~seen[state]] = 1, 0
    return Occurrence(hazards, conditional, np.zeros(hazards.shape[:3], bool), seen), bandwidths


def _by_age(ends: np.ndarray, at_risk: np.ndarray, kernels: np.ndarray) -> np.ndarray:
    """`[state, season, age]`: all year, then by season, by band of ages, and by both."""
    overall = (ends.sum(axis=(1, 2)) + 0.5) / (at_risk.sum(axis=(1, 2)) + 1)
    expected = at_risk.sum(axis=2) * overall[:, None]
    level = overall[:, None] * _ratio(ends.sum(axis=2), expected, _PRIOR_ENDS_OF_LEVEL)
    ends, at_risk, hazards = ends[..., :-1], at_risk[..., :-1], level[..., None]
    pooled = [each.sum(axis=1, keepdims=True) @ _SAME_BAND for each in (ends, at_risk * hazards)]
    hazards = np.minimum(hazards * _ratio(*pooled), 1)
    smooth = [np.einsum("...ij,...j->...i", kernels, each) for each in (ends, at_risk * hazards)]
    return np.minimum(hazards * _ratio(*smooth), 1)


def _by_length_before(
    ends: np.ndarray, at_risk: np.ndarray, hazards: np.ndarray, kernels: np.ndarray
) -> np.ndarray:
    """`[state, season, length before, age]`: by bands of both all year, then by product kernels."""
    pooled = [each.sum(axis=1, keepdims=True) for each in (ends, at_risk * hazards)]
    hazards = np.minimum(hazards * _ratio(*(_SAME_BAND @ each @ _SAME_BAND for each in pooled)), 1)
    smooth = [kernels[::-1] @ each @ kernels.mT for each in (ends, at_risk * hazards)]
    return np.minimum(hazards * _ratio(*smooth), 1)


def _ratio(ends: np.ndarray, expected: np.ndarray, prior: float = PRIOR_ENDS) -> np.ndarray:
    return (np.maximum(ends, 0) + prior) / (np.maximum(expected, 0) + prior)


def _smoother(bandwidth: int) -> np.ndarray:
    """The discrete kernel, scaled to count spells. The oldest age is many, and stands apart."""
    weights = np.array(discrete.kernel(OLDEST, bandwidth), float) * (4 * bandwidth**2 - 1)
    weights /= 3 * bandwidth
    weights[-1], weights[:, -1] = 0, 0
    weights[-1, -1] = 1
    return weights


def _bandwidths(counts: np.ndarray) -> np.ndarray:
    rows = counts.reshape(-1, counts.shape[-1])
    found = [discrete.lscv_bandwidth(row) for row in rows]
    return np.array(found).reshape(counts.shape[:-1])


def _counts(
    at: tuple[np.ndarray, ...], shape: tuple[int, ...], weights: np.ndarray | None = None
) -> np.ndarray:
    counts = np.bincount(np.ravel_multi_index(at, shape), weights, np.prod(shape))
    return counts.reshape(shape).astype(np.float32)
