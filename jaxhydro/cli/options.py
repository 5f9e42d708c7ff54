"""The options that commands share, and the parsing of their text."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxhydro.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

Text = str | None

Output = Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The file to write.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]

FIGURES = (".png", ".svg", ".pdf")

Source = Annotated[
    Path, typer.Argument(metavar="RECORD_OR_MODEL", help="A record, or a model from fit.")
]
Years = Annotated[
    int | None, typer.Option(metavar="N", help="Of each realization.  [default: the record's]")
]
Realizations = Annotated[int, typer.Option(metavar="N", help="How many to draw.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--change",
        metavar="NAME[:MONTHS]=X",
        help="Of climate, such as mean:6-9=-20% or persistence=0.05. Repeatable.",
    ),
]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed, the same flows.")]
First = Annotated[int, typer.Option(metavar="N", help="The first realization's number.")]
OutputStep = Annotated[
    Text, typer.Option(metavar="S", help="Of the output: daily, monthly, quarterly, annual.")
]

Columns = Annotated[
    list[str] | None,
    typer.Option("--column", metavar="NAME", help="A site's column. Repeatable.  [default: all]"),
]
Units = Annotated[Text, typer.Option(metavar="U", help="Such as cfs, m3/s or acre-ft.")]
DateOrder = Annotated[Text, typer.Option(metavar="dmy|mdy", help="For dates like 01/02/1990.")]
Decimal = Annotated[Text, typer.Option(metavar=".|,", help="For numbers like 1,234.")]
Encoding = Annotated[Text, typer.Option(metavar="NAME", help="A code page, such as cp1250.")]

Model = Annotated[
    Text, typer.Option(metavar="M", help="np, npl, npd, spell; ar1, linear, knn.  [default: auto]")
]
Paper = Annotated[bool, typer.Option("--paper", help="The published algorithm, as printed.")]
StartMonth = Annotated[
    int | None, typer.Option(metavar="1-12", help="The month that starts a year.")
]
Lags = Annotated[
    Text, typer.Option(metavar="P|LIST|auto", help="The last P flows, or steps back such as 1,12.")
]
Windows = Annotated[
    Text, typer.Option(metavar="LIST|auto", help="The steps in each sum of npl, such as 4,12.")
]
Start = Annotated[
    Text, typer.Option(metavar="marginal|warm-up", help="How the published np model starts.")
]
Seasons = Annotated[
    Text,
    typer.Option(metavar="N|LIST", help="Of spell: how many, or their starts such as 06-15,10."),
]
Threshold = Annotated[
    float | None, typer.Option(metavar="X", help="The least amount of a wet day.  [default: any]")
]
Lengths = Annotated[
    Text,
    typer.Option(metavar="CHOICE", help="Of spells: independent, conditional, auto; or a list."),
]
Amounts = Annotated[
    Text, typer.Option(metavar="CHOICE", help="Of wet days: independent, split, auto; or a list.")
]


def numbers(flag: str, text: str, kind: type) -> list[Any]:
    try:
        return [kind(part) for part in text.split(",") if part.strip()]
    except ValueError:
        noun = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {noun} parted by commas, not {text!r}.") from None


def spans(flag: str, text: str | None) -> Any:
    """--lags or --windows as `fit` takes them."""
    if text is None or text == "auto":
        return text
    steps = numbers(flag, text, int)
    return steps[0] if steps and "," not in text else steps


def by_season(text: str | None) -> Any:
    """One word or whole number, or a list if there is a comma."""
    if text is None:
        return None
    parts = [part.strip() for part in text.split(",") if part.strip()]
    return parts if "," in text else int(text) if text.isdecimal() else text


def scenario(changes: list[str] | None) -> Any:
    """--change as a `Scenario`. A later change overrides an earlier one in its months."""
    from jaxhydro.labels.scenario import Scenario

    found: dict[str, Any] = {}
    for text in changes or ():
        parts = re.fullmatch(
            r"([\w-]+)(?::(\d\d?)(?:-(\d\d?))?)?=([-+]?\d*\.?\d+)(%?)", text.replace(" ", "")
        )
        name = parts[1].replace("-", "_") if parts else ""
        if (
            not parts
            or name not in Scenario._fields
            or not all(1 <= int(x) <= 12 for x in parts.groups()[1:3] if x)
        ):
            raise InputError(
                f"--change takes NAME=X or NAME:MONTHS=X, such as mean:6-9=-20%, not {text!r}. "
                f"The names are {', '.join(Scenario._fields)}."
            )
        value = float(parts[4]) / (100 if parts[5] else 1)
        if parts[2]:
            first, last, before = (
                int(parts[2]) - 1,
                int(parts[3] or parts[2]) - 1,
                found.get(name, 0.0),
            )
            months = before if isinstance(before, list) else [before] * 12
            found[name] = [
                value if (at - first) % 12 <= (last - first) % 12 else x
                for at, x in enumerate(months)
            ]
        else:
            found[name] = value
    return Scenario(**found) if found else None


def sites_named(flows: "xr.DataArray", names: list[str] | None) -> "xr.DataArray":
    sites = flows["site"].values.tolist()
    if unknown := [name for name in names or [] if name not in sites]:
        raise InputError(f"The ensemble has no site {unknown[0]!r}, but {listing(sites)}.")
    return flows.sel(site=names) if names else flows


def require_output(output: Path, suffixes: tuple[str, ...], force: bool, *inputs: Path) -> None:
    from jaxhydro.io.atomic import require_writable

    if output.suffix.lower() not in suffixes:
        raise InputError(f"{output} must end in {' or '.join(suffixes)}, not {output.suffix!r}.")
    _require_other(output, inputs)
    require_writable(output, force)


def require_ensemble_output(output: Path, force: bool, *inputs: Path) -> None:
    from jaxhydro.io.ensemble_file import require_ensemble_path

    _require_other(output, inputs)
    require_ensemble_path(output, force)


def _require_other(output: Path, inputs: tuple[Path, ...]) -> None:
    if any(path.exists() and output.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output} is the input. Choose another name for the output.")
