"""Figures for `jaxhydro storage` and `jaxhydro sensitivity`."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.report.plots import COLOURS, titled
from jaxhydro.report.sensitivity import LABELS, derivative_label, headline, in_percent
from jaxhydro.report.storage import Z_95

_MOST_SITES = 6
_TRUE = "#999999"  # apart from the colours of derivatives


def storage_figure(answers: xr.Dataset) -> Figure:
    """A row for each site, up to six."""
    sites, has_capacity = answers["site"].values[:_MOST_SITES], "capacity" in answers.dims
    figure = Figure(figsize=(5 * (2 + has_capacity), 3.6 * len(sites)), layout="constrained")
    volume = f"Storage ({answers.attrs['units']})" if "units" in answers.attrs else "Storage"
    grid = figure.subplots(len(sites), 2 + has_capacity, squeeze=False)
    for at, (site, axes) in enumerate(zip(sites, grid, strict=True)):
        own = answers.isel(site=at)
        needed = own["storage"].where(np.isfinite(own["storage"]))
        _bands(axes[0], needed, "reliability", "{:.1%} of steps met")
        titled(axes[0], f"{site}: storage needed, median and 5% to 95%").set(ylabel=volume)
        _risk(axes[1], needed.isel(reliability=int(own["reliability"].values.argmax())))
        titled(axes[1], "Storage against the probability that it is enough").set(ylabel=volume)
        if has_capacity:
            _bands(axes[2], own["time_reliability"], "capacity", "Capacity {:,.6g}")
            titled(axes[2], "Share of steps met, median and 5% to 95%")
    return figure


def _bands(ax: Axes, values: xr.DataArray, by: str, label: str) -> None:
    values = values.sortby("yield").transpose(by, "yield", "realization")
    for at, one in enumerate(values):
        colour, yields = COLOURS[at % len(COLOURS)], one["yield"].values
        low, middle, high = np.quantile(one.values, [0.05, 0.5, 0.95], axis=1)
        ax.fill_between(yields, low, high, color=colour, alpha=0.18, lw=0)
        ax.vlines(yields, low, high, colour, lw=0.7)
        ax.plot(yields, middle, "o-", color=colour, ms=3, label=label.format(one[by].item()))
    ax.set_xlabel("Yield, as a share of the mean")
    ax.legend(frameon=False)


def _risk(ax: Axes, needed: xr.DataArray) -> None:
    """Plot the distribution of the storage needed, with 95% confidence bands."""
    shares = np.linspace(0.02, 0.99, 98)
    reach = Z_95 * np.sqrt(shares * (1 - shares) / len(needed))
    for at, one in enumerate(needed.transpose("yield", "realization")):
        levels = np.clip([shares - reach, shares, shares + reach], 0, 1)
        (low, middle, high), colour = np.quantile(one.values, levels), COLOURS[at % len(COLOURS)]
        ax.fill_between(shares, low, high, color=colour, alpha=0.25, lw=0)
        ax.plot(shares, middle, color=colour, lw=1.2, label=f"Yield {one['yield'].item():g}")
    ax.set(xlabel="Share of realizations", ylim=(0, None))
    ax.legend(frameon=False, reverse=True)


def sensitivity_figure(table: pd.DataFrame) -> Figure:
    rows = in_percent(table)
    years, whole = rows[rows["parameter"] == "year"], rows[rows["part"] == "all"]
    months = rows.drop([*years.index, *whole.index])
    layout = [
        ["whole", "months" if len(months) else "whole"],
        *[["years", "years"]] * bool(len(years)),
    ]
    figure = Figure(figsize=(11, 3.4 * len(layout)), layout="constrained")
    axes = figure.subplot_mosaic(layout, width_ratios=[2, 3])  # type: ignore[arg-type]
    figure.suptitle(f"{table.attrs['site']}. {headline(table)}", parse_math=False)

    linear, ticks = derivative_label(table), np.arange(len(whole))
    true = f"true change, from a {table.attrs['step']} rerun"
    if table.attrs["step"] == table.attrs["derivative_step"]:
        true = "true change, from a rerun"
    _bars(axes["whole"], whole, ticks - 0.2, 0.4, _TRUE, true, "true")
    _bars(axes["whole"], whole, ticks + 0.2, 0.4, COLOURS[0], linear)
    axes["whole"].margins(y=0.2)
    axes["whole"].legend(frameon=False, fontsize="small")
    names = [LABELS[x] for x in whole["parameter"]]
    axes["whole"].set_xticks(range(len(whole)), names, rotation=20, ha="right")
    titled(axes["whole"], "A rise of 10%, or of 0.1 in autocorrelation")
    groups = list(months.groupby("parameter", sort=False))
    for at, (name, own) in enumerate(groups):
        places = np.arange(12) + 0.8 * ((at + 0.5) / len(groups) - 0.5)
        _bars(axes["months"], own, places, 0.8 / len(groups), COLOURS[at], LABELS[str(name)])
        axes["months"].set_xticks(range(12), own["part"])
        titled(axes["months"], f"A rise in one month: {linear}").legend(frameon=False)
    if len(years):
        _bars(
            axes["years"],
            years,
            np.array([int(x.split("-")[0]) for x in years["part"]]),
            0.8,
            COLOURS[0],
        )
        titled(axes["years"], f"A rise in the flows of one recorded year: {linear}").set_xlabel(
            "Its first calendar year"
        )
    return figure


def _bars(
    ax: Axes,
    rows: pd.DataFrame,
    places: np.ndarray,
    width: float,
    colour: str,
    label: str = "",
    column: str = "linear",
) -> None:
    """Draw bars with 95% confidence intervals."""
    lines = {"lw": 0.7, "ecolor": "#444444"}
    ax.bar(
        places,
        rows[column],
        width,
        yerr=Z_95 * rows[f"{column}_error"],
        color=colour,
        label=label,
        error_kw=lines,
    )
    ax.axhline(0, color="#444444", lw=0.7)
    ax.set_ylabel("Change, %")
