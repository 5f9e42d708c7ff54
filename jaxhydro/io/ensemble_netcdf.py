"""Ensembles as netCDF-4."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.errors import InputError
from jaxhydro.io.atomic import writing
from jaxhydro.labels.steps import from_axis
from jaxhydro.labels.variables import VARIABLES

_DIMENSIONS = ("realization", "time", "site")


def files(path: Path) -> list[Path]:
    return [path]


def write(flows: xr.DataArray, path: Path, force: bool) -> None:
    dataset = flows.to_dataset().assign_attrs(flows.attrs, format_version=1)
    for own in ("long_name", "units"):
        dataset.attrs.pop(own, None)
    start = from_axis(flows["time"].values[:1])[0]
    # xarray cannot parse a year of five digits as the origin.
    origin = min(start, np.datetime64("9999-01-01"))
    encoding: dict[str, dict[str, Any]] = {
        "time": {"units": f"days since {origin}", "calendar": "proleptic_gregorian"},
        str(flows.name): {"_FillValue": None},
    }
    with writing(path, force) as partial:
        dataset.to_netcdf(partial, engine="h5netcdf", encoding=encoding)


def read(path: Path) -> xr.DataArray:
    dates = xr.coders.CFDatetimeCoder(use_cftime=True)
    with xr.open_dataset(path, engine="h5netcdf", decode_times=dates) as dataset:
        name = next((name for name in VARIABLES if name in dataset), None)
        if name is None or set(dataset[name].dims) != set(_DIMENSIONS):
            raise InputError(f"There is no variable 'flow' or 'precipitation' over {_DIMENSIONS}.")
        if dataset["time"].dtype != object or isinstance(dataset["time"].values[0], str):
            raise InputError("The time axis holds no dates.")
        return dataset[name].transpose(*_DIMENSIONS).load()
