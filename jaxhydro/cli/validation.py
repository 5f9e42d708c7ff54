"""`jaxhydro validate`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsing
from jaxhydro.cli.fitting import MODEL_SUFFIX, Fitting, with_option_groups
from jaxhydro.errors import InputError


@with_option_groups
def validate(
    record: options.Record,
    ensembles: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[ENSEMBLE]...", help="Ensembles or model files. If none, fits one."
        ),
    ] = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The .html page to write.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write all statistics as .csv.")
    ] = None,
    holdout: Annotated[
        float | None, typer.Option(metavar="SHARE", help="Judge on so much of the record's end.")
    ] = None,
    show: Annotated[
        list[str] | None, typer.Option(metavar="SITE", help="A site to plot. Repeatable.")
    ] = None,
    seed: options.Seed = 0,
    *,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Say whether ensembles can be trusted. --model adds models to compare, such as auto,ar1."""
    from jaxhydro.io.tables import write_table

    for path, suffixes in ((output, (".html", ".htm")), (table, (".csv",))):
        if path is not None:
            parsing.require_output(path, suffixes, force, record, *ensembles or ())
    paths = list(dict.fromkeys(ensembles or ()))
    distinct = len({path.name for path in paths}) == len(paths)
    flows = {path.name if distinct else str(path): _open(path, fitting) for path in paths}
    models = fitting.model or ("" if paths else "auto")
    flows |= {name.strip(): name.strip() for name in models.split(",") if name.strip()}
    result = jh.validate(
        fitting.record(record),
        flows,
        holdout=holdout,
        report=output,
        show=show,
        force=force,
        start_month=fitting.start_month,
        seed=seed,
        fit_options={name: value for name, value in fitting.choices().items() if value},
    )
    if table is not None:
        write_table(result, table, force)
    verdicts = [jh.verdict(result, name) for name in flows]
    written = [x for x in (output, table) if x]
    if as_json:
        about = {"verdicts": [*map(asdict, verdicts)], "notes": result.attrs["notes"]}
        print(json.dumps({**about, "output": [*map(str, written)]}, indent=1))
    else:
        print(*verdicts, *(f"Wrote {path}" for path in written), sep="\n\n")


def _open(path: Path, fitting: Fitting) -> Any:
    """An ensemble file, a model file, or a table with a column for each realization."""
    from jaxhydro.io.ensembles import is_ensemble

    if path.suffix.lower() == MODEL_SUFFIX:
        return jh.load(path)
    if is_ensemble(path) or path.is_dir():
        return jh.read_ensemble(path)
    columns = fitting.table(path, None)
    if columns.sizes["site"] < 2:
        raise InputError(f"{path} is one series, and no ensemble. The record comes first.")
    return columns.rename(site="realization")
