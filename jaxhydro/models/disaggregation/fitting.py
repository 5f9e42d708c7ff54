"""Fitting a disaggregation model: the bandwidths of the index and of each stage."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import compiled
from jaxhydro.kde.bandwidth import lscv_bandwidth
from jaxhydro.kde.whitening import whiten
from jaxhydro.models.disaggregation import default, published
from jaxhydro.models.disaggregation.model import Disaggregation, Split, parts_of, splits_of
from jaxhydro.models.markov import fitting as markov
from jaxhydro.models.markov.model import Structure
from jaxhydro.stages.sites import Signs, as_table, signs_of


def fit(flows: ArrayLike, structure: Structure, signed: ArrayLike = False) -> Disaggregation:
    """Fit the model to a record of volumes.

    Parts X are drawn from f(X | Z) = f(X, Z) / f(Z), where Z is their total and f is a Gaussian
    kernel density (Tarboton, Sharma and Lall 1998, equation 15). A Markov model draws the totals.

    Args:
        flows: `[year, season, site]`, NaN in gaps. Only whole years are split.
        structure: The lags and windows of the annual totals. Its `paper` holds for all stages.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.

    Returns:
        The record with the bandwidths of each stage, for `simulate` and `split`.

    Example:
        >>> flows = jax.random.gamma(jax.random.key(0), 4.0, (40, 4, 1))
        >>> sorted(fit(flows, Structure(paper=True)).bandwidth)
        ['index', 'seasons']
    """
    flows = as_table(flows)
    if flows.shape[1:] == (1, 1):
        raise ValueError("There is nothing to split: flows must have several seasons or sites.")
    signs = signs_of(signed, flows.shape[2])
    if structure.signed and not any(signs):
        raise ValueError("A signed total needs a signed site.")
    return _fit(flows, structure, signs)


@compiled()
def _fit(flows: Array, structure: Structure, signs: Signs) -> Disaggregation:
    observed = ~jnp.isnan(flows)
    model = Disaggregation(jnp.where(observed, flows, 0), observed, {}, structure, signs)
    index = markov.fit(flows.sum(axis=(1, 2))[:, None], structure)
    by_split = {split.name: _bandwidth(model, split) for split in splits_of(model)}
    return model._replace(bandwidth={"index": index.bandwidth, **by_split})


def _bandwidth(model: Disaggregation, split: Split) -> Array:
    """`[step, density]`. The default's parts share the geometric mean of their own bandwidths.

    A constant part has no say, unless all are constant.
    """
    rows = parts_of(model, split)
    if model.structure.paper:
        points, valid = published.samples(rows, split)
    else:
        points, valid = default.samples(rows, split, model.signs)

    def search(sample: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.log(lscv_bandwidth(*sample)), whiten(*sample).rank

    flat = points.reshape(-1, *points.shape[3:]), valid.reshape(-1, valid.shape[3])
    logs, ranks = (x.reshape(points.shape[:3]) for x in jax.lax.map(search, flat))
    return jnp.exp(logs.mean(axis=2, where=(ranks > 0) | (ranks == 0).all(axis=2, keepdims=True)))
