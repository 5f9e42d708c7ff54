"""`jaxhydro.fit`."""

from typing import Literal

import numpy as np

from jaxhydro.api.arguments import one_of
from jaxhydro.api.choosing import Choices, Spans
from jaxhydro.api.flows import fit_flows
from jaxhydro.api.precipitation import BySeason, Seasons, SpellChoices, fit_spells, suits_spells
from jaxhydro.api.preparing import Outcome, record_hash
from jaxhydro.ensemble.programs import make_room
from jaxhydro.errors import InputError, collecting_warnings
from jaxhydro.labels import steps
from jaxhydro.labels.conversion import Labelled, as_record
from jaxhydro.labels.fitted import Fitted, Labels
from jaxhydro.labels.record import Record
from jaxhydro.labels.steps import Step
from jaxhydro.labels.variables import FLOW
from jaxhydro.models.kinds import BASELINES

MODELS = ("auto", "np", "npl", "npd", "spell", *BASELINES)


def fit(
    record: Labelled,
    model: str = "auto",
    paper: bool = False,
    start_month: int | None = None,
    *,
    lags: Spans = None,
    windows: Spans = None,
    start: Literal["warm-up", "marginal"] | None = None,
    seasons: Seasons = None,
    threshold: float | None = None,
    lengths: BySeason = None,
    amounts: BySeason = None,
    step: str | None = None,
    units: str | None = None,
) -> Fitted:
    """Fit a model to a record of one site or several.

    Args:
        record: From `read`, or any DataArray, Series or DataFrame indexed by date. A gap is NaN.
        model: "np" conditions each flow on recent flows, and "npl" also on sums of past flows.
            "npd" draws annual totals and splits them into sites and seasons; it is the one that
            `disaggregate` takes. "spell" makes daily precipitation at one gauge from wet and dry
            spells. "auto" picks from the record's kind, step, length and sites. The
            baselines are "ar1", "linear" (which splits totals too) and "knn".
        paper: The published algorithm, instead of the mended one.
        start_month: The month in which years and realizations start. By default the record's
            first month if it spans whole years, else January.
        lags: A number p for the last p flows, a list of steps back, or "auto" to cross-validate.
            For "npd", this and the next two apply to the annual totals.
        windows: The steps that each sum covers, as a number or a list, or "auto".
        start: How a realization starts. The published np draws from the "marginal" density
            unless told to discard a "warm-up", as all other models do.
        seasons: For "spell", as are the next three: a number of equal seasons from January, or
            the months or days on which they start, such as `[6, 10]` or `["06-15", "10-01"]`.
            By default 12, or 4 as published.
        threshold: The least amount of a wet day. By default, any above zero.
        lengths: Whether a spell's length is "conditional" on that of the spell before, or
            "independent"; "auto" tests. One choice for all seasons, or a list with one for each.
        amounts: Likewise, whether a wet spell's total is drawn and "split" among its days, or the
            days are "independent".
        step: Sum the record to this step first, such as "monthly" or "annual".
        units: Such as "cfs" or "acre-ft". By default, `record.attrs["units"]`.

    Returns:
        The fitted model. Print it to see what was picked, adjusted and left out.

    Raises:
        InputError: The record or an argument cannot give a sound model.
    """
    make_room()
    one_of("model", model, MODELS)
    asked_step = None if step is None else Step.named(step)
    of_flows = Choices(model, bool(paper), lags, windows, start)
    of_spells = SpellChoices(seasons, threshold, lengths, amounts)
    with collecting_warnings() as warned:
        source = as_record(record, units)
        spells, picked = _takes_spells(source, asked_step, of_flows, of_spells)
        if spells:
            outcome = fit_spells(source, of_spells, bool(paper), asked_step, start_month)
        else:
            outcome = fit_flows(source, of_flows, asked_step, start_month)
    notes = (*picked, *outcome.notes, *warned)
    return Fitted(outcome.model, outcome.days, _labels(outcome, source, asked_step, notes))


def _takes_spells(
    source: Record, step: Step | None, of_flows: Choices, of_spells: SpellChoices
) -> tuple[bool, list[str]]:
    """Whether to fit the spell model, and notes on why."""
    model, given = of_flows.model, of_spells.given
    if model == "spell" or (given and model == "auto"):
        if of_flows.given:
            raise InputError(f"The spell model has no {of_flows.given[0]}. Leave that out.")
        return True, [f"Picked spell: only it takes {given[0]}."] if model == "auto" else []
    if given:
        raise InputError(f"The {model} model has no {given[0]}. Leave that out, or use spell.")
    return suits_spells(source, step) if model == "auto" and not of_flows.given else (False, [])


def _labels(outcome: Outcome, source: Record, step: Step | None, notes: tuple[str, ...]) -> Labels:
    record = outcome.record
    known = ~np.isnan(record.values)
    first, last = record.dates[known.any(axis=1)][[0, -1]]
    return Labels(
        sites=record.sites,
        sums=outcome.sums,
        means=tuple(outcome.sums.expand(outcome.means).tolist()),
        variable=record.variable or FLOW,
        unit=source.unit,
        step=record.step,
        default_step=step or source.step,
        first_year=int(steps.year_of(record.start)),
        start_month=int(steps.month_of(record.start)),
        years=round(len(known) / record.step.per_year),
        period=(record.step.date_text(first), record.step.date_text(last)),
        values=int(known.sum()),
        record_hash=record_hash(source),
        notes=notes,
    )
