"""The plots that `jaxhydro.plots` offers, and that the report is made of."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxhydro.answers.validation.catalogue import (
    PERCENT,
    STATISTICS,
    YEAR,
    quantity_of,
    title,
    unit_of,
    unit_per,
)
from jaxhydro.data.sampling import weights_of
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import InputError, warn
from jaxhydro.report.axes import (
    COLOURS,
    NUMBERS,
    PERCENTAGES,
    RECORD,
    literal,
    log_scale,
    or_current,
    titled,
)
from jaxhydro.report.wording import sentence_case

_WIDE_RANGE = 12  # beyond this ratio an axis is logarithmic
_LONG_NUMBER = 1e5  # from which three labels crowd a small plot


def boxes(
    table: pd.DataFrame,
    statistic: str,
    ax: Axes | None = None,
    *,
    site: str | None = None,
    level: float | None = None,
    variable: str | None = None,
) -> Axes:
    """Draw box plots of a statistic by season, or by pair of seasons.

    Args:
        table: A table from `validate`.
        statistic: A value of the table's column `statistic`, such as "mean" or "lag_correlation".
        ax: The axes to draw on. By default, the current ones.
        site: The site to show. By default, the first.
        level: The statistic's level, such as a lag. By default, the first.
        variable: The variable to show. By default, the first that has the statistic.

    Returns:
        The axes that were drawn on.
    """
    rows, ax = _of_statistic(table, statistic, site, variable), or_current(ax)
    level = rows["level"].iloc[0] if level is None else level
    rows = rows if np.isnan(level) else _require(rows[rows["level"] == level], f"level {level}")
    if STATISTICS[statistic].in_own_unit and (rows["season"] != YEAR).any():
        rows = rows[rows["season"] != YEAR]
    count = rows["ensemble"].nunique()
    for at, (colour, own) in enumerate(_by_ensemble(table, rows)):
        places, width = np.arange(len(own)) + 0.8 * ((at + 0.5) / count - 0.5), 0.62 / count
        ax.vlines(places, own["q05"], own["q95"], colour, lw=1)
        ax.bar(places, own["q75"] - own["q25"], width, own["q25"], color=colour, alpha=0.4)
        ax.hlines(own["q50"], places - width / 2, places + width / 2, colour, lw=1.4)
    labels, seasonal = own["season"].to_numpy(str), (own["season"] != YEAR).to_numpy()
    joined = np.where(seasonal & (own["other"] == ""), own["record"], np.nan)
    ax.plot(joined, color=RECORD, lw=0.8)
    ax.plot(own["record"].to_numpy(), "o", color=RECORD, ms=3)
    ticks = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    ax.set_xticks(ticks, [*map(sentence_case, labels[ticks])], fontsize="small")
    ax.use_sticky_edges = False
    return _finish(ax, rows, level)


def curve(
    table: pd.DataFrame,
    statistic: str,
    ax: Axes | None = None,
    *,
    site: str | None = None,
    season: str | None = None,
    variable: str | None = None,
) -> Axes:
    """Plot a statistic against its level, as in a storage-yield or flow-duration curve.

    Args:
        table: A table from `validate`.
        statistic: A value of the table's column `statistic`, such as "storage", "duration_curve",
            "lowest_mean" (the n-month low flow), or a frequency curve such as "low_flow_7_day" or
            "flood_frequency", which is drawn against the return period.
        ax: The axes to draw on. By default, the current ones.
        site: The site to show. By default, the first.
        season: The season to show. By default, the first.
        variable: The variable to show. By default, the first that has the statistic.

    Returns:
        The axes that were drawn on.
    """
    rows, ax = _of_statistic(table, statistic, site, variable), or_current(ax)
    season = rows["season"].iloc[0] if season is None else season
    rows = _require(rows[rows["season"] == season], f"season {season!r}")
    for colour, own in _by_ensemble(table, rows):
        for low, high in (("q05", "q95"), ("q25", "q75")):
            ax.fill_between(own["level"], own[low], own[high], color=colour, alpha=0.17, lw=0)
        ax.plot(own["level"], own["q50"], color=colour, lw=1.2)
    ax.plot(own["level"], own["record"], "o-", color=RECORD, lw=1, ms=3 * (statistic != "density"))
    level = STATISTICS[statistic].level
    ax.set_xlabel(level.axis)
    ax.xaxis.set_major_formatter(PERCENTAGES if level.scale == "share" else NUMBERS)
    if statistic == "storage":
        ax.set_xticks(own["level"])
    if statistic == "amount_up_to" and (unit := unit_per("day", quantity_of(rows))):
        ax.set_xlabel(f"{level.axis} ({literal(unit)})")
    if level.scale == "log":
        ax.set_xscale("log")
        ax.set_xticks(own["level"], [f"{period:g}" for period in own["level"]])
        ax.set_xticks([], minor=True)
    return _finish(ax, rows, season=season)


def density(
    table: pd.DataFrame,
    season: str = YEAR,
    ax: Axes | None = None,
    *,
    site: str | None = None,
    variable: str | None = None,
) -> Axes:
    """Plot kernel densities of one season's values, all with one bandwidth.

    Args:
        table: A table from `validate`.
        season: The season to show. By default, annual values.
        ax: The axes to draw on. By default, the current ones.
        site: The site to show. By default, the first.
        variable: The variable to show. By default, the first that has the statistic.

    Returns:
        The axes that were drawn on.
    """
    ax = curve(table, "density", ax, site=site, season=season, variable=variable)
    quantity = quantity_of(_of_statistic(table, "density", site, variable))
    ax.set(yticks=[], ylim=(0, None), xlabel=literal(unit_of("mean", season, quantity)))
    ax.xaxis.set_major_locator(MaxNLocator(3 if ax.get_xlim()[1] < _LONG_NUMBER else 2))
    return titled(ax, sentence_case(season))


def site_correlations(
    table: pd.DataFrame,
    ax: Axes | None = None,
    *,
    annual: bool = False,
    statistic: str = "site_correlation",
    variable: str | None = None,
) -> Axes:
    """Plot the ensemble's correlation against the record's, for each pair of sites.

    Args:
        table: A table from `validate`.
        ax: The axes to draw on. By default, the current ones.
        annual: Show correlations of annual values, instead of the mean over the seasons.
        statistic: Or, of weather, "daily_site_correlation" or "occurrence_correlation".
        variable: The variable to show. By default, the first that has the statistic.

    Returns:
        The axes that were drawn on.
    """
    rows, ax = _of_variable(table[table["statistic"] == statistic], variable), or_current(ax)
    rows = _require(rows[(rows["season"] == YEAR) == annual], "correlation between sites")
    _against_record(table, rows, ax)
    if statistic != "site_correlation":
        return titled(ax, title(statistic))
    kind = "annual values" if annual else "mean of the seasons"
    return titled(ax, f"Correlation between sites, {kind}")


def variable_correlations(
    table: pd.DataFrame, ax: Axes | None = None, *, daily: bool = True
) -> Axes:
    """Plot the ensemble's correlation against the record's, for each pair of variables at a site.

    Args:
        table: A table from `validate`, of a Dataset.
        ax: The axes to draw on. By default, the current ones.
        daily: Show correlations of daily anomalies. Otherwise, the mean over the seasons.

    Returns:
        The axes that were drawn on.
    """
    statistic = "daily_variable_correlation" if daily else "variable_correlation"
    rows, ax = _require(table[table["statistic"] == statistic], repr(statistic)), or_current(ax)
    _against_record(table, rows, ax)
    return titled(ax, title(statistic))


def _against_record(table: pd.DataFrame, rows: pd.DataFrame, ax: Axes) -> None:
    for colour, own in _by_ensemble(table, rows):
        ax.vlines(own["record"], own["q05"], own["q95"], colour, lw=0.7, alpha=0.25)
        ax.plot(own["record"], own["q50"], "o", color=colour, ms=2.5)
    highest = np.nan_to_num(rows["record"].max(), nan=1)
    ax.axline((highest, highest), slope=1, color=RECORD, lw=0.8)
    ax.set(xlabel="Correlation in the record", ylabel="Correlation in the ensemble")
    ax.xaxis.set_major_formatter(NUMBERS)


def ranks(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the rank histogram of the record within the ensemble, over all statistics.

    Statistics that the ensemble misses gather at the two ends.

    Args:
        table: A table from `validate`.
        ax: The axes to draw on. By default, the current ones.

    Returns:
        The axes that were drawn on.
    """
    rows, ax = table[(table["family"] != "") & table["rank"].notna()], or_current(ax)
    for colour, own in _by_ensemble(table, rows):
        counts, edges = np.histogram(own["rank"], 20, (0, 1))
        ax.stairs(counts / counts.sum(), edges, color=colour, lw=1.4)
    ax.axhline(1 / 20, color=RECORD, lw=0.8, ls=":")
    ax.set(xlabel="Share of realizations below the record", ylabel="Share of statistics")
    titled(ax, "The record's ranks")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PERCENTAGES)
    return ax


