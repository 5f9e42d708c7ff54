"""An ensemble's labels as the CF conventions want them in netCDF and Zarr; and back.

Time is in days on the proleptic Gregorian calendar. `time` is the first day of each step, and
`time_bounds` holds its start and end. In netCDF, text attributes are characters, which NCO needs.

`units` is spelled for UDUNITS. Where that changes it, `original_units` keeps the usual name, and
`jh.read_ensemble` returns that. Units that jaxhydro does not know are written as they are.

In netCDF and Zarr a name has only letters, digits and underscores, so `Rain (mm)` is stored as
`Rain_mm_`, with the true name in `original_name`.

A CF checker notes of both formats that CF recommends, but does not require, time as the last
dimension.

In `netcdf` and `zarr`, `site` holds the names, so that xarray selects by them. Realizations keep
the order they are given in; CF wants it monotonic, which `flows.sortby("realization")` ensures.
"""

import json
import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.steps import from_axis, step_starts, to_axis
from jaxhydro.data.units import recognise
from jaxhydro.data.variables import VARIABLES
from jaxhydro.data.wrapping import as_axis, as_variable
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.stream import (
    NO_DATE,
    OF_A_VARIABLE,
    SOURCE_AXES,
    SOURCE_DATE,
    SOURCE_TYPE,
    VERSION,
    Attributes,
    Labelled,
    Stream,
    by_realization,
    ensemble_of,
    require_version,
)

_ORIGINAL_NAME = "original_name"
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
_CALENDAR = "proleptic_gregorian"
_SOURCE_DAYS = {"units": "days since 1970-01-01", "calendar": _CALENDAR}
_LAST_ORIGIN = np.datetime64("9999-01-01")  # readers parse a year of four digits
# UDUNITS reads the other names as we do, and takes "acre-ft" for a product.
_UDUNITS = {
    "cfs": "ft3 s-1",
    "MGD": "1e6 gallon/day",
    "kaf": "1000 acre-ft",
    "maf": "1e6 acre-ft",
    "quarter": "(3 month)",
}


def temperature_scale(text: object) -> str | None:
    """The "degC", "degF" or "K" that `text` spells."""
    found = _DEGREES.fullmatch(text.strip()) if isinstance(text, str) else None
    return _SCALES[found[1][0].lower()] if found else None


def udunits(text: str) -> str:
    """Units in a spelling that UDUNITS accepts. Those that are not known here are left alone."""
    if scale := temperature_scale(text):
        return scale
    unit = recognise(text)
    if unit is None or text.lstrip().startswith("kg"):  # a mass, though we take it for a depth
        return text
    return "/".join(_UDUNITS.get(part, part) for part in unit.name.split("/"))


def encoded(name: str, attributes: Attributes) -> Attributes:
    """The attributes to store with a variable."""
    stored = dict(attributes)
    if not {"long_name", "standard_name"} & stored.keys():
        stored["long_name"] = name
    if (units := stored.get("units")) is not None and udunits(units) != units:
        stored |= {"units": udunits(units), _ORIGINAL_UNITS: units}
    if temperature_scale(units):
        stored.setdefault("units_metadata", _ON_SCALE)
    return stored


def decoded(name: str, stored: Attributes) -> Attributes:
    """The attributes that a variable had before it was stored."""
    attributes = dict(stored)
    name = attributes.pop(_ORIGINAL_NAME, name)
    if attributes.get("units_metadata") == _ON_SCALE:
        del attributes["units_metadata"]
    if attributes.get("long_name") == name:
        del attributes["long_name"]
    # Another program may since have converted the values, and changed `units` alone.
    if (units := attributes.pop(_ORIGINAL_UNITS, None)) and udunits(units) == stored.get("units"):
        attributes["units"] = units
    added = {"time": ("bounds", "units_metadata"), "realization": ("units",)}.get(name, ())
    return {key: value for key, value in attributes.items() if key not in added}


def legal_names(names: Iterable[str], taken: Iterable[Hashable]) -> dict[str, str]:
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


