"""The step of a requested ensemble, and its labels once it is made."""

import json
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxhydro.api.running import Run, Series
from jaxhydro.ensemble.hardware import Hardware, local_hardware
from jaxhydro.errors import InputError, warn
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import combine_steps, groups, require_whole
from jaxhydro.labels.fitted import Fitted
from jaxhydro.labels.steps import Step
from jaxhydro.labels.units import UNKNOWN_UNITS
from jaxhydro.labels.variables import DEPTHS, FLOW, PRECIPITATION
from jaxhydro.version import __version__

_STANDARD_NAMES = {  # of CF, by variable, and whether its unit is a rate and a depth
    (FLOW, True, False): "water_volume_transport_in_river_channel",
    (PRECIPITATION, False, True): "lwe_thickness_of_precipitation_amount",
    (PRECIPITATION, True, True): "lwe_precipitation_rate",
}
_LISTS = ("lags", "windows", "seasons", "lengths", "amounts")


def settle_step(fitted: Fitted, asked: str | None) -> Step:
    labels = fitted._labels
    step = labels.default_step if asked is None else Step.named(asked)
    if step is Step.DAILY and labels.step is not Step.DAILY:
        if fitted.days is None:
            raise InputError(
                f"The model makes {labels.step.label} flows, and cannot split them into days: that "
                "takes a daily record, whole at all sites together and fitted without a step. "
                f"Ask for --step {labels.step.label} (step={labels.step.label!r})."
            )
        return step
    require_whole(step, labels.step)
    if step is not labels.step and labels.unit is None and labels.variable == FLOW:
        warn(f"Summed {labels.step.label} flows to {step.label} ones. {UNKNOWN_UNITS}")
    return step


def after_record(fitted: Fitted) -> np.datetime64:
    """The first day of the first whole year after the record."""
    labels = fitted._labels
    return steps.month_start(labels.first_year + labels.years, labels.start_month)


def label(run: Run, series: Series, step: Step, hardware: Hardware | None = None) -> xr.DataArray:
    """The ensemble at all sites, summed to `step`. By default it was made on this machine."""
    labels = run.fitted._labels
    flows, dates = series.flows[:, : series.wanted], series.dates[: series.wanted]
    if step is not series.step:
        starts, firsts = groups(dates, step, int(steps.month_of(series.start)))
        flows = combine_steps(flows, steps.days_in(dates, series.step), firsts, labels.unit)
        dates = starts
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
        labels.sums.expand(flows),
        coords={
            "realization": ("realization", run.numbers, {"standard_name": "realization"}),
            "time": ("time", steps.to_axis(dates), {"standard_name": "time", "axis": "T"}),
            "site": list(labels.sites),
            "record_mean": ("site", means, {"long_name": "mean of the record", **units}),
        },
        dims=("realization", "time", "site"),
        name=labels.variable,
        attrs={**about, **_provenance(run, hardware or local_hardware(None)), **run.counts},
    )


def _provenance(run: Run, hardware: Hardware) -> dict[str, Any]:
    about = run.fitted.summary()
    return {
        "seed": run.seed,
        "model": about["model"],
        "paper": int(about["paper"]),
        **{name: ",".join(map(str, about[name])) for name in _LISTS if name in about},
        **{name: about[name] for name in ["threshold"] if name in about},
        **{name: json.dumps(about[name]) for name in ("bandwidth", "notes") if name in about},
        "sampler": "direct" if run.direct else "tables",
        "model_hash": run.fitted._hash(),
        "record_hash": about["record_hash"],
        "jaxhydro_version": __version__,
        "jax_version": jax.__version__,
        "platform": hardware.platform,
        "processor": hardware.processor,
    }
