"""A record whose level has changed: what to say of it, and how to bring it to one level."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxhydro.arguments import whole_number
from jaxhydro.data import steps
from jaxhydro.data.quality import are_signed, settle_start_month
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import find_sums
from jaxhydro.data.table import annual_means
from jaxhydro.data.variables import FLOW, TEMPERATURE
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.metrics import moments
from jaxhydro.stages.uncertainty.changes import Change, change_in

_FEWEST_REFERENCE = 8  # years, as many as a site needs
_FEWEST_OTHERS = 5  # years; the mean of fewer is their weather, and no level
_MOST_NAMED = 3

Described = dict[str, Any]  # a change as JSON data


class _Seasons(NamedTuple):
    """A record in any step, by the years and seasons in which a model counts it."""

    means: np.ndarray  # [year, season, site], of the steps in a season; NaN unless most are known
    rows: tuple[np.ndarray, np.ndarray]  # each step's year and season
    first: int  # the name of the first year

    @classmethod
    def of(cls, record: Record, start_month: int | None) -> "_Seasons":
        step = Step.MONTHLY if record.step.days else record.step
        months = record.dates.astype("M8[M]")
        count = (months[-1] - months[0]).astype(int) // step.value + 1
        month = settle_start_month(record.start, count, step, start_month)
        start = months[0] - steps.MONTH * ((steps.month_of(months[0]) - month) % 12)
        rows = np.divmod((months - start).astype(int) // step.value, step.seasons)
        sums, counts = np.zeros((2, rows[0][-1] + 1, step.seasons, len(record.sites)))
        np.add.at(sums, rows, np.nan_to_num(record.values))
        np.add.at(counts, rows, ~np.isnan(record.values))
        enough = counts >= 0.75 * record.step.per_year / step.per_year
        means = np.where(enough, sums / np.maximum(counts, 1), np.nan)
        return cls(means, rows, int(steps.water_year(start)))


def _kinds(record: Record) -> np.ndarray:
    kinds = [each.kind for each in record.variables for _ in each.sites]
    return np.array(kinds or [record.variable or FLOW] * len(record.sites))


def annual_flows(record: Record, start_month: int | None) -> pd.DataFrame:
    """The mean flow of each year, by its name, at each site. Other variables are left out."""
    flows = record.at(np.flatnonzero(_kinds(record) == FLOW).tolist())
    seasons = _Seasons.of(flows, start_month)
    years = seasons.first + np.arange(len(seasons.means))
    return pd.DataFrame(annual_means(seasons.means), years, list(flows.sites))


def changes_in(record: Record, start_month: int | None = None) -> list[Described]:
    """The steps and trends in a record's annual flows, with the strongest evidence first."""
    annual = annual_flows(record, start_month)
    found = {str(site): x for site, own in annual.items() if (x := change_in(own.to_numpy()))}
    ranked = sorted(found.items(), key=lambda each: -each[1].bayes_factor)
    return [_described(site, change, int(annual.index[0])) for site, change in ranked]


def _described(site: str, change: Change, first: int) -> Described:
    """The likelier kind comes first in `sizes`. A level at or below zero has no relative change."""
    ends = np.flatnonzero(~np.isnan(next(iter(change.levels.values()))))[[0, -1]]
    pairs = {kind: levels[ends] for kind, levels in change.levels.items()}
    return {
        "site": site,
        "sizes": {k: float(x[1] / x[0] - 1) if x.min() > 0 else None for k, x in pairs.items()},
        "rises": bool(np.diff(next(iter(pairs.values()))) > 0),
        "step_year": first + change.first if "step" in pairs else None,
        "years": (first + ends).tolist(),
        "bayes_factor": change.bayes_factor,
    }


def evidence_text(changes: list[Described], names_sites: bool) -> str:
    def clause(change: Described) -> str:
        when = {"step": f"at about {change['step_year']}"}
        when["trend"] = "from {} to {}".format(*change["years"])
        ways = [
            ("" if size is None else f"by {abs(size):.0%} ") + f"in a {kind} {when[kind]}"
            for kind, size in change["sizes"].items()
        ]
        where = f" at {change['site']!r}" * names_sites
        return f"annual flows{where} {'rise' if change['rises'] else 'fall'} {', or '.join(ways)}"

    text, more = "; ".join(map(clause, changes[:_MOST_NAMED])), len(changes) - _MOST_NAMED
    text += f"; and {more:,} more of the sites change" if more > 0 else ""
    return f"The record seems not to be stationary: {text}. Persistence seldom explains so much."


