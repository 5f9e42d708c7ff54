"""The figure of `jaxhydro storage`."""

import textwrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.answers.storage.summary import Z_95, effective_size, quantile, storage_summary
from jaxhydro.answers.storage.text import conditions
from jaxhydro.data.sampling import uncertainty_of, weights_of
from jaxhydro.errors import counted
from jaxhydro.report.axes import COLOURS, PERCENTAGES, literal, titled

_MOST_SITES = 6
_RECORD = "#222222"
_KINDS = {True: "with uncertainty", False: "without uncertainty", None: "uncertainty not stated"}
_TITLE_LETTERS = 55  # that fit over one panel


def storage_figure(answers: xr.Dataset, other: xr.Dataset | None = None) -> Figure:
    """A row for each site, up to six. Of two kinds of ensemble, that with uncertainty leads."""
    if other is not None and uncertainty_of(other.attrs):
        answers, other = other, answers
    sites, panels = answers["site"].values[:_MOST_SITES], 3 if "capacity" in answers.dims else 2
    figure = Figure(figsize=(5 * panels, 0.6 + 3.8 * len(sites)), layout="constrained")
    figure.suptitle(_heading(answers, panels), fontsize="medium", parse_math=False)
    units = literal(f" ({answers.attrs['units']})") if "units" in answers.attrs else ""
    grid = figure.subplots(len(sites), panels, squeeze=False)
    for at, (site, axes) in enumerate(zip(sites, grid, strict=True)):
        own, plain = answers.isel(site=at), None if other is None else other.isel(site=at)
        _bands(axes[0], own, plain, "storage", units)
        titled(axes[0], f"{site}: storage needed, median and 5% to 95%")
        _risk(axes[1], own, plain)
        titled(axes[1], "Storage against the probability that it is enough")
        for ax in axes[:2]:
            ax.set(ylabel=f"Storage{units}", ylim=(0, None))
            ax.yaxis.set_major_formatter("{x:,.10g}")
        if panels == 3:
            _bands(axes[2], own, plain, "time_reliability", units)
            titled(axes[2], "Share of steps met, median and 5% to 95%")
            axes[2].set_ylim(max(min(axes[2].get_ylim()[0], 0.99), 0), 1)
            for line in axes[2].lines:  # so that a point at 100% is seen whole
                line.set_clip_on(False)
            axes[2].yaxis.set_major_formatter(PERCENTAGES)
    return figure


def _heading(answers: xr.Dataset, panels: int) -> str:
    about = storage_summary(answers.isel(site=[0]))
    count = counted(
        about["realizations"], "weighted realization" if about["weighted"] else "realization"
    )
    asked = " ".join(f"{name}: {text}." for name, text in conditions(about).items())
    first = f"{count} of {about['years']:g} years, {_KINDS[about['uncertainty']]}"
    return "\n".join([first, *textwrap.wrap(asked, _TITLE_LETTERS * panels)])


def _quantiles(values: xr.DataArray, levels: np.ndarray) -> np.ndarray:
    """NaN where no storage is enough, which leaves a gap in the plot."""
    found = quantile(values.transpose(..., "realization").values, levels, weights_of(values))
    return np.where(np.isfinite(found), found, np.nan)


def _bands(ax: Axes, own: xr.Dataset, plain: xr.Dataset | None, name: str, units: str) -> None:
    """Against the demand; or, if there is only one, side by side."""
    across, by = map(str, own[name].dims[1:])
    levels, order = np.array([0.05, 0.5, 0.95]), own[across].values.argsort()
    demands, single = own[across].values[order], len(order) == 1
    names = [
        f"{100 * x:g}% of steps met" if by == "reliability" else f"Capacity {x:,.10g}"
        for x in own[by].values
    ]
    for at, label in enumerate(names):
        colour, case = COLOURS[at % len(COLOURS)], {across: order, by: at}
        places = np.array([at]) if single else demands
        low, middle, high = _quantiles(own[name].isel(case), levels)
        ax.fill_between(places, low, high, color=colour, alpha=0.18, lw=0)
        ax.vlines(places, low, high, colour, lw=14 if single else 0.7, alpha=0.3 if single else 1)
        ax.plot(places, middle, "o-", color=colour, ms=4, label=None if single else label)
        if plain is not None and single:
            low, middle, high = _quantiles(plain[name].isel(case), levels)
            ax.vlines(places + 0.15, low, high, colour, "--", lw=1)
            ax.plot(places + 0.15, middle, "o", color=colour, ms=4, mfc="white")
        elif plain is not None:
            worst = _quantiles(plain[name].isel(case), levels)[2 if name == "storage" else 0]
            ax.plot(places, worst, "--", color=colour, lw=1)
        if f"record_{name}" in own:
            ax.plot(places, own[f"record_{name}"].isel(case), "x", color=_RECORD)
    if single:
        ax.set_xticks(range(len(names)), names)
        ax.set(xlim=(-0.6, len(names) - 0.4), xlabel=_demand(own.isel({across: 0})))
    else:
        ax.set_xlabel(
            "Yield, as a share of the mean" if across == "yield" else f"Demand a year{units}"
        )
    edge = "" if single else f"{95 if name == 'storage' else 5}%, "
    _legend(ax, None if plain is None else f"{edge}without uncertainty", f"record_{name}" in own)


def _demand(case: xr.Dataset) -> str:
    if "demand" in case.coords:
        return f"Demand {case['demand'].item():,.10g} a year"
    return f"Yield {case['yield'].item():g}"


def _legend(ax: Axes, dashed: str | None, record: bool) -> None:
    if dashed:
        ax.plot([], [], "--", color=_RECORD, lw=1, label=dashed.capitalize())
    if record:
        ax.plot([], [], "x", color=_RECORD, label="The record's own")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(frameon=False, fontsize="small")


def _risk(ax: Axes, own: xr.Dataset, plain: xr.Dataset | None) -> None:
    """The distribution of storage at the highest reliability, with 95% confidence bands."""
    across, top = str(own["storage"].dims[1]), int(own["reliability"].values.argmax())
    shares, weights = np.linspace(0.02, 0.99, 98), weights_of(own)
    count = effective_size(own.sizes["realization"], weights)
    reach = Z_95 * np.sqrt(shares * (1 - shares) / count)
    levels = np.clip([shares - reach, shares, shares + reach], 0, 1)
    for at in reversed(range(own.sizes[across])):
        case, colour = {across: at, "reliability": top}, COLOURS[at % len(COLOURS)]
        one = own.isel(case)
        low, middle, high = _quantiles(one["storage"], levels.ravel()).reshape(levels.shape)
        ax.fill_between(shares, low, high, color=colour, alpha=0.25, lw=0)
        ax.plot(shares, middle, color=colour, lw=1.2, label=_demand(one))
        if plain is not None:
            ax.plot(shares, _quantiles(plain["storage"].isel(case), shares), "--", c=colour, lw=1)
        if "record_storage" in one:
            need = one["record_storage"].item()
            ax.plot(
                np.average(one["storage"].values <= need, weights=weights), need, "x", c=_RECORD
            )
    # The last of a confidence band may be one extreme realization, which would flatten the curves.
    drawn = np.concatenate([np.asarray(line.get_ydata(), float) for line in ax.lines])
    if highest := drawn[np.isfinite(drawn)].max(initial=0):
        ax.set_ylim(0, 1.1 * highest)
    met = 100 * own["reliability"].values[top]
    ax.set_xlabel(f"Share of realizations with {met:g}% of steps met")
    _legend(ax, None if plain is None else _KINDS[False], "record_storage" in own)
