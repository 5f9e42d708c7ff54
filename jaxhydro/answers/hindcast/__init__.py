"""The skill of forecasts on a record's own past: `jaxhydro.hindcast`."""

import calendar
import json
import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.api.fit import fit_record
from jaxhydro.api.generate import forecast
from jaxhydro.arguments import MOST_REALIZATIONS, MOST_SEEDS, whole_number
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.provenance import drawn_with
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import unit_volumes
from jaxhydro.data.steps import Step, month_of, step_starts
from jaxhydro.data.timeline import step_holding, steps_between
from jaxhydro.engine.blocks import Progress
from jaxhydro.errors import InputError, InputWarning, counted, warn
from jaxhydro.generation.history import Observed, in_steps, memory_of
from jaxhydro.models.base import Choices
from jaxhydro.models.fitted import Fitted, require_valid

_FOLDS = 4  # more would leave each model more of the record, but each costs a fit
_RANGE = 0.9
_FEWEST_MEMBERS = 19  # so that a value beyond them all lies wholly outside that range
_TIE = 1e-6  # relative; members are float32
_FEWEST_YEARS = 20  # so that each block is forecast from the 15 that a long-term model needs

Case = tuple[str, int, np.ndarray, np.ndarray, np.ndarray]  # a forecast's site, month and scores


def hindcast(
    fitted: Fitted,
    record: Labelled | Fitted | None = None,
    steps: int = 3,
    realizations: int = 500,
    seed: int = 0,
    *,
    uncertainty: bool = False,
    progress: Progress = None,
) -> pd.DataFrame:
    """Score forecasts of a record's own past against climatology, out of sample.

    The record is cut into four blocks of years. For each, a model with the settings of `fitted` is
    fitted to the other three, and forecasts the volume of the next steps from each step of the
    block. Climatology is the volume of the same steps in the other blocks. Covariates are not used,
    since their future would not have been known.

    Args:
        fitted: The model whose kind, lags and windows are to be judged.
        record: The record, as for `fit`. By default, the one that the model holds.
        steps: How many of the model's steps each volume covers. For a daily record they are months.
        realizations: The size of each forecast.
        seed: Any whole number below 2**64.
        uncertainty: Forecast with parameter uncertainty.
        progress: Called with 1 as each of the four blocks is done.

    Returns:
        A row for each `site` and `month` in which forecasts start, and one for "all". It has the
        number of `cases`; the mean `crps` (continuous ranked probability score) and that of
        `climatology`, as volumes; the `skill`, 1 - crps / climatology; and the `coverage` of the
        forecasts' 90% range, by the rank of each outcome among the realizations.

    Example:
        >>> scores = jh.hindcast(fitted, record[:240], realizations=20)
        >>> scores["month"].iloc[-1]
        'all'
    """
    require_valid(fitted)
    memory_of(fitted)
    if record is None or isinstance(record, Fitted):
        record = as_record(record or fitted).to_xarray()
    labels, whole = fitted._labels, Observed.of(fitted, record).record
    steps = whole_number("steps", steps, 1, 10 * labels.step.seasons)
    whole_number("realizations", realizations, 2, MOST_REALIZATIONS)
    dates, volumes = _volumes(fitted, whole, steps)
    years = np.arange(len(dates)) // labels.step.seasons
    usable = np.unique(years[~np.isnan(volumes).all(axis=1)])
    if len(usable) < _FEWEST_YEARS:
        raise InputError(
            f"A hindcast needs {_FEWEST_YEARS} years, and the record has "
            f"{counted(len(usable), 'year')}."
        )
    if realizations < _FEWEST_MEMBERS:
        warn(
            f"{realizations} realizations are too few to mark a {_RANGE:.0%} range, so the "
            f"coverage will look better than it is. Use at least {_FEWEST_MEMBERS}."
        )
    # With one seed, all forecasts would share one sampling error, and it would not average out.
    seeds = np.random.SeedSequence(whole_number("seed", seed, 0, MOST_SEEDS - 1))
    own = seeds.generate_state(len(dates), np.uint64).tolist()

    def draw(model: Fitted, past: Labelled, number: int) -> xr.DataArray:
        step = labels.step.label
        return forecast(
            model, past, steps, realizations, own[number], step=step, uncertainty=uncertainty
        )

    cases: list[Case] = []
    for block in np.array_split(usable, _FOLDS):
        held = (years >= block[0]) & (years <= block[-1])
        with warnings.catch_warnings():  # of the gap that is made here, and of each history
            warnings.simplefilter("ignore", InputWarning)
            cases += _cases(fitted, whole, dates, volumes, held, steps, draw)
        if progress:
            progress(1)
    table = _table(pd.DataFrame(cases, columns=["site", "month", "crps", "climatology", "in"]))
    table.attrs = {"steps": steps, "step": labels.step.label, "folds": _FOLDS}
    table.attrs["units"] = labels.unit.volume if labels.unit else None
    table.attrs.update(drawn_with(seed, fitted._hash()).items())
    return table


