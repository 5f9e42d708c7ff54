"""`jaxhydro.sensitivity`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxhydro.api.arguments import MOST_YEARS, whole_number
from jaxhydro.api.labelling import after_record
from jaxhydro.api.running import steps_in_years
from jaxhydro.api.schedules import amounts, require_positive_means, schedule, yields_of
from jaxhydro.api.tracing import expectation, keys
from jaxhydro.ensemble.blocks import MOST_REALIZATIONS
from jaxhydro.ensemble.programs import make_room
from jaxhydro.ensemble.workers import in_order
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.labels import steps
from jaxhydro.labels.fitted import Fitted, require_sound
from jaxhydro.labels.scenario import Scenario, parameters_of, require_possible
from jaxhydro.labels.steps import Step
from jaxhydro.labels.units import UNKNOWN_UNITS
from jaxhydro.labels.variables import FLOW
from jaxhydro.metrics.performance import volume_reliability
from jaxhydro.metrics.reservoir import operate
from jaxhydro.metrics.storage import sequent_peak
from jaxhydro.models.disaggregation import Disaggregation
from jaxhydro.models.joint import Joint
from jaxhydro.models.markov import Markov

_BATCHES = 20  # at least; the scatter between them gives the standard errors
_BATCH_VALUES = 3_000_000
_MONTHS = [name[:3] for name in steps.season_names(1, Step.MONTHLY)]


class _Reservoir(NamedTuple):
    """Passed as arrays, so that another demand, capacity or site needs no new program."""

    site: Any
    volumes: Any  # [time]: what a flow of 1 delivers
    demand: Any  # [time]
    capacity: Any  # None to find the storage needed

    def measure(self, changes: Array, flows: Array) -> Array:
        """`changes[2]` are in the demand and the capacity."""
        inflow, owed = flows[:, self.site] * self.volumes, self.demand * (1 + changes[0])
        if self.capacity is None:
            return sequent_peak(inflow, owed)
        return 1 - volume_reliability(operate(inflow, owed, self.capacity * (1 + changes[1])))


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
) -> pd.DataFrame:
    """How the mean storage needed responds to the climate, the demand and each year of the record.

    Args:
        demand: As a share of the record's mean flow.
        capacity: A volume. With it the answer is the mean shortfall, as a share of the demand.
        pattern: In proportion to the demand in each month, from January.
        site: Where the reservoir is. By default, the first.
        scenario: The climate about which to vary. By default, the record's.
        years: Of each realization. By default, as many as the record has.
        by_year: Also find the response to scaling each recorded year, where the model has one.

    Returns:
        A row for each `parameter` and `part` (a month, "all", or a recorded year): the `derivative`
        of the answer with respect to a change stated as in `Scenario`, and its standard `error`.
        The answer and its own error are in `attrs`.
    """
    make_room()
    require_sound(fitted)
    require_possible(scenario, fitted)
    labels = fitted._labels
    years = whole_number("years", labels.years if years is None else years, 1, MOST_YEARS)
    count = whole_number("realizations", realizations, 2 * _BATCHES, MOST_REALIZATIONS)
    site = labels.sites[0] if site is None else site
    reservoir = _reservoir(fitted, site, years, demand, capacity, pattern)
    values = years * labels.step.per_year * len(labels.sites)
    batches = min(max(_BATCHES, int(count * values // _BATCH_VALUES)), count // 2)

    def estimate(compiled: Callable[..., Any], at: Any, count: int) -> Any:
        """For each batch, the value and gradient."""
        size = -(-count // batches)

        def run(batch: int) -> Any:
            drawn = keys(seed, size, batch * size)
            return jax.device_get(compiled(at, reservoir, drawn, fitted, years=years))

        found = [run(0), *in_order(run, range(1, batches))]
        return jax.tree.map(lambda *each: np.array(each, float), *found)

    start = _start(fitted, scenario), np.zeros(2, "f4")
    answers, (climate, sizes) = estimate(_by_climate, start, count)
    found = {("demand", "all"): sizes[:, 0]}
    if capacity is not None:
        found["capacity", "all"] = sizes[:, 1]
    for name, each in climate.given.items():
        found[name, "all"] = each.reshape(batches, -1).sum(axis=1)
        if each.ndim == 2 and labels.step is not Step.ANNUAL:
            found |= {(name, month): own for month, own in zip(_MONTHS, each.T, strict=True)}
    if by_year and (manner := _record_manner(fitted)):
        # The direct sampler of several sites is slow.
        fewer = max(count // len(labels.sites), 5 * batches) if manner["direct"] else count
        by_record = partial(_by_record, scenario=None if scenario is None else start[0], **manner)
        _, gradients = estimate(by_record, np.zeros(labels.years, "f4"), min(count, fewer))
        starts = steps.step_starts(
            steps.month_start(labels.first_year, labels.start_month), labels.years, Step.ANNUAL
        )
        names = starts.astype("M8[Y]" if labels.start_month == 1 else "M8[M]").astype(str)
        found |= {
            ("year", name): own for name, own in zip(names.tolist(), gradients.T, strict=True)
        }

    table = pd.DataFrame(
        [(*key, *_mean_and_error(each)) for key, each in found.items()],
        columns=["parameter", "part", "derivative", "error"],
    )
    table.attrs = {
        "measure": "storage" if capacity is None else "shortfall",
        **dict(zip(("value", "error"), _mean_and_error(answers), strict=True)),
        "units": labels.unit.volume if labels.unit and capacity is None else None,
        "site": site,
        "demand": float(demand),
        "capacity": None if capacity is None else float(capacity),
        "years": years,
        "realizations": -(-count // batches) * batches,
    }
    if table.attrs["value"] == 0:
        warn(f"The {table.attrs['measure']} is zero in every realization, so nothing moves it.")
    return table


@partial(jax.jit, static_argnames="years")
@jax.value_and_grad
def _by_climate(
    at: tuple[Scenario, Array], reservoir: _Reservoir, keys: Array, fitted: Fitted, years: int
) -> Array:
    return expectation(partial(reservoir.measure, at[1]), keys, fitted, years, at[0])


@partial(jax.jit, static_argnames=("years", "direct", "score"))
@jax.value_and_grad
def _by_record(
    scales: Array, reservoir: _Reservoir, keys: Array, fitted: Fitted, **drawing: Any
) -> Array:
    model: Any = fitted.model
    flows = model.flows * jnp.expand_dims(1 + scales, range(1, model.flows.ndim))
    scaled = replace(fitted, model=model._replace(flows=flows))
    return expectation(partial(reservoir.measure, jnp.zeros(2)), keys, scaled, **drawing)


def _mean_and_error(batches: np.ndarray) -> tuple[float, float]:
    return float(batches.mean()), float(batches.std(ddof=1) / np.sqrt(len(batches)))


def _start(fitted: Fitted, scenario: Scenario | None) -> Scenario:
    given = {**dict.fromkeys(parameters_of(fitted), 0), **(scenario or Scenario()).given}
    shapes = {name: () if name == "persistence" else 12 for name in given}
    return Scenario(**{name: np.full(shapes[name], x, "f4") for name, x in given.items()})


def _record_manner(fitted: Fitted) -> dict[str, bool]:
    """The arguments of `expectation` for derivatives by the record; none if it has none."""
    model = fitted.model
    if isinstance(model, Markov):
        dry = bool((np.asarray(model.flows)[np.asarray(model.observed)] == 0).mean() > 0.01)
        return {"direct": False, "score": dry or model.structure.paper}
    if isinstance(model, Joint) or (
        isinstance(model, Disaggregation) and not model.structure.paper
    ):
        return {"direct": isinstance(model, Joint), "score": False}
    return {}


def _reservoir(
    fitted: Fitted, site: str, years: int, demand: Any, capacity: Any, pattern: Any
) -> _Reservoir:
    labels, start = fitted._labels, after_record(fitted)
    if site not in labels.sites:
        raise InputError(f"The model has no site {site!r}, but {listing(labels.sites)}.")
    if np.ndim(demand) or np.ndim(capacity):
        raise InputError("Give one demand, and at most one capacity.")
    if labels.unit is None and labels.variable == FLOW:
        warn(UNKNOWN_UNITS)
    at, step = labels.sites.index(site), labels.step
    require_positive_means(np.array([labels.means[at]]), [site])
    count = steps_in_years(start, years, step)
    plan = schedule(steps.step_starts(start, count, step), step, labels.unit, pattern)
    wanted = float(yields_of(demand)[0]) * labels.means[at] * plan.demand
    size = None if capacity is None else float(amounts("A capacity", capacity)[0])
    return _Reservoir(at, plan.volumes, wanted, size)
