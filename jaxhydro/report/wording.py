"""What statistics and their families are called, and how numbers are written."""

from collections.abc import Sequence

import numpy as np

from jaxhydro.data.variables import FLOW

DURATIONS = (1, 7, 30)  # of the n-day low flows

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

_SAMPLES = {"wet_spell": "wet spell", "dry_spell": "dry spell", "amount": "wet-day amount"}
_DAYS = {f"low_flow_{days}_day": days for days in DURATIONS}
FREQUENCY_CURVES = ("low_flow_frequency", *_DAYS, "flood_frequency", "daily_flood_frequency")
RELATIVE_CURVES = ("relative_low_flow_frequency", "relative_low_flow_7_day")
STATISTICS = {
    "mean": "Mean",
    "deviation": "Standard deviation",
    "skew": "Skew",
    "low_tenth": "10% quantile",
    "duration_curve": "Flow-duration curve",
    "zero_share": "Share of zeros",
    "density": "Density",
    "lag_correlation": "Autocorrelation",
    "past_year_correlation": "Correlation with the past year",
    "season_correlation": "Correlation between seasons",
    "total_correlation": "Correlation with the year's total",
    "hurst": "Hurst coefficient",
    "above_forward": "Correlation after a high flow",
    "below_forward": "Correlation after a low flow",
    "above_backward": "Correlation before a high flow",
    "below_backward": "Correlation before a low flow",
    "forward_score": "Z-score of forward state dependence",
    "backward_score": "Z-score of backward state dependence",
    "lowest_mean": "n-month low flow",
    "minimum": "Lowest flow",
    "q95": "Q95",
    "q99": "Q99",
    "daily_q95": "Daily Q95",
    "daily_q99": "Daily Q99",
    "low_flow_frequency": "Annual minimum",
    "relative_low_flow_frequency": "Ratio of the annual minimum to Q80",
    "relative_low_flow_7_day": "Ratio of the annual 7-day minimum to daily Q80",
    "flood_frequency": "Annual maximum",
    "daily_flood_frequency": "Annual 1-day maximum",
    **{name: f"Annual {days}-day minimum" for name, days in _DAYS.items()},
    "runs_number": "Number of runs below the mean",
    "runs_mean_length": "Mean length of a run",
    "runs_longest": "Longest run",
    "runs_mean_deficit": "Mean deficit of a run",
    "runs_largest_deficit": "Largest deficit of a run",
    "runs_largest_intensity": "Largest intensity of a run",
    "index_longest": "Longest run of the drought index below -1",
    "index_largest_deficit": "Largest summed shortfall of the drought index",
    "storage": "Required storage",
    "replay": "Share of values that repeat the record",
    "site_correlation": "Correlation between sites",
    "annual_largest_day": "Mean annual 1-day maximum",
    "annual_smallest_day": "Mean annual 1-day minimum",
    "daily_site_correlation": "Daily correlation between sites",
    "occurrence_correlation": "Correlation of wet days between sites",
    "share_1mm": "Share of days with 1 mm or more",
    "anomaly_deviation": "Standard deviation of daily anomalies",
    "anomaly_correlation": "Lag-1 autocorrelation of daily anomalies",
    "wet_dry_difference": "Mean on wet days less that on dry days",
    "wet_dry_range": "Daily range on wet days less that on dry days",
    "variable_correlation": "Seasonal correlation between variables",
    "daily_variable_correlation": "Daily correlation between variables",
    "share_below": "Share of values below",
    "share_above": "Share of values above",
    "share_inverted": "Share of minima above the maximum",
    "annual_driest_week": "Mean annual 7-day minimum",
    "day_correlation": "Daily autocorrelation",
    "daily_duration_curve": "Daily flow-duration curve",
    "weekly_mean": "Weekly mean",
    "weekly_deviation": "Weekly standard deviation",
    "week_correlation": "Weekly autocorrelation",
    "annual_weekly_minimum": "Mean annual 1-week minimum",
    "annual_weekly_maximum": "Mean annual 1-week maximum",
    "weekly_duration_curve": "Weekly flow-duration curve",
    "wet_fraction": "Share of days that are wet",
    "share_of_total": "Share of the year's total",
    **{f"{name}_mean": f"Mean {text}" for name, text in _SAMPLES.items()},
    **{f"{name}_deviation": f"Standard deviation of {text}s" for name, text in _SAMPLES.items()},
    "wet_spell_largest": "Longest wet spell",
    "dry_spell_largest": "Longest dry spell",
    "amount_largest": "Largest wet-day amount",
    **{f"{name}_up_to": f"Share of {text}s" for name, text in _SAMPLES.items()},
    "amount_up_to": "Share of wet days",
}
_NOT_OF_FLOW = {
    "duration_curve": "Duration curve",
    "weekly_duration_curve": "Weekly duration curve",
    "lowest_mean": "Lowest n-month mean",
}
_LEVELS = {
    "lag_correlation": "at lag {:g}",
    "past_year_correlation": "at lag {:g}",
    "duration_curve": "at {:.0%}",
    "daily_duration_curve": "at {:.0%}",
    "weekly_duration_curve": "at {:.0%}",
    "share_below": "{:g}",
    "share_above": "{:g}",
    "storage": "at a yield of {:.0%}",
    **dict.fromkeys(FREQUENCY_CURVES + RELATIVE_CURVES, "at a return period of {:g} years"),
    **{f"{name}_up_to": "up to {:g}" for name in _SAMPLES},
}


CHANGE_NAMES = {  # of what a scenario or a sensitivity changes
    "demand": "demand",
    "capacity": "capacity",
    "mean": "mean flow",
    "variability": "coefficient of variation",
    "persistence": "autocorrelation",
    "amounts": "wet-day amounts",
    "wet_spells": "wet spells",
    "dry_spells": "dry spells",
}


def title(statistic: str, level: float = np.nan, kind: str = FLOW) -> str:
    name = (STATISTICS if kind == FLOW else STATISTICS | _NOT_OF_FLOW)[statistic]
    if statistic == "lowest_mean" and not np.isnan(level):
        return name.replace("n-month", f"{level:g}-month")
    if statistic in _DAYS and not np.isnan(level):
        return f"{_DAYS[statistic]}Q{level:g}"
    at = "" if np.isnan(level) else " " + _LEVELS.get(statistic, "at {:g}").format(level)
    return name + at


def figure(value: float, digits: int = 3) -> str:
    """A number with no more digits than an ensemble knows."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    if 1e-9 < abs(rounded) < 1e-4:
        return np.format_float_positional(rounded)
    return "" if np.isnan(value) else f"{rounded:,.12g}"


def significant(value: float) -> str:
    """Three significant figures, written out in full and with any trailing zeros."""
    if not np.isfinite(value):
        return ""
    if abs(value) < 1e-12:  # rounding error, as in the spread of a climatology
        return "0"
    rounded = f"{value:.2e}"
    return f"{float(rounded):,.{max(2 - int(rounded.partition('e')[2]), 0)}f}"


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_prose(items: Sequence[str]) -> str:
    """'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def columns(rows: list[list[str]]) -> list[str]:
    """Lines of text, with cells aligned to the right."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["".join(map(str.rjust, row, widths)) for row in rows]
