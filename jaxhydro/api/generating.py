"""`jaxhydro.generate`, `jaxhydro.blocks` and `jaxhydro.reduce`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxhydro.api.jobs import Job, Progress, made, warn_of_capping
from jaxhydro.ensemble import devices
from jaxhydro.ensemble.cluster import default_client
from jaxhydro.ensemble.memory import require_memory
from jaxhydro.ensemble.reduction import Reduction
from jaxhydro.errors import InputError
from jaxhydro.io.atomic import PathLike
from jaxhydro.labels.ensembles import DIMENSIONS, added_counts, counts_in
from jaxhydro.labels.fitted import Fitted
from jaxhydro.labels.scenario import Scenario

_INSTEAD = (
    "Write it to a file with output=, go through it with jaxhydro.blocks, or keep just what you "
    "need of it with jaxhydro.reduce."
)


def generate(
    fitted: Fitted,
    years: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    output: PathLike | None = None,
    format: str | None = None,
    force: bool = False,
    resume: bool = False,
    lazy: bool = False,
    device: str | None = None,
    client: Any = None,
    direct: bool = False,
    progress: Progress = None,
) -> xr.DataArray:
    """Draw synthetic histories, on all cores and devices.

    Realization r depends on the model, the seed and r alone, and a longer run begins with the
    shorter one. Dates start with the first whole year after the record, and are only labels.

    Args:
        fitted: From `fit` or `load`.
        years: The length of each realization. By default, that of the record.
        realizations: How many to draw.
        seed: Any whole number below 2**64.
        first: The number of the first realization, so that any slice can be made again alone.
        step: Sum the flows to this step, such as "annual". By default, the record's step. A daily
            ensemble adds up to the monthly one of the same seed.
        scenario: A change of climate. All scenarios of a seed share their random numbers.
        output: Write to this path a block at a time, in memory that does not grow with the number
            of realizations. `format` and `force` are as for `write`.
        resume: Go on with a Zarr `output` that an earlier run left unfinished.
        lazy: Return an ensemble backed by Dask, whose blocks are made when they are used.
        device: "cpu", "gpu" or "tpu", or some by number such as "gpu:0,1". By default, all of the
            best kind that this machine has, or with a `client`, that its workers have.
        client: A `dask.distributed.Client`, whose workers make the blocks, and write them to Zarr.
        direct: Use the exact, slow reference sampler instead of tables. Its ensemble has the same
            distribution, but other values.
        progress: Called with a number of realizations each time that so many more are done.

    Returns:
        `flow[realization, time, site]` or `precipitation[...]`, in float32; with an `output`, as
        `read_ensemble` opens it. Its attributes record how it was made, and how many values met
        each fallback.

    Raises:
        InputError: An argument is out of range, or the ensemble would not fit in memory or on disk.
    """
    if lazy and not (output is None and client is None):
        raise InputError("A lazy ensemble takes no output or client: Dask computes it when asked.")
    cluster = default_client() if lazy else client
    job = Job.checked(
        fitted, years, realizations, seed, first, step, scenario, direct, device, cluster, lazy
    )
    if output is not None:
        from jaxhydro.api.writing import write_and_open

        return write_and_open(job, output, format, force, resume, client, progress)
    if resume or format is not None:
        raise InputError("format and resume apply to an output, and none was given.")
    if lazy:
        return _lazily(job)
    require_memory(job.size, _INSTEAD)
    if client is None and job.step is job.made_step:
        flows = job.make(job.numbers, progress=progress)
    else:
        flows = _gathered(job, client, progress)
    warn_of_capping(flows.attrs)
    return flows


def blocks(
    fitted: Fitted,
    years: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    device: str | None = None,
    client: Any = None,
    progress: Progress = None,
) -> Iterator[xr.DataArray]:
    """The ensemble of `generate`, in consecutive blocks. The next are made while one is used."""
    job = Job.checked(
        fitted, years, realizations, seed, first, step, scenario, False, device, client
    )
    drawn = job.in_blocks(made, client, progress)

    def iterate() -> Iterator[xr.DataArray]:
        counts: dict[str, int] = {}
        for block in drawn:
            counts = added_counts(counts, block.attrs)
            yield block
        warn_of_capping(counts)

    return iterate()


def reduce(
    function: Callable[[jax.Array], Any],
    fitted: Fitted,
    years: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    device: str | None = None,
    client: Any = None,
    progress: Progress = None,
) -> Any:
    """Apply a JAX function to each realization of `generate`, and keep only its results.

    Args:
        function: Takes `flows[time, site]`, and returns an array or a pytree of them. It is
            compiled at each call, with the values that its globals then have, and runs where each
            block is made.

    Returns:
        The same pytree of NumPy arrays, each with a leading axis of realizations.

    Raises:
        InputError: JAX cannot trace the function, or its results would not fit in memory.
    """
    job = Job.checked(
        fitted, years, realizations, seed, first, step, scenario, False, device, client
    )
    reduction = Reduction.of(function, job.labels.shape[1:], job.platform)
    traced, count = reduction.traced(), len(job.numbers)
    need = count * sum(each.size // len(each) * each.dtype.itemsize for each in traced.shapes)
    require_memory(need, "Return less from the function, or use fewer realizations.")
    results, done = [np.empty((count, *each.shape[1:]), each.dtype) for each in traced.shapes], 0
    reduced = job.in_blocks(partial(_reduced, reduction, traced.digest), client, progress)
    counts: dict[str, int] = {}
    for rows, parts, met in reduced:
        for result, part in zip(results, parts, strict=True):
            result[done : done + rows] = part
        done, counts = done + rows, added_counts(counts, met)
    warn_of_capping(counts)
    return jax.tree.unflatten(traced.tree, results)


def _reduced(
    reduction: Reduction, digest: str, job: Job, threads: int | None, span: range
) -> tuple[int, list[np.ndarray], dict[str, int]]:
    traced = reduction.traced()
    if traced.digest != digest:  # a worker imports the function's module for itself
        raise InputError(
            "The function given to reduce is not the same on a worker: its code, or a global that "
            "it reads, differs there. Pass such values with functools.partial, and restart the "
            "workers after a change to the code."
        )
    block = job.make(span, threads)
    device = devices.chosen(job.device or job.platform)[0]
    return len(span), traced.apply(block.values, span.start, device), counts_in(block.attrs)


def _with_values(job: Job, values: Any, attrs: dict[Any, Any]) -> xr.DataArray:
    numbers = ("realization", np.asarray(job.numbers), job.labels["realization"].attrs)
    coords = {**job.labels.drop_vars("realization").coords, "realization": numbers}
    return xr.DataArray(values, coords, DIMENSIONS, job.labels.name, attrs)


def _gathered(job: Job, client: Any, progress: Progress) -> xr.DataArray:
    values = np.empty((len(job.numbers), *job.labels.shape[1:]), np.float32)
    attrs, done = job.labels.attrs, 0
    for block in job.in_blocks(made, client, progress):
        values[done : done + len(block)] = block.values
        attrs, done = added_counts(attrs, block.attrs), done + len(block)
    return _with_values(job, values, attrs)


def _lazily(job: Job) -> xr.DataArray:
    import dask
    import dask.array

    shared, shape = dask.delayed(job, traverse=False), job.labels.shape[1:]
    parts = [
        dask.array.from_delayed(
            dask.delayed(_values)(shared, span.start, span.stop), (len(span), *shape), np.float32
        )
        for span in job.spans(job.block_size(here=False))
    ]
    return _with_values(job, dask.array.concatenate(parts), job.labels.attrs)


def _values(job: Job, first: int, end: int) -> np.ndarray:
    return job.make(range(first, end), threads=1).values
