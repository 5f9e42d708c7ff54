"""A change of climate, as the user states it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxhydro.arguments import MOST_YEARS, whole_number
from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.weather import climate

_RANGES = {"persistence": (-1, 1), "temperature": (-30, 30)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ramp:
    """A change in a `Scenario` that goes in a straight line from one value to another.

    Attributes:
        start: The change in the ensemble's first year: one number, or twelve from January.
        end: The change in its last year.
        years: The year, counted from 1, in which `end` is reached and after which it holds. By
            default it is the last, so that a longer run has a gentler ramp.
    """

    start: ArrayLike
    end: ArrayLike
    years: int | None = field(default=None, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Yearly:
    """A change in a `Scenario` that has a value for each year.

    Attributes:
        values: `[year]`, or `[year, month]` with months from January. Years are counted from the
            ensemble's first month. Any beyond its end are not used.
    """

    values: ArrayLike


Change = ArrayLike | Ramp | Yearly | None


class Scenario(NamedTuple):
    """Changes to what a model makes: a pytree, to differentiate or to `vmap` over.

    A change is a share, so that -0.1 is a tenth less. All but `persistence` may be one number, or
    twelve from January to December. A `Ramp` or a `Yearly` makes any of them change over time. The
    first three are for flows, the next three for `spell`, and the last three for weather.

    Attributes:
        mean: Relative change in mean flow.
        variability: Relative change in the coefficient of variation of flow.
        persistence: The amount added to the lag-1 autocorrelation of flow.
        amounts: Relative change in the mean amount on a wet day.
        wet_spells: Relative change in the mean length of wet spells.
        dry_spells: Relative change in the mean length of dry spells.
        temperature: The degrees added to all temperatures, in their own units.
        precipitation: Relative change in mean precipitation.
        extreme_precipitation: Relative change in the mean of the wettest 1% of wet days. By default
            it is that of `precipitation`.
    """

    mean: Change = None
    variability: Change = None
    persistence: Change = None
    amounts: Change = None
    wet_spells: Change = None
    dry_spells: Change = None
    temperature: Change = None
    precipitation: Change = None
    extreme_precipitation: Change = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}


def by_month(scenario: Scenario | None, fitted: Fitted, years: int) -> dict[str, Array]:
    """Each change as one number or twelve; or over time, as `[year, 1]` or `[year, 12]`."""
    if scenario is None:
        return {}
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a jaxhydro.Scenario, got a {type(scenario).__name__}.")
    known = fitted._traits.changes
    for name in scenario.given:
        if name not in known:
            raise InputError(f"This model has no {name} to change, but {', '.join(known)}.")
    return {name: _over_years(name, given, years) for name, given in scenario.given.items()}


def years_stated(scenario: Scenario | None) -> int:
    """The years that its changes over time say that they cover; or 1 if it has none."""
    changes = scenario.given.values() if isinstance(scenario, Scenario) else ()
    if any(isinstance(each, Ramp) and each.years is None for each in changes):
        raise InputError("A ramp needs a length. Give years= to prepare, or to the Ramp.")
    listed = [(np.shape(x.values) or (1,))[0] for x in changes if isinstance(x, Yearly)]
    ramps = [x.years or 1 for x in changes if isinstance(x, Ramp)]
    return min(listed) if listed else max(ramps, default=1)


def by_season(scenario: Scenario | None, fitted: Fitted, years: int) -> dict[str, Array]:
    """The changes in the model's seasons. Only their shapes are checked.

    If one changes over time, all have a leading axis of years.
    """
    given = by_month(scenario, fitted, years)
    lead = (years,) if any(each.ndim == 2 for each in given.values()) else ()
    changes, shares = {}, _months_in_seasons(fitted) if given else np.zeros(0)
    for name, value in given.items():
        months = value.__array_namespace__().broadcast_to(value, (*lead, 12))
        seasonal = (shares.reshape(*(1,) * len(lead), -1, 12) * months[..., None, :]).sum(axis=-1)
        changes[name] = months[..., 0] if name == "persistence" else seasonal
    return changes


def require_possible(
    scenario: Scenario | None, fitted: Fitted, years: int
) -> dict[str, np.ndarray]:
    """`by_season`, for a scenario whose values are known."""
    for name, values in by_month(scenario, fitted, years).items():
        least, most = _RANGES.get(name, (-1, 4))
        if not (least <= np.min(values) and np.max(values) <= most):
            worst = np.ravel(values)[np.argmax(np.maximum(least - values, values - most))]
            raise InputError(
                f"The change in {name} must lie between {least} and {most}, and is {worst:g}. "
                + ("It is in degrees." if name == "temperature" else "A tenth less is -0.1.")
            )
    changes = by_season(scenario, fitted, years)
    warn_of_unchanged(changes, fitted)
    return {name: np.asarray(x, "f4") for name, x in changes.items()}


def warn_of_unchanged(changes: Mapping[str, Array], fitted: Fitted) -> None:
    """Name the variables that would respond to these changes in nature, and here do not."""
    made = [
        name
        for name, each in changes.items()
        if name in climate.CHANGES and (isinstance(each, jax.core.Tracer) or np.any(each))
    ]
    variables = fitted._labels.variables
    if made and (flows := [repr(x.name) for x in variables if x.kind == FLOW]):
        warn(
            f"The change in {listing(made)} leaves the flow ({listing(flows)}) as it was, since "
            "the model has no water balance. Derive the flow from this weather with a "
            "rainfall-runoff model, or change it with the scenario's mean."
        )
    if "temperature" in made and (pet := [repr(x.name) for x in variables if x.is_evaporation]):
        warn(
            f"The change in temperature leaves the evaporation ({listing(pet)}) as it was. "
            "Compute it from the changed temperatures, as by the formula of Hargreaves or Oudin."
        )


def as_json(scenario: Scenario, fitted: Fitted, years: int) -> dict[str, Any]:
    """As it was given; but a change over time has a list for each year."""
    yearly = by_month(scenario, fitted, years)
    return {
        name: np.asarray(yearly[name], float).round(7).tolist()
        if yearly[name].ndim == 2
        else np.asarray(given, float).tolist()
        for name, given in scenario.given.items()
    }


def shifted(scenario: Scenario | None, by: Scenario) -> Scenario:
    """The scenario with `by` added to it in every year."""

    def add(change: Change, more: np.ndarray) -> Any:
        if isinstance(change, Ramp):
            return Ramp(add(change.start, more), add(change.end, more), change.years)
        if isinstance(change, Yearly):
            values = _floats(change.values)
            if not np.ndim(more):
                return Yearly(values + more)
            return Yearly(values.reshape(len(values), -1) + more[None])
        return _floats(change) + more

    given = (scenario or Scenario()).given
    return Scenario(**given | {k: add(given.get(k, 0), more) for k, more in by.given.items()})


def _over_years(name: str, given: Change, years: int) -> Array:
    if isinstance(given, Ramp):
        start, end = (
            x.reshape(1, -1) for x in (_checked(name, given.start), _checked(name, given.end))
        )
        last = years if given.years is None else given.years
        last = whole_number("A ramp's last year", last, 2, MOST_YEARS)
        return start + (end - start) * np.minimum(np.arange(years) / (last - 1), 1)[:, None]
    if isinstance(given, Yearly):
        values = _checked(name, given.values, lead=1)
        if len(values) < years:
            raise InputError(
                f"The change in {name} has values for {counted(len(values), 'year')}, and the "
                f"ensemble reaches into {years:,}."
            )
        return values[:years].reshape(years, -1)
    return _checked(name, given)


def _floats(given: Any) -> Any:
    """Known values stay in NumPy, since JAX would compile a program for each operation."""
    traced = any(isinstance(each, jax.core.Tracer) for each in jax.tree.leaves(given))
    return jnp.asarray(given, float) if traced else np.asarray(given, jnp.result_type(float))


def _checked(name: str, given: Change, lead: int = 0) -> Array:
    try:
        value = _floats(given)
    except (TypeError, ValueError):
        raise InputError(f"The change in {name} must be in numbers, not {given!r}.") from None
    shapes = [()] if name == "persistence" else [(), (12,)]
    if value.ndim < lead or value.shape[lead:] not in shapes:
        twelve = "" if name == "persistence" else ", or twelve from January"
        hint = " For a value in each year, use jaxhydro.Yearly." if value.ndim and not lead else ""
        each = " for each year" if lead else ""
        raise InputError(
            f"The change in {name} is one number{each}{twelve}; got {value.shape}.{hint}"
        )
    return value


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
