"""Ensembles as CF netCDF-4."""

import math
from pathlib import Path

import xarray as xr

from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.stream import Stream, on_disk, require_version
from jaxhydro.labels.ensembles import DIMENSIONS
from jaxhydro.labels.steps import from_axis, to_axis
from jaxhydro.labels.variables import VARIABLES

DATES = xr.coders.CFDatetimeCoder(use_cftime=True)


def size_of(stream: Stream) -> int:
    return 4 * math.prod(stream.shape)


def write(stream: Stream, path: Path, target: Path) -> None:
    import h5netcdf

    stream.coordinates().to_netcdf(path, engine="h5netcdf")
    with path.open("r+b") as raw, h5netcdf.File(raw, "r+") as file:
        variable = file.create_variable(stream.name, DIMENSIONS, "f4")
        for rows, values in stream:
            variable[rows] = values
        variable.attrs.update(stream.variable_attributes())
        file.attrs.update(stream.file_attributes())


def recognises(path: Path) -> bool:
    with xr.open_dataset(path, decode_times=False) as dataset:
        return "realization" in dataset.dims


def read(path: Path) -> xr.DataArray:
    return ensemble_in(xr.open_dataset(path, decode_times=DATES, cache=False), path)


def ensemble_in(dataset: xr.Dataset, path: Path) -> xr.DataArray:
    found = [
        str(name)
        for name, x in dataset.data_vars.items()
        if {"realization", "time"} <= set(x.dims) <= set(DIMENSIONS)
    ]
    found = [name for name in found if name in VARIABLES] or found
    if len(found) != 1:
        raise InputError(f"There is no variable 'flow' or 'precipitation' over {DIMENSIONS}.")
    if dataset.attrs.get("source") == "jaxhydro":
        require_version(dataset.attrs.get("format_version"))
    if not isinstance(dataset.indexes.get("time"), xr.CFTimeIndex):
        raise InputError("The time axis holds no dates.")
    flows = dataset[found[0]].transpose(*DIMENSIONS, missing_dims="ignore")
    times = ("time", to_axis(from_axis(flows["time"].values)), flows["time"].attrs)
    coords = {
        **{name: x.variable.compute().drop_encoding() for name, x in flows.coords.items()},
        "time": times,
    }
    values = on_disk(path, lambda first, end: flows.variable[first:end].values, flows.shape)
    opened = xr.DataArray(xr.Variable(flows.dims, values, flows.attrs), coords, name=found[0])
    opened.set_close(dataset.close)
    return opened
