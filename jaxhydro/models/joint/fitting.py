"""The joint model, the index that each site is conditioned on, and the bandwidths."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.bandwidth import search
from jaxhydro.kde.whitening import whiten
from jaxhydro.models.markov import rows
from jaxhydro.models.markov.fitting import relative_durations
from jaxhydro.models.markov.kernels import bandwidth_sample
from jaxhydro.models.markov.model import Markov, Structure
from jaxhydro.models.markov.rows import Rows
from jaxhydro.models.sites import Signs, as_table, each_site, signs_of
from jaxhydro.numerics import matmul, safe_divide, safe_sqrt

# Where a site's own past tells all but this share of the basin's state, the rest counts for half.
# Otherwise near twins are regressed on their tiny difference, and the two run away together.
_RIDGE = 0.05
_FURTHEST_OUTLOOK = 3.0  # standard deviations; a normal variable passes it 0.3% of the time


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
    """How one site's lags and sums, and the basin's state, make the site's index in a season."""

    own: Array  # [lags + windows]
    basin: Array
    share: Array  # [lags + windows]: the site's outlook is given @ share - offset
    offset: Array


def fit(
    flows: ArrayLike,
    structure: Structure,
    durations: ArrayLike | None = None,
    signed: ArrayLike = False,
    estimated: ArrayLike = False,
) -> Joint:
    """Fit the model to a record of several sites.

    Site s draws x_s = F_s^-1(u_s | v_s). F_s is the conditional CDF of its own kernels (after
    Sharma et al. 1997), and v_s is an index of its past flows and the basin's state. The uniform
    variates u come from a kernel density of the normal scores of the record's residuals.

    Args:
        flows: `[year, season, site]`, NaN in gaps. A step counts only if all sites have it.
        structure: The lags and windows.
        durations: `[season]`, the length of each season if flows are rates.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.
        estimated: `[year, season, site]`, true for flows that were estimated from other sites.
            They have kernels, but no say in the bandwidths.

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
    return fit_with_edges(flows, structure, durations, signs, estimated)[0]


@jax.jit
def fit_with_edges(
    flows: Array, structure: Structure, durations: ArrayLike | None, signs: Signs, filled: ArrayLike
) -> tuple[Joint, Array]:
    """The model, and `[season, site]`: -1 or 1 where a bandwidth is at its lower or upper bound."""
    known = ~jnp.isnan(flows).any(axis=2, keepdims=True)
    observed = known & ~jnp.broadcast_to(jnp.asarray(filled, bool), flows.shape)
    weights = relative_durations(durations, flows)
    model = Joint(jnp.where(known, flows, 0), observed, weights, flows[0], structure, signs)
    # One site at a time, as a search compares all pairs of years.
    bandwidth, edges = jax.lax.map(lambda site: jax.vmap(search)(*site), _samples(model))
    return model._replace(bandwidth=bandwidth.T), edges.T


def basin_state(outlooks: Array) -> Array:
    """The mean over the leading axis, of sites. One flashy site must not drive all the others."""
    return jnp.clip(outlooks, -_FURTHEST_OUTLOOK, _FURTHEST_OUTLOOK).mean(axis=0)


def indexed_rows(model: Joint) -> tuple[Index, Rows]:
    """Over `[site, season]`: the index, and the rows with that index as their one `given`."""

    def rows_of(flows: Array, structure: Structure) -> Rows:
        known = model.observed.any(axis=2)
        return rows.season_rows(Markov(flows, known, model.durations, flows[0], structure))

    all_rows = each_site(rows_of, model.structure, model.signs, jnp.moveaxis(model.flows, 2, 0))
    return jax.vmap(_index, in_axes=1, out_axes=1)(all_rows)


def _index(sites: Rows) -> tuple[Index, Rows]:
    share, offset = jax.vmap(_outlook)(sites)
    state = basin_state(jax.vmap(matmul)(sites.given, share) - offset[:, None])

    def regress(site: Rows) -> tuple[Array, Array]:
        given = jnp.column_stack([site.given, state])
        fit = whiten(jnp.column_stack([given, site.response]), site.valid)
        news = safe_divide(fit.cholesky[-2, -2] ** 2, (fit.cholesky[:, -2] ** 2).sum())
        damped = fit.cholesky[:-1, -1].at[-1].mul(news / (news + _RIDGE))
        slopes = matmul(fit.transform[:-1, :-1], damped)
        return slopes, matmul(given, slopes[:, None])

    slopes, index = jax.vmap(regress)(sites)
    return Index(slopes[:, :-1], slopes[:, -1], share, offset), sites._replace(given=index)


def _outlook(site: Rows) -> tuple[Array, Array]:
    """The flow that a site's own past predicts, in standard deviations: its slopes and offset."""
    fit = whiten(jnp.column_stack([site.given, site.response]), site.valid)
    spread = safe_sqrt((fit.cholesky[:, -1] ** 2).sum())
    share = safe_divide(matmul(fit.transform[:-1, :-1], fit.cholesky[:-1, -1]), spread)
    return share, matmul(fit.mean[:-1], share)


def _samples(model: Joint) -> tuple[Array, Array]:
    def sample(site: Rows, structure: Structure) -> tuple[Array, Array]:
        return jax.vmap(partial(bandwidth_sample, structure=structure))(site)

    _, all_rows = indexed_rows(model)
    measured = all_rows._replace(valid=all_rows.valid & model.observed.T)
    return each_site(sample, model.structure, model.signs, measured)
