"""The options that commands share, and the parsing of their text."""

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
