"""The step of a requested ensemble, and its labels once it is made."""

import json
import os
from dataclasses import replace
from typing import Any

import jax
import jaxlib
import numpy as np
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.resampling import combine_steps, groups, require_whole
from jaxhydro.data.steps import Step
from jaxhydro.data.units import UNKNOWN_UNITS, require
from jaxhydro.data.variables import DEPTHS, FLOW, PRECIPITATION
from jaxhydro.data.weather import columns_of
from jaxhydro.data.weeks import to_weeks
from jaxhydro.data.wrapping import as_axis, as_variable
from jaxhydro.engine.hardware import Hardware
from jaxhydro.errors import InputError, warn
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.pipeline import Flows
from jaxhydro.version import METHOD_VERSION, __version__

_STANDARD_NAMES = {  # of CF, by variable, and whether its unit is a rate and a depth
    (FLOW, True, False): "water_volume_transport_in_river_channel",
    (PRECIPITATION, False, True): "lwe_thickness_of_precipitation_amount",
    (PRECIPITATION, True, True): "lwe_precipitation_rate",
}


def settle_step(fitted: Fitted, asked: str | None) -> Step:
    labels = fitted._labels
    step = labels.default_step if asked is None else Step.named(asked)
    made = made_step(labels, step)
    if made is not labels.step and fitted.days is None:
        records = "daily" if step is Step.DAILY else "daily or weekly"
        raise InputError(
            f"The model makes {labels.step.label} flows, and cannot split them into {step.noun}s: "
            f"that takes a {records} record, whole at all sites together and fitted without a "
            f"step. Ask for --step {labels.step.label} (step={labels.step.label!r})."
        )
    if step is Step.DAILY and labels.default_step is Step.WEEKLY:
        raise InputError(
            "The model was fitted to weeks, which do not show how flow varies from day to day. "
            "Ask for --step weekly (step='weekly'), or fit a daily record without a step."
        )
    require_whole(step, made)
    as_recorded = step is labels.default_step is Step.WEEKLY
    if step is not made and not as_recorded and labels.unit is None and labels.variable == FLOW:
        warn(f"Summed {made.label} flows to {step.label} ones. {UNKNOWN_UNITS}")
    return step


def summed(flows: Flows, labels: Labels, start: np.datetime64, step: Step) -> Flows:
    """Flows at all sites in `step`, from those that a model's last stage made."""
    made = made_step(labels, step)
    if labels.variables and step is not made:
        parts = []
        for each, own in zip(labels.variables, columns_of(labels.variables).values(), strict=True):
            # Any rate is averaged over its days, as a temperature is.
            alone = replace(labels, variables=(), unit=None if each.adds_up else require("mm/day"))
            parts.append(_in_step(flows[..., own], alone, start, step))
        return flows.__array_namespace__().concatenate(parts, axis=-1)
    return labels.sums.expand(_in_step(flows, labels, start, step))


def _in_step(flows: np.ndarray, labels: Labels, start: np.datetime64, step: Step) -> np.ndarray:
    made = made_step(labels, step)
    if step is Step.WEEKLY:
        if flows.shape[-2] < steps.WEEK:
            raise InputError("The ensemble is shorter than one whole week.")
        flows = to_weeks(flows, labels.unit)
    elif step is not made:
        dates = steps.step_starts(start, flows.shape[-2], made)
        firsts = groups(dates, step, int(steps.month_of(start)))[1]
        flows = combine_steps(flows, steps.days_in(dates, made), firsts, labels.unit)
    return flows


def made_step(labels: Labels, step: Step) -> Step:
    """That of the last stage, for an ensemble in `step`."""
    return Step.DAILY if step.days else labels.step


def label(
    values: np.ndarray,
    numbers: np.ndarray | range,
    labels: Labels,
    start: np.datetime64,
    step: Step,
) -> xr.DataArray:
    """`values[realization, time, site]` with their coordinates and units."""
    dates = steps.step_starts(start, values.shape[1], step)
    is_rate = labels.unit and labels.unit.is_rate
    means = np.array(labels.means) * (1 if is_rate else labels.step.per_year / step.per_year)
    units = {"units": labels.unit.name} if labels.unit else {}
    about = {"long_name": f"synthetic {labels.variable}", **units, "step": step.label}
    if labels.unit:
        about["cell_methods"] = "time: mean" if is_rate else "time: sum"
        if name := _STANDARD_NAMES.get(
            (labels.variable, bool(is_rate), labels.unit.volume in DEPTHS)
        ):
            about["standard_name"] = name
    return xr.DataArray(
        as_variable(("realization", "time", "site"), values),
        coords={
            "realization": as_axis("realization", numbers, {"standard_name": "realization"}),
            "time": as_axis("time", steps.to_axis(dates), {"standard_name": "time", "axis": "T"}),
            "site": as_axis("site", labels.sites),
            "record_mean": as_variable("site", means, {"long_name": "mean of the record", **units}),
        },
        name=labels.variable,
        attrs=about,
    )


def provenance(fitted: Fitted, seed: int, direct: bool, hardware: Hardware) -> dict[str, Any]:
    """The attributes that say how an ensemble was made."""
    about = fitted.summary()
    options = {name: about[name] for name in fitted._spec.options if name in about}
    # A path in the flags may hold bytes that are not text, which files cannot store.
    flags = os.environ.get("XLA_FLAGS", "").strip().encode(errors="backslashreplace").decode()
    return {
        "seed": seed,
        "model": about["model"],
        "paper": int(about["paper"]),
        **{k: ",".join(map(str, v)) if isinstance(v, list) else v for k, v in options.items()},
        **{name: json.dumps(about[name]) for name in ("bandwidth", "notes") if name in about},
        "sampler": "direct" if direct else "tables",
        "model_hash": fitted._hash(),
        "record_hash": about["record_hash"],
        "method_version": METHOD_VERSION,
        "jaxhydro_version": __version__,
        "jax_version": jax.__version__,
        "jaxlib_version": jaxlib.__version__,
        "xla_flags": flags or "none",  # not every format can store an empty string
        "platform": hardware.platform,
        "processor": hardware.processor,
    }
