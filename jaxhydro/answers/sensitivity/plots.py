"""The figure of `jaxhydro sensitivity`."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.answers.sensitivity.text import (
    derivative_label,
    headline,
    in_percent,
    reservoir_lines,
)
from jaxhydro.answers.storage.summary import Z_95
from jaxhydro.report.axes import COLOURS, titled
from jaxhydro.report.wording import change_name

_TRUE = "#999999"  # apart from the colours of derivatives
_TITLE_LETTERS = 55  # that fit over one panel


def sensitivity_figure(table: pd.DataFrame) -> Figure:
    rows = in_percent(table)
    years, whole = rows[rows["parameter"] == "year"], rows[rows["part"] == "all"]
    months = rows.drop([*years.index, *whole.index])
    years = years.dropna(subset="without")
    layout = [
        ["whole", "months" if len(months) else "whole"],
        *[["years", "years"]] * bool(len(years)),
    ]
    figure = Figure(figsize=(11, 3.4 * len(layout)), layout="constrained")
    axes = figure.subplot_mosaic(layout, width_ratios=[2, 3])  # type: ignore[arg-type]
    terms = textwrap.wrap(" ".join(reservoir_lines(table)), 2 * _TITLE_LETTERS)
    title = "\n".join([f"{table.attrs['site'] or 'The system'}. {headline(table)}", *terms])
    figure.suptitle(title, parse_math=False)

    linear, ticks = derivative_label(table), np.arange(len(whole))
    true = f"true change, from a {table.attrs['step']} rerun"
    if table.attrs["step"] == table.attrs["derivative_step"]:
        true = "true change, from a rerun"
    _bars(axes["whole"], whole, ticks - 0.2, 0.4, _TRUE, true, "true")
    _bars(axes["whole"], whole, ticks + 0.2, 0.4, COLOURS[0], linear)
    axes["whole"].margins(y=0.2)
    axes["whole"].legend(frameon=False, fontsize="small")
    names = [change_name(x, table.attrs["step"]) for x in whole["parameter"]]
    axes["whole"].set_xticks(range(len(whole)), names, rotation=20, ha="right")
    titled(axes["whole"], "A rise of 10%, or of 0.1 in an autocorrelation")
    groups = list(months.groupby("parameter", sort=False))
    for at, (name, own) in enumerate(groups):
        places = np.arange(12) + 0.8 * ((at + 0.5) / len(groups) - 0.5)
        _bars(axes["months"], own, places, 0.8 / len(groups), COLOURS[at], change_name(str(name)))
        axes["months"].set_xticks(range(12), own["part"])
        titled(axes["months"], f"A rise in one month: {linear}").legend(frameon=False)
    if len(years):
        _bars(axes["years"], years, years["part"].to_numpy(int), 0.8, COLOURS[0], "", "without")
        titled(axes["years"], "Leaving one recorded year out").set_xlabel("Water year")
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
