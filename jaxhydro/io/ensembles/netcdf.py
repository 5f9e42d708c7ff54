"""Ensembles as CF netCDF-4."""

import io
import math
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.steps import from_axis, to_axis
from jaxhydro.data.variables import VARIABLES
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles import cf
from jaxhydro.io.ensembles.coordinates import names_in
from jaxhydro.io.ensembles.hdf5 import deferring_errors
from jaxhydro.io.ensembles.source import Source
from jaxhydro.io.ensembles.stream import Stream, on_disk, require_version

DATES = xr.coders.CFDatetimeCoder(use_cftime=True)

Attributes = Mapping[str, Any]

_CHUNK_VALUES = 2**16  # few steps to a chunk, since CDO reads one step of all realizations at once


def size_of(stream: Stream) -> int:
    return 4 * math.prod(stream.shape)


def write(stream: Stream, path: Path, target: Path) -> None:
    write_stream(stream, path, stream.coordinates(), DIMENSIONS)


def write_stream(
    stream: Stream, path: Path, coordinates: xr.Dataset, order: tuple[str, ...]
) -> None:
    write_variables(
        path,
        coordinates,
        ((rows, {stream.name: values}) for rows, values in stream),
        lambda name: stream.variable_attributes(coordinates),
        lambda: stream.file_attributes(coordinates),
        order,
    )


def write_variables(
    path: Path,
    coordinates: xr.Dataset,
    blocks: Iterable[tuple[slice, Mapping[str, np.ndarray]]],
    variable_attributes: Callable[[str], Attributes],
    file_attributes: Callable[[], Attributes],
    order: tuple[str, ...] = DIMENSIONS,
) -> None:
    """Write any number of variables, a block of realizations at a time.

    Args:
        coordinates: From `cf.coordinates`.
        blocks: The rows of each block, and its `values[realization, time, site]` by name.
        variable_attributes: Gives those of a named variable. Like `file_attributes` it is called
            after the last block, so that it can give counts.
        order: That of the dimensions in the file.
    """
    import h5netcdf

    start: Any = io.BytesIO()
    # NCO crashes when it averages over a variable of strings.
    as_characters = {
        name: {"dtype": "S1"} for name, x in coordinates.data_vars.items() if x.dtype.kind in "OU"
    }
    coordinates.to_netcdf(start, engine="h5netcdf", encoding=as_characters)
    axes = [DIMENSIONS.index(dimension) for dimension in order]
    with deferring_errors(path) as raw:
        raw.write(start.getvalue())
        with h5netcdf.File(raw, "r+") as file:
            for variable in file.variables.values():
                texts = {key: x for key, x in variable.attrs.items() if isinstance(x, str)}
                _set_attributes(variable, texts)
            made: dict[str, Any] = {}
            for rows, block in raw.between(blocks):
                where = tuple(rows if each == "realization" else slice(None) for each in order)
                for name, values in block.items():
                    if name not in made:
                        chunks = _chunks(values.shape, axes)
                        made[name] = file.create_variable(name, order, "f4", chunks=chunks)
                    made[name][where] = values.transpose(axes)
            for name, variable in made.items():
                _set_attributes(variable, variable_attributes(name))
            _set_attributes(file, file_attributes())


def _chunks(block: tuple[int, ...], axes: list[int]) -> tuple[int, ...] | None:
    """Unless realizations come first, a block is scattered through a file that has no chunks."""
    if axes[0] == 0:
        return None
    rows, steps, sites = block
    shape = (rows, min(max(_CHUNK_VALUES // (rows * sites), 1), steps), sites)
    return tuple(shape[axis] for axis in axes)


def _set_attributes(owner: Any, attributes: Attributes) -> None:
    """Text is stored as characters. NCO and older libraries fail on netCDF-4's strings."""
    import h5py

    for key, value in attributes.items():
        if isinstance(value, str):
            text = value.encode(errors="replace")
            value = np.array(text, h5py.string_dtype("utf-8", max(len(text), 1)))
        owner.attrs[key] = value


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
    close, ours = dataset.close, dataset.attrs.get("source") == "jaxhydro"
    if ours:
        require_version(dataset.attrs.get("format_version"))
        dataset = cf.with_named_sites(dataset)
    if not isinstance(dataset.indexes.get("time"), xr.CFTimeIndex):
        raise InputError("The time axis holds no dates.")
    stored = dataset[found[0]]
    flows = stored.transpose(*DIMENSIONS, missing_dims="ignore")
    times = ("time", to_axis(from_axis(flows["time"].values)), flows["time"].attrs)
    coords: dict[Any, Any] = {
        **{name: x.variable.compute().drop_encoding() for name, x in flows.coords.items()},
        "time": times,
    }
    for name in names_in(flows) if ours else ():
        if "calendar" in flows[name].encoding:  # written as NumPy dates, and decoded as cftime
            coords[name] = coords[name].copy(
                data=np.array(coords[name].values.astype(str), "M8[us]")
            )

    def part(first: int, end: int) -> np.ndarray:
        # Read before it is transposed, or xarray would index the file value by value.
        rows = stored.variable.isel(realization=slice(first, end)).compute()
        return rows.transpose(*flows.dims).values

    values = on_disk(source, part, flows.shape, held_open)
    opened = xr.DataArray(xr.Variable(flows.dims, values, flows.attrs), coords, name=found[0])
    if ours:
        opened.attrs = cf.decoded(found[0], opened.attrs)
        for label, coordinate in opened.coords.items():
            coordinate.attrs = cf.decoded(str(label), coordinate.attrs)
    opened.set_close(close)
    return opened
