"""Labels as the CF conventions want them in netCDF and Zarr, and back as jaxhydro gives them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.steps import Step, step_starts
from jaxhydro.data.units import recognise

CONVENTIONS = "CF-1.11"

_ORIGINAL_UNITS = "original_units"
_SITE_NAMES = "names_in"  # an attribute of a numbered site axis
_LAST_ORIGIN = np.datetime64("9999-01-01")  # readers parse a year of four digits
# UDUNITS reads the other names as we do, and takes "acre-ft" for a product.
_UDUNITS = {
    "cfs": "ft3 s-1",
    "MGD": "1e6 gallon/day",
    "kaf": "1000 acre-ft",
    "maf": "1e6 acre-ft",
    "quarter": "(3 month)",
}


def udunits(text: Any) -> Any:
    """Units in a spelling that UDUNITS accepts. Those that are not known here are left alone."""
    unit = recognise(text)
    if unit is None or text.lstrip().startswith("kg"):  # a mass, though we take it for a depth
        return text
    return "/".join(_UDUNITS.get(part, part) for part in unit.name.split("/"))


def encoded(name: str, attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes to store with a variable."""
    stored = dict(attributes)
    if not {"long_name", "standard_name"} & stored.keys():
        stored["long_name"] = name
    if (units := stored.get("units")) is not None and udunits(units) != units:
        stored |= {"units": udunits(units), _ORIGINAL_UNITS: units}
    return stored


def decoded(name: str, stored: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that `encoded` and `coordinates` were given."""
    attributes = dict(stored)
    if attributes.get("long_name") == name:
        del attributes["long_name"]
    # Another program may since have converted the values, and changed `units` alone.
    if (units := attributes.pop(_ORIGINAL_UNITS, None)) and udunits(units) == stored.get("units"):
        attributes["units"] = units
    added = {"time": ("bounds", "units_metadata"), "realization": ("units",)}.get(name, ())
    return {key: value for key, value in attributes.items() if key not in added}


def coordinates(labels: xr.Dataset, dates: np.ndarray, step: Step) -> xr.Dataset:
    """The coordinates of `labels` as variables to store, with the bounds of each step.

    Time is encoded here, in a way that xarray can read for any year.
    """
    dataset = labels.drop_encoding().copy()
    origin = min(dates[0], _LAST_ORIGIN)
    edges = (step_starts(dates[0], len(dates) + 1, step) - origin).astype(np.int32)
    bounds = _free_name("time_bounds", dataset)
    about = {
        **labels["time"].attrs,
        "standard_name": "time",
        "axis": "T",
        "units": f"days since {origin}",
        "units_metadata": "leap_seconds: none",
        "calendar": "proleptic_gregorian",
        "bounds": bounds,
    }
    dataset["time"] = ("time", edges[:-1], about)
    dataset["realization"].attrs = {"standard_name": "realization", "units": "1"}
    for name, variable in dataset.variables.items():
        variable.attrs = encoded(str(name), variable.attrs)
    dataset[bounds] = (("time", _free_name("bounds", dataset)), np.c_[edges[:-1], edges[1:]])
    return dataset.reset_coords()


def auxiliary_names(dataset: xr.Dataset) -> list[str]:
    """For a variable's `coordinates` attribute, from the result of `coordinates`."""
    return [str(name) for name in dataset.data_vars if name != dataset["time"].attrs["bounds"]]


def with_numbered_sites(dataset: xr.Dataset) -> xr.Dataset:
    """The sites' names become characters beside an axis of numbers, for CDO takes no other."""
    sites, name = dataset["site"].variable, _free_name("site_name", dataset)
    numbers = np.arange(1, len(sites) + 1, dtype=np.int32)
    about = {"long_name": "site number", "units": "1", _SITE_NAMES: name}
    dataset = dataset.assign_coords(site=("site", numbers, about))
    dataset[name] = xr.Variable("site", sites.values, {"long_name": "site", **sites.attrs})
    return dataset


def with_named_sites(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `with_numbered_sites`, if the file has kept the names."""
    if "site" not in dataset.coords:
        return dataset
    if (name := dataset["site"].attrs.get(_SITE_NAMES, "")) not in dataset.variables:
        return dataset
    names = dataset[name]
    return dataset.drop_vars(name).assign_coords(
        site=("site", names.values.astype(str), names.attrs)
    )


def _free_name(name: str, dataset: xr.Dataset) -> str:
    while name in dataset.variables:
        name += "_"
    return name
