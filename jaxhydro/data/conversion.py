"""From the user's xarray or pandas object to a record."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data import steps, weeks
from jaxhydro.data.record import Record, assemble, even_steps
from jaxhydro.data.steps import Step
from jaxhydro.data.units import recognise, require
from jaxhydro.data.variables import FLOW, PRECIPITATION, stated_variable
from jaxhydro.errors import InputError, listing

Labelled = xr.DataArray | pd.Series | pd.DataFrame

_DATE_COLUMNS = ("time", "date", "datetime", "month", "year")


def as_record(data: Labelled, units: str | None = None, *, lone: bool = False) -> Record:
    """A record from values indexed by date.

    Args:
        units: Overrides `data.attrs["units"]`.
        lone: Take a single row too, as a year unless `data.attrs["step"]` says otherwise.
    """
    frame = _as_frame(data)
    unit = recognise(data.attrs.get("units")) if units is None else require(units)
    if frame.empty:
        raise InputError("The record is empty.")
    dates, sites = dates_of(frame.index), tuple(str(site) for site in frame.columns)
    values = np.column_stack([_numbers(column, dates) for _, column in frame.items()])
    if lone and len(dates) == 1:
        (start,), step = even_steps(dates, data.attrs.get("step"))
        return Record(values, start, step, sites, unit.at(step) if unit else None)
    record = assemble(dates, values, sites, unit)
    if record.step is Step.WEEKLY:
        record = replace(record, start=first_day_of_week(record.start, frame.index, data.attrs))
    if isinstance(data, xr.DataArray) and data.name == PRECIPITATION:
        return replace(record, variable=PRECIPITATION)
    unnamed = not isinstance(data, pd.DataFrame) and data.name is None and sites == (FLOW,)
    return replace(record, variable=stated_variable([""], unit)) if unnamed else record


def first_day_of_week(date: np.datetime64, index: pd.Index, attrs: Mapping[Any, Any]) -> Any:
    """For a `date` of a weekly `index`. The weeks of our own ensembles are dated by first days."""
    own = "first" if attrs.get("step") == Step.WEEKLY.label else None
    return weeks.first_day(date, weeks.stated_stamp(index, attrs) or own, index)


def _as_frame(data: Labelled) -> pd.DataFrame:
    if isinstance(data, xr.DataArray):
        if not 1 <= data.ndim <= 2 or (data.ndim == 2 and set(data.dims) != {"time", "site"}):
            raise InputError(f"A record has dimensions (time, site) or (time), not {data.dims}.")
        if data.ndim == 2:
            table = data.transpose("time", "site")
            return pd.DataFrame(table.values, table.get_index("time"), table.get_index("site"))
        name = data["site"].item() if "site" in data.coords else data.name
        return pd.Series(data.values, data.get_index(data.dims[0])).to_frame(name or FLOW)
    if isinstance(data, pd.Series):
        return data.to_frame(FLOW if data.name is None else data.name)
    if isinstance(data, pd.DataFrame):
        dated = [name for name in data.columns if str(name).lower() in _DATE_COLUMNS]
        has_dates = len(dated) == 1 and pd.api.types.is_integer_dtype(data.index)
        return data.set_index(dated[0]) if has_dates else data
    raise InputError(
        f"A record is an xarray DataArray, or a pandas Series or DataFrame, indexed by date; "
        f"got a {type(data).__name__}. Read a file with jaxhydro.read."
    )


def dates_of(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if pd.api.types.is_integer_dtype(index):
        # Row numbers start at 0 or 1, and must not pass for years.
        years = index.to_numpy(np.int64, na_value=0)
        if years.min() > 1 and years.max() <= 9999:
            return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")
    elif pd.api.types.is_string_dtype(index):
        index = pd.to_datetime(index, format="ISO8601", errors="coerce")
        if index.hasnans:
            raise InputError(
                f"Row {int(index.isna().argmax()) + 1} is not dated as 1990-01 or 1990-01-31. "
                "Convert the index to dates, or read the file with jaxhydro.read."
            )
    if isinstance(index, pd.DatetimeIndex):
        return steps.from_axis(index.tz_localize(None).to_numpy())
    if all(isinstance(time, datetime.date | cftime.datetime) for time in index):
        return steps.from_axis(index.to_numpy())
    raise InputError(
        f"The record must be indexed by dates or years, but its index is {listing([*index[:3]])}, "
        "... Set the dates as its index."
    )


def _numbers(column: pd.Series, dates: np.ndarray) -> np.ndarray:
    if pd.api.types.is_datetime64_any_dtype(column) or pd.api.types.is_complex_dtype(column):
        raise InputError(f"Column {column.name!r} holds {column.dtype}, not flows.")
    numbers = pd.to_numeric(column, errors="coerce")
    text = (numbers.isna() & column.notna()).to_numpy()
    if text.any():
        row = int(text.argmax())
        raise InputError(
            f"{column.iloc[row]!r} in column {column.name!r} on {dates[row]} is not a number. "
            "Correct it, or make it NaN for a gap."
        )
    return numbers.to_numpy(np.float64, na_value=np.nan)


def stated_start_month(totals: xr.DataArray) -> int | None:
    """The month in which annual totals start, unless it is January, which may be just a label."""
    dates, step = even_steps(steps.from_axis(totals["time"].values), totals.attrs.get("step"))
    month = int(steps.month_of(dates[0]))
    return month if step is Step.ANNUAL and month != 1 else None
