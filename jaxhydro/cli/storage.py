"""`jaxhydro storage` and `jaxhydro sensitivity`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsing
from jaxhydro.cli.drawing import Drawing
from jaxhydro.cli.fitting import Fitting, refuse_options, with_option_groups

USUAL_YIELDS = [0.5, 0.6, 0.7, 0.8, 0.9]

Pattern = Annotated[
    str | None, typer.Option(metavar="LIST", help="12 shares of the year's demand, from January.")
]
Plot = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="FILE", help="A plot: .png, .svg or .pdf.")
]


@with_option_groups
def storage(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="ENSEMBLE", help="Or a record or model, to draw 10,000 from and store none."
        ),
    ],
    yields: Annotated[
        list[float] | None,
        typer.Option(
            "--yield",
            metavar="SHARE",
            help="Demand as a share of the record's mean flow. Repeatable.  [default: 0.5 to 0.9]",
        ),
    ] = None,
    reliability: Annotated[
        list[float] | None,
        typer.Option(metavar="SHARE", help="Of steps to meet in full. Repeatable.  [default: 1]"),
    ] = None,
    capacity: Annotated[
        list[float] | None,
        typer.Option(metavar="VOLUME", help="Find how this reservoir would do. Repeatable."),
    ] = None,
    demand_pattern: Pattern = None,
    loss: Annotated[
        str | None, typer.Option(metavar="LIST", help="The volume lost a year, or in 12 months.")
    ] = None,
    loss_share: Annotated[
        str | None, typer.Option(metavar="LIST", help="The share of storage lost, likewise.")
    ] = None,
    cycles: Annotated[
        int, typer.Option(metavar="1|2", help="2 joins a drought at the end to one at the start.")
    ] = 1,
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
        parsing.require_output(output, parsing.FIGURES, force, source)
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
        float, typer.Option("--yield", metavar="SHARE", help="Of the record's mean flow.")
    ] = 0.7,
    capacity: Annotated[
        float | None, typer.Option(metavar="VOLUME", help="Look at this reservoir's shortfall.")
    ] = None,
    demand_pattern: Pattern = None,
    site: Annotated[
        str | None, typer.Option(metavar="NAME", help="Of the reservoir.  [default: the first]")
    ] = None,
    change: options.Changes = None,
    years: options.Years = None,
    realizations: Annotated[int, typer.Option(metavar="N", help="How many to draw.")] = 1000,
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
        parsing.require_output(output, parsing.FIGURES, force, source)
    scenario = parsing.scenario(change)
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
        yield parsing.sites_named(jh.read_ensemble(source), fitting.column)
        return
    fitted = fitting.fit_or_load(source)
    with drawing.arguments(10_000) as given:
        yield jh.blocks(fitted, **given)


def _listed(flag: str, text: str | None) -> Any:
    return None if text is None else parsing.numbers(flag, text, float)
