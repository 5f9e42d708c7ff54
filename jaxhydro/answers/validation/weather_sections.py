"""The plots and tables that a report shows for weather variables other than water."""

from collections.abc import Iterator

from jaxhydro.answers.validation.anomalies import is_climatology
from jaxhydro.answers.validation.page_tables import statistics_table
from jaxhydro.answers.validation.sections import Section, Site, box_plots, traces_section
from jaxhydro.answers.validation.statistics import YEAR


def weather_sections(site: Site) -> Iterator[Section]:
    if site.comparison.season_names:
        text = f"These are the mean of each {site.step}, and its spread from year to year."
        yield Section("Seasons", text, box_plots(site.boxes("mean", "deviation")))
    annual = site.summaries("means", "years", "extremes", seasons=(YEAR,))
    text = "These are statistics of annual values."
    if is_climatology(site.comparison, site.comparison.sites.index(site.name)):
        text += (
            " The record is nearly the same every year, so that even a negligible difference gives "
            "an extreme rank. The verdict does not count such differences."
        )
    yield Section("Years", text, table=statistics_table(annual))
    if "anomaly_deviation" in site.has:
        text = "An anomaly is a day's departure from its own series' smooth seasonal cycle."
        if "anomaly_correlation" not in site.has:
            text += " The record is nearly the same every year, so no correlation is judged."
        drawn = site.boxes("anomaly_deviation", "anomaly_correlation")
        yield Section("Daily anomalies", text, box_plots(drawn))
    if drawn := site.boxes("wet_dry_difference", "wet_dry_range"):
        text = (
            "This is the mean anomaly of days with 1 mm of precipitation or more, less that of "
            "other days. It is negative where wet days have the lower values."
        )
        listed = statistics_table(site.summaries("rain dependence", seasons=(YEAR,)))
        yield Section("Wet and dry days", text, box_plots(drawn), listed)
    if len(bounds := site.table[site.table["family"] == "bounds"]):
        text = "These count values that are physically impossible."
        yield Section("Order and bounds", text, table=statistics_table(bounds))
    yield traces_section(site)
