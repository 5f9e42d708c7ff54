"""`jaxhydro.forecast`."""

from typing import Any

import xarray as xr

from jaxhydro.api.generate import cluster_for, delivered
from jaxhydro.data.conversion import Labelled
from jaxhydro.engine.execution import Progress
from jaxhydro.engine.request import checked_job
from jaxhydro.engine.scenario import Scenario
from jaxhydro.errors import InputError
from jaxhydro.io.atomic import PathLike
from jaxhydro.models.fitted import Fitted


def forecast(
    fitted: Fitted,
    history: Labelled,
    steps: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    uncertainty: bool = False,
    covariates: Any = None,
    output: PathLike | None = None,
    format: str | None = None,
    force: bool = False,
    resume: bool = False,
    lazy: bool = False,
    device: str | None = None,
    client: Any = None,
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
        steps: The length of each realization, in its own time step. By default it is a year, or
            with covariates as far as their path goes.
        realizations: How many to draw.
        seed: Any whole number below 2**64.
        first: The number of the first realization.
        step: The forecast's time step. By default, the longer of the record's and the history's.
        scenario: A change of climate, which acts from the first step.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation, which
            take effect as the river forgets its history.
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
    request = fitted, None, realizations, seed, first, step, scenario
    job = checked_job(
        *request,
        direct=direct,
        device=device,
        client=cluster_for(lazy, output, client),
        lazy=lazy,
        uncertainty=uncertainty,
        covariates=covariates,
        block_size=block_size,
        history=history,
        steps=steps,
    )
    return delivered(job, output, format, force, resume, lazy, client, progress)
