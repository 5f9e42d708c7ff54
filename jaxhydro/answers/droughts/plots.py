"""The figure of `jaxhydro droughts`."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from jaxhydro.errors import warn
from jaxhydro.report.axes import COLOURS, RECORD, titled

_MOST_SITES = 6
_EVENT = COLOURS[4]
_INTERVALS = {"parameters": "parameter uncertainty", "monte_carlo": "Monte Carlo error only"}


def drought_figure(found: xr.Dataset) -> Figure:
    """A row for each site, up to six."""
    sites, years = found["site"].values[:_MOST_SITES], found["duration"].values / 12
    if found.sizes["site"] > _MOST_SITES:
        warn(f"The plot shows the first {_MOST_SITES} sites. Choose others with --column.")
    figure = Figure(figsize=(11, 4 * len(sites)), layout="constrained")
    shades = colormaps["Blues"](np.linspace(0.35, 1, found.sizes["curve"]))
    for site, axes in zip(sites, figure.subplots(len(sites), 2, squeeze=False), strict=True):
        own, (left, right) = found.sel(site=site), axes
        for curve, shade in zip(own["curve"].values, shades, strict=True):
            if np.isfinite(values := own["severity"].sel(curve=curve).values).any():
                left.plot(years, values, ".-", color=shade, label=f"Once in {curve:,g} years")
        drawn = [("", years, RECORD, "The record's worst")]
        if "event_duration" in own.attrs:
            label = f"{own['event_start'].item()[:7]} to {own['event_end'].item()[:7]}"
            drawn.append(("event_", np.array([own.attrs["event_duration"] / 12]), _EVENT, label))
        for prefix, at, colour, label in drawn:
            left.plot(at, np.ravel(own[prefix + "deficit"]), "o", color=colour, label=label)
        _periods(right, own, drawn)
        titled(left, f"{site}: severity, duration and frequency")
        left.set(ylabel="Deficit (years of mean flow)")
        left.legend(frameon=False)
        titled(right, f"Return period, 90% interval ({_INTERVALS[own.attrs['interval']]})")
        for ax in axes:
            ax.set(xscale="log", xlabel="Duration, years (log scale)")
            ax.set_xticks(years, [f"{x:.3g}" for x in years])
            ax.set_xticks([], minor=True)
    return figure


def _periods(ax: Axes, own: xr.Dataset, drawn: list[tuple[str, np.ndarray, str, str]]) -> None:
    names = ("return_period", "lower", "upper", "is_bound")
    values = [[np.ravel(own[prefix + name]) for name in names] for prefix, *_ in drawn]
    ends = np.concatenate([x for each in values for x in each[:3]])
    top = 3 * ends[np.isfinite(ends)].max(initial=1)
    for (_, at, colour, _), (period, lower, upper, bound) in zip(drawn, values, strict=True):
        ax.vlines(at, lower, np.minimum(upper, top), colour, lw=1)
        ax.plot(at[~bound], period[~bound], "o", color=colour)
        if bound.any():
            ax.plot(at[bound], period[bound], "o", color=colour, mfc="white", label="Lower bound")
        if (endless := at[np.isinf(upper)]).size:
            ax.plot(endless, np.full(len(endless), top), "^", color=colour, label="No upper limit")
    ax.set(yscale="log", ylabel="Return period, years (log scale)")
    ax.yaxis.set(major_formatter=StrMethodFormatter("{x:,.10g}"))
    low, high = ax.get_ylim()
    ax.set_ylim(10 ** np.floor(np.log10(low)), high)
    ax.yaxis.set_minor_formatter(NullFormatter())
    if keys := {label: line for line, label in zip(*ax.get_legend_handles_labels(), strict=True)}:
        ax.legend(keys.values(), keys.keys(), frameon=False, loc="lower left", ncols=2)
