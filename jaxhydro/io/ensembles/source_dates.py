"""The coordinate `source_date`, which is as long as the values and so is streamed with them."""

import numpy as np
import xarray as xr

from jaxhydro.errors import InputError

NAME = "source_date"
AXES = ("realization", "time")
DTYPE = np.dtype("M8[s]")
ENCODING = {"units": "days since 1970-01-01", "calendar": "proleptic_gregorian"}
MISSING = np.int32(-(2**31) + 1)  # netCDF's own fill value


def has_source_dates(ensemble: xr.DataArray | xr.Dataset) -> bool:
    dates = ensemble.coords.get(NAME)
    return dates is not None and set(dates.dims) == set(AXES) and dates.dtype.kind == "M"


def days_of(block: xr.DataArray | xr.Dataset) -> np.ndarray:
    """`[realization, time]`, in days since 1970."""
    dates = block.coords[NAME].variable.compute().transpose(*AXES).values
    days, missing = dates.astype("M8[D]"), np.isnat(dates)
    if ((days != dates) & ~missing).any():
        raise InputError(f"The coordinate {NAME!r} must hold whole days, with no time of day.")
    return np.where(missing, MISSING, days.astype(np.int64)).astype(np.int32)


def dates_from(days: np.ndarray) -> np.ndarray:
    """Undo `days_of`. A reader may have put NaN for the missing ones."""
    missing = np.isnan(days) | (days == MISSING)
    dates = np.where(missing, 0, days).astype(np.int64).astype("M8[D]").astype(DTYPE)
    return np.where(missing, np.datetime64("NaT", "s"), dates)