def remedy_text(changes: list[Described], is_adjusted: bool = False) -> str:
    if is_adjusted:
        return "That is after it was brought to its reference_period, so choose a shorter one."
    first, last = changes[0]["years"]
    start = min(changes[0]["step_year"] or last - (last - first) // 3, last - _FEWEST_REFERENCE + 1)
    return (
        "An ensemble has the mean of all the years. If the change will last, bring the record to "
        f"the level of recent years with reference_period=({start}, {last}) "
        f"(--reference-period {start}:{last})."
    )


def warn_of_changes(record: Record, start_month: int, is_adjusted: bool) -> None:
    if changes := changes_in(record, start_month):
        evidence = evidence_text(changes, len(record.sites) > 1)
        warn(f"{evidence} {remedy_text(changes, is_adjusted)}")


def reference_years(period: Sequence[int]) -> tuple[int, int]:
    if np.shape(np.asarray(period, object)) != (2,):
        raise InputError(
            f"reference_period is a first and a last year, such as (1985, 2020); got {period!r}."
        )
    first = whole_number("The first year of reference_period", period[0], 0, 99_999)
    return first, whole_number("The last year of reference_period", period[1], first, 99_999)


def at_reference_level(record: Record, period: Sequence[int], start_month: int | None) -> Record:
    """The record, with each season of the other years scaled to its mean in the reference period.

    The years before and after it are scaled apart, as are those on either side of a step, and any
    trend in them is taken out. Signed values and temperatures are shifted.
    """
    first, last = reference_years(period)
    sums = find_sums(record.values)
    own = record.at(sums.modelled)
    seasons = _Seasons.of(own, start_month)
    years, annual = seasons.first + np.arange(len(seasons.means)), annual_means(seasons.means)
    inside = (years >= first) & (years <= last)
    _require_reference(own, seasons.means[inside], (first, last), years)
    shifted = are_signed(own.values) | (_kinds(record)[sums.modelled] == TEMPERATURE)

    values, kept = own.values.copy(), np.zeros(len(years), bool)
    for site, is_shifted in enumerate(shifted):
        means = seasons.means[..., site]
        wanted = moments(means[inside].T).mean
        levels = np.tile(wanted, (len(years), 1))
        change = change_in(annual[:, site])
        kind = change and next(iter(change.levels))
        for part in _parts(inside, change.first if change and kind == "step" else 0):
            known = part & ~np.isnan(annual[:, site])
            if known.sum() < _FEWEST_OTHERS:
                kept |= part & ~np.isnan(means).all(axis=1)
                continue
            line = np.zeros(len(years)) if is_shifted else np.ones(len(years))
            if kind == "trend":
                line = _line(annual[:, site], known, is_shifted)
            steady = (
                means[part] - line[part, None] if is_shifted else means[part] / line[part, None]
            )
            usual = moments(steady.T).mean
            levels[part] = usual + line[part, None] if is_shifted else usual * line[part, None]
        levels = np.where(np.isnan(levels), wanted, levels)
        if is_shifted:
            values[:, site] += (wanted - levels)[seasons.rows]
        else:
            factors = np.divide(wanted, levels, out=np.ones_like(levels), where=levels > 0)
            values[:, site] *= factors[seasons.rows]
    if kept.any():
        warn(
            f"Left {listing(years[kept].tolist(), 8)} as measured: under {_FEWEST_OTHERS} years "
            "are too few to tell a level. To leave them out, fit a part of the record (--period)."
        )
    return replace(record, values=np.where(np.isnan(record.values), np.nan, sums.expand(values)))


def _parts(inside: np.ndarray, step: int) -> Iterator[np.ndarray]:
    """The runs of years outside the reference period, each of which has a level of its own."""
    edges = {0, len(inside), *(np.flatnonzero(inside)[[0, -1]] + [0, 1]).tolist()}
    if min(abs(step - edge) for edge in edges) >= _FEWEST_OTHERS:
        edges.add(step)
    years = np.arange(len(inside))
    for start, end in pairwise(sorted(edges)):
        if not inside[start]:
            yield (years >= start) & (years < end)


def _line(annual: np.ndarray, known: np.ndarray, is_shifted: bool) -> np.ndarray:
    """The trend of the `known` years. A factor's is fitted to square roots, as it was found."""
    years = np.arange(len(annual))
    values = annual[known] if is_shifted else np.sqrt(np.maximum(annual[known], 0))
    line = np.polyval(np.polyfit(years[known], values, 1), years)
    return line if is_shifted else np.maximum(line, values.mean() / 4 or 1) ** 2


def _require_reference(
    record: Record, means: np.ndarray, period: tuple[int, int], years: np.ndarray
) -> None:
    counts = (~np.isnan(means)).sum(axis=0).min(axis=0)
    if counts.min() >= _FEWEST_REFERENCE:
        return
    whose, remedy = "The record", "Give a longer one."
    if counts.max() >= _FEWEST_REFERENCE:
        whose = repr(record.sites[counts.argmin()])
        remedy = "Give a longer one, or leave that site out."
    raise InputError(
        f"{whose} has {counts.min()} years in the reference_period of {period[0]} to {period[1]}, "
        f"and needs {_FEWEST_REFERENCE} to tell its level. The record runs from {years[0]} to "
        f"{years[-1]}. {remedy}"
    )
