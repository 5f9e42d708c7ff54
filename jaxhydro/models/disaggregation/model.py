"""What a disaggregation model is made of, and the rows that each of its stages rests on."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxhydro.models.markov.model import Markov, Structure
from jaxhydro.numerics import flow_scale, safe_divide
from jaxhydro.stages.sites import Recorded, Signs

TIME, SPACE = 0, 1  # the axes of a step's parts[time, site]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Split:
    """One way to split totals."""

    name: str
    axis: int  # along which the parts add up
    stream: int


SITES = Split("sites", SPACE, 1)  # a year's total into sites
SEASONS = Split("seasons", TIME, 2)  # each site's year into seasons
SITES_BY_SEASON = Split("sites_by_season", SPACE, 3)  # a season's total into sites


class Disaggregation(NamedTuple):
    """A fitted model: the record and its bandwidths. Flows are volumes, since they are added.

    Attributes:
        flows: `[year, season, site]`, zero in gaps.
        observed: `[year, season, site]`, false in gaps.
        bandwidth: Each stage's bandwidths by its name, and those of the annual totals as "index".
        structure: The lags and windows of the annual totals. Its `paper` holds for all stages.
        signs: For each site, whether its flows may be negative.
    """

    flows: Array  # [year, season, site], zero in gaps
    observed: Array  # [year, season, site]
    bandwidth: dict[str, Array]  # by stage, [step of the year, kernel density]; and "index"
    structure: Structure  # of the index; `paper` holds for the stages too
    signs: Signs


class Parts(NamedTuple):
    """A stage's rows, in units of `flow_scale`. Leaves lead with the step of the year."""

    parts: Array  # [step, year, time, site]
    valid: Array  # [step, year]
    before: Array  # [step, year, site]: the flows just before the parts
    after: Array  # [step, year, total]: the next step's totals; both are at their mean if unknown


def splits_of(model: Recorded) -> tuple[Split, ...]:
    """The stages that this record can have."""
    seasonal, spatial = (size > 1 for size in model.flows.shape[1:])
    possible = (SITES, spatial), (SEASONS, seasonal), (SITES_BY_SEASON, spatial and seasonal)
    return tuple(split for split, applies in possible if applies)


def bandwidth_shapes(model: Disaggregation) -> dict[str, tuple[int, ...]]:
    _, seasons, sites = model.flows.shape
    densities = sites if model.structure.paper else 1
    shapes = {SITES: (1, 1), SEASONS: (1, densities), SITES_BY_SEASON: (seasons, 1)}
    return {"index": (1,), **{split.name: shapes[split] for split in splits_of(model)}}


def annual_totals(model: Recorded) -> tuple[Array, Array]:
    """`[year, 1]`: the total of all sites, and whether it is known."""
    whole = model.observed.all(axis=(1, 2))[:, None]
    return jnp.where(whole, model.flows.sum(axis=(1, 2))[:, None], 0), whole


def index_model(model: Disaggregation) -> Markov:
    """The model of the annual total of all sites."""
    totals, whole = annual_totals(model)
    durations = jnp.ones(1, totals.dtype)
    return Markov(totals, whole, durations, model.bandwidth["index"], model.structure)


def parts_of(model: Recorded, split: Split) -> Parts:
    flows, known = model.flows / flow_scale(model.flows), model.observed
    if split == SITES:
        flows, known = flows.sum(axis=1, keepdims=True), known.all(axis=1, keepdims=True)
    years, _, sites = flows.shape
    shape = (years, 1, -1, sites) if split.axis == TIME else (years, -1, 1, sites)
    flows, known = flows.reshape(shape), known.reshape(shape)

    def shifted(values: Array, known: Array, by: int) -> Array:
        def shift(by_step: Array) -> Array:
            series = jnp.pad(by_step.reshape(-1, by_step.shape[2]), ((1, 1), (0, 0)))
            return series[1 + by : len(series) - 1 + by].reshape(by_step.shape)

        values, known = shift(jnp.where(known, values, 0)), shift(known)
        mean = safe_divide(values.sum(axis=0), known.sum(axis=0, dtype=values.dtype))
        return jnp.where(known, values, mean[None])

    before = shifted(flows[:, :, -1], known[:, :, -1], -1)
    after = shifted(flows.sum(axis=2 + split.axis), known.all(axis=2 + split.axis), 1)
    rows = Parts(flows, known.all(axis=(2, 3)), before, after)
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), rows)
