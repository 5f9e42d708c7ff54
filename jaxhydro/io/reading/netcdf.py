"""netCDF files with a series in time, at one site or along one axis of sites."""

import io
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxhydro.data.record import Record, assemble
from jaxhydro.data.steps import from_axis
from jaxhydro.data.units import recognise
from jaxhydro.data.variables import FLOW, stated_variable
from jaxhydro.errors import InputError, damaged, listing, warn
from jaxhydro.io.reading.gaps import coded_gaps
from jaxhydro.io.reading.headers import Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.options import require_size

SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02")


def record_of(data: bytes, options: Layout) -> Record:
    with damaged("a netCDF file of series in time"), _open(data) as dataset:
        time = _time_axis(dataset)
        series = _choose(dataset, time, list(options.columns or ()))
        variable = _variable_of(series[0]) if len({*map(_variable_of, series)}) == 1 else None
        bounds = dataset[time].attrs.get("bounds")
        dates = from_axis(
            dataset[bounds].values[:, 0] if bounds in dataset else dataset[time].values
        )
        require_size(len(dates), sum(each.size for each in series) // len(dates))
        sites = [name for each in series for name in _sites(dataset, each, time)]
        values = np.hstack(
            [each.transpose(time, ...).values.reshape(len(dates), -1) for each in series]
        )
    stated = {str(each.attrs["units"]) for each in series if "units" in each.attrs}
    if len(stated) > 1:
        raise InputError(
            f"The variables are in different units: {listing(sorted(stated))}. Choose with "
            "--column."
        )
    unit = options.unit or recognise(next(iter(stated), None))
    if stated and unit is None:
        warn(f"The units {stated.pop()!r} are not known here, so the values are taken as they are.")

    wanted = [name for name in options.columns or () if name not in dataset.data_vars]
    if unknown := [name for name in wanted if name not in sites]:
        raise InputError(
            f"There is no variable or site {unknown[0]!r}. The sites are {listing(sites, 30)}."
        )
    values = values[:, [sites.index(name) for name in wanted] or slice(None)].astype(float)
    if (coded := np.column_stack([coded_gaps(column) for column in values.T])).any():
        warn(
            f"Read {coded.sum():,} of the values as missing, being codes such as "
            f"{values[coded][0]:g}."
        )
    values = np.where(coded, np.nan, values)
    record = assemble(
        dates, values, wanted or sites, unit, lambda at: f"time step {at + 1}", options.repeats
    )
    return replace(record, variable=FLOW if record.variable == FLOW else variable)


def _open(data: bytes) -> xr.Dataset:
    engine = "h5netcdf" if data.startswith(SIGNATURES[0]) else "scipy"
    if engine == "h5netcdf":
        import h5py

        # If h5netcdf is the first to meet a damaged root, it prints a traceback when cleaned up.
        with h5py.File(io.BytesIO(data)) as file:
            list(file.attrs)
    dates = xr.coders.CFDatetimeCoder(use_cftime=True)
    return xr.open_dataset(
        io.BytesIO(data), engine=engine, decode_times=dates, decode_timedelta=False
    )


def _time_axis(dataset: xr.Dataset) -> str:
    if "realization" in dataset.dims:
        raise InputError("This is an ensemble, and no record.")
    for name, index in dataset.indexes.items():
        if isinstance(index, xr.CFTimeIndex) and len(index):
            return str(name)
    raise InputError("It has no axis of dates, with units such as 'days since 1900-01-01'.")


def _variable_of(series: xr.DataArray) -> str | None:
    names = [series.name, *(series.attrs.get(key, "") for key in ("standard_name", "long_name"))]
    unit = recognise(series.attrs.get("units"))
    return next(filter(None, (stated_variable([str(name)], unit) for name in names)), None)


def _choose(dataset: xr.Dataset, time: str, wanted: list[str]) -> list[xr.DataArray]:
    """One variable over sites, or one for each site."""
    found = [
        each.squeeze([axis for axis in each.dims if each.sizes[axis] == 1 and axis != time])
        for name, each in dataset.data_vars.items()
        if time in each.dims and each.dtype.kind in "fiu" and role_of(str(name)) is None
    ]
    names = [str(each.name) for each in found]
    if not (chosen := [found[names.index(name)] for name in wanted if name in names]):
        chosen = [each for each in found if _variable_of(each)] or found
        kinds = {_variable_of(each) for each in chosen}
        if len(chosen) != 1 and (len(kinds) != 1 or any(each.ndim > 1 for each in chosen)):
            raise InputError(
                f"Choose a variable with --column from: {listing(names, 30) or 'none'}."
            )
        if left := [name for name in names if all(each.name != name for each in chosen)]:
            warn(f"Left out the variables {listing(left, 30)}.")
    if grids := [each for each in chosen if each.ndim > 2]:
        raise InputError(
            f"{grids[0].name} is a grid over {grids[0].dims}. Take out the series at your sites "
            "first."
        )
    return chosen


def _sites(dataset: xr.Dataset, series: xr.DataArray, time: str) -> list[str]:
    axes = tuple(axis for axis in series.dims if axis != time)
    labels = [
        each
        for name, each in dataset.variables.items()
        if each.size == series.size // series.sizes[time]
        and (each.dims == axes or (not axes and time not in each.dims))
        and (
            each.attrs.get("cf_role") == "timeseries_id"
            or role_of(str(name)) is Role.STATION
            or (name,) == axes
        )
    ]
    labels.sort(key=lambda each: "cf_role" not in each.attrs)
    if not labels:
        return (
            [f"site {at + 1}" for at in range(series.sizes[axes[0]])]
            if axes
            else [str(series.name)]
        )
    return [
        (x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip()
        for x in labels[0].values.ravel()
    ]
