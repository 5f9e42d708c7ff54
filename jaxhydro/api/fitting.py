"""`jaxhydro.fit`."""

from typing import Literal

import numpy as np

from jaxhydro.api.choosing import Spans, choose_structure
from jaxhydro.api.preparing import Table, prepare, record_hash
from jaxhydro.errors import collecting_warnings, listing, warn
from jaxhydro.kde.tables import MOST_DIMENSIONS
from jaxhydro.labels.conversion import Labelled, as_record
from jaxhydro.labels.fitted import Fitted, Labels
from jaxhydro.labels.steps import Step
from jaxhydro.labels.units import UNKNOWN_UNITS
from jaxhydro.models import markov
from jaxhydro.models.markov.fitting import bracket_edges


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
    """Fit a model to one site's record.

    Args:
        record: From `read`, or any DataArray, Series or DataFrame indexed by date. A gap is NaN.
        model: "np" conditions each flow on recent flows, and "npl" also on sums of past flows.
            "auto" picks from the record's step and length.
        paper: The published algorithm, instead of the mended one.
        start_month: The month in which years and realizations start. By default the record's
            first month if it spans whole years, else January.
        lags: A number p for the last p flows, a list of steps back, or "auto" to cross-validate.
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
    asked_step = None if step is None else Step.named(step)
    with collecting_warnings() as warned:
        source = as_record(record, units)
        table = prepare(source, asked_step, start_month)
        structure, notes = choose_structure(table, model, bool(paper), lags, windows, start)
        _warn_of_constant_seasons(table)
    fitted = markov.fit(table.flows.astype(np.float32), structure, table.durations)

    notes += _notes_on(fitted, table)
    if source.unit is None and structure.windows and table.step is source.step:
        notes.append(UNKNOWN_UNITS)
    labels = Labels(
        sites=source.sites,
        unit=source.unit,
        step=table.step,
        default_step=asked_step or source.step,
        first_year=table.first_year,
        start_month=table.start_month,
        record_hash=record_hash(source),
        notes=(*notes, *warned),
    )
    return Fitted(fitted, labels)


def _warn_of_constant_seasons(table: Table) -> None:
    lowest, highest = np.nanmin(table.flows, axis=0), np.nanmax(table.flows, axis=0)
    constant = [
        f"{name} ({low:g})"
        for name, low, high in zip(table.season_names, lowest, highest, strict=True)
        if low == high
    ]
    if constant:
        warn(f"Flow is constant in {listing(constant, 12)}, and so it will be in realizations.")


def _notes_on(model: markov.Markov, table: Table) -> list[str]:
    notes, structure = [], model.structure
    edges = np.asarray(bracket_edges(model))
    for edge, end in ((-1, "lower"), (1, "upper")):
        if seasons := np.array(table.season_names)[edges == edge].tolist():
            notes.append(
                f"The bandwidth is at the {end} end of its range in {listing(seasons, 12)}."
            )
    if not structure.paper and structure.windows and np.isnan(table.flows).any():
        notes.append("In sums of past flows, a missing flow counts at its season's mean.")
    if not (structure.signed or structure.has_zero_state) and (table.flows == 0).any():
        notes.append("The record has zero flows, which the published np model does not keep.")
    if structure.paper and len(structure.lags + structure.windows) > MOST_DIMENSIONS:
        notes.append("With over two lags and windows, a published model uses the slower sampler.")
    return notes
