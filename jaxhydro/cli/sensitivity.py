"""`jaxhydro sensitivity`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.options import option
from jaxhydro.cli.parsers import scenario
from jaxhydro.cli.record_options import Fitting
from jaxhydro.cli.reservoir_options import BalanceOptions
from jaxhydro.cli.terminal import describe_model
from jaxhydro.errors import collecting_warnings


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
    quantile: Annotated[
        float | None,
        option(
            "SHARE", "Study this quantile over the realizations, such as 0.95, and not their mean."
        ),
    ] = None,
    system: Annotated[
        Path | None, option("FILE", "Study the deployable output of this supply system instead.")
    ] = None,
    change: options.Changes = None,
    change_file: options.ChangeFile = None,
    years: options.Years = None,
    realizations: Annotated[int, option("N", "Draw this many realizations.")] = 1000,
    seed: options.Seed = 0,
    uncertainty: options.Uncertainty = False,
    by_year: Annotated[bool, typer.Option(help="Find which recorded years matter most.")] = True,
    by_bandwidth: Annotated[
        bool, typer.Option("--by-bandwidth", help="Find the slope by the model's bandwidths too.")
    ] = False,
    output: options.Plot = None,
    *,
    balance: BalanceOptions,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Report how storage, shortfall or deployable output responds to climate and the record."""
    from jaxhydro.answers.sensitivity.text import sensitivity_summary, sensitivity_text
    from jaxhydro.data.provenance import provenance_text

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
            by_bandwidth=by_bandwidth,
            quantile=quantile,
            system=system,
            uncertainty=uncertainty,
            **balance.arguments(),
        )
    if as_json:
        print(json.dumps(sensitivity_summary(table), indent=1))
    else:
        print(describe_model(fitted, shown, verbose), end="\n\n")
        print(sensitivity_text(table), provenance_text(table.attrs), sep="\n\n")
    if output is not None:
        from jaxhydro.answers.sensitivity.plots import sensitivity_figure
        from jaxhydro.io.results import write_figure

        write_figure(sensitivity_figure(table), output, force)