class Header:
    """All that a file holds besides the values. Its attributes have the stream's counts so far.

    Args:
        numbered_sites: Put the sites' names beside an axis of numbers, for CDO takes no other.
    """

    def __init__(self, stream: Stream, numbered_sites: bool = False) -> None:
        self._stream, self.coordinates = stream, _coordinates(stream)
        if numbered_sites:
            self.coordinates = _with_numbered_sites(self.coordinates)
        self._bounds = self.coordinates["time"].attrs["bounds"]
        taken = [*self.coordinates.variables, *self.coordinates.dims, SOURCE_DATE]
        # The stored name of each of a block's arrays.
        self.names = legal_names([each.name for each in stream.variables], taken)
        self.names |= {name: name for name in stream.streamed_coordinates}

    def file_attributes(self) -> Attributes:
        attributes = self._stream.attrs
        if self._stream.is_dataset:
            replaced = {x: attributes[x] for x in (*_OF_FILE, *_OF_STORE) if x in attributes}
            attributes |= {_OF_DATASET: json.dumps(replaced), _ORDER: " ".join(self.names.values())}
        else:
            own = ("long_name", "units", "original_units", "standard_name", "cell_methods")
            attributes = {key: value for key, value in attributes.items() if key not in own}
        return {
            "title": f"Ensemble of {', '.join(each.name for each in self._stream.variables)}",
            "history": "Written by jaxhydro",
            **attributes,
            "Conventions": "CF-1.11",
            "source": "jaxhydro",
            "format_version": VERSION,
            # Otherwise xarray takes the bounds for data, and `open_dataarray` refuses the file.
            "coordinates": self._bounds,
        }

    def variable_attributes(self) -> dict[str, Attributes]:
        """Those of each array, by its stored name."""
        dates, found = self._stream.streamed_coordinates, {}
        others = [str(x) for x in self.coordinates.data_vars if x != self._bounds] + dates
        for name, stored in self.names.items():
            attributes = found[stored] = encoded(name, self._stream.attrs_of(name))
            if name in dates:
                attributes |= _SOURCE_DAYS | {"units_metadata": "leap_seconds: none"}
            elif others:
                attributes["coordinates"] = " ".join(others)
            if stored != name:
                attributes[_ORIGINAL_NAME] = name
        return found


def _coordinates(stream: Stream) -> xr.Dataset:
    """As variables to store, with the bounds of each step.

    Time is encoded here, in a way that xarray can read for any year.
    """
    dataset = xr.Dataset(coords=stream.coords)
    about = {"standard_name": "realization", "units": "1"}
    dataset["realization"] = as_axis("realization", stream.numbers, about)
    dataset["site"] = as_axis("site", np.array(stream.sites, object), stream.coords["site"].attrs)
    dataset = dataset.assign_coords(stream.per_realization).drop_encoding().copy()
    dates, origin = stream.dates, min(stream.dates[0], _LAST_ORIGIN)
    edges = (step_starts(dates[0], len(dates) + 1, stream.step) - origin).astype(np.int32)
    bounds = _free_name("time_bounds", dataset)
    about = {
        **dataset["time"].attrs,
        "standard_name": "time",
        "axis": "T",
        "units": f"days since {origin}",
        "units_metadata": "leap_seconds: none",
        "calendar": _CALENDAR,
        "bounds": bounds,
    }
    dataset["time"] = as_axis("time", edges[:-1], about)
    for name, variable in dataset.variables.items():
        variable.attrs = encoded(str(name), variable.attrs)
    own = [str(name) for name in dataset.variables if str(name).startswith(OF_A_VARIABLE)]
    for old, new in legal_names(own, set(dataset.variables) - set(own)).items():
        if new != old:
            dataset = dataset.rename_vars({old: new})
            dataset[new].attrs[_ORIGINAL_NAME] = old
    axes = ("time", _free_name("bounds", dataset))
    dataset[bounds] = as_variable(axes, np.c_[edges[:-1], edges[1:]])
    return dataset.reset_coords()


def _with_numbered_sites(dataset: xr.Dataset) -> xr.Dataset:
    sites, name = dataset["site"].variable, _free_name("site_name", dataset)
    numbers = np.arange(1, len(sites) + 1, dtype=np.int32)
    about = {"long_name": "site number", "units": "1", _SITE_NAMES: name}
    dataset = dataset.assign_coords(site=("site", numbers, about))
    dataset[name] = xr.Variable("site", sites.values, {"long_name": "site", **sites.attrs})
    return dataset


def _free_name(name: str, dataset: xr.Dataset) -> str:
    while name in dataset.variables:
        name += "_"
    return name


def labelled(raw: xr.Dataset, source: Source) -> Labelled:
    """From a file that was opened with `decode_cf=False`."""
    if ours := raw.attrs.get("source") == "jaxhydro":
        require_version(raw.attrs.get("format_version"))
    days, times = _taken_source_dates(raw), _taken_time(raw) if ours else None
    dataset = xr.decode_cf(raw, decode_times=xr.coders.CFDatetimeCoder(use_cftime=True))
    attributes = _dataset_attributes(dataset.attrs)
    if not ours and "jaxhydro_version" in dataset.attrs and len(dataset.data_vars) > 1:
        attributes = attributes or dict(dataset.attrs)  # a Dataset that xarray itself wrote
    names = _variables_in(dataset, several=attributes is not None)
    if ours:
        dataset = _with_named_sites(dataset)
    if times is None:
        if not isinstance(dataset.indexes.get("time"), xr.CFTimeIndex):
            raise InputError("The time axis holds no dates.")
        times = from_axis(dataset["time"].values)

    first = dataset[names[0]]
    if days is not None:
        first = first.drop_vars(SOURCE_DATE, errors="ignore")
    coords = {
        name: x.compute().transpose(*DIMENSIONS, ..., missing_dims="ignore").drop_encoding()
        for name, x in first.coords.variables.items()
    }
    coords["time"] = as_axis("time", to_axis(times), first["time"].attrs)
    for name in by_realization(first) if ours else ():
        if "calendar" in first[name].encoding:  # written as NumPy dates, and decoded as cftime
            dates = np.array(coords[name].values.astype(str), "M8[us]")
            coords[name] = coords[name].copy(data=dates)
    if days is not None:
        coords[SOURCE_DATE] = _on_disk(days, source, as_dates=True)
    variables = {name: _on_disk(dataset[name].variable, source) for name in names}
    if ours:
        variables, coords = _as_given(variables), _as_given(coords)
    ensemble = ensemble_of(variables, coords, attributes)
    ensemble.set_close(raw.close)
    return ensemble


