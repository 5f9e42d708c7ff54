"""From a record as it came to a year-by-season table that a model can be fitted to."""

from typing import NamedTuple

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.model_names import model_called
from jaxhydro.data.quality import (
    require_flows,
    settle_negatives,
    settle_start_month,
    usable_sites,
    warn_of_gaps,
    warn_of_mixed_variables,
    whole_years,
)
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import as_days, coarsen, require_summable, volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums, find_sums
from jaxhydro.data.units import Unit
from jaxhydro.errors import InputError, counted, listing, warn

_MOST_PAIRS = 110_000_000  # seasons * years^2, which the bandwidth search holds in memory
_LEAST_KNOWN = 0.75  # of a year; filling more with means would understate the variance


class SeasonTable(NamedTuple):
    """The flows of the sites to be modelled, in whole years."""

    flows: np.ndarray  # [year, season, site], NaN in gaps
    durations: np.ndarray  # [season], days for rates and ones for volumes
    step: Step
    first_year: int
    start_month: int
    sites: tuple[str, ...]
    signed: tuple[bool, ...]
    unit: Unit | None
    all_sites: tuple[str, ...]  # of ensembles, with those that are sums of others
    sums: Sums

    def notes_on_sums(self) -> list[str]:
        notes = []
        for site, parts in enumerate(self.sums):
            if parts != (site,):
                names = listing([repr(self.all_sites[part]) for part in parts])
                relation = "the same as" if len(parts) == 1 else "the sum of"
                notes.append(
                    f"{self.all_sites[site]!r} is {relation} {names} in the record, so it is "
                    "computed that way and not modelled."
                )
        return notes

    @property
    def season_names(self) -> list[str]:
        return steps.season_names(self.start_month, self.step)

    @property
    def start(self) -> np.datetime64:
        return steps.month_start(self.first_year, self.start_month)


def prepare(
    source: Record, step: Step | None, start_month: int | None
) -> tuple[SeasonTable, Record | None]:
    """Check a record and bring it to `step`, with a warning for all that is changed or missing.

    Returns:
        The table; and its sites' days, if ensembles are to be daily or weekly.
    """
    require_flows(source)
    warn_of_mixed_variables(source)
    step = step or source.step
    require_summable(step, source.step)
    sums = find_sums(source.values)
    fine, signed = settle_negatives(source.at(sums.modelled))
    if step is Step.WEEKLY:
        fine = coarsen(fine, step)
    recorded, fine = fine.step, as_days(fine)
    record = coarsen(fine, Step.MONTHLY, recorded=recorded) if fine.step is Step.DAILY else fine
    start_month = settle_start_month(record.start, len(record.values), record.step, start_month)
    record = coarsen(record, record.step if step.days else step, start_month)

    usable = usable_sites(record)
    sums, kept = sums.without(set(sums.modelled) - {sums.modelled[site] for site in usable})
    record = record.at(usable)
    effect = " Only the steps that depend on them are left out." if len(usable) == 1 else ""
    warn_of_gaps(record, effect)
    record = whole_years(record, start_month, pad=True)
    seasons, first_year = record.step.seasons, int(steps.year_of(record.start))
    flows = record.values.reshape(-1, seasons, len(usable))
    if seasons * len(flows) ** 2 > _MOST_PAIRS:
        first, last = map(record.step.date_text, record.dates[[0, -1]])
        raise InputError(
            f"The record spans {len(flows):,} years, from {first} to {last}, and the limit for "
            f"{record.step.label} flows is {int((_MOST_PAIRS / seasons) ** 0.5):,}. "
            "Check the dates, or fit a part."
        )
    leap_cycle = steps.step_starts(steps.month_start(2001, start_month), 4 * seasons, record.step)
    durations = volume_factors(leap_cycle, record.step, record.unit).reshape(4, -1).mean(axis=0)
    signs, names = tuple(signed[x] for x in usable), tuple(source.sites[x] for x in kept)
    timing = record.step, first_year, start_month
    table = SeasonTable(flows, durations, *timing, record.sites, signs, record.unit, names, sums)
    return table, fine.at(usable) if step.days else None


def annual_means(flows: np.ndarray) -> np.ndarray:
    """`[year, site]`, with gaps at their seasons' means; NaN if a year has too many of those."""
    known = ~np.isnan(flows)
    usual = np.nansum(flows, axis=0) / np.maximum(known.sum(axis=0), 1)
    means = np.where(known, flows, usual).mean(axis=1)
    return np.where(known.mean(axis=1) >= _LEAST_KNOWN, means, np.nan)


def as_volumes(table: SeasonTable, model: str) -> tuple[np.ndarray, SeasonTable]:
    """The flows in the form that adds up, and the table of their annual totals."""
    years, seasons, sites = table.flows.shape
    if seasons == sites == 1:
        raise InputError(
            f"The {model_called(model)} splits totals into seasons or sites, but the record is "
            "annual and has one site that differs. Use --model np, or a record with shorter steps."
        )
    dates = steps.step_starts(table.start, years * seasons, table.step)
    # A site stands for its copies too, and for its share in the sites that are sums.
    volumes = table.flows * volume_factors(dates, table.step, table.unit).reshape(years, seasons, 1)
    volumes *= table.sums.copies
    totals = volumes.sum(axis=(1, 2))
    if (partial := np.isnan(totals)).any():
        annual = Record(totals[:, None], table.start, Step.ANNUAL, ("total",), table.unit)
        warn(
            f"The {model_called(model)} splits whole years, and left out "
            f"{counted(partial.sum(), 'year')} that "
            f"{'some site lacks in part' if sites > 1 else 'the record lacks in part'}, "
            f"namely {annual.name_steps(partial)}. To use part years, fit with --model npl."
        )
    return volumes, table._replace(
        flows=totals[:, None, None],
        durations=np.ones(1),
        step=Step.ANNUAL,
        sites=("total",),
        signed=(bool((totals < 0).any()),),
    )


def warn_of_constant_seasons(table: SeasonTable) -> None:
    lowest, highest = np.nanmin(table.flows, axis=0).T, np.nanmax(table.flows, axis=0).T
    for site, lows, highs in zip(table.sites, lowest, highest, strict=True):
        seasons = zip(table.season_names, lows, highs, strict=True)
        if constant := [f"{name} ({low:g})" for name, low, high in seasons if low == high]:
            where = f" at {site!r}" if len(table.sites) > 1 else ""
            warn(
                f"Flow is constant in {listing(constant, 12)}{where}, so the model knows no other "
                "value for it. If that is a code for a gap, declare it (--missing)."
            )
