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
from jaxhydro.data.wrapping import as_axis
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles import cf, source_dates
from jaxhydro.io.ensembles.coordinates import names_in
from jaxhydro.io.ensembles.hdf5 import deferring_errors
from jaxhydro.io.ensembles.layout import Labelled
from jaxhydro.io.ensembles.lazy_arrays import on_disk
from jaxhydro.io.ensembles.opening import require_version
from jaxhydro.io.ensembles.source import Source
from jaxhydro.io.ensembles.stream import Stream

_DATES = xr.coders.CFDatetimeCoder(use_cftime=True)

Attributes = Mapping[str, Any]

_CHUNK_VALUES = 2**16  # few steps to a chunk, since CDO reads one step of all realizations at once


def size_of(stream: Stream) -> int:
    arrays = len(stream.layout.variables) * len(stream.sites) + stream.layout.has_source_dates
    return 4 * math.prod(stream.shape[:2]) * arrays


def write(stream: Stream, path: Path, target: Path) -> None:
    write_stream(stream, path, stream.coordinates(), DIMENSIONS)


def write_stream(
    stream: Stream, path: Path, coordinates: xr.Dataset, order: tuple[str, ...]
) -> None:
    names = stream.stored_names(coordinates)
    write_variables(
        path,
        coordinates,
        ((rows, {names[k]: x for k, x in arrays.items()}) for rows, arrays in stream.by_variable()),
        lambda name: stream.variable_attributes(coordinates)[name],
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
            Source dates are `days[realization, time]`.
        variable_attributes: Gives those of a named variable. Like `file_attributes` it is called
            after the last block, so that it can give counts.
        order: That of the dimensions in the file.
    """
    import h5netcdf

    start = _file_of(coordinates)
    with deferring_errors(path) as raw:
        raw.write(start)
        with h5netcdf.File(raw, "r+") as file:
            for variable in file.variables.values():
                texts = {key: x for key, x in variable.attrs.items() if isinstance(x, str)}
                _set_attributes(variable, texts)
            made: dict[str, Any] = {}
            for rows, block in raw.between(blocks):
                for name, values in block.items():
                    own = tuple(each for each in order if each in DIMENSIONS[: values.ndim])
                    axes = [DIMENSIONS.index(each) for each in own]
                    if name not in made:
                        how: dict[str, Any] = {"chunks": _chunks(values.shape, axes), "dtype": "f4"}
                        if values.ndim == len(source_dates.AXES):
                            how |= {"dtype": "i4", "fillvalue": source_dates.MISSING}
                        elif np.isnan(values[0, 0]).any():  # a site lacks the variable
                            how["fillvalue"] = np.float32("nan")
                        made[name] = file.create_variable(name, own, **how)
                    where = tuple(rows if each == "realization" else slice(None) for each in own)
                    made[name][where] = values.transpose(axes)
            for name, variable in made.items():
                _set_attributes(variable, variable_attributes(name))
            _set_attributes(file, file_attributes())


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


def _is_plain(name: Any, variable: xr.Variable) -> bool:
    """Whether it can be stored as it is: numbers or the sites' names, described by text alone."""
    storable = variable.dtype.kind in ("fiuO" if name == "site" else "fiu")
    return (
        storable and not variable.encoding and all(type(x) is str for x in variable.attrs.values())
    )


def _chunks(block: tuple[int, ...], axes: list[int]) -> tuple[int, ...] | None:
    """Unless realizations come first, a block is scattered through a file that has no chunks."""
    if axes[0] == 0:
        return None
    rows, steps, sites = (*block, 1)[:3]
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


def read(source: Source) -> Labelled:
    import h5py

    held_open = h5py.is_hdf5(source.path)  # netCDF-3 is not
    file: Any = source.path
    if held_open:
        file = xr.backends.H5NetCDFStore(
            xr.backends.CachingFileManager(_open, source, mode="r"), mode="r"
        )
    return ensemble_in(xr.open_dataset(file, decode_cf=False, cache=False), source, held_open)


def as_written(stream: Stream, path: Path) -> xr.DataArray:
    """What `read` would give for a lone variable just written, without decoding its labels."""
    source = Source(path.resolve()).watching(path.resolve())
    manager = xr.backends.CachingFileManager(_open, source, mode="r")
    manager.acquire()  # an open file keeps its values, even if it is replaced
    name = stream.layout.variables[0].name

    def part(first: int, end: int) -> np.ndarray:
        with manager.acquire_context() as file:
            return file.variables[name][first:end]

    coords = dict(stream.labels.coords.variables)
    coords["realization"] = as_axis("realization", stream.numbers, coords["realization"].attrs)
    values = xr.Variable(DIMENSIONS, on_disk(source, part, stream.shape, True), stream.attrs)
    flows = xr.DataArray(values, coords, name=name)
    flows.set_close(manager.close)
    return flows


def _open(source: Source, mode: str) -> Any:
    """xarray closes a file when many are open, and calls this to open it again."""
    import h5netcdf

    with source.unchanged():
        return h5netcdf.File(source.path, mode, decode_vlen_strings=True, phony_dims="access")


def ensemble_in(raw: xr.Dataset, source: Source, held_open: bool = False) -> Labelled:
    """From a file that was opened with `decode_cf=False`."""
    ours = raw.attrs.get("source") == "jaxhydro"
    if ours:
        require_version(raw.attrs.get("format_version"))
    days = _taken_source_dates(raw)
    dataset = xr.decode_cf(raw, decode_times=_DATES)
    attributes = cf.dataset_attributes(dataset.attrs)
    if not ours and "jaxhydro_version" in dataset.attrs and len(dataset.data_vars) > 1:
        attributes = attributes or dict(dataset.attrs)  # a Dataset that xarray itself wrote
    found = _variables_in(dataset, several=attributes is not None)
    if ours:
        dataset = cf.with_named_sites(dataset)
    if not isinstance(dataset.indexes.get("time"), xr.CFTimeIndex):
        raise InputError("The time axis holds no dates.")

    def lazy(stored: xr.Variable, convert: Any = np.asarray, dtype: Any = "f4") -> xr.Variable:
        dims = [each for each in DIMENSIONS if each in stored.dims]

        def part(first: int, end: int) -> np.ndarray:
            # Read before it is transposed, or xarray would index the file value by value.
            rows = stored.isel(realization=slice(first, end)).compute()
            return convert(rows.transpose(*dims).values)

        shape = tuple(stored.sizes[each] for each in dims)
        return xr.Variable(dims, on_disk(source, part, shape, held_open, dtype), stored.attrs)

    def decoded(variables: Mapping[Any, xr.Variable]) -> dict[Any, xr.Variable]:
        if not ours:
            return dict(variables)
        named = {}
        for name, variable in variables.items():
            named[variable.attrs.get(cf.ORIGINAL_NAME, name)] = variable
            variable.attrs = cf.decoded(str(name), variable.attrs)
        return named

    first = dataset[found[0]]
    if days is not None:
        first = first.drop_vars(source_dates.NAME, errors="ignore")
    coords = {
        name: x.compute().transpose(*DIMENSIONS, ..., missing_dims="ignore").drop_encoding()
        for name, x in first.coords.variables.items()
    }
    times = to_axis(from_axis(first["time"].values))
    coords["time"] = xr.Variable("time", times, first["time"].attrs)
    for name in names_in(first) if ours else ():
        if "calendar" in first[name].encoding:  # written as NumPy dates, and decoded as cftime
            coords[name] = coords[name].copy(
                data=np.array(coords[name].values.astype(str), "M8[us]")
            )
    if days is not None:
        coords[source_dates.NAME] = lazy(days, source_dates.dates_from, source_dates.DTYPE)
    variables = decoded({name: lazy(dataset[name].variable) for name in found})
    opened: Labelled
    if attributes is None:
        [(name, variable)] = variables.items()
        opened = xr.DataArray(variable, decoded(coords), name=name)
    else:
        opened = xr.Dataset(variables, decoded(coords), attributes)
    opened.set_close(raw.close)
    return opened


def _variables_in(dataset: xr.Dataset, several: bool) -> list[str]:
    found = [
        str(name)
        for name, x in dataset.data_vars.items()
        if {"realization", "time"} <= set(x.dims) <= set(DIMENSIONS) and name != source_dates.NAME
    ]
    if several and found:
        order = cf.order_of_variables(dataset.attrs)  # Zarr keeps none
        return sorted(found, key=lambda name: order.index(name) if name in order else len(order))
    found = [name for name in found if name in VARIABLES] or found
    if len(found) != 1:
        raise InputError(f"There is no variable 'flow' or 'precipitation' over {DIMENSIONS}.")
    return found


def _taken_source_dates(raw: xr.Dataset) -> xr.Variable | None:
    """As days. They lose their units, or xarray would make a cftime object of each."""
    days = raw.variables.get(source_dates.NAME)
    if days is None or set(days.dims) != set(source_dates.AXES):
        return None
    if any(days.attrs.get(key) != value for key, value in source_dates.ENCODING.items()):
        return None
    added = (*source_dates.ENCODING, "units_metadata", "_FillValue")
    days.attrs = {key: value for key, value in days.attrs.items() if key not in added}
    return days
