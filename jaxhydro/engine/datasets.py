"""From the columns of a weather model to a Dataset of its variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step
from jaxhydro.data.weather import TEMPERATURE, Variable, columns_of, sites_of
from jaxhydro.engine.labelling import label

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
