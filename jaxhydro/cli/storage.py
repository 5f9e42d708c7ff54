"""`jaxhydro storage` and `jaxhydro sensitivity`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.ensemble_options import Drawing
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Fitting, refuse_options, with_option_groups

USUAL_YIELDS = [0.5, 0.6, 0.7, 0.8, 0.9]

Pattern = Annotated[str | None, option("LIST", "12 shares of the year's demand, from January.")]
Plot = Annotated[Path | None, option("FILE", "A plot: .png, .svg or .pdf.", "-o", "--output")]


@with_option_groups
def storage(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="ENSEMBLE",
            help="An ensemble, or a record or model from which to draw 10,000 realizations.",
        ),
    ],
    yields: Annotated[
        list[float] | None,
        option(
            "SHARE",
            "Demand as a share of the record's mean flow. Repeatable.  [default: 0.5 to 0.9]",
            "--yield",
        ),
    ] = None,
    reliability: Annotated[
        list[float] | None,
        option("SHARE", "The share of steps in which the demand is met. Repeatable.  [default: 1]"),
    ] = None,
    capacity: Annotated[
        list[float] | None, option("VOLUME", "Find how this reservoir would do. Repeatable.")
    ] = None,
    demand_pattern: Pattern = None,
    loss: Annotated[str | None, option("LIST", "The volume lost a year, or in 12 months.")] = None,
    loss_share: Annotated[
        str | None, option("LIST", "The share of storage lost a year, or in 12 months.")
    ] = None,
    cycles: Annotated[int, option("1|2", "2 joins a drought at the end to one at the start.")] = 1,
    output: Plot = None,
    *,
    drawing: Drawing,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Report the storage that an ensemble calls for, and how a given reservoir would do."""
    from jaxhydro.report.storage import storage_summary, storage_text

    if output is not None:
        parsers.require_output(output, parsers.FIGURES, force, source)
    monthly = {
        "pattern": _listed("--demand-pattern", demand_pattern),
        "loss": _listed("--loss", loss),
        "loss_share": _listed("--loss-share", loss_share),
    }
    with _flows(source, drawing, fitting) as flows:
        answers = jh.storage(
            flows,
            yields or USUAL_YIELDS,
            reliability=reliability or 1,
            capacity=capacity or None,
            cycles=cycles,
            units=fitting.units,
            **monthly,
        )
    summary = storage_summary(answers)
    print(json.dumps(summary, indent=1) if as_json else storage_text(summary))
    if output is not None:
        from jaxhydro.io.figures import write_figure
        from jaxhydro.report.reservoir_plots import storage_figure

        write_figure(storage_figure(answers), output, force)


@with_option_groups
def sensitivity(
    source: options.Source,
    demand: Annotated[
        float, option("SHARE", "Demand as a share of the record's mean flow.", "--yield")
    ] = 0.7,
    capacity: Annotated[
        float | None, option("VOLUME", "Look at this reservoir's shortfall.")
    ] = None,
    demand_pattern: Pattern = None,
    site: Annotated[
        str | None, option("NAME", "The reservoir's site.  [default: the first]")
    ] = None,
    change: options.Changes = None,
    years: options.Years = None,
    realizations: Annotated[int, option("N", "The number of realizations.")] = 1000,
    seed: options.Seed = 0,
    by_year: Annotated[bool, typer.Option(help="Find which recorded years matter.")] = True,
    output: Plot = None,
    *,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Report how storage or shortfall responds to climate, demand and each recorded year."""
    from jaxhydro.report.sensitivity import sensitivity_text

    if output is not None:
        parsers.require_output(output, parsers.FIGURES, force, source)
    scenario = parsers.scenario(change)
    table = jh.sensitivity(
        fitting.fit_or_load(source),
        demand,
        capacity=capacity,
        pattern=_listed("--demand-pattern", demand_pattern),
        site=site,
        scenario=scenario,
        years=years,
        realizations=realizations,
        seed=seed,
        by_year=by_year,
    )
    rows = table.astype(object).where(table.notna(), None)  # JSON has no NaN
    about = {**table.attrs, "derivatives": rows.to_dict("records")}
    print(json.dumps(about, indent=1) if as_json else sensitivity_text(table))
    if output is not None:
        from jaxhydro.io.figures import write_figure
        from jaxhydro.report.reservoir_plots import sensitivity_figure

        write_figure(sensitivity_figure(table), output, force)


@contextmanager
def _flows(source: Path, drawing: Drawing, fitting: Fitting) -> Iterator[Any]:
    from jaxhydro.io.ensembles import is_ensemble

    if is_ensemble(source) or source.is_dir():
        for group in (drawing, fitting):
            refuse_options(group, f"{source} is an ensemble", but=("units", "column"))
        yield parsers.sites_named(jh.read_ensemble(source), fitting.column)
        return
    fitted = fitting.fit_or_load(source)
    with drawing.arguments(10_000) as given:
        yield jh.blocks(fitted, **given)


def _listed(flag: str, text: str | None) -> Any:
    return None if text is None else parsers.numbers(flag, text, float)
