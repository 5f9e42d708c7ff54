"""`jaxhydro inspect`, `jaxhydro fit`, `jaxhydro generate` and `jaxhydro disaggregate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.ensemble_options import Drawing
from jaxhydro.cli.input_file import OWN_OPTIONS, InputFile
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Fitting, Reading, refuse_options
from jaxhydro.cli.terminal import describe_ensemble, describe_model, progress_bar
from jaxhydro.errors import collecting_warnings
from jaxhydro.io.file_kinds import MODEL_SUFFIX, is_model

if TYPE_CHECKING:
    import xarray as xr


def inspect(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="This is a record, a model, an ensemble or all of its parts."
        ),
    ],
    *,
    reading: Reading,
    as_json: options.Json = False,
) -> None:
    """Show what is understood of a record, or what a model or an ensemble holds."""
    from jaxhydro.answers.inspection import inspection, inspection_text
    from jaxhydro.io.ensembles import is_ensemble
    from jaxhydro.io.reading import read_with_layout

    path, text = files[0], None
    # An option that says how to read a file asks for it as a record.
    is_stored = (is_ensemble(path) or path.is_dir()) and reading == Reading()
    with collecting_warnings() as shown:
        if len(files) > 1 or is_stored:
            whole = parsers.ensemble_in(files)
            refuse_options(reading, f"{path} is an ensemble")
            about = inspection(whole) | {"layout": {}, "flags": ""}
        elif is_model(path):
            refuse_options(reading, f"{path} is a model")
            about = inspection(fitted := jh.load(path))
            text = (
                f"{fitted.describe(verbose=True)}\n{'Hash':11}{about['model_hash']}\n"
                f"{'Method':11}version {about['method_version']}"
            )
        else:
            found, layout = read_with_layout(path, **reading.layout())
            about = inspection(reading.within_period(found))
            about |= {"layout": layout.parts(), "flags": layout.flags()}
    if as_json:
        print(json.dumps({**about, "warnings": shown}, indent=1))
    else:
        print(text or inspection_text(about))


def fit(
    record: options.Record,
    output: options.Output,
    step: Annotated[
        str | None,
        option("STEP", "Sum the record to this time step first, such as monthly or annual."),
    ] = None,
    *,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Fit a model to a record, and save it as a .npz file."""
    parsers.require_output(output, (MODEL_SUFFIX,), force, record)
    with collecting_warnings() as shown:
        fitted = fitting.fit(record, step)
    jh.save(fitted, output, force=force)
    if as_json:
        print(json.dumps({**fitted.summary(), "output": str(output)}, indent=1))
    else:
        print(describe_model(fitted, shown, verbose), f"Wrote      {output}", sep="\n")


def generate(
    source: options.Source,
    output: options.Output,
    *,
    drawing: Drawing,
    format: options.Format = None,
    resume: options.Resume = False,
    source_dates: Annotated[
        bool,
        typer.Option("--source-dates", help="Add the recorded date of each resampled day."),
    ] = False,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Generate an ensemble of synthetic histories, by default 100, and write it to a file."""
    parsers.require_ensemble_output(
        output, format, force, resume, source, *drawing.other_files(fitting)
    )
    with collecting_warnings() as shown:
        fitted = fitting.fit_or_load(source)
    with drawing.arguments(100, fitting) as given:
        given["source_dates"] = source_dates
        flows = jh.generate(
            fitted, output=output, format=format, force=force, resume=resume, **given
        )
    _report(fitted, shown, flows, output, as_json, verbose)


def disaggregate(
    totals: Annotated[
        list[str],
        typer.Argument(
            metavar="TOTALS...",
            help="This is a table of dates and totals, or an ensemble of totals or all its parts. "
            + OWN_OPTIONS,
        ),
    ],
    record: Annotated[
        Path, option("RECORD_OR_MODEL", "Take the patterns from this record or saved model.")
    ],
    output: options.Output,
    totals_column: Annotated[
        list[str] | None, option("NAME", "Read this column of TOTALS. This option may be repeated.")
    ] = None,
    totals_sheet: Annotated[
        str | None, option("NAME", "Read this sheet of TOTALS, if it is a workbook.")
    ] = None,
    realizations: Annotated[
        int | None,
        option("N", "Split a single series of totals in this many ways. The default is 1."),
    ] = None,
    seed: options.Seed = 0,
    first: options.First = 0,
    step: options.OutputStep = None,
    format: options.Format = None,
    *,
    fitting: Fitting,
    resampled: options.Resampled = None,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Split your own totals into the record's sites, months and days.

    The default model is nonparametric disaggregation (npd).
    """
    from jaxhydro.data.conversion import stated_start_month
    from jaxhydro.io.ensembles import is_ensemble

    files = [InputFile.of(each) for each in totals]
    parsers.require_ensemble_output(output, format, force, False, *(x.path for x in files), record)
    fitting.refuse_covariates("disaggregate")
    if len(files) > 1 or is_ensemble(files[0].path):
        parts = [file.whole() for file in files]
        given = parsers.sites_named(
            parsers.one_variable(parsers.ensemble_in(parts, resampled), parts[0]), totals_column
        )
    else:
        parsers.refuse_resampled(resampled)
        given = fitting.table(files[0], totals_column, sheet=totals_sheet)
    with collecting_warnings() as shown:
        fitted = fitting.fit_or_load(record, "npd", stated_start_month(given))
    with progress_bar(given.sizes.get("realization", realizations or 1)) as progress:
        choices = {"realizations": realizations, "first": first, "progress": progress}
        flows = jh.disaggregate(fitted, given, seed, step=step, **choices)  # type: ignore[arg-type]
    jh.write(flows, output, format, force=force)
    _report(fitted, shown, flows, output, as_json, verbose)


def _report(
    fitted: "jh.Fitted",
    shown: list[str],
    flows: "xr.DataArray | xr.Dataset",
    output: Path,
    as_json: bool,
    verbose: bool,
) -> None:
    if as_json:
        about = {"fit": fitted.summary(), "shape": dict(flows.sizes), **flows.attrs}
        # A file gives its attributes as NumPy scalars.
        print(json.dumps({**about, "output": str(output)}, indent=1, default=lambda x: x.item()))
    else:
        lines = describe_model(fitted, shown, verbose), describe_ensemble(flows, verbose)
        print(*lines, f"Wrote      {output}", sep="\n")
