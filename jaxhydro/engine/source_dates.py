"""The recorded day from which each day of an ensemble was resampled."""

from typing import Any

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.steps import DAY, Step
from jaxhydro.errors import InputError
from jaxhydro.models.fitted import Fitted


def require_resampled_days(fitted: Fitted, step: Step) -> None:
    if fitted.days is None and not fitted._spec.resamples_days:
        raise InputError(
            f"The {fitted._spec.name(fitted.model)} model resamples no days, so it has no source "
            "dates. For weather at one gauge, fit with model='weather' (--model weather)."
        )
    if step is not Step.DAILY:
        raise InputError(f"Source dates are of days, and the ensemble is {step.label}.")


def source_coordinate(fitted: Fitted, numbers: Any) -> tuple[Any, ...]:
    """From `numbers[realization, time]`, which count days from the start of the model's record."""
    labels = fitted._labels
    origin = labels.start.astype("M8[s]")
    if fitted.days is not None:
        origin -= int(fitted.days.month_starts[0]) * DAY
    about = {"long_name": "recorded day from which the day was resampled"}
    return DIMENSIONS[:2], (numbers.astype("i8") * 86_400).astype("m8[s]") + origin, about
