"""A change of climate, as the user states it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.errors import InputError
from jaxhydro.labels.fitted import Fitted
from jaxhydro.models.spells import Spells, calendar

OF_FLOWS = ("mean", "variability", "persistence")
OF_SPELLS = ("amounts", "wet_spells", "dry_spells")


class Scenario(NamedTuple):
    """Changes to what a model makes: a pytree, to differentiate or to `vmap` over.

    A change is a share, so that -0.1 is a tenth less. All but `persistence` may be one number, or
    twelve from January to December. The first three are for flows, and the rest for `spell`.

    Attributes:
        mean: Of flows.
        variability: Of their standard deviation over their mean.
        persistence: Added to the correlation between one step's flow and the next.
        amounts: Of the mean amount on a wet day.
        wet_spells: Of their mean length.
        dry_spells: Likewise.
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


def parameters_of(fitted: Fitted) -> tuple[str, ...]:
    return OF_SPELLS if isinstance(fitted.model, Spells) else OF_FLOWS


def by_season(scenario: Scenario | None, fitted: Fitted) -> dict[str, Array]:
    """The changes that are given, in the model's seasons. Only their shapes are checked."""
    if scenario is None:
        return {}
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a jaxhydro.Scenario, got a {type(scenario).__name__}.")
    changes, shares = {}, _months_in_seasons(fitted)
    for name, given in scenario.given.items():
        if name not in parameters_of(fitted):
            raise InputError(
                f"This model has no {name} to change, but {', '.join(parameters_of(fitted))}."
            )
        try:
            value = jnp.asarray(given, float)
        except (TypeError, ValueError):
            raise InputError(f"The change in {name} must be in numbers, not {given!r}.") from None
        if value.shape not in ([()] if name == "persistence" else [(), (12,)]):
            twelve = ", or twelve from January" * (name != "persistence")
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


def seasons_of(dates: np.ndarray, fitted: Fitted) -> np.ndarray:
    """The season of each of a model's consecutive steps, from the start of a year."""
    if isinstance(fitted.model, Spells):
        first = int(dates[0].astype(int))
        return calendar.seasons_of(fitted.model.structure.seasons, first, len(dates))
    return np.arange(len(dates)) % fitted._labels.step.seasons


def _months_in_seasons(fitted: Fitted) -> np.ndarray:
    """`[season, month]`: the share of each season that lies in each month."""
    labels = fitted._labels
    if isinstance(fitted.model, Spells):
        starts = fitted.model.structure.seasons, calendar.MONTH_STARTS
        season, month = (calendar.seasons_of(each, 0, 365) for each in starts)
    else:
        season = np.arange(12) // labels.step.value
        month = (np.arange(12) + labels.start_month - 1) % 12
    counts = np.zeros((season.max() + 1, 12), np.float32)
    np.add.at(counts, (season, month), 1)
    return counts / counts.sum(axis=1, keepdims=True)
