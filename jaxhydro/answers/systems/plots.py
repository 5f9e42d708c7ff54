"""The figures of a system's runs, and of its deployable output."""

import calendar
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.answers.storage.summary import quantile
from jaxhydro.answers.systems.system import System, curves_of
from jaxhydro.answers.systems.text import KINDS, extent, tuning_rows, volume_units
from jaxhydro.data import steps
from jaxhydro.data.sampling import weights_of
from jaxhydro.data.steps import Step
from jaxhydro.data.timing import LEAP_YEAR, Timing
from jaxhydro.report.axes import COLOURS, NUMBERS, PERCENTAGES, RECORD, literal, titled
from jaxhydro.report.wording import figure as number

_STORAGE = COLOURS[0]
_STYLES = {"record": ":", "without_uncertainty": "--"}


def level_colour(at: int, count: int) -> str:
    """Failure, which is the last level, is always red."""
    others = (COLOURS[1], COLOURS[2], COLOURS[3], COLOURS[5])
    return COLOURS[4] if at == count - 1 else others[at % len(others)]


def operation_figure(system: System, run: xr.Dataset) -> Figure:
    """The storage against the rule curves, and below it the levels that are reached."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    upper, lower = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    dates, levels = steps.from_axis(run["time"].values), [*map(literal, run["level"].values)]
    edges = steps.step_starts(dates[0], len(dates) + 1, Step.named(run.attrs["step"]))
    starts, times = (x if "history_end" in run.attrs else _in_years(x) for x in (dates, edges[1:]))
    shares = run["storage"].sum("reservoir") / (run["capacity"].sum() or 1)
    if "realization" in run.dims:
        bands = quantile(shares.values.T, [0.01, 0.1, 0.5, 0.9], weights_of(run))
        upper.fill_between(
            times, bands[0], bands[1], color=_STORAGE, alpha=0.15, lw=0, label="1% to 10%"
        )
        upper.fill_between(
            times, bands[1], bands[3], color=_STORAGE, alpha=0.35, lw=0, label="10% to 90%"
        )
        upper.plot(times, bands[2], color=_STORAGE, lw=1.2, label="Median")
    else:
        upper.plot(times, shares, color=_STORAGE, lw=0.9)
    timing = Timing.of(dates, Step.named(run.attrs["step"]), None)
    for at, each in enumerate(system.restrictions):
        curve = timing.at_start(np.atleast_1d(each.below))
        colour = level_colour(at, len(levels))
        width = 1.2 if (dates[-1] - dates[0]).astype(int) < 4000 else 0.4
        upper.step(starts, curve, where="post", color=colour, lw=width, label=levels[at], zorder=1)
    titled(upper, "All storage, and the rule curves")
    upper.set(ylim=(0, 1.02), ylabel="Share of the capacity")

    name = "probability_reached" if "history_end" in run.attrs else "probability"
    for at, level in enumerate(levels):
        style = {"color": level_colour(at, len(levels)), "label": level}
        if "realization" in run.dims:
            lower.plot(starts, run[name][:, at], lw=1.2, **style)
        else:
            lower.fill_between(starts, at, at + 0.8, run[name][:, at] > 0, lw=1, **style)
    if "realization" in run.dims:
        when = "having reached each level by then" if "history_end" in run.attrs else "each level"
        titled(lower, f"Probability of {when}, or a severer one").set_ylim(0, None)
    else:
        titled(lower, "Steps at each level, or a severer one").set_ylim(-0.2, len(levels))
        lower.set_yticks(np.arange(len(levels)) + 0.4, levels)
    for ax in (upper, lower) if "realization" in run.dims else (upper,):
        ax.yaxis.set_major_formatter(PERCENTAGES)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _in_years(dates: np.ndarray) -> np.ndarray:
    """As numbers, since Matplotlib's dates end with the year 9999."""
    return 1970 + dates.astype(float) / 365.2425


