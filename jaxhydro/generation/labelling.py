"""The coordinates and attributes of an ensemble."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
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
from jaxhydro.data.timeline import Timeline
from jaxhydro.data.units import UNKNOWN_UNITS, require
from jaxhydro.data.variables import DEPTHS, FLOW, PRECIPITATION
from jaxhydro.data.weather import TEMPERATURE, Variable, columns_of, sites_of
from jaxhydro.data.weeks import to_weeks
from jaxhydro.data.wrapping import as_axis, as_variable
from jaxhydro.engine.blocks import realization_seeds
from jaxhydro.engine.devices import Hardware
from jaxhydro.errors import InputError, warn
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


_SHARED = ("step", "uncertainty", "scenario")  # which a variable needs when it is taken out alone


def as_dataset(
    values: Any, numbers: range, labels: Labels, start: np.datetime64, step: Step
) -> xr.Dataset:
    """`values[realization, time, column]`. A variable is NaN at a site that lacks it."""
    columns, parts = columns_of(labels.variables), {}
    for each in labels.variables:
        own = columns[each.name]
        alone = replace(
            labels, sites=each.sites, means=labels.means[own], variable=each.kind, unit=each.unit
        )
        part = label(values[..., own], numbers, alone, start, step)
        means = np.array(alone.means) * (Step.DAILY.per_year / step.per_year if each.adds_up else 1)
        about = {**part["record_mean"].attrs, **_units(each)}
        part = part.drop_vars("record_mean").assign_attrs(_attributes(each))
        part = part.assign_coords({f"record_mean_{each.name}": ("site", means, about)})
        parts[each.name] = part.reindex(site=sites_of(labels.variables), copy=False)
    return xr.Dataset(parts, attrs={"step": step.label})


def with_attributes(dataset: xr.Dataset, attributes: Mapping[str, Any]) -> xr.Dataset:
    dataset = dataset.assign_attrs(attributes)
    shared = {name: attributes[name] for name in _SHARED if name in attributes}
    return dataset.assign({name: x.assign_attrs(shared) for name, x in dataset.data_vars.items()})


def by_variable(coordinates: dict[str, xr.Variable], labels: Labels) -> dict[str, xr.Variable]:
    """From coordinates over (realization, column), those of each variable that has any."""
    columns, sites, found = columns_of(labels.variables), sites_of(labels.variables), {}
    for name, whole in coordinates.items():
        for each in labels.variables:
            if np.isfinite(own := whole.values[:, columns[each.name]]).any():
                values = np.full((len(own), len(sites)), np.nan, own.dtype)
                values[:, [sites.index(site) for site in each.sites]] = own
                found[f"{name}_{each.name}"] = xr.Variable(whole.dims, values, whole.attrs)
    return found


def _units(variable: Variable) -> dict[str, str]:
    return (
        {"units": variable.unit.name if variable.unit else variable.units} if variable.units else {}
    )


def _attributes(variable: Variable) -> dict[str, str]:
    about = {"long_name": f"synthetic {variable.name}", **_units(variable)}
    about["cell_methods"] = "time: sum" if variable.adds_up else "time: mean"
    if variable.kind == TEMPERATURE:
        del about["cell_methods"]  # of a daily maximum it would be wrong
    return about


_LANES = 1000  # one shape with fixed places, so that no bit depends on the size of a request
_LONG_NAMES = {
    "drawn_mean": "mean annual flow of the realization's process, over the record's",
    "drawn_deviation": "standard deviation of its annual flows, over the record's",
    "drawn_autocorrelation": "lag-1 autocorrelation of its annual flows",
    "drawn_hurst": "its Hurst exponent, which is 0.5 without long memory",
}


def drawn_parameters(
    knowledge: Knowledge, fitted: Fitted, seed: int, numbers: range
) -> dict[str, xr.Variable]:
    """Over (realization, site). A site that is a sum has its parts', weighted by their means."""
    labels = fitted._spec.of_totals(fitted.model, fitted._labels)[2]
    columns = fitted._spec.totals_of_columns(fitted.model)
    firsts = range(numbers.start // _LANES * _LANES, numbers.stop, _LANES)
    seeds = (realization_seeds(seed, range(first, first + _LANES)) for first in firsts)
    with jax.enable_x64(False):
        blocks = jax.device_get([_described(knowledge, each) for each in seeds])
    rows = slice(numbers.start - firsts[0], numbers.stop - firsts[0])
    weights = np.abs(labels.means)[labels.sums.modelled] + np.finfo(float).tiny
    found = {}
    for name, text in _LONG_NAMES.items():
        values = np.concatenate([block[name] for block in blocks])[rows]
        values = labels.sums.expand(values * weights) / labels.sums.expand(weights)
        if columns is not None:
            own, values = values, np.full((len(values), len(fitted._labels.sites)), np.nan)
            values[:, list(columns)] = own[:, list(columns.values())]
        found[name] = xr.Variable(("realization", "site"), values.astype("f4"), {"long_name": text})
    return by_variable(found, fitted._labels) if fitted._labels.variables else found


@compiled(effort=Effort.LEAST)
def _described(knowledge: Knowledge, seeds: Seed) -> dict[str, Array]:
    def of(seed: Seed) -> dict[str, Array]:
        return knowledge.described(knowledge.draw(first_variates(seed, STREAM, knowledge.variates)))

    return jax.vmap(of)(seeds)


def require_resampled_days(fitted: Fitted, step: Step) -> None:
    if fitted.days is None and not fitted._spec.resamples_days:
        raise InputError(
            f"The {fitted._spec.name(fitted.model)} model resamples no days, so it has no source "
            "dates. For weather at one gauge, fit with model='weather' (--model weather)."
        )
    if step is not Step.DAILY:
        raise InputError(f"Source dates are of days, and the ensemble is {step.label}.")


def source_coordinate(fitted: Fitted, numbers: Any) -> tuple[Any, ...]:
    """From `numbers[realization, time]`, which count days from the start of the model's record."""
    labels = fitted._labels
    origin = labels.start.astype("M8[s]")
    if fitted.days is not None:
        origin -= int(fitted.days.month_starts[0]) * DAY
    about = {"long_name": "recorded day from which the day was resampled"}
    return DIMENSIONS[:2], (numbers.astype("i8") * 86_400).astype("m8[s]") + origin, about


@dataclass(frozen=True, eq=False)
class Labeller:
    fitted: Fitted
    timeline: Timeline
    numbers: range  # of the whole ensemble
    seed: int
    attributes: dict[str, Any]  # that say how it is made
    knowledge: Knowledge | None  # if parameters are drawn
    source_dates: bool  # whether they are the last column of the values

    @cached_property
    def template(self) -> Any:
        """The ensemble's first realization, all zero and with no counts or drawn parameters."""
        labels, first, step = self.fitted._labels, self.timeline.first, self.timeline.step
        zeros = np.zeros((1, self.timeline.length, len(labels.sites)), np.float32)
        if labels.variables:
            made = as_dataset(zeros, self.numbers[:1], labels, first, step)
            return with_attributes(made, self.attributes)
        return label(zeros, self.numbers[:1], labels, first, step).assign_attrs(self.attributes)

    def per_realization(self, numbers: range) -> dict[Any, Any]:
        """The coordinates that have a value for each realization."""
        if self.knowledge is None:
            return {}
        return drawn_parameters(self.knowledge, self.fitted, self.seed, numbers)

    def labelled(self, values: Any, numbers: range, counts: Mapping[str, int]) -> Any:
        """A DataArray, or for a model of several variables a Dataset."""
        labels, coords = self.fitted._labels, self.per_realization(numbers)
        if self.source_dates:
            coords["source_date"] = source_coordinate(self.fitted, values[..., -1])
            values = values[..., :-1]
        if labels.variables:
            made = as_dataset(values, numbers, labels, self.timeline.first, self.timeline.step)
            return with_attributes(made.assign_coords(coords), {**self.attributes, **counts})
        flows = label(values, numbers, labels, self.timeline.first, self.timeline.step)
        flows.attrs |= {**self.attributes, **counts}
        return flows.assign_coords(coords) if coords else flows
