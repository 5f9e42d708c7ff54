"""The options that say how to read a record and fit it, which several commands share."""

# ruff: noqa: RUF009 (`member` makes a field)

import math
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, get_args

import typer

import jaxhydro as jh
from jaxhydro.cli import parsers
from jaxhydro.cli.input_file import OWN_OPTIONS, InputFile
from jaxhydro.cli.options import Downstream, Text, member
from jaxhydro.cli.terminal import progress_bar
from jaxhydro.data.model_names import FULL_NAMES, model_called, spelt_out
from jaxhydro.errors import InputError, warn
from jaxhydro.io.file_kinds import is_model

if TYPE_CHECKING:
    import xarray as xr

    Covariates = xr.DataArray | xr.Dataset | dict[str, xr.DataArray]

# What the record's options say of every other file too, unless it has its own.
_CONVENTIONS = ("date_order", "decimal", "water_year", "repeats", "encoding", "week_stamp")


@dataclass(frozen=True, kw_only=True)
class Reading:
    column: list[str] | None = member(
        "NAME",
        "Read this station or column, given by name or number. This option may be repeated. The "
        "default is to read all.",
    )
    units: Text = member(
        "UNITS",
        "Give the record's units, such as cfs. Give them by variable if there are several, as in "
        "precipitation=mm,tmax=degC.",
    )
    period: Text = member("FROM:TO", "Use only these dates, such as 1921: or 1950-10:1990-09.")
    sheet: Text = member("NAME", "Read this sheet of a workbook.")
    date_order: Text = member(
        "dmy|mdy", "Say whether the day or the month comes first in dates like 01/02/1990."
    )
    decimal: Text = member(".|,", "Say which is the decimal mark in numbers like 1,234.")
    water_year: Text = member(
        "start|end", "Say whether a water year is named after the year of its start or its end."
    )
    repeats: Text = member(
        "first|last|mean|sum", "Say which value to take when a date has several."
    )
    encoding: Text = member("NAME", "Give the file's text encoding, such as cp1250.")
    week_stamp: Text = member(
        "first|last", "Take a weekly value's date as the first or the last day of its week."
    )
    skip: int | None = member("N", "Skip this many lines at the top, which hold no data.")
    header: int | None = member(
        "LINE", "Take the columns' names from this line. Give 0 if they have none."
    )
    last_line: int | None = member("LINE", "Read no data below this line.")
    delimiter: Text = member("CHAR|tab|space", "Give the character that separates the cells.")
    widths: Text = member("LIST", "Give the widths of fixed-width fields, such as 4,2,12x5.")
    names: Text = member("LIST", "Give names to the columns, such as year,month,flow.")
    where: list[str] | None = member(
        "COLUMN=TEXT",
        "Read only the rows that have this text in this column. This option may be repeated.",
    )
    across: Text = member(
        "FIRST:LAST", "Read these columns as the 12 months of a year, or the 31 days of a month."
    )
    first_month: int | None = member(
        "1-12", "Say which month is in the first column of --across, or is month 1 of a water year."
    )
    date_column: list[str] | None = member(
        "NAME", "Take the dates from this column. Repeat the option for a year, a month and a day."
    )
    date_format: Text = member("FORMAT", "Give the format of the dates, such as %d.%m.%Y or %Y%j.")
    utc_offset: float | None = member("HOURS", "Add this many hours to each time stamp.")
    first_date: Text = member("DATE", "Give the date of the first value, if the file has no dates.")
    time_step: Text = member(
        "STEP", "Give the time step of a file that has no dates, such as daily, monthly or annual."
    )
    site_column: Text = member("NAME|none", "Take each row's site from this column.")
    site_name: Text = member("NAME", "Give this name to the site, if the record has only one.")
    missing: list[str] | None = member(
        "CODE|none", "Take this code as a missing value. This option may be repeated."
    )
    absent: Text = member("gap|zero", "Say what a day that has no row stands for.")
    scale: float | None = member(
        "FACTOR", "Multiply every value by this factor, such as 0.1 for tenths."
    )
    variable: Text = member(
        "NAME",
        "Say whether the values are flow or precipitation. In storage and droughts, this can also "
        "choose one of several variables.",
    )
    variables: Text = member("LIST|all", "Read several variables, such as precipitation,tmax,tmin.")

    def layout(self) -> dict[str, Any]:
        """The keywords of `jaxhydro.read` that state the record's layout."""
        parts = {x.name: getattr(self, x.name) for x in fields(Reading) if x.name != "period"}
        parts["columns"], parts["date_columns"] = parts.pop("column"), parts.pop("date_column")
        return {name: None if value == [] else value for name, value in parts.items()}

    def record(self, path: Path) -> "xr.DataArray | xr.Dataset":
        return self.within_period(self.whole_record(path))

    def whole_record(self, path: Path) -> "xr.DataArray | xr.Dataset":
        """A record's file, or the record that a model file holds."""
        from jaxhydro.data.conversion import as_record

        return (
            as_record(self.holder(path)).to_xarray()
            if is_model(path)
            else jh.read(path, **self.layout())
        )

    def holder(self, path: Path) -> "jh.Fitted":
        """A model file that is given for its record, which was read when it was fitted."""
        own = {x.name for x in fields(Reading)} - {"period"}
        others = tuple(x.name for x in fields(self) if x.name not in own)
        refuse_options(self, f"{path} is a model, whose record is already read", others)
        return jh.load(path)

    def within_period(self, record: "xr.DataArray | xr.Dataset") -> "xr.DataArray | xr.Dataset":
        from jaxhydro.data.conversion import in_period

        return record if self.period is None else in_period(record, self.period)

    def table(
        self,
        given: InputFile | Path,
        columns: list[str] | None,
        *,
        sheet: str | None = None,
        is_never_zero: bool = False,
    ) -> "xr.DataArray":
        """Another file of one variable. Other flags may have given its columns or sheet."""
        file = given if isinstance(given, InputFile) else InputFile("", given)
        stated = {"--column": columns, "--sheet": sheet}
        if twice := [flag for flag, _ in file.options() if stated.get(flag)]:
            raise InputError(f"{file.path} is given a {twice[0][2:]} in two ways. Keep one.")
        found = self.variables_in(file, Reading(column=columns, sheet=sheet), is_never_zero)
        if len(found) > 1:
            raise InputError(
                f"{file.path} gives the variables {', '.join(found)}, where one is needed. Choose "
                "it with --column, and give no --variables."
            )
        return found.popitem()[1]

    def variables_in(
        self, file: InputFile, stated: "Reading", is_never_zero: bool = False
    ) -> "dict[str, xr.DataArray]":
        """Another file, which shares the record's conventions and codes but not its layout."""
        import xarray as xr

        own = replace(stated, **{x: getattr(self, x) for x in _CONVENTIONS}).updated_by(file)
        codes = [] if own.missing else [x for x in self.missing or () if x.lower() != "none"]
        numbers = [float(x) for x in codes if _is_number(x)]
        words = [x for x in codes if not _is_number(x)]
        with file.named_in_messages():
            try:
                data = own.record(file.path)
            except InputError:
                if not words:  # these wait until they are needed, since they stop all detection
                    raise
                data = replace(own, missing=words).record(file.path)
        if isinstance(data, xr.DataArray):
            found = {str(data.name): data}
        else:
            found = {str(name): each.dropna("site", how="all") for name, each in data.items()}
        scale = own.scale or 1
        return {
            name: file.with_remedy(file.without_codes(each, numbers, scale, is_never_zero), scale)
            for name, each in found.items()
        }

    def updated_by(self, file: InputFile) -> Self:
        """These options, with those that follow the file's name in their place."""
        kinds = {f"--{x.name.replace('_', '-')}": get_args(x.type)[0] for x in fields(Reading)}
        own: dict[str, Any] = {}
        for flag, value in file.options():
            if flag not in kinds:
                raise InputError(
                    f"{flag} after {file.path} is no option for reading a file. "
                    "jaxhydro inspect --help lists those."
                )
            name, kind = flag[2:].replace("-", "_"), kinds[flag]
            try:
                own[name] = [*own.get(name, ()), value] if get_args(kind) else kind(value)
            except ValueError:
                noun = "a whole number" if kind is int else "a number"
                raise InputError(f"{flag} after {file.path} takes {noun}, not {value!r}.") from None
        return replace(self, **own)

    def history(self, file: InputFile, has_record: bool) -> "xr.DataArray":
        """It is laid out as the record is, unless it has options of its own."""
        if file.words and has_record:
            if self.scale and "--scale" not in dict(file.options()):
                warn(
                    f"{file.path} has options of its own, so --scale did not apply to it. If it "
                    f"should, give {file.as_typed('--scale', str(self.scale))}."
                )
            return self.table(file, None)
        own = replace(self, period=None).updated_by(file)
        with file.named_in_messages():
            data = parsers.one_variable(own.record(file.path), file.path)
        return file.with_remedy(data, own.scale or 1)

    def choosing_variable(self, path: Path) -> tuple[Self, str | None]:
        """Takes --variable out of the options where it chooses among several variables."""
        from jaxhydro.io.ensembles import is_ensemble

        made = is_model(path) or path.is_dir() or is_ensemble(path)
        if made or self.variables:
            return replace(self, variable=None), self.variable
        return self, None


