"""The time axis of a netCDF record, in any CF calendar, as dates of the civil calendar."""

import re

import cftime
import numpy as np
import xarray as xr

from jaxhydro.data.steps import DAY, MONTH, from_axis
from jaxhydro.errors import InputError, counted, warn

_SINCE = re.compile(r"\s*(\w+?)s? +since +(\d{1,4})(?:-(\d\d?))?(?:-(\d\d?))?", re.IGNORECASE)
_MONTHS_IN = {"month": 1, "calendar_month": 1, "year": 12, "calendar_year": 12, "common_year": 12}


def is_time(variable: xr.DataArray) -> bool:
    return _SINCE.match(str(variable.attrs.get("units", ""))) is not None


def find_axis(dataset: xr.Dataset) -> xr.DataArray:
    """The variable that dates the record, in a dataset whose times are not decoded."""
    if "realization" in dataset.dims:
        raise InputError("This is an ensemble, and no record.")
    axes = [dataset[name] for name in dataset.variables]
    axes = [axis for axis in axes if axis.ndim == 1 and axis.size and is_time(axis)]
    if not axes:
        raise InputError("It has no axis of dates, with units such as 'days since 1900-01-01'.")
    return max(axes, key=lambda axis: (axis.name in dataset.dims, axis.size))


def dates_of(dataset: xr.Dataset, axis: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The date of each time step, and whether the civil calendar has that date."""
    bounds = axis.attrs.get("bounds")
    offsets = dataset[bounds].values.min(axis=1) if bounds in dataset else axis.values
    absent = ~np.isfinite(offsets) | (offsets == axis.attrs.get("_FillValue", np.nan))
    if absent.any():
        raise InputError(f"There is no date on time step {absent.argmax() + 1}.")
    units, everything = str(axis.attrs["units"]).strip(), np.ones(len(offsets), bool)
    since = _SINCE.match(units)
    assert since is not None
    if since[1].lower() in _MONTHS_IN:
        return _months(offsets * float(_MONTHS_IN[since[1].lower()]), since), everything

    calendar = str(axis.attrs.get("calendar", "standard")).lower()
    if not since[4]:
        units = f"{since[1]}s since {since[2]}-{since[3] or 1}-1"
    times = cftime.num2date(offsets, units, calendar)
    dates = from_axis(times)
    if len(np.unique(dates.astype("M8[M]"))) == len(dates) and np.ptp(dates) > 2 * DAY:
        return dates, everything  # months are the same in every calendar
    if calendar == "360_day":
        return _spread_over_year(times), everything
    days = (dates - dates.astype("M8[M]")).astype(int) + 1
    real = days == np.array([time.day for time in times])
    if not real.all():
        warn(
            f"Left out {counted((~real).sum(), 'value')} of 29 February, which the "
            f"{calendar} calendar has in years when the civil calendar does not."
        )
    if calendar in ("noleap", "365_day") and (leap_days := _leap_days(dates)):
        warn(
            f"The no-leap calendar has no 29 February, which leaves {counted(leap_days, 'gap')} "
            "of one day."
        )
    return dates, real


def _months(offsets: np.ndarray, since: re.Match[str]) -> np.ndarray:
    """Writers mean calendar months, and a fraction places a stamp within its month."""
    origin = np.datetime64(f"{int(since[2]):04}-{int(since[3] or 1):02}")
    # The small term absorbs rounding, as of a twelfth of a year in float32.
    whole = np.floor(offsets + (int(since[4] or 1) - 1) / 31 + 0.01).astype(int)
    if len(np.unique(whole)) < len(np.unique(offsets)):
        raise InputError(
            f"Its time is in {since[0].strip()!r}, with several steps in one month, so the dates "
            "are ambiguous. Write the time in days."
        )
    return (origin + whole * MONTH).astype("M8[D]")


def _spread_over_year(times: np.ndarray) -> np.ndarray:
    """Each day keeps its place in the year, so that 30 February is neither lost nor doubled."""
    years = np.array([time.year - 1970 for time in times], "M8[Y]")
    starts = years.astype("M8[D]")
    lengths = ((years + np.timedelta64(1, "Y")).astype("M8[D]") - starts).astype(int)
    days = np.array([time.month * 30 + time.day - 31 for time in times])
    warn(
        "Spread each year of the 360-day calendar evenly over the civil year. Every value is "
        "kept, dates move by up to 3 days, and 5 or 6 single days a year are gaps."
    )
    return starts + DAY * ((days + 0.5) * lengths / 360).astype(int)


def _leap_days(dates: np.ndarray) -> int:
    months = np.unique(dates.astype("M8[M]"))
    februaries = months[months.astype(int) % 12 == 1]
    days = februaries.astype("M8[D]") + 28 * DAY
    return int(((days.astype("M8[M]") == februaries) & (days < dates.max())).sum())
