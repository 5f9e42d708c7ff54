"""`jaxhydro storage`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from jaxhydro.cli import options

USUAL_YIELDS = [0.5, 0.6, 0.7, 0.8, 0.9]


def storage(
    ensemble: Annotated[Path, typer.Argument(metavar="ENSEMBLE", help="A file from generate.")],
    yields: Annotated[
        list[float] | None,
        typer.Option(
            "--yield",
            metavar="SHARE",
            help="Demand as a share of the record's mean flow. Repeatable.  [default: 0.5 to 0.9]",
        ),
    ] = None,
    demand_pattern: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="12 shares of the year's demand, January to December."),
    ] = None,
    cycles: Annotated[
        int, typer.Option(metavar="1|2", help="2 joins a drought at the end to one at the start.")
    ] = 1,
    units: options.Units = None,
    as_json: options.Json = False,
) -> None:
    """Report the reservoir storage that an ensemble calls for."""
    from jaxhydro.api.storage import required_storage
    from jaxhydro.io.ensemble_file import read_ensemble
    from jaxhydro.report.storage import storage_summary, storage_text

    pattern = None
    if demand_pattern is not None:
        pattern = options.numbers("--demand-pattern", demand_pattern, float)
    required = required_storage(
        read_ensemble(ensemble), yields or USUAL_YIELDS, pattern=pattern, cycles=cycles, units=units
    )
    summary = storage_summary(required)
    print(json.dumps(summary, indent=1) if as_json else storage_text(summary))
