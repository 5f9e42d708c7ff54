"""`jaxhydro.fit`."""

from typing import Literal

import numpy as np

from jaxhydro.api import notes
from jaxhydro.api.arguments import one_of
from jaxhydro.api.choosing import Choices, Spans, choose_structure
from jaxhydro.api.extending import extend
from jaxhydro.api.preparing import Prepared, Table, prepare, record_hash
from jaxhydro.errors import InputError, collecting_warnings, counted, listing, warn
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import volume_factors
from jaxhydro.labels.conversion import Labelled, as_record
from jaxhydro.labels.fitted import Fitted, Labels
from jaxhydro.labels.record import Record
from jaxhydro.labels.soundness import Model, donor_counts
from jaxhydro.labels.steps import Step
from jaxhydro.labels.units import UNKNOWN_UNITS, Unit
from jaxhydro.models import daily, disaggregation, joint, markov

_FEW_DONOR_YEARS = 5


def fit(
    record: Labelled,
    model: str = "auto",
    paper: bool = False,
    start_month: int | None = None,
    *,
    lags: Spans = None,
    windows: Spans = None,
    start: Literal["warm-up", "marginal"] | None = None,
    step: str | None = None,
    units: str | None = None,
) -> Fitted:
    """Fit a model to a record of one site or several.

    Args:
        record: From `read`, or any DataArray, Series or DataFrame indexed by date. A gap is NaN.
        model: "np" conditions each flow on recent flows, and "npl" also on sums of past flows.
            "npd" draws annual totals and splits them into sites and seasons; it is the one that
            `disaggregate` takes. "auto" picks from the record's step, length and sites.
        paper: The published algorithm, instead of the mended one.
        start_month: The month in which years and realizations start. By default the record's
            first month if it spans whole years, else January.
        lags: A number p for the last p flows, a list of steps back, or "auto" to cross-validate.
            For "npd", this and the next two apply to the annual totals.
        windows: The steps that each sum covers, as a number or a list, or "auto".
        start: How a realization starts. The published np draws from the "marginal" density
            unless told to discard a "warm-up", as all other models do.
        step: Sum the record to this step first, such as "monthly" or "annual".
        units: Such as "cfs" or "acre-ft". By default, `record.attrs["units"]`.

    Returns:
        The fitted model. Print it to see what was picked, adjusted and left out.

    Raises:
        InputError: The record or an argument cannot give a sound model.
    """
    one_of("model", model, ("auto", "np", "npl", "npd"))
    asked_step = None if step is None else Step.named(step)
    with collecting_warnings() as warned:
        source = as_record(record, units)
        prepared = prepare(source, asked_step, start_month)
        table = prepared.table
        core, chosen = _fit_core(
            prepared, source.unit, Choices(model, bool(paper), lags, windows, start)
        )
        notes.warn_of_constant_seasons(table)
        days = None if prepared.days is None else _fit_days(prepared.days, table)

    chosen += notes.on_sums(prepared) + notes.on_model(core, table)
    sums_flows = core.structure.windows or isinstance(core, disaggregation.Disaggregation)
    if source.unit is None and sums_flows and table.step is source.step:
        chosen.append(UNKNOWN_UNITS)
    # Season by season, so that gaps in the wet season do not bias it.
    means = np.average(np.nanmean(table.flows, axis=0), axis=0, weights=table.durations)
    labels = Labels(
        sites=prepared.sites,
        sums=prepared.sums,
        means=tuple(prepared.sums.expand(means).tolist()),
        unit=source.unit,
        step=table.step,
        default_step=asked_step or source.step,
        first_year=table.first_year,
        start_month=table.start_month,
        record_hash=record_hash(source),
        notes=(*chosen, *warned),
    )
    return Fitted(core, days, labels)


def _fit_core(prepared: Prepared, unit: Unit | None, choices: Choices) -> tuple[Model, list[str]]:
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
    if not several:
        return markov.fit(
            table.flows[..., 0].astype(np.float32), structure, table.durations
        ), chosen
    flows, signed = extend(table.flows), np.array(table.signed)
    estimated = np.isnan(table.flows) & ~np.isnan(flows)
    notes.warn_of_estimates(table, estimated)
    return joint.fit(
        flows.astype(np.float32), structure, table.durations, signed, estimated
    ), chosen


def _fit_stages(prepared: Prepared, unit: Unit | None, choices: Choices) -> tuple[Model, list[str]]:
    table = prepared.table
    years, seasons, sites = table.flows.shape
    if seasons == sites == 1:
        raise InputError(
            "npd splits totals into seasons or sites, but the record is annual and has one site "
            "that differs. Use np, or a record with shorter steps."
        )
    dates = steps.step_starts(table.start, years * seasons, table.step)
    # A site stands for its copies too, and for its share in the sites that are sums.
    volumes = table.flows * volume_factors(dates, table.step, unit).reshape(years, seasons, 1)
    volumes *= prepared.sums.copies
    totals = volumes.sum(axis=(1, 2))
    if (partial := np.isnan(totals)).any():
        annual = Record(totals[:, None], table.start, Step.ANNUAL, ("total",), unit)
        warn(
            f"npd splits whole years, and left out {counted(partial.sum(), 'year')} that "
            f"{'some site lacks in part' if sites > 1 else 'the record lacks in part'}, "
            f"starting in {annual.name_steps(partial)}. The npl model can use part years."
        )
    index = table._replace(
        flows=totals[:, None, None],
        durations=np.ones(1),
        step=Step.ANNUAL,
        sites=("total",),
        signed=(bool((totals < 0).any()),),
    )
    name = "npl" if choices.windows is not None and np.size(choices.windows) else "np"
    structure, chosen = choose_structure(index, choices._replace(model=name))
    return disaggregation.fit(volumes.astype(np.float32), structure, np.array(table.signed)), chosen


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
