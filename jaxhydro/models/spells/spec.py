"""The `spell` model."""

import datetime
import math
import re
from calendar import month_abbr, monthrange
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress
from numbers import Real
from typing import Any, ClassVar

import jax
import numpy as np

from jaxhydro.arguments import one_of
from jaxhydro.data import steps, weather_quality
from jaxhydro.data.labels import Diagnostic, Labels
from jaxhydro.data.model_names import model_called, spelt_out
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import MISSHAPEN, InputError, counted, refuse, warn
from jaxhydro.models import base
from jaxhydro.models.base import Choices, Description, Outcome, Spec, Stored, Traits, built, part_of
from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.calendar import MONTH_STARTS, YEAR
from jaxhydro.models.spells.fitting import Findings, fit_with_findings, wet_threshold
from jaxhydro.models.spells.model import (
    Amounts,
    LatentState,
    Occurrence,
    Spells,
    Structure,
    has_its_shapes,
)
from jaxhydro.models.spells.sampling import over_time, prepare
from jaxhydro.stages.draws import Draws, Settings
from jaxhydro.stages.pipeline import Link, Stage
from jaxhydro.stages.sites import Signs
from jaxhydro.stages.uncertainty.posterior import filled_totals

CHANGES = ("amounts", "wet_spells", "dry_spells")

_LENGTHS, _AMOUNTS = ("independent", "conditional"), ("independent", "split")
_TOLERATED = 0.1  # error in the deviation of annual totals: its sampling error in 50 years
_STORED_AS = {  # files keep the names that these arrays had in the first release
    "amounts.analogues": "amounts.donors",
    "amounts.cholesky": "amounts.roots",
    "wetness.feedback": "wetness.restraint",
}
_NEW_YEAR = datetime.date(2000, 1, 1)
_MOST = 24


