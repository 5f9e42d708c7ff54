"""Estimating the covariates' effect, by Bayesian model averaging with autocorrelated errors.

A covariate may act in its own step or over the year after it, and alike in all seasons or not. The
slopes are the posterior mean over those choices, one of which is no effect at all. So an index that
explains nothing gets slopes near zero, and one that matters keeps its least-squares slopes.
"""

from itertools import product

import numpy as np

from jaxhydro.stages.covariates.model import Covariates, Names, predictors
from jaxhydro.stages.sites import Signs

_FOLDS = 5  # of consecutive years, so that autocorrelation cannot leak into a held-out one
_SWEEPS = 8  # over the covariates, each fitted to what the others leave
_ROUNDS = 3  # of estimating the errors' autocorrelation and then the slopes
# The prior standard deviation of an effect, for one of a covariate, in those of log flow. At 0.4 an
# index that explains a third of the variance is still within 1.5 of them.
_PRIOR = 0.4
_NO_EFFECT = 0.5  # its prior probability
# A covariate's six terms: its anomaly and its past year, each times 1 and the annual harmonics.
_GROUPS = np.array([0, 1, 1, 2, 3, 3])
_CHOICES = np.array(list(product([False, True], repeat=4)))[:, _GROUPS]


def fit(flows: np.ndarray, values: np.ndarray, signs: Signs, names: Names) -> Covariates:
    """From `flows[year, season, site]` and `values[year, season, covariate]`, with NaN in gaps."""
    years, seasons, count = values.shape
    means = np.nanmean(values, axis=0)
    known = ~np.isnan(values).reshape(-1, count)
    anomalies = np.nan_to_num(values - means).reshape(-1, count)
    spreads = np.sqrt((anomalies**2).sum(axis=0) / known.sum(axis=0))
    angles = 2 * np.pi * np.arange(seasons) / seasons
    harmonics = np.column_stack([np.ones(seasons), np.cos(angles), np.sin(angles)])
    harmonics[:, 1:] -= harmonics[:, 1:].mean(axis=0)  # an annual model has none
    standard = predictors(anomalies / spreads, seasons).reshape(years, seasons, 2, count)
    terms = np.einsum("yskc,sh->ysckh", standard, harmonics).reshape(years, seasons, -1)
    usable = known.all(axis=1).reshape(years, seasons)

    slopes, explained = [], []
    for site, signed in zip(np.moveaxis(flows, 2, 0), signs, strict=True):
        response, scale = _response(np.where(usable, site, np.nan), signed)
        found = _coefficients(terms, response).reshape(count, 2, 3) / spreads[:, None, None]
        slopes.append(np.einsum("ckh,sh,s->skc", found, harmonics, scale).reshape(seasons, -1))
        explained.append(_explained(terms, response))
    arrays = means, anomalies, np.stack(slopes, axis=2), np.stack(explained, axis=1)
    means, anomalies, by_season, shares = (each.astype(np.float32) for each in arrays)
    return Covariates(means, anomalies, known, by_season, shares, names)


def _response(flows: np.ndarray, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """`[year, season]`, and the factor from it to the units of a slope in each season."""
    if signed:
        scale = np.nanstd(flows, axis=0)
        return flows / np.where(scale > 0, scale, 1), scale
    # The offset is nothing for a perennial river, and grows with the share of zero flows.
    offset = np.nanmean(flows, axis=0) * (flows == 0).sum(axis=0) / (flows >= 0).sum(axis=0)
    shifted = flows + offset
    return np.log(np.where(shifted == 0, 1, shifted)), np.ones(flows.shape[1])


def _centred(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """`values[year, season, ...]` less each season's mean, and zero where they are not known."""
    mask = known.reshape(*known.shape, *(1,) * (values.ndim - 2))
    values = np.where(mask, values, 0)
    return (values - values.sum(axis=0) / np.maximum(mask.sum(axis=0), 1)) * mask


def _coefficients(terms: np.ndarray, response: np.ndarray) -> np.ndarray:
    """By feasible generalised least squares, with the errors of a periodic autoregression."""
    known = ~np.isnan(response)
    columns = _centred(np.concatenate([terms, response[..., None]], axis=2), known)
    found, size = np.zeros(terms.shape[2]), np.sqrt((columns[..., -1] ** 2).sum() / known.sum())
    for _ in range(_ROUNDS if size > 1e-6 else 0):
        white = _whitened(columns, np.r_[-found, 1], known, size)
        found = _posterior_mean(white.T @ white, _PRIOR * size)
    return found


def _whitened(
    columns: np.ndarray, weights: np.ndarray, known: np.ndarray, size: float
) -> np.ndarray:
    """`[step, column]`, filtered so that the errors, `columns @ weights`, are white."""
    years, seasons, width = columns.shape
    series = np.concatenate([np.zeros((1, width)), columns.reshape(-1, width)])
    past = predictors(series, seasons)[:-1].reshape(years, seasons, 2, width)
    white = np.zeros_like(columns)
    for season in range(seasons):
        rows = known[:, season]
        now, before = columns[rows, season], past[rows, season]
        slopes = np.linalg.lstsq(before @ weights, now @ weights, rcond=1e-6)[0]
        left = now - slopes @ before
        spread = np.sqrt(((left @ weights) ** 2).sum() / max(rows.sum() - 3, 1))
        # A season that hardly varies, as a dry one, must not outweigh the others.
        white[rows, season] = left / max(spread, size / 10) * (spread > 1e-6)
    return white.reshape(-1, width)


def _posterior_mean(gram: np.ndarray, prior: float) -> np.ndarray:
    """From the cross products of whitened terms, with the response last."""
    found = np.zeros(len(gram) - 1)
    spreads = prior * _CHOICES * np.where(_GROUPS % 2, 0.5, 1)
    odds = np.where(_CHOICES.any(axis=1), (1 - _NO_EFFECT) / (len(_CHOICES) - 1), _NO_EFFECT)
    blocks = np.arange(len(found)).reshape(-1, len(_GROUPS))
    for _, own in product(range(_SWEEPS if len(blocks) > 1 else 1), blocks):
        found[own] = 0
        moments = spreads * (gram[own, -1] - gram[own, :-1] @ found)
        precision = spreads[:, None] * gram[np.ix_(own, own)] * spreads[..., None]
        precision += np.eye(len(own))
        means = np.linalg.solve(precision, moments[..., None])[..., 0]
        evidence = ((means * moments).sum(axis=1) - np.linalg.slogdet(precision)[1]) / 2
        weights = odds * np.exp(evidence - evidence.max())
        found[own] = weights @ (spreads * means) / weights.sum()
    return found


def _explained(terms: np.ndarray, response: np.ndarray) -> np.ndarray:
    """`[covariate]`: the share of the variance in held-out years that is lost without each."""
    known, blocks = ~np.isnan(response), np.arange(terms.shape[2]) // len(_GROUPS)
    anomalies, centred = _centred(response, known), _centred(terms, known)
    parts = np.zeros((blocks[-1] + 1, *response.shape))
    for years in np.array_split(np.flatnonzero(known.any(axis=1)), _FOLDS):
        others = response.copy()
        others[years] = np.nan
        effects = centred[years] * _coefficients(terms, others)
        parts[:, years] = [effects[..., blocks == each].sum(axis=2) for each in range(len(parts))]
    errors = anomalies - parts.sum(axis=0)
    lost = ((errors + parts) ** 2 - errors**2).sum(axis=(1, 2))
    return lost / max((anomalies**2).sum(), 1e-12)
