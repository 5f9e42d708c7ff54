"""`jaxhydro.validate`: its arguments, and the fitting and drawing that it may do first."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from numbers import Real
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.answers.validation.alignment import (
    FEWEST_YEARS,
    Comparison,
    Given,
    align,
    all_sites,
    by_variable,
)
from jaxhydro.answers.validation.provenance import Cover
from jaxhydro.answers.validation.table import tabulate
from jaxhydro.api.fit import fit_record, with_paleo
from jaxhydro.api.generate import generate
from jaxhydro.arguments import whole_number
from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.quality import settle_negatives
from jaxhydro.data.record import Record
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import InputError, collecting_warnings, counted, listing, warn
from jaxhydro.io.atomic import PathLike, require_writable, writing
from jaxhydro.models.base import Choices
from jaxhydro.models.fitted import Fitted
from jaxhydro.stages.uncertainty.stationarity import (
    annual_flows,
    at_reference_level,
    changes_in,
    reference_years,
    remedy_text,
)

Candidate = Given | Fitted | str  # an ensemble, or a model or its name to draw one from
Candidates = Candidate | Sequence[Candidate] | Mapping[str, Candidate]

MOST_ENSEMBLES = 6  # as many as a plot can tell apart
_MOST_DRAWN = 30_000_000  # values, for a model that is given instead of an ensemble


def validate(
    record: Labelled | Fitted,
    flows: Candidates = "auto",
    *,
    holdout: float | None = None,
    report: PathLike | None = None,
    title: str | None = None,
    record_file: PathLike | None = None,
    ensemble_files: Mapping[str, PathLike] | None = None,
    show: Sequence[str] | None = None,
    force: bool = False,
    start_month: int | None = None,
    units: str | None = None,
    seed: int = 0,
    uncertainty: bool = False,
    fit_options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Compare ensembles with a record, statistic by statistic. `verdict` puts the result in words.

    Args:
        record: The record, as for `fit`. Its gaps are given to every realization too. The
            variables of a Dataset are judged together, against Datasets. A fitted model serves
            for its record, and is itself judged unless another is given or asked for.
        flows: An ensemble from any generator: a DataArray over (realization, time, site), or a
            DataFrame with a column for each realization. Or a fitted model, or the name of a model
            to fit, to draw up to 1,000 realizations from. Or a list or dictionary of several.
        holdout: The share of the record's years, at its end, to keep from the named models and to
            judge them by.
        report: Write a self-contained HTML page to this path.
        title: The report's title. By default it names the sites, or else the record's file.
        record_file: The file that the record came from, for the report to name without its folder.
            By default, the one that xarray opened, if any.
        ensemble_files: The same for ensembles, by their names.
        show: The sites that get plots of their own. By default, up to three, or one for
            each of several variables.
        force: Replace the report if it exists.
        start_month: The month in which years start. By default, that of the first ensemble.
        units: The record's units, if it does not state them.
        seed: The seed of any realizations that are drawn here.
        uncertainty: Draw them with parameter uncertainty, as in `generate`.
        fit_options: Further arguments of `fit` for named models, such as `{"paper": True}`.

    Returns:
        A row for each ensemble, variable, site, statistic, season and level, with the `record`'s
        value, the ensemble's quantiles `q05` to `q95`, and the record's `rank` among them, from 0
        to 1.

    Raises:
        InputError: The record and an ensemble cannot be compared.

    Example:
        >>> table = jh.validate(record, flows)
        >>> {"statistic", "record", "q05", "q95", "rank"} <= set(table.columns)
        True
    """
    if report is not None:
        require_writable(report, force)
    is_unnamed = isinstance(flows, str) and flows == "auto" and not (holdout or fit_options)
    given = _named(record if isinstance(record, Fitted) and is_unnamed else flows)
    cover = _cover(title, report, _file_name(record, record_file), given, ensemble_files or {})
    if fit_options and not any(isinstance(each, str) for each in given.values()):
        raise InputError(f"{next(iter(fit_options))} applies to fitting, but no model is named.")
    if uncertainty and not any(isinstance(each, str | Fitted) for each in given.values()):
        raise InputError("uncertainty applies to drawing, but no model is given.")
    if (fit_options or {}).get("paleo") is not None and not uncertainty:
        raise InputError("A paleo series acts only with uncertainty=True (--uncertainty).")
    with collecting_warnings() as warned:
        options = {"start_month": start_month, **(fit_options or {})}
        whole = _with_negatives_settled(as_record(record, options.pop("units", None) or units))
        source, judged = (
            (whole, whole) if holdout is None else _split(whole, holdout, given, start_month)
        )
        is_adjusted = False
        if holdout is None and (period := _reference_period(given, options)):
            with suppress(InputError):  # the record is of other years
                if not isinstance(record, Fitted):
                    whole = judged = at_reference_level(whole, period, start_month)
                is_adjusted = True
        models = {
            name: _fit(each, source, options, holdout is not None)
            if isinstance(each, str)
            else each
            for name, each in given.items()
        }

        def aligned(uncertainty: bool) -> list[Comparison]:
            made = {
                name: _draw(each, judged, seed, uncertainty) if isinstance(each, Fitted) else each
                for name, each in models.items()
            }
            fitted = None if holdout is None else source
            stated = None if isinstance(record, Fitted) else record.attrs.get("units")
            return align(judged, made, start_month, fitted, stated)

        comparisons = aligned(uncertainty)
        # It shows how much of the fitted part's error the uncertainty already covers.
        plain = aligned(False) if uncertainty and holdout is not None else None
    sites = all_sites(comparisons)
    if unknown := [site for site in show or () if site not in sites]:
        raise InputError(f"There is no site {unknown[0]!r} to show, but {listing(sites)}.")

    table = tabulate(comparisons, plain)
    notes = [*table.attrs["notes"], *warned]
    if holdout is not None:
        last = source.step.step_name(source.dates[-1])
        notes.insert(0, f"Models were fitted to the record up to {last}, and judged on the rest.")
    if is_adjusted and period:
        notes.insert(0, "The record was brought to the level of {} to {}.".format(*period))
    table.attrs["notes"] = list(dict.fromkeys(notes))
    annual = annual_flows(whole, start_month)
    changes = changes_in(whole, start_month)
    changes = [x for x in changes if whole.variables or x["site"] in sites]
    table.attrs["changes"] = changes
    if changes:
        table.attrs["remedy_for_changes"] = remedy_text(changes, is_adjusted)
    if report is not None:
        from jaxhydro.answers.validation.page import page

        text = page(table, comparisons, show, cover, whole, annual)
        with writing(report, force) as partial:
            partial.write_text(text, encoding="utf-8", errors="backslashreplace")
    return table


