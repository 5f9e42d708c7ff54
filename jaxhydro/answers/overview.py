"""One figure that sets a monthly ensemble beside its record."""

import calendar

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

_RECORD, _ENSEMBLE = "#222222", "#2b7bba"
_TRACE_YEARS = 12


def overview(
    record: xr.DataArray, flows: xr.DataArray, answers: xr.Dataset, plain: xr.Dataset
) -> Figure:
    """Traces, the seasons' spread and the storage-yield curve at the first site.

    Args:
        record: Whole calendar years of months.
        answers: The storage that `flows`, drawn with uncertainty, and the record call for.
        plain: The same without uncertainty.
    """
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes = figure.subplot_mosaic([["traces", "traces"], ["seasons", "storage"]])
    seen, made = record.values[:, 0], flows.values[..., 0]
    _traces(axes["traces"], seen, made)
    _seasons(axes["seasons"], seen, made)
    _storage(axes["storage"], answers, plain)
    for name, axis in axes.items():
        label = f"Flow ({record.attrs['units']})" if name != "storage" else "Years of mean flow"
        axis.set(ylabel=label, ylim=(0, None))
        axis.spines[["top", "right"]].set_visible(False)
        axis.legend(frameon=False, ncols=3 if name == "traces" else 1)
    title = f"{record['site'].values[0]}: the record and {len(flows):,} synthetic histories"
    figure.suptitle(title, parse_math=False)
    return figure


def _traces(axis: Axes, seen: np.ndarray, made: np.ndarray) -> None:
    months = 12 * _TRACE_YEARS
    years = np.arange(months) / 12
    for number, colour in enumerate((_ENSEMBLE, "#e08a1e")):
        axis.plot(years, made[number, :months], colour, lw=1, label=f"Realization {number}")
    axis.plot(years, seen[:months], _RECORD, lw=1.3, label="Record")
    axis.set(title=f"The first {_TRACE_YEARS} years", xlabel="Year", xlim=(0, _TRACE_YEARS))
    axis.margins(y=0.2)


def _seasons(axis: Axes, seen: np.ndarray, made: np.ndarray) -> None:
    levels, months = (10, 50, 90), np.arange(12)
    low, middle, high = np.percentile(made[:1000].reshape(-1, 12), levels, axis=0)
    axis.fill_between(months, low, high, color=_ENSEMBLE, alpha=0.25, lw=0)
    axis.plot(months, middle, _ENSEMBLE, label="Ensemble")
    points = np.percentile(seen.reshape(-1, 12), levels, axis=0)
    axis.plot(np.tile(months, 3), points.ravel(), "o", color=_RECORD, ms=3.5, label="Record")
    axis.set_xticks(months, list(calendar.month_abbr)[1:])
    axis.set(title="Monthly flow: 10%, median and 90%")


def _storage(axis: Axes, answers: xr.Dataset, plain: xr.Dataset) -> None:
    own, other = (each.isel(site=0, reliability=0) for each in (answers, plain))
    yields, year = own["yield"].values, own["mean_annual_flow"].item()
    low, middle, high = np.percentile(own["storage"].values / year, (5, 50, 95), axis=0)
    axis.fill_between(yields, low, high, color=_ENSEMBLE, alpha=0.25, lw=0)
    axis.plot(yields, middle, _ENSEMBLE, label="Ensemble, allowing for the record's length")
    narrow = np.percentile(other["storage"].values / year, 95, axis=0)
    axis.plot(yields, narrow, "--", color=_ENSEMBLE, lw=1, label="95% without that allowance")
    axis.plot(yields, own["record_storage"] / year, "o", color=_RECORD, ms=3.5, label="Record")
    axis.set(title="Required storage: 5%, median and 95%", xlabel="Yield (share of mean flow)")
