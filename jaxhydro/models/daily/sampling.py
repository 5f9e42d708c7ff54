"""Splitting months into days, one after another."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.kde.weights import undifferentiated
from jaxhydro.models.daily import joining
from jaxhydro.models.daily.analogues import Analogues, analogues_of, base_flow, choose
from jaxhydro.models.daily.model import LONGEST, Days, analogue_starts
from jaxhydro.models.pipeline import with_next
from jaxhydro.models.scan import Plan, Realization, realize
from jaxhydro.models.sites import Signs
from jaxhydro.numerics import flow_scale, look_up


class DailySampler(NamedTuple):
    """A `scan.Sampler`, whose state is the last day's flows."""

    flows: Array  # [day, site], in units of `scale`
    analogues: Analogues  # [month]
    scale: Array  # [site]
    signs: Signs

    @property
    def plan(self) -> Plan:
        return Plan(12, 1, ("even", "unjoined"), (LONGEST, len(self.scale)), stream=4)

    def start(self, key: Array) -> Array:
        return jnp.full_like(self.scale, jnp.nan)

    def step(
        self, before: Array, season: Array, bits: tuple[Array, ...], given: tuple[Array, ...]
    ) -> tuple[Array, Array, tuple[Array, ...]]:
        """`given` is the month's sum of days `[site]`, the next month's or NaN, and its days."""
        analogues = jax.tree.map(lambda leaf: leaf[season], self.analogues)
        total, after, days = undifferentiated(given)
        month = jnp.stack([total / self.scale, after / self.scale, before])
        analogue = choose(analogues, month, self.signs, bits[0])
        start, growth = look_up(analogues.starts, analogue), look_up(analogues.growth, analogue)
        window = jax.lax.dynamic_slice_in_dim(self.flows, start, 1 + LONGEST)
        window = jax.lax.optimization_barrier(window)

        base = base_flow(analogues, analogue, month, self.signs)
        scaled, *met = joining.scale(
            joining.rebased(window, base, month[0], days), growth, month, days
        )
        flows = self.signs.either(joining.shift(window, month, days), scaled)
        counts = tuple(self.signs.either(False, each).sum(dtype=jnp.int32) for each in met)
        return flows[days - 1], flows * self.scale[None], counts


@jax.jit
def prepare(model: Days) -> DailySampler:
    model = undifferentiated(model)
    scale = jax.vmap(flow_scale, in_axes=1)(model.flows)
    model = model._replace(flows=model.flows / scale[None])
    lengths = jnp.diff(model.month_starts).reshape(-1, 12).min(axis=0)
    analogues = jax.lax.map(
        lambda month: analogues_of(model, *month), (*analogue_starts(model), lengths)
    )
    return DailySampler(model.flows, analogues, scale, model.signs)


@jax.jit
def split(key: Array, model: Days, totals: ArrayLike, days: ArrayLike) -> Realization:
    """Split one series of months, which starts in the same month of the year as the model's.

    Args:
        key: A JAX random key.
        model: The result of `fit`.
        totals: `[month, site]`, each the sum of its days.
        days: The length of each month, from 28 to 31.

    Returns:
        `flows[month, 31, site]`, zero past each month's end; and counts of the sites' months that
        were spread evenly for want of a wet analogue (`even`), or could be joined to the day before
        only in part (`unjoined`).
    """
    totals, days = jnp.asarray(totals, model.flows.dtype), jnp.asarray(days, jnp.int32)
    if totals.shape != (days.size, model.flows.shape[1]):
        raise ValueError(
            f"Expected totals[month, {model.flows.shape[1]}] and days[month], got shapes "
            f"{totals.shape} and {days.shape}."
        )
    return realize(key, prepare(model), len(days), (*with_next(totals), days))
