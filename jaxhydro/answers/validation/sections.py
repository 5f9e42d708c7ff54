"""What a report shows: its chapters and their sections, each with its text, plots and rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from jaxhydro.answers.validation import plots
from jaxhydro.answers.validation.alignment import WATER, Comparison
from jaxhydro.answers.validation.catalogue import (
    ACROSS_SITES,
    DOUBTFUL,
    DURATIONS,
    FAMILIES,
    MISSED,
    YEAR,
    quantity_of,
    unit_per,
)
from jaxhydro.answers.validation.provenance import maker_of, parsed
from jaxhydro.data.steps import Step
from jaxhydro.report.axes import COLOURS, RECORD, literal, titled
from jaxhydro.report.wording import in_prose, sentence_case
from jaxhydro.stages.uncertainty.changes import change_in
from jaxhydro.stages.uncertainty.stationarity import Described

Draw = Callable[..., Axes]

_SHOWN_SITES, _SHOWN_CHANGES = 3, 4
_TRACE_YEARS = {Step.DAILY: 1, Step.WEEKLY: 3}
_TRACE_SEASONS = 180
_DESIGN_PERIODS = (2, 10)  # the return periods of the low flows that permits usually cite
_SIGNIFICANT = 1.96  # the normal quantile of a two-sided test at the 5% level
_STATES = ("above_forward", "below_forward", "above_backward", "below_backward")
_SAMPLES = ("wet_spell", "dry_spell", "amount")
_LOW_FLOWS = ("low_flow_frequency", *(f"low_flow_{n}_day" for n in DURATIONS))
_VARIABLES = {
    "tmax": "Maximum temperature",
    "tmin": "Minimum temperature",
    "tmean": "Mean temperature",
    "pet": "Potential evapotranspiration",
}


class Sheet(NamedTuple):
    """Plots that make one image. A sheet without any is left out."""

    marks: Literal["boxes", "bands", "pairs", "traces", "ensembles", "record"]  # its key
    draws: Sequence[Draw]
    columns: int = 2
    height: float = 2.7  # of a row, in inches


class Section(NamedTuple):
    heading: str
    text: str
    sheets: Sequence[Sheet] = ()
    rows: pd.DataFrame | None = None  # to list in a table


class Chapter(NamedTuple):
    heading: str
    sections: list[Section]
    text: str = ""
    grids: dict[str, pd.DataFrame] | None = None  # of each ensemble's verdicts by site


class Site:
    """The rows of one variable at one site, and the plots and tables that they make."""

    def __init__(self, table: pd.DataFrame, comparison: Comparison, name: str) -> None:
        self.table, self.comparison = table[table["site"] == name], comparison
        self.at = comparison.sites.index(name)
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


def is_zero(rows: pd.DataFrame) -> bool:
    """Whether the record and the ensembles' 5% to 95% ranges are all zero."""
    return bool((rows[["record", "q05", "q95"]].to_numpy() == 0).all())


def site_label(site: str) -> str:
    return f"site {site}" if site.isdigit() else site


def variable_label(name: str) -> str:
    """A customary short name is spelt out, and kept beside that since the verdict uses it."""
    if name.lower() in _VARIABLES:
        return f"{_VARIABLES[name.lower()]} ({name})"
    return sentence_case(name) if name in WATER else name


def chapters(
    whole: pd.DataFrame,
    comparisons: list[Comparison],
    show: Sequence[str] | None,
    names_sites: bool,
) -> Iterator[Chapter]:
    if joint := _between_variables(whole):
        yield Chapter("Between variables", joint)
    count = _SHOWN_SITES if len(comparisons) == 1 else 1
    for comparison in comparisons:
        table = whole[whole["variable"] == comparison.variable.name]
        subject = variable_label(comparison.variable.name)
        chosen = show or _worth_showing(table, comparison)[:count]
        shown = [site for site in chosen if site in comparison.sites]
        if len(comparison.sites) > 1:
            grids = {name: _verdict_grid(table, name) for name in comparison.ensembles}
            text = _on_shown(comparison, shown, bool(show))
            yield Chapter(f"{subject} at all sites", _between_sites(table), text, grids)
        for site in shown:
            heading = f"{subject} at {site_label(site)}" if names_sites else subject
            yield Chapter(heading, list(_sections(Site(table, comparison, site))))


