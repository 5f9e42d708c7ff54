"""The options that say how to read a record and fit it, which several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MODEL_SUFFIX = ".npz"

WeekStamp = Annotated[
    options.Text,
    options.option(
        "first|last", "Take a weekly value's date as the first or the last day of its week."
    ),
]


@dataclass(frozen=True, kw_only=True)
class Reading:
    column: options.Columns = None
    units: options.Units = None
    period: options.Period = None
    sheet: options.Sheet = None
    date_order: options.DateOrder = None
    decimal: options.Decimal = None
    water_year: options.WaterYear = None
    repeats: options.Repeats = None
    encoding: options.Encoding = None
    week_stamp: WeekStamp = None
    skip: options.Skip = None
    header: options.Header = None
    last_line: options.LastLine = None
    delimiter: options.Delimiter = None
    widths: options.Widths = None
    names: options.ColumnNames = None
    where: options.Where = None
    across: options.Across = None
    first_month: options.FirstMonth = None
    date_column: options.DateColumns = None
    date_format: options.DateFormat = None
    utc_offset: options.UtcOffset = None
    first_date: options.FirstDate = None
    time_step: options.TimeStep = None
    site_column: options.SiteColumn = None
    site_name: options.SiteName = None
    missing: options.Missing = None
    scale: options.Scale = None
    variable: options.Variable = None
    variables: options.Variables = None

    def layout(self) -> dict[str, Any]:
        """The keywords of `jaxhydro.read` that state the record's layout."""
        parts = {x.name: getattr(self, x.name) for x in fields(Reading) if x.name != "period"}
        parts["columns"], parts["date_columns"] = parts.pop("column"), parts.pop("date_column")
        return {name: None if value == [] else value for name, value in parts.items()}

    def record(self, path: Path) -> "xr.DataArray | xr.Dataset":
        return self.within_period(jh.read(path, **self.layout()))

    def within_period(self, record: "xr.DataArray | xr.Dataset") -> "xr.DataArray | xr.Dataset":
        return record if self.period is None else parsers.within(record, self.period)

    def table(self, path: Path, columns: list[str] | None, **more: Any) -> "xr.DataArray":
        """Another file, which shares the record's conventions but not its layout."""
        shared = ("date_order", "decimal", "water_year", "repeats", "encoding", "week_stamp")
        parts = {x: own for x, own in self.layout().items() if x in shared}
        parts |= {**more, "columns": columns or None}
        return parsers.one_variable(jh.read(path, **parts), path)

    def choosing_variable(self, path: Path) -> tuple[Self, str | None]:
        """Takes --variable out of the options where it chooses among several variables."""
        from jaxhydro.io.ensembles import is_ensemble

        made = path.suffix.lower() == MODEL_SUFFIX or path.is_dir() or is_ensemble(path)
        if made or self.variables:
            return replace(self, variable=None), self.variable
        return self, None


@dataclass(frozen=True, kw_only=True)
class Fitting(Reading):
    model: options.Model = None
    paper: options.Paper = False
    start_month: options.StartMonth = None
    lags: options.Lags = None
    windows: options.Windows = None
    start: options.Start = None
    seasons: options.Seasons = None
    threshold: options.Threshold = None
    lengths: options.Lengths = None
    amounts: options.Amounts = None
    paleo: options.Paleo = None
    paleo_column: options.PaleoColumn = None
    covariates: options.Covariates = None

    def choices(self) -> dict[str, Any]:
        """The arguments of `jaxhydro.fit` that shape a model."""
        return {
            "paper": self.paper,
            "lags": parsers.spans("--lags", self.lags),
            "windows": parsers.spans("--windows", self.windows),
            "start": self.start,
            "seasons": parsers.by_season(self.seasons),
            "threshold": self.threshold,
            "lengths": parsers.by_season(self.lengths),
            "amounts": parsers.by_season(self.amounts),
        }

    def reconstruction(self) -> "xr.DataArray | None":
        """The series that --paleo names."""
        if self.paleo is not None:
            return self.table(self.paleo, [self.paleo_column] if self.paleo_column else None)
        if self.paleo_column is not None:
            raise InputError("--paleo-column chooses a column of --paleo, which was not given.")
        return None

    def series(self, paths: list[Path] | None) -> "list[xr.DataArray | xr.Dataset] | None":
        """Covariates, from tables or from ensembles of them."""
        from jaxhydro.io.ensembles import is_ensemble

        if not paths:
            return None
        return [jh.read_ensemble(x) if is_ensemble(x) else self.table(x, None) for x in paths]

    def refuse_covariates(self, command: str) -> None:
        if self.covariates:
            raise InputError(f"{command} follows no path of covariates. Leave out --covariates.")

    def fit(self, path: Path, step: str | None = None) -> "jh.Fitted":
        choices = {**self.choices(), "start_month": self.start_month, "step": step}
        choices |= {"paleo": self.reconstruction(), "covariates": self.series(self.covariates)}
        return jh.fit(self.record(path), self.model or "auto", **choices)

    def fit_or_load(
        self, path: Path, model: str | None = None, start_month: int | None = None
    ) -> "jh.Fitted":
        """A model file, or a record fitted with `model` and `start_month` unless told otherwise."""
        if path.suffix.lower() != MODEL_SUFFIX:
            month = start_month if self.start_month is None else self.start_month
            return replace(self, model=self.model or model, start_month=month).fit(path)
        return self.load(path)

    def load(self, path: Path, reads_another: bool = False) -> "jh.Fitted":
        """Options for reading apply only if the command reads another file with them."""
        reading = [x.name for x in fields(Reading) if reads_another and x.name != "period"]
        refuse_options(self, f"{path} is a model that is already fitted", ("covariates", *reading))
        return jh.load(path)


def refuse_options(group: Any, reason: str, but: tuple[str, ...] = ()) -> None:
    for field in fields(group):
        if getattr(group, field.name) is not field.default and field.name not in but:
            raise InputError(f"--{field.name.replace('_', '-')} does not apply here: {reason}.")


def with_option_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each parameter that is a dataclass, in its place."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: x.annotation for name, x in own.items() if is_dataclass(x.annotation)
    }
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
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
