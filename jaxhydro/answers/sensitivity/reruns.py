"""A reservoir's answer on the ensemble that `generate` gives, and after a finite change."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.errors import InputError, warn
from jaxhydro.generation.scenario import Scenario, shifted
from jaxhydro.metrics.performance import volume_reliability
from jaxhydro.metrics.reservoir import water_balance
from jaxhydro.metrics.sizing import required_capacity
from jaxhydro.metrics.storage import sequent_peak
from jaxhydro.metrics.terms import Terms

RISE = 0.1  # large enough to stand out from sampling error, and small enough to be plausible


class Reservoir(NamedTuple):
    """Passed as arrays, so that another demand, capacity or site needs no new program."""

    site: Any
    volumes: Any  # [time]: what a flow of 1 delivers
    demand: Any  # [time]
    capacity: Any  # None to find the storage needed
    terms: Terms

    def measure(self, changes: Array, flows: Array) -> Array:
        """`changes[2]` are in the demand and the capacity."""
        inflow, owed = flows[:, self.site] * self.volumes, self.demand * (1 + changes[0])
        terms = self.terms._asdict()
        if self.capacity is not None:
            size = self.capacity * (1 + changes[1])
            return 1 - volume_reliability(water_balance(inflow, owed, size, **terms))
        if self.terms.absent:
            return sequent_peak(inflow, owed)
        return required_capacity(inflow, owed, **terms)


@compiled(effort=Effort.MOST)
def _measures(reservoir: Reservoir, changes: Array, flows: Array) -> Array:
    return jax.vmap(reservoir.measure, (None, 0))(changes, flows)


def reruns(
    draw: Callable[..., Iterable[xr.DataArray]],
    reservoir: Reservoir,
    scenario: Scenario | None,
    parameters: Sequence[str],
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each realization's answer, and its change when each parameter in turn rises by `RISE`.

    `draw(scenario=...)` gives blocks, from the same random numbers whatever the scenario.
    """

    def answers(scenario: Scenario | None, sizes: list[tuple[float, float]]) -> np.ndarray:
        found = [
            [_measures(reservoir, np.array(each, "f4"), block.values) for each in sizes]
            for block in draw(scenario=scenario)
        ]
        return np.concatenate([np.array(each, float) for each in found], axis=1)

    sizes = {"demand": (RISE, 0.0)}
    if reservoir.capacity is not None:
        sizes["capacity"] = (0.0, RISE)
    base, *resized = answers(scenario, [(0, 0), *sizes.values()])
    require_enough(base)
    changes = {name: each - base for name, each in zip(sizes, resized, strict=True)}
    for name in parameters:
        risen = shifted(scenario, Scenario(**{name: RISE}))
        try:
            changes[name] = answers(risen, [(0, 0)])[0] - base
        except InputError as error:
            warn(f"There is no true change for a rise of {RISE:g} in {name}. {error}")
    for name in [name for name, each in changes.items() if np.isinf(each).any()]:
        del changes[name]
        warn(
            f"There is no true change for a rise of {RISE:g} in {name}. After it, no capacity is "
            "enough in some realizations."
        )
    return base, changes


def require_enough(answers: np.ndarray) -> None:
    if np.isinf(answers).any():
        raise InputError(
            "In some realizations no capacity is enough, given the losses and the initial storage, "
            "so the mean storage needed is infinite. Lower the demand, or give a capacity."
        )
