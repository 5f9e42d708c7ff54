"""Ensembles as CF netCDF-4."""

import io
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.steps import from_axis, to_axis
from jaxhydro.data.variables import VARIABLES
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.coordinates import names_in
from jaxhydro.io.ensembles.hdf5 import deferring_errors
from jaxhydro.io.ensembles.source import Source
from jaxhydro.io.ensembles.stream import Stream, on_disk, require_version

DATES = xr.coders.CFDatetimeCoder(use_cftime=True)


def size_of(stream: Stream) -> int:
    return 4 * math.prod(stream.shape)


def write(stream: Stream, path: Path, target: Path) -> None:
    import h5netcdf

    coordinates: Any = io.BytesIO()
    stream.coordinates().to_netcdf(coordinates, engine="h5netcdf")
    with deferring_errors(path) as raw:
        raw.write(coordinates.getvalue())
        with h5netcdf.File(raw, "r+") as file:
            variable = file.create_variable(stream.name, DIMENSIONS, "f4")
            for rows, values in raw.between(stream):
                variable[rows] = values
            variable.attrs.update(stream.variable_attributes())
            file.attrs.update(stream.file_attributes())


def recognises(path: Path) -> bool:
    with xr.open_dataset(path, decode_times=False) as dataset:
        return "realization" in dataset.dims


def read(source: Source) -> xr.DataArray:
    import h5py

    held_open = h5py.is_hdf5(source.path)  # netCDF-3 is not
    file: Any = source.path
    if held_open:
        file = xr.backends.H5NetCDFStore(
            xr.backends.CachingFileManager(_open, source, mode="r"), mode="r"
        )
    return ensemble_in(xr.open_dataset(file, decode_times=DATES, cache=False), source, held_open)


def _open(source: Source, mode: str) -> Any:
    """xarray closes a file when many are open, and calls this to open it again."""
    import h5netcdf

    with source.unchanged():
        return h5netcdf.File(source.path, mode, decode_vlen_strings=True, phony_dims="access")


def ensemble_in(dataset: xr.Dataset, source: Source, held_open: bool = False) -> xr.DataArray:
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
    coords: dict[Any, Any] = {
        **{name: x.variable.compute().drop_encoding() for name, x in flows.coords.items()},
        "time": times,
    }
    for name in names_in(flows) if dataset.attrs.get("source") == "jaxhydro" else ():
        if "calendar" in flows[name].encoding:  # written as NumPy dates, and decoded as cftime
            coords[name] = coords[name].copy(
                data=np.array(coords[name].values.astype(str), "M8[us]")
            )
    values = on_disk(
        source, lambda first, end: flows.variable[first:end].values, flows.shape, held_open
    )
    opened = xr.DataArray(xr.Variable(flows.dims, values, flows.attrs), coords, name=found[0])
    opened.set_close(dataset.close)
    return opened