def _dataset_attributes(stored: Attributes) -> Attributes | None:
    """Those of the Dataset that was written, or None if it was a DataArray."""
    if _OF_DATASET not in stored:
        return None
    added = (*_OF_FILE, *_OF_STORE, _OF_DATASET, _ORDER)
    return {k: x for k, x in stored.items() if k not in added} | json.loads(stored[_OF_DATASET])


def _variables_in(dataset: xr.Dataset, several: bool) -> list[str]:
    found = [
        str(name)
        for name, x in dataset.data_vars.items()
        if {"realization", "time"} <= set(x.dims) <= set(DIMENSIONS) and name != SOURCE_DATE
    ]
    if several and found:
        order = str(dataset.attrs.get(_ORDER, "")).split()  # Zarr keeps none
        return sorted(found, key=lambda name: order.index(name) if name in order else len(order))
    found = [name for name in found if name in VARIABLES] or found
    if len(found) != 1:
        raise InputError(f"There is no variable 'flow' or 'precipitation' over {DIMENSIONS}.")
    return found


def _with_named_sites(dataset: xr.Dataset) -> xr.Dataset:
    """Undo `_with_numbered_sites`, if the file has kept the names."""
    name = dataset["site"].attrs.get(_SITE_NAMES, "") if "site" in dataset.coords else ""
    if name not in dataset.variables:
        return dataset
    sites = ("site", dataset[name].values.astype(str), dataset[name].attrs)
    return dataset.drop_vars(name).assign_coords(site=sites)


def _taken_time(raw: xr.Dataset) -> np.ndarray | None:
    """The dates, if they are stored as we store them. They lose their units, as source dates do."""
    time = raw.variables.get("time")
    if time is None or time.dtype.kind != "i" or time.attrs.get("calendar") != _CALENDAR:
        return None
    if not (found := re.fullmatch(r"days since (\d{4}-\d\d-\d\d)", str(time.attrs.get("units")))):
        return None
    time.attrs = {k: x for k, x in time.attrs.items() if k not in ("units", "calendar")}
    return np.datetime64(found[1]) + time.values.astype("m8[D]")


def _taken_source_dates(raw: xr.Dataset) -> xr.Variable | None:
    """As days. They lose their units, or xarray would make a cftime object of each."""
    days = raw.variables.get(SOURCE_DATE)
    if days is None or set(days.dims) != set(SOURCE_AXES):
        return None
    if any(days.attrs.get(key) != value for key, value in _SOURCE_DAYS.items()):
        return None
    added = (*_SOURCE_DAYS, "units_metadata", "_FillValue")
    days.attrs = {key: value for key, value in days.attrs.items() if key not in added}
    return days


def _on_disk(stored: xr.Variable, source: Source, as_dates: bool = False) -> xr.Variable:
    dims = [each for each in DIMENSIONS if each in stored.dims]

    def part(rows: slice) -> np.ndarray:
        # Read before it is transposed, or xarray would index the file value by value.
        values = stored.isel(realization=rows).compute().transpose(*dims).values
        return _dates_from(values) if as_dates else values

    shape, dtype = tuple(stored.sizes[each] for each in dims), SOURCE_TYPE if as_dates else "f4"
    return xr.Variable(dims, source.array(part, shape, dtype), stored.attrs)


def _dates_from(days: np.ndarray) -> np.ndarray:
    """A reader may have put NaN for the missing ones."""
    missing = np.isnan(days) | (days == NO_DATE)
    dates = np.where(missing, 0, days).astype(np.int64).astype("M8[D]").astype(SOURCE_TYPE)
    return np.where(missing, np.datetime64("NaT", "s"), dates)


def _as_given(stored: Mapping[Any, xr.Variable]) -> dict[Any, xr.Variable]:
    """With the names and attributes that they had before they were stored."""
    named = {}
    for name, variable in stored.items():
        named[variable.attrs.get(_ORIGINAL_NAME, name)] = variable
        variable.attrs = decoded(str(name), variable.attrs)
    return named
