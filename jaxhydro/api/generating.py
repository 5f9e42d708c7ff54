"""`jaxhydro.generate`."""

import json
from collections.abc import Callable

import numpy as np
import xarray as xr

from jaxhydro.api.arguments import MOST_YEARS, realization_numbers, seed_number, whole_number
from jaxhydro.api.labelling import after_record, label, require_memory, settle_step
from jaxhydro.api.running import Run
from jaxhydro.errors import counted, warn
from jaxhydro.labels.fitted import Fitted, require_sound
from jaxhydro.labels.scenario import Scenario, require_possible
from jaxhydro.labels.steps import Step
from jaxhydro.models.markov.sampling import CEILING


def generate(
    fitted: Fitted,
    years: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    direct: bool = False,
    progress: Callable[[int], None] | None = None,
) -> xr.DataArray:
    """Draw synthetic histories, on all cores.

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
        direct: Use the exact, slow reference sampler instead of tables. Its ensemble has the same
            distribution, but other values.
        progress: Called with a number of realizations each time that so many more are done.

    Returns:
        `flow[realization, time, site]` or `precipitation[...]`, in float32. Its attributes record
        how it was made, and how many values met each fallback.

    Raises:
        InputError: An argument is out of range, or the ensemble would not fit in memory.
    """
    require_sound(fitted)
    years = fitted._labels.years if years is None else years
    years = whole_number("years", years, 1, MOST_YEARS)
    numbers, seed = realization_numbers(realizations, first), seed_number(seed)
    out_step = settle_step(fitted, step)
    require_memory(fitted, out_step, len(numbers), years)

    changes, daily = require_possible(scenario, fitted), out_step is Step.DAILY
    run = Run(fitted, np.asarray(numbers), seed, daily, bool(direct), progress, changes)
    series = run.draw(after_record(fitted), years)
    if capped := run.counts["capped_draws"]:
        warn(
            f"Capped {counted(capped, 'value')} at {CEILING:g} times the record's largest flow. "
            "The model is unstable: fit it with fewer lags and windows, or to a longer record."
        )
    flows = label(run, series, out_step)
    if scenario is not None and changes:
        flows.attrs["scenario"] = json.dumps(
            {k: np.asarray(v, float).tolist() for k, v in scenario.given.items()}
        )
    return flows
