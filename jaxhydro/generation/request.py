"""The user's arguments as one request, and the checks that make it a job."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from os import PathLike
from typing import NamedTuple

import jax

from jaxhydro.arguments import MOST_YEARS, realization_numbers, seed_number, whole_number
from jaxhydro.data.conversion import Labelled
from jaxhydro.data.steps import DAY, Step
from jaxhydro.data.timeline import Timeline
from jaxhydro.engine import devices
from jaxhydro.engine.blocks import Blocking, Progress
from jaxhydro.engine.cluster import Client, default_client, workers_hardware
from jaxhydro.engine.devices import UNKNOWN, USUAL_MEMORY, Hardware, local_hardware
from jaxhydro.engine.host import require_memory
from jaxhydro.errors import InputError, warn
from jaxhydro.generation.attainment import attained, largest_year
from jaxhydro.generation.history import Observed, digest, history_on, memory_of
from jaxhydro.generation.job import Job
from jaxhydro.generation.labelling import (
    made_step,
    provenance,
    require_resampled_days,
    settle_step,
)
from jaxhydro.generation.paths import Paths, matched, paths_on, steps_covered, timeline_of
from jaxhydro.generation.scenario import Scenario, as_json, require_possible
from jaxhydro.models.fitted import Fitted, require_valid, warn_of_other_method
from jaxhydro.stages.covariates.series import Given
from jaxhydro.stages.draws import Settings
from jaxhydro.stages.forecasts.sampling import History
from jaxhydro.stages.pipeline import Stages
from jaxhydro.stages.sites import Values, in_float32
from jaxhydro.stages.uncertainty.stage import knowledge

_MOST_IN_BLOCK = 10_000_000  # a decade of so many monthly realizations takes 5 GB


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `generate`, `forecast`, `blocks` or `reduce`, as the user gave them."""

    fitted: Fitted
    realizations: int
    seed: int
    first: int
    years: int | None = None
    history: Labelled | None = None  # of a forecast, whose length is in `steps`
    steps: int | None = None
    step: str | None = None
    scenario: Scenario | None = None
    uncertainty: bool = False
    covariates: Given | None = None
    source_dates: bool = False
    direct: bool = False
    measured: bool = True  # whether two pilot runs are to measure what the scenario does
    # Where the ensemble is made.
    device: str | None = None
    block_size: int | None = None
    client: Client | None = None
    progress: Progress = None
    # Where it goes.
    lazy: bool = False
    output: str | PathLike[str] | None = None
    format: str | None = None
    force: bool = False
    resume: bool = False


class _Conditions(NamedTuple):
    """The dates of an ensemble, and what it is conditioned on."""

    timeline: Timeline
    paths: Paths | None = None
    history: History | None = None
    attributes: Mapping[str, str] = {}  # that tell of the history


def checked_job(request: Request) -> Job:
    """With a client, or for a lazy ensemble, the job is for the hardware of Dask's workers."""
    if request.lazy and not (request.output is None and request.client is None):
        raise InputError("A lazy ensemble takes no output or client: Dask computes it when asked.")
    client = default_client() if request.lazy else request.client
    require_valid(request.fitted)
    warn_of_other_method(request.fitted)
    fitted, scenario, size = in_float32(request.fitted), request.scenario, request.block_size
    numbers = realization_numbers(request.realizations, request.first)
    seed = seed_number(request.seed)
    size = None if size is None else whole_number("block_size", size, 1, _MOST_IN_BLOCK)
    with devices.preparing_on(request.device):
        conditioned = _of_generation if request.history is None else _of_forecast
        timeline, paths, history, of_history = conditioned(fitted, request, numbers)
        changes = require_possible(scenario, fitted, timeline.ensemble_years)
        settings = settings_of(fitted, timeline, changes, request.direct, request.uncertainty)
        settings = settings._replace(history=history, source_dates=bool(request.source_dates))
        if request.source_dates:
            require_resampled_days(fitted, timeline.step)
        known = None
        if request.uncertainty:
            draws = fitted._draws if paths is None else fitted._draws.without(paths.covariates)
            known = jax.device_get(knowledge(draws, fitted._annual))
        hardware = _hardware(request.device, client, request.lazy)
        attributes = provenance(fitted, seed, settings.direct, hardware)
        attributes |= {**({} if paths is None else paths.attributes), **of_history}
        attributes["uncertainty"] = int(bool(request.uncertainty))
        if request.uncertainty:
            attributes["long_memory"] = fitted._long_memory
        if request.source_dates:
            attributes["source_dates"] = 1
        if scenario is not None and changes:
            attributes["scenario"] = json.dumps(as_json(scenario, fitted, timeline.ensemble_years))
        if changes and request.measured:
            measured = largest_year(changes) if settings.over_time else changes
            attributes["scenario_reached"] = json.dumps(attained(fitted, measured))
    blocking = Blocking((), hardware.memory, size)
    where = request.device, hardware, blocking, request.client, request.progress
    job = Job(fitted, timeline, numbers, seed, settings, paths, known, attributes, *where)
    stages = job.stages(numbers[:1])
    attributes["block_size"] = block_sizes(blocking, stages)
    if size is not None and client is None and hardware.memory is None:
        require_memory(blocking.working_memory(stages), "Give a smaller block_size (--block-size).")
    return job


