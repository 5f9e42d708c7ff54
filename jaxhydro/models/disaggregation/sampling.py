"""Running the stages, alone or one after another."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.derivatives import refusing
from jaxhydro.models.disaggregation import default, published
from jaxhydro.models.disaggregation.model import (
    SEASONS,
    SITES,
    SITES_BY_SEASON,
    Disaggregation,
    Split,
    index_model,
    parts_of,
)
from jaxhydro.models.markov.sampling import prepare as prepare_markov
from jaxhydro.numerics import flow_scale
from jaxhydro.stages.pipeline import Stage, WithNext, drawing, traced
from jaxhydro.stages.scan import Realization, StageSampler
from jaxhydro.stages.sites import Recorded

_redrawn = refusing(
    "The published npd model redraws negative parts, and no unbiased derivative is given through "
    "that. Use the default npd. A scenario can be differentiated under either."
)


@compiled("direct", remember=True)
def prepare(model: Disaggregation, split: Split, direct: bool = False) -> StageSampler:
    """Derive one stage's kernels, and unless `direct` their tables."""
    paper = model.structure.paper
    model = _redrawn(model) if paper else model
    given = parts_of(model, split), model.bandwidth[split.name], flow_scale(model.flows)
    return (published if paper else default).prepare(*given, split, model.signs, direct)


class Splitter(NamedTuple):
    """A kind of disaggregation, as the two functions that make its samplers."""

    prepare_index: Callable[[Any, bool], StageSampler]  # both also take `direct`
    prepare: Callable[[Any, Split, bool], StageSampler]

    def stages(self, model: Recorded, direct: bool) -> list[Stage]:
        """The stages that draw annual totals, and split them."""
        return [drawing(self.prepare_index(model, direct)), *self.splits(model, 1, 1, direct)]

    def splits(self, model: Recorded, seasons: int, sites: int, direct: bool) -> list[Stage]:
        """The stages from totals with so many seasons and sites to those of the record."""
        _, all_seasons, all_sites = model.flows.shape
        if seasons not in (1, all_seasons) or sites not in (1, all_sites):
            raise ValueError(
                f"Totals must have 1 or {all_seasons} seasons, and 1 or {all_sites} sites; "
                f"got {seasons} and {sites}."
            )
        route = [SITES if seasons == 1 else SITES_BY_SEASON] if sites < all_sites else []
        route += [SEASONS] if seasons < all_seasons else []
        return [Stage(self.prepare(model, each, direct), WithNext("splits")) for each in route]

    def split(self, key: Array, model: Recorded, totals: ArrayLike, direct: bool) -> Realization:
        totals = jnp.asarray(totals, model.flows.dtype)
        totals = totals[:, None, None] if totals.ndim == 1 else totals
        if totals.ndim != 3:
            raise ValueError(f"Expected totals[year] or [year, season, site], got {totals.shape}.")
        stages = self.splits(model, totals.shape[1], totals.shape[2], direct)
        return traced(key, stages, flows=totals.reshape(-1, totals.shape[2]))


_index_model = compiled(effort=Effort.LEAST, remember=True)(index_model)


def _prepare_index(model: Disaggregation, direct: bool) -> StageSampler:
    return prepare_markov(_index_model(model), direct)


SPLITTER = Splitter(_prepare_index, prepare)


@partial(jax.jit, static_argnames="direct")
def split(
    key: Array, model: Disaggregation, totals: ArrayLike, *, direct: bool = False
) -> Realization:
    """Split one series of totals into the record's seasons and sites.

    Args:
        key: A JAX random key.
        model: The model from `fit`.
        totals: `[year, season, site]`, with a length of 1 along each axis that is to be split;
            or `[year]`, to split both.
        direct: Use the exact sampler, which computes every weight and is the slow reference.

    Returns:
        `flows[years * seasons, site]`, and counts of the totals that met each fallback.
    """
    return SPLITTER.split(key, model, totals, direct)


@partial(jax.jit, static_argnames=("years", "direct"))
def simulate(key: Array, model: Disaggregation, years: int, *, direct: bool = False) -> Realization:
    """One realization of `years` years: annual totals, and then what `split` makes of them.

    Args:
        key: A JAX random key.
        model: The model from `fit`.
        years: The length of the realization.
        direct: Use the exact sampler, which computes every weight and is the slow reference.

    Returns:
        `flows[years * seasons, site]`, and how often the stages met each fallback.
    """
    return traced(key, SPLITTER.stages(model, direct), years)
