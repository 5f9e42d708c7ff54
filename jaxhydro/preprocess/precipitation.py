"""Quality control of a daily record of precipitation."""

import math
from dataclasses import replace

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.model_names import model_called
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import PRECIPITATION, ROUNDING
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.preprocess.quality import require_flows, warn_of_gaps
from jaxhydro.preprocess.years import settle_start_month, whole_years

_SHORT_YEARS = 20
_OUTLYING = 10  # times the next largest amount


def looks_like_rain(values: np.ndarray) -> bool:
    """A river mostly falls from one day to the next, and not by much. Rain does neither."""
    values = np.where((values < 0) & (values >= -ROUNDING), 0, values)
    known, both = values[~np.isnan(values)], (values[1:] > 0) & (values[:-1] > 0)
    if (known == 0).sum() <= len(known) / 10 or (known < 0).sum() > len(known) / 100:
        return False
    if not both.any():
        return True
    logs = np.log([values[:-1][both], values[1:][both]])
    changes, margin = logs[1] - logs[0], 2 / math.sqrt(both.sum())  # about two standard errors
    correlation = 1 - changes.var() / max(2 * logs.var(), 1e-12)
    return bool(-np.sign(changes).mean() < 0.2 + margin and correlation < 0.4 + margin)


def prepare(record: Record, step: Step | None, start_month: int | None) -> Record:
    """One gauge's days in whole years, with a warning for all that is changed or missing."""
    if record.step is not Step.DAILY:
        raise InputError(
            f"The {model_called('spell')} needs a daily record, and this one is "
            f"{record.step.label}. For totals, use --model np or npl."
        )
    if step not in (None, Step.DAILY):
        raise InputError(
            f"The {model_called('spell')} is fitted to days. Give the step to generate instead."
        )
    if len(record.sites) > 1:
        raise InputError(
            f"The {model_called('spell')} is for one gauge, and the record has "
            f"{len(record.sites)}: {listing([*map(repr, record.sites)])}. Choose one with --column."
        )
    values, site = record.values[:, 0], record.sites[0]
    if (tiny := (values < 0) & (values >= -ROUNDING)).any():
        warn(f"{site!r} has {counted(tiny.sum(), 'amount')} just below zero. Taken as dry.")
        values = np.where(tiny, 0, values)
    negative = values < 0
    if negative.any():
        warn(
            f"{site!r} has {counted(negative.sum(), 'negative value')}, down to "
            f"{np.nanmin(values):g} ({record.name_steps(negative)}). Taken as gaps."
        )
    record = replace(record, values=np.where(negative, np.nan, values)[:, None])
    require_flows(record)
    warn_of_gaps(record, " A gap ends a spell, and is not read as dry.")
    amounts = np.unique(values[values > 0])
    if len(amounts) > _OUTLYING and amounts[-1] > _OUTLYING * amounts[-2]:
        warn(
            f"{site!r} reaches {amounts[-1]:g} ({record.name_steps(values == amounts[-1])}), and "
            f"otherwise {amounts[-2]:g} at most. If that is a code for a gap, blank it out."
        )
    return replace(in_whole_years(record, start_month), variable=PRECIPITATION)


def in_whole_years(record: Record, start_month: int | None) -> Record:
    """Days, padded with gaps."""
    month = (record.start - steps.DAY).astype("M8[M]") + steps.MONTH  # the first whole one
    months = int(((record.dates[-1] + steps.DAY).astype("M8[M]") - month).astype(int))
    start_month = settle_start_month(month, months, Step.MONTHLY, start_month)
    return whole_years(record, start_month, pad=True)


def wet_days(record: Record, threshold: float, reached: float) -> np.ndarray:
    """`reached` is the least recorded amount that is taken to reach the threshold."""
    values, site = record.values[:, 0], record.sites[0]
    wet = values >= reached
    if not wet.any():
        raise InputError(
            f"No day of {site!r} reaches the threshold of {threshold:g}: "
            f"the largest has {np.nanmax(values):g}."
        )
    if (wet | np.isnan(values)).all():
        raise InputError(
            f"{site!r} has no dry day. If the file lists wet days only, give the others as 0; "
            "if small amounts stand for dry days, give --threshold."
        )
    return wet


def known_days(
    values: np.ndarray, wet: np.ndarray, season: np.ndarray, names: list[str]
) -> np.ndarray:
    """How many each season has. It refuses a season with none, and warns of scarce ones."""
    days, rainy = (np.bincount(season, each, len(names)) for each in (~np.isnan(values), wet))
    if unseen := np.array(names)[days == 0].tolist():
        raise InputError(f"The record never has a value for {listing(unseen, 24)}.")
    if rainless := listing(np.array(names)[rainy == 0].tolist(), 24):
        warn(
            f"The record has no wet day in {rainless}, so no spell of rain starts there. If rain "
            "can fall then, use fewer and longer seasons (--seasons)."
        )
    years = days.sum() / 365.25
    if round(years) < _SHORT_YEARS:
        warn(
            f"The record is short: it has {years:.1f} years of known days. Every realization "
            "inherits their sampling error, and their lack of long droughts. Use a longer record "
            "if there is one, and draw with uncertainty=True (--uncertainty)."
        )
    return days
