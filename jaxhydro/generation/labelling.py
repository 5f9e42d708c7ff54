"""The step of a requested ensemble, and its coordinates and attributes once it is made.

These attributes count the work that was done, and each fallback:

- `draws`: Flows drawn by a Markov model; under `npd`, annual totals.
- `boundary_draws`: Published models: those that first fell below zero, and were redrawn. A few
  percent is usual on a river that dries up; on others, over about 1% means that the kernels fit the
  low flows badly. It is 0 for the default, whose quantile maps give no such flow.
- `direct_draws`: Those that the exact sampler drew, because no table served. They are only slower.
- `off_grid_draws`: The default, at one site or several: those whose index lay beyond its spline of
  quantiles and took the edge.
- `capped_draws`: Published models: those that met the ceiling of 100 times the record's largest
  flow. Any at all means an unstable fit, and brings a warning. It is 0 for the default.
- `splits`, `direct_splits`: Totals split into sites or seasons, and those that the exact sampler
  split.
- `negative_parts`, `redrawn_splits`: Published `npd`, and `linear`: parts first drawn negative, and
  the totals split again for them.
- `new_kernel_splits`: Those that needed another kernel.
- `scaled_splits`: Totals that took recorded proportions: the published model's last resort, or the
  default's top-up.
- `daily_splits`: Months split into days, at each site.
- `even_splits`: Those spread evenly, because no analogue had flow at that site.
- `unjoined_splits`: Those that join the day before only in part.
- `wet_days`, `raised_days`: Wet days, and those that were raised to the threshold.
- `borrowed_days`: Those drawn with the help of other seasons or spell lengths.
- `pieced_spells`: Spells of over 10 days, which were split in pieces.
- `renewed_spells`, `unmatched_spells`: Published `spell`: those that followed one of their own
  kind, because the season has no other; and those whose length could not be conditioned.
"""

import json
import os
from collections.abc import Mapping
from typing import Any

import jax
import jaxlib
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.data import steps
from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.labels import Labels
from jaxhydro.data.resampling import combine_steps, groups, require_whole
from jaxhydro.data.steps import DAY, Step
from jaxhydro.data.timeline import steps_between
from jaxhydro.data.units import UNKNOWN_UNITS, require
from jaxhydro.data.variables import (
    DEPTHS,
    FLOW,
    PRECIPITATION,
    TEMPERATURE,
    Variable,
    columns_of,
    sites_of,
)
from jaxhydro.data.weeks import to_weeks
from jaxhydro.data.wrapping import as_axis, as_variable
from jaxhydro.engine.blocks import realization_seeds
from jaxhydro.engine.devices import Hardware
from jaxhydro.errors import InputError, encodable, warn
from jaxhydro.models.fitted import Fitted
from jaxhydro.stages.pipeline import Flows
from jaxhydro.stages.random_bits import Seed
from jaxhydro.stages.scan import first_variates
from jaxhydro.stages.uncertainty.sampling import STREAM, Knowledge
from jaxhydro.version import METHOD_VERSION, __version__

_STANDARD_NAMES = {  # of CF, by variable, and whether its unit is a rate and a depth
    (FLOW, True, False): "water_volume_transport_in_river_channel",
    (PRECIPITATION, False, True): "lwe_thickness_of_precipitation_amount",
    (PRECIPITATION, True, True): "lwe_precipitation_rate",
}
_AVERAGED = require("mm/day")  # any rate is averaged over its days, as a temperature is
_SHARED = ("uncertainty", "scenario")  # which a variable needs when it is taken out alone
NUMBER_BYTES = 8  # of a realization's number
_LANES = 1000  # one shape with fixed places, so that no bit depends on the size of a request
_LONG_NAMES = {
    "drawn_mean": "mean annual flow of the realization's process, over the record's",
    "drawn_deviation": "standard deviation of its annual flows, over the record's",
    "drawn_autocorrelation": "lag-1 autocorrelation of its annual flows",
    "drawn_hurst": "its Hurst exponent, which is 0.5 without long memory",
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
    """Values at all sites in `step`, from those that a model's last stage made."""
    if step is not (made := made_step(labels, step)):
        columns = columns_of(labels.held)
        parts = [_in_step(flows[..., columns[x.name]], x, start, made, step) for x in labels.held]
        flows = parts[0] if len(parts) == 1 else flows.__array_namespace__().concat(parts, axis=-1)
    return labels.sums.expand(flows)


def _in_step(
    flows: Flows, variable: Variable, start: np.datetime64, made: Step, step: Step
) -> Flows:
    unit = None if variable.adds_up else _AVERAGED
    if step is Step.WEEKLY:
        if flows.shape[-2] < steps.WEEK:
            raise InputError("The ensemble is shorter than one whole week.")
        return to_weeks(flows, unit)
    if made is Step.DAILY:  # there may be millions, so they are not dated one by one
        last = steps.step_start(start, flows.shape[-2] - 1, made)
        dates = steps.step_starts(start, steps_between(start, last, step) + 1, step)
        firsts = np.maximum((dates - start).astype(int), 0)
        return combine_steps(flows, np.broadcast_to(1, flows.shape[-2]), firsts, unit)
    dates = steps.step_starts(start, flows.shape[-2], made)
    firsts = groups(dates, step, int(steps.month_of(start)))[1]
    return combine_steps(flows, steps.days_in(dates, made), firsts, unit)


def made_step(labels: Labels, step: Step) -> Step:
    """That of the last stage, for an ensemble in `step`."""
    return Step.DAILY if step.days else labels.step


def labelled_size(labels: Labels, realizations: int, length: int) -> int:
    """The bytes of an ensemble of so many steps, with its axes."""
    columns = len(labels.held) * len(sites_of(labels.held))
    return realizations * (4 * length * columns + NUMBER_BYTES) + steps.axis_size(length)


def time_axis(start: np.datetime64, length: int, step: Step) -> xr.Variable:
    dates = steps.to_axis(steps.step_starts(start, length, step))
    return as_axis("time", dates, {"standard_name": "time", "axis": "T"})


def labelled(
    values: np.ndarray,
    numbers: np.ndarray | range,
    labels: Labels,
    start: np.datetime64,
    step: Step,
    attributes: Mapping[str, Any],
    time: xr.Variable | None = None,
) -> Any:
    """`values[realization, time, column]` as a DataArray; or as a Dataset, if the record was one.

    In a Dataset, a variable is NaN at a site that lacks it. Blocks may share one `time_axis`.
    """
    axes = {
        "realization": as_axis("realization", numbers, {"standard_name": "realization"}),
        "time": time_axis(start, values.shape[1], step) if time is None else time,
    }
    is_dataset, parts = bool(labels.variables), {}
    shared = {k: x for k, x in attributes.items() if k in _SHARED or not is_dataset}
    for each, own in zip(labels.held, columns_of(labels.held).values(), strict=True):
        units = {"units": each.unit.name if each.unit else each.units} if each.units else {}
        about = {"long_name": f"synthetic {each.name}", **units, "step": step.label}
        factor = labels.step.per_year / step.per_year if each.adds_up else 1
        means = np.array(labels.means[own]) * factor
        of_sites = {
            "site": as_axis("site", each.sites),
            _named("record_mean", each, labels): as_variable(
                "site", means, {"long_name": "mean of the record", **units}
            ),
        }
        attrs = about | _conventions(each, is_dataset) | shared
        held = as_variable(DIMENSIONS, values[..., own])
        parts[each.name] = xr.DataArray(held, axes | of_sites, name=each.name, attrs=attrs)
    if not is_dataset:
        return parts[labels.variable]
    parts = {k: x.reindex(site=sites_of(labels.variables), copy=False) for k, x in parts.items()}
    return xr.Dataset(parts, attrs={"step": step.label, **attributes})


def _named(coordinate: str, variable: Variable, labels: Labels) -> str:
    return f"{coordinate}_{variable.name}" if labels.variables else coordinate


def _conventions(variable: Variable, in_dataset: bool) -> dict[str, str]:
    """The attributes of CF. A cell method would be wrong of a daily maximum temperature."""
    about, unit = {}, variable.unit
    if unit or (in_dataset and variable.kind != TEMPERATURE):
        about["cell_methods"] = "time: sum" if variable.adds_up else "time: mean"
    if unit and (name := _STANDARD_NAMES.get((variable.kind, unit.is_rate, unit.volume in DEPTHS))):
        is_mass = variable.kind == PRECIPITATION and unit.name.startswith("kg")
        about["standard_name"] = "precipitation_flux" if is_mass else name
    return about


def provenance(fitted: Fitted, seed: int, direct: bool, hardware: Hardware) -> dict[str, Any]:
    """The attributes that say how an ensemble was made."""
    about = fitted.summary()
    options = {
        x: about[x] for x in (*fitted._spec.options, "reference_period") if about.get(x) is not None
    }
    # A path in the flags may hold bytes that are not text, which files cannot store.
    flags = encodable(os.environ.get("XLA_FLAGS", "").strip())
    return {
        "seed": seed,
        "model": about["model"],
        "paper": int(about["paper"]),
        **{k: ",".join(map(str, v)) if isinstance(v, list) else v for k, v in options.items()},
        **{x: json.dumps(about[x]) for x in ("downstream", "bandwidth", "notes") if x in about},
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


def drawn_parameters(
    knowledge: Knowledge, fitted: Fitted, seed: int, numbers: range
) -> dict[str, xr.Variable]:
    """Over (realization, site). A site that is a sum has its parts', weighted by their means."""
    labels, draws = fitted._labels, fitted._draws
    firsts = range(numbers.start // _LANES * _LANES, numbers.stop, _LANES)
    seeds = (realization_seeds(seed, range(first, first + _LANES)) for first in firsts)
    with jax.enable_x64(False):
        blocks = jax.device_get([_described(knowledge, each) for each in seeds])
    rows = slice(numbers.start - firsts[0], numbers.stop - firsts[0])
    sums = draws.labels.sums
    weights = np.abs(draws.labels.means)[sums.modelled] + np.finfo(float).tiny
    # For each column that has parameters, the series whose they are.
    series = {at: at for at in range(len(sums))} if draws.columns is None else draws.columns
    sites, found = sites_of(labels.held), {}
    for name, text in _LONG_NAMES.items():
        drawn = np.concatenate([block[name] for block in blocks])[rows]
        drawn = sums.expand(drawn * weights) / sums.expand(weights)
        for each, own in zip(labels.held, columns_of(labels.held).values(), strict=True):
            if own.start in series:
                values = np.full((len(drawn), len(sites)), np.nan, np.float32)
                columns = [series[column] for column in range(own.start, own.stop)]
                values[:, [*map(sites.index, each.sites)]] = drawn[:, columns]
                coordinate = xr.Variable(("realization", "site"), values, {"long_name": text})
                found[_named(name, each, labels)] = coordinate
    return found


@compiled(effort=Effort.LEAST)
def _described(knowledge: Knowledge, seeds: Seed) -> dict[str, Array]:
    def of(seed: Seed) -> dict[str, Array]:
        return knowledge.described(knowledge.draw(first_variates(seed, STREAM, knowledge.variates)))

    return jax.vmap(of)(seeds)


def require_resampled_days(fitted: Fitted, step: Step) -> None:
    if fitted.days is None and not fitted._spec.resamples_days:
        raise InputError(
            f"The {fitted._traits.name} model resamples no days, so it has no source dates. "
            "For weather at one gauge, fit with model='weather' (--model weather)."
        )
    if step is not Step.DAILY:
        raise InputError(f"Source dates are of days, and the ensemble is {step.label}.")


def source_coordinate(fitted: Fitted, numbers: np.ndarray) -> tuple[Any, ...]:
    """From `numbers[realization, time]`, which count days from the start of the model's record."""
    labels = fitted._labels
    origin = labels.start.astype("M8[s]")
    if fitted.days is not None:
        origin -= int(fitted.days.month_starts[0]) * DAY
    about = {"long_name": "recorded day from which the day was resampled"}
    seconds = numbers.astype("i8")  # changed in place, since it is larger than the values
    seconds *= 86_400
    seconds += origin.astype("i8")
    return DIMENSIONS[:2], seconds.view("M8[s]"), about
