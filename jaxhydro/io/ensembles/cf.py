"""Labels as the CF conventions want them in netCDF and Zarr, and back as jaxhydro gives them."""

import json
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.steps import Step, step_starts
from jaxhydro.data.units import recognise
from jaxhydro.data.wrapping import as_axis, as_variable
from jaxhydro.io.ensembles.coordinates import OF_A_VARIABLE

CONVENTIONS = "CF-1.11"

ORIGINAL_NAME = "original_name"
_ORIGINAL_UNITS = "original_units"
_OF_DATASET = "dataset_attributes"  # marks the file of a Dataset, and keeps those that ours replace
_ORDER = "dataset_variables"
_OF_FILE = ("title", "history", "Conventions", "source", "format_version", "coordinates")
_OF_STORE = ("complete", "block", "request")
_ON_SCALE = "temperature: on_scale"
_LONGEST_NAME = 120  # in Zarr it is that of a folder
# To UDUNITS, C is the coulomb and F the farad.
_DEGREES = re.compile(r"(?:[°º] ?|deg(?:ree)?s?[ _.]*)?(c|f|k|celsius|fahrenheit|kelvin)", re.I)
_SCALES = {"c": "degC", "f": "degF", "k": "K"}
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


def temperature_scale(text: Any) -> str | None:
    """The "degC", "degF" or "K" that `text` spells."""
    found = _DEGREES.fullmatch(text.strip()) if isinstance(text, str) else None
    return _SCALES[found[1][0].lower()] if found else None


def udunits(text: Any) -> Any:
    """Units in a spelling that UDUNITS accepts. Those that are not known here are left alone."""
    if scale := temperature_scale(text):
        return scale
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
    if temperature_scale(units):
        stored.setdefault("units_metadata", _ON_SCALE)
    return stored


def decoded(name: str, stored: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that `encoded` and `coordinates` were given."""
    attributes = dict(stored)
    name = attributes.pop(ORIGINAL_NAME, name)
    if attributes.get("units_metadata") == _ON_SCALE:
        del attributes["units_metadata"]
    if attributes.get("long_name") == name:
        del attributes["long_name"]
    # Another program may since have converted the values, and changed `units` alone.
    if (units := attributes.pop(_ORIGINAL_UNITS, None)) and udunits(units) == stored.get("units"):
        attributes["units"] = units
    added = {"time": ("bounds", "units_metadata"), "realization": ("units",)}.get(name, ())
    return {key: value for key, value in attributes.items() if key not in added}


def dataset_marks(attributes: Mapping[str, Any], names: Iterable[str]) -> dict[str, str]:
    """The attributes that tell the file of a Dataset from that of a DataArray."""
    replaced = {key: attributes[key] for key in (*_OF_FILE, *_OF_STORE) if key in attributes}
    return {_OF_DATASET: json.dumps(replaced), _ORDER: " ".join(names)}


def order_of_variables(stored: Mapping[Any, Any]) -> list[str]:
    return str(stored.get(_ORDER, "")).split()


def dataset_attributes(stored: Mapping[Any, Any]) -> dict[str, Any] | None:
    """Those of the Dataset that was written, or None if it was a DataArray."""
    if _OF_DATASET not in stored:
        return None
    added = (*_OF_FILE, *_OF_STORE, _OF_DATASET, _ORDER)
    return {k: x for k, x in stored.items() if k not in added} | json.loads(stored[_OF_DATASET])


def legal_names(names: Iterable[str], taken: Iterable[Any]) -> dict[str, str]:
    """For each a name of letters, digits and underscores, which differs in more than case."""
    stems = {}
    for name in names:
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", name)[:_LONGEST_NAME]
        # xarray names the dimension of a text's characters `string` and its length.
        stems[name] = stem if re.match(r"(?!string\d+$)[A-Za-z]", stem) else f"variable_{stem}"
    used, legal = {str(name).lower() for name in taken}, {}
    for name in sorted(stems, key=lambda name: stems[name] != name):  # those that need no change
        legal[name] = stems[name]
        while legal[name].lower() in used:
            legal[name] += "_"
        used.add(legal[name].lower())
    return {name: legal[name] for name in stems}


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
    dataset["time"] = as_axis("time", edges[:-1], about)
    dataset["realization"].attrs = {"standard_name": "realization", "units": "1"}
    for name, variable in dataset.variables.items():
        variable.attrs = encoded(str(name), variable.attrs)
    own = [str(name) for name in dataset.variables if str(name).startswith(OF_A_VARIABLE)]
    for old, new in legal_names(own, set(dataset.variables) - set(own)).items():
        if new != old:
            dataset = dataset.rename_vars({old: new})
            dataset[new].attrs[ORIGINAL_NAME] = old
    dataset[bounds] = as_variable(
        ("time", _free_name("bounds", dataset)), np.c_[edges[:-1], edges[1:]]
    )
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
