"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, help: str, *flags: str) -> Any:
    """Declare an option that takes a value. By default its flag is the parameter's name."""
    return typer.Option(*flags, metavar=metavar, help=help)


Text = str | None

Output = Annotated[Path, option("FILE", "The file to write.", "-o", "--output")]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]

Record = Annotated[Path, typer.Argument(metavar="RECORD", help="A file of dates and values.")]
Source = Annotated[
    Path, typer.Argument(metavar="RECORD_OR_MODEL", help="A record, or a model from fit.")
]
Years = Annotated[int | None, option("N", "Years in each realization.  [default: the record's]")]
Realizations = Annotated[int | None, option("N", "The number of realizations to draw.")]
Changes = Annotated[
    list[str] | None,
    option(
        "NAME[:MONTHS]=X",
        "A climate change, such as mean:6-9=-20%, persistence=0.05 or the ramp mean=0..-20%. "
        "Repeatable.",
        "--change",
    ),
]
ChangeFile = Annotated[
    Path | None, option("FILE", "A CSV table of changes by name, with a row for each year.")
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on with a Zarr store that is unfinished.")
]
Seed = Annotated[int, option("N", "The same seed gives the same flows.")]
First = Annotated[int, option("N", "The first realization's number.")]
OutputStep = Annotated[
    Text, option("S", "The output's time step: daily, weekly, monthly, quarterly or annual.")
]

Format = Annotated[
    Text,
    option(
        "F", "The format: netcdf, netcdf-cdo, zarr, parquet, csv, pywr, synhydro, riverware or dss."
    ),
]
Device = Annotated[Text, option("cpu|gpu|tpu", "The devices to run on, also by number: gpu:0,1.")]
Scheduler = Annotated[Text, option("ADDRESS", "The Dask scheduler to run on.")]

Columns = Annotated[
    list[str] | None,
    option(
        "NAME", "A column, by name or number, or a station. Repeatable.  [default: all]", "--column"
    ),
]
Units = Annotated[
    Text,
    option("U", "The record's units, such as cfs; or by variable: precipitation=mm,tmax=degC."),
]
Period = Annotated[Text, option("FROM:TO", "The dates to use, such as 1921: or 1950-10:1990-09.")]
Sheet = Annotated[Text, option("NAME", "The sheet of a workbook to read.")]
WaterYear = Annotated[
    Text, option("start|end", "Whether a water year is named after its start or its end.")
]
Repeats = Annotated[
    Text, option("first|last|mean|sum", "What to take when a date has several values.")
]
DateOrder = Annotated[Text, option("dmy|mdy", "How to read dates like 01/02/1990.")]
Decimal = Annotated[Text, option(".|,", "The decimal mark in numbers like 1,234.")]
Encoding = Annotated[Text, option("NAME", "The file's code page, such as cp1250.")]
Skip = Annotated[int | None, option("N", "The lines at the top that hold no data.")]
Header = Annotated[int | None, option("LINE", "The line that names the columns, or 0 for none.")]
LastLine = Annotated[int | None, option("LINE", "The last line of data.")]
Delimiter = Annotated[Text, option("CHAR|tab|space", "What parts the cells.")]
Widths = Annotated[Text, option("LIST", "The widths of fixed-width fields, such as 4,2,12x5.")]
ColumnNames = Annotated[Text, option("LIST", "Names for the columns, such as year,month,flow.")]
Where = Annotated[list[str] | None, option("COLUMN=TEXT", "Read only such rows. Repeatable.")]
Across = Annotated[Text, option("FIRST:LAST", "The 12 columns of months, or the 31 of days.")]
FirstMonth = Annotated[int | None, option("1-12", "The month in the first of those 12 columns.")]
DateColumns = Annotated[
    list[str] | None,
    option("NAME", "The column of dates. Repeat it for a year, a month and a day."),
]
DateFormat = Annotated[Text, option("FORMAT", "The form of the dates, such as %d.%m.%Y or %Y%j.")]
UtcOffset = Annotated[float | None, option("HOURS", "What to add to each time stamp.")]
FirstDate = Annotated[Text, option("DATE", "The first date of values that have no dates.")]
TimeStep = Annotated[Text, option("S", "The step of such values: daily, monthly, annual, ...")]
SiteColumn = Annotated[Text, option("NAME|none", "The column that names each row's site.")]
SiteName = Annotated[Text, option("NAME", "A name for the site, in a record of one.")]
Missing = Annotated[list[str] | None, option("CODE|none", "A missing-value code. Repeatable.")]
Scale = Annotated[float | None, option("X", "A factor for every value, such as 0.1 for tenths.")]
Variable = Annotated[
    Text,
    option(
        "NAME",
        "What the values are: flow or precipitation. For storage and droughts, also which of "
        "several variables to take.",
    ),
]
Variables = Annotated[
    Text, option("LIST|all", "Read several variables, such as precipitation,tmax,tmin.")
]

Model = Annotated[
    Text,
    option("M", "The model: np, npl, npd, spell, weather, ar1, linear or knn.  [default: auto]"),
]
Paper = Annotated[bool, typer.Option("--paper", help="Use the algorithm as published.")]
StartMonth = Annotated[int | None, option("1-12", "The month that starts a year.")]
Lags = Annotated[
    Text, option("P|LIST|auto", "Condition on the last P flows, or on lags such as 1,12.")
]
Windows = Annotated[Text, option("LIST|auto", "The steps in each sum of npl, such as 4,12.")]
Start = Annotated[Text, option("marginal|warm-up", "How the published np model starts.")]
Seasons = Annotated[
    Text, option("N|LIST", "The spell model's number of seasons, or their starts such as 06-15,10.")
]
Threshold = Annotated[float | None, option("X", "The least amount of a wet day.  [default: any]")]
Lengths = Annotated[
    Text,
    option(
        "CHOICE",
        "How spell lengths are drawn: independent, conditional or auto; or a list by season.",
    ),
]
Amounts = Annotated[
    Text,
    option(
        "CHOICE", "How wet-day amounts are drawn: independent, split or auto; or a list by season."
    ),
]
Uncertainty = Annotated[
    bool,
    typer.Option(
        "--uncertainty",
        help="Let each realization draw its own mean, variance and autocorrelation.",
    ),
]
Paleo = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A long annual series, such as one from tree rings."),
]
PaleoColumn = Annotated[Text, typer.Option(metavar="NAME", help="The column of --paleo to use.")]
Covariates = Annotated[
    list[Path] | None,
    option(
        "FILE",
        "Dated series, such as a climate index, that a record is fitted to and an ensemble "
        "follows. Repeatable.",
    ),
]
CovariatePath = Annotated[
    list[Path] | None,
    option("FILE", "The covariates to follow, if not those of --covariates. Repeatable."),
]
