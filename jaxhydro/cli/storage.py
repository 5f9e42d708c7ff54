"""`jaxhydro storage` and `jaxhydro sensitivity`."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.changes import scenario
from jaxhydro.cli.ensemble_options import Drawing
from jaxhydro.cli.flow_variable import blocks_of, name_in, variable_of
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import MODEL_SUFFIX, Fitting, refuse_options, with_option_groups
from jaxhydro.cli.reservoir_options import (
    BalanceOptions,
    ReservoirOptions,
    balance_arguments,
    reservoir_arguments,
)
from jaxhydro.cli.terminal import describe_model
from jaxhydro.errors import InputError, collecting_warnings


@with_option_groups
def storage(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="ENSEMBLE",
            help="This is an ensemble, or a record or model from which to draw 10,000 realizations "
            "with parameter uncertainty, and as many without.",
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
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Report the storage that an ensemble calls for, and how a given reservoir would do."""
    from jaxhydro.answers.storage.summary import storage_summary
    from jaxhydro.answers.storage.text import levels_table, storage_text

    if output is not None:
        parsers.require_output(output, parsers.FIGURES, force, source)
    answer = partial(
        jh.storage,
        reliability=reliability or 1,
        cycles=cycles,
        **reservoir_arguments(reservoir),
    )
    with _each_warning_once(), collecting_warnings() as shown:
        fitted, answers, other, notes = _answers(answer, source, drawing, fitting)
    if fitted is not None and not as_json:
        print(describe_model(fitted, shown, verbose), end="\n\n")
    summary = storage_summary(answers, other, notes)
    print(json.dumps(summary, indent=1) if as_json else storage_text(summary))
    if "level" in answers.dims and not as_json:
        for each in (answers,) if other is None else (other, answers):
            print(f"\n{levels_table(each)}")
    if output is not None:
        from jaxhydro.answers.storage.plots import storage_figure
        from jaxhydro.io.figures import write_figure

        write_figure(storage_figure(answers, other), output, force)


@with_option_groups
def sensitivity(
    source: options.Source,
    demand: Annotated[
        float, option("SHARE", "Set the demand to this share of the record's mean flow.", "--yield")
    ] = 0.7,
    capacity: Annotated[
        float | None,
        option(
            "VOLUME",
            "Study the shortfall of a reservoir of this capacity. Include any dead storage.",
        ),
    ] = None,
    site: Annotated[
        str | None, option("NAME", "Put the reservoir at this site. The default is the first.")
    ] = None,
    change: options.Changes = None,
    change_file: options.ChangeFile = None,
    years: options.Years = None,
    realizations: Annotated[int, option("N", "Draw this many realizations.")] = 1000,
    seed: options.Seed = 0,
    uncertainty: options.Uncertainty = False,
    by_year: Annotated[bool, typer.Option(help="Find which recorded years matter most.")] = True,
    output: options.Plot = None,
    *,
    balance: BalanceOptions,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Report how storage or shortfall responds to climate, demand and each recorded year."""
    from jaxhydro.answers.sensitivity.text import sensitivity_text

    if output is not None:
        parsers.require_output(output, parsers.FIGURES, force, source)
    fitting.refuse_covariates("sensitivity")
    with collecting_warnings() as shown:
        fitted = fitting.fit_or_load(source)
        table = jh.sensitivity(
            fitted,
            demand,
            capacity=capacity,
            site=site,
            scenario=scenario(change, change_file),
            years=years,
            realizations=realizations,
            seed=seed,
            by_year=by_year,
            uncertainty=uncertainty,
            **balance_arguments(balance),
        )
    if not as_json:
        print(describe_model(fitted, shown, verbose), end="\n\n")
    rows = table.astype(object).where(table.notna(), None)  # JSON has no NaN
    about = {**table.attrs, "derivatives": rows.to_dict("records")}
    print(json.dumps(about, indent=1) if as_json else sensitivity_text(table))
    if output is not None:
        from jaxhydro.answers.sensitivity.plots import sensitivity_figure
        from jaxhydro.io.figures import write_figure

        write_figure(sensitivity_figure(table), output, force)


def _answers(
    answer: Callable[..., Any], source: Path, drawing: Drawing, fitting: Fitting
) -> tuple["jh.Fitted | None", Any, Any, list[str]]:
    """Any model; answers for the kind of ensemble asked for, and any for the other; and notes."""
    from jaxhydro.io.ensembles import is_ensemble
    from jaxhydro.io.reading.layout import units_by_variable

    fitting, asked = fitting.choosing_variable(source)
    if is_ensemble(source) or source.is_dir():
        for group in (drawing, fitting):
            refuse_options(group, f"{source} is an ensemble", but=("units", "column"))
        flows = variable_of(jh.read_ensemble(source), asked)
        stated = units_by_variable(fitting.units)
        if stated and flows.name not in stated:
            raise InputError(f"--units does not name {flows.name}, which is the variable taken.")
        units = stated[str(flows.name)] if stated else fitting.units
        return None, answer(parsers.sites_named(flows, fitting.column), units=units), None, []
    fitted = fitting.fit_or_load(source)
    # A model of days themselves, as of wet and dry spells, does not hold its record.
    reread = fitted.summary()["step"] == "daily" and source.suffix.lower() != MODEL_SUFFIX
    name = name_in(fitted, asked)
    record = variable_of(fitting.record(source), name) if reread else None if name else fitted
    # A model of several variables has the units of each.
    answer = partial(answer, record=record, units=None if name else fitting.units)
    with drawing.arguments(10_000, fitting) as given:
        answers = answer(blocks_of(fitted, name, **given))
    notes = []
    if "record_storage" not in answers:
        notes.append(
            "This model file does not hold its record. To see the storage that the record itself "
            "needs, give the record in place of the model."
        )
    elif "scenario" in answers.attrs:
        notes.append(
            "The storage that the record itself needs is without the scenario. Compare it with a "
            "run that has no --change."
        )
    with replace(drawing, uncertainty=not drawing.uncertainty).arguments(10_000, fitting) as given:
        try:
            blocks = blocks_of(fitted, name, **given)
        except InputError as error:
            return fitted, answers, None, [f"There is no figure with uncertainty. {error}", *notes]
        return fitted, answers, answer(blocks), notes


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """The two kinds of ensemble give rise to the same warnings."""
    show, seen = warnings.showwarning, set()

    def once(message: Warning | str, *more: Any, **named: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            show(message, *more, **named)

    with warnings.catch_warnings():
        warnings.showwarning = once
        yield
