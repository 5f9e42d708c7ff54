"""What statistics and their families are called, and what to try when a family is missed."""

from typing import NamedTuple

import numpy as np

DURATIONS = (1, 7, 30)  # of the n-day low flows


class Family(NamedTuple):
    title: str
    remedy: str


_LONGER = "Give the model a longer memory: npl, with --windows 12,36."
_OTHER_SEASONS = "Try the default spell model, with more seasons or a lower threshold."
FAMILIES = {
    "means": Family(
        "Means",
        "Check that units, sites and dates are the record's, and that the record has no trend.",
    ),
    "spread": Family(
        "Spread within seasons",
        "The default model keeps variance; the published kernels inflate it.",
    ),
    "skew": Family("Skew", "The default model keeps skew, unless one flood rules a season."),
    "distribution": Family("Low and high values", "The default model leaks least into low flows."),
    "zeros": Family("Dry seasons", "The default model has a state for zero."),
    "persistence": Family("Persistence from season to season", "Try npl, or more lags (--lags 3)."),
    "memory": Family(
        "Links between distant seasons", "Try npd within the year, or npl across years."
    ),
    "state dependence": Family(
        "Persistence in wet and dry states",
        "A linear model cannot keep this. Among kernel models, np with one lag does best.",
    ),
    "years": Family(
        "Variation between years",
        "Try npd, which models annual totals; or npl, with --windows 12,36.",
    ),
    "low flows": Family(
        "Low flows",
        "Try the default model, without --paper. Check a low-flow design against the record too.",
    ),
    "droughts": Family("Droughts", f"{_LONGER} Test a design on the record's worst drought too."),
    "storage": Family("Reservoir storage", f"{_LONGER} Test a design on the record too."),
    "sites": Family(
        "Correlation between sites", "Fit all sites together; npd keeps annual correlations best."
    ),
    "days": Family(
        "Daily flows", "Daily patterns are scaled from the record's. Rely on the months."
    ),
    "weeks": Family(
        "Weekly values", "Weekly patterns are scaled from the record's. Rely on the months."
    ),
    "wet days": Family("Number of wet days", _OTHER_SEASONS),
    "spells": Family(
        "Wet and dry spells", "Try the default spell model, with --lengths conditional."
    ),
    "amounts": Family(
        "Amounts on wet days", "Try the default spell model, with --amounts independent."
    ),
    "replay": Family("New values", "Use a kernel model if values beyond the recorded ones matter."),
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
    "runs_number": "Runs below the seasonal mean: number",
    "runs_mean_length": "Mean run, steps",
    "runs_longest": "Longest run, steps",
    "runs_mean_deficit": "Mean deficit of a run",
    "runs_largest_deficit": "Largest deficit of a run",
    "runs_largest_intensity": "Largest deficit per step of a run",
    "index_longest": "Longest run of the standardised index below -1",
    "index_largest_deficit": "Largest shortfall of the index in a run",
    "storage": "Required storage",
    "replay": "Share of values that repeat the record",
    "site_correlation": "Correlation between sites",
    "annual_largest_day": "Mean annual maximum",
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
    **{f"{name}_deviation": f"Standard deviation of {text}" for name, text in _SAMPLES.items()},
    **{f"{name}_largest": f"Largest {text}" for name, text in _SAMPLES.items()},
    **{f"{name}_up_to": f"Share of {text}s" for name, text in _SAMPLES.items()},
}
_LEVELS = {
    "lag_correlation": "at lag {:g}",
    "past_year_correlation": "at lag {:g}",
    "duration_curve": "at {:.0%}",
    "daily_duration_curve": "at {:.0%}",
    "weekly_duration_curve": "at {:.0%}",
    "storage": "at yield {:g}",
    **dict.fromkeys(FREQUENCY_CURVES + RELATIVE_CURVES, "at a return period of {:g} years"),
    **{f"{name}_up_to": "up to {:g}" for name in _SAMPLES},
}


def title(statistic: str, level: float = np.nan) -> str:
    if statistic == "lowest_mean" and not np.isnan(level):
        return f"{level:g}-month low flow"
    if statistic in _DAYS and not np.isnan(level):
        return f"{_DAYS[statistic]}Q{level:g}"
    at = "" if np.isnan(level) else " " + _LEVELS.get(statistic, "at {:g}").format(level)
    return STATISTICS[statistic] + at


def figure(value: float, digits: int = 3) -> str:
    """A number with no more digits than an ensemble knows."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    if 1e-9 < abs(rounded) < 1e-4:
        return np.format_float_positional(rounded)
    return "" if np.isnan(value) else f"{rounded:,.12g}"


def short(value: float, digits: int = 3) -> str:
    """A number as from `figure`, with k or M for large numbers, where room is scarce."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e4, "k")):
        if abs(value) >= size * 0.9995:
            return figure(value / (1e3 if suffix == "k" else size), digits) + suffix
    return figure(value, digits)


def columns(rows: list[list[str]]) -> list[str]:
    """Lines of text, with cells aligned to the right."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["".join(map(str.rjust, row, widths)) for row in rows]
