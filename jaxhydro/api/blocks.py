"""`jaxhydro.blocks`."""

from collections.abc import Iterator
from typing import Any

from jaxhydro.engine.block_iterator import BlockIterator
from jaxhydro.engine.execution import Progress
from jaxhydro.engine.request import checked_job
from jaxhydro.engine.scenario import Scenario
from jaxhydro.models.fitted import Fitted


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
    covariates: Any = None,
    source_dates: bool = False,
    device: str | None = None,
    client: Any = None,
    progress: Progress = None,
    block_size: int | None = None,
) -> Iterator[Any]:
    """Draw the ensemble of `generate` in blocks, for one that is too large to hold.

    The next blocks are made while one is in use. Given to `storage`, the flows do not leave the
    device or the worker that made them.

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
    request = fitted, years, realizations, seed, first, step, scenario
    job = checked_job(
        *request,
        device=device,
        client=client,
        uncertainty=uncertainty,
        covariates=covariates,
        block_size=block_size,
        source_dates=source_dates,
    )
    return BlockIterator(job, client, progress)
