"""A record and an ensemble as deficits below the record's seasonal means, in the same steps."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from jaxhydro.answers.droughts.frequency import window_sums
from jaxhydro.data import steps
from jaxhydro.data.ensembles import Ensemble, first_month
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import (
    coarsen,
    combine_steps,
    groups,
    in_ensemble_units,
    require_summable,
    volume_factors,
)
from jaxhydro.data.stale import check_record
from jaxhydro.data.steps import Step
from jaxhydro.data.units import UNKNOWN_UNITS
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.data.weeks import even_days, note_on_last_week
from jaxhydro.errors import InputError, listing, warn

_END = r"(\d{3,4})(?:-(0[1-9]|1[0-2]))?"


@dataclass(frozen=True)
class Deficits:
    """Deficits are in years of the record's mean flow."""

    record: Record  # in months or longer steps, at the sites in common
    ensemble: Ensemble  # or its first block
    columns: list[int]  # of those sites in the ensemble
    start_month: int
    normals: np.ndarray  # the record's means over [season, site]
    annual: np.ndarray  # its mean annual total at each site
    whole: np.ndarray  # which of the longer steps the ensemble covers wholly

    @property
    def size(self) -> int:
        """The whole steps in a realization."""
        return int(self.whole.sum())

    @property
    def edges(self) -> np.ndarray:
        """The first day of each of the record's steps, and the day after the last."""
        return steps.step_starts(self.record.start, len(self.record.values) + 1, self.record.step)

    def shares(self, values: np.ndarray, dates: np.ndarray) -> np.ndarray:
        """From `values[..., time, site]` to shares of a mean year over [..., site, time]."""
        factors = volume_factors(dates, self.record.step, self.record.unit)
        return np.swapaxes(values * factors[:, None] / self.annual, -1, -2).copy()

    def normal(self, dates: np.ndarray) -> np.ndarray:
        return self.shares(self.normals[_seasons(dates, self.record.step)], dates)

    def of_realizations(self, values: np.ndarray) -> np.ndarray:
        """From `values[realization, time, site]`, over [realization, site, time]."""
        (dates, step), values = self.ensemble.summable, values[..., self.columns]
        if self.ensemble.step is Step.WEEKLY:
            values = even_days(values, self.record.unit, len(dates))
        if step is not self.record.step:
            starts, firsts = groups(dates, self.record.step, self.start_month)
            days = steps.days_in(dates, step)
            values = combine_steps(values.astype(float), days, firsts, self.record.unit)
            dates, values = starts[self.whole], values[:, self.whole]
        return self.normal(dates) - self.shares(values, dates)

    def span(self, event: str | Sequence[int | str]) -> slice:
        """The record's steps in a period such as "2000-2020" or "1999-10:2020-09"."""
        text = ":".join(map(str, event)) if isinstance(event, tuple | list) else str(event)
        if not (ends := re.fullmatch(rf"{_END}(?:[-:\u2013]{_END})?", text.replace(" ", ""))):
            raise InputError(f"An event is written as 2000-2020 or 1999-10:2020-09, not {event!r}.")
        record, edges = self.record, self.edges
        month = (
            int(steps.month_of(record.start)) if record.step is Step.ANNUAL else self.start_month
        )

        def edge(year: str, named: str | None, after: int) -> np.datetime64:
            if named:
                return steps.month_start(int(year), int(named) + after)
            return steps.water_year_start(int(year) + after, month)

        last = ends.groups()[2:] if ends[3] else ends.groups()[:2]
        first, end = edge(ends[1], ends[2], 0), edge(last[0], last[1], 1)
        named = f"The event from {first} to {end - steps.DAY}"
        if end <= first:
            raise InputError(f"{named} ends before it starts.")
        if first < edges[0] or end > edges[-1]:
            raise InputError(
                f"{named} is not within the record, {edges[0]} to {edges[-1] - steps.DAY}."
            )
        if first not in edges or end not in edges:
            raise InputError(f"{named} is not made of the record's whole {record.step.noun}s.")
        return slice(*np.searchsorted(edges, [first, end]).tolist())

    def recorded_droughts(self, lengths: list[int], span: slice | None) -> dict[str, np.ndarray]:
        """The record's droughts over [site, case]. One that gaps hide is NaN, and has no dates."""
        record, edges, normal = self.record, self.edges, self.normal(self.record.dates)
        below = normal - self.shares(record.values, record.dates)
        sites, cases = np.arange(len(below)), []
        for case, length in enumerate(lengths, 1):
            sums = window_sums(np.nan_to_num(below), length)
            sums[window_sums(np.isnan(below), length) > 0] = -np.inf
            at = sums.argmax(axis=1)
            if span and case == len(lengths):
                at[:] = span.start
                if np.isinf(sums[:, span.start]).all():
                    raise InputError(
                        "The record has a gap within the event. Name a period with none."
                    )
            known, usual = np.isfinite(sums[sites, at]), window_sums(normal, length)[sites, at]
            deficit = np.where(known, sums[sites, at], np.nan)
            cases.append(
                {
                    "start": np.where(known, edges[at].astype(str), ""),
                    "end": np.where(known, (edges[at + length] - steps.DAY).astype(str), ""),
                    "deficit": deficit,
                    "share_of_normal": 1 - deficit / np.where(usual > 0, usual, np.nan),
                }
            )
        if span and (wet := [repr(record.sites[i]) for i in np.flatnonzero(deficit <= 0)]):
            warn(f"The event is no drought at {listing(wet)}: its flow is not below the mean.")
        return {name: np.stack([case[name] for case in cases], axis=1) for name in cases[0]}


