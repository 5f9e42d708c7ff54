"""Estimates for one site's gaps from the sites that were gauged at the time.

The joint model needs all sites in the same rows: fitted to different years, their regressions
drift apart, and much of their correlation is lost. An estimate is a regression on those sites, plus
what that regression missed in another year, so that the sites' correlation is not overstated.
MOVE.3 then sets the estimates' mean and variance. No measurement is changed.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxhydro.data.move import FEWEST_CONCURRENT, move3, years_gained
from jaxhydro.data.table import SeasonTable, annual_means
from jaxhydro.errors import counted, listing, warn
from jaxhydro.metrics import correlation, moments

FEWEST_SHARED = 5  # years in common, below which one site says nothing of another
_NEIGHBOURS = 3  # more sites explain more, but their regression overfits a short overlap
_PRIOR_YEARS = 10  # the weight of all seasons' regression in that of each
_MANY = 8  # estimates in a season; a line through fewer would have to be steep to move a variance


class Extension(NamedTuple):
    """What each site's best neighbour adds to its record. All are `[site]`."""

    neighbour: np.ndarray  # -1 if none adds anything
    correlation: np.ndarray  # of annual flows
    measured_years: np.ndarray
    effective_years: np.ndarray  # [2, site]: the effective length for the mean, and the variance

    def by_site(self, sites: Sequence[str]) -> dict[str, dict[str, str | float]]:
        """As JSON data, for the sites that are extended."""
        return {
            sites[at]: {
                "neighbour": sites[self.neighbour[at]],
                "correlation": float(self.correlation[at]),
                "measured_years": int(self.measured_years[at]),
                "effective_years": float(self.effective_years[0, at]),
                "effective_years_for_variance": float(self.effective_years[1, at]),
            }
            for at in np.flatnonzero(self.neighbour >= 0).tolist()
        }