def stationarity(changes: list[Described], annual: pd.DataFrame) -> Iterator[Chapter]:
    if not changes:
        return
    shown = [annual[str(each["site"])] for each in changes[:_SHOWN_CHANGES]]
    text = (
        "A generator takes the record for a sample of one steady climate and catchment. The annual "
        "flows were tested for a step and for a trend, allowing for autocorrelation and long "
        "memory. The coloured lines are the changes that they show."
    )
    if len(changes) > len(shown):
        text += f" These are the {len(shown)} clearest of the {len(changes):,} sites that change."
    draws = [partial(_draw_change, own, annual.shape[1] > 1) for own in shown]
    sheet = Sheet("record", draws, min(len(draws), 2))
    yield Chapter("Stationarity of the record", [Section("Annual flows", text, [sheet])])


def _draw_change(annual: pd.Series, is_named: bool, ax: Axes) -> Axes:
    flows = annual / (abs(annual.mean()) or 1)
    ax.plot(flows, "o-", color=RECORD, lw=0.7, ms=2.5)
    change = change_in(flows.to_numpy())
    for kind, levels in change.levels.items() if change else ():
        colour, style = (COLOURS[4], "steps-mid") if kind == "step" else (COLOURS[2], "default")
        ax.plot(flows.index, levels, color=colour, ds=style, lw=1.8, label=sentence_case(kind))
    ax.legend(frameon=False, ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    ax.set(xlabel="Year", ylabel="Ratio to the mean")
    return titled(ax, sentence_case(site_label(str(annual.name))) if is_named else "Annual flow")


def _on_shown(comparison: Comparison, shown: list[str], asked: bool) -> str:
    text = f"The table gives the result at each of the {len(comparison.sites):,} sites."
    if 0 < len(shown) < len(comparison.sites):
        text += f" Details follow for {in_prose([*map(site_label, shown)])}."
        if not asked:
            rule = "Sites are" if comparison.in_dataset else "After the largest, sites are"
            text += f" {rule} chosen for having the most missed or doubtful families."
    return text


def _worth_showing(table: pd.DataFrame, comparison: Comparison) -> list[str]:
    """The largest site, and those that fare worst. Of weather, the worst come first."""
    largest = comparison.sites[np.nanmean(comparison.record[comparison.step], (0, 1, 2)).argmax()]
    judged = table[~table["family"].isin(ACROSS_SITES)].drop_duplicates(
        ["ensemble", "site", "family"]
    )
    faults = (
        judged["verdict"].map({MISSED: 10, DOUBTFUL: 1}).groupby(judged["site"], sort=False).sum()
    )
    worst = faults.sort_values(ascending=False, kind="stable").index
    return list(worst if comparison.in_dataset else dict.fromkeys([largest, *worst]))


def _verdict_grid(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """One ensemble's verdict at each site, with a column for each family."""
    rows = table[(table["ensemble"] == name) & ~table["family"].isin(["", *ACROSS_SITES])]
    grid = rows.groupby(["site", "family"], sort=False)["verdict"].first().unstack(fill_value="")
    grid = grid.loc[rows["site"].unique(), [family for family in FAMILIES if family in grid]]
    return grid.rename(columns=lambda family: FAMILIES[family])


def _between_sites(table: pd.DataFrame) -> list[Section]:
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
    found = [Section("Between sites", text, [Sheet("pairs", drawn, 2, 3.2)])] if drawn else []
    if len(total := table[table["family"] == "total"]):
        text = "These are statistics of the annual sum over all sites, in years that all have."
        found.append(Section("Total of all sites", text, rows=total))
    return found


def _between_variables(table: pd.DataFrame) -> list[Section]:
    statistics = table.loc[table["family"] == "variables", "statistic"].unique()
    scales = sorted({name.startswith("daily") for name in statistics}, reverse=True)
    drawn = [partial(plots.variable_correlations, table, daily=x) for x in scales]
    text = (
        "Each point is a pair of variables at one site. Days are taken as departures from the "
        "seasonal cycle."
    )
    return [Section("Correlations", text, [Sheet("pairs", drawn, 2, 3.4)])] if drawn else []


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
    return Section("Ranks of the record", text, [Sheet("ensembles", drawn)])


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


def _sections(site: Site) -> Iterator[Section]:
    """Those that the site has statistics for."""
    if "wet_fraction" in site.has:
        yield _spells(site)
    if site.comparison.season_names:
        yield _seasons(site)
    if "season_correlation" in site.has:
        yield _autocorrelation(site)
    if "forward_score" in site.has:
        yield _states(site)
    if "low_tenth" in site.has:
        yield _distributions(site)
    yield _years(site)
    if "minimum" in site.has:
        yield _low_flows(site)
    if drawn := site.curves("flood_frequency", "daily_flood_frequency"):
        text = (
            f"The annual maximum is the flow of the wettest {site.step} of each year. Years start "
            "in the record's dry season, so that no flood season is split."
        )
        yield Section("Floods", text, [Sheet("bands", drawn)])
    if "lowest_mean" in site.has:
        yield _droughts(site)
    if "storage" in site.has:
        yield _storage(site)
    for family, step in (("days", "daily"), ("weeks", "weekly")):
        if f"{step}_duration_curve" in site.has:
            text = f"The curve gives the value that is exceeded in each share of all {family}."
            sheet = Sheet("bands", site.curves(f"{step}_duration_curve"))
            yield Section(family.title(), text, [sheet], site.summaries(family))
    if "anomaly_deviation" in site.has:
        text = "An anomaly is a day's departure from its own series' smooth seasonal cycle."
        if "anomaly_correlation" not in site.has:
            text += " The record is nearly the same every year, so no correlation is judged."
        drawn = site.boxes("anomaly_deviation", "anomaly_correlation")
        yield Section("Daily anomalies", text, [_boxes(drawn)])
    if drawn := site.boxes("wet_dry_difference", "wet_dry_range"):
        text = (
            "This is the mean anomaly of days with 1 mm of precipitation or more, less that of "
            "other days. It is negative where wet days have the lower values."
        )
        listed = site.summaries("rain dependence", seasons=(YEAR,))
        yield Section("Wet and dry days", text, [_boxes(drawn)], listed)
    bounds = site.table[site.table["family"] == "bounds"]
    if len(bounds) and site.comparison.kind not in WATER:
        text = "These count values that are physically impossible."
        yield Section("Order and bounds", text, rows=bounds)
    yield _traces(site)


def _boxes(draws: Sequence[Draw], columns: int = 2, height: float = 2.4) -> Sheet:
    return Sheet("boxes", draws, columns, height)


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
    sheets = [_boxes(wet, len(wet)), _boxes(measures, 3, 2.1), Sheet("bands", shares, 4, 2.1)]
    return Section("Wet and dry spells", text, sheets, site.summaries("amounts"))


def _seasons(site: Site) -> Section:
    text = (
        f"Each statistic is taken over all years, for one {site.step} at a time. The 10% quantile "
        "is the value that one year in ten falls below."
    )
    if site.comparison.kind not in WATER:
        text = f"These are the mean of each {site.step}, and its spread from year to year."
    drawn = site.boxes("mean", "deviation", "skew", "low_tenth", "zero_share")
    return Section("Seasons", text, [_boxes(drawn)])


def _autocorrelation(site: Site) -> Section:
    lags = [x for lag in (1, 2, 4) for x in site.boxes("lag_correlation", level=lag)]
    sheet = _boxes(lags + site.boxes("past_year_correlation", "total_correlation"))
    text = (
        f"Autocorrelation at lag 1 is the correlation of a {site.step} with the one before, or of "
        "a year with the one before, and so on for longer lags. In the last plot, the boxes from "
        f"each label onwards pair that {site.step} with each later one of the year."
    )
    return Section("Autocorrelation", text, [sheet, _boxes(site.boxes("season_correlation"), 1)])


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
    return Section("Wet and dry states", text, [_boxes(site.boxes(*_STATES), 2, 2.2)])


def _distributions(site: Site) -> Section:
    drawn = [partial(plots.density, site.table, x) for x in site.rows("density")["season"].unique()]
    text = (
        "These are probability densities: a curve is high where values are common. In each plot, "
        "the record and the realizations are smoothed alike."
    )
    # Long numbers need wider plots.
    columns = 5 - int(np.digitize(site.rows("density")["level"].max(), (1e5, 1e8)))
    return Section(
        "Distributions", text, [Sheet("bands", drawn, min(len(drawn) + 1, columns), 1.9)]
    )


def _years(site: Site) -> Section:
    text = "These are statistics of annual values."
    if "hurst" in site.has:
        text += (
            " A Hurst coefficient well above 0.5 means that wet years and dry years come in long "
            "runs."
        )
    elif site.comparison.is_climatology(site.at):
        text += (
            " The record is nearly the same every year, so that even a negligible difference gives "
            "an extreme rank. The verdict does not count such differences."
        )
    rows = site.summaries("means", "skew", "years", "extremes", seasons=(YEAR,))
    return Section("Years", text, rows=rows)


def _low_flows(site: Site) -> Section:
    table = site.table
    design = table[table["statistic"].isin(_LOW_FLOWS) & table["level"].isin(_DESIGN_PERIODS)]
    text = (
        f"Flows are of whole {site.step}s unless days are named. Q95 is the flow that is exceeded "
        "95% of the time, and likewise Q80 and Q99. Years start in the record's wet season, and "
        "return periods are by Weibull's plotting position."
    )
    if "daily_q95" in site.has:
        text += " 7Q10 is the annual 7-day minimum with a return period of 10 years, and so on."
    drawn = site.curves(*_LOW_FLOWS, "relative_low_flow_frequency", "relative_low_flow_7_day")
    listed = pd.concat([site.summaries("low flows"), design])
    return Section("Low flows", text, [Sheet("bands", drawn)], listed)


def _droughts(site: Site) -> Section:
    text = (
        "The first plot has the lowest mean of n months in a row. A run is an "
        f"unbroken stretch of {site.step}s below the record's mean for the time of year, and its "
        "deficit is the total shortfall. The drought index is the standardized total of the last "
        "12 months; below -1 is a moderate drought or worse."
    )
    sheet = Sheet("bands", site.curves("lowest_mean", "duration_curve"))
    return Section("Droughts", text, [sheet], site.summaries("droughts"))


def _storage(site: Site) -> Section:
    text = (
        "This is the smallest reservoir that would supply a steady yield without fail for the "
        "length of the record, by the sequent peak method and without losses. Yields are shares "
        "of the record's mean flow."
    )
    sheet = Sheet("bands", site.curves("storage"))
    return Section("Reservoir storage", text, [sheet], site.rows("storage"))


def _traces(site: Site) -> Section:
    text = (
        "The start of the record is drawn beside that of the first realization. They should look "
        "alike in kind, but their wet and dry times are not meant to line up."
    )
    drawn = [partial(_draw_traces, site, step) for step in site.comparison.record]
    return Section("Sample traces", text, [Sheet("traces", drawn, 1, 2.3)])


def _draw_traces(site: Site, step: Step, ax: Axes) -> Axes:
    comparison, heading = site.comparison, sentence_case(f"{step.noun}s")
    years = _TRACE_YEARS.get(step) or _TRACE_SEASONS // step.seasons
    everything = [comparison.record, *comparison.ensembles.values()]
    record, *made = (each[step][0, :years, :, site.at] for each in everything)
    plots.traces(record, made, ax, per_year=1 if step.days else step.seasons)
    unit = literal(unit_per(step.noun, quantity_of(site.table)))
    ax.set(xlabel=f"{heading if step.days else 'Years'} from the start", ylabel=unit)
    return titled(ax, heading)
