"""What a reservoir's answer depends on: `jaxhydro.sensitivity`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxhydro.answers.sensitivity.reruns import RISE, Reservoir, require_enough, reruns
from jaxhydro.answers.storage.schedules import (
    Curve,
    Description,
    Monthly,
    amounts,
    check_found,
    check_given,
    require_positive_means,
    schedule,
    yields_of,
)
from jaxhydro.api.generate import blocks
from jaxhydro.api.simulate import expectation, keys
from jaxhydro.arguments import MOST_REALIZATIONS, MOST_YEARS, whole_number
from jaxhydro.compilation import Effort, compiled
from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.data.units import UNKNOWN_UNITS
from jaxhydro.data.variables import FLOW
from jaxhydro.engine.workers import in_order
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.generation.scenario import Scenario, require_possible, shifted
from jaxhydro.models.fitted import Fitted, require_valid, warn_of_other_method
from jaxhydro.version import METHOD_VERSION

_BATCHES = 20  # at least; the scatter between them gives the standard errors
_RECORD_BATCHES = 10  # fewer by recorded year, where each costs a pass back through the pilot run
_BATCH_VALUES = 3_000_000  # bounds the memory that one gradient takes
_MONTHS = [name[:3] for name in steps.season_names(1, Step.MONTHLY)]


def sensitivity(
    fitted: Fitted,
    demand: float = 0.7,
    *,
    capacity: float | None = None,
    pattern: Sequence[float] | None = None,
    site: str | None = None,
    scenario: Scenario | None = None,
    years: int | None = None,
    realizations: int = 1000,
    seed: int = 0,
    by_year: bool = True,
    uncertainty: bool = False,
    loss: Monthly = None,
    loss_share: Monthly = None,
    initial: float = 1.0,
    dead_storage: float = 0.0,
    minimum_release: Monthly = None,
    pass_by: Monthly = None,
    release_units: str | None = None,
    evaporation: Monthly = None,
    area_curve: Curve | None = None,
    depth_units: str | None = None,
    area_units: str | None = None,
) -> pd.DataFrame:
    """Find how the mean storage needed responds to climate, demand and each recorded year.

    Args:
        fitted: A model from `fit` or `load`.
        demand: The demand, as a share of the record's mean flow.
        capacity: The reservoir's volume, dead storage included. With it the answer is the mean
            shortfall, as a share of the demand.
        pattern: Twelve numbers in proportion to the demand in each month, from January.
        site: Where the reservoir is. By default, the first.
        scenario: The climate about which to vary. By default, the record's.
        years: The length of each realization. By default, that of the record.
        realizations: The number of realizations to average over; at least 40.
        seed: Any whole number below 2**64.
        by_year: Also find the response to scaling each recorded year, where the model has one.
        uncertainty: Let each realization draw its own mean, variance and autocorrelation, as in
            `generate`. The rows of recorded years are then left out.
        loss: The volume lost in a year, or in each month from January.
        loss_share: The share of the stored volume lost in a year, or in each month from January.
        initial: The share of the capacity that is full at the start, whatever the capacity.
        dead_storage: The volume that releases cannot draw on. It stays as the capacity changes.
        minimum_release: A release to the river, as for `storage`. It stays as the demand changes.
        pass_by: Inflow that goes on down the river, as for `storage`.
        release_units: A rate such as "cfs", if `minimum_release` and `pass_by` are given as rates.
        evaporation: The depth of net evaporation in a year, or in each month from January.
        area_curve: Pairs of (storage, area), as for `storage`.
        depth_units: The units of `evaporation`, such as "in" or "mm".
        area_units: The units of the areas, such as "acres" or "km2".

    Returns:
        A row for each `parameter` and `part` (a month, "all", or a recorded year): the `derivative`
        of the answer with respect to a change stated as in `Scenario`, and its standard `error`.
        Rows for "all" also have the true `change` in the answer when the parameter rises by 0.1,
        from a rerun with the same random numbers, and its standard error, `change_error`.

        `attrs` hold the answer's `value` and `error`, and the `rise`. The answer and true changes
        are of the ensemble that `generate` gives, in its time `step`. Derivatives are in
        `derivative_step`, where the answer is `derivative_value`: months, for a daily flow record.

    Example:
        >>> table = jh.sensitivity(fitted, 0.9, years=5, realizations=40, by_year=False)
        >>> bool(table.set_index("parameter").loc["demand", "derivative"] > 0)
        True
    """
    require_valid(fitted)
    if fitted._labels.variables:
        raise InputError(
            "sensitivity takes a model of one variable. Fit the flows alone, or differentiate "
            "jaxhydro.expectation of the weather."
        )
    labels = fitted._labels
    years = whole_number("years", labels.years if years is None else years, 1, MOST_YEARS)
    require_possible(scenario, fitted, years)
    warn_of_other_method(fitted)  # once, and not for each of the runs below
    fitted = replace(fitted, _labels=replace(labels, method_version=METHOD_VERSION))
    count = whole_number("realizations", realizations, 2 * _BATCHES, MOST_REALIZATIONS)
    site = labels.sites[0] if site is None else site
    _check(fitted, site, demand, capacity)
    at, uncertainty = labels.sites.index(site), bool(uncertainty)
    draw = partial(blocks, fitted, uncertainty=uncertainty)
    mean = next(draw(1, 1))["record_mean"].values[at]  # in the ensemble's step
    described = Description(
        pattern=pattern,
        loss=loss,
        loss_share=loss_share,
        initial=initial,
        dead_storage=dead_storage,
        minimum_release=minimum_release,
        pass_by=pass_by,
        release_units=release_units,
        evaporation=evaporation,
        area_curve=area_curve,
        depth_units=depth_units,
        area_units=area_units,
    )
    in_step = partial(_reservoir, fitted, at, years, demand, capacity, described)
    reservoir = in_step(labels.step, labels.means[at])
    check_given(None if capacity is None else np.array([reservoir.capacity]), reservoir.terms)
    values = years * labels.step.per_year * len(labels.sites)
    batches = min(max(_BATCHES, int(count * values // _BATCH_VALUES)), count // 2)

    def estimate(compiled: Callable[..., Any], at: Any, count: int, batches: int) -> Any:
        """For each batch, the value and gradient."""
        # Batches in one call share the model's tables, which take longer to build than they to run.
        fitting = (x for x in (10, 5, 2) if count * values * x <= _BATCH_VALUES * batches)
        together = next((x for x in fitting if batches % x == 0 and batches > x), 1)
        drawn = -(-count // batches) * together

        def run(call: int) -> Any:
            own = keys(seed, drawn, call * drawn)
            return jax.device_get(compiled(at, reservoir, own, fitted, years, batches=together))

        calls = in_order(run, range(batches // together))
        return jax.tree.map(lambda *x: np.concatenate(x, dtype=float), *calls)

    about = _with_arrays(scenario)
    by_climate = partial(_by_climate, about=about, uncertainty=uncertainty)
    start = _no_change(fitted), np.zeros(2, "f4")
    answers, (climate, sizes) = estimate(by_climate, start, count, batches)
    require_enough(answers)
    found = {("demand", "all"): sizes[:, 0]}
    if capacity is not None:
        found["capacity", "all"] = sizes[:, 1]
    for name, each in climate.given.items():
        found[name, "all"] = each.reshape(batches, -1).sum(axis=1)
        if each.ndim == 2 and labels.step is not Step.ANNUAL:
            found |= {(name, month): own for month, own in zip(_MONTHS, each.T, strict=True)}
    manner = fitted._spec.record_estimator(fitted.model) if by_year else None
    if manner and uncertainty:
        warn(
            "Derivatives by recorded year are left out: with uncertainty each realization draws "
            "its process from a discrete set, which would bias them. Pass by_year=False "
            "(--no-by-year), or find them without uncertainty."
        )
    elif manner:
        # The exact sampler of several sites is slow.
        fewer = max(count // len(labels.sites), 5 * batches) if manner["direct"] else count
        used = min(count, fewer)
        own = min(max(_RECORD_BATCHES, int(used * values // _BATCH_VALUES)), batches)
        by_record = partial(_by_record, scenario=about, **manner)
        _, gradients = estimate(by_record, np.zeros(labels.years, "f4"), used, own)
        starts = steps.step_starts(labels.start, labels.years, Step.ANNUAL)
        names = starts.astype("M8[Y]" if labels.start_month == 1 else "M8[M]").astype(str)
        found |= {
            ("year", name): own for name, own in zip(names.tolist(), gradients.T, strict=True)
        }

    count = -(-count // batches) * batches
    base, changes = reruns(
        partial(draw, years, count, seed),
        in_step(labels.default_step, float(mean)),
        scenario,
        fitted._spec.changeable(fitted.model),
    )
    if capacity is None:
        check_found(base, reservoir.terms)
    true = {(name, "all"): _mean_and_error(each) for name, each in changes.items()}
    table = pd.DataFrame(
        [
            (*key, *_mean_and_error(each), *true.get(key, (np.nan, np.nan)))
            for key, each in found.items()
        ],
        columns=["parameter", "part", "derivative", "error", "change", "change_error"],
    )
    measure = "storage" if capacity is None else "shortfall"
    table.attrs = {
        "measure": measure,
        **dict(zip(("value", "error"), _mean_and_error(base), strict=True)),
        "units": labels.unit.volume if labels.unit and capacity is None else None,
        "storage_units": labels.unit.volume if labels.unit else None,
        "site": site,
        "demand": float(demand),
        "capacity": None if capacity is None else float(capacity),
        "years": years,
        "realizations": count,
        "uncertainty": uncertainty,
        "rise": RISE,
        "step": labels.default_step.label,
        "derivative_step": labels.step.label,
        "derivative_value": float(answers.mean()),
    }
    table.attrs.update(described.attributes().items())
    if not answers.any():
        warn(
            f"The {measure} is zero in every realization of {labels.step.label} values, so its "
            "derivatives are zero. The true changes may not be."
        )
    return table


@compiled("years", "uncertainty", "batches", effort=Effort.MOST)
def _by_climate(
    at: tuple[Scenario, Array],
    reservoir: Reservoir,
    keys: Array,
    fitted: Fitted,
    years: int,
    about: Scenario | None,
    uncertainty: bool,
    batches: int,
) -> Any:
    def answer(at: tuple[Scenario, Array], keys: Array) -> Array:
        measure, scenario = partial(reservoir.measure, at[1]), shifted(about, at[0])
        return expectation(measure, keys, fitted, years, scenario, uncertainty=uncertainty)

    return jax.vmap(jax.value_and_grad(answer), (None, 0))(at, keys.reshape(batches, -1))


@compiled("years", "direct", "score", "batches", effort=Effort.MOST)
def _by_record(
    scales: Array,
    reservoir: Reservoir,
    keys: Array,
    fitted: Fitted,
    years: int,
    scenario: Scenario | None,
    direct: bool,
    score: bool,
    batches: int,
) -> Any:
    def answer(scales: Array, keys: Array) -> Array:
        model: Any = fitted.model
        flows = model.flows * jnp.expand_dims(1 + scales, range(1, model.flows.ndim))
        scaled = replace(fitted, model=model._replace(flows=flows))
        measure = partial(reservoir.measure, jnp.zeros(2))
        return expectation(measure, keys, scaled, years, scenario, direct=direct, score=score)

    return jax.vmap(jax.value_and_grad(answer), (None, 0))(scales, keys.reshape(batches, -1))


def _mean_and_error(batches: np.ndarray) -> tuple[float, float]:
    return float(batches.mean()), float(batches.std(ddof=1) / np.sqrt(len(batches)))


def _no_change(fitted: Fitted) -> Scenario:
    names = fitted._spec.changeable(fitted.model)
    return Scenario(**{name: np.zeros(() if name == "persistence" else 12, "f4") for name in names})


def _with_arrays(scenario: Scenario | None) -> Scenario | None:
    """A list would be a pytree of twelve numbers, and a Series no pytree at all."""
    return jax.tree.map(
        partial(np.asarray, dtype="f4"), scenario, is_leaf=lambda x: type(x) in (list, tuple)
    )


def _check(fitted: Fitted, site: str, demand: Any, capacity: Any) -> None:
    labels = fitted._labels
    if site not in labels.sites:
        raise InputError(f"The model has no site {site!r}, but {listing(labels.sites)}.")
    if np.ndim(demand) or np.ndim(capacity):
        raise InputError("Give one demand, and at most one capacity.")
    if labels.unit is None and labels.variable == FLOW:
        warn(UNKNOWN_UNITS)
    require_positive_means(np.array([labels.means[labels.sites.index(site)]]), [site])


def _reservoir(
    fitted: Fitted,
    at: int,
    years: int,
    demand: Any,
    capacity: Any,
    described: Description,
    step: Step,
    mean: float,
) -> Reservoir:
    """At site number `at`, whose recorded flow in a `step` has this `mean`."""
    labels, start = fitted._labels, fitted._labels.after_record
    count = labels.steps_in(years, step)
    plan = schedule(steps.step_starts(start, count, step), step, labels.unit, described)
    wanted = float(yields_of(demand)[0]) * mean * plan.demand
    size = None if capacity is None else float(amounts("A capacity", capacity)[0])
    return Reservoir(at, plan.volumes, wanted, size, plan.terms)