def deficits(record: Record, ensemble: Ensemble) -> Deficits:
    record, columns = _common_sites(record, ensemble)
    step = max(Step.MONTHLY, record.step, ensemble.step, key=lambda each: each.value)
    require_summable(step, ensemble.step)
    record, given_in = in_ensemble_units(record, ensemble.unit, step)
    variable = PRECIPITATION if ensemble.flows.name == PRECIPITATION else record.variable
    record = replace(record, variable=variable)
    if record.unit is None and variable != PRECIPITATION and record.step is step:
        warn(UNKNOWN_UNITS)  # otherwise `coarsen` says it
    month = first_month(ensemble)
    record = coarsen(record, step, month)
    if step is not Step.ANNUAL and (steps.month_of(record.start) - month) % step.value:
        raise InputError(f"The ensemble's {step.noun}s start in other months than the record's.")

    dates, known = record.dates, ~np.isnan(record.values)
    member = _seasons(dates, step) == np.arange(step.seasons)[:, None]
    weights = member * volume_factors(dates, step, record.unit)
    if (lacking := (weights @ known == 0).any(axis=0)).any():
        raise InputError(f"{record.sites[lacking.argmax()]!r} has a season with no recorded value.")
    normals = weights @ np.nan_to_num(record.values) / (weights @ known)
    annual = weights.sum(axis=1) / member.sum(axis=1) @ normals
    if annual.min() <= 0:
        raise InputError(
            f"Droughts are measured against the mean flow, and that of "
            f"{record.sites[annual.argmin()]!r} is not positive. Choose other sites (--column)."
        )
    volumes = volume_factors(ensemble.dates, ensemble.step, record.unit)
    year = (Step.DAILY if record.unit and record.unit.is_rate else ensemble.step).per_year
    check_record(ensemble.flows, ensemble.step, columns, volumes, annual / year, given_in)
    if not known.all():
        warn(
            f"The record has gaps: {record.name_steps(~known.all(axis=1))}. Windows that hold one "
            "were left out, and a worse drought may lie among them."
        )
    parts, finer = ensemble.summable
    starts, firsts = groups(parts, step, month)
    days = np.add.reduceat(steps.days_in(parts, finer), firsts)
    whole = days == steps.days_in(starts, step)
    if ensemble.step is Step.WEEKLY and whole[-1] and (note := note_on_last_week(ensemble.dates)):
        warn(note)
    if not whole.all():
        warn(f"Left out the part of a {step.noun} at an end of the ensemble.")
    return Deficits(record, ensemble, columns, month, normals, annual, whole)


def _seasons(dates: np.ndarray, step: Step) -> np.ndarray:
    return (steps.month_of(dates) - 1) // step.value


def _common_sites(record: Record, ensemble: Ensemble) -> tuple[Record, list[int]]:
    """A lone site matches a lone site, whatever their names."""
    if len(record.sites) == len(ensemble.sites) == 1:
        return record, [0]
    if not (common := [site for site in record.sites if site in ensemble.sites]):
        raise InputError(
            f"The ensemble has the sites {listing([*map(repr, ensemble.sites)])}, and the record "
            f"has {listing([*map(repr, record.sites)])}. Choose the record's with --column."
        )
    if left := [repr(site) for site in (*record.sites, *ensemble.sites) if site not in common]:
        warn(f"Left out {listing(left)}, which the record or the ensemble lacks.")
    columns = [ensemble.sites.index(site) for site in common]
    return record.at([record.sites.index(site) for site in common]), columns
