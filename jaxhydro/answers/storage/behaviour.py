"""The compiled part of `storage`: each case of a reservoir, run on a block of realizations."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.answers.storage.schedules import Schedule
from jaxhydro.compilation import Effort, compiled
from jaxhydro.engine.blocks import Block
from jaxhydro.engine.parts import Decades, Shape, each_part, flows_of_part, part_shape
from jaxhydro.generation.job import Job
from jaxhydro.metrics import performance
from jaxhydro.metrics.reservoir import FAILURE, water_balance
from jaxhydro.metrics.sizing import firm_yield, required_capacity
from jaxhydro.metrics.storage import sequent_peak

Answers = dict[str, np.ndarray]

AXES = {
    "storage": ("yield", "reliability"),
    "firm_yield": ("capacity",),
    "probability_below": ("yield", "capacity", "level"),
    "probability_of_shortage": ("yield", "capacity"),
}
BY_STEP = {"probability_below", "probability_of_shortage"}
_MEASURES = ("time_reliability", "volume_reliability", "resilience", "vulnerability")
_ROUNDING = 1e-6  # of the capacity; a reservoir held at its dead storage is not below that level


@compiled("plain", "cycles", effort=Effort.MOST)
def reservoir_answers(
    flows: Array, plan: Schedule, means: Array, cases: dict[str, Array], plain: bool, cycles: int
) -> dict[str, Array]:
    """From `flows[realization, time, site]`, each over `[realization, site, ...]`.

    Those in `BY_STEP` say whether the event occurs, over `[realization, time, site, ...]`.
    """
    inflow = (flows * plan.volumes[None, :, None]).mT
    full = jnp.outer(means, jnp.asarray(plan.demand))[None, :, None]
    demand = (full * cases["yield"][None, :, :, None])[..., None, :]
    reliability, terms = cases["reliability"], plan.terms._asdict()
    each = inflow[:, :, None, None]
    if plain:
        needed = jnp.repeat(sequent_peak(each, demand, cycles=cycles), len(reliability), axis=3)
    else:
        needed = required_capacity(each, demand, reliability, **terms)
    if "capacity" not in cases:
        return {"storage": needed}
    capacity = cases["capacity"]
    firm = firm_yield(inflow[:, :, None], capacity, pattern=full, **terms)
    balance = water_balance(each, demand, capacity, **terms)
    measures = {name: getattr(performance, name)(balance) for name in _MEASURES}
    if "level" in cases:
        limits = jnp.outer(capacity, cases["level"] - _ROUNDING)[None, None, None, None]
        measures["probability_below"] = jnp.moveaxis(balance.storage, -1, 1)[..., None] < limits
        failed = performance.shortfalls(balance) > FAILURE
        measures["probability_of_shortage"] = jnp.moveaxis(failed, -1, 1)
    return {"storage": needed, "firm_yield": firm, **measures}


def summed_by_step(answers: Answers, weights: np.ndarray | None = None) -> Answers:
    """The answers, with those in `BY_STEP` added up over realizations."""
    weights = np.ones(len(answers["storage"])) if weights is None else weights
    sums = {k: np.einsum("r,r...->...", weights, answers[k]) for k in BY_STEP & answers.keys()}
    return answers | sums


def answers_on_device(
    arguments: dict[str, Any], limit: int, job: Job, span: range, threads: int | None
) -> Block:
    """`reservoir_answers` for a span as it is drawn, in parts of at most `limit` realizations."""
    shape = part_shape(job.shape, job.platform, limit)
    run = partial(_of_part, shape=shape, **arguments)
    blocks, counts = job.run(
        span, threads, use=lambda block: list(map(summed_by_step, each_part(run, shape[0], block)))
    )
    return Block([part for block in blocks for part in block], counts)


@compiled("shape", "plain", "cycles", effort=Effort.MOST)
def _of_part(
    decades: Decades,
    start: Array,
    shape: Shape,
    plan: Schedule,
    means: Array,
    cases: dict[str, Array],
    plain: bool,
    cycles: int,
) -> dict[str, Array]:
    flows = flows_of_part(decades, start, shape).swapaxes(0, 1)
    return reservoir_answers(flows, plan, means, cases, plain, cycles)
