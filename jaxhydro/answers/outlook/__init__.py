"""A forecast as an operator reads it: exceedance volumes, a fan chart and hindcast scores."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.ensembles import Ensemble, as_ensemble
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import as_days, unit_volumes
from jaxhydro.data.steps import Step
from jaxhydro.data.timeline import steps_between
from jaxhydro.errors import counted
from jaxhydro.generation.history import in_steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

EXCEEDANCES = (0.9, 0.7, 0.5, 0.3, 0.1)  # those of the NRCS's water supply forecasts
_MOST_PANELS = 8
_BLUE, _GREY = "#0072b2", "#777777"


def exceedance_volumes(flows: xr.DataArray) -> xr.DataArray:
    """Over (site, time, exceedance): the volume from the first step to the end of each month.

    Steps that are longer than a month each have a row. `time` is the last day that counts.
    """
    ensemble = as_ensemble(flows)
    factors = unit_volumes(ensemble.dates, ensemble.step, ensemble.unit)
    ends = steps.step_starts(ensemble.dates[0], len(factors) + 1, ensemble.step)[1:]
    months = np.r_[ensemble.dates[:1], ends].astype("M8[M]")
    rows = np.union1d(np.flatnonzero(months[1:] != months[:-1]), [len(ends) - 1])
    found = [
        np.quantile(
            np.cumsum(ensemble.flows[:, :, site].values * factors, axis=1, dtype=float)[:, rows],
            1 - np.array(EXCEEDANCES),
            axis=0,
        ).T
        for site in range(len(ensemble.sites))
    ]
    coords = {
        "site": ensemble.sites,
        "time": (ends[rows] - steps.DAY).astype(str),
        "exceedance": list(EXCEEDANCES),
    }
    about = {
        "from": str(ensemble.dates[0]),
        "units": ensemble.unit.volume if ensemble.unit else None,
    }
    return xr.DataArray(np.array(found), coords, tuple(coords), attrs=about)


def volumes_text(volumes: xr.DataArray) -> str:
    units, parts = volumes.attrs["units"] or "the record's units", []
    for site in volumes:
        table = site.to_pandas().rename(columns="{:.0%}".format)
        table = table.rename_axis(index=None, columns="Through")
        places = int(np.clip(3 - np.log10(max(abs(float(site.max())), 1e-9)), 0, 6))
        text = table.to_string(float_format=f"{{:,.{places}f}}".format)
        parts.append(
            f"{site['site'].item()}: cumulative volume from {volumes.attrs['from']}, in {units}, "
            f"by its probability of being exceeded\n{text}"
        )
    return "\n\n".join(parts)


def hindcast_text(scores: pd.DataFrame) -> str:
    about = scores.attrs
    span = counted(about["steps"], Step.named(about["step"]).noun)
    titles = ["Site", "Start", "Cases", "CRPS", "Climatology", "Skill", "In 90% range"]
    forms: dict[Any, Any] = dict.fromkeys(titles[3:5], lambda x: f"{float(f'{x:.4g}'):,.10g}")
    forms |= {"Skill": "{:.2f}".format, "In 90% range": "{:.0%}".format}
    return (
        f"Hindcasts of the volume of the next {span}, in {about['units'] or 'unknown units'}. Each "
        "is by a model fitted without its years.\nCRPS, the continuous ranked probability score, "
        "is the forecast's error in those units.\nSkill is 1 - CRPS / that of climatology: 0 is no "
        "better than climatology, and 1 is perfect.\n"
    ) + scores.set_axis(titles, axis=1).to_string(index=False, formatters=forms)


def fan_chart(flows: xr.DataArray, history: Record, answers: xr.Dataset | None) -> "Figure":
    """A panel for each of the first sites, and one for the first site's reservoir."""
    from matplotlib.dates import ConciseDateFormatter
    from matplotlib.figure import Figure

    ensemble = as_ensemble(flows)
    sites = ensemble.sites[:_MOST_PANELS]
    below = None if answers is None else answers.get("probability_below")
    panels = len(sites) + (below is not None)
    figure = Figure(figsize=(9, 0.8 + 3.2 * panels), layout="constrained")
    axes = figure.subplots(panels, squeeze=False, sharex=True)[:, 0]
    for at, ax in enumerate(axes[: len(sites)]):
        _fan(ax, ensemble, at, history)
    if below is not None:
        _levels(axes[-1], ensemble, below)
    axes[-1].xaxis.set_major_formatter(ConciseDateFormatter(axes[-1].xaxis.get_major_locator()))
    axes[0].legend(frameon=False, fontsize=8, ncols=2)
    more = len(ensemble.sites) - len(sites)
    figure.suptitle(
        f"Forecast from {ensemble.dates[0]}, {counted(len(flows), 'realization')}"
        + (f"; {counted(more, 'more site')} not shown" if more else "")
    )
    return figure


