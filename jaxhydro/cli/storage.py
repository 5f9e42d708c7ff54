"""`jaxhydro storage`."""

import json
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.ensemble_options import Drawing
from jaxhydro.cli.flow_variable import blocks_of, name_in, variable_of
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Fitting, refuse_options
from jaxhydro.cli.reservoir_options import ReservoirOptions
from jaxhydro.cli.terminal import describe_model
from jaxhydro.errors import InputError, collecting_warnings
from jaxhydro.io.file_kinds import is_model

if TYPE_CHECKING:
    import xarray as xr

Storage = Callable[..., "xr.Dataset"]  # `jaxhydro.storage`, with the reservoir's keywords given
_REALIZATIONS = 10_000


def storage(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="ENSEMBLE...",
            help="This is an ensemble or all of its parts, or else a record or model from which to "
            "draw 10,000 realizations with parameter uncertainty, and as many without.",
        ),
    ],
    *,
    reservoir: ReservoirOptions,
    reliability: Annotated[
        list[float] | None,
        option(
            "SHARE",
            "Meet the demand in this share of time steps. This option may be repeated. The "
            "default is 1.",
        ),
    ] = None,
    cycles: Annotated[
        int,
        option(
            "1|2",
            "Run through each realization this many times. Use 2 to join a drought at its end "
            "to one at its start.",
        ),
    ] = 1,
    output: options.Plot = None,
    drawing: Drawing,
    fitting: Fitting,
    resampled: options.Resampled = None,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Report the storage that an ensemble calls for, and how a given reservoir would do."""
    from jaxhydro.answers.storage.summary import storage_summary
    from jaxhydro.answers.storage.text import levels_table, storage_text
    from jaxhydro.data.provenance import provenance_text
    from jaxhydro.io.ensembles import is_ensemble

    if output is not None:
        parsers.require_output(output, parsers.FIGURES, force, *sources)
    answer = partial(
        jh.storage, reliability=reliability or 1, cycles=cycles, **reservoir.arguments()
    )
    source = sources[0]
    fitting, variable = fitting.choosing_variable(source)
    notes: list[str] = []
    if len(sources) > 1 or is_ensemble(source) or source.is_dir():
        flows = variable_of(parsers.ensemble_in(sources, resampled), variable)
        answers, other = _of_ensemble(answer, flows, source, drawing, fitting), None
    else:
        parsers.refuse_resampled(resampled)
        with collecting_warnings() as shown:
            fitted, answers, other, notes = _of_model(answer, source, variable, drawing, fitting)
        if not as_json:
            print(describe_model(fitted, shown, verbose), end="\n\n")
    summary = storage_summary(answers, other, notes)
    print(json.dumps(summary, indent=1) if as_json else storage_text(summary))
    if "level" in answers.dims and not as_json:
        for each in (answers,) if other is None else (other, answers):
            print(f"\n{levels_table(each)}")
    if not as_json:
        print(f"\n{provenance_text(answers.attrs)}")
    if output is not None:
        from jaxhydro.answers.storage.plots import storage_figure
        from jaxhydro.io.results import write_figure

        write_figure(storage_figure(answers, other), output, force)


def _of_ensemble(
    answer: Storage, flows: "xr.DataArray", source: Path, drawing: Drawing, fitting: Fitting
) -> "xr.Dataset":
    from jaxhydro.io.reading import units_by_variable

    for group in (drawing, fitting):
        refuse_options(group, f"{source} is an ensemble", but=("units", "column"))
    stated = units_by_variable(fitting.units)
    if stated and flows.name not in stated:
        raise InputError(f"--units does not name {flows.name}, which is the variable taken.")
    units = stated[str(flows.name)] if stated else fitting.units
    return answer(parsers.sites_named(flows, fitting.column), units=units)


def _of_model(
    answer: Storage, source: Path, variable: str | None, drawing: Drawing, fitting: Fitting
) -> "tuple[jh.Fitted, xr.Dataset, xr.Dataset | None, list[str]]":
    """The model; answers for the kind of ensemble asked for, and any for the other; and notes."""
    from jaxhydro.answers.storage.text import notes_on_record
    from jaxhydro.data.steps import Step

    fitted = fitting.fit_or_load(source)
    reread = not (is_model(source) or fitted._holds_record(Step.MONTHLY))
    name = name_in(fitted, variable)
    record = variable_of(fitting.record(source), name) if reread else fitted
    # A model of several variables has the units of each.
    answer = partial(answer, record=record, units=None if name else fitting.units)
    with drawing.arguments(_REALIZATIONS, fitting) as given:
        answers = answer(blocks_of(fitted, name, **given))
    notes, other = notes_on_record(answers), replace(drawing, uncertainty=not drawing.uncertainty)
    with other.arguments(_REALIZATIONS, fitting) as given:
        try:
            blocks = blocks_of(fitted, name, **given)
        except InputError as error:
            return fitted, answers, None, [f"There is no figure with uncertainty. {error}", *notes]
        return fitted, answers, answer(blocks), notes
