"""The validation report: one HTML page that needs no other file."""

import json
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxhydro.data import steps
from jaxhydro.data.sampling import uncertainty_of
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.report import plots
from jaxhydro.report.comparison import Comparison
from jaxhydro.report.judging import DOUBTFUL, MISSED
from jaxhydro.report.sections import Section, image, sections
from jaxhydro.report.statistics import YEAR
from jaxhydro.report.verdict import verdict
from jaxhydro.report.weather_sections import weather_sections
from jaxhydro.report.wording import FAMILIES, title
from jaxhydro.version import __version__

_SHOWN_SITES = 3


class Part(NamedTuple):
    """What the page shows of one variable."""

    comparison: Comparison
    grids: dict[str, pd.DataFrame]
    between: str | None
    sites: dict[str, list[Section]]


def page(table: pd.DataFrame, comparisons: list[Comparison], show: Sequence[str] | None) -> str:
    comparison = comparisons[0]  # all have the same years and ensembles
    names, count = list(comparison.ensembles), _SHOWN_SITES if len(comparisons) == 1 else 1
    loader = jinja2.PackageLoader("jaxhydro.report", ".")
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    last = steps.step_starts(
        comparison.start, comparison.record.seasonal[0, ..., 0].size, comparison.step
    )[-1]
    return pages.get_template("page.html").render(
        comparison=comparison,
        period=" to ".join(comparison.step.date_text(x) for x in (comparison.start, last)),
        colours=dict(zip(names, plots.COLOURS, strict=False)),
        verdicts=[verdict(table, name) for name in names],
        all_sites=list(table["site"].unique()),
        parts=[_part(table[table["variable"] == x.name], x, show, count) for x in comparisons],
        joint=_between_variables(table),
        ranks=image([partial(plots.ranks, table), partial(_bandwidths, comparison)], 2),
        about={name: _about(table, comparison, name) for name in names},
        notes=table.attrs["notes"],
        version=__version__,
    )


def _part(
    table: pd.DataFrame, comparison: Comparison, show: Sequence[str] | None, count: int
) -> Part:
    shown = [x for x in show or _worth_showing(table, comparison)[:count] if x in comparison.sites]
    of_site = sections if comparison.variable in (FLOW, PRECIPITATION) else weather_sections
    several = len(comparison.sites) > 1
    grids = {name: _grid(table, name) for name in comparison.ensembles} if several else {}
    pairs = table[table["family"] == "sites"].drop_duplicates(["statistic", "season"])
    between = [
        partial(plots.site_correlations, table, annual=season == YEAR, statistic=statistic)
        for statistic, season in pairs[["statistic", "season"]].to_numpy()[::-1]
    ]
    columns, height = (3, 3.2) if len(between) == 3 else (2, 4.2 if len(between) < 3 else 3.2)
    drawn = image(between, columns, height) if between else None
    return Part(comparison, grids, drawn, {x: list(of_site(table, comparison, x)) for x in shown})


def _between_variables(table: pd.DataFrame) -> Section | None:
    rows = table[table["family"] == "variables"]
    if rows.empty:
        return None
    scales = sorted({name.startswith("daily") for name in rows["statistic"]}, reverse=True)
    drawn = image([partial(plots.variable_correlations, table, daily=x) for x in scales], 2, 3.6)
    text = "A point for each pair of variables at each site. Days are taken as anomalies."
    return Section("Between variables", text, [drawn], [])


def _worth_showing(table: pd.DataFrame, comparison: Comparison) -> list[str]:
    """The largest site, and those that fare worst. Of weather, the worst come first."""
    largest = comparison.sites[np.nanmean(comparison.record.seasonal, axis=(0, 1, 2)).argmax()]
    judged = table[table["family"] != "sites"].drop_duplicates(["ensemble", "site", "family"])
    faults = (
        judged["verdict"].map({MISSED: 10, DOUBTFUL: 1}).groupby(judged["site"], sort=False).sum()
    )
    worst = faults.sort_values(ascending=False, kind="stable").index
    return list(worst if comparison.weather else dict.fromkeys([largest, *worst]))


def _grid(table: pd.DataFrame, name: str) -> pd.DataFrame:
    rows = table[(table["ensemble"] == name) & ~table["family"].isin(["", "sites"])]
    grid = rows.groupby(["site", "family"], sort=False)["verdict"].first().unstack(fill_value="")
    grid = grid.loc[rows["site"].unique(), [family for family in FAMILIES if family in grid]]
    return grid.rename(columns=lambda family: FAMILIES[family])


def _parsed(about: dict[str, Any], name: str, kind: type) -> Any:
    """An attribute that holds JSON, unless another generator has used its name."""
    try:
        value = json.loads(about[name])
    except (KeyError, TypeError, ValueError):
        return kind()
    return value if isinstance(value, kind) else kind()


def _about(table: pd.DataFrame, comparison: Comparison, name: str) -> dict[str, Any]:
    about = comparison.about[name]
    replay = table.loc[(table["ensemble"] == name) & (table["statistic"] == "replay"), "mean"]
    facts = {title("replay").lower(): f"{replay.mean():.1%}"} if len(replay) else {}
    for key, value in about.items():
        if key not in ("bandwidth", "notes", "long_name") and str(value):
            counts = isinstance(value, int | np.integer) and key != "seed"
            facts[str(key).replace("_", " ")] = (
                f"{value:,}" if counts else str(value).replace(",", ", ")
            )
    if (drawn := uncertainty_of(about)) is not None:
        facts["uncertainty"] = "parameters drawn for each realization" if drawn else "none"
    return {"facts": facts, "notes": _parsed(about, "notes", list)}


def _bandwidths(comparison: Comparison, ax: Axes) -> Axes:
    """Plot the bandwidths of Markov models, by season."""
    for colour, about in zip(plots.COLOURS, comparison.about.values(), strict=False):
        values = list(_parsed(about, "bandwidth", dict).values())
        if (
            about.get("model") in ("np", "npl")
            and values
            and np.shape(values)[-1] == comparison.step.seasons
        ):
            ax.plot(np.transpose(values), "o", color=colour, ms=3.5, alpha=0.7)
    ax.set_xticks(
        range(comparison.step.seasons), comparison.season_names or [YEAR], fontsize="small"
    )
    ax.set_title("Kernel bandwidths, in standard deviations", loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(y=0.3)
    ax.set(ylim=(0, None), visible=bool(ax.lines))
    return ax