def _reference_period(given: dict[str, Candidate], options: dict[str, Any]) -> Sequence[int] | None:
    """That of the models, if all have the same. The record is judged as they were fitted to it."""

    def period(each: Candidate) -> tuple[int, ...]:
        if isinstance(each, str):
            return reference_years(x) if (x := options.get("reference_period")) is not None else ()
        about = each.summary() if isinstance(each, Fitted) else getattr(each, "attrs", {})
        return tuple(map(int, re.findall(r"\d+", str(about.get("reference_period")))))

    if len(periods := set(map(period, given.values()))) > 1:
        warn("The ensembles differ in their reference periods, so the record is taken as it is.")
        return None
    return periods.pop()


def _cover(
    title: str | None,
    report: PathLike | None,
    record_file: str | None,
    given: dict[str, Candidate],
    files: Mapping[str, PathLike],
) -> Cover:
    if title is not None and not isinstance(title, str):
        raise InputError(f"The title must be text; got {title!r}.")
    if title is not None and report is None:
        raise InputError("A title is for the report. Ask for one with report= (-o report.html).")
    if unknown := [name for name in files if name not in given]:
        raise InputError(f"There is no ensemble {unknown[0]!r}, but {listing([*given])}.")
    names = {name: x for name, each in given.items() if (x := _file_name(each, files.get(name)))}
    return Cover(title and title.strip(), record_file, names)


def _file_name(data: Labelled | Candidate, stated: PathLike | None) -> str | None:
    """Without its folder, which would tell a report's reader about the author's machine."""
    opened = data.encoding.get("source") if isinstance(data, xr.DataArray | xr.Dataset) else None
    return PurePath(str(path)).name if (path := stated or opened) else None