def _of_generation(fitted: Fitted, request: Request, numbers: range) -> _Conditions:
    labels, step, years = fitted._labels, settle_step(fitted, request.step), request.years
    years = None if years is None else whole_number("years", years, 1, MOST_YEARS)
    if request.covariates is None:
        return _Conditions(Timeline.after_record(labels, years or labels.years, step))
    series = matched(fitted, request.covariates)
    timeline = timeline_of(fitted, series, years, step)
    return _Conditions(timeline, paths_on(fitted, series, timeline, numbers))


def _of_forecast(fitted: Fitted, request: Request, numbers: range) -> _Conditions:
    assert request.history is not None
    memory_of(fitted)
    labels, observed = fitted._labels, Observed.of(fitted, request.history)
    longer = min(labels.default_step, observed.step, key=lambda each: each.per_year)
    step = settle_step(fitted, longer.label if request.step is None else request.step)
    first, length = observed.first_day(fitted, made_step(labels, step)), request.steps
    series = None if request.covariates is None else matched(fitted, request.covariates)
    if length is None:
        length = (
            int(step.per_year) if series is None else steps_covered(fitted, series, first, step)
        )
    length = whole_number("steps", length, 1, int(MOST_YEARS * step.per_year))
    timeline = Timeline.covering(labels, observed.since(fitted), first, length, step)
    paths = None if series is None else paths_on(fitted, series, timeline, numbers)
    mean_path = None if paths is None else paths.mean
    history = history_on(fitted, observed, timeline, mean_path)
    about = {
        "history_end": Step.DAILY.date_text(observed.end - DAY),
        "history_hash": digest(history),
    }
    return _Conditions(timeline, paths, history, about)


def settings_of(
    fitted: Fitted,
    timeline: Timeline,
    changes: Mapping[str, Values],
    direct: bool,
    uncertainty: bool,
) -> Settings:
    labels = fitted._labels
    days = fitted.days if made_step(labels, timeline.step) is Step.DAILY else None
    annual, lead_in = fitted._annual if uncertainty else None, timeline.kept(labels.step).start
    return Settings(timeline.start, changes, days, bool(direct), annual, lead_in=lead_in)


def block_sizes(blocking: Blocking, stages: Stages) -> str:
    """The attribute: each stage's size in turn, without repeats. It may change a value's bits."""
    return ",".join(str(size) for size, _ in groupby(blocking.sizes(stages)))


def _hardware(device: str | None, client: Client | None, lazy: bool) -> Hardware:
    platform = devices.platform_of(device)
    if client is not None:
        return workers_hardware(client, device)
    try:
        devices.chosen(device)
    except InputError:
        if not lazy:
            raise
        warn(
            f"There is no {device} here and no Dask worker to ask, so the ensemble's processor is "
            "neither recorded nor checked. Start the cluster first."
        )
        return Hardware(platform, UNKNOWN, None if platform == "cpu" else USUAL_MEMORY)
    return local_hardware(device)
