"""`jaxhydro validate`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import MODEL_SUFFIX, Fitting
from jaxhydro.errors import InputError

if TYPE_CHECKING:
    from jaxhydro.answers.validation.validate import Candidate


def validate(
    record: options.Record,
    ensembles: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[ENSEMBLE]...",
            help="Judge these ensembles or model files. Without any, a model is fitted here.",
        ),
    ] = None,
    output: Annotated[
        Path | None, option("FILE", "Write the report to this .html file.", "-o", "--output")
    ] = None,
    title: Annotated[
        str | None,
        option("TEXT", "Give the report this title. The default is to name the site or record."),
    ] = None,
    table: Annotated[
        Path | None, option("FILE", "Write every statistic to this .csv file.")
    ] = None,
    holdout: Annotated[
        float | None,
        option("SHARE", "Fit without this share of the record's last years, and judge on those."),
    ] = None,
    show: Annotated[
        list[str] | None,
        option("SITE", "Show this site's plots in the report. Repeat the option for more sites."),
    ] = None,
    seed: options.Seed = 0,
    uncertainty: options.Uncertainty = False,
    *,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Say whether ensembles can be trusted, judged by the record.

    Give --model to fit models here and compare them too, as in --model auto,ar1.
    """
    from jaxhydro.io.results import write_table

    for path, suffixes in ((output, (".html", ".htm")), (table, (".csv",))):
        if path is not None:
            parsers.require_output(path, suffixes, force, record, *ensembles or ())
    fitting.refuse_covariates("validate")
    paths = list(dict.fromkeys(ensembles or ()))
    distinct = len({path.name for path in paths}) == len(paths)
    files = {path.name if distinct else str(path): path for path in paths}
    flows = {name: _open(path, fitting) for name, path in files.items()}
    models = fitting.model or ("" if paths else "auto")
    flows |= {name.strip(): name.strip() for name in models.split(",") if name.strip()}
    choices = {name: value for name, value in fitting.choices().items() if value}
    if (paleo := fitting.reconstruction()) is not None:
        choices["paleo"] = paleo
    result = jh.validate(
        fitting.record(record),
        flows,
        holdout=holdout,
        report=output,
        title=title,
        record_file=record,
        ensemble_files=files,
        show=show,
        force=force,
        start_month=fitting.start_month,
        seed=seed,
        uncertainty=uncertainty,
        fit_options=choices,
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


def _open(path: Path, fitting: Fitting) -> "Candidate":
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
