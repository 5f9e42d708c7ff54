"""netCDF files with a series in time, at one site or along one axis of sites."""

import io
from dataclasses import replace

import numpy as np
import xarray as xr

from jaxhydro.data.record import Record, assemble
from jaxhydro.data.units import Unit, recognise, warn_of_unknown
from jaxhydro.data.variables import FLOW, OTHER, PRECIPITATION, TEMPERATURE
from jaxhydro.errors import InputError, counted, damaged, listing, warn
from jaxhydro.io.reading.gaps import coded_gaps
from jaxhydro.io.reading.headers import Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.limits import require_size
from jaxhydro.io.reading.netcdf_time import dates_of, find_axis
from jaxhydro.io.reading.netcdf_values import numbers, unpacked
from jaxhydro.io.reading.netcdf_variables import (
    choose,
    conversion,
    several,
    site_axes,
    units_of,
    variable_of,
)
from jaxhydro.io.reading.variables import LONE_SITE, Weather, gathered

SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02")
_APPLIED = (
    *("columns", "units", "repeats", "week_stamp", "missing", "scale", "variable", "site_name"),
    "variables",
    *("encoding", "decimal", "date_order", "water_year"),  # these have nothing to settle here
)
# Models and packing leave noise of this size below zero, and no gauge resolves it.
_NOISE = 1e-3


def record_of(data: bytes, stated: Layout) -> Record | Weather:
    if unused := {name: x for name, x in stated.parts().items() if name not in _APPLIED}:
        raise InputError(f"{Layout(**unused).flags()} is for a table, and this is a netCDF file.")
    if not stated.variables and (stated.variable or not stated.columns):
        return _of_one_variable(data, stated)
    with damaged("a netCDF file of series in time"), _open(data) as dataset:
        variables = several(dataset, str(find_axis(dataset).dims[0]), stated)
        written = {x.own: units_of(dataset, dataset[x.own]) for x in variables}
        sites = [name for name in stated.columns or () if name not in dataset.data_vars]
    if not variables:
        return _of_one_variable(data, stated)
    records = []
    for each in variables:
        with each.blamed():
            layout = replace(each.layout(stated), columns=(each.own, *sites))
            record = _of_one_variable(data, layout)
        if record.sites == (each.own,) and (stated.variables or len(variables) > 1):
            record = replace(record, sites=(LONE_SITE,))
        records.append(each.named(record, written[each.own]))
    return gathered(records, stated)


def _of_one_variable(data: bytes, stated: Layout) -> Record:
    with damaged("a netCDF file of series in time"), _open(data) as dataset:
        axis = find_axis(dataset)
        time = str(axis.dims[0])
        series = choose(dataset, time, stated)
        require_size(axis.size, sum(each.size for each in series) // axis.size)
        dates, real = dates_of(dataset, axis)
        sites = [name for each in series for name in _sites(dataset, each, time, stated)]
        blocks = [unpacked(dataset, each).transpose(time, ...).values for each in series]
        values = np.hstack([block.reshape(len(dates), -1) for block in blocks])
        kinds = {variable_of(dataset, each) for each in series}
        units = {units_of(dataset, each) for each in series} - {""}
    variable = stated.variable or (kinds.pop() if len(kinds) == 1 else None)
    factor, unit = _unit(units, variable, stated)

    wanted = [name for name in stated.columns or () if name not in dataset.data_vars]
    if unknown := [name for name in wanted if name not in sites]:
        raise InputError(
            f"There is no variable or site {unknown[0]!r}. The sites are {listing(sites, 30)}."
        )
    values = values[:, [sites.index(name) for name in wanted] or slice(None)]
    values = _without_codes(values, factor, variable, stated) * factor
    if variable == PRECIPITATION and (noise := (values < 0) & (values > -_NOISE)).any():
        warn(f"Read {counted(noise.sum(), 'tiny negative value')} of precipitation as dry.")
        values[noise] = 0
    if np.isnan(values).all():
        raise InputError("Every value is missing.")
    names, steps = wanted or sites, np.flatnonzero(real) + 1
    names = [stated.site_name] if stated.site_name and len(names) == 1 else names
    record = assemble(
        dates[real], values[real], names, unit, lambda at: f"time step {steps[at]}", stated.repeats
    )
    by_unit = FLOW if record.variable == FLOW else None
    return replace(record, variable=variable or by_unit)


def _open(data: bytes) -> xr.Dataset:
    engine = "h5netcdf" if data.startswith(SIGNATURES[0]) else "scipy"
    if engine == "h5netcdf":
        import h5py

        # If h5netcdf is the first to meet a damaged root, it prints a traceback when cleaned up.
        with h5py.File(io.BytesIO(data)) as file:
            list(file.attrs)
    return xr.open_dataset(
        io.BytesIO(data),
        engine=engine,
        mask_and_scale=False,
        decode_times=False,
        decode_timedelta=False,
    )


def _unit(spellings: set[str], variable: str | None, stated: Layout) -> tuple[float, Unit | None]:
    """The factor for the values, and their unit after it."""
    if len({recognise(text) or text for text in spellings}) > 1:
        raise InputError(
            f"The variables are in different units: {listing(sorted(spellings))}. Choose with "
            "--column, or read them with --variables."
        )
    written = min(spellings, default="")
    factor, text = conversion(written, variable)
    if stated.scale or stated.unit:
        if factor != 1 and not stated.scale and stated.unit:
            warn(f"Took the values as {stated.unit.name}, though the file says {written}.")
        return stated.scale or 1, stated.unit or recognise(text)
    if factor != 1:
        warn(f"Converted {written} to {text}, multiplying by {factor:,.0f}.")
    if text and not recognise(text) and variable not in (TEMPERATURE, OTHER):
        warn_of_unknown(text)
    return factor, recognise(text)


def _without_codes(
    values: np.ndarray, factor: float, variable: str | None, stated: Layout
) -> np.ndarray:
    """Gap codes that the file's attributes do not declare."""
    coded = np.zeros(values.shape, bool)
    for code in stated.missing or ():
        for number in numbers(code):
            coded |= np.isclose(values, number, rtol=1e-7, atol=0)  # as near as float32 comes
    if stated.missing is None:
        # In float32, -999.9 is -999.90002.
        rounded = np.where(np.abs(values) > 90, values.round(3), values)
        coded = np.column_stack([coded_gaps(column, variable) for column in rounded.T])
        negative = (values * abs(factor) < -_NOISE) & ~coded
        if (
            variable in (FLOW, PRECIPITATION)
            and negative.sum() > 1
            and np.ptp(values[negative]) == 0
        ):
            coded |= negative
    if coded.any():
        warn(
            f"Read {coded.sum():,} of the values as missing, being codes such as "
            f"{values[coded][0]:g}."
        )
    return np.where(coded, np.nan, values)


def _sites(dataset: xr.Dataset, series: xr.DataArray, time: str, stated: Layout) -> list[str]:
    axes = site_axes(series, time)
    labels = [
        each
        for name, each in dataset.variables.items()
        if each.size == series.size // series.sizes[time]
        and (each.dims == axes or (not axes and time not in each.dims))
        and (
            each.attrs.get("cf_role") == "timeseries_id"
            or role_of(str(name)) is Role.STATION
            or name in ("basin_id", "gauge_id")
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
    spellings = [
        [
            (x.decode(errors="replace") if isinstance(x, bytes) else str(x)).strip()
            for x in label.values.ravel()
        ]
        for label in labels
    ]
    # A site may be asked for by its number or by its name.
    return next((x for x in spellings if not set(x).isdisjoint(stated.columns or ())), spellings[0])
