"""The figure of `jaxhydro forecast`."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from matplotlib.figure import Figure

from jaxhydro.answers.storage.summary import quantile
from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.ensembles import Ensemble, as_ensemble
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import as_days
from jaxhydro.data.sampling import weights_of
from jaxhydro.data.steps import Step
from jaxhydro.data.timeline import steps_between
from jaxhydro.errors import counted
from jaxhydro.generation.history import in_steps
from jaxhydro.report.axes import COLOURS, RECORD

_MOST_PANELS = 8
_BLUE, _GREY = COLOURS[0], "#777777"


def fan_chart(flows: xr.DataArray, history: Labelled, answers: xr.Dataset | None) -> Figure:
    """A panel for each of the first sites, and one for the first site's reservoir."""
    ensemble, observed = as_ensemble(flows), as_record(history)
    sites = ensemble.sites[:_MOST_PANELS]
    below = None if answers is None else answers.get("probability_below")
    panels = len(sites) + (below is not None)
    figure = Figure(figsize=(9, 0.8 + 3.2 * panels), layout="constrained")
    axes = figure.subplots(panels, squeeze=False, sharex=True)[:, 0]
    for at, ax in enumerate(axes[: len(sites)]):
        _fan(ax, ensemble, at, observed)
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


def _fan(ax: Axes, ensemble: Ensemble, at: int, history: Record) -> None:
    site, dates, step = ensemble.sites[at], ensemble.dates, ensemble.step
    flows = ensemble.flows[:, :, at]
    bands = quantile(flows.values.T, [0.05, 0.25, 0.5, 0.75, 0.95], weights_of(flows))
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


def _observed(ax: Axes, history: Record, ensemble: Ensemble) -> None:
    """The steps before the forecast, and the history's median in each of the forecast's months."""
    first, step = ensemble.dates[0], ensemble.step
    if history.step.per_year < step.per_year:
        return
    count = -steps_between(first, history.start, step)
    start = steps.step_start(first, -count, step)
    values, shares = in_steps(history, start, count, step)
    past = pd.Series(np.where(shares == 1, values, np.nan)[:, 0])
    dates, shown = steps.step_starts(start, count, step), max(len(ensemble.dates) // 2, 6)
    ax.plot(dates[-shown:], past.to_numpy()[-shown:], color=RECORD, label="Observed")
    if count >= 10 * step.per_year:
        medians = past.groupby(steps.month_of(dates)).median()
        dates = np.r_[dates[-shown:], ensemble.dates]
        usual = medians.reindex(steps.month_of(dates)).to_numpy()
        ax.plot(dates, usual, "--", color=_GREY, lw=1, label="Median of the record")


def _levels(ax: Axes, ensemble: Ensemble, below: xr.DataArray) -> None:
    first = below.isel({name: 0 for name in below.dims if name not in ("time", "level")})
    for level in first["level"].values:
        ax.plot(ensemble.dates, first.sel(level=level), label=f"Below {level:.0%} of capacity")
    ax.set(ylim=(0, 1.02), ylabel="Probability at the step's end")
    ax.yaxis.set_major_formatter("{x:.0%}")
    ax.set_title(f"Reservoir at {ensemble.sites[0]}", loc="left", parse_math=False)
    ax.legend(frameon=False, fontsize=8)
    ax.spines[["top", "right"]].set_visible(False)