def _fan(ax: "Axes", ensemble: Ensemble, at: int, history: Record) -> None:
    site, dates, step = ensemble.sites[at], ensemble.dates, ensemble.step
    bands = np.quantile(ensemble.flows[:, :, at].values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)
    if len(dates) == 1:  # a band needs two ends
        dates, bands = steps.step_starts(dates[0], 2, step), np.repeat(bands, 2, axis=1)
    ax.fill_between(dates, bands[0], bands[4], color=_BLUE, alpha=0.18, lw=0, label="5% to 95%")
    ax.fill_between(dates, bands[1], bands[3], color=_BLUE, alpha=0.35, lw=0, label="25% to 75%")
    ax.plot(dates, bands[2], color=_BLUE, label="Median")
    if site in history.sites or len(history.sites) == len(ensemble.sites) == 1:
        own = history.at([history.sites.index(site) if site in history.sites else 0])
        _observed(ax, as_days(own) if own.step is Step.WEEKLY else own, ensemble)
    if bands.min() > 0 and bands.max() > 12 * bands.min():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:,.10g}")
    units = ensemble.flows.attrs.get("units", "unknown units")
    scale = ", log scale" if ax.get_yscale() == "log" else ""
    ax.set_ylabel(f"{step.label.capitalize()} {ensemble.flows.name} ({units}{scale})")
    ax.set_title(site, loc="left", parse_math=False)
    ax.spines[["top", "right"]].set_visible(False)


def _observed(ax: "Axes", history: Record, ensemble: Ensemble) -> None:
    """The steps before the forecast, and the history's median in each of the forecast's months."""
    first, step = ensemble.dates[0], ensemble.step
    if history.step.per_year < step.per_year:
        return
    count = -steps_between(first, history.start, step)
    dates = steps.step_starts(first, 2, step)
    start = first - count * (dates[1] - dates[0])
    if not step.days:
        start = (first.astype("M8[M]") - count * step.value * steps.MONTH).astype("M8[D]")
    values, shares = in_steps(history, start, count, step)
    past = pd.Series(np.where(shares == 1, values, np.nan)[:, 0])
    dates, shown = steps.step_starts(start, count, step), max(len(ensemble.dates) // 2, 6)
    ax.plot(dates[-shown:], past.to_numpy()[-shown:], color="#1a1a1a", label="Observed")
    if count >= 10 * step.per_year:
        medians = past.groupby(steps.month_of(dates)).median()
        dates = np.r_[dates[-shown:], ensemble.dates]
        usual = medians.reindex(steps.month_of(dates)).to_numpy()
        ax.plot(dates, usual, "--", color=_GREY, lw=1, label="Median of the record")


def _levels(ax: "Axes", ensemble: Ensemble, below: xr.DataArray) -> None:
    first = below.isel({name: 0 for name in below.dims if name not in ("time", "level")})
    for level in first["level"].values:
        ax.plot(ensemble.dates, first.sel(level=level), label=f"Below {level:.0%} of capacity")
    ax.set(ylim=(0, 1.02), ylabel="Probability at the step's end")
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.set_title(f"Reservoir at {ensemble.sites[0]}", loc="left", parse_math=False)
    ax.legend(frameon=False, fontsize=8)
    ax.spines[["top", "right"]].set_visible(False)