def first_days(seasons: Any) -> list[int]:
    """Return the first days of seasons, given their number or their first months or days."""
    if isinstance(seasons, str) or not isinstance(seasons, Iterable):
        if not _is_whole(seasons) or seasons not in (1, 2, 3, 4, 6, 12):
            raise InputError(
                f"seasons must be 1, 2, 3, 4, 6 or 12, or a list of the months or days on which "
                f"they start, such as [6, 10] or ['06-15', '10-01']; got {seasons!r}."
            )
        return list(MONTH_STARTS[:: 12 // seasons])
    days = [_first_day(start) for start in seasons]
    if not 1 <= len(days) <= _MOST or len(set(days)) < len(days):
        raise InputError(f"Give from 1 to {_MOST} seasons, each with a start of its own.")
    return days


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _first_day(start: Any) -> int:
    found = re.fullmatch(r"(\d\d?)(?:-(\d\d?))?", str(start).strip())
    if found and (_is_whole(start) or isinstance(start, str)):
        month, day = int(found[1]), int(found[2] or 1)
        # Not 29 February, which most years lack.
        if 1 <= month <= 12 and 1 <= day <= monthrange(2001, month)[1]:
            return MONTH_STARTS[month - 1] + day - 1
    raise InputError(
        f"A season starts in a month from 1 to 12, or on a month and day such as '06-15'; "
        f"got {start!r}."
    )


def names_of(starts: tuple[int, ...]) -> list[str]:
    """Name the seasons, as in 'Jan', 'Jan-Mar' or '15 Jun-30 Sep'."""
    names = []
    for start, following in zip(starts, [*starts[1:], starts[0]], strict=True):
        ends = [_NEW_YEAR + datetime.timedelta(day % YEAR) for day in (start, following - 1)]
        whole = start in MONTH_STARTS and following in MONTH_STARTS
        texts = [("" if whole else f"{x.day} ") + month_abbr[x.month] for x in ends]
        names.append("-".join(dict.fromkeys(texts)))
    return names


@dataclass(frozen=True, kw_only=True)
class _Days(Link):
    start: np.datetime64

    def steps(self, years: int) -> int:
        return int((steps.step_start(self.start, years, Step.ANNUAL) - self.start).astype(int))


class SpellSpec(Spec[Spells]):
    kind, pytree, hashed_as = "spells", Spells, "Spells"
    names = ("spell",)
    options = ("seasons", "threshold", "lengths", "amounts")
    stored_types: ClassVar[dict[str, type]] = {
        **dict.fromkeys(["conditional", "unmatched", "seen", "split", "borrowed"], bool),
        "donors": np.int32,
    }

    def takes(self, record: Record, choices: Choices) -> bool:
        return not record.variables and len(record.sites) == 1 and choices.fits_days(record)

    def suits(self, record: Record, choices: Choices) -> tuple[bool, list[str]]:
        chose = f"Chose {spelt_out('spell')}"
        own = [name for name in choices.options if name in self.options]
        if own and choices.fits_days(record):
            return True, [Diagnostic(f"{chose}: only it takes {own[0]}.")]
        if choices.options or {record.step, choices.step} - {Step.DAILY, None}:
            return False, []
        if len(record.sites) > 1:
            return False, []
        if record.variable == PRECIPITATION:
            return True, [Diagnostic(f"{chose}: the record is of daily precipitation.")]
        if not weather_quality.looks_like_rain(record):
            return False, []
        if record.variable == FLOW:
            return False, ["The values look like precipitation. If they are, use --model spell."]
        reason = "the record is often dry, and does not recede as a river does"
        return True, [f"{chose}: {reason}. For flows, use --model npl."]

    def fit(self, record: Record, choices: Choices) -> Outcome:
        given = choices.options
        starts = first_days(given.get("seasons", 4 if choices.paper else 12))
        structure, order = Structure(tuple(sorted(starts)), choices.paper), np.argsort(starts)
        conditional = _by_season("lengths", given.get("lengths", "auto"), _LENGTHS, order)
        split = _by_season("amounts", given.get("amounts", "auto"), _AMOUNTS, order)
        threshold = _threshold(given.get("threshold", 0))
        record = weather_quality.prepare(record, choices.step, choices.start_month)
        values, first = record.values[:, 0], int(record.start.astype(int))
        season = calendar.seasons_of(structure.seasons, first, len(values))
        wet = weather_quality.wet_days(record, *wet_threshold(values, threshold))
        days = weather_quality.known_days(values, wet, season, names_of(structure.seasons))
        start = int(steps.year_of(record.start)), int(steps.month_of(record.start))
        model, findings = fit_with_findings(values, structure, start, threshold, conditional, split)
        # Season by season, so that gaps in the wet season do not bias it.
        mean = (np.bincount(season, np.nan_to_num(values)) / days)[season].mean(keepdims=True)
        notes = _notes(findings, values, wet)
        return Outcome(model, None, record, Sums([(0,)]), mean, notes, _annual(record))

    def traits(self, model: Spells) -> Traits:
        return Traits("spell", Signs([False]), CHANGES)

    def draws(self, model: Spells, labels: Labels) -> Draws:
        return Draws(model, labels, Signs([False]), self._stages, floor=model.amounts.threshold)

    def _stages(self, model: Spells, settings: Settings) -> list[Stage]:
        first, link = int(settings.start.astype(int)), _Days(start=settings.start)
        changes = {name: x[..., 0] for name, x in settings.changes.items() if name in CHANGES}
        if not (changes and settings.over_time):
            return [Stage(prepare(model, changes, first, settings.direct), link)]
        if settings.uncertainty is not None:
            raise InputError(
                f"The {model_called('spell')} cannot draw its parameters under a scenario that "
                "changes over time. Leave out uncertainty, or fit the precipitation alone with "
                "model='npl' (--model npl)."
            )
        years = steps.step_starts(settings.start, len(next(iter(changes.values()))), Step.ANNUAL)
        firsts, plain = (
            (years - settings.start).astype(np.int32),
            prepare(model, {}, first, settings.direct),
        )
        return [Stage(over_time(model, changes, firsts, plain), link)]

    def seasons(self, model: Spells, labels: Labels, dates: np.ndarray) -> np.ndarray:
        return calendar.seasons_of(model.structure.seasons, int(dates[0].astype(int)), len(dates))

    def check(self, model: Spells, labels: Labels) -> None:
        if labels.step is not Step.DAILY or len(labels.modelled) != 1 or not has_its_shapes(model):
            raise InputError(MISSHAPEN)
        hazards = np.asarray(model.occurrence.hazards)
        amounts, latent = model.amounts, model.wetness
        sizes = (amounts.threshold, amounts.totals, amounts.wet_days, amounts.means, latent.usual)
        finite = all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model))
        refuse(
            {
                "values that are not finite": not finite,
                "a probability outside 0 to 1": not 0 <= hazards.min() <= hazards.max() <= 1,
                "an amount that is not positive": any(np.min(each) <= 0 for each in sizes),
                "a negative scale": np.min(amounts.scales) < 0,
                "an autocorrelation outside -1 to 1": abs(float(latent.persistence)) > 1,
            }
        )

    def describe(self, model: Spells, labels: Labels) -> Description:
        seasons, paper = names_of(model.structure.seasons), model.structure.paper
        conditional, split = model.occurrence.conditional.tolist(), model.amounts.split.tolist()
        threshold = float(f"{model.amounts.threshold:.6g}")
        bandwidth = base.bandwidth_lists(model.bandwidth)
        summary = {
            "paper": paper,
            "threshold": threshold,
            "seasons": seasons,
            "lengths": [_LENGTHS[each] for each in conditional],
            "amounts": [_AMOUNTS[each] for each in split],
            "bandwidth": bandwidth,
        }

        def where(chosen: list[bool]) -> str:
            return "all seasons" if all(chosen) else ", ".join(compress(seasons, chosen))

        lengths, amounts = "are independent", "drawn day by day"
        if any(conditional):
            lengths = f"depend on the spell before in {where(conditional)}"
        if any(split):
            amounts = f"split from a wet spell's total in {where(split)}"
        rain = next((x for x in labels.variables if x.kind == PRECIPITATION), labels.held[0])
        details = {
            "Threshold": f"a wet day has at least {threshold:g} {rain.units or ''}".strip(),
            "Seasons": ", ".join(seasons),
            "Spells": f"have lengths that {lengths}",
            "Amounts": f"are {amounts}",
        }
        used = {use: [x for x in each if x] for use, each in bandwidth.items() if any(each)}
        in_words = base.bandwidth_ranges(used)
        return Description(summary, base.variant(paper), details, {"Bandwidth": in_words})

    def stored(self, model: Spells) -> Stored:
        arrays, structure = super().stored(model)
        return Stored({_STORED_AS.get(path, path): x for path, x in arrays.items()}, structure)

    def restored(self, stored: Stored, signs: Signs) -> Spells:
        paths = {name: path for path, name in _STORED_AS.items()}
        arrays = {paths.get(name, name): x for name, x in stored.arrays.items()}
        seasons, paper = stored.structure["seasons"], stored.structure["paper"]
        uses = "amounts", "dry", "shares", "wet"  # a file with any other is then refused by name
        return Spells(
            structure=Structure(tuple(map(int, seasons)), bool(paper)),
            occurrence=built(Occurrence, part_of(arrays, "occurrence")),
            amounts=built(Amounts, part_of(arrays, "amounts")),
            wetness=built(LatentState, part_of(arrays, "wetness")),
            bandwidth={k: x for k, x in part_of(arrays, "bandwidth").items() if k in uses},
        )


