"""What a request is conditioned on: a path of covariates, a history, both or neither."""

from typing import Any, NamedTuple

from jaxhydro.arguments import MOST_YEARS, whole_number
from jaxhydro.data.conversion import Labelled
from jaxhydro.data.steps import DAY, Step
from jaxhydro.engine import paths
from jaxhydro.engine.history import Observed, digest, history_on
from jaxhydro.engine.labelling import made_step, settle_step
from jaxhydro.engine.timeline import Timeline
from jaxhydro.models.covariates.model import Path
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.forecasting.history import History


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
