"""Running the stages, alone or one after another."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.picking import refusing, undifferentiated
from jaxhydro.models.disaggregation import mended, published
from jaxhydro.models.disaggregation.model import (
    SEASONS,
    SITES,
    SITES_BY_SEASON,
    Disaggregation,
    Stage,
    Volumes,
    index_model,
    parts_of,
    stages,
)
from jaxhydro.models.driver import Realization, Sampler, Scored, added, realize, scoring, with_next
from jaxhydro.models.markov.rows import flow_scale
from jaxhydro.models.markov.sampling import prepare as prepare_markov

_redrawn = refusing(
    "The published npd model redraws negative parts, and no unbiased derivative is given through "
    "that. Use the default npd. A scenario can be differentiated under either."
)


@partial(jax.jit, static_argnames=("direct", "scored"))
def prepare(
    model: Disaggregation, stage: Stage, direct: bool = False, scored: bool = False
) -> Sampler:
    """Derive one stage's kernels, and unless `direct` their tables."""
    paper = model.structure.paper
    model = _redrawn(model) if paper else model if scored else undifferentiated(model)
    given = parts_of(model, stage), model.bandwidth[stage.name], flow_scale(model.flows)
    if paper:
        return published.prepare(*given, stage, model.signs, direct)
    return mended.prepare(*given, stage, model.signs, direct)._replace(scored=Scored(scored))


def route(model: Volumes, seasons: int, sites: int) -> list[Stage]:
    """The stages that lead to the record's seasons and sites from totals with this many of each."""
    _, all_seasons, all_sites = model.flows.shape
    if seasons not in (1, all_seasons) or sites not in (1, all_sites):
        raise ValueError(
            f"Totals must have 1 or {all_seasons} seasons, and 1 or {all_sites} sites; "
            f"got {seasons} and {sites}."
        )
    in_space = [SITES if seasons == 1 else SITES_BY_SEASON] * (sites < all_sites)
    return [stage for stage in in_space + [SEASONS] * (seasons == 1) if stage in stages(model)]


class Stages(NamedTuple):
    """A kind of disaggregation, as the two functions that make its samplers."""

    prepare_index: Callable[[Any, bool], Sampler]
    prepare: Callable[[Any, Stage, bool, bool], Sampler]  # takes `direct` and `scored`

    def split(self, key: Array, model: Volumes, totals: ArrayLike, direct: bool) -> Realization:
        totals = jnp.asarray(totals, model.flows.dtype)
        totals = totals[:, None, None] if totals.ndim == 1 else totals
        if totals.ndim != 3:
            raise ValueError(f"Expected totals[year] or [year, season, site], got {totals.shape}.")
        return self._run(key, model, totals, 0, (direct, False))

    def simulate(
        self, key: Array, model: Volumes, years: int, direct: bool, scored: bool = False
    ) -> Realization:
        spare = len(route(model, 1, 1))  # each stage looks one total ahead
        sampler = scoring(self.prepare_index(model, direct), scored)
        index = realize(key, sampler, years + spare, spare=spare)
        parts = self._run(key, model, index.flows.reshape(-1, 1, 1), spare, (direct, scored))
        counts = added(index.counts, parts.counts)
        return Realization(parts.flows[: years * model.flows.shape[1]], counts)

    def _run(
        self, key: Array, model: Volumes, totals: Array, spare: int, manner: tuple[bool, bool]
    ) -> Realization:
        flows, counts = totals.reshape(-1, totals.shape[2]), added()
        for stage in route(model, *totals.shape[1:]):
            sampler = self.prepare(model, stage, *manner)
            made = realize(key, sampler, len(flows), with_next(flows), spare)
            flows, counts = made.flows.reshape(-1, made.flows.shape[2]), added(counts, made.counts)
        return Realization(flows, counts)


def _prepare_index(model: Disaggregation, direct: bool) -> Sampler:
    return prepare_markov(jax.jit(index_model)(model), direct)


STAGES = Stages(_prepare_index, prepare)


@partial(jax.jit, static_argnames="direct")
def split(
    key: Array, model: Disaggregation, totals: ArrayLike, *, direct: bool = False
) -> Realization:
    """Split one series of totals into the record's seasons and sites.

    Args:
        totals: `[year, season, site]`, with a length of 1 along each axis that is to be split;
            or `[year]`, to split both.
        direct: Compute every pick from the exact weights. This is the slow reference.

    Returns:
        `flows[years * seasons, site]`, and counts of the totals that met each fallback.
    """
    return STAGES.split(key, model, totals, direct)


@partial(jax.jit, static_argnames=("years", "direct"))
def simulate(key: Array, model: Disaggregation, years: int, *, direct: bool = False) -> Realization:
    """One realization of `years` years: the index, and then what `split` makes of it."""
    return STAGES.simulate(key, model, years, direct)
