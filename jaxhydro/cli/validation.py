"""`jaxhydro validate`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.input_file import InputFile
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Fitting
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.file_kinds import is_model

if TYPE_CHECKING:
    from jaxhydro.answers.validation.validate import Candidate


def validate(
    record: options.Record,
    ensembles: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[ENSEMBLE]...",
            help="Judge these ensembles or model files, and the parts of a job array as one. "
            "Without any, a model is fitted here, unless one is given as the record.",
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
    resampled: options.Resampled = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Say whether ensembles can be trusted, judged by the record.

    Give --model to fit models here and compare them too, as in --model auto,ar1.
    """
    from jaxhydro.data.provenance import provenance_summary, provenance_text
    from jaxhydro.io.results import write_table

    given = list(dict.fromkeys(map(InputFile.of, ensembles or ())))
    for path, suffixes in ((output, (".html", ".htm")), (table, (".csv",))):
        if path is not None:
            inputs = record, *(x.path for x in given), *fitting.other_files()
            parsers.require_output(path, suffixes, force, *inputs)
    fitting.refuse_covariates("validate")
    choices = {k: x for k, x in fitting.choices().items() if x or (k, x) == ("long_memory", 0)}
    if is_model(record) and not (given or fitting.model or holdout or choices or fitting.paleo):
        given = [InputFile("", record)]
    distinct = len({x.path.name for x in given}) == len(given)
    named = {x.path.name if distinct else " ".join([str(x.path), *x.words]): x for x in given}
    if all(is_model(file.path) for file in given):
        parsers.refuse_resampled(resampled)
    flows = _with_parts_joined({name: _open(x, fitting, resampled) for name, x in named.items()})
    files = {name: file.path for name, file in named.items() if name in flows}
    models = fitting.model or ("" if given else "auto")
    flows |= {name.strip(): name.strip() for name in models.split(",") if name.strip()}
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
    stated = result.attrs["provenance"]
    written = [x for x in (output, table) if x]
    if as_json:
        about = {"verdicts": [*map(asdict, verdicts)], "notes": result.attrs["notes"]}
        about |= provenance_summary(result.attrs)
        about["provenance"] = {name: provenance_summary(x) for name, x in stated.items()}
        print(json.dumps({**about, "output": [*map(str, written)]}, indent=1))
    else:
        texts = [
            f"{each}\n{provenance_text(stated[x])}" for x, each in zip(flows, verdicts, strict=True)
        ]
        print(*texts, *(f"Wrote {path}" for path in written), sep="\n\n")


def _with_parts_joined(opened: "dict[str, Candidate]") -> "dict[str, Candidate]":
    """Files of one model and seed with different realizations are the parts of a job array.

    Files of different seeds are compared with each other, unless there are too many for that.
    """
    import xarray as xr

    from jaxhydro.answers.validation.validate import MOST_ENSEMBLES
    from jaxhydro.data.joining import joined, traits_of

    def grouped(by_seed: bool) -> "list[dict[str, Any]]":
        groups: dict[object, dict[str, Any]] = {}
        for name, each in opened.items():
            key: object = name
            if isinstance(each, xr.DataArray | xr.Dataset) and "model_hash" in each.attrs:
                key = repr(traits_of(each)), by_seed and str(each.attrs.get("seed"))
            groups.setdefault(key, {})[name] = each
        return list(groups.values())

    groups = []
    for group in grouped(by_seed=True):
        numbers = (
            [] if len(group) == 1 else [n for x in group.values() for n in x.realization.values]
        )
        if not (are_parts := len(set(numbers)) == len(numbers)):
            warn(f"{listing([*group])} repeat realizations of one seed, so are not taken as parts.")
        groups += [group] if are_parts else [{name: each} for name, each in group.items()]
    found = {}
    for group in groups if len(groups) <= MOST_ENSEMBLES else grouped(by_seed=False):
        first, *others = group
        name = f"{first} and {len(others):,} more" if others else first
        found[name] = joined([*group.values()], [*group]) if others else group[first]
    return found


def _open(file: InputFile, fitting: Fitting, resampled: str | None) -> "Candidate":
    """An ensemble file, a model file, or a table with a column for each realization."""
    from jaxhydro.io.ensembles import is_ensemble

    if is_model(path := file.path):
        return jh.load(file.whole())
    if is_ensemble(path) or path.is_dir():
        return parsers.as_resampled(jh.read_ensemble(file.whole()), resampled)
    columns = fitting.table(file, None)
    if columns.sizes["site"] < 2:
        raise InputError(f"{path} is one series, and no ensemble. The record comes first.")
    return parsers.as_resampled(columns.rename(site="realization"), resampled)