def _named(flows: Candidates) -> dict[str, Candidate]:
    if isinstance(flows, Mapping) and not isinstance(flows, xr.Dataset):
        named = {str(name): each for name, each in flows.items()}
    else:
        named = {}
        several: Sequence[Any] = flows if isinstance(flows, list | tuple) else [flows]
        for each in several:
            about = each.summary() if isinstance(each, Fitted) else getattr(each, "attrs", {})
            name = each if isinstance(each, str) else str(about.get("model", "ensemble"))
            if about.get("paper"):
                name += " as published"
            named[f"{name} {len(named) + 1}" if name in named else name] = each
    if not 1 <= len(named) <= MOST_ENSEMBLES:
        raise InputError(f"Give from 1 to {MOST_ENSEMBLES} ensembles, not {len(named)}.")
    return named


def _with_negatives_settled(record: Record) -> Record:
    """Treat negative values as `fit` would."""
    parts = []
    for variable, own in by_variable(record).items():
        values, negative = own.values, own.values < 0
        if variable.kind == FLOW:
            values = settle_negatives(own)[0].values
        elif variable.kind == PRECIPITATION and negative.any():
            dates = own.name_steps(negative.sum(axis=1) > 0)
            warn(f"Took negative precipitation as gaps: {dates}.")
            values = np.where(negative, np.nan, values)
        parts.append(values)
    return replace(record, values=np.concatenate(parts, axis=1))


def _split(
    record: Record, holdout: object, given: dict[str, Candidate], start_month: int | None
) -> tuple[Record, Record]:
    if not isinstance(holdout, Real) or not 0 < float(holdout) < 1:
        raise InputError(f"holdout is a share of the record's years, such as 0.3; got {holdout!r}.")
    if made := [name for name, each in given.items() if not isinstance(each, str)]:
        raise InputError(
            f"{made[0]} is already fitted, perhaps to the years that are to be held out. "
            "Name a model instead, or give just those years as the record."
        )
    dates, years = record.dates, len(record.values) / record.step.per_year
    held = round(float(holdout) * years)
    if not FEWEST_YEARS <= held <= years - FEWEST_YEARS:
        raise InputError(
            f"That holds out {held} of {years:.0f} years. Each part needs {FEWEST_YEARS}."
        )
    end = steps.step_starts(dates[-1], 2, record.step)[1].astype("M8[M]")
    month = int(steps.month_of(end)) if round(years, 2) % 1 == 0 or record.step.value > 1 else 1
    month = month if start_month is None else whole_number("start_month", start_month, 1, 12)
    back = (steps.month_of(end) - month) % 12 + 12 * held
    cut = int(np.searchsorted(dates, end - steps.MONTH * back))
    early, late = np.split(record.values, [cut])
    return replace(record, values=early), replace(record, values=late, start=dates[cut])


def _fit(name: str, source: Record, options: dict[str, Any], held_out: bool) -> Fitted:
    choices = {key: value for key, value in options.items() if key != "paleo"}
    fitted = fit_record(source, Choices.of(name, **choices))
    if options.get("paleo") is None:
        return fitted
    fitted = with_paleo(fitted, options["paleo"])
    known = np.asarray(fitted._annual["paleo_known"])
    later = np.arange(len(known)) >= fitted._annual["paleo_offset"] + fitted._labels.years
    if held_out and (count := int(np.count_nonzero(known & later))):
        warn(f"Left out the paleo series' {counted(count, 'year')} after those that were fitted.")
        return replace(fitted, _annual={**fitted._annual, "paleo_known": known & ~later})
    return fitted


def _draw(fitted: Fitted, judged: Record, seed: int, uncertainty: bool) -> Given:
    # A year more, in case the model's years start in another month.
    years = int(len(judged.values) / judged.step.per_year) + 2
    step = fitted._labels.default_step
    longer = judged.step.holds_whole(step) or (step.days and not judged.step.days)
    step = judged.step if longer else step
    count = _MOST_DRAWN // (years * step.per_year * len(fitted._labels.sites))
    count = int(np.clip(count, 200, 1000))
    return generate(fitted, years, count, seed, step=step.label, uncertainty=uncertainty)
