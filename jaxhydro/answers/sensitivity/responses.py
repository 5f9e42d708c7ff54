"""The answers whose sensitivity is found. Each is the mean of one number for each realization.

A quantile or a deployable output is no such mean. But near the ensemble at hand it moves as a
frequency does, over that frequency's slope. So each realization counts by its influence function,
whose mean has the answer's value, derivatives and standard error.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.answers.storage.reservoir import LoneReservoir
from jaxhydro.answers.systems import deployable
from jaxhydro.answers.systems.inflows import Inflows
from jaxhydro.answers.systems.objectives import Batch, soft_frequencies, softness_for
from jaxhydro.answers.systems.simulation import annual_demand
from jaxhydro.answers.systems.system import System, levels_of
from jaxhydro.compilation import Effort, compiled
from jaxhydro.errors import InputError
from jaxhydro.metrics.performance import volume_reliability

Draw = Callable[[], Iterator[xr.DataArray]]  # the same blocks at each call
Sizes = tuple[float, float]  # relative changes in the demand and the capacity
_STATIC = {"static": True}


class Influence(NamedTuple):
    """How an answer follows from the soft frequency of an event in each realization."""

    value: Any
    frequency: Any  # their mean
    slope: Any  # of that, as the answer rises

    def __call__(self, frequencies: Any) -> Any:
        return self.value - (frequencies - self.frequency) / self.slope


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ReservoirResponse:
    """The storage that a reservoir needs at a site; or, if it has a capacity, its shortfall."""

    step: str = field(metadata=_STATIC)
    site: int
    reservoir: LoneReservoir
    quantile: float | None  # or else the mean
    influence: Influence | None = None
    width: Any = None  # of the kernel about the quantile

    @property
    def sizes(self) -> dict[str, int]:
        """Those that can be changed, with their places in `Sizes`."""
        return {"demand": 0} | ({} if self.reservoir.capacity is None else {"capacity": 1})

    def measure(self, changes: Array | np.ndarray, flows: Array) -> Array:
        """Of `flows[time, site]`."""
        reservoir = self.reservoir._replace(demand=self.reservoir.demand * (1 + changes[0]))
        inflow = flows[:, self.site] * reservoir.volumes
        if reservoir.capacity is None:
            own = reservoir.storage_needed(inflow)
        else:
            resized = reservoir._replace(capacity=reservoir.capacity * (1 + changes[1]))
            own = 1 - volume_reliability(resized.operate(inflow))
        if self.influence is None:
            return own
        return self.influence(jax.nn.sigmoid((own - self.influence.value) / self.width))

    def sampled(self, draw: Draw, changes: Sequence[Sizes]) -> list[np.ndarray]:
        """Each realization's number, after each of the changes."""
        own = self._plain(draw, changes)
        return [*own] if self.quantile is None else [self._about(each)[1] for each in own]

    def settled(self, draw: Draw) -> Self:
        """Ready to be differentiated at these flows."""
        return self if self.quantile is None else self._about(self._plain(draw, [(0, 0)])[0])[0]

    def _plain(self, draw: Draw, changes: Sequence[Sizes]) -> np.ndarray:
        plain = replace(self, influence=None, width=None)
        found = [
            [_measures(plain, np.array(x, "f4"), own.values) for x in changes] for own in draw()
        ]
        return np.concatenate([np.array(each, float) for each in found], axis=1)

    def _about(self, values: np.ndarray) -> tuple[Self, np.ndarray]:
        assert self.quantile is not None
        if np.isinf(values).any():
            return self, values
        tail = min(self.quantile, 1 - self.quantile)
        # Half of the tail where that has 32 realizations, and less by the rate for a density.
        reach = tail * min((tail * len(values)) ** -0.2, 0.9)
        low, value, high = np.quantile(values, self.quantile + np.array([-reach, 0, reach]))
        width = (high - low) / 4
        if not width:  # many realizations share the quantile, which then does not move
            return replace(
                self, influence=Influence(value, 0.0, np.inf), width=1.0
            ), 0 * values + value
        passed = (1 + np.tanh((values - value) / width / 2)) / 2
        influence = Influence(value, passed.mean(), -np.mean(passed * (1 - passed)) / width)
        return replace(self, influence=influence, width=width), influence(passed)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SystemResponse:
    """A system's deployable output, as the level that binds it sets it."""

    step: str = field(metadata=_STATIC)
    system: System
    columns: Any = None  # of its sites
    sample: Batch | None = None  # with no flows
    level: Any = None
    scale: Any = None
    influence: Influence | None = None

    @property
    def sizes(self) -> dict[str, int]:
        return {"capacity": 1} if any(x.capacity for x in self.system.reservoirs.values()) else {}

    def measure(self, changes: Array | np.ndarray, flows: Array) -> Array:
        """Of `flows[time, site]`. Until it is settled, that is the level's soft frequency."""
        assert self.sample is not None
        sample = self.sample._replace(flows=flows[:, self.columns].T[:, None])
        system, scale = _resized(self.system, changes[1]), self.scale * (1 + changes[0])
        own = soft_frequencies(system, scale, sample)[self.level, 0]
        return own if self.influence is None else self.influence(own)

    def sampled(self, draw: Draw, changes: Sequence[Sizes]) -> list[np.ndarray]:
        return [replace(self, system=_resized(self.system, x[1]))._about(draw)[1] for x in changes]

    def settled(self, draw: Draw) -> Self:
        return self._about(draw)[0]

    def _about(self, draw: Draw) -> tuple[Self, np.ndarray]:
        system, inflows = self.system, Inflows(self.system, draw(), None, passes=True)
        answer = deployable.searched(system, inflows, deployable.allowed_frequencies(system))
        deployable.warn_of_few_years(system, answer.attrs["effective_years"])
        if not (scale := float(answer["scale"])):
            raise InputError("The deployable output is zero, so it has no slope.")
        softness = softness_for(system, inflows.timing, scale)
        sample = Batch(None, None, inflows.timing, inflows.years, softness)
        level = [*levels_of(system)].index(answer["binding"].item())
        plain = replace(
            self,
            columns=np.array(inflows.columns),
            sample=sample,
            level=level,
            scale=scale,
            influence=None,
        )
        found = [_with_slopes(plain, block.values) for block in draw()]
        own, slopes = np.concatenate(found, axis=1, dtype=float)
        value = scale * annual_demand(system)
        influence = Influence(value, own.mean(), slopes.mean() / value)
        return replace(plain, influence=influence), influence(own)


Response = ReservoirResponse | SystemResponse


def _resized(system: System, change: Any) -> System:
    parts = {
        k: replace(x, capacity=x.capacity * (1 + change)) for k, x in system.reservoirs.items()
    }
    return replace(system, reservoirs=parts)


@compiled(effort=Effort.MOST)
def _measures(response: Response, changes: Array, flows: Array) -> Array:
    return jax.vmap(response.measure, (None, 0))(changes, flows)


@compiled(effort=Effort.MOST)
def _with_slopes(response: Response, flows: Array) -> tuple[Array, Array]:
    """Each realization's measure, and its derivative by the demand."""
    ahead = jnp.array([1.0, 0.0], flows.dtype)
    return jax.jvp(lambda x: _measures(response, x, flows), (0 * ahead,), (ahead,))
