"""The unit of each statistic, which follows from its variable's."""

import re
from collections.abc import Mapping
from typing import Any

from jaxhydro.answers.validation.statistics import YEAR
from jaxhydro.report.wording import DURATIONS

PERCENT = "%"  # of shares, which the table holds as fractions

_OF_STEPS = (
    *("mean", "deviation", "low_tenth", "duration_curve", "lowest_mean"),
    *("minimum", "q95", "q99", "low_flow_frequency", "flood_frequency"),
)
_OF_DAYS = (
    *("daily_q95", "daily_q99", "daily_duration_curve", "daily_flood_frequency"),
    *("annual_largest_day", "annual_smallest_day", "annual_driest_week"),
    *("amount_mean", "amount_deviation", "amount_largest"),
    *("anomaly_deviation", "wet_dry_difference", "wet_dry_range"),
    *(f"low_flow_{days}_day" for days in DURATIONS),
)
_OF_WEEKS = (
    *("weekly_mean", "weekly_deviation", "weekly_duration_curve"),
    *("annual_weekly_minimum", "annual_weekly_maximum"),
)
IN_UNITS = (*_OF_STEPS, *_OF_DAYS, *_OF_WEEKS)  # those in the variable's own
_VOLUMES = ("storage", "runs_mean_deficit", "runs_largest_deficit")
_LENGTHS = ("runs_mean_length", "runs_longest", "index_longest")
_SHARES = ("zero_share", "wet_fraction", "replay")


def unit_of(statistic: str, season: str, about: Mapping[Any, Any]) -> str:
    """Empty for a pure number, and where `about` the variable does not give the unit."""
    step, volume = about.get("step"), about.get("volume") or ""
    if statistic in _SHARES or statistic.startswith("share_") or statistic.endswith("_up_to"):
        return PERCENT
    if "_spell_" in statistic:
        return "days"
    if statistic in _LENGTHS:
        return f"{step or 'time step'}s"
    if statistic in _VOLUMES:
        return volume
    if statistic == "runs_largest_intensity":
        return f"{volume} per {step}" if volume and step else volume
    if statistic in _OF_DAYS:
        return unit_per("day", about)
    if statistic in _OF_WEEKS:
        return unit_per("week", about)
    if statistic in _OF_STEPS:
        return unit_per(YEAR if season == YEAR else step, about)
    return ""


def unit_per(period: str | None, about: Mapping[Any, Any]) -> str:
    """A total means nothing without its period. A rate or a temperature needs none."""
    units = about.get("units") or ""
    return f"{units} per {period}" if units and period and about.get("summed") else units


def typeset(units: str) -> str:
    """As it is printed: m³/s for m3/s, and °C for degC."""
    return re.sub(r"^deg_?([CF])$", r"°\1", re.sub(r"\b([hk]?m|ft)3\b", r"\1³", units))
