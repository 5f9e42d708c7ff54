"""A change of climate, as the user states it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError
from jaxhydro.models.fitted import Fitted


class Scenario(NamedTuple):
    """Changes to what a model makes: a pytree, to differentiate or to `vmap` over.

    A change is a share, so that -0.1 is a tenth less. All but `persistence` may be one number, or
    twelve from January to December. The first three are for flows, and the rest for `spell`.

    Attributes:
        mean: Relative change in mean flow.
        variability: Relative change in the coefficient of variation of flow.
        persistence: The amount added to the lag-1 autocorrelation of flow.
        amounts: Relative change in the mean amount on a wet day.
        wet_spells: Relative change in the mean length of wet spells.
        dry_spells: Relative change in the mean length of dry spells.
    """

    mean: Any = None
    variability: Any = None
    persistence: Any = None
    amounts: Any = None
    wet_spells: Any = None
    dry_spells: Any = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}


def by_season(scenario: Scenario | None, fitted: Fitted) -> dict[str, Array]:
    """The changes that are given, in the model's seasons. Only their shapes are checked."""
    if scenario is None:
        return {}
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a jaxhydro.Scenario, got a {type(scenario).__name__}.")
    changes, shares = {}, _months_in_seasons(fitted)
    for name, given in scenario.given.items():
        if name not in fitted._spec.parameters:
            raise InputError(
                f"This model has no {name} to change, but {', '.join(fitted._spec.parameters)}."
            )
        try:
            value = jnp.asarray(given, float)
        except (TypeError, ValueError):
            raise InputError(f"The change in {name} must be in numbers, not {given!r}.") from None
        if value.shape not in ([()] if name == "persistence" else [(), (12,)]):
            twelve = "" if name == "persistence" else ", or twelve from January"
            raise InputError(f"The change in {name} is one number{twelve}; got {value.shape}.")
        seasonal = (shares * jnp.broadcast_to(value, (1, 12))).sum(axis=1)
        changes[name] = value if name == "persistence" else seasonal
    return changes


def require_possible(scenario: Scenario | None, fitted: Fitted) -> dict[str, np.ndarray]:
    """`by_season`, for a scenario whose values are known."""
    changes = {name: np.asarray(each, "f4") for name, each in by_season(scenario, fitted).items()}
    for name, given in (scenario or Scenario()).given.items():
        least, most = (-1, 1) if name == "persistence" else (-1, 4)
        if not (least <= np.min(given) and np.max(given) <= most):
            raise InputError(
                f"The change in {name} must lie between {least} and {most}, and is {given}. "
                "A tenth less is -0.1."
            )
    return changes


def _months_in_seasons(fitted: Fitted) -> np.ndarray:
    """`[season, month]`: the share of each season's steps that lies in each month."""
    labels, daily = fitted._labels, fitted._labels.step is Step.DAILY
    year = steps.step_starts(
        steps.month_start(1970, 1), 365 if daily else 12, Step.DAILY if daily else Step.MONTHLY
    )
    season = fitted._spec.seasons(fitted.model, labels, year)
    counts = np.zeros((season.max() + 1, 12), np.float32)
    np.add.at(counts, (season, steps.month_of(year) - 1), 1)
    return counts / counts.sum(axis=1, keepdims=True)
