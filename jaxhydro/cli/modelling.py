"""`jaxhydro fit` and `jaxhydro generate`."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxhydro as jh
from jaxhydro.cli import options
from jaxhydro.errors import InputError, collecting_warnings, counted

if TYPE_CHECKING:
    import xarray as xr

_MODEL_SUFFIX = ".npz"


@dataclass(frozen=True)
class _Fitting:
    """The options of both commands that say how to read a record and fit it."""

    model: str | None
    paper: bool
    column: list[str] | None
    start_month: int | None
    units: str | None
    lags: str | None
    windows: str | None
    start: str | None
    date_order: str | None
    decimal: str | None
    encoding: str | None

    @classmethod
    def among(cls, context: typer.Context) -> "_Fitting":
        return cls(*(context.params[field.name] for field in fields(cls)))

    def fit(self, path: Path, step: str | None = None) -> "jh.Fitted":
        lags, windows = options.spans("--lags", self.lags), options.spans("--windows", self.windows)
        record = jh.read(
            path,
            list(self.column) if self.column else None,
            units=self.units,
            date_order=self.date_order,
            decimal=self.decimal,
            encoding=self.encoding,
        )
        return jh.fit(
            record,
            self.model or "auto",
            self.paper,
            self.start_month,
            lags=lags,
            windows=windows,
            start=self.start,  # type: ignore[arg-type]
            step=step,
        )

    def load(self, path: Path) -> "jh.Fitted":
        given = [
            name.replace("_", "-")
            for name, value in vars(self).items()
            if value is not None and value is not False and value not in ((), [])
        ]
        if given:
            raise InputError(
                f"--{given[0]} applies to a record, but {path} is a model that is already fitted."
            )
        return jh.load(path)


def fit(
    context: typer.Context,
    record: Annotated[Path, typer.Argument(metavar="RECORD", help="A table of dates and flows.")],
    output: options.Output,
    model: options.Model = None,
    paper: options.Paper = False,
    column: options.Columns = None,
    start_month: options.StartMonth = None,
    step: Annotated[
        str | None, typer.Option(metavar="S", help="Sum the record first: monthly, annual, ...")
    ] = None,
    units: options.Units = None,
    lags: options.Lags = None,
    windows: options.Windows = None,
    start: options.Start = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Fit a model to a record, and save it as .npz."""
    from jaxhydro.io.atomic import require_writable

    if output.suffix.lower() != _MODEL_SUFFIX:
        raise InputError(f"A model file ends in {_MODEL_SUFFIX}, not {output.suffix!r}.")
    require_writable(output, force)
    with collecting_warnings() as shown:
        fitted = _Fitting.among(context).fit(record, step)
    jh.save(fitted, output, force=force)
    if as_json:
        print(json.dumps({**fitted.summary(), "output": str(output)}, indent=1))
    else:
        print(_describe(fitted, shown), f"Wrote      {output}", sep="\n")


def generate(
    context: typer.Context,
    source: Annotated[
        Path, typer.Argument(metavar="RECORD_OR_MODEL", help="A record, or a model from fit.")
    ],
    output: options.Output,
    years: Annotated[
        int | None, typer.Option(metavar="N", help="Of each realization.  [default: the record's]")
    ] = None,
    realizations: Annotated[int, typer.Option(metavar="N", help="How many to draw.")] = 100,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed, the same flows.")] = 0,
    first: Annotated[int, typer.Option(metavar="N", help="The first realization's number.")] = 0,
    model: options.Model = None,
    paper: options.Paper = False,
    column: options.Columns = None,
    start_month: options.StartMonth = None,
    step: Annotated[
        str | None, typer.Option(metavar="S", help="Of the output: monthly, quarterly, annual.")
    ] = None,
    units: options.Units = None,
    lags: options.Lags = None,
    windows: options.Windows = None,
    start: options.Start = None,
    date_order: options.DateOrder = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Draw synthetic histories, and write them as .nc or .csv."""
    from jaxhydro.io.ensemble_file import require_ensemble_path, write_ensemble

    options.require_other_file(source, output)
    require_ensemble_path(output, force)
    fitting = _Fitting.among(context)
    with collecting_warnings() as shown:
        is_model = source.suffix.lower() == _MODEL_SUFFIX
        fitted = fitting.load(source) if is_model else fitting.fit(source)
    with _progress_bar(realizations) as progress:
        flows = jh.generate(fitted, years, realizations, seed, first, step=step, progress=progress)
    write_ensemble(flows, output, force=force)
    if as_json:
        about = {"fit": fitted.summary(), "shape": dict(flows.sizes), **flows.attrs}
        print(json.dumps({**about, "output": str(output)}, indent=1))
    else:
        print(_describe(fitted, shown), describe_ensemble(flows), f"Wrote      {output}", sep="\n")


def describe_ensemble(flows: "xr.DataArray") -> str:
    about = flows.attrs

    def share(name: str) -> str:
        return f"{about[name]:,} ({100 * about[name] / about['draws']:.2g}%)"

    return (
        f"Ensemble   {counted(len(flows), 'realization')} of {flows.sizes['time']:,} "
        f"{about['step']} flows, from seed {about['seed']}\n"
        f"Draws      {about['draws']:,}, of which {share('boundary_draws')} first fell below zero "
        f"and {share('direct_draws')} left the fast path"
    )


def _describe(fitted: "jh.Fitted", shown: list[str]) -> str:
    """The model, without the notes that have just been shown as warnings."""
    lines = repr(fitted).splitlines()
    return "\n".join(line for line in lines if not line.endswith(tuple(shown)))


@contextmanager
def _progress_bar(total: int) -> Iterator[Callable[[int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Generating", total=total)
        yield lambda done: bar.advance(task, done)