def deployable_figure(answers: Mapping[str, xr.Dataset]) -> Figure:
    """For each level, the demand that can be supplied against its return period."""
    figure = Figure(figsize=(9, 5), layout="constrained")
    ax, leading = figure.subplots(), [*answers.values()][-1]
    for kind, answer in reversed([*answers.items()]):
        style = "-" if answer is leading else _STYLES[kind]
        _curves(ax, answer, style, answer is leading)
        if len(answers) > 1:
            label = f"{KINDS[kind]}: {number(answer['deployable_output'].item())}"
            ax.plot([], [], style, color=RECORD, lw=1.2, label=label)
    output, periods = leading["deployable_output"].item(), leading["return_period"].values
    ax.axhline(output, color=RECORD, lw=0.6)
    ax.axhspan(leading["lower"].item(), leading["upper"].item(), color=RECORD, alpha=0.08, lw=0)
    ax.plot([], [], "o", color=RECORD, label="Level of service")
    longest = max(periods[np.isfinite(periods)].max(initial=0), 50)
    ax.set(xscale="log", xlim=(2, 4 * longest), xlabel="Return period, years (log scale)")
    shown = [
        x["demand"].where(x["frequency_by_demand"][:, -1] < 0.2).max() for x in answers.values()
    ]
    ax.set(
        ylim=(0, 1.05 * np.nanmax([*shown, output, 1e-9])),
        ylabel=literal(f"Demand, {volume_units(leading)}"),
    )
    ax.xaxis.set_major_formatter(NUMBERS)
    titled(
        ax, f"Deployable output {number(output)} {volume_units(leading)}, from {extent(leading)}"
    )
    ax.legend(frameon=False, fontsize="small", loc="lower left")
    return figure


def _curves(ax: Axes, answer: xr.Dataset, style: str, is_leading: bool) -> None:
    for at, level in enumerate(answer["level"].values):
        frequency, colour = (
            answer["frequency_by_demand"].values[:, at],
            level_colour(at, answer.sizes["level"]),
        )
        periods, demands = 1 / frequency[frequency > 0], answer["demand"].values[frequency > 0]
        ax.plot(
            periods,
            demands,
            style,
            color=colour,
            lw=1.4,
            label=literal(level) if is_leading else None,
        )
        stated = answer["return_period"].values[at]
        if is_leading and len(periods) and periods.min() <= stated <= periods.max():
            ax.plot(
                stated, np.interp(-np.log(stated), -np.log(periods), demands), "o", color=colour
            )


def rules_figure(start: System, tuned: Sequence[System], report: xr.Dataset) -> Figure:
    """The curves before and after; or, for a trade-off, the deployable output of each case."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    ax, is_trade_off = figure.subplots(), "level_of_service" in report.dims
    if is_trade_off:
        own = report.sortby("level_of_service")
        periods = own["level_of_service"].values
        for name, style in (("start", "o--"), ("tuned", "o-")):
            ax.plot(periods, own["deployable_output"].sel(system=name), style, label=name.title())
        ax.set(xscale="log", ylabel=literal(f"Deployable output, {volume_units(report)}"))
        ax.set_xlabel(literal(f"Return period of {report.attrs['varied']}, years (log scale)"))
        ax.set_xticks(periods, [*map(number, periods)])
        ax.minorticks_off()
        titled(ax, "What each level of service costs")
    else:
        pairs = [*zip(curves_of(start), curves_of(tuned[0]), strict=True)]
        for at, ((name, before), (_, after)) in enumerate(pairs):
            colour = level_colour(at, len(pairs) + 1)
            ax.plot(LEAP_YEAR.at_start(np.atleast_1d(before)), "--", color=colour, lw=1)
            ax.plot(
                LEAP_YEAR.at_start(np.atleast_1d(after)), color=colour, lw=2, label=literal(name)
            )
        ax.plot([], [], "--", color=RECORD, lw=1, label="Before")
        ax.set_xticks(15 + 30.5 * np.arange(12), calendar.month_abbr[1:])
        ax.set(xlim=(0, 365), ylim=(0, 1), ylabel="Share of the capacity")
        title, *values = tuning_rows(report)[1]
        titled(ax, f"Tuned rule curves. {title}: from {' to '.join(values)}")
        ax.yaxis.set_major_formatter(PERCENTAGES)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure
