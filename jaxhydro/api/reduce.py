"""`jaxhydro.reduce`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from jaxhydro.data.weather import by_name
from jaxhydro.engine.execution import Progress
from jaxhydro.engine.reduction import reduced
from jaxhydro.engine.request import checked_job
from jaxhydro.engine.scenario import Scenario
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
    block_size: int | None = None,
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

    Returns:
        The same pytree of NumPy arrays, each with a leading axis of realizations.

    Raises:
        InputError: JAX cannot trace the function, or its results would not fit in memory.

    Example:
        >>> jh.reduce(jnp.min, fitted, realizations=100).shape  # each realization's lowest flow
        (100,)
    """
    request = fitted, years, realizations, seed, first, step, scenario
    job = checked_job(
        *request,
        device=device,
        client=client,
        uncertainty=uncertainty,
        covariates=covariates,
        block_size=block_size,
    )
    if callable(function) and fitted._labels.variables:
        function = partial(_of_variables, function, fitted._labels.variables)
    return reduced(function, job, client, progress)


def _of_variables(function: Callable[[Any], Any], variables: Any, values: jax.Array) -> Any:
    return function(by_name(values, variables))
