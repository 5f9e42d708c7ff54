"""`jaxhydro.runoff.from_weather`."""

from dataclasses import replace

import jax
import numpy as np
import xarray as xr

from jaxhydro.arguments import realization_numbers, seed_number
from jaxhydro.data.conversion import as_record
from jaxhydro.data.provenance import drawn_with
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import TEMPERATURE, celsius, millimetre
from jaxhydro.engine.blocks import Blocking, execute
from jaxhydro.engine.host import require_memory
from jaxhydro.errors import InputError, listing
from jaxhydro.generation.labelling import labelled
from jaxhydro.models.fitted import Fitted, require_valid
from jaxhydro.models.runoff.spec import runoff_stage, weather_labels
from jaxhydro.stages.sites import in_float32


def from_weather(
    fitted: Fitted, weather: xr.Dataset, realizations: int = 1, seed: int = 0
) -> xr.DataArray:
    """Run a model's water balance on given weather, with its residuals and its correction.

    The stores start as on the first day of one of the model's years, so allow a year to warm up.

    Args:
        fitted: A model from `fit` with `runoff=True`.
        weather: Daily weather with no gaps, which has the variables and sites of the model's own.
            It may be recorded, or come from a climate model.
        realizations: The number of draws of the residuals and the first stores.
        seed: Any whole number below 2**64.

    Returns:
        The flows over (realization, time, site), in the units of the record.
    """
    require_valid(fitted)
    if not fitted._spec.makes_runoff:
        raise InputError("This model has no water balance. Fit it with runoff=True.")
    labels, record = weather_labels(fitted._labels), as_record(weather)
    if lacking := [repr(name) for name in labels.sites if name not in record.sites]:
        raise InputError(f"The weather lacks the model's {listing(lacking)}.")
    given = {each.name: each.units for each in record.variables}
    for own in labels.variables:
        meaning = celsius if own.kind == TEMPERATURE else millimetre
        if given[own.name] and own.units and meaning(given[own.name]) != meaning(own.units):
            raise InputError(f"{own.name} is in {given[own.name]}, and the model's in {own.units}.")
    record = record.at([record.sites.index(name) for name in labels.sites])
    if record.step is not Step.DAILY or np.isnan(record.values).any():
        raise InputError(
            "The weather must be daily, and have no gaps. Fill them, or cut it shorter."
        )
    numbers, seed = realization_numbers(realizations, 0), seed_number(seed)
    require_memory(8 * len(numbers) * record.values.size, "Ask for fewer realizations.")
    days = np.broadcast_to(record.values.astype("f4"), (len(numbers), *record.values.shape))
    stage = runoff_stage(in_float32(fitted.model), record.start)
    made = execute([stage], 0, numbers, seed, Blocking((jax.local_devices()[0],)), days).values
    flow, whole = fitted._labels.variables[-1], fitted._labels
    labels = replace(whole, variables=(flow,), means=whole.means[-len(flow.sites) :])
    about = drawn_with(seed, fitted._hash())
    flows = labelled(
        made[..., -len(flow.sites) :], numbers, labels, record.start, Step.DAILY, about
    )
    return flows[flow.name].assign_attrs(about).drop_vars(f"record_mean_{flow.name}")