def traces(
    record: ArrayLike, flows: ArrayLike, ax: Axes | None = None, *, per_year: float = 12
) -> Axes:
    """Plot the record beside a few realizations, each in its own colour.

    Args:
        record: The recorded values over `[time]`.
        flows: A few realizations over `[realization, time]`.
        ax: The axes to draw on. By default, the current ones.
        per_year: The number of time steps in a year.

    Returns:
        The axes that were drawn on.
    """
    if isinstance(flows, xr.DataArray) and weights_of(flows) is not None:
        warn("The traces are drawn alike, whatever their weights, so they may not be typical ones.")
    ax, record, flows = or_current(ax), np.ravel(record), np.asarray(flows)
    for at, series in enumerate(flows.reshape(len(flows), -1)):
        ax.plot(np.arange(len(series)) / per_year, series, color=COLOURS[at % len(COLOURS)], lw=0.9)
    ax.plot(np.arange(len(record)) / per_year, record, color=RECORD, lw=1.1)
    ax.set(xlabel="Year", xlim=(0, (len(record) - 1) / per_year))
    return titled(ax, "Sample traces")


def legend(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Add a legend that names the colours of the record and the table's ensembles.

    Args:
        table: A table from `validate`.
        ax: The axes to draw on. By default, the current ones.

    Returns:
        The axes that were drawn on.
    """
    ax, names = or_current(ax), ["Record", *table["ensemble"].unique()]
    lines = [Line2D([], [], color=colour) for colour in (RECORD, *COLOURS)[: len(names)]]
    # Set afterwards: Matplotlib reads dollars as mathematics, and hides what starts with "_".
    texts = ax.legend(lines, ["name"] * len(names), frameon=False).get_texts()
    for text, name in zip(texts, names, strict=True):
        text.set(text=name, parse_math=False)
    return ax


def _require(rows: pd.DataFrame, what: str) -> pd.DataFrame:
    if rows.empty:
        raise InputError(f"The table has no {what}.")
    return rows


def _of_variable(rows: pd.DataFrame, variable: str | None) -> pd.DataFrame:
    if rows.empty or "variable" not in rows:
        return rows
    variable = rows["variable"].iloc[0] if variable is None else variable
    return _require(rows[rows["variable"] == variable], f"such statistic of {variable!r}")


def _of_statistic(
    table: pd.DataFrame, statistic: str, site: str | None, variable: str | None
) -> pd.DataFrame:
    """At one site and of one variable; by default the first."""
    rows = _require(table[table["statistic"] == statistic], f"statistic {statistic!r}")
    rows = _of_variable(rows, variable)
    site = rows["site"].iloc[0] if site is None else site
    return _require(rows[rows["site"] == site], f"{statistic} at {site!r}")


def _by_ensemble(table: pd.DataFrame, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for at, name in enumerate(table["ensemble"].unique()):
        if len(own := rows[rows["ensemble"] == name]):
            yield COLOURS[at % len(COLOURS)], own


def _finish(ax: Axes, rows: pd.DataFrame, level: float = np.nan, season: str = "") -> Axes:
    """Add the title, and the unit and scale of the y axis."""
    statistic, quantity = rows["statistic"].iloc[0], quantity_of(rows)
    kind, unit = quantity.get("kind", FLOW), unit_of(statistic, rows["season"].iloc[0], quantity)
    titled(ax, title(statistic, level, kind) + (f", {season}" if season else ""))
    if unit == PERCENT:
        ax.yaxis.set_major_formatter(PERCENTAGES)
    else:
        ax.set_ylabel(literal(unit))
    may_be_wide = STATISTICS[statistic].in_own_unit and statistic != "lowest_mean"
    if may_be_wide and kind in (FLOW, PRECIPITATION):
        values = rows[["record", "q50"]].to_numpy()
        least, most = values.min(), values.max()
        if 0 < least < most / _WIDE_RANGE:
            log_scale(ax, np.clip(rows["q05"].min(), least / 3, least) / 1.2, most / least)
    return ax
