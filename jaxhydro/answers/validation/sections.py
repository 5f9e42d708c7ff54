"""The plots and tables that a report shows of flow or precipitation at one site."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxhydro.answers.validation import plots
from jaxhydro.answers.validation.comparison import Comparison
from jaxhydro.answers.validation.page_tables import Table, is_zero, statistics_table
from jaxhydro.answers.validation.rows import about_variable
from jaxhydro.answers.validation.statistic_units import unit_per
from jaxhydro.answers.validation.statistics import YEAR
from jaxhydro.data.variables import FLOW
from jaxhydro.report.axes import literal, titled
from jaxhydro.report.images import Draw, Image, image
from jaxhydro.report.wording import FREQUENCY_CURVES, RELATIVE_CURVES, in_prose, sentence_case

_TRACE_YEARS = 15
_DESIGN_PERIODS = (2, 10)  # the return periods of the low flows that permits usually cite
_SIGNIFICANT = 1.96  # the normal quantile of a two-sided test at the 5% level
_STATES = ("above_forward", "below_forward", "above_backward", "below_backward")
_SAMPLES = ("wet_spell", "dry_spell", "amount")


class Section(NamedTuple):
    heading: str
    text: str
    images: Sequence[Image] = ()
    table: Table | None = None


class Site:
    """The rows of one variable at one site, and the plots and tables that they make."""

    def __init__(self, table: pd.DataFrame, comparison: Comparison, name: str) -> None:
        self.table, self.comparison, self.name = table[table["site"] == name], comparison, name
        self.has, self.step = set(self.table["statistic"]), comparison.step.noun

    def rows(self, statistic: str) -> pd.DataFrame:
        return self.table[self.table["statistic"] == statistic]

    def worth_drawing(self, statistic: str) -> bool:
        """A river that dries up has curves that are all zero, and ratios that are undefined."""
        rows = self.rows(statistic)
        return bool(rows[["record", "q50"]].notna().to_numpy().any()) and not is_zero(rows)

    def boxes(self, *statistics: str, level: float | None = None) -> list[Draw]:
        drawn = filter(self.worth_drawing, statistics)
        return [partial(plots.boxes, self.table, x, level=level) for x in drawn]

    def curves(self, *statistics: str) -> list[Draw]:
        return [partial(plots.curve, self.table, x) for x in filter(self.worth_drawing, statistics)]

    def summaries(self, *families: str, seasons: tuple[str, ...] = ("", YEAR)) -> pd.DataFrame:
        """The statistics that are neither of one season nor a point of a curve."""
        table = self.table
        chosen = table[table["family"].isin(families) & table["season"].isin(seasons)]
        return chosen[chosen["level"].isna() | (chosen["statistic"] == "lag_correlation")]


def box_plots(draws: Sequence[Draw], columns: int = 2, height: float = 2.4) -> list[Image]:
    return [image(draws, "boxes", columns, height)] if draws else []


def _curves(draws: Sequence[Draw], columns: int = 2, height: float = 2.7) -> list[Image]:
    return [image(draws, "bands", columns, height)] if draws else []


def sections(site: Site) -> Iterator[Section]:
    if "wet_fraction" in site.has:
        yield _spells(site)
    if site.comparison.season_names:
        yield _seasons(site)
        yield _autocorrelation(site)
    if site.comparison.variable == FLOW:
        yield _states(site)
    yield _distributions(site)
    text = (
        "These are statistics of annual values. A Hurst coefficient well above 0.5 means that wet "
        "years and dry years come in long runs."
    )
    annual = site.summaries("means", "skew", "years", seasons=(YEAR,))
    yield Section("Years", text, table=statistics_table(annual))
    if "minimum" in site.has:
        yield _low_flows(site)
    if drawn := site.curves("flood_frequency", "daily_flood_frequency"):
        text = (
            f"The annual maximum is the flow of the wettest {site.step} of each year. Years start "
            "in the record's dry season, so that no flood season is split."
        )
        yield Section("Floods", text, _curves(drawn))
    yield _droughts(site)
    if "storage" in site.has:
        yield _storage(site)
    for family, step in (("days", "daily"), ("weeks", "weekly")):
        if f"{step}_duration_curve" in site.has:
            text = f"The curve gives the value that is exceeded in each share of all {family}."
            images = _curves(site.curves(f"{step}_duration_curve"))
            yield Section(family.title(), text, images, statistics_table(site.summaries(family)))
    yield traces_section(site)


def _spells(site: Site) -> Section:
    parts = ("mean", "deviation", "largest")
    measures = site.boxes(*(f"{sample}_{part}" for sample in _SAMPLES for part in parts))
    wet = site.boxes("wet_fraction", "share_1mm", "share_of_total")
    quarters = site.rows("wet_fraction")["season"].unique()
    shares = [
        partial(plots.curve, site.table, f"{x}_up_to", season=q) for x in _SAMPLES for q in quarters
    ]
    text = (
        "A spell is an unbroken run of wet days or of dry days, cut at the end of each quarter. "
        "The measures are those of Lall and others (1996). The curves give the share of spells, "
        "or of wet days, up to each length or amount."
    )
    images = [*box_plots(wet, len(wet)), *box_plots(measures, 3, 2.1), *_curves(shares, 4, 2.1)]
    return Section("Wet and dry spells", text, images, statistics_table(site.summaries("amounts")))


def _seasons(site: Site) -> Section:
    text = (
        f"Each statistic is taken over all years, for one {site.step} at a time. The 10% quantile "
        "is the value that one year in ten falls below."
    )
    drawn = site.boxes("mean", "deviation", "skew", "low_tenth", "zero_share")
    return Section("Seasons", text, box_plots(drawn))


def _autocorrelation(site: Site) -> Section:
    lags = [x for lag in (1, 2, 4) for x in site.boxes("lag_correlation", level=lag)]
    images = box_plots(lags + site.boxes("past_year_correlation", "total_correlation"))
    text = (
        f"Autocorrelation at lag 1 is the correlation of a {site.step} with the one before, or of "
        "a year with the one before, and so on for longer lags. In the last plot, the boxes from "
        f"each label onwards pair that {site.step} with each later one of the year."
    )
    return Section("Autocorrelation", text, images + box_plots(site.boxes("season_correlation"), 1))


def _states(site: Site) -> Section:
    scores = site.rows("forward_score")
    seasons = list(scores.loc[scores["record"].abs() > _SIGNIFICANT, "season"].unique())
    if not seasons:
        found = "do not differ significantly (5% level)"
    else:
        where = f" in {in_prose(seasons)}" if site.comparison.season_names else ""
        found = f"differ significantly (5% level){where}"
    text = (
        f"These are correlations between one {site.step} and the next, taken separately where the "
        "earlier or the later flow is high (above its median) or low. In the record, those after "
        f"high and after low flows {found}."
    )
    return Section("Wet and dry states", text, box_plots(site.boxes(*_STATES), 2, 2.2))


def _distributions(site: Site) -> Section:
    drawn = [partial(plots.density, site.table, x) for x in site.rows("density")["season"].unique()]
    text = (
        "These are probability densities: a curve is high where values are common. In each plot, "
        "the record and the realizations are smoothed alike."
    )
    # Long numbers need wider plots.
    columns = 5 - int(np.digitize(site.rows("density")["level"].max(), (1e5, 1e8)))
    return Section("Distributions", text, _curves(drawn, min(len(drawn) + 1, columns), 1.9))


def _low_flows(site: Site) -> Section:
    table, lows = site.table, [x for x in FREQUENCY_CURVES if "low_flow" in x]
    design = table[table["statistic"].isin(lows) & table["level"].isin(_DESIGN_PERIODS)]
    text = (
        f"Flows are of whole {site.step}s unless days are named. Q95 is the flow that is exceeded "
        "95% of the time, and likewise Q80 and Q99. Years start in the record's wet season, and "
        "return periods are by Weibull's plotting position."
    )
    if "daily_q95" in site.has:
        text += " 7Q10 is the annual 7-day minimum with a return period of 10 years, and so on."
    listed = statistics_table(pd.concat([site.summaries("low flows"), design]))
    return Section("Low flows", text, _curves(site.curves(*lows, *RELATIVE_CURVES)), listed)


def _droughts(site: Site) -> Section:
    text = (
        "The first plot has the lowest mean of n months in a row. A run is an "
        f"unbroken stretch of {site.step}s below the record's mean for the time of year, and its "
        "deficit is the total shortfall. The drought index is the standardized total of the last "
        "12 months; below -1 is a moderate drought or worse."
    )
    images = _curves(site.curves("lowest_mean", "duration_curve"))
    return Section("Droughts", text, images, statistics_table(site.summaries("droughts")))


def _storage(site: Site) -> Section:
    text = (
        "This is the smallest reservoir that would supply a steady yield without fail for the "
        "length of the record, by the sequent peak method and without losses. Yields are shares "
        "of the record's mean flow."
    )
    listed = statistics_table(site.rows("storage"), errors=True)
    return Section("Reservoir storage", text, _curves(site.curves("storage")), listed)


def traces_section(site: Site) -> Section:
    text = (
        "The start of the record is drawn beside that of the first realization. They should look "
        "alike in kind, but their wet and dry times are not meant to line up."
    )
    return Section("Sample traces", text, [image(_traces(site), "traces", 1, 2.3)])


def _traces(site: Site) -> list[Draw]:
    comparison, about = site.comparison, about_variable(site.table, site.table)
    at, step = comparison.sites.index(site.name), comparison.step
    everything = [comparison.record, *comparison.ensembles.values()]

    def draw(series: list[np.ndarray], noun: str, across: str, per_unit: int, ax: Axes) -> Axes:
        plots.traces(series[0], series[1:], ax, per_year=per_unit)
        ax.set(xlabel=f"{across} from the start", ylabel=literal(unit_per(noun, about)))
        return titled(ax, sentence_case(f"{noun}s"))

    seasons = [each.seasonal[0, : _TRACE_YEARS * step.value, :, at] for each in everything]
    drawn: list[Draw] = [partial(draw, seasons, step.noun, "Years", step.seasons)]
    if days := [each.daily[0, :1, :, at] for each in everything if each.daily is not None]:
        drawn.append(partial(draw, days, "day", "Days", 1))
    if weeks := [each.weekly[0, :3, :, at] for each in everything if each.weekly is not None]:
        drawn.append(partial(draw, weeks, "week", "Weeks", 1))
    return drawn
