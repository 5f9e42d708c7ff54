"""The deployable outputs that are given side by side, from the least to the most trusted."""

from functools import partial
from typing import Any

import xarray as xr

from jaxhydro.answers.systems.deployable import PERIODS, deployable_output, longest_period
from jaxhydro.answers.systems.system import System
from jaxhydro.api.generate import blocks
from jaxhydro.arguments import MOST_YEARS, whole_number
from jaxhydro.data.conversion import as_record
from jaxhydro.data.resampling import coarsen
from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError, warn
from jaxhydro.generation.scenario import Ramp, Yearly, parts_of
from jaxhydro.models.fitted import Fitted

YEARS, REALIZATIONS, _DRAWS = 110, 2000, 100
PASSES = 3  # over the flows, that a search usually takes

Answers = dict[str, xr.Dataset]  # by kind of flows


def of_ensemble(system: System, flows: Any, warm_up: int | None) -> Answers:
    answer = deployable_output(system, flows, warm_up=warm_up)
    kinds = {0: "without_uncertainty", 1: "with_uncertainty"}
    return {kinds.get(answer.attrs.get("uncertainty", -1), "ensemble"): answer}


def of_model(
    system: System,
    fitted: Fitted,
    record: Any,
    drawing: dict[str, Any],
    warm_up: int | None = None,
    draws: int | None = None,
) -> tuple[Answers, xr.Dataset | None]:
    """The record's own, and an ensemble's of each kind; and that of each draw of the parameters.

    Args:
        drawing: The keywords of `blocks`.
    """
    draws = whole_number("draws", _DRAWS if draws is None else draws, 0, 100_000)
    draw = partial(blocks, fitted, **drawing)
    plain = of_ensemble(system, draw(uncertainty=False), warm_up)
    about = plain["without_uncertainty"].attrs
    answers = _of_record(system, record, Step.named(about["step"])) | plain
    try:
        wide = draw(uncertainty=True)
    except InputError as error:
        warn(f"There is no figure with parameter uncertainty. {error}")
        return answers, None
    answers |= of_ensemble(system, wide, warm_up)
    years = round(max(PERIODS * longest_period(system), about["years"])) + about["warm_up"]
    if not draws:
        return answers, None
    changes = parts_of(drawing.get("scenario"))
    if (
        years > MOST_YEARS
        or drawing.get("covariates")
        or any(isinstance(x, Ramp | Yearly) for x in changes)
    ):
        warn(
            f"The range over the drawn parameters is left out. It needs {years:,} years of a "
            f"steady climate in each draw, and at most {MOST_YEARS:,} can be made."
        )
        return answers, None
    size = min(draws, 50)  # far fewer than a block of short realizations
    each = draw(years=years, realizations=draws, uncertainty=True, block_size=size, progress=None)
    return answers, deployable_output(system, each, warm_up=about["warm_up"], by_realization=True)


def _of_record(system: System, given: Any, step: Step) -> Answers:
    """In the ensemble's time step, since a longer one hides short droughts."""
    if isinstance(given, Fitted) and not given._holds_record(step):
        warn("This model does not hold its record, so the record's own figure is left out.")
        return {}
    record = given._record(step) if isinstance(given, Fitted) else as_record(given)
    if not record.variables:
        record = coarsen(record, step)
    return {"record": deployable_output(system, record.to_xarray())}