@dataclass(frozen=True, kw_only=True)
class Fitting(Reading):
    model: Text = member(
        "MODEL",
        f"Choose the model by its code in brackets: {', '.join(map(spelt_out, FULL_NAMES))}. "
        "The default is auto, which chooses one to suit the record.",
    )
    paper: Annotated[
        bool,
        typer.Option(
            "--paper",
            help="Use the algorithm as published, without the default's bias corrections.",
        ),
    ] = False
    start_month: int | None = member(
        "1-12", "Start each year in this month, such as 10 for October."
    )
    lags: Text = member(
        "P|LIST|auto",
        "Make each flow depend on the last P flows, or on those at lags such as 1,12. Use auto to "
        "choose by cross-validation.",
    )
    windows: Text = member(
        "LIST|auto",
        "Make each flow depend on the totals over these numbers of past time steps too, such as "
        "4,12. This is what gives long-term dependence.",
    )
    bandwidth: float | None = member("X", "Use this bandwidth, in place of the chosen ones.")
    bandwidth_factor: float | None = member("X", "Multiply the chosen bandwidths by this factor.")
    start: Text = member(
        "marginal|warm-up", f"Say how the published {model_called('np')} starts each realization."
    )
    seasons: Text = member(
        "N|LIST",
        f"Give the {model_called('spell')} this many seasons, or seasons that start on "
        "dates such as 06-15,10.",
    )
    threshold: float | None = member(
        "AMOUNT",
        "Count a day as wet if it has at least this amount. The default is any amount above zero.",
    )
    lengths: Text = member(
        "CHOICE",
        "Say whether a spell's length is independent of the spell before, or conditional on it. "
        "The default is auto, which tests the record. Give one choice, or a list by season.",
    )
    amounts: Text = member(
        "CHOICE",
        "Say whether wet-day amounts are independent, or split from a spell's total. The default "
        "is auto, which tests the record. Give one choice, or a list by season.",
    )
    paleo: Text = member(
        "FILE",
        "Inform --uncertainty with a long annual series, such as one from tree rings. "
        + OWN_OPTIONS,
    )
    paleo_column: Text = member("NAME", "Read this column of the --paleo file.")
    covariates: list[str] | None = member(
        "FILE",
        "Make the flows depend on these dated series, such as a climate index. This option may be "
        f"repeated. {OWN_OPTIONS}",
    )
    reference_period: Text = member(
        "FIRST:LAST",
        "Bring a record that has changed to the level of these years, such as 1985:2020.",
    )
    downstream: Downstream = None
    long_memory: float | None = member(
        "PROBABILITY",
        "Give long memory this prior probability under --uncertainty. The default is 0.3.",
    )

    runoff: Annotated[
        bool,
        typer.Option(
            "--runoff",
            help="Make the flows from the weather, by a calibrated rainfall-runoff model.",
        ),
    ] = False
    area: list[str] | None = member(
        "[SITE=]KM2", "Give a catchment's area for --runoff. This option may be repeated."
    )
    latitude: list[str] | None = member(
        "[SITE=]DEGREES",
        "Give its latitude, if the record has no evaporation. This option may be repeated.",
    )
    elevations: list[str] | None = member(
        "[SITE=]LIST",
        "Give the metres of its bands of equal area, for snow. This option may be repeated.",
    )

    def choices(self) -> dict[str, Any]:
        """The arguments of `jaxhydro.fit` that shape a model."""
        return {
            "paper": self.paper,
            "lags": parsers.spans("--lags", self.lags),
            "windows": parsers.spans("--windows", self.windows),
            "start": self.start,
            "bandwidth": self.bandwidth,
            "bandwidth_factor": self.bandwidth_factor,
            "seasons": parsers.by_season(self.seasons),
            "threshold": self.threshold,
            "lengths": parsers.by_season(self.lengths),
            "amounts": parsers.by_season(self.amounts),
            "reference_period": parsers.reference_period(self.reference_period),
            "downstream": parsers.downstream(self.downstream),
            "long_memory": self.long_memory,
            **({"runoff": True} if self.runoff else {}),
            **{
                name: parsers.by_site(f"--{name}", given, many=name == "elevations")
                for name in ("area", "latitude", "elevations")
                if (given := getattr(self, name))
            },
        }

    def other_files(self) -> list[Path]:
        return [InputFile.of(x).path for x in (self.paleo, *(self.covariates or ())) if x]

    def reconstruction(self) -> "xr.DataArray | None":
        """The series that --paleo names."""
        if self.paleo is not None:
            columns = [self.paleo_column] if self.paleo_column else None
            return self.table(InputFile.of(self.paleo, "--paleo"), columns, is_never_zero=True)
        if self.paleo_column is not None:
            raise InputError("--paleo-column chooses a column of --paleo, which was not given.")
        return None

    def series(self, path: list[str] | None = None) -> "list[Covariates] | None":
        """The covariates of --covariate-path if it is given, or else those of --covariates."""
        flag = "--covariate-path" if path else "--covariates"
        files = [InputFile.of(x, flag) for x in path or self.covariates or ()]
        return [self._covariates_in(file) for file in files] or None

    def _covariates_in(self, file: InputFile) -> "Covariates":
        from jaxhydro.io.ensembles import is_ensemble

        if is_ensemble(file.path):
            return jh.read_ensemble(file.whole())
        found = self.variables_in(file, Reading())
        return found if len(found) > 1 else found.popitem()[1]

    def refuse_covariates(self, command: str) -> None:
        if self.covariates:
            raise InputError(f"{command} follows no path of covariates. Leave out --covariates.")

    def fit(self, path: Path, step: str | None = None) -> "jh.Fitted":
        choices = {**self.choices(), "start_month": self.start_month, "step": step}
        choices |= {"paleo": self.reconstruction(), "covariates": self.series()}
        whole = self.runoff and not (self.variables or is_model(path))
        record = (replace(self, variables="all") if whole else self).record(path)
        with progress_bar(record.sizes["site"], "Fitting") as progress:
            return jh.fit(record, self.model or "auto", progress=progress, **choices)

    def refuse_choices(self, reason: str) -> None:
        """For a record that is read, and not fitted."""
        refuse_options(self, reason, tuple(x.name for x in fields(Reading)))

    def fit_or_load(
        self, path: Path, model: str | None = None, start_month: int | None = None
    ) -> "jh.Fitted":
        """A model file, or a record fitted with `model` and `start_month` unless told otherwise."""
        if not is_model(path):
            month = start_month if self.start_month is None else self.start_month
            return replace(self, model=self.model or model, start_month=month).fit(path)
        return self.load(path)

    def load(self, path: Path, reads_another: bool = False) -> "jh.Fitted":
        """Options for reading apply only if the command reads another file with them."""
        reading = [x.name for x in fields(Reading) if reads_another and x.name != "period"]
        reading += [*_CONVENTIONS, "missing"] if self.covariates else []
        reason = f"{path} is a model that is already fitted"
        of_files = [x.name for x in fields(Reading) if x.name != "period"]
        refuse_options(self, reason, ("covariates", *of_files))
        reason += '. The options of another file follow its name, as in "FILE --missing 99.99"'
        refuse_options(self, reason, ("covariates", *reading))
        return jh.load(path)


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def refuse_options(group: Any, reason: str, but: tuple[str, ...] = ()) -> None:
    for field in fields(group):
        if getattr(group, field.name) is not field.default and field.name not in but:
            raise InputError(f"--{field.name.replace('_', '-')} does not apply here: {reason}.")
