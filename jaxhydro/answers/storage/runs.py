"""Running an ensemble through a reservoir a part at a time, and gathering the answers."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxhydro.answers.storage.behaviour import (
    BY_STEP,
    Answers,
    answers_on_device,
    reservoir_answers,
    summed_by_step,
)
from jaxhydro.data.ensembles import Ensemble, require_finite
from jaxhydro.data.sampling import sampling_coordinates, uncertainty_of, weights_of
from jaxhydro.data.stale import annual_moments
from jaxhydro.engine.workers import in_order
from jaxhydro.errors import InputError
from jaxhydro.generation.job import BlockIterator

BLOCK_VALUES = 2**22  # of flows times the cases that each is run through


class Run(NamedTuple):
    """Some consecutive realizations."""

    coordinates: dict[str, xr.Variable]  # their `sampling_coordinates`
    moments: list[np.ndarray]  # the `annual_moments` of each part, where those are needed
    answers: list[Answers]  # of each part


def runs_of_flows(
    first: Ensemble, rest: Iterable[Ensemble], size: int, arguments: dict[str, Any]
) -> Iterator[Run]:
    """`reservoir_answers` with these arguments, for `size` realizations at a time."""

    def run(part: xr.DataArray) -> Run:
        values = require_finite(part).astype(np.float32, copy=False)
        moments = annual_moments(values, arguments["plan"].volumes, first.step)
        if len(values) < size <= len(first.flows):  # so that the last part needs no new program
            values = np.pad(values, ((0, size - len(values)), (0, 0), (0, 0)), "edge")
        answers = reservoir_answers(values, **arguments)
        found = {name: np.asarray(each)[: len(part)] for name, each in answers.items()}
        return Run(sampling_coordinates(part), [moments], [summed_by_step(found, weights_of(part))])

    alike = chain([first], (_require_alike(block, first) for block in rest))
    return in_order(run, (part for block in alike for part in parts_of(block.flows, size)))


def runs_while_drawing(
    blocks: BlockIterator, size: int, arguments: dict[str, Any]
) -> Iterator[Run]:
    """As `runs_of_flows`, but only the answers leave the device that draws the flows."""
    job = blocks.job
    for span, block in blocks.fused(partial(answers_on_device, arguments, size)):
        zeros = np.broadcast_to(np.float32(0), (len(span), *job.shape))
        labelled = job.labeller.labelled(zeros, span, {})
        yield Run(sampling_coordinates(labelled), [], block.values)


def gathered(
    runs: Iterable[Run],
) -> tuple[list[dict[str, xr.Variable]], list[np.ndarray], list[Answers], Answers]:
    """Each field of all runs; and apart, the totals of the answers in `BY_STEP`."""
    coordinates, moments, answers = [], [], []
    totals: Answers = {}  # summed as they come, since each is as long as the flows
    for run in runs:
        for part in run.answers:
            for name in BY_STEP & part.keys():
                totals[name] = totals.get(name, 0) + part.pop(name)
        coordinates.append(run.coordinates)
        moments += run.moments
        answers += run.answers
    return coordinates, moments, answers, totals


def _require_alike(block: Ensemble, first: Ensemble) -> Ensemble:
    """Every block is run with the first one's labels."""
    means = [np.ravel(each.flows.coords.get("record_mean", [])) for each in (block, first)]
    same = {
        "dates": np.array_equal(block.dates, first.dates),
        "sites": block.sites == first.sites,
        "units": block.unit == first.unit,
        "record_mean": np.array_equal(means[0], means[1]),
        "use of weights": (weights_of(block.flows) is None) == (weights_of(first.flows) is None),
        "uncertainty": uncertainty_of(block.flows.attrs) == uncertainty_of(first.flows.attrs),
    }
    if differing := [name for name, equal in same.items() if not equal]:
        raise InputError(
            f"The block from realization {block.flows['realization'].values[0]} differs from the "
            f"first in its {' and '.join(differing)}. Give each ensemble a call of its own."
        )
    return block


def parts_of(flows: xr.DataArray, size: int) -> Iterator[xr.DataArray]:
    """Read in large pieces, and handed on in small ones."""
    read = size * max(4 * BLOCK_VALUES // (size * flows[0].size), 1)
    for first in range(0, len(flows), read):
        piece = flows[first : first + read].compute()
        yield from (piece[at : at + size] for at in range(0, len(piece), size))
