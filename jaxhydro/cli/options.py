"""The options that commands share."""

from pathlib import Path
from typing import Annotated

import typer

Text = str | None

Output = Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="The file to write.")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]

Record = Annotated[Path, typer.Argument(metavar="RECORD", help="A file of dates and values.")]
Source = Annotated[
    Path, typer.Argument(metavar="RECORD_OR_MODEL", help="A record, or a model from fit.")
]
Years = Annotated[
    int | None, typer.Option(metavar="N", help="Of each realization.  [default: the record's]")
]
Realizations = Annotated[int | None, typer.Option(metavar="N", help="How many to draw.")]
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

Format = Annotated[
    Text,
    typer.Option(metavar="F", help="netcdf, zarr, parquet, csv, pywr, synhydro or riverware."),
]
Device = Annotated[Text, typer.Option(metavar="cpu|gpu|tpu", help="Or some, such as gpu:0,1.")]
Scheduler = Annotated[Text, typer.Option(metavar="ADDRESS", help="Of a Dask cluster to run on.")]

Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="NAME", help="A column or station. Repeatable.  [default: all]"
    ),
]
Units = Annotated[Text, typer.Option(metavar="U", help="Such as cfs, m3/s or acre-ft.")]
Period = Annotated[Text, typer.Option(metavar="FROM:TO", help="Such as 1921: or 1950-10:1990-09.")]
Sheet = Annotated[Text, typer.Option(metavar="NAME", help="Of a workbook with several tables.")]
WaterYear = Annotated[Text, typer.Option(metavar="start|end", help="Which gives one its number.")]
Repeats = Annotated[
    Text, typer.Option(metavar="first|last|mean|sum", help="For a date with several values.")
]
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
