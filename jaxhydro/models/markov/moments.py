"""The published models' statistics in closed form (Sharma et al. 1997, Appendix B)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.models.markov.kernels import Rows, season_rows
from jaxhydro.models.markov.model import Markov
from jaxhydro.numerics import flow_scale, masked_mean, safe_divide, safe_sqrt


class Moments(NamedTuple):
    """Statistics of each season's kernel density, before any cut at zero."""

    mean: Array
    sd: Array
    skew: Array
    correlation: Array  # with the first conditioning variable: lag 1, as a rule


@jax.jit
def moments(model: Markov) -> Moments:
    """Equations B3, B5, B7 and B12 for each season (Sharma et al. 1997).

    The kernels keep the record's mean and correlation, inflate its variance by 1 + lambda^2, and
    dilute its skew to match. They are exact here: the paper takes n / (n - 1) to be 1.

    Args:
        model: A model fitted with `paper=True`.

    Returns:
        `mean`, `sd`, `skew` and `correlation`, each `[season]`. The correlation is with the first
        conditioning variable.
    """
    if not model.structure.paper:
        raise ValueError("Appendix B describes the published models: fit with paper=True.")
    mean, sd, skew, correlation = jax.vmap(_of_season)(season_rows(model), model.bandwidth)
    return Moments(mean * flow_scale(model.flows), sd * flow_scale(model.flows), skew, correlation)


def _of_season(rows: Rows, bandwidth: Array) -> Moments:
    def average(values: Array) -> Array:
        return masked_mean(values, rows.valid)

    mean, count = average(rows.response), rows.valid.sum()
    now, before = rows.response - mean, rows.given[:, 0] - average(rows.given[:, 0])
    sd = safe_sqrt(average(now**2) * (1 + bandwidth**2 * count / (count - 1)))
    spreads = safe_sqrt(average(now**2)) * safe_sqrt(average(before**2))
    skew = average(jnp.power(safe_divide(now, sd), 3))
    return Moments(mean, sd, skew, safe_divide(average(now * before), spreads))
