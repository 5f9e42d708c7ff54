"""The sections of a report that span sites or variables."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxhydro.answers.validation import plots
from jaxhydro.answers.validation.advice import maker_of
from jaxhydro.answers.validation.comparison import Comparison
from jaxhydro.answers.validation.provenance import parsed
from jaxhydro.answers.validation.sections import Section
from jaxhydro.answers.validation.statistics import YEAR
from jaxhydro.report.axes import COLOURS, titled
from jaxhydro.report.images import Draw, image


def between_sites(table: pd.DataFrame) -> list[Section]:
    """`table` has the rows of one variable."""
    pairs = table[table["family"] == "sites"].drop_duplicates(["statistic", "season"])
    drawn = [
        partial(plots.site_correlations, table, annual=season == YEAR, statistic=statistic)
        for statistic, season in pairs[["statistic", "season"]].to_numpy()[::-1]
    ]
    text = (
        "Each point is a pair of sites. Pairs below the diagonal are less correlated in the "
        "ensemble than in the record, and pairs above it are more so."
    )
    return [Section("Between sites", text, [image(drawn, "pairs", 2, 3.2)])] if drawn else []


def between_variables(table: pd.DataFrame) -> list[Section]:
    statistics = table.loc[table["family"] == "variables", "statistic"].unique()
    scales = sorted({name.startswith("daily") for name in statistics}, reverse=True)
    drawn = [partial(plots.variable_correlations, table, daily=x) for x in scales]
    text = (
        "Each point is a pair of variables at one site. Days are taken as departures from the "
        "seasonal cycle."
    )
    return [Section("Correlations", text, [image(drawn, "pairs", 2, 3.4)])] if drawn else []


def diagnostics(table: pd.DataFrame, comparison: Comparison) -> Section:
    drawn: list[Draw] = [partial(plots.ranks, table)]
    text = (
        "A rank is the share of realizations that fall below the record. The histogram counts the "
        "ranks of all statistics. They gather in the middle for a model that was fitted to this "
        "record, follow the dotted line for a sound model that was not, and pile up at the ends "
        "for a poor one."
    )
    if bandwidths := _bandwidths(comparison):
        drawn.append(partial(_draw_bandwidths, bandwidths, comparison.season_names or [YEAR]))
        text += " The bandwidth is how far the model smooths the record when it draws new values."
    return Section("Ranks of the record", text, [image(drawn, "ensembles", 2, 2.7)])


def _bandwidths(comparison: Comparison) -> dict[str, np.ndarray]:
    """Those of Markov models, `[season, ...]`, by the ensemble's colour."""
    found = {}
    for colour, about in zip(COLOURS, comparison.about.values(), strict=False):
        values = list(parsed(about, "bandwidth", dict).values())
        is_markov = maker_of(about).get("model") in ("np", "npl")
        if is_markov and values and np.shape(values)[-1] == comparison.step.seasons:
            found[colour] = np.transpose(values)
    return found


def _draw_bandwidths(bandwidths: dict[str, np.ndarray], seasons: list[str], ax: Axes) -> Axes:
    for colour, values in bandwidths.items():
        ax.plot(values, "o", color=colour, ms=3.5, alpha=0.7)
    ax.set_xticks(range(len(seasons)), seasons, fontsize="small")
    ax.set(ylabel="Standard deviations", ylim=(0, 1.15 * max(map(np.max, bandwidths.values()))))
    return titled(ax, "Kernel bandwidth")