def crps(members: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of `members[member, ...]`, in their units.

    It is E|X - y| - E|X - X'| / 2, in the fair form, which does not favour a larger ensemble.
    """
    count = len(members)
    weights = (2 * np.arange(count) - count + 1) / (count * (count - 1))
    spread = np.tensordot(weights, np.sort(members, axis=0), 1)
    return np.abs(members - observed).mean(axis=0) - spread


def covered(members: np.ndarray, observed: np.ndarray, probability: float) -> np.ndarray:
    """How far the observed value counts as within the central range with this probability.

    Its probability integral transform (PIT) is uniform over the ranks that it could take among
    `members[member, ...]`, and this is the share of those in the range. A calibrated forecast so
    has the mean `probability`, with any number of members and with ties, as at zero flow. The
    members' own quantiles would give too narrow a range.
    """
    tied = np.isclose(members, observed, rtol=_TIE, atol=0)
    below, ranks = ((members < observed) & ~tied).sum(axis=0), len(members) + 1
    ends = np.array([below, below + tied.sum(axis=0) + 1]) / ranks
    inside = np.clip(ends, (1 - probability) / 2, (1 + probability) / 2)
    return (inside[1] - inside[0]) / (ends[1] - ends[0])


def _volumes(fitted: Fitted, record: Record, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The model's steps, and `[step, site]`: the volume of so many from each, or NaN."""
    labels, last = fitted._labels, record.dates[-1]
    start = step_holding(record.start, Step.ANNUAL, labels.start_month)
    count = steps_between(start, last, labels.step) + steps
    dates = step_starts(start, count, labels.step)
    values, shares = in_steps(record, start, count, labels.step)
    factors = unit_volumes(dates, labels.step, labels.unit)
    each = np.where(shares == 1, values, np.nan) * factors[:, None]
    totals = np.lib.stride_tricks.sliding_window_view(each, steps, axis=0).sum(axis=2)
    before = np.vstack([np.full_like(each[:1], np.nan), each])[: len(totals)]
    return dates[: len(totals)], np.where(np.isnan(before), np.nan, totals)


def _cases(
    fitted: Fitted,
    record: Record,
    dates: np.ndarray,
    volumes: np.ndarray,
    held: np.ndarray,
    steps: int,
    draw: Callable[[Fitted, Labelled, int], xr.DataArray],
) -> Iterator[Case]:
    """The forecasts from each of the steps that are `held` out of the fit."""
    step = fitted._labels.step
    numbers, own = np.flatnonzero(held), record.dates
    # The last forecasts reach past the block, and what they forecast must be left out too.
    edges = step_starts(dates[numbers[0]], len(numbers) + steps, step)
    hidden = (own >= edges[0]) & (own < edges[-1])
    rest = np.where(hidden[:, None], np.nan, record.values)
    model, every = _refitted(fitted, replace(record, values=rest)), np.arange(len(dates))
    apart = np.abs(every - np.clip(every, *numbers[[0, -1]])) >= steps
    seasons = every % step.seasons
    reach = np.timedelta64(31 * (memory_of(fitted) * step.value + 24), "D")
    for number in numbers[~np.isnan(volumes[numbers]).all(axis=1)]:
        first, end = np.searchsorted(own, [dates[number] - reach, dates[number]])
        past = replace(record, values=record.values[first:end], start=own[first]).to_xarray()
        flows = draw(model, past, number).sel(site=list(past.site.data))
        factors = unit_volumes(step_starts(dates[number], steps, step), step, record.unit)
        members = np.einsum("rts,t->sr", flows.values, factors, dtype=float)
        others = volumes[apart & (seasons == seasons[number])].T
        month = int(month_of(dates[number]))
        for site, drawn, usual, seen in zip(
            record.sites, members, others, volumes[number], strict=True
        ):
            if not np.isnan(seen) and len(usual := usual[~np.isnan(usual)]) > 1:
                inside = covered(drawn, seen, _RANGE)
                yield site, month, crps(drawn, seen), crps(usual, seen), inside


def _refitted(fitted: Fitted, record: Record) -> Fitted:
    about, labels = fitted.summary(), fitted._labels
    spans = {name: about[name] or None for name in ("lags", "windows")}
    step = None if fitted.days is not None or record.step is labels.step else labels.step.label
    return fit_record(
        record, Choices.of(about["model"], about["paper"], labels.start_month, step, **spans)
    )


def _table(cases: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat([cases, cases.assign(month=13)])
    table = both.groupby(["site", "month"]).agg(
        cases=("crps", "size"),
        crps=("crps", "mean"),
        climatology=("climatology", "mean"),
        coverage=("in", "mean"),
    )
    table = table.loc[list(cases["site"].unique())].astype(float).astype({"cases": int})
    table.insert(
        3, "skill", 1 - table["crps"] / table["climatology"].where(table["climatology"] > 0)
    )
    names = dict(enumerate([*calendar.month_abbr, "all"]))
    return table.rename(index=names, level="month").reset_index()


def hindcast_summary(scores: pd.DataFrame) -> dict[Hashable, Any]:
    """As JSON data."""
    return {**scores.attrs, "scores": json.loads(scores.to_json(orient="records"))}


def hindcast_text(scores: pd.DataFrame) -> str:
    about = scores.attrs
    span = counted(about["steps"], Step.named(about["step"]).noun)
    titles = ["Site", "Start", "Cases", "CRPS", "Climatology", "Skill", "In 90% range"]
    forms: dict[Any, Any] = dict.fromkeys(titles[3:5], lambda x: f"{float(f'{x:.4g}'):,.10g}")
    forms |= {"Skill": "{:.2f}".format, "In 90% range": "{:.0%}".format}
    return (
        f"Hindcasts of the volume of the next {span}, in {about['units'] or 'unknown units'}. Each "
        "is by a model fitted without its years.\nCRPS, the continuous ranked probability score, "
        "is the forecast's error in those units.\nSkill is 1 - CRPS / that of climatology: 0 is no "
        "better than climatology, and 1 is perfect.\n"
    ) + scores.set_axis(titles, axis=1).to_string(index=False, formatters=forms)
