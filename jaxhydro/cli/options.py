"""The options that commands share, and the parsing of their text."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhydro.errors import InputError

Text = str | None

Output = Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The file to write.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]

Columns = Annotated[
    list[str] | None, typer.Option("--column", metavar="NAME", help="The site's column.")
]
Units = Annotated[Text, typer.Option(metavar="U", help="Such as cfs, m3/s or acre-ft.")]
DateOrder = Annotated[Text, typer.Option(metavar="dmy|mdy", help="For dates like 01/02/1990.")]
Decimal = Annotated[Text, typer.Option(metavar=".|,", help="For numbers like 1,234.")]
Encoding = Annotated[Text, typer.Option(metavar="NAME", help="A code page, such as cp1250.")]

Model = Annotated[Text, typer.Option(metavar="auto|np|npl", help="The model.  [default: auto]")]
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


def require_other_file(source: Path, output: Path) -> None:
    if source.exists() and output.exists() and source.samefile(output):
        raise InputError(f"{output} is the input. Choose another name for the output.")
