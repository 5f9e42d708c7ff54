"""What a validation table's statistics and families are called, and the units that they are in."""

import re
from typing import Literal, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from jaxhydro.data.variables import FLOW

YEAR = "year"  # the season of annual values
KEPT, DOUBTFUL, MISSED = "kept", "doubtful", "missed"
FEWEST_PIECES = 30  # for a verdict. A judgement: fewer leave next to none beyond the 95% quantile.
DURATIONS = (1, 7, 30)  # of the n-day low flows
DRIEST_YEARS = (1, 3, 5)  # in a row, of the total of all sites
POOLED = ("basin_mean", "basin_deviation")  # which give the total's deviation over all realizations
ACROSS_SITES = ("sites", "total")  # families that are of no one site

FAMILIES = {
    "means": "Means",
    "spread": "Spread within seasons",
    "skew": "Skew",
    "distribution": "Low and high values",
    "zeros": "Dry seasons",
    "persistence": "Persistence from season to season",
    "memory": "Links between distant seasons",
    "state dependence": "Persistence in wet and dry states",
    "years": "Variation between years",
    "low flows": "Low flows",
    "droughts": "Droughts",
    "storage": "Reservoir storage",
    "sites": "Correlation between sites",
    "total": "Total of all sites",
    "days": "Daily flows",
    "weeks": "Weekly values",
    "wet days": "Number of wet days",
    "spells": "Wet and dry spells",
    "amounts": "Amounts on wet days",
    "anomalies": "Daily anomalies",
    "extremes": "Annual extremes",
    "rain dependence": "Difference between wet and dry days",
    "variables": "Correlation between variables",
    "bounds": "Order and bounds",
    "replay": "New values",
}
FAMILY_CONTENTS = {
    "means": "The mean of each season and of the year",
    "spread": "The standard deviation of each season from year to year",
    "skew": "The skew coefficient of each season and of the year",
    "distribution": "The 10% quantile of each season, the duration curve and annual maxima",
    "zeros": "How often each season has no flow or no precipitation at all",
    "persistence": "Autocorrelation at lags of one to four seasons",
    "memory": "Correlations between any two seasons, and of each with annual totals",
    "state dependence": "Correlations before and after high flows and low flows",
    "years": "The standard deviation, autocorrelation and Hurst coefficient of annual values",
    "low flows": "The lowest flow, Q95, Q99 and low-flow frequency curves",
    "droughts": "The lowest means over months and years, and the length and deficit of dry runs",
    "storage": "The reservoir needed for yields of 50% to 90% of the mean flow",
    "sites": "The correlation of each pair of sites",
    "total": "The spread, autocorrelation, and driest and wettest years of the sites' sum",
    "days": "Daily extremes, autocorrelation and the daily flow-duration curve",
    "weeks": "The mean, spread, extremes, autocorrelation and duration curve of weeks",
    "wet days": "The share of days that are wet in each quarter",
    "spells": "The lengths of runs of wet days and of dry days",
    "amounts": "The mean, spread and extremes of precipitation on wet days",
    "anomalies": "The spread and autocorrelation of days about the seasonal cycle",
    "extremes": "The highest and the lowest day of the year",
    "rain dependence": "How other variables differ between wet days and dry days",
    "variables": "The correlation of each pair of variables at a site",
    "bounds": "Impossible values, such as a minimum temperature above the maximum",
    "replay": "Whether the ensemble makes new values, or merely repeats recorded ones",
}

# The variable's own unit, of values that each cover one such period.
_STEP, _DAY, _WEEK = "step", "day", "week"
_VOLUME, _INTENSITY, _STEPS, _DAYS = "volume", "volume per step", "steps", "days"
PERCENT = "%"  # of shares, which the table holds as fractions


class Level(NamedTuple):
    """What a statistic's `level` is."""

    title: str = "{title} at {level:g}"
    axis: str = ""  # the label of a curve's x axis
    scale: Literal["linear", "share", "log"] = "linear"


_LAG = Level("{title} at lag {level:g}")
_LIMIT = Level("{title} {level:g}")
_LENGTH = Level("{title} up to {level:g}", "Length up to (days)")
_YIELD = Level("{title} at a yield of {level:.0%}", "Yield, as a share of the mean flow", "share")
_PERIOD = Level(
    "{title} at a return period of {level:g} years", "Return period, years (log scale)", "log"
)


def _exceedance(of: str) -> Level:
    return Level("{title} at {level:.0%}", f"Share of {of} exceeded", "share")


