"""The options that say how to read a record and fit it, which several commands share."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxhydro as jh
from jaxhydro.cli import options
from jaxhydro.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

MODEL_SUFFIX = ".npz"


@dataclass(frozen=True, kw_only=True)
class Fitting:
    model: options.Model = None
    paper: options.Paper = False
    column: options.Columns = None
    start_month: options.StartMonth = None
    units: options.Units = None
    lags: options.Lags = None
    windows: options.Windows = None
    start: options.Start = None
    seasons: options.Seasons = None
    threshold: options.Threshold = None
    lengths: options.Lengths = None
    amounts: options.Amounts = None
    date_order: options.DateOrder = None
    decimal: options.Decimal = None
    encoding: options.Encoding = None

    def read(
        self, path: Path, columns: list[str] | None, units: str | None = None
    ) -> "xr.DataArray":
        return jh.read(
            path,
            columns or None,
            units=units,
            date_order=self.date_order,
            decimal=self.decimal,
            encoding=self.encoding,
        )

    def choices(self) -> dict[str, Any]:
        """The arguments of `jaxhydro.fit` that shape a model."""
        return {
            "paper": self.paper,
            "lags": options.spans("--lags", self.lags),
            "windows": options.spans("--windows", self.windows),
            "start": self.start,
            "seasons": options.by_season(self.seasons),
            "threshold": self.threshold,
            "lengths": options.by_season(self.lengths),
            "amounts": options.by_season(self.amounts),
        }

    def fit(self, path: Path, step: str | None = None) -> "jh.Fitted":
        choices = {**self.choices(), "start_month": self.start_month, "step": step}
        return jh.fit(self.read(path, self.column, self.units), self.model or "auto", **choices)

    def fit_or_load(
        self, path: Path, model: str | None = None, start_month: int | None = None
    ) -> "jh.Fitted":
        """A model file, or a record fitted with `model` and `start_month` unless told otherwise."""
        if path.suffix.lower() != MODEL_SUFFIX:
            month = start_month if self.start_month is None else self.start_month
            return replace(self, model=self.model or model, start_month=month).fit(path)
        for field in fields(self):
            if getattr(self, field.name) is not field.default:
                raise InputError(
                    f"--{field.name.replace('_', '-')} applies to a record, "
                    f"but {path} is a model that is already fitted."
                )
        return jh.load(path)


def with_fitting_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Fitting` in place of a command's parameter `fitting`."""
    shared, parameters = inspect.signature(Fitting).parameters, []
    for parameter in inspect.signature(command).parameters.values():
        parameters += list(shared.values()) if parameter.name == "fitting" else [parameter]

    @wraps(command)
    def run(**given: Any) -> None:
        command(fitting=Fitting(**{name: given.pop(name) for name in shared}), **given)

    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
