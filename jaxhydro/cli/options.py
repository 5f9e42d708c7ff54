"""How an option is declared, and those that commands share outside a group."""

import inspect
from collections.abc import Callable
from dataclasses import field, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, help: str, *flags: str) -> Any:
    """Declare an option that takes a value. By default its flag is the parameter's name."""
    return typer.Option(*flags, metavar=metavar, help=help)


def member(metavar: str, help: str) -> Any:
    """Declare one as a field of a dataclass for `with_option_groups`. Its default is None."""
    return field(default=None, metadata={"option": option(metavar, help)})


Text = str | None

Output = Annotated[Path, option("FILE", "Write the result to this file.", "-o", "--output")]
Plot = Annotated[
    Path | None, option("FILE", "Draw a plot in this .png, .svg or .pdf file.", "-o", "--output")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
Verbose = Annotated[
    bool,
    typer.Option(
        "--verbose",
        help="Print diagnostics too, such as the model's bandwidths and why it was chosen.",
    ),
]

Record = Annotated[
    Path,
    typer.Argument(
        metavar="RECORD",
        help="This is the gauge record, a file of dates and values, or a model that holds it.",
    ),
]
Source = Annotated[
    Path,
    typer.Argument(
        metavar="RECORD_OR_MODEL", help="This is a gauge record, or a model that fit has saved."
    ),
]
Years = Annotated[
    int | None,
    option("N", "Make each realization this many years long. The default is the record's length."),
]
Changes = Annotated[
    list[str] | None,
    option(
        "NAME[:MONTHS][@SITE]=X",
        "Apply a change of climate, such as mean:6-9=-20%, persistence=0.05 or the ramp "
        "mean=0..-20%. This option may be repeated.",
        "--change",
    ),
]
ChangeFile = Annotated[
    Path | None,
    option(
        "FILE",
        "Read the changes from a CSV table with a column for each name and a row for each year.",
    ),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Continue writing a Zarr store that is unfinished.")
]
Resampled = Annotated[
    Text,
    option(
        "sum|mean",
        "Say how you resampled a stored ensemble to a longer step. The default is to take totals "
        "as summed, and rates as averaged.",
    ),
]
Seed = Annotated[
    int,
    option(
        "N",
        "Use the same seed to get the same flows again. Fit rivers together, in one record, to "
        "keep their real correlation: those fitted apart and drawn with one seed are correlated "
        "whatever their records do.",
    ),
]
First = Annotated[int, option("N", "Start at the realization that has this number.")]
OutputStep = Annotated[
    Text,
    option("STEP", "Set the output's time step to daily, weekly, monthly, quarterly or annual."),
]

Format = Annotated[
    Text,
    option(
        "FORMAT",
        "Write the ensemble as netcdf, netcdf-cdo, zarr, parquet, csv, pywr, synhydro, "
        "riverware or dss. The default is to go by the file's suffix.",
    ),
]
Downstream = Annotated[
    list[str] | None,
    option(
        "UPPER=LOWER",
        "Say that the first gauge lies just above the second. This option may be repeated.",
    ),
]
Uncertainty = Annotated[
    bool,
    typer.Option(
        "--uncertainty",
        help="Allow for the record's sampling error, by letting each realization draw its own "
        "mean, variance and annual autocorrelation.",
    ),
]


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each parameter that is a dataclass, in its place."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: x.annotation for name, x in own.items() if is_dataclass(x.annotation)
    }
    members = {name: _parameters_of(group) for name, group in groups.items()}
    parameters = [each for name in own for each in members.get(name, {name: own[name]}).values()]

    @wraps(command)
    def run(**given: Any) -> None:
        built = {
            name: group(**{x: given.pop(x) for x in members[name]})
            for name, group in groups.items()
        }
        command(**built, **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _parameters_of(group: type) -> dict[str, inspect.Parameter]:
    found = dict(inspect.signature(group).parameters)
    for each in fields(group):
        if option := each.metadata.get("option"):
            found[each.name] = found[each.name].replace(annotation=Annotated[each.type, option])
    return found