class Caption(NamedTuple):
    title: str
    unit: str = ""  # empty for a pure number
    level: Level = Level()

    @property
    def in_own_unit(self) -> bool:
        return self.unit in (_STEP, _DAY, _WEEK)


STATISTICS = {
    "mean": Caption("Mean", _STEP),
    "deviation": Caption("Standard deviation", _STEP),
    "skew": Caption("Skew"),
    "low_tenth": Caption("10% quantile", _STEP),
    "duration_curve": Caption("Flow-duration curve", _STEP, _exceedance("the time")),
    "zero_share": Caption("Share of zeros", PERCENT),
    "density": Caption("Density"),
    "lag_correlation": Caption("Autocorrelation", level=_LAG),
    "past_year_correlation": Caption("Correlation with the past year", level=_LAG),
    "season_correlation": Caption("Correlation between seasons"),
    "total_correlation": Caption("Correlation with the year's total"),
    "hurst": Caption("Hurst coefficient"),
    "above_forward": Caption("Correlation after a high flow"),
    "below_forward": Caption("Correlation after a low flow"),
    "above_backward": Caption("Correlation before a high flow"),
    "below_backward": Caption("Correlation before a low flow"),
    "forward_score": Caption("Z-score of forward state dependence"),
    "backward_score": Caption("Z-score of backward state dependence"),
    "replay": Caption("Share of values that repeat the record", PERCENT),
    # Droughts and storage
    "lowest_mean": Caption("n-month low flow", _STEP, Level(axis="Duration n (months)")),
    "runs_number": Caption("Number of runs below the mean"),
    "runs_mean_length": Caption("Mean length of a run", _STEPS),
    "runs_longest": Caption("Longest run", _STEPS),
    "runs_mean_deficit": Caption("Mean deficit of a run", _VOLUME),
    "runs_largest_deficit": Caption("Largest deficit of a run", _VOLUME),
    "runs_largest_intensity": Caption("Largest intensity of a run", _INTENSITY),
    "index_longest": Caption("Longest run of the drought index below -1", _STEPS),
    "index_largest_deficit": Caption("Largest summed shortfall of the drought index"),
    "storage": Caption("Required storage", _VOLUME, _YIELD),
    # Low flows and floods
    "minimum": Caption("Lowest flow", _STEP),
    "q95": Caption("Q95", _STEP),
    "q99": Caption("Q99", _STEP),
    "daily_q95": Caption("Daily Q95", _DAY),
    "daily_q99": Caption("Daily Q99", _DAY),
    "low_flow_frequency": Caption("Annual minimum", _STEP, _PERIOD),
    **{
        f"low_flow_{n}_day": Caption(
            f"Annual {n}-day minimum", _DAY, _PERIOD._replace(title=f"{n}Q{{level:g}}")
        )
        for n in DURATIONS
    },
    "relative_low_flow_frequency": Caption("Ratio of the annual minimum to Q80", level=_PERIOD),
    "relative_low_flow_7_day": Caption(
        "Ratio of the annual 7-day minimum to daily Q80", level=_PERIOD
    ),
    "flood_frequency": Caption("Annual maximum", _STEP, _PERIOD),
    "daily_flood_frequency": Caption("Annual 1-day maximum", _DAY, _PERIOD),
    # Days and weeks
    "annual_largest_day": Caption("Mean annual 1-day maximum", _DAY),
    "annual_smallest_day": Caption("Mean annual 1-day minimum", _DAY),
    "annual_driest_week": Caption("Mean annual 7-day minimum", _DAY),
    "day_correlation": Caption("Daily autocorrelation"),
    "daily_duration_curve": Caption("Daily flow-duration curve", _DAY, _exceedance("days")),
    "weekly_mean": Caption("Weekly mean", _WEEK),
    "weekly_deviation": Caption("Weekly standard deviation", _WEEK),
    "week_correlation": Caption("Weekly autocorrelation"),
    "annual_weekly_minimum": Caption("Mean annual 1-week minimum", _WEEK),
    "annual_weekly_maximum": Caption("Mean annual 1-week maximum", _WEEK),
    "weekly_duration_curve": Caption("Weekly flow-duration curve", _WEEK, _exceedance("weeks")),
    # Precipitation
    "wet_fraction": Caption("Share of days that are wet", PERCENT),
    "share_1mm": Caption("Share of days with 1 mm or more", PERCENT),
    "share_of_total": Caption("Share of the year's total", PERCENT),
    "wet_spell_mean": Caption("Mean wet spell", _DAYS),
    "wet_spell_deviation": Caption("Standard deviation of wet spells", _DAYS),
    "wet_spell_largest": Caption("Longest wet spell", _DAYS),
    "wet_spell_up_to": Caption("Share of wet spells", PERCENT, _LENGTH),
    "dry_spell_mean": Caption("Mean dry spell", _DAYS),
    "dry_spell_deviation": Caption("Standard deviation of dry spells", _DAYS),
    "dry_spell_largest": Caption("Longest dry spell", _DAYS),
    "dry_spell_up_to": Caption("Share of dry spells", PERCENT, _LENGTH),
    "amount_mean": Caption("Mean wet-day amount", _DAY),
    "amount_deviation": Caption("Standard deviation of wet-day amounts", _DAY),
    "amount_largest": Caption("Largest wet-day amount", _DAY),
    "amount_up_to": Caption("Share of wet days", PERCENT, Level(_LENGTH.title, "Amount up to")),
    # Other weather
    "anomaly_deviation": Caption("Standard deviation of daily anomalies", _DAY),
    "anomaly_correlation": Caption("Lag-1 autocorrelation of daily anomalies"),
    "share_below": Caption("Share of values below", PERCENT, _LIMIT),
    "share_above": Caption("Share of values above", PERCENT, _LIMIT),
    # Between sites and between variables
    "site_correlation": Caption("Correlation between sites"),
    "basin_mean": Caption("Mean of the total", _STEP),
    "basin_deviation": Caption("Standard deviation of the total", _STEP),
    "basin_autocorrelation": Caption("Lag-1 autocorrelation of the total"),
    "basin_wettest": Caption("Wettest year of the total", _STEP),
    **{
        f"basin_driest_{n}": Caption(f"Lowest {n}-year mean of the total", _STEP)
        for n in DRIEST_YEARS
    },
    "daily_site_correlation": Caption("Daily correlation between sites"),
    "occurrence_correlation": Caption("Correlation of wet days between sites"),
    "variable_correlation": Caption("Seasonal correlation between variables"),
    "daily_variable_correlation": Caption("Daily correlation between variables"),
    "wet_dry_difference": Caption("Mean on wet days less that on dry days", _DAY),
    "wet_dry_range": Caption("Daily range on wet days less that on dry days", _DAY),
    "share_inverted": Caption("Share of minima above the maximum", PERCENT),
}
_NOT_OF_FLOW = {
    "duration_curve": "Duration curve",
    "weekly_duration_curve": "Weekly duration curve",
    "lowest_mean": "Lowest n-month mean",
}


