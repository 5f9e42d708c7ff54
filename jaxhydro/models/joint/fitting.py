"""The joint model, the index that each site is conditioned on, and the bandwidths."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import compiled
from jaxhydro.kde.whitening import whiten
from jaxhydro.models.markov import fitting as markov
from jaxhydro.models.markov.default import Regression
from jaxhydro.models.markov.kernels import Rows, season_rows
from jaxhydro.models.markov.model import Markov, Structure, each_site
from jaxhydro.numerics import masked_mean, matmul, safe_divide, safe_sqrt
from jaxhydro.stages.sites import Signs, as_table, by_site, signs_of

# The ridge penalties on predicted flows and on sums, for each site that there is. More loses the
# annual correlation of close sites; less lets many sites explain a short record exactly.
_RIDGE = 0.25, 1.0
_FURTHEST_SIGNAL = 3.0  # standard deviations; a normal variable passes it 0.3% of the time


class Joint(NamedTuple):
    """A fitted model: the record and its bandwidths.

    Attributes:
        flows: `[year, season, site]`, zero in gaps. All sites have the same gaps.
        observed: `[year, season, site]`, false in gaps and for estimates.
        durations: `[season]`, the weight of a step's flow in a sum.
        bandwidth: `[season, site]`, the bandwidth factor lambda.
        structure: The lags and windows.
        signs: For each site, whether its flows may be negative.
    """

    flows: Array  # [year, season, site], zero in gaps; all sites have the same gaps
    observed: Array  # [year, season, site], false in gaps and for estimates
    durations: Array  # [season], the weight of a step's flow in a sum
    bandwidth: Array  # [season, site]
    structure: Structure
    signs: Signs


class Index(NamedTuple):
    """How the sites' lags and sums make each site's index in a season."""

    own: Regression
    signals: tuple[Regression, ...]  # what each site tells the others: see `_signals`
    offsets: Array  # [signal, site]
    others: Array  # [signal * site, site]: each site's slopes, in a column, on all the signals

    def __call__(self, given: list[Array]) -> Array:
        own, told = by_site(_own_and_told, self[:3], given)
        slopes = jnp.split(self.others, len(told))
        return sum((matmul(each.T, signal) for each, signal in zip(slopes, told, strict=True)), own)


def _own_and_told(index: Any, given: list[Array]) -> tuple[Array, list[Array]]:
    own, signals, offsets = index
    pairs = zip(signals, jnp.unstack(offsets), strict=True)
    return own(given), [_limited(signal(given) - offset) for signal, offset in pairs]


def fit(
    flows: ArrayLike,
    structure: Structure,
    durations: ArrayLike | None = None,
    signed: ArrayLike = False,
    estimated: ArrayLike = False,
) -> Joint:
    """Fit the model to a record of several sites.

    Site s draws x_s = F_s^-1(u_s | v_s). F_s is the conditional CDF of its own kernels (after
    Sharma et al. 1997), and v_s is an index of its past flows and those of the others. The uniform
    variates u come from a kernel density of the normal scores of the record's residuals.

    Args:
        flows: `[year, season, site]`, NaN in gaps. A step counts only if all sites have it.
        structure: The lags and windows.
        durations: `[season]`, the length of each season if flows are rates.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.
        estimated: `[year, season, site]`, true for flows that were estimated from other sites.
            They have kernels, but no say in the bandwidths, which are each site's own.

    Returns:
        The record with its bandwidths, for `simulate`.

    Example:
        >>> flows = jax.random.gamma(jax.random.key(0), 4.0, (40, 4, 3))
        >>> fit(flows, Structure(lags=(1,), windows=(4,))).bandwidth.shape
        (4, 3)
    """
    if structure.paper or structure.signed:
        raise ValueError("A joint model has no published form, and takes `signed` for each site.")
    flows = as_table(flows)
    signs = signs_of(signed, flows.shape[2])
    return _fit(flows, structure, durations, signs, estimated)


@compiled()
def _fit(
    flows: Array, structure: Structure, durations: ArrayLike | None, signs: Signs, filled: ArrayLike
) -> Joint:
    known = ~jnp.isnan(flows).any(axis=2, keepdims=True)
    observed = known & ~jnp.broadcast_to(jnp.asarray(filled, bool), flows.shape)
    sites = jnp.moveaxis(jnp.where(observed, flows, jnp.nan), 2, 0)

    def bandwidths(own: Array, structure: Structure) -> Array:
        return markov.fit(own, structure, durations).bandwidth

    bandwidth = each_site(bandwidths, structure, signs, sites, in_turn=True).T
    weights = markov.relative_durations(durations, flows)
    return Joint(jnp.where(known, flows, 0), observed, weights, bandwidth, structure, signs)


def site_rows(model: Joint) -> Rows:
    """Each site's own rows, over `[site, season]`."""

    def rows_of(flows: Array, structure: Structure) -> Rows:
        known = model.observed.any(axis=2)
        return season_rows(Markov(flows, known, model.durations, flows[0], structure))

    return each_site(rows_of, model.structure, model.signs, jnp.moveaxis(model.flows, 2, 0))


