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
from jaxhydro.data.variables import FLOW, sites_of
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.weather import climate
from jaxhydro.stages.draws import UNSEASONAL

_RANGES = {**dict.fromkeys(UNSEASONAL, (-1, 1)), "temperature": (-30, 30)}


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


Change = ArrayLike | Ramp | Yearly | Mapping[str, ArrayLike | Ramp | Yearly] | None


class Scenario(NamedTuple):
    """Changes to what a model makes: a pytree, to differentiate or to `vmap` over.

    A change is a share, so that -0.1 is a tenth less. All but the two of persistence may be one
    number, or twelve from January to December. A `Ramp` or a `Yearly` makes any of them change over
    time, and a dict of changes by the sites' names changes only those sites. The first three and
    the last are for flows, the second three for `spell`, and the third for weather.

    Attributes:
        mean: Relative change in mean flow.
        variability: Relative change in the coefficient of variation of flow.
        persistence: The amount added to the monthly lag-1 autocorrelation of flow; or to that of
            the model's step, if that is longer.
        amounts: Relative change in the mean amount on a wet day.
        wet_spells: Relative change in the mean length of wet spells.
        dry_spells: Relative change in the mean length of dry spells.
        temperature: The degrees added to all temperatures, in their own units.
        precipitation: Relative change in mean precipitation.
        extreme_precipitation: Relative change in the mean of the wettest 1% of wet days. By default
            it is that of `precipitation`.
        annual_persistence: The amount added to the lag-1 autocorrelation of annual totals, which
            keep their mean and variance. It makes droughts of several years longer.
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
    annual_persistence: Change = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None}


BySite = dict[str | None, Array]  # under None, a change of all sites


def parts_of(scenario: Scenario | None) -> list[Any]:
    """Its changes, with those of single sites taken out of their dicts."""
    changes = scenario.given.values() if isinstance(scenario, Scenario) else ()
    return [part for change in changes for part in _by_site(change).values()]


def _by_site(change: Change) -> dict[str | None, Any]:
    return {str(k): x for k, x in change.items()} if isinstance(change, Mapping) else {None: change}


def by_month(scenario: Scenario | None, fitted: Fitted, years: int) -> dict[str, BySite]:
    """Each change as one number or twelve; or over time, as `[year, 1]` or `[year, 12]`."""
    if scenario is None:
        return {}
    if not isinstance(scenario, Scenario):
        raise InputError(f"Expected a jaxhydro.Scenario, got a {type(scenario).__name__}.")
    known = fitted._traits.changes
    for name in scenario.given:
        if name not in known:
            raise InputError(f"This model has no {name} to change, but {', '.join(known)}.")
    return {
        name: {site: _over_years(name, each, years) for site, each in _by_site(given).items()}
        for name, given in scenario.given.items()
    }


def sites_changed(fitted: Fitted, name: str) -> list[str]:
    """Those along the last axis of a change that is given by site."""
    labels = fitted._labels
    if name in climate.CHANGES:
        return sites_of(labels.held)
    if fitted._draws.weather and len(sites_of(labels.held)) > 1:
        raise InputError(
            f"In a model of weather, {name} changes the whole basin. Only "
            f"{listing(climate.CHANGES)} can differ between its sites."
        )
    return sites_of(labels.held) if fitted._draws.weather else labels.modelled


def years_stated(scenario: Scenario | None) -> int:
    """The years that its changes over time say that they cover; or 1 if it has none."""
    changes = parts_of(scenario)
    if any(isinstance(each, Ramp) and each.years is None for each in changes):
        raise InputError("A ramp needs a length. Give years= to prepare, or to the Ramp.")
    listed = [(np.shape(x.values) or (1,))[0] for x in changes if isinstance(x, Yearly)]
    ramps = [x.years or 1 for x in changes if isinstance(x, Ramp)]
    return min(listed) if listed else max(ramps, default=1)


def by_season(scenario: Scenario | None, fitted: Fitted, years: int) -> dict[str, Array]:
    """The changes over `[season, site]`, or `[site]` if unseasonal. Only shapes are checked.

    That axis has one site if all change alike. If one changes over time, all lead with the years.
    """
    given = by_month(scenario, fitted, years)
    lead = (years,) if any(x.ndim == 2 for own in given.values() for x in own.values()) else ()
    changes, shares = {}, _months_in_seasons(fitted) if given else np.zeros(0)
    for name, own in given.items():
        sites: list[Any] = [None] if None in own else sites_changed(fitted, name)
        if unknown := [site for site in own if site not in sites]:
            raise InputError(
                f"The change in {name} names {unknown[0]!r}, and the sites that the model can "
                f"change are {listing([*map(repr, sites)], 12)}."
            )
        xp = jnp if any(isinstance(each, jax.Array) for each in own.values()) else np
        none = _floats(0)
        months = xp.stack([xp.broadcast_to(own.get(x, none), (*lead, 12)) for x in sites], axis=-2)
        seasonal = shares.reshape(*(1,) * len(lead), -1, 1, 12) * months[..., None, :, :]
        changes[name] = months[..., 0] if name in UNSEASONAL else seasonal.sum(axis=-1)
    return changes


def require_possible(
    scenario: Scenario | None, fitted: Fitted, years: int
) -> dict[str, np.ndarray]:
    """`by_season`, for a scenario whose values are known."""
    given = by_month(scenario, fitted, years)
    for name, values in ((name, x) for name, own in given.items() for x in own.values()):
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
    flows = [repr(x.name) for x in variables if x.kind == FLOW]
    if made and flows and not fitted._spec.makes_runoff:
        warn(
            f"The change in {listing(made)} leaves the flow ({listing(flows)}) as it was, since "
            "the model has no water balance. Fit it with runoff=True (--runoff), or change the "
            "flow with the scenario's mean."
        )


def as_json(scenario: Scenario, fitted: Fitted, years: int) -> dict[str, Any]:
    """As it was given; but a change over time has a list for each year."""
    found = {}
    for name, own in by_month(scenario, fitted, years).items():
        given = _by_site(scenario.given[name])
        lists = {
            site: (
                np.asarray(x, float).round(7) if x.ndim == 2 else np.asarray(given[site], float)
            ).tolist()
            for site, x in own.items()
        }
        found[name] = lists.get(None, lists)
    return found


def shifted(scenario: Scenario | None, by: Scenario) -> Scenario:
    """The scenario with `by` added to it in every year."""

    def add(change: Change, more: np.ndarray) -> Any:
        if isinstance(change, Mapping):
            raise InputError("A change that is varied cannot also be given by site. Keep one.")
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
    shapes = [()] if name in UNSEASONAL else [(), (12,)]
    if value.ndim < lead or value.shape[lead:] not in shapes:
        twelve = "" if name in UNSEASONAL else ", or twelve from January"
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
