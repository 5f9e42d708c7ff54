"""From the user's arguments to a job."""

import json
from collections.abc import Mapping
from itertools import groupby
from typing import Any, NamedTuple

import jax

from jaxhydro.arguments import MOST_YEARS, realization_numbers, seed_number, whole_number
from jaxhydro.data.conversion import Labelled
from jaxhydro.data.steps import DAY, Step
from jaxhydro.data.timeline import Timeline
from jaxhydro.engine import devices
from jaxhydro.engine.blocks import Blocking
from jaxhydro.engine.cluster import workers_hardware
from jaxhydro.engine.devices import UNKNOWN, USUAL_MEMORY, Hardware, local_hardware
from jaxhydro.errors import InputError, warn
from jaxhydro.generation import paths
from jaxhydro.generation.attainment import attained, largest_year
from jaxhydro.generation.history import Observed, digest, history_on
from jaxhydro.generation.job import Job
from jaxhydro.generation.labelling import (
    Labeller,
    made_step,
    provenance,
    require_resampled_days,
    settle_step,
)
from jaxhydro.generation.paths import covariates_of
from jaxhydro.generation.scenario import Scenario, as_json, require_possible
from jaxhydro.models.base import Settings
from jaxhydro.models.fitted import Fitted, require_valid, warn_of_other_method
from jaxhydro.stages.covariates.model import Path, without_effect
from jaxhydro.stages.forecasts.sampling import History
from jaxhydro.stages.padding import in_float32
from jaxhydro.stages.pipeline import Stages
from jaxhydro.stages.uncertainty.stage import knowledge


class Conditions(NamedTuple):
    timeline: Timeline
    paths: paths.Paths | None
    history: History | None
    attributes: dict[str, str]  # of the ensemble


def of_generation(
    fitted: Fitted, years: int | None, step: str | None, covariates: Any, numbers: range
) -> Conditions:
    labels, asked = fitted._labels, settle_step(fitted, step)
    years = None if years is None else whole_number("years", years, 1, MOST_YEARS)
    if covariates is None:
        return Conditions(
            Timeline.after_record(labels, years or labels.years, asked), None, None, {}
        )
    series = paths.matched(fitted, covariates)
    timeline = paths.timeline_of(fitted, series, years, asked)
    found = paths.paths_on(fitted, series, timeline, numbers)
    return Conditions(timeline, found, None, _about(fitted, found))


def of_forecast(
    fitted: Fitted,
    history: Labelled,
    steps: int | None,
    step: str | None,
    covariates: Any,
    numbers: range,
) -> Conditions:
    labels = fitted._labels
    fitted._spec.memory(fitted.model)  # refuses a model that cannot be continued
    observed = Observed.of(fitted, history)
    longer = min(labels.default_step, observed.step, key=lambda each: each.per_year)
    asked = settle_step(fitted, longer.label if step is None else step)
    first = observed.first_day(fitted, made_step(labels, asked))
    series = None if covariates is None else paths.matched(fitted, covariates)
    if steps is None:
        year = int(asked.per_year)
        steps = year if series is None else paths.steps_covered(fitted, series, first, asked)
    steps = whole_number("steps", steps, 1, int(MOST_YEARS * asked.per_year))
    timeline = Timeline.covering(labels, observed.since(fitted), first, steps, asked)
    found, mean_path, about = None, None, {}
    if series is not None:
        found = paths.paths_on(fitted, series, timeline, numbers)
        mean_path = Path(paths.covariates_of(fitted), found.anomalies.mean(axis=0))
        about = _about(fitted, found)
    arrays = history_on(fitted, observed, timeline, mean_path)
    about |= {
        "history_end": Step.DAILY.date_text(observed.end - DAY),
        "history_hash": digest(arrays),
    }
    return Conditions(timeline, found, arrays, about)


def _about(fitted: Fitted, found: paths.Paths) -> dict[str, str]:
    names = ", ".join(paths.covariates_of(fitted).names)
    return {"covariates": names, "covariates_hash": found.digest}


_MOST_IN_BLOCK = 10_000_000  # a decade of so many monthly realizations takes 5 GB


def checked_job(
    fitted: Fitted,
    years: int | None,
    realizations: int,
    seed: int,
    first: int,
    step: str | None,
    scenario: Scenario | None,
    *,
    direct: bool = False,
    device: str | None = None,
    client: Any = None,
    lazy: bool = False,
    uncertainty: bool = False,
    covariates: Any = None,
    history: Labelled | None = None,
    steps: int | None = None,
    source_dates: bool = False,
    block_size: int | None = None,
) -> Job:
    """With a `client`, the job is for its workers' hardware. `steps` go with a `history`."""
    require_valid(fitted)
    warn_of_other_method(fitted)
    labels, fitted = fitted._labels, in_float32(fitted)
    numbers, seed = realization_numbers(realizations, first), seed_number(seed)
    if block_size is not None:
        block_size = whole_number("block_size", block_size, 1, _MOST_IN_BLOCK)
    with devices.preparing_on(device):
        if history is None:
            given = of_generation(fitted, years, step, covariates, numbers)
        else:
            given = of_forecast(fitted, history, steps, step, covariates, numbers)
        timeline, years = given.timeline, given.timeline.ensemble_years
        changes = require_possible(scenario, fitted, years)
        settings = settings_of(fitted, timeline, changes, direct, uncertainty)
        settings = settings._replace(history=given.history, source_dates=bool(source_dates))
        if source_dates:
            require_resampled_days(fitted, timeline.step)
        known, (spec, model, inner) = None, fitted._spec.of_totals(fitted.model, labels)
        if uncertainty:
            if given.paths is not None:
                model = without_effect(model, covariates_of(fitted), spec.signs(model))
            known = jax.device_get(knowledge(spec, model, inner, fitted._annual))
        hardware = _hardware(device, client, lazy)
        attributes = provenance(fitted, seed, settings.direct, hardware) | given.attributes
        attributes["uncertainty"] = int(bool(uncertainty))
        if source_dates:
            attributes["source_dates"] = 1
        if scenario is not None and changes:
            attributes["scenario"] = json.dumps(as_json(scenario, fitted, years))
            measured = largest_year(changes) if settings.over_time else changes
            attributes["scenario_reached"] = json.dumps(attained(fitted, measured))
    labeller = Labeller(fitted, timeline, numbers, seed, attributes, known, settings.source_dates)
    where = device, hardware, Blocking((), hardware.memory, block_size)
    job = Job(fitted, timeline, numbers, seed, given.paths, settings, *where, labeller)
    attributes["block_size"] = block_sizes(job.blocking, job.stages(numbers[:1]))
    return job


def settings_of(
    fitted: Fitted, timeline: Timeline, changes: Mapping[str, Any], direct: bool, uncertainty: bool
) -> Settings:
    labels = fitted._labels
    days = fitted.days if made_step(labels, timeline.step) is Step.DAILY else None
    annual, lead_in = fitted._annual if uncertainty else None, timeline.kept(labels.step).start
    return Settings(timeline.start, changes, days, bool(direct), annual, lead_in=lead_in)


def block_sizes(blocking: Blocking, stages: Stages) -> str:
    """The attribute: each stage's size in turn, without repeats. It may change a value's bits."""
    return ",".join(str(size) for size, _ in groupby(blocking.sizes(stages)))


def _hardware(device: str | None, client: Any, lazy: bool) -> Hardware:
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
