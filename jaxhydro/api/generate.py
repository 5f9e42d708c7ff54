"""Drawing ensembles: `generate`, `forecast`, `blocks` and `reduce`."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.provenance import provenance_of
from jaxhydro.engine.blocks import Progress
from jaxhydro.engine.cluster import Client
from jaxhydro.errors import InputError, warn
from jaxhydro.generation.job import BlockIterator, Job
from jaxhydro.generation.reduction import reduced
from jaxhydro.generation.request import Request, checked_job
from jaxhydro.generation.scenario import Scenario
from jaxhydro.io.atomic import PathLike
from jaxhydro.models.fitted import Fitted
from jaxhydro.stages.covariates.series import Given


def generate(
    fitted: Fitted,
    years: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    uncertainty: bool = False,
    covariates: Given | None = None,
    source_dates: bool = False,
    output: PathLike | None = None,
    format: str | None = None,
    force: bool = False,
    resume: bool = False,
    lazy: bool = False,
    device: str | None = None,
    client: Client | None = None,
    direct: bool = False,
    progress: Progress = None,
    block_size: int | None = None,
) -> Any:
    """Draw synthetic histories, on all cores and devices.

    Realization r depends on the model, the seed and r alone, and a longer run begins with the
    shorter one. Dates start with the first whole year after the record, and are only labels.
    By default the record's statistics are taken for the truth, so the ensemble is too narrow.

    Args:
        fitted: A model from `fit` or `load`.
        years: The length of each realization. By default, that of the record, or of the path.
        realizations: How many to draw.
        seed: Any whole number below 2**64. Rivers that were fitted apart and are drawn with one
            seed are correlated, whatever their records do. Fit them together, as sites of one
            record, to keep their real correlation. Different seeds make them independent.
        first: The number of the first realization, so that any slice can be made again alone.
        step: Sum the flows to this step, such as "annual". By default, the record's step. A daily
            ensemble adds up to the monthly one of the same seed.
        scenario: A change of climate. All scenarios of a seed share their random numbers.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation of annual
            flows, as far as the record leaves them open. Probabilities of the future need this.
        covariates: A path of the covariates that the model was fitted to, in any form that `fit`
            takes; or with a dimension `realization`, one path for each, whose `weight` it takes.
            Its dates are the ensemble's. Without a path, the ensemble is not conditioned on them.
        source_dates: Where days are resampled, add the coordinate `source_date`: the recorded day
            that each one comes from, by which to bring along variables that are not modelled.
        output: Write to this path a block at a time, in memory that does not grow with the number
            of realizations.
        format: The format of `output`, as for `write`.
        force: Replace the output if it exists.
        resume: Go on with a Zarr `output` that an earlier run left unfinished.
        lazy: Return an ensemble backed by Dask, whose blocks are made when they are used.
        device: "cpu", "gpu" or "tpu", or some by number such as "gpu:0,1". By default, all of the
            best kind that this machine has, or with a `client`, that its workers have.
        client: A `dask.distributed.Client`, whose workers make the blocks, and write them to Zarr.
        direct: Use the exact sampler, which is slow, instead of tables. Its ensemble has the same
            distribution, but other values.
        progress: Called with a number of realizations each time that so many more are done.
        block_size: The realizations that a device computes at once. By default it suits a CPU's
            cache or an accelerator's memory. It may change the values' rounding, and is recorded.

    Returns:
        `flow[realization, time, site]` or `precipitation[...]`, in float32; or a Dataset, for a
        model that was fitted to one. With an `output`, it is as `read_ensemble` opens it. Its
        attributes record how it was made, and how many values met each fallback.

    Raises:
        InputError: An argument is out of range, or the ensemble would not fit in memory or on disk.

    Example:
        >>> flows = jh.generate(fitted, years=40, realizations=100, seed=1)
        >>> dict(flows.sizes)
        {'realization': 100, 'time': 480, 'site': 1}
    """
    return _delivered(Request(**locals()))


def forecast(
    fitted: Fitted,
    history: Labelled | Fitted,
    steps: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    uncertainty: bool = False,
    covariates: Given | None = None,
    output: PathLike | None = None,
    format: str | None = None,
    force: bool = False,
    resume: bool = False,
    lazy: bool = False,
    device: str | None = None,
    client: Client | None = None,
    direct: bool = False,
    progress: Progress = None,
    block_size: int | None = None,
) -> xr.DataArray:
    """Draw realizations that continue from the last observed flows.

    The first step is the one after `history` ends. Far ahead, the ensemble has the distribution of
    `generate`. Realization r depends on the model, the history, the seed and r alone.

    Args:
        fitted: An `np` or `npl` model, of one site or several.
        history: The flows up to now, as for `fit`. The last two years are enough. They may be newer
            than the model's record, and may end in a gap, which each realization draws for itself.
            Days may end in a part month; a monthly forecast then starts with the next month.
            Give the model itself to continue from the end of its record.
        steps: The length of each realization, in its own time step. By default it is a year, or
            with covariates as far as their path goes.
        realizations: How many to draw.
        seed: Any whole number below 2**64.
        first: The number of the first realization.
        step: The forecast's time step. By default, the longer of the record's and the history's.
        scenario: A change of climate, which acts from the first step.
        uncertainty: Let each realization draw its own mean, variance and annual autocorrelation,
            which take effect as the river forgets its history.
        covariates: A path of the model's covariates, as for `generate`. It must cover the
            forecast, and should begin a year before it.
        output: Write to this path a block at a time.
        format: The format of `output`, as for `write`.
        force: Replace the output if it exists.
        resume: Go on with a Zarr `output` that an earlier run left unfinished.
        lazy: Return an ensemble backed by Dask.
        device: The devices to run on, as for `generate`.
        client: A `dask.distributed.Client`, whose workers make the blocks.
        direct: Use the exact sampler, which is slow, instead of tables.
        progress: Called with a number of realizations each time that so many more are done.
        block_size: The realizations that a device computes at once, as for `generate`.

    Returns:
        An ensemble like that of `generate`. Its attribute `history_end` is the history's last day.

    Raises:
        InputError: The model cannot be continued, or the history does not suit it.

    Example:
        >>> outlook = jh.forecast(fitted, record, steps=24, realizations=100, seed=1)
        >>> dict(outlook.sizes)
        {'realization': 100, 'time': 24, 'site': 1}
    """
    if history is None:
        raise InputError("A forecast needs a history. Without one, use generate.")
    if isinstance(history, Fitted):
        history = as_record(history).to_xarray()
    return _delivered(Request(**locals()))


def _delivered(request: Request) -> Any:
    """The ensemble: in a file, backed by Dask, or in memory."""
    job = checked_job(request)
    if request.output is not None:
        from jaxhydro.io.ensembles.job_output import write_job

        return write_job(job, request)
    if request.resume or request.format is not None:
        raise InputError("format and resume apply to an output, and none was given.")
    return job.lazily() if request.lazy else job.in_memory()


def blocks(
    fitted: Fitted,
    years: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    uncertainty: bool = False,
    covariates: Given | None = None,
    source_dates: bool = False,
    device: str | None = None,
    client: Client | None = None,
    progress: Progress = None,
    block_size: int | None = None,
) -> Iterator[Any]:
    """Draw the ensemble of `generate` in blocks, for one that is too large to hold.

    The next blocks are made while one is in use. A loop takes each block once, but `storage`,
    `droughts` and `write` draw them all at each call. Given to `storage`, the flows do not leave
    the device or the worker that made them.

    Args:
        fitted: A model from `fit` or `load`.
        years: The length of each realization. By default, that of the record.
        realizations: The number of realizations to draw.
        seed: Any whole number below 2**64.
        first: The number of the first realization.
        step: The time step to sum the flows to, such as "annual". By default, the record's.
        scenario: A change of climate. By default, none.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation of annual
            flows, as far as the record leaves them open. Probabilities of the future need this.
        covariates: A path of the model's covariates, as for `generate`.
        source_dates: Add each day's source date, as for `generate`.
        device: The devices to run on, as for `generate`.
        client: A `dask.distributed.Client`, whose workers make the blocks.
        progress: Called with a number of realizations each time that so many more are done.
        block_size: The realizations that a device computes at once, as for `generate`.

    Returns:
        An iterator over consecutive blocks of realizations, each over (realization, time, site).

    Example:
        >>> sum(block.sizes["realization"] for block in jh.blocks(fitted, realizations=100))
        100
    """
    return BlockIterator(checked_job(Request(**locals())))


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
    uncertainty: bool = False,
    covariates: Given | None = None,
    device: str | None = None,
    client: Client | None = None,
    progress: Progress = None,
    block_size: int | None = None,
    labelled: bool = False,
) -> Any:
    """Apply a JAX function to each realization of `generate`, and keep only its results.

    Args:
        function: Takes `flows[time, site]`, and returns an array or a pytree of them. It is
            traced at each call, with the values that its globals then have, and runs where each
            block is made. For weather it takes a dict of such arrays, by variable.
        fitted: A model from `fit` or `load`.
        years: The length of each realization. By default, that of the record.
        realizations: The number of realizations to draw.
        seed: Any whole number below 2**64.
        first: The number of the first realization.
        step: The time step to sum the flows to, such as "annual". By default, the record's.
        scenario: A change of climate. By default, none.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation of annual
            flows, as far as the record leaves them open. Probabilities of the future need this.
        covariates: A path of the model's covariates, as for `generate`.
        device: The devices to run on, as for `generate`.
        client: A `dask.distributed.Client`, whose workers make the blocks.
        progress: Called with a number of realizations each time that so many more are done.
        block_size: The realizations that a device computes at once, as for `generate`.
        labelled: Return DataArrays in place of NumPy arrays, with the realizations' numbers and the
            ensemble's seed, model hash and version.

    Returns:
        The same pytree of NumPy arrays, each with a leading axis of realizations.

    Raises:
        InputError: JAX cannot trace the function, or its results would not fit in memory.

    Example:
        >>> jh.reduce(jnp.min, fitted, realizations=100).shape  # each realization's lowest flow
        (100,)
    """
    arguments = {name: x for name, x in locals().items() if name not in ("function", "labelled")}
    job = checked_job(Request(**arguments))
    results = reduced(function, job)
    if not labelled and job.paths is not None and job.paths.weights is not None:
        warn("The results do not keep the weights of the paths. To keep them, give labelled=True.")
    return jax.tree.map(partial(_by_realization, job), results) if labelled else results


def _by_realization(job: Job, result: np.ndarray) -> xr.DataArray:
    dims = ["realization", *(f"dim_{axis}" for axis in range(1, result.ndim))]
    own = job.per_realization(job.numbers).items()
    coords = {"realization": job.numbers, **{name: x for name, x in own if x.ndim == 1}}
    return xr.DataArray(result, coords, dims, attrs=provenance_of(job.attributes))
