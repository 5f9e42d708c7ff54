"""`jaxhydro.reduce`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxhydro.data.weather import by_name
from jaxhydro.engine import devices
from jaxhydro.engine.execution import Block, Progress
from jaxhydro.engine.job import Job
from jaxhydro.engine.memory import require_memory
from jaxhydro.engine.reduction import Reduction
from jaxhydro.engine.scenario import Scenario
from jaxhydro.errors import InputError
from jaxhydro.models.fitted import Fitted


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
    covariates: Any = None,
    device: str | None = None,
    client: Any = None,
    progress: Progress = None,
) -> Any:
    """Apply a JAX function to each realization of `generate`, and keep only its results.

    Args:
        function: Takes `flows[time, site]`, and returns an array or a pytree of them. It is
            compiled at each call, with the values that its globals then have, and runs where each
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

    Returns:
        The same pytree of NumPy arrays, each with a leading axis of realizations.

    Raises:
        InputError: JAX cannot trace the function, or its results would not fit in memory.

    Example:
        >>> jh.reduce(jnp.min, fitted, realizations=100).shape  # each realization's lowest flow
        (100,)
    """
    request = fitted, years, realizations, seed, first, step, scenario
    job = Job.checked(
        *request, device=device, client=client, uncertainty=uncertainty, covariates=covariates
    )
    if callable(function) and fitted._labels.variables:
        function = partial(_of_variables, function, fitted._labels.variables)
    reduction = Reduction.of(function, job.shape, job.platform)
    traced, count = reduction.traced(), len(job.numbers)
    need = count * sum(each.size // len(each) * each.dtype.itemsize for each in traced.shapes)
    require_memory(need, "Return less from the function, or use fewer realizations.")
    results = [np.empty((count, *each.shape[1:]), each.dtype) for each in traced.shapes]
    for span, block in job.in_blocks(client, progress, partial(_reduced, reduction, traced.digest)):
        for result, part in zip(results, block.values, strict=True):
            result[span.start - job.numbers.start :][: len(span)] = part
    return jax.tree.unflatten(traced.tree, results)


def _of_variables(function: Callable[[Any], Any], variables: Any, values: jax.Array) -> Any:
    return function(by_name(values, variables))


def _reduced(reduction: Reduction, digest: str, job: Job, span: range, block: Block) -> list[Any]:
    traced = reduction.traced()
    if traced.digest != digest:  # a worker imports the function's module for itself
        raise InputError(
            "The function given to reduce is not the same on a worker: its code, or a global that "
            "it reads, differs there. Pass such values with functools.partial, and restart the "
            "workers after a change to the code."
        )
    return traced.apply(block.values, span.start, devices.chosen(job.device or job.platform)[0])
