"""Ensembles as CF netCDF-4, with realizations first or with time first."""

import io
import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.wrapping import as_axis
from jaxhydro.io.ensembles import cf
from jaxhydro.io.ensembles.base import Format
from jaxhydro.io.ensembles.hdf5 import deferring_errors, opened
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.stream import NO_DATE, SOURCE_DATE, Attributes, Labelled, Stream

if TYPE_CHECKING:
    import h5netcdf

_CHUNK_VALUES = 2**16  # few steps to a chunk, since CDO reads one step of all realizations at once


def size_of(stream: Stream) -> int:
    arrays = len(stream.variables) * len(stream.sites) + stream.has_source_dates
    return 4 * math.prod(stream.shape[:2]) * arrays


def write(stream: Stream, path: Path, target: Path, for_cdo: bool = False) -> None:
    """The Climate Data Operators require time to come first."""
    import h5netcdf

    header = cf.Header(stream, numbered_sites=for_cdo)
    start = _file_of(header.coordinates)
    with deferring_errors(path) as raw:
        raw.write(start)
        with h5netcdf.File(raw, "r+") as file:
            for variable in file.variables.values():
                texts = {key: x for key, x in variable.attrs.items() if isinstance(x, str)}
                _set_attributes(variable, texts)
            made = {}
            for rows, arrays in raw.between(stream.by_variable()):
                for name, values in arrays.items():
                    if name not in made:
                        made[name] = _new_variable(file, header.names[name], values, for_cdo)
                    if for_cdo:
                        made[name][:, rows] = values.swapaxes(0, 1)
                    else:
                        made[name][rows] = values
            for name, attributes in header.variable_attributes().items():
                _set_attributes(file.variables[name], attributes)
            _set_attributes(file, header.file_attributes())


def _new_variable(
    file: "h5netcdf.File", name: str, block: np.ndarray, time_first: bool
) -> "h5netcdf.Variable":
    dims, chunks = DIMENSIONS[: block.ndim], None
    if time_first:  # a block would be scattered through a file that had no chunks
        rows, steps, *sites = block.shape
        steps = min(max(_CHUNK_VALUES // (rows * math.prod(sites)), 1), steps)
        dims, chunks = (dims[1], dims[0], *dims[2:]), (steps, rows, *sites)
    if name == SOURCE_DATE:
        return file.create_variable(name, dims, "i4", chunks=chunks, fillvalue=NO_DATE)
    missing = np.float32("nan") if np.isnan(block[0, 0]).any() else None  # a site lacks it
    return file.create_variable(name, dims, "f4", chunks=chunks, fillvalue=missing)


def _file_of(coordinates: xr.Dataset) -> bytes:
    """xarray's writer imports Dask's scheduler, so it is kept for values that need encoding."""
    import h5netcdf
    import h5py

    start: Any = io.BytesIO()
    if coordinates.attrs or not all(_is_plain(*each) for each in coordinates.variables.items()):
        # NCO crashes when it averages over a variable of strings.
        texts = [name for name, x in coordinates.data_vars.items() if x.dtype.kind in "OU"]
        encoding = {name: {"dtype": "S1"} for name in texts}
        coordinates.to_netcdf(start, engine="h5netcdf", encoding=encoding)
        return start.getvalue()
    with h5netcdf.File(start, "w") as file:
        file.dimensions = dict(coordinates.sizes)
        for name, x in coordinates.variables.items():
            dtype = h5py.string_dtype() if x.dtype.kind == "O" else x.dtype
            missing = x.dtype.type("nan") if x.dtype.kind == "f" else None
            stored = file.create_variable(name, x.dims, dtype, fillvalue=missing)
            stored[...] = x.values
            stored.attrs.update(x.attrs)
    return start.getvalue()


def _is_plain(name: Hashable, variable: xr.Variable) -> bool:
    """Whether it can be stored as it is: numbers or the sites' names, described by text alone."""
    storable = variable.dtype.kind in ("fiuO" if name == "site" else "fiu")
    return (
        storable and not variable.encoding and all(type(x) is str for x in variable.attrs.values())
    )


def _set_attributes(owner: "h5netcdf.File | h5netcdf.Variable", attributes: Attributes) -> None:
    """Text is stored as characters. NCO and older libraries fail on netCDF-4's strings."""
    import h5py

    for key, value in attributes.items():
        if isinstance(value, str):
            text = value.encode(errors="replace")
            value = np.array(text, h5py.string_dtype("utf-8", max(len(text), 1)))
        owner.attrs[key] = value


def recognises(path: Path) -> bool:
    with _undecoded(Source(path))[0] as dataset:
        return "realization" in dataset.dims


def read(source: Source) -> Labelled:
    return cf.labelled(*_undecoded(source))


def _undecoded(source: Source) -> tuple[xr.Dataset, Source]:
    import h5py

    file: Path | xr.backends.H5NetCDFStore = source.path
    if h5py.is_hdf5(source.path):  # netCDF-3 is not
        # If h5netcdf is the first to meet a damaged root, it prints a traceback when cleaned up.
        with opened(h5py.File, source.path) as root:
            list(root.attrs)
        file = xr.backends.H5NetCDFStore(_manager(source), mode="r")
        source = replace(source, held_open=True)
    return xr.open_dataset(file, decode_cf=False, cache=False), source


def as_written(stream: Stream, path: Path) -> xr.DataArray:
    """What `read` would give for a lone variable just written. xarray's decoder imports Dask."""
    source = Source(path.resolve()).watching(path.resolve())
    manager, name = _manager(source), stream.variables[0].name
    manager.acquire()  # an open file keeps its values, even if it is replaced

    def part(rows: slice) -> np.ndarray:
        with manager.acquire_context() as file:
            return file.variables[name][rows]

    numbers = as_axis("realization", stream.numbers, {"standard_name": "realization"})
    values = replace(source, held_open=True).array(part, stream.shape)
    coords = {"realization": numbers, **stream.coords.variables}
    flows = xr.DataArray(xr.Variable(DIMENSIONS, values, stream.attrs), coords, name=name)
    flows.set_close(manager.close)
    return flows


def _manager(source: Source) -> xr.backends.CachingFileManager:
    return xr.backends.CachingFileManager(_open, source, mode="r")


def _open(source: Source, mode: str) -> "h5netcdf.File":
    """xarray closes a file when many are open, and calls this to open it again."""
    import h5netcdf

    with source.unchanged():
        return opened(h5netcdf.File, source.path, decode_vlen_strings=True, phony_dims="access")


FORMAT = Format(write, read, recognises, size_of, suffix=".nc", has_source_dates=True)
FOR_CDO = replace(FORMAT, write=partial(write, for_cdo=True), suffix=None)
