"""Running an ensemble through each case of a reservoir, a part at a time."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.answers.storage.reservoir import LoneReservoir
from jaxhydro.compilation import Effort, compiled
from jaxhydro.data.ensembles import Ensemble, LaterBlocks, require_finite
from jaxhydro.data.sampling import (
    require_some_weight,
    sampling_coordinates,
    weights_of,
)
from jaxhydro.data.stale import annual_moments
from jaxhydro.engine.blocks import Block
from jaxhydro.engine.host import in_order
from jaxhydro.engine.parts import Decades, Shape, each_part, flows_of_part, part_shape
from jaxhydro.generation.job import BlockIterator, Job
from jaxhydro.metrics import performance
from jaxhydro.metrics.reservoir import FAILURE

Answers = dict[str, np.ndarray]
Coordinates = dict[str, xr.Variable]
Run = tuple[Coordinates, list[Answers]]  # of consecutive realizations, in one or more parts

_MEASURES = ("time_reliability", "volume_reliability", "resilience", "vulnerability")
_BY_STEP = ("probability_below", "probability_of_shortage")
DIMENSIONS = {
    "storage": ("realization", "site", "yield", "reliability"),
    "record_storage": ("site", "yield", "reliability"),
    "firm_yield": ("realization", "site", "capacity"),
    **dict.fromkeys(_MEASURES, ("realization", "site", "yield", "capacity")),
    "probability_below": ("time", "site", "yield", "capacity", "level"),
    "probability_of_shortage": ("time", "site", "yield", "capacity"),
}
BLOCK_VALUES = 2**22  # of flows times the cases that each is run through
_ROUNDING = 1e-6  # of the capacity; a reservoir held at its dead storage is not below that level


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Cases:
    """All that `storage` asks of each realization."""

    reservoir: LoneReservoir  # with any capacities to try
    means: np.ndarray  # [site]: the flows of which yields are shares
    yields: np.ndarray  # [site, yield]
    reliabilities: np.ndarray
    levels: np.ndarray | None
    plain: bool = field(metadata={"static": True})  # whether the sequent peak is the storage needed
    cycles: int = field(metadata={"static": True})


@compiled(effort=Effort.MOST)
def answers_for(flows: Array, cases: Cases) -> dict[str, Array]:
    """From `flows[realization, time, site]`, each over its `DIMENSIONS`.

    In place of a probability is whether its event occurs, with the realization as a first axis.
    """
    inflow = (flows * cases.reservoir.volumes[None, :, None]).mT
    mean_demand = jnp.outer(cases.means, jnp.asarray(cases.reservoir.demand))[None, :, None]
    demand = (mean_demand * cases.yields[None, :, :, None])[..., None, :]
    reservoir, each = cases.reservoir._replace(demand=demand), inflow[:, :, None, None]
    if cases.plain:
        peaks = reservoir.storage_needed(each, cycles=cases.cycles)
        found = {"storage": jnp.repeat(peaks, len(cases.reliabilities), axis=3)}
    else:
        found = {"storage": reservoir.storage_needed(each, cases.reliabilities)}
    if reservoir.capacity is None:
        return found
    found["firm_yield"] = reservoir._replace(demand=mean_demand).firm_yield(inflow[:, :, None])
    balance = reservoir.operate(each)
    found |= {name: getattr(performance, name)(balance) for name in _MEASURES}
    if cases.levels is not None:
        limits = jnp.outer(reservoir.capacity, cases.levels - _ROUNDING)[None, None, None, None]
        found["probability_below"] = jnp.moveaxis(balance.storage, -1, 1)[..., None] < limits
        failed = performance.shortfalls(balance) > FAILURE
        found["probability_of_shortage"] = jnp.moveaxis(failed, -1, 1)
    return found


def runs_of_flows(first: Ensemble, rest: LaterBlocks, cases: Cases, size: int) -> Iterator[Run]:
    """For `size` realizations at a time. The answers include the flows' annual `moments`."""

    def run(part: xr.DataArray) -> Run:
        values = require_finite(part).astype(np.float32, copy=False)
        found = {"moments": annual_moments(values, cases.reservoir.volumes, first.step)}
        if len(values) < size <= len(first.flows):  # so that the last part needs no new program
            values = np.pad(values, ((0, size - len(values)), (0, 0), (0, 0)), "edge")
        found |= {k: np.asarray(x)[: len(part)] for k, x in answers_for(values, cases).items()}
        return sampling_coordinates(part), [_summed_by_step(found, weights_of(part))]

    alike = chain([first], rest.alike_in("record_mean", "uncertainty"))
    return in_order(run, (part for block in alike for part in parts_of(block.flows, size)))


def runs_while_drawing(blocks: BlockIterator, cases: Cases, size: int) -> Iterator[Run]:
    """Only the answers leave the device that draws the flows."""
    job = blocks.job
    for span, block in blocks.fused(partial(_on_device, cases, size)):
        zeros = np.broadcast_to(np.float32(0), (len(span), *job.shape))
        yield sampling_coordinates(job.labelled(zeros, span, {})), block.values


def gathered(runs: Iterable[Run]) -> tuple[Coordinates, Answers]:
    """The coordinates and the answers of all the realizations."""
    labels, parts = [], []
    totals: Answers = {}  # summed as they come, since each is as long as the flows
    for own, answers in runs:
        labels.append(own)
        parts += answers
        for part in answers:
            totals |= {k: totals.get(k, 0) + part.pop(k) for k in _BY_STEP if k in part}
    coordinates = {
        name: xr.Variable.concat([each[name] for each in labels], "realization")
        for name in labels[0]
        if all(name in each for each in labels)
    }
    require_some_weight(weights := weights_of(xr.Dataset(coords=coordinates)))
    total = len(coordinates["realization"]) if weights is None else weights.sum()
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return coordinates, found | {name: np.minimum(x / total, 1) for name, x in totals.items()}


def _summed_by_step(answers: Answers, weights: np.ndarray | None = None) -> Answers:
    weights = np.ones(len(answers["storage"])) if weights is None else weights
    sums = {k: np.einsum("r,r...->...", weights, answers[k]) for k in _BY_STEP if k in answers}
    return answers | sums


def _on_device(cases: Cases, limit: int, job: Job, span: range, threads: int | None) -> Block:
    """The answers for a span as it is drawn, in parts of at most `limit` realizations."""
    shape = part_shape(job.shape, job.platform, limit)
    run = partial(_of_part, shape=shape, cases=cases)
    blocks, counts = job.run(
        span, threads, use=lambda block: list(map(_summed_by_step, each_part(run, shape[0], block)))
    )
    return Block([part for block in blocks for part in block], counts)


@compiled("shape", effort=Effort.MOST)
def _of_part(decades: Decades, start: Array, shape: Shape, cases: Cases) -> dict[str, Array]:
    return answers_for(flows_of_part(decades, start, shape).swapaxes(0, 1), cases)


def parts_of(flows: xr.DataArray, size: int) -> Iterator[xr.DataArray]:
    """Read in large pieces, and handed on in small ones."""
    read = size * max(4 * BLOCK_VALUES // (size * flows[0].size), 1)
    for first in range(0, len(flows), read):
        piece = flows[first : first + read].compute()
        yield from (piece[at : at + size] for at in range(0, len(piece), size))
