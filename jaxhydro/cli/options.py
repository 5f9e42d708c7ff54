"""The options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxhydro.data.model_names import FULL_NAMES, model_called, spelt_out


def option(metavar: str, help: str, *flags: str) -> Any:
    """Declare an option that takes a value. By default its flag is the parameter's name."""
    return typer.Option(*flags, metavar=metavar, help=help)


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
    typer.Argument(metavar="RECORD", help="This is the gauge record, a file of dates and values."),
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
Realizations = Annotated[int | None, option("N", "Draw this many realizations.")]
Changes = Annotated[
    list[str] | None,
    option(
        "NAME[:MONTHS]=X",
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
Seed = Annotated[int, option("N", "Use the same seed to get the same flows again.")]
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
Device = Annotated[
    Text, option("cpu|gpu|tpu", "Run on these devices. They may be numbered, as in gpu:0,1.")
]
BlockSize = Annotated[
    int | None,
    option("N", "Run so many realizations at once. The default is set by the device's memory."),
]
Scheduler = Annotated[Text, option("ADDRESS", "Run on the Dask scheduler at this address.")]

Columns = Annotated[
    list[str] | None,
    option(
        "NAME",
        "Read this station or column, given by name or number. This option may be "
        "repeated. The default is to read all.",
        "--column",
    ),
]
Units = Annotated[
    Text,
    option(
        "UNITS",
        "Give the record's units, such as cfs. Give them by variable if there are "
        "several, as in precipitation=mm,tmax=degC.",
    ),
]
Period = Annotated[
    Text, option("FROM:TO", "Use only these dates, such as 1921: or 1950-10:1990-09.")
]
Sheet = Annotated[Text, option("NAME", "Read this sheet of a workbook.")]
WaterYear = Annotated[
    Text,
    option(
        "start|end", "Say whether a water year is named after the year of its start or its end."
    ),
]
Repeats = Annotated[
    Text, option("first|last|mean|sum", "Say which value to take when a date has several.")
]
DateOrder = Annotated[
    Text,
    option("dmy|mdy", "Say whether the day or the month comes first in dates like 01/02/1990."),
]
Decimal = Annotated[Text, option(".|,", "Say which is the decimal mark in numbers like 1,234.")]
Encoding = Annotated[Text, option("NAME", "Give the file's text encoding, such as cp1250.")]
Skip = Annotated[int | None, option("N", "Skip this many lines at the top, which hold no data.")]
Header = Annotated[
    int | None, option("LINE", "Take the columns' names from this line. Give 0 if they have none.")
]
LastLine = Annotated[int | None, option("LINE", "Read no data below this line.")]
Delimiter = Annotated[
    Text, option("CHAR|tab|space", "Give the character that separates the cells.")
]
Widths = Annotated[Text, option("LIST", "Give the widths of fixed-width fields, such as 4,2,12x5.")]
ColumnNames = Annotated[Text, option("LIST", "Give names to the columns, such as year,month,flow.")]
Where = Annotated[
    list[str] | None,
    option(
        "COLUMN=TEXT",
        "Read only the rows that have this text in this column. This option may be repeated.",
    ),
]
Across = Annotated[
    Text,
    option(
        "FIRST:LAST", "Read these columns as the 12 months of a year, or the 31 days of a month."
    ),
]
FirstMonth = Annotated[
    int | None, option("1-12", "Say which month is in the first column of --across.")
]
DateColumns = Annotated[
    list[str] | None,
    option(
        "NAME", "Take the dates from this column. Repeat the option for a year, a month and a day."
    ),
]
DateFormat = Annotated[
    Text, option("FORMAT", "Give the format of the dates, such as %d.%m.%Y or %Y%j.")
]
UtcOffset = Annotated[float | None, option("HOURS", "Add this many hours to each time stamp.")]
FirstDate = Annotated[
    Text, option("DATE", "Give the date of the first value, if the file has no dates.")
]
TimeStep = Annotated[
    Text,
    option(
        "STEP", "Give the time step of a file that has no dates, such as daily, monthly or annual."
    ),
]
SiteColumn = Annotated[Text, option("NAME|none", "Take each row's site from this column.")]
SiteName = Annotated[
    Text, option("NAME", "Give this name to the site, if the record has only one.")
]
Missing = Annotated[
    list[str] | None,
    option("CODE|none", "Take this code as a missing value. This option may be repeated."),
]
Scale = Annotated[
    float | None, option("FACTOR", "Multiply every value by this factor, such as 0.1 for tenths.")
]
Variable = Annotated[
    Text,
    option(
        "NAME",
        "Say whether the values are flow or precipitation. In storage and droughts, this "
        "can also choose one of several variables.",
    ),
]
Variables = Annotated[
    Text, option("LIST|all", "Read several variables, such as precipitation,tmax,tmin.")
]

Model = Annotated[
    Text,
    option(
        "MODEL",
        f"Choose the model by its code in brackets: {', '.join(map(spelt_out, FULL_NAMES))}. "
        "The default is auto, which chooses one to suit the record.",
    ),
]
Paper = Annotated[
    bool,
    typer.Option(
        "--paper", help="Use the algorithm as published, without the default's bias corrections."
    ),
]
StartMonth = Annotated[
    int | None, option("1-12", "Start each year in this month, such as 10 for October.")
]
Lags = Annotated[
    Text,
    option(
        "P|LIST|auto",
        "Make each flow depend on the last P flows, or on those at lags such as 1,12. Use "
        "auto to choose by cross-validation.",
    ),
]
Windows = Annotated[
    Text,
    option(
        "LIST|auto",
        "Make each flow depend on the totals over these numbers of past time steps too, "
        "such as 4,12. This is what gives long-term dependence.",
    ),
]
Start = Annotated[
    Text,
    option(
        "marginal|warm-up", f"Say how the published {model_called('np')} starts each realization."
    ),
]
Seasons = Annotated[
    Text,
    option(
        "N|LIST",
        f"Give the {model_called('spell')} this many seasons, or seasons that start on "
        "dates such as 06-15,10.",
    ),
]
Threshold = Annotated[
    float | None,
    option(
        "AMOUNT",
        "Count a day as wet if it has at least this amount. The default is any amount above zero.",
    ),
]
Lengths = Annotated[
    Text,
    option(
        "CHOICE",
        "Say whether a spell's length is independent of the spell before, or conditional "
        "on it. The default is auto, which tests the record. Give one choice, or a list "
        "by season.",
    ),
]
Amounts = Annotated[
    Text,
    option(
        "CHOICE",
        "Say whether wet-day amounts are independent, or split from a spell's total. The "
        "default is auto, which tests the record. Give one choice, or a list by season.",
    ),
]
Uncertainty = Annotated[
    bool,
    typer.Option(
        "--uncertainty",
        help="Allow for the record's sampling error, by letting each realization draw its own "
        "mean, variance and autocorrelation.",
    ),
]
Paleo = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="Inform --uncertainty with a long annual series, such as one from tree rings.",
    ),
]
PaleoColumn = Annotated[
    Text, typer.Option(metavar="NAME", help="Read this column of the --paleo file.")
]
Covariates = Annotated[
    list[Path] | None,
    option(
        "FILE",
        "Make the flows depend on these dated series, such as a climate index. This "
        "option may be repeated.",
    ),
]
CovariatePath = Annotated[
    list[Path] | None,
    option(
        "FILE",
        "Make the ensemble follow these covariates, in place of those of --covariates. "
        "This option may be repeated.",
    ),
]