def indexed(all_rows: Rows, structure: Structure) -> tuple[Index, Rows]:
    """Over `[site, season]`: the index, and the rows with that index as their one `given`."""
    return jax.vmap(partial(_index, windows=len(structure.windows)), 1, (0, 1))(all_rows)


def _index(sites: Rows, windows: int) -> tuple[Index, Rows]:
    """Least squares on a site's own past, and ridge regression on what all signals add to that."""
    shares, offsets = jax.vmap(partial(_signals, windows=windows), out_axes=-1)(sites)
    signals = jnp.einsum("syg,gks->yks", sites.given, shares, precision="highest") - offsets[None]
    signals, valid = _limited(signals.reshape(len(signals), -1)), sites.valid[0]
    count = len(sites.valid)
    scales = (count * np.repeat(_RIDGE, [count, windows * count])).astype(signals.dtype) ** -0.5
    scaled = centred(signals, valid) * scales[None]

    # It is generalised least squares, with the covariance I + Z Z' that all sites share.
    own = jax.vmap(whiten, (0, None))(sites.given, valid)
    responses = jax.vmap(centred, (0, None))(sites.response, valid)
    columns = jnp.concatenate([own.points, responses[..., None]], axis=2).swapaxes(0, 1)
    weighted = _weighted(scaled, columns.reshape(len(valid), -1)).reshape(columns.shape)

    def regress(points: Array, transform: Array, weighted: Array) -> tuple[Array, Array]:
        normal = matmul(points.T, weighted)
        dropped = jnp.diag(~points.any(axis=0))
        slopes = jax.scipy.linalg.solve(normal[:, :-1] + dropped, normal[:, -1], assume_a="pos")
        return matmul(transform, slopes), weighted[:, -1] - matmul(weighted[:, :-1], slopes)

    slopes, left = jax.vmap(regress, (0, 0, 1))(own.points, own.transform, weighted)
    others = matmul(left, scaled) * scales[None]
    index = jax.vmap(matmul)(sites.given, slopes) + matmul(others, signals.T)
    regressions = Index(
        Regression(slopes.T), tuple(map(Regression, shares.swapaxes(0, 1))), offsets, others.T
    )
    return regressions, sites._replace(given=index[..., None])


def centred(values: Array, valid: Array) -> Array:
    """Departures from the mean along the first axis, and zero in rows that are not valid."""
    mask = valid.reshape(-1, *(1,) * (values.ndim - 1))
    return jnp.where(mask, values - masked_mean(values, valid)[None], 0)


def _weighted(signals: Array, columns: Array) -> Array:
    """(I + Z Z')^-1 times the columns, by a system of the years or of the signals, if fewer."""

    def solved(factor: Array, right: Array) -> Array:
        matrix = jnp.eye(len(factor), dtype=factor.dtype) + matmul(factor, factor.T)
        return jax.scipy.linalg.solve(matrix, right, assume_a="pos")

    if len(signals) <= signals.shape[1]:
        return solved(signals, columns)
    return columns - matmul(signals, solved(signals.T, matmul(signals.T, columns)))


def _limited(signals: Array) -> Array:
    """One flashy site must not drive all the others."""
    return jnp.clip(signals, -_FURTHEST_SIGNAL, _FURTHEST_SIGNAL)


def _signals(site: Rows, windows: int) -> tuple[Array, Array]:
    """Slopes `[lags + windows, signal]` and offsets, which give each in standard deviations.

    The first is the flow that the site's own past predicts. The rest are its sums, by which a site
    whose snow melts early tells a later one of the year's snowpack.
    """
    fit = whiten(jnp.column_stack([site.given, site.response]), site.valid)
    spans, spreads = site.given.shape[1], safe_sqrt((fit.cholesky**2).sum(axis=0))
    outlook = safe_divide(matmul(fit.transform[:-1, :-1], fit.cholesky[:-1, -1]), spreads[-1])
    sums = jnp.diag(safe_divide(1.0, spreads[:-1]))[:, spans - windows :]
    shares = jnp.column_stack([outlook, sums])
    return shares, matmul(fit.mean[:-1], shares)