class Quantity(TypedDict, total=False):
    """What a table's attributes say of a variable. Those of an earlier version say less."""

    kind: str
    units: str | None
    volume: str | None
    step: str
    summed: bool


def quantity_of(rows: pd.DataFrame) -> Quantity:
    """The kind and units of the variable that `rows` are of."""
    name = rows["variable"].iloc[0] if "variable" in rows else None
    return rows.attrs.get("variables", {}).get(name, rows.attrs)


def title(statistic: str, level: float = np.nan, kind: str = FLOW) -> str:
    own = STATISTICS[statistic]
    name = own.title if kind == FLOW else _NOT_OF_FLOW.get(statistic, own.title)
    if np.isnan(level):
        return name
    if statistic == "lowest_mean":
        return name.replace("n-month", f"{level:g}-month")
    return own.level.title.format(title=name, level=level)


def unit_of(statistic: str, season: str, quantity: Quantity) -> str:
    """Empty for a pure number, and where the `quantity` does not give the unit."""
    unit = STATISTICS[statistic].unit
    step, volume = quantity.get("step"), quantity.get("volume") or ""
    return {
        _STEP: unit_per(YEAR if season == YEAR else step, quantity),
        _DAY: unit_per("day", quantity),
        _WEEK: unit_per("week", quantity),
        _VOLUME: volume,
        _INTENSITY: f"{volume} per {step}" if volume and step else volume,
        _STEPS: f"{step or 'time step'}s",
    }.get(unit, unit)


def unit_per(period: str | None, quantity: Quantity) -> str:
    """A total means nothing without its period. A rate or a temperature needs none."""
    units = quantity.get("units") or ""
    return f"{units} per {period}" if units and period and quantity.get("summed") else units


def typeset(units: str) -> str:
    """As it is printed: m³/s for m3/s, and °C for degC."""
    return re.sub(r"^deg_?([CF])$", r"°\1", re.sub(r"\b([hk]?m|ft)3\b", r"\1³", units))
