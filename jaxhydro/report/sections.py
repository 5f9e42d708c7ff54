"""The plots and tables that a report shows for one site."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.data.variables import FLOW
from jaxhydro.report import plots
from jaxhydro.report.comparison import DAYS, WEEKS, Comparison
from jaxhydro.report.statistics import YEAR
from jaxhydro.report.wording import FREQUENCY_CURVES, RELATIVE_CURVES, short, title

_TRACE_YEARS = 15
_DESIGN_PERIODS = (2, 10)  # the return periods of the low flows that permits usually cite
_SIGNIFICANT = 1.96  # the normal quantile of a two-sided test at the 5% level
_STATES = ("above_forward", "below_forward", "above_backward", "below_backward")
_SAMPLES = ("wet_spell", "dry_spell", "amount")

Draw = Callable[..., Axes]


class Section(NamedTuple):
    heading: str
    text: str
    images: list[str]
    rows: list[list[Any]]


def sections(whole: pd.DataFrame, comparison: Comparison, site: str) -> Iterator[Section]:
    table = whole[whole["site"] == site]
    has = set(table["statistic"])

    def boxes(*statistics: str, level: float | None = None) -> list[Draw]:
        return [partial(plots.boxes, table, x, level=level) for x in statistics if x in has]

    def curves(*statistics: str) -> list[Draw]:
        return [partial(plots.curve, table, x) for x in statistics if x in has]

    def rows(*families: str, season: tuple[str, ...] = ("", YEAR)) -> list[list[Any]]:
        chosen = table[table["family"].isin(families) & table["season"].isin(season)]
        return figures(chosen[chosen["level"].isna() | (chosen["statistic"] == "lag_correlation")])

    if "wet_fraction" in has:
        parts = ("mean", "deviation", "largest")
        measures = boxes(*(f"{sample}_{part}" for sample in _SAMPLES for part in parts))
        wet = boxes("wet_fraction", "share_1mm", "share_of_total")
        images = [image(wet, len(wet)), image(measures, 3, 2.3)]
        quarters = table.loc[table["statistic"] == "wet_fraction", "season"].unique()
        shares = [
            partial(plots.curve, table, f"{x}_up_to", season=q) for x in _SAMPLES for q in quarters
        ]
        text = (
            "The seven measures of Lall and others (1996). Spells are cut at the ends of quarters."
        )
        yield Section("Wet and dry spells", text, [*images, image(shares, 4, 2.1)], rows("amounts"))
    if comparison.season_names:
        zeros = table.loc[table["statistic"] == "zero_share", ["record", "q95"]].to_numpy().any()
        drawn = boxes("mean", "deviation", "skew", "low_tenth", *["zero_share"] * bool(zeros))
        yield Section("Seasons", "", [image(drawn, 2)], [])
        lags = [x for lag in (1, 2, 4) for x in boxes("lag_correlation", level=lag)]
        images = [image(lags + boxes("past_year_correlation", "total_correlation"), 2)]
        images.append(image(boxes("season_correlation"), 1))
        text = "Each season's correlation with earlier flows, and then with each later season."
        yield Section("Autocorrelation", text, images, [])
    if comparison.variable == FLOW:
        yield Section("Wet and dry states", _on_states(table), [image(boxes(*_STATES), 2, 2.4)], [])
    seasons = table.loc[table["statistic"] == "density", "season"].unique()
    densities = image(
        [partial(plots.density, table, x) for x in seasons], min(len(seasons) + 1, 5), 1.9
    )
    text = "All kernel densities use the same bandwidth."
    yield Section("Distributions", text, [densities], [])
    yield Section("Years", "", [], rows("means", "skew", "years", season=(YEAR,)))
    if "minimum" in has:
        lows = [x for x in FREQUENCY_CURVES if "low_flow" in x]
        drawn = curves(*lows, *RELATIVE_CURVES)
        design = table["statistic"].isin(lows) & table["level"].isin(_DESIGN_PERIODS)
        listed = rows("low flows") + figures(table[design])
        text = (
            f"Flows are of whole {comparison.step.noun}s unless days are named. Years start in the "
            "record's wet season. Q95 is exceeded 95% of the time, and nQT is the annual n-day "
            "minimum with a return period of T years, by Weibull's plotting position."
        )
        yield Section("Low flows", text, [image(drawn, 2)] if drawn else [], listed)
    if drawn := curves("flood_frequency", "daily_flood_frequency"):
        text = (
            f"Flows are of whole {comparison.step.noun}s unless days are named. Years start in the "
            "record's dry season."
        )
        yield Section("Floods", text, [image(drawn, 2)], [])
    drawn = curves("storage", "lowest_mean", "duration_curve")
    heading = "Droughts and storage" if "storage" in has else "Droughts"
    listed = figures(table[table["family"] == "storage"]) + rows("droughts")
    yield Section(heading, "", [image(drawn, len(drawn), 3.1)], listed)
    if "day_correlation" in has:
        yield Section("Days", "", [image(curves("daily_duration_curve"), 2)], rows("days"))
    if "week_correlation" in has:
        yield Section("Weeks", "", [image(curves("weekly_duration_curve"), 2)], rows("weeks"))
    yield traces_section(comparison, site)


def traces_section(comparison: Comparison, site: str) -> Section:
    text = "The record's first years, beside the first realization. They are not meant to line up."
    return Section("Sample traces", text, [image(_traces(comparison, site), 1, 2.3)], [])


def _on_states(table: pd.DataFrame) -> str:
    scores = table[table["statistic"] == "forward_score"]
    seasons = scores.loc[scores["record"].abs() > _SIGNIFICANT, "season"].unique()
    return (
        "Each season's correlation with the one before, where the earlier or later flow is above "
        "or below its median. The record's correlations after high and after low flows differ at "
        f"the 5% level in: {', '.join(seasons) or 'no season'}."
    )


def _traces(comparison: Comparison, site: str) -> list[Draw]:
    at = comparison.sites.index(site)
    everything = [comparison.record, *comparison.ensembles.values()]
    series = [
        each.seasonal[0, : _TRACE_YEARS * comparison.step.value, :, at] for each in everything
    ]
    drawn = [(series, comparison.step.seasons, comparison.step.noun)]
    if days := [each.daily[0, :1, :, at] for each in everything if each.daily is not None]:
        drawn.append((days, DAYS, "day"))
    if weeks := [each.weekly[0, :3, :, at] for each in everything if each.weekly is not None]:
        drawn.append((weeks, WEEKS, "week"))

    def draw(series: list[np.ndarray], per_year: int, noun: str, ax: Axes) -> Axes:
        plots.traces(series[0], series[1:], ax, per_year=per_year)
        plots.titled(ax, f"{noun.title()}s")
        ax.set_ylabel(comparison.unit.name if comparison.unit else "", parse_math=False)
        return ax

    return [partial(draw, *each) for each in drawn]


def figures(rows: pd.DataFrame) -> list[list[Any]]:
    """Each statistic's name and recorded value, and for each ensemble its range and rank."""
    found = []
    for _, own in rows.groupby(["statistic", "season", "level"], sort=False, dropna=False):
        first = own.iloc[0]
        cells = [
            {
                "median": short(row["q50"]),
                "range": f"{short(row['q05'])} to {short(row['q95'])}",
                "rank": "" if np.isnan(row["rank"]) else f"{row['rank']:.0%}",
                "outside": abs(row["rank"] - 0.5) > 0.45,
                "errors": f"bias {row['bias']:.2f}, RMSE {row['rmse']:.2f}"
                * (row["statistic"] == "storage" and row["record"] > 0),
            }
            for _, row in own.iterrows()
        ]
        found.append([title(first["statistic"], first["level"]), short(first["record"]), cells])
    return found


def image(draws: Sequence[Draw], columns: int, height: float = 2.7) -> str:
    """SVG as a data address. In an image element nothing in it can run."""
    rows, file = max(-(-len(draws) // columns), 1), io.BytesIO()
    style: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9}
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the fonts
        sheet = Figure(figsize=(10.5, height * rows), layout="constrained")
        for at, draw in enumerate(draws):
            draw(ax=sheet.add_subplot(rows, columns, at + 1))
        sheet.savefig(file, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
