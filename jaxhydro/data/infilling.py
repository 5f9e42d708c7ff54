"""Estimates for one site's gaps from the sites that were gauged at the time.

The joint model needs all sites in the same rows: fitted to different years, their regressions
drift apart, and much of their correlation is lost. An estimate is a regression in normal scores,
plus what that regression missed in another year, so that no variation is smoothed away.
"""

from statistics import NormalDist

import numpy as np
import pandas as pd

from jaxhydro.data.table import SeasonTable
from jaxhydro.errors import listing, warn
from jaxhydro.metrics import correlation

FEWEST_SHARED = 5  # years in common, below which one site says nothing of another
_NEIGHBOURS = 3  # more sites explain more, but their regression overfits a short overlap
_PRIOR_YEARS = 10  # the weight of all seasons' regression in that of each
_MANY = 8  # estimates in a season; fewer cannot shift its distribution far

_normal = np.vectorize(NormalDist().inv_cdf, otypes=[float])


def infill(flows: np.ndarray) -> np.ndarray:
    """`flows[year, season, site]`, with NaN left only where no site has a value."""
    observed = ~np.isnan(flows)
    lacking = observed.any(axis=2, keepdims=True) & ~observed
    if not lacking.any():
        return flows
    flows, scores = flows.copy(), _scores(flows)
    # Estimates for the fuller sites serve the others, which keeps two late sites together.
    for site in np.argsort(lacking.sum(axis=(0, 1)), kind="stable"):
        gaps, own = lacking[..., site], scores[..., site]
        if gaps.any():
            predicted = _predict(own, np.delete(scores, site, axis=2), gaps)
            own[gaps] = (predicted + _borrow(own - predicted))[gaps]
            for season in np.flatnonzero(gaps.any(axis=0)):
                _settle(flows[:, season, site], own[:, season], gaps[:, season])
    return flows


def keeps_measurements(observed: np.ndarray) -> bool:
    """Whether `infill` leaves the flows that are `observed[year, season, site]` as they are."""
    return bool((observed.any(axis=2, keepdims=True) & ~observed).sum(axis=0).max() < _MANY)


def _settle(flows: np.ndarray, scores: np.ndarray, missing: np.ndarray) -> None:
    """Turn one site's scores in a season into flows, in place."""
    recorded = np.sort(flows[~np.isnan(flows)])
    if missing.sum() >= _MANY:
        # Other years may have been wetter or drier. All years keep their ranks, and together
        # take the distribution that was recorded.
        scores[:], missing = _scores(scores), ~np.isnan(scores)
    bounds = _normal(np.arange(1, len(recorded)) / len(recorded))
    flows[missing] = recorded[np.searchsorted(bounds, scores[missing])]


def _scores(values: np.ndarray) -> np.ndarray:
    """Normal scores along the first axis, NaN where the values are."""
    table = pd.DataFrame(values.reshape(len(values), -1))
    positions = ((table.rank() - 0.5) / table.count()).to_numpy().reshape(values.shape)
    return np.where(np.isnan(values), np.nan, _normal(np.nan_to_num(positions, nan=0.5)))


def _predict(own: np.ndarray, others: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """`[year, season]`, from the few others that are most alike and cover most of the gaps."""
    seen, seasons = ~np.isnan(own), own.shape[1]
    cover = (~np.isnan(others[gaps])).mean(axis=0)
    enough = (~np.isnan(others[seen])).sum(axis=0) >= FEWEST_SHARED * seasons
    likeness = enough * correlation(*np.broadcast_arrays(own[seen], others[seen].T))
    merit = np.nan_to_num(likeness) ** 2 * cover * (cover >= cover.max() / 2)
    given = others[..., [k for k in np.argsort(-merit)[:_NEIGHBOURS] if merit[k] > 0]]
    if not given.size:
        return np.zeros_like(own)

    # The best neighbour must be known; a lesser one counts at its median where it is not.
    rows, given = seen & ~np.isnan(given[..., 0]), np.nan_to_num(given)
    terms = np.concatenate([np.ones_like(own)[..., None], given], axis=2)
    used = terms * rows[..., None]
    gram = np.einsum("ysi,ysj->sij", used, used)
    moment = np.einsum("ysi,ys->si", used, np.nan_to_num(own))
    prior = _PRIOR_YEARS / rows.sum()
    gram, moment = gram + prior * gram.sum(axis=0), moment + prior * moment.sum(axis=0)
    return np.einsum("ysi,sij,sj->ys", terms, np.linalg.pinv(gram, rcond=1e-4), moment)


def _borrow(residuals: np.ndarray) -> np.ndarray:
    """Residuals of other years, in their order, bent to meet the known ones beside each gap."""
    known = ~np.isnan(residuals)
    lenders = residuals[known.any(axis=1)]
    lenders = pd.DataFrame(np.tile(lenders, (2, 1))).ffill().to_numpy()[len(lenders) :]
    borrowed = lenders[(np.arange(len(residuals)) - len(lenders) // 2) % len(lenders)].ravel()

    series, steps = residuals.ravel(), np.arange(residuals.size)
    memory = np.clip(
        np.nanmean(series[1:] * series[:-1]) / (np.nanmean(series**2) + 1e-12), 0, 0.99
    )
    gaps = pd.DataFrame({"step": np.where(known.ravel(), steps, np.nan), "miss": series - borrowed})
    # A lag-1 process that is tied down at both ends.
    sides = [gaps.ffill(), gaps.bfill()]
    left, right = (np.nan_to_num(memory ** abs(side["step"].to_numpy() - steps)) for side in sides)
    before, after = (np.nan_to_num(side["miss"].to_numpy()) for side in sides)
    bend = left * (1 - right**2) * before + right * (1 - left**2) * after
    return (borrowed + bend / np.maximum(1 - (left * right) ** 2, 1e-9)).reshape(residuals.shape)


def warn_of_estimates(table: SeasonTable, estimated: np.ndarray) -> None:
    if not estimated.any():
        return
    counts = zip(table.sites, estimated.sum(axis=(0, 1)), strict=True)
    where = [f"{count:,} at {site!r}" for site, count in counts if count]
    warn(
        f"To keep the sites' correlations, missing {table.step.noun}s were estimated from the "
        f"other sites: {listing(where, len(where))}. Each site keeps the distribution of its own "
        "years, however wet or dry those were."
    )
    known = (~np.isnan(table.flows)).astype(np.float32)
    shared = (known.transpose(1, 2, 0) @ known.transpose(1, 0, 2)).min(axis=0)
    pairs = np.argwhere(np.triu(shared < FEWEST_SHARED, 1))
    if len(pairs):
        names = [f"{table.sites[one]!r} with {table.sites[other]!r}" for one, other in pairs]
        warn(
            f"Some sites have under {FEWEST_SHARED} years in common ({listing(names)}). Their "
            "correlation is unknown, and the ensemble will probably understate it. Do not rely on "
            "their joint droughts, or give records that overlap for longer."
        )