def _by_season(
    name: str, choice: Any, options: tuple[str, str], order: np.ndarray
) -> list[bool | None]:
    listed = isinstance(choice, Iterable) and not isinstance(choice, str)
    choices = list(choice) if listed else [choice] * len(order)
    if len(choices) != len(order):
        raise InputError(
            f"Give one choice of {name}, or one for each of the {counted(len(order), 'season')}; "
            f"got {len(choices)}."
        )
    for each in choices:
        one_of(name, each, ("auto", *options))
    return [None if choices[each] == "auto" else choices[each] == options[1] for each in order]


def _threshold(given: object) -> float | None:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) < math.inf:
        raise InputError(f"threshold must be an amount of zero or more, not {given!r}.")
    return float(given) or None


def _annual(record: Record) -> dict[str, np.ndarray]:
    """The totals of a record in whole years, since the model does not keep its days."""
    years = round(len(record.values) / Step.DAILY.per_year)
    firsts = (steps.step_starts(record.start, years, Step.ANNUAL) - record.start).astype(int)
    by_year = np.split(record.values.astype(np.float32), firsts[1:])
    days = np.stack([np.pad(year, ((0, YEAR - len(year)), (0, 0))) for year in by_year])
    totals, known = filled_totals(np.nan_to_num(days), ~np.isnan(days), np.ones(YEAR, "f4"))
    return {"totals": np.asarray(totals), "totals_known": np.asarray(known)}


def _notes(findings: Findings, values: np.ndarray, wet: np.ndarray) -> list[str]:
    notes, light = [], (values > 0) & ~wet
    if light.any():
        notes.append(
            f"Days below the threshold count as dry. The record has {light.sum():,}, which hold "
            f"{values[light].sum() / np.nansum(values):.1%} of its precipitation."
        )
    if findings.resolution:
        notes.append(
            f"The gauge reads in steps of {findings.resolution:.3g}, so equal amounts were spread "
            "evenly over one step for fitting."
        )
    if abs(findings.annual_deviation - 1) > _TOLERATED:
        warn(
            f"Annual totals will have {findings.annual_deviation:.2f} times the record's standard "
            "deviation, which is as near as the model can come. Check any result that rests on "
            "annual totals against the record too."
        )
    return notes


SPEC = SpellSpec()
