"""From a daily record of precipitation to a fitted spell model."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from jaxhydro.api.arguments import one_of
from jaxhydro.api.preparing import Outcome, settle_start_month
from jaxhydro.api.screening import require_flows, warn_of_gaps
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.labels import seasons, steps
from jaxhydro.labels.describing import AMOUNTS, LENGTHS
from jaxhydro.labels.record import Record
from jaxhydro.labels.steps import Step
from jaxhydro.labels.sums import Sums
from jaxhydro.labels.variables import FLOW, PRECIPITATION
from jaxhydro.models.spells import Structure, calendar
from jaxhydro.models.spells.fitting import Findings, fit_with_findings, wet_threshold

Seasons = int | Sequence[int | str] | None
BySeason = str | Sequence[str] | None

_SHORT_YEARS = 20
_OUTLYING = 10  # times the next largest amount
_TOLERATED = 0.1  # error in the deviation of annual totals


class SpellChoices(NamedTuple):
    """The arguments of `fit` that shape a spell model, as the user gave them."""

    seasons: Seasons
    threshold: float | None
    lengths: BySeason
    amounts: BySeason

    @property
    def given(self) -> list[str]:
        return [name for name, value in self._asdict().items() if value is not None]


def suits_spells(record: Record, step: Step | None) -> tuple[bool, list[str]]:
    """Whether `auto` should pick the spell model, and what to say of that."""
    if record.step is not Step.DAILY or step not in (None, Step.DAILY):
        return False, []
    if len(record.sites) > 1:
        note = "The spell model takes one gauge at a time, so these are modelled by their months."
        return False, [note] * (record.variable == PRECIPITATION)
    if record.variable == PRECIPITATION:
        return True, ["Picked spell: the record is of daily precipitation."]
    if not _looks_like_rain(record.values[:, 0]):
        return False, []
    if record.variable == FLOW:
        return False, ["The values look like precipitation. If they are, use --model spell."]
    reason = "the record is often dry, and does not recede as a river does"
    return True, [f"Picked spell: {reason}. For flows, use --model npl."]


def _looks_like_rain(values: np.ndarray) -> bool:
    """A river mostly falls from one day to the next, and not by much. Rain does neither."""
    known, both = values[~np.isnan(values)], (values[1:] > 0) & (values[:-1] > 0)
    if (known == 0).sum() <= len(known) / 10 or (known < 0).sum() > len(known) / 100:
        return False
    if not both.any():
        return True
    logs = np.log([values[:-1][both], values[1:][both]])
    changes, chance = logs[1] - logs[0], 2 / math.sqrt(both.sum())
    correlation = 1 - changes.var() / max(2 * logs.var(), 1e-12)
    return bool(-np.sign(changes).mean() < 0.2 + chance and correlation < 0.4 + chance)


def fit_spells(
    source: Record, choices: SpellChoices, paper: bool, step: Step | None, start_month: int | None
) -> Outcome:
    starts = seasons.first_days(
        (4 if paper else 12) if choices.seasons is None else choices.seasons
    )
    structure, order = Structure(tuple(sorted(starts)), paper), np.argsort(starts)
    conditional = _by_season("lengths", choices.lengths, LENGTHS, order)
    split = _by_season("amounts", choices.amounts, AMOUNTS, order)
    threshold = _threshold(choices.threshold)

    record = _in_whole_years(_screened(source, step), start_month)
    values, first = record.values[:, 0], int(record.start.astype(int))
    season = calendar.seasons_of(structure.seasons, first, len(values))
    names = np.array(seasons.names_of(structure.seasons))
    wet, known = _wet_days(record, threshold), ~np.isnan(values)
    days = np.bincount(season, known, len(names))
    if not days.all():
        raise InputError(
            f"The record never has a value for {listing(names[days == 0].tolist(), 24)}."
        )
    _warn_of_scarcity(names, np.bincount(season, wet, len(names)), known.sum() / 365.25)

    start = int(steps.year_of(record.start)), int(steps.month_of(record.start))
    model, findings = fit_with_findings(values, structure, start, threshold, conditional, split)
    # Season by season, so that gaps in the wet season do not bias it.
    mean = (np.bincount(season, np.nan_to_num(values)) / days)[season].mean(keepdims=True)
    return Outcome(model, None, record, Sums([(0,)]), mean, _notes(findings, values, wet))


def _by_season(
    name: str, choice: BySeason, options: tuple[str, str], order: np.ndarray
) -> list[bool | None]:
    if isinstance(choice, Iterable) and not isinstance(choice, str):
        choices = list(choice)
    else:
        choices = ["auto" if choice is None else choice] * len(order)
    if len(choices) != len(order):
        raise InputError(
            f"Give one choice of {name}, or one for each of the {counted(len(order), 'season')}; "
            f"got {len(choices)}."
        )
    for each in choices:
        one_of(name, each, ("auto", *options))
    return [None if choices[each] == "auto" else choices[each] == options[1] for each in order]


def _threshold(given: Any) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) < math.inf:
        raise InputError(f"threshold must be an amount of zero or more, not {given!r}.")
    return float(given) or None


def _screened(record: Record, step: Step | None) -> Record:
    if record.step is not Step.DAILY:
        raise InputError(
            f"The spell model needs a daily record, and this one is {record.step.label}. "
            "Use np or npl for totals."
        )
    if step not in (None, Step.DAILY):
        raise InputError("The spell model is fitted to days. Give the step to generate instead.")
    if len(record.sites) > 1:
        raise InputError(
            f"The spell model is for one gauge, and the record has {len(record.sites)}: "
            f"{listing([*map(repr, record.sites)])}. Choose one with --column."
        )
    values, site = record.values[:, 0], record.sites[0]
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
    return record


def _in_whole_years(record: Record, start_month: int | None) -> Record:
    first, last = record.dates[~np.isnan(record.values[:, 0])][[0, -1]]
    month = (record.start - steps.DAY).astype("M8[M]") + steps.MONTH  # the first whole one
    months = int(((record.dates[-1] + steps.DAY).astype("M8[M]") - month).astype(int))
    start_month = settle_start_month(month, months, Step.MONTHLY, start_month)
    years = [int(steps.year_of(x) - (steps.month_of(x) < start_month)) for x in (first, last)]
    start, end = (steps.month_start(year, start_month) for year in (years[0], years[1] + 1))
    values = np.full(((end - start).astype(int), 1), np.nan)
    kept = (record.dates >= first) & (record.dates <= last)
    values[(record.dates[kept] - start).astype(int)] = record.values[kept]
    return replace(record, values=values, start=start, variable=PRECIPITATION)


def _wet_days(record: Record, threshold: float | None) -> np.ndarray:
    values, site = record.values[:, 0], record.sites[0]
    wet = values >= wet_threshold(values, threshold)[1]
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


def _warn_of_scarcity(names: np.ndarray, wet_days: np.ndarray, years: float) -> None:
    if not wet_days.all():
        rainless = listing(names[wet_days == 0].tolist(), 24)
        warn(f"The record has no wet day in {rainless}, so no spell of rain starts there.")
    if round(years) < _SHORT_YEARS:
        warn(
            f"The record is short: it has {years:.1f} years of known days. Every realization "
            "inherits their sampling error, and their lack of long droughts."
        )


def _notes(findings: Findings, values: np.ndarray, wet: np.ndarray) -> list[str]:
    notes, light = [], (values > 0) & ~wet
    if light.any():
        notes.append(
            f"Days below the threshold count as dry. The record has {light.sum():,}, which hold "
            f"{values[light].sum() / np.nansum(values):.1%} of its precipitation."
        )
    if findings.resolution:
        notes.append(
            f"Equal amounts were spread over the gauge's step of {findings.resolution:.3g}."
        )
    if abs(findings.annual_deviation - 1) > _TOLERATED:
        warn(
            f"Annual totals will have {findings.annual_deviation:.2f} times the record's standard "
            "deviation, which is as near as the model can come."
        )
    return notes
