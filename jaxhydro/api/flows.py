"""From a record of flows to a fitted model of its months, seasons or years, and of its days."""

import numpy as np

from jaxhydro.api import notes
from jaxhydro.api.choosing import Choices, choose_structure, require_length
from jaxhydro.api.extending import extend
from jaxhydro.api.preparing import Outcome, Prepared, Table, prepare
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import volume_factors
from jaxhydro.labels.record import Record
from jaxhydro.labels.soundness import donor_counts
from jaxhydro.labels.steps import Step
from jaxhydro.labels.units import UNKNOWN_UNITS, Unit
from jaxhydro.labels.variables import PRECIPITATION
from jaxhydro.models import daily, disaggregation
from jaxhydro.models.joint import fitting as joint
from jaxhydro.models.kinds import BASELINES, STAGED, Baseline, KernelModel
from jaxhydro.models.markov import Structure
from jaxhydro.models.markov import fitting as markov
from jaxhydro.models.sites import recorded

_FEW_DONOR_YEARS = 5


def fit_flows(
    source: Record, choices: Choices, step: Step | None, start_month: int | None
) -> Outcome:
    prepared = prepare(source, step, start_month)
    table = prepared.table
    core: Baseline | KernelModel
    chosen: list[str]
    if choices.model in BASELINES:
        core, chosen, sums_flows = _fit_baseline(prepared, source.unit, choices), [], False
    else:
        core, chosen = _fit_core(prepared, source.unit, choices)
        chosen, sums_flows = chosen + notes.on_model(core, table), bool(core.structure.windows)
    notes.warn_of_constant_seasons(table)
    days = None if prepared.days is None else _fit_days(prepared.days, table)

    chosen += notes.on_sums(prepared)
    unknown = source.unit is None and source.variable != PRECIPITATION
    if unknown and (sums_flows or type(core) in STAGED) and table.step is source.step:
        chosen.append(UNKNOWN_UNITS)
    # Season by season, so that gaps in the wet season do not bias it.
    means = np.average(np.nanmean(table.flows, axis=0), axis=0, weights=table.durations)
    used = np.where(np.atleast_3d(core.observed), table.flows, np.nan).reshape(-1, len(table.sites))
    record = Record(used, table.start, table.step, prepared.sites, source.unit, source.variable)
    return Outcome(core, days, record, prepared.sums, means, chosen)


def _fit_core(
    prepared: Prepared, unit: Unit | None, choices: Choices
) -> tuple[KernelModel, list[str]]:
    table = prepared.table
    several = len(table.sites) > 1
    if choices.model == "npd":
        return _fit_stages(prepared, unit, choices)
    if choices.paper and several:
        if choices.model != "auto":
            raise InputError(
                f"The published {choices.model} model is for one site, and the record has "
                f"{len(table.sites)}. Choose one with --column, leave out --paper, or use npd."
            )
        core, chosen = _fit_stages(prepared, unit, choices)
        return core, ["Picked npd: the one published model for several sites.", *chosen]
    structure, chosen = choose_structure(table, choices)
    if several:
        flows, signed = extend(table.flows).astype(np.float32), np.array(table.signed)
        estimated = np.isnan(table.flows) & ~np.isnan(flows)
        notes.warn_of_estimates(table, estimated)
        core, edges = joint.fit_with_edges(flows, structure, table.durations, signed, estimated)
    else:
        flows = table.flows[..., 0].astype(np.float32)
        core, edges = markov.fit_with_edges(flows, structure, table.durations)
    return core, chosen + notes.on_bandwidths(np.asarray(edges), table)


def _fit_baseline(prepared: Prepared, unit: Unit | None, choices: Choices) -> Baseline:
    if choices.given:
        raise InputError(f"The {choices.model} model has no {choices.given[0]}. Leave that out.")
    if choices.paper:
        warn(f"The {choices.model} baseline has one form only, so paper=True (--paper) is ignored.")
    kind, table = BASELINES[choices.model], prepared.table
    flows = table.flows
    if kind in STAGED:
        flows, table = _volumes(prepared, unit, choices.model)
    elif choices.model == "knn" and len(table.sites) > 1:
        table = table._replace(flows=flows.sum(axis=2, keepdims=True))
        if partial := (np.isnan(table.flows) & ~np.isnan(flows)).any(axis=2).sum():
            warn(f"knn left out {counted(partial, table.step.noun)} that some site lacks.")
    require_length(table, Structure())
    return kind(*recorded(flows.astype(np.float32), np.array(prepared.table.signed)))


def _fit_stages(
    prepared: Prepared, unit: Unit | None, choices: Choices
) -> tuple[KernelModel, list[str]]:
    volumes, index = _volumes(prepared, unit, "npd")
    name = "npl" if choices.windows is not None and np.size(choices.windows) else "np"
    structure, chosen = choose_structure(index, choices._replace(model=name))
    signed = np.array(prepared.table.signed)
    return disaggregation.fit(volumes.astype(np.float32), structure, signed), chosen


def _volumes(prepared: Prepared, unit: Unit | None, model: str) -> tuple[np.ndarray, Table]:
    """The flows in the form that adds up, and the table of their annual totals."""
    table = prepared.table
    years, seasons, sites = table.flows.shape
    if seasons == sites == 1:
        raise InputError(
            f"{model} splits totals into seasons or sites, but the record is annual and has one "
            "site that differs. Use np, or a record with shorter steps."
        )
    dates = steps.step_starts(table.start, years * seasons, table.step)
    # A site stands for its copies too, and for its share in the sites that are sums.
    volumes = table.flows * volume_factors(dates, table.step, unit).reshape(years, seasons, 1)
    volumes *= prepared.sums.copies
    totals = volumes.sum(axis=(1, 2))
    if (partial := np.isnan(totals)).any():
        annual = Record(totals[:, None], table.start, Step.ANNUAL, ("total",), unit)
        warn(
            f"{model} splits whole years, and left out {counted(partial.sum(), 'year')} that "
            f"{'some site lacks in part' if sites > 1 else 'the record lacks in part'}, "
            f"starting in {annual.name_steps(partial)}. The npl model can use part years."
        )
    return volumes, table._replace(
        flows=totals[:, None, None],
        durations=np.ones(1),
        step=Step.ANNUAL,
        sites=("total",),
        signed=(bool((totals < 0).any()),),
    )


def _fit_days(record: Record, table: Table) -> daily.Days | None:
    starts = steps.step_starts(table.start, 12 * len(table.flows) + 1, Step.MONTHLY)
    flows, signed = record.values.astype(np.float32), np.array(table.signed)
    days = daily.fit(flows, (starts - record.start).astype(np.int32), signed)
    years = donor_counts(days)
    months = np.array(table.season_names)
    if years.min() == 0:
        warn(
            f"The record never has {listing(months[years == 0].tolist(), 12)} whole at all sites "
            "together, so the model can make months, but not days."
        )
        return None
    if years.min() < _FEW_DONOR_YEARS:
        warn(
            f"Days take their pattern from months that are whole at all sites together, and "
            f"{months[years.argmin()]} has only {counted(years.min(), 'such year')}."
        )
    return days
