"""`jaxhydro forecast`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.ensemble_options import Sampling
from jaxhydro.cli.input_file import OWN_OPTIONS, InputFile
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Fitting
from jaxhydro.cli.reservoir_options import ReservoirOptions
from jaxhydro.cli.terminal import describe_ensemble, describe_model, progress_bar
from jaxhydro.errors import InputError, collecting_warnings
from jaxhydro.io.file_kinds import is_model

if TYPE_CHECKING:
    import xarray as xr

_REALIZATIONS = 1000
_LEVELS = (0.1, 0.25, 0.5)


def forecast(
    source: options.Source,
    history: Annotated[
        options.Text,
        option(
            "FILE",
            f"Read the flows up to now from this file. The default is the record. {OWN_OPTIONS}",
        ),
    ] = None,
    until: Annotated[
        options.Text, option("DATE", "End the history at this date, such as 2002-09.")
    ] = None,
    steps: Annotated[
        int | None, option("N", "Forecast this many time steps. The default is one year.")
    ] = None,
    output: Annotated[
        Path | None, option("FILE", "Write the ensemble to this file.", "-o", "--output")
    ] = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw a fan chart in this .png, .svg or .pdf file.")
    ] = None,
    hindcast: Annotated[
        bool,
        typer.Option(
            "--hindcast",
            help="Score forecasts of the record's own past against climatology instead. They are "
            "of the volume in the next --steps months, by default 3.",
        ),
    ] = False,
    *,
    sampling: Sampling,
    reservoir: ReservoirOptions,
    format: options.Format = None,
    resume: options.Resume = False,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Forecast from the last observed flows, by default with 1,000 realizations."""
    from jaxhydro.answers.outlook import exceedance_volumes, outlook_summary, volumes_text
    from jaxhydro.answers.storage.text import levels_table
    from jaxhydro.data.provenance import provenance_text

    recent = InputFile.of(history, "--history") if history else None
    inputs = [source, recent.path if recent else source, *sampling.other_files(fitting)]
    if output is not None:
        parsers.require_ensemble_output(output, format, force, resume, *inputs)
    if plot is not None:
        parsers.require_output(plot, parsers.FIGURES, force, *inputs)
    asked = _reservoir(reservoir)
    with collecting_warnings() as shown:
        fitted, observed = _model_and_history(source, recent, fitting)
    observed = observed if until is None else _until(observed, until)
    if hindcast:
        unused = {
            "--output": output,
            "--plot": plot,
            "A reservoir": asked,
            "--step": sampling.step,
            "--covariate-path": sampling.covariate_path,
            "--change": sampling.change,
            "--change-file": sampling.change_file,
        }
        if given := [name for name, value in unused.items() if value]:
            raise InputError(f"{given[0]} does not apply to --hindcast.")
        if not as_json:
            print(describe_model(fitted, shown, verbose), end="\n\n")
        _hindcast(fitted, observed, steps, sampling, as_json)
        return

    with sampling.arguments(_REALIZATIONS, fitting) as drawing:
        drawing |= {"output": output, "format": format, "force": force, "resume": resume}
        flows = jh.forecast(fitted, observed, steps, **drawing)
    volumes = exceedance_volumes(flows)
    answers = jh.storage(flows, **asked) if asked else None
    if plot is not None:
        from jaxhydro.answers.outlook.plots import fan_chart
        from jaxhydro.io.results import write_figure

        write_figure(fan_chart(flows, observed, answers), plot, force)
    if as_json:
        about = {"fit": fitted.summary(), "shape": dict(flows.sizes), **flows.attrs}
        about |= outlook_summary(volumes, answers)
        about |= {"output": output and str(output), "plot": plot and str(plot)}
        print(json.dumps(about, indent=1, default=lambda x: x.item()))
        return
    print(describe_model(fitted, shown, verbose), describe_ensemble(flows, verbose), sep="\n")
    print("", volumes_text(volumes), sep="\n")
    if answers is not None:
        print("", levels_table(answers), sep="\n")
    print(f"\n{provenance_text(flows.attrs)}")
    for path in filter(None, (output, plot)):
        print(f"Wrote      {path}")


def _reservoir(reservoir: ReservoirOptions) -> dict[str, Any]:
    if not (asked := reservoir.arguments()):
        return {}
    if "capacity" not in asked or not asked.keys() & {"yields", "demand"}:
        raise InputError("A reservoir needs its --capacity, and its --demand or --yield.")
    if "initial" not in asked:
        raise InputError("Say how full the reservoir is now, such as --initial 0.4.")
    return {"levels": _LEVELS, **asked}


def _model_and_history(
    source: Path, history: InputFile | None, fitting: Fitting
) -> tuple["jh.Fitted", "xr.DataArray"]:
    """--period limits the record that is fitted, and not the history."""
    is_saved = is_model(source)
    fitted = fitting.load(source, reads_another=True) if is_saved else fitting.fit(source)
    if history is None:
        return fitted, parsers.one_variable(fitting.whole_record(source), source)
    return fitted, fitting.history(history, has_record=not is_saved)


def _until(observed: "xr.DataArray", date: str) -> "xr.DataArray":
    from jaxhydro.data.conversion import in_period

    try:
        return in_period(observed, f":{date}")
    except InputError:
        ends = [str(each)[:10] for each in observed["time"].values[[0, -1]]]
        raise InputError(
            f"--until takes a date such as 2002-09 within the history, which runs from {ends[0]} "
            f"to {ends[1]}; got {date!r}."
        ) from None


def _hindcast(
    fitted: "jh.Fitted", record: "xr.DataArray", steps: int | None, how: Sampling, as_json: bool
) -> None:
    from jaxhydro.answers.hindcast import hindcast_summary, hindcast_text
    from jaxhydro.data.provenance import provenance_text

    sizes = {"steps": steps, "realizations": how.realizations}
    given: dict[str, Any] = {name: size for name, size in sizes.items() if size is not None}
    with progress_bar(4) as progress:
        given |= {"seed": how.seed, "uncertainty": how.uncertainty, "progress": progress}
        scores = jh.hindcast(fitted, record, **given)
    if as_json:
        print(json.dumps(hindcast_summary(scores), indent=1))
    else:
        print(hindcast_text(scores), provenance_text(scores.attrs), sep="\n\n")