class _Scale(NamedTuple):
    """Logarithms, as in Bulletin 17C, up to a flow at which square roots take over.

    A season that runs dry has square roots throughout, and a signed site its values.
    """

    least: np.ndarray  # [season, site], as is the next
    knee: np.ndarray

    @classmethod
    def of(cls, flows: np.ndarray, logarithmic: bool = False) -> "_Scale":
        """By default the knee is each season's mean: in logarithms a flashy river blows up."""
        knee = np.fmax(moments(np.moveaxis(abs(flows), 0, -1)).mean, np.finfo(float).tiny)
        least = np.where((flows < 0).any(axis=(0, 1)), -1, np.fmin.reduce(flows))
        return cls(least, knee * (1e12 if logarithmic else 1))

    def to(self, flows: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            shares = flows / self.knee
            perennial = np.where(shares < 1, np.log(shares), 2 * (shares**0.5 - 1))
            return np.select([self.least > 0, self.least == 0], [perennial, flows**0.5], flows)

    def back(self, values: np.ndarray) -> np.ndarray:
        shares = np.where(values < 0, np.exp(np.minimum(values, 0)), (1 + values / 2) ** 2)
        choices = [self.knee * shares, np.maximum(values, 0) ** 2]
        return np.select([self.least > 0, self.least == 0], choices, values)


def extension_of(flows: np.ndarray) -> Extension:
    """From the measured `flows[year, season, site]`."""
    sites, annual = flows.shape[2], annual_means(flows)[:, None]
    annual = _Scale.of(annual, logarithmic=True).to(annual)[:, 0]
    steps = _standard(_Scale.of(flows).to(flows))[0].reshape(-1, sites)
    known = ~np.isnan(annual)
    found = Extension(
        np.full(sites, -1),
        np.full(sites, np.nan),
        known.sum(0),
        np.tile(1.0 * known.sum(0), (2, 1)),
    )
    for site in np.flatnonzero((known.any(axis=1, keepdims=True) & ~known).any(axis=0)):
        concurrent, further = known[known[:, site]].sum(axis=0), known[~known[:, site]].sum(axis=0)
        # All steps choose the neighbour, since the best of many annual correlations is partly luck.
        alike = np.fmax(correlation(*np.broadcast_arrays(steps[:, site], steps.T)), 0)
        merit = alike**2 * further / (concurrent + further + 1) * (concurrent >= FEWEST_CONCURRENT)
        if merit[best := merit.argmax()] > 0:
            r = float(np.nan_to_num(correlation(annual[:, site], annual[:, best])))
            found.neighbour[site], found.correlation[site] = best, r
            found.effective_years[:, site] += years_gained(concurrent[best], further[best], r)
    return found


def infill(flows: np.ndarray) -> np.ndarray:
    """`flows[year, season, site]`, with NaN left only where no site has a value."""
    lacking = (~np.isnan(flows)).any(axis=2, keepdims=True) & np.isnan(flows)
    if not lacking.any():
        return flows
    scale = _Scale.of(flows)
    scores, means, deviations = _standard(scale.to(flows))
    # Estimates for the fuller sites serve the others, which keeps two late sites together.
    for site in np.argsort(lacking.sum(axis=(0, 1)), kind="stable"):
        gaps, own = lacking[..., site], scores[..., site]
        if gaps.any():
            predicted = _predict(own, np.delete(scores, site, axis=2), gaps)
            estimates = predicted + _borrow(own - predicted)
            for season in np.flatnonzero(gaps.sum(axis=0) >= _MANY):
                rows, short = gaps[:, season], own[:, season]
                long = np.where(rows | ~np.isnan(short), predicted[:, season], np.nan)
                estimates[rows, season] = move3(short, long, estimates[rows, season])
            own[gaps] = estimates[gaps]
    return np.where(lacking, scale.back(means + deviations * scores), flows)


def by_bulletin(flows: np.ndarray) -> np.ndarray:
    """MOVE.3 itself: a line in one neighbour, for the latest of the years that the site gains."""
    found, scale = extension_of(flows), _Scale.of(flows, logarithmic=True)
    values, estimates = scale.to(flows), np.full_like(flows, np.nan)
    for site, gained in enumerate(np.rint(found.effective_years[1] - found.measured_years)):
        for season in range(flows.shape[1] if gained else 0):
            short, long = values[:, season, site], values[:, season, found.neighbour[site]]
            rows = np.flatnonzero(np.isnan(short) & ~np.isnan(long))[-int(gained) :]
            if len(rows) and (~np.isnan(short + long)).sum() >= FEWEST_CONCURRENT:
                estimates[rows, season, site] = move3(short, long, long[rows])
    return np.where(np.isnan(flows), scale.back(estimates), flows)


def _standard(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Standard scores along the first axis, with their means and deviations."""
    found = moments(np.moveaxis(values, 0, -1))
    deviation = np.nan_to_num(found.deviation)
    return (values - found.mean) / np.where(deviation > 0, deviation, 1), found.mean, deviation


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


def extension_texts(extended: dict[str, dict[Any, Any]]) -> list[str]:
    return [
        f"{site!r} has {counted(int(x['measured_years']), 'year')}, and an annual correlation of "
        f"{x['correlation']:.2f} with {x['neighbour']!r}, so its effective length is "
        f"{x['effective_years']:.0f} years for the mean and "
        f"{x['effective_years_for_variance']:.0f} for the variance."
        for site, x in extended.items()
    ]


def warn_of_estimates(table: SeasonTable, estimated: np.ndarray) -> None:
    if not estimated.any():
        return
    counts = zip(table.sites, estimated.sum(axis=(0, 1)), strict=True)
    extended = extension_of(table.flows).by_site(table.sites)
    where = [f"{count:,} at {site!r}" for site, count in counts if count]
    warn(
        f"To keep the sites' correlations, missing {table.step.noun}s were estimated from the "
        f"other sites: {listing(where, 12)}. No measurement was changed."
        + "".join(f" {text}" for text in extension_texts(extended)[:12])
    )
    warn_of_little_overlap(table)


def warn_of_little_overlap(table: SeasonTable) -> None:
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
