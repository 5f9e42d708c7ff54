"""`jaxhydro operate` and `jaxhydro deployable-output`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.ensemble_options import Drawing
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Fitting, refuse_options
from jaxhydro.cli.terminal import describe_model
from jaxhydro.errors import InputError, collecting_warnings
from jaxhydro.io.file_kinds import is_model

if TYPE_CHECKING:
    import xarray as xr

SystemFile = Annotated[
    Path, typer.Argument(metavar="SYSTEM", help="This is the supply system, as a TOML file.")
]
WarmUp = Annotated[
    int | None,
    option(
        "N",
        "Count no frequency in so many first years. The default is 10 for an ensemble, and 0 for a "
        "record or a forecast.",
    ),
]


def stored_flows(sources: list[Path], resampled: str | None, *groups: Any) -> Any:
    """The ensemble in these files, or None if they are a record or a model."""
    from jaxhydro.io.ensembles import is_ensemble

    if not (len(sources) > 1 or is_ensemble(sources[0]) or sources[0].is_dir()):
        parsers.refuse_resampled(resampled)
        return None
    for group in groups:
        refuse_options(group, f"{sources[0]} is an ensemble")
    return parsers.ensemble_in(sources, resampled)


def operate(
    system_file: SystemFile,
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="FLOWS...",
            help="This is a record, an ensemble or a forecast, or else a model from which to draw "
            "1,000 realizations.",
        ),
    ],
    output: Annotated[
        Path | None, option("FILE", "Write every step to this netCDF file.", "-o", "--output")
    ] = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw the storage in this .png, .svg or .pdf file.")
    ] = None,
    pywr: Annotated[
        Path | None, option("FOLDER", "Write the system and its flows as a Pywr model.")
    ] = None,
    warm_up: WarmUp = None,
    *,
    drawing: Drawing,
    fitting: Fitting,
    resampled: options.Resampled = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run a supply system, and report its restrictions and failures."""
    from jaxhydro.answers.systems.text import operation_summary, operation_text
    from jaxhydro.data.provenance import provenance_text
    from jaxhydro.io.results import write_dataset, write_figure

    for path, suffixes in ((output, (".nc",)), (plot, parsers.FIGURES)):
        if path is not None:
            parsers.require_output(path, suffixes, force, system_file, *sources)
    system = jh.systems.load(system_file)

    def run_on(flows: Any) -> "xr.Dataset":
        if pywr is not None:
            jh.systems.to_pywr(system, flows, pywr, force=force)
        return jh.systems.operate(system, flows, warm_up=warm_up, traces=bool(output or plot))

    if (flows := stored_flows(sources, resampled, drawing, fitting)) is not None:
        run = run_on(flows)
    elif is_model(sources[0]):
        with drawing.arguments(1000, fitting) as given:
            run = run_on(jh.blocks(fitting.load(sources[0]), **given))
    else:
        reason = f"{sources[0]} is a record, which is run as it is. To draw from it, give its model"
        refuse_options(drawing, reason)
        fitting.refuse_choices(reason)
        run = run_on(fitting.record(sources[0]))

    if output is not None:
        write_dataset(run, output, force)
    if plot is not None:
        from jaxhydro.answers.systems.plots import operation_figure

        write_figure(operation_figure(system, run), plot, force)
    if as_json:
        print(json.dumps(operation_summary(run), indent=1))
        return
    print(operation_text(run))
    if "seed" in run.attrs:
        print(f"\n{provenance_text(run.attrs)}")
    for path in filter(None, (output, plot, pywr)):
        print(f"Wrote      {path}")


def deployable_output(
    system_file: SystemFile,
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="FLOWS...",
            help="This is an ensemble, or else a record or model from which to draw 2,000 "
            "realizations of 110 years with parameter uncertainty, and as many without.",
        ),
    ],
    output: options.Plot = None,
    warm_up: WarmUp = None,
    draws: Annotated[
        int | None,
        option(
            "N",
            "Find the range over this many draws of the parameters, each with ten return periods "
            "of years. The default is 100. Give 0 to leave it out.",
        ),
    ] = None,
    *,
    drawing: Drawing,
    fitting: Fitting,
    resampled: options.Resampled = None,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Find the largest demand at which a supply system meets its levels of service."""
    from jaxhydro.answers.systems import comparison
    from jaxhydro.answers.systems.text import deployable_summary, deployable_text
    from jaxhydro.data.provenance import provenance_text

    if output is not None:
        parsers.require_output(output, parsers.FIGURES, force, system_file, *sources)
    system = jh.systems.load(system_file)
    if (flows := stored_flows(sources, resampled, drawing, fitting)) is not None:
        if draws is not None:
            raise InputError(f"--draws does not apply here: {sources[0]} is an ensemble.")
        answers, each = comparison.of_ensemble(system, flows, warm_up), None
    else:
        with collecting_warnings() as shown:
            fitted = fitting.fit_or_load(sources[0])
        if not as_json:
            print(describe_model(fitted, shown, verbose), end="\n\n")
        record = fitted if is_model(sources[0]) else fitting.record(sources[0])
        record = fitted if fitting.reference_period else record
        drawing = replace(drawing, years=drawing.years or comparison.YEARS)
        with drawing.arguments(comparison.REALIZATIONS, fitting, 2 * comparison.PASSES) as given:
            answers, each = comparison.of_model(system, fitted, record, given, warm_up, draws)

    leading = [*answers.values()][-1]
    if as_json:
        print(json.dumps(deployable_summary(answers, each), indent=1))
    else:
        print(deployable_text(answers, each), provenance_text(leading.attrs), sep="\n\n")
    if output is not None:
        from jaxhydro.answers.systems.plots import deployable_figure
        from jaxhydro.io.results import write_figure

        write_figure(deployable_figure(answers), output, force)
