"""Splitting months into days, one after another."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.weights import undifferentiated
from jaxhydro.models.daily import joining
from jaxhydro.models.daily.analogues import EMPHASIS, Analogues, analogues_of, base_flow, choose
from jaxhydro.models.daily.model import LONGEST, SHIFTS, Days, analogue_starts
from jaxhydro.models.pipeline import WithNext
from jaxhydro.models.scan import Plan, Realization, in_season, realize
from jaxhydro.models.sites import Signs
from jaxhydro.numerics import flow_scale, look_up


@jax.tree_util.register_static
class Dated(int):
    """Whether a sampler adds a last column, with the number of each day's source in the record."""


class Split(NamedTuple):
    """One month's days, and where they come from."""

    flows: Array  # [31, site]
    analogue: Array  # [1 + 31, site], as it was recorded, from the day before
    start: Array  # the day before its first
    shift: Array  # of its first day from that of its month
    met: tuple[Array, ...]  # [site] for each fallback


class DailySampler(NamedTuple):
    """A `scan.Sampler`, whose state is the last day's flows."""

    flows: Array  # [site, day], in units of `scale`
    analogues: Analogues  # [month]
    scale: Array  # [site]
    signs: Signs
    dated: Dated

    @property
    def plan(self) -> Plan:
        return Plan(12, 1, ("even", "unjoined"), (LONGEST, len(self.scale) + self.dated), stream=4)

    def start(self, key: Array) -> Array:
        return jnp.full_like(self.scale, jnp.nan)

    def step(
        self, before: Array, season: Array, bits: tuple[Array, ...], given: tuple[Array, ...]
    ) -> tuple[Array, Array, tuple[Array, ...]]:
        """`given` is the month's sum of days `[site]`, the next month's or NaN, and its days."""
        split = self.split(before, season, bits[0], given)
        counts = tuple(each.sum(dtype=jnp.int32) for each in split.met)
        return split.flows[given[2] - 1] / self.scale, self.with_source(split.flows, split), counts

    def split(self, before: Array, season: Array, bits: Array, given: tuple[Array, ...]) -> Split:
        analogues = in_season(self.analogues, season)
        total, after, days = undifferentiated(given)
        month = jnp.stack([total / self.scale, after / self.scale, before])
        analogue = choose(analogues, month, self.signs, bits)
        start, growth = look_up(analogues.starts, analogue), look_up(analogues.growth, analogue)
        row = jax.lax.dynamic_slice_in_dim(self.flows, start + 1, joining.ROW, axis=1)
        window = joining.window_of(self.flows[:, start], row, days)

        base = base_flow(analogues, analogue, month, self.signs)
        rebased = joining.rebased(window, base, month[0], days)
        scaled, *met = joining.scale(rebased, growth, month, days)
        shifted = joining.shift(window, month, days)
        flows = self.signs.either(shifted[:, :LONGEST].T, scaled[:, :LONGEST].T) * self.scale[None]
        recorded = jnp.concatenate([window.before[None], row[:, :LONGEST].T]) * self.scale[None]
        shift = jnp.asarray(SHIFTS)[analogue // (len(analogues.starts) // len(SHIFTS))]
        fallbacks = tuple(self.signs.either(False, each) for each in met)
        return Split(flows, recorded, start, shift, fallbacks)

    def with_source(self, values: Array, split: Split) -> Array:
        if not self.dated:
            return values
        return jnp.column_stack(
            [values, (split.start + 1 + jnp.arange(LONGEST)).astype(values.dtype)]
        )


@compiled("dated", effort=Effort.LEAST, remember=True)
def prepare(model: Days, dated: bool = False) -> DailySampler:
    return sampler_of(undifferentiated(model), EMPHASIS, dated)


def sampler_of(model: Days, emphasis: np.ndarray, dated: bool) -> DailySampler:
    """`emphasis` is as `analogues.EMPHASIS`, for all sites or for each."""
    scale = jax.vmap(flow_scale, in_axes=1)(model.flows)
    model = model._replace(flows=model.flows / scale[None])
    lengths = jnp.diff(model.month_starts).reshape(-1, 12).min(axis=0)
    describe = partial(analogues_of, model, emphasis=emphasis)
    analogues = jax.lax.map(lambda month: describe(*month), (*analogue_starts(model), lengths))
    flows = jnp.pad(model.flows.T, ((0, 0), (0, joining.ROW - LONGEST)))
    return DailySampler(flows, analogues, scale, model.signs, Dated(dated))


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
    return realize(key, prepare(model), len(days), (*WithNext().given(totals), days))
