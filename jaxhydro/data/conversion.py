"""From the user's xarray or pandas object to a record."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data import steps, weeks
from jaxhydro.data.record import Record, assemble, even_steps
from jaxhydro.data.steps import Step
from jaxhydro.data.units import recognise, require
from jaxhydro.data.variables import FLOW, PRECIPITATION, WEATHER, Variable, kind_of, stated_variable
from jaxhydro.errors import InputError, listing, warn

Labelled = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame

_DATE_COLUMNS = ("time", "date", "datetime", "month", "year")


@runtime_checkable
class HoldsRecord(Protocol):
    """A fitted model, which serves for the record that it was fitted to."""

    def _record(self) -> Record: ...


def as_record(data: Labelled | HoldsRecord, units: Any = None, *, lone: bool = False) -> Record:
    """A record from values indexed by date, or from a model.

    Args:
        units: Overrides `data.attrs["units"]`. For a Dataset it is a dict, by variable.
        lone: Take a single row too, as a year unless `data.attrs["step"]` says otherwise.
    """
    if isinstance(data, xr.Dataset):
        return _of_dataset(data, units)
    if not isinstance(data, xr.DataArray | pd.Series | pd.DataFrame) and isinstance(
        data, HoldsRecord
    ):
        held = data._record()
        return held if units is None else replace(held, unit=require(units).at(held.step))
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
    index = frame.index
    if isinstance(index, pd.DatetimeIndex) and str(index.tz) == "UTC" and index.hour.min() > 12:
        warn(
            f"Kept the dates of stamps such as {index[0]}. If these are local midnights that start "
            "the next day, convert them to local time with tz_convert."
        )
    if record.step is Step.WEEKLY:
        record = replace(record, start=first_day_of_week(record.start, frame.index, data.attrs))
    if isinstance(data, xr.DataArray) and data.name == PRECIPITATION:
        return replace(record, variable=PRECIPITATION)
    unnamed = not isinstance(data, pd.DataFrame) and data.name is None and sites == (FLOW,)
    return replace(record, variable=stated_variable([""], unit)) if unnamed else record


def as_one_variable(data: Labelled | HoldsRecord, use: str) -> Record:
    """A record of one variable."""
    if isinstance(data, xr.Dataset):
        raise InputError(f"{use} is of one variable. Choose from {listing([*data.data_vars], 12)}.")
    return as_record(data)


def _of_dataset(data: xr.Dataset, units: str | Mapping[str, str] | None) -> Record:
    units = {} if units is None else units
    if not isinstance(units, Mapping) or not set(units) <= set(data.data_vars):
        raise InputError(
            "The units of a Dataset are a dict by variable, such as {'precipitation': 'mm'}. Its "
            f"variables are {listing([*data.data_vars], 12)}."
        )
    timed = {str(name): x for name, x in data.data_vars.items() if "time" in x.dims}
    timed.pop(data["time"].attrs.get("bounds", "") if timed else "", None)
    if not timed:
        raise InputError("The Dataset has no variable with a dimension named time.")
    if lone := [name for name, x in timed.items() if data.sizes.get("site", 1) > 1 == x.ndim]:
        raise InputError(
            f"{listing(lone)} must be over (time, site), with NaN at sites that lack it."
        )
    variables, parts = [], []
    for name, each in timed.items():
        if each.ndim == 1:
            each = each.rename(str(data["site"].item()) if "site" in data.coords else "site")
        try:
            record = as_record(each.drop_attrs())
        except InputError as error:
            raise InputError(f"The variable {name!r}: {error}") from None
        if not (known := np.flatnonzero(~np.isnan(record.values).all(axis=0)).tolist()):
            raise InputError(f"The variable {name!r} has no values. Leave it out.")
        text = str(units.get(name) or each.attrs.get("units") or "") or None
        kind = kind_of(name, {**each.attrs, "units": text})
        if name in units and kind in (FLOW, PRECIPITATION):
            require(units[name])
        parts.append(record.at(known))
        variables.append(Variable(name, kind, text, parts[-1].sites))
    sites = tuple(f"{x.name} at {site}" for x in variables for site in x.sites)
    values = np.hstack([each.values for each in parts])
    return Record(values, record.start, record.step, sites, None, WEATHER, tuple(variables))


def in_period(record: xr.DataArray | xr.Dataset, period: str) -> Any:
    """The part of a record that --period names. Both ends are included."""
    dates, ends = steps.from_axis(record["time"].values), period.split(":")
    try:
        if not all(re.fullmatch(r"(\d{4}(-\d\d){0,2})?", end) for end in ends):
            raise ValueError
        first, last = (
            np.datetime64(x) if x else dates[at] for x, at in zip(ends, (0, -1), strict=True)
        )
    except ValueError:
        raise InputError(
            f"--period takes FROM:TO, such as 1921: or 1950-10:1990-09, not {period!r}."
        ) from None
    kept = (dates >= first) & (dates.astype(last.dtype) <= last)
    if kept.sum() < 2:
        raise InputError(
            f"The record runs from {dates[0]} to {dates[-1]}, and has too little in {period}."
        )
    return record.isel(time=kept)


def first_day_of_week(
    date: np.datetime64, index: pd.Index, attrs: Mapping[Any, Any]
) -> np.datetime64:
    """For a `date` of a weekly `index`. The weeks of our own ensembles are dated by first days."""
    own = "first" if attrs.get("step") == Step.WEEKLY.label else None
    return weeks.first_day(date, weeks.stated_stamp(index, attrs) or own, index)


def _as_frame(data: xr.DataArray | pd.Series | pd.DataFrame) -> pd.DataFrame:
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
        f"A record is an xarray DataArray or Dataset, or a pandas Series or DataFrame, indexed by "
        f"date; got a {type(data).__name__}. Read a file with jaxhydro.read."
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
