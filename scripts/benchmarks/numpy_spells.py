"""The default spell model in NumPy, with all realizations advanced together.

It draws from the same fitted arrays, and each spell's shares afresh. It leaves out the warm-up,
the counts of fallbacks, and the negative feedback, which few records need.
"""

import numpy as np

from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.model import CELLS, LONGEST_PIECE, Spells, cell_exceedances
from jaxhydro.models.spells.sampling import WET_SPELL_RESPONSE


def simulate(model: Spells, days: int, realizations: int, seed: int = 0) -> np.ndarray:
    """`[realization, day]`, from 1 January 2001."""
    rng, codes = np.random.default_rng(seed), calendar.coded_days(model.structure.seasons, 11323)
    season, month = codes[:days] >> 1, np.cumsum(codes[:days] & 1) - 1
    autocorrelation, _, on_amounts = model.wetness[:3]
    latent = rng.standard_normal((month[-1] + 1, realizations))
    for each in range(1, len(latent)):
        latent[each] = (
            autocorrelation * latent[each - 1] + np.sqrt(1 - autocorrelation**2) * latent[each]
        )

    wet = _wet_days(rng, model, season, month, latent)
    heaviness = np.exp(on_amounts * (latent - on_amounts / 2))
    above = _above_threshold(rng, model, season, wet)
    above *= heaviness[month].T * np.asarray(model.amounts.scales)[season]
    return np.where(wet, model.amounts.threshold + above, 0)


def _wet_days(
    rng: np.random.Generator,
    model: Spells,
    season: np.ndarray,
    month: np.ndarray,
    latent: np.ndarray,
) -> np.ndarray:
    hazards = np.asarray(model.occurrence.hazards)
    dry_odds = np.exp(model.wetness.occurrence * latent)
    wet_odds = dry_odds**-WET_SPELL_RESPONSE
    state, age, before = np.zeros((3, latent.shape[1]), int)
    wet = np.empty((len(season), latent.shape[1]), bool)
    for day in range(len(season)):
        hazard = hazards[state, season[day], before, age]
        odds = hazard * np.where(state, wet_odds[month[day]], dry_odds[month[day]])
        ends = rng.random(len(state)) * (odds + 1 - hazard) < odds
        before = np.where(ends, np.minimum(age, hazards.shape[2] - 1), before)
        age = np.where(ends, 0, np.minimum(age + 1, hazards.shape[3] - 1))
        wet[day] = state = state ^ ends
    return wet.T


def _above_threshold(
    rng: np.random.Generator, model: Spells, season: np.ndarray, wet: np.ndarray
) -> np.ndarray:
    """Each round gives the next piece of every spell that has days left."""
    amounts, above = model.amounts, np.zeros(wet.shape)
    edges = np.diff(wet.astype(np.int8), prepend=0, append=0)
    (row, day), ends = np.nonzero(edges == 1), np.nonzero(edges == -1)[1]
    while len(row):
        left, of = np.minimum(ends - day, 2 * LONGEST_PIECE), season[day]
        sizes = np.where(left > LONGEST_PIECE, (left + 1) // 2, left)
        sizes = np.where(np.asarray(amounts.split)[of], sizes, 1)
        for size in np.unique(sizes):
            own = np.flatnonzero(sizes == size)
            days = day[own, None] + np.arange(size)
            above[row[own, None], days] = _pieces(rng, model, of[own], size)
        going_on = day + sizes < ends
        row, day, ends = row[going_on], (day + sizes)[going_on], ends[going_on]
    return above


def _pieces(rng: np.random.Generator, model: Spells, season: np.ndarray, size: int) -> np.ndarray:
    amounts = model.amounts
    spot = (1 - np.sqrt(1 - rng.random(len(season)))) * CELLS
    cell, totals = spot.astype(int), np.asarray(amounts.totals)[:, size - 1]
    total = totals[season, cell] + (spot - cell) * (totals[season, cell + 1] - totals[season, cell])
    excess = np.maximum(total - size * amounts.margin, 0) / np.asarray(amounts.means)[season]
    if size == 1:
        return excess[:, None]

    analogue_days = np.asarray(amounts.analogues)[:, size - 1, :, None] + np.arange(size)
    logs = np.log(np.take(amounts.wet_days, analogue_days, mode="wrap"))
    ratios = logs - logs[..., -1:]
    mean = (-np.diff(cell_exceedances()) @ ratios)[season]
    cholesky = np.asarray(amounts.cholesky)[:, size - 1, :size, :size]
    noise = np.einsum("ni,nij->nj", rng.standard_normal((len(season), size)), cholesky[season])
    narrowing = np.asarray(amounts.narrowing)[season, size - 1, None]
    shares = np.exp(mean + narrowing * (ratios[season, cell] - mean + noise))
    shares /= shares.sum(axis=1, keepdims=True)
    over = np.maximum(shares - (amounts.margin / total)[:, None], 0)
    over = np.where(over.any(axis=1, keepdims=True), over, shares)
    return excess[:, None] * over / over.sum(axis=1, keepdims=True)
