"""The plots and tables that a report shows for weather variables other than water."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from jaxhydro.report import plots
from jaxhydro.report.comparison import Comparison
from jaxhydro.report.sections import Draw, Section, figures, image, traces_section
from jaxhydro.report.statistics import YEAR


def weather_sections(whole: pd.DataFrame, comparison: Comparison, site: str) -> Iterator[Section]:
    """`whole` has the rows of one variable."""
    table = whole[whole["site"] == site]
    has, of_years = set(table["statistic"]), table[table["season"] == YEAR]

    def boxes(*statistics: str) -> list[str]:
        drawn: list[Draw] = [partial(plots.boxes, table, x) for x in statistics if x in has]
        return [image(drawn, 2)] if drawn else []

    annual = figures(of_years[of_years["family"].isin(["means", "years", "extremes"])])
    if comparison.season_names:
        text = "The mean of each season, and its standard deviation from year to year."
        yield Section("Seasons", text, boxes("mean", "deviation"), [])
    yield Section("Years", "", [], annual)
    if "anomaly_deviation" in has:
        text = "An anomaly is a day's departure from its own series' smooth seasonal cycle."
        if "anomaly_correlation" not in has:
            text += " The record is nearly the same every year, so no correlation is judged."
        yield Section(
            "Daily anomalies", text, boxes("anomaly_deviation", "anomaly_correlation"), []
        )
    if drawn := boxes("wet_dry_difference", "wet_dry_range"):
        text = "The mean anomaly of days with 1 mm or more, less that of other days."
        listed = figures(of_years[of_years["family"] == "rain dependence"])
        yield Section("Wet and dry days", text, drawn, listed)
    if listed := figures(table[table["family"] == "bounds"]):
        yield Section("Order and bounds", "", [], listed)
    yield traces_section(comparison, site)
