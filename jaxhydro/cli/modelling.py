"""`jaxhydro fit`, `jaxhydro generate` and `jaxhydro disaggregate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxhydro as jh
from jaxhydro.cli import options
from jaxhydro.cli.fitting import MODEL_SUFFIX, Fitting, with_fitting_options
from jaxhydro.cli.printing import describe_ensemble, describe_model, progress_bar
from jaxhydro.errors import collecting_warnings

if TYPE_CHECKING:
    import xarray as xr


@with_fitting_options
def fit(
    record: Annotated[Path, typer.Argument(metavar="RECORD", help="A table of dates and values.")],
    output: options.Output,
    step: Annotated[
        str | None, typer.Option(metavar="S", help="Sum the record first: monthly, annual, ...")
    ] = None,
    *,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Fit a model to a record, and save it as .npz."""
    options.require_output(output, (MODEL_SUFFIX,), force, record)
    with collecting_warnings() as shown:
        fitted = fitting.fit(record, step)
    jh.save(fitted, output, force=force)
    if as_json:
        print(json.dumps({**fitted.summary(), "output": str(output)}, indent=1))
    else:
        print(describe_model(fitted, shown), f"Wrote      {output}", sep="\n")


@with_fitting_options
def generate(
    source: options.Source,
    output: options.Output,
    years: options.Years = None,
    realizations: options.Realizations = 100,
    seed: options.Seed = 0,
    first: options.First = 0,
    step: options.OutputStep = None,
    change: options.Changes = None,
    *,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Draw synthetic histories, and write them as .nc or .csv."""
    options.require_ensemble_output(output, force, source)
    scenario = options.scenario(change)
    with collecting_warnings() as shown:
        fitted = fitting.fit_or_load(source)
    with progress_bar(realizations) as progress:
        flows = jh.generate(
            fitted,
            years,
            realizations,
            seed,
            first,
            step=step,
            scenario=scenario,
            progress=progress,
        )
    _deliver(fitted, shown, flows, output, force, as_json)


@with_fitting_options
def disaggregate(
    totals: Annotated[
        Path, typer.Argument(metavar="TOTALS", help="A table of dates and totals, or an ensemble.")
    ],
    record: Annotated[
        Path, typer.Option(metavar="RECORD_OR_MODEL", help="A record, or a model from fit.")
    ],
    output: options.Output,
    totals_column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A column of TOTALS. Repeatable.")
    ] = None,
    realizations: Annotated[
        int | None, typer.Option(metavar="N", help="Ways to split one series.  [default: 1]")
    ] = None,
    seed: options.Seed = 0,
    first: options.First = 0,
    step: options.OutputStep = None,
    *,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Split your own totals into the record's sites, months and days, with the npd model."""
    from jaxhydro.api.totals import stated_start_month
    from jaxhydro.io.ensemble_file import is_ensemble, read_ensemble

    options.require_ensemble_output(output, force, totals, record)
    if not is_ensemble(totals):
        given = fitting.read(totals, totals_column)
    else:
        given = options.sites_named(read_ensemble(totals), totals_column)
    with collecting_warnings() as shown:
        fitted = fitting.fit_or_load(record, "npd", stated_start_month(given))
    with progress_bar(given.sizes.get("realization", realizations or 1)) as progress:
        flows = jh.disaggregate(
            fitted,
            given,
            seed,
            realizations=realizations,
            first=first,
            step=step,
            progress=progress,
        )
    _deliver(fitted, shown, flows, output, force, as_json)


def _deliver(
    fitted: "jh.Fitted",
    shown: list[str],
    flows: "xr.DataArray",
    output: Path,
    force: bool,
    as_json: bool,
) -> None:
    from jaxhydro.io.ensemble_file import write_ensemble

    write_ensemble(flows, output, force=force)
    if as_json:
        about = {"fit": fitted.summary(), "shape": dict(flows.sizes), **flows.attrs}
        print(json.dumps({**about, "output": str(output)}, indent=1))
    else:
        lines = describe_model(fitted, shown), describe_ensemble(flows), f"Wrote      {output}"
        print(*lines, sep="\n")
