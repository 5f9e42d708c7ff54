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
from jaxhydro.numerics import at_least, flow_scale, look_up, once, safe_divide, safe_sqrt
from jaxhydro.stages.days.analogues import (
    EMPHASIS,
    LONGEST,
    SHIFTS,
    Analogues,
    Days,
    analogue_starts,
    analogues_of,
    base_flow,
    choose,
)
from jaxhydro.stages.pipeline import Flows, WithNext
from jaxhydro.stages.scan import Plan, Realization, in_season, realize
from jaxhydro.stages.sites import Signs, Values

ROW = LONGEST + 1  # days that are computed for each month: 32 fill whole vectors
_EASING_DAYS = 10  # a third of a month, so that the eased start and end never overlap
_STRAIN = 2.0  # largest factor on the rest of a month; trades smooth joins against its shape
_LEAST_END = 0.01  # an analogue whose flow all comes at its end must keep some of it

# From 1 on the first day to 0 after ten. It starts flat, so that no jump moves to the second day.
_EASING = np.cos(np.pi / 2 * np.minimum(np.arange(ROW) / _EASING_DAYS, 1)) ** 2


class Window(NamedTuple):
    """An analogue. Days are the last axis, along which a CPU can vectorize."""

    before: Array  # [site]: the day before its first
    flows: Array  # [site, ROW], zero past the month's end
    least: Array  # [site]
    mean: Array  # [site]


def window_of(before: Array, flows: Array, days: Array) -> Window:
    inside = _weights(days, flows.dtype)[0]
    least, flows = jnp.where(inside > 0, flows, jnp.inf).min(axis=1), flows * inside
    return Window(before, flows, least, flows.sum(axis=1) / days)


def rebased(window: Window, base: Array, total: Array, days: Array) -> Window:
    """The analogue with the same volume, whose least day is `base` once it is scaled to `total`.

    Its quickflow, the part above the least day, makes up the difference. Dry days stay dry.
    """
    before, flows, least, mean = window
    wanted = jnp.where(
        jnp.isnan(base) | (total == 0), least, base * safe_divide(mean * days, total)
    )
    quickflow = mean - least
    wanted = jnp.clip(wanted, mean - _STRAIN * quickflow, mean - quickflow / _STRAIN)
    wanted = once(jnp.clip(wanted, least / _STRAIN, least * _STRAIN))
    on_base = safe_divide(wanted, least)
    on_quickflow = jnp.where(quickflow > 0, safe_divide(mean - wanted, quickflow), 1)

    def moved(flows: Array, least: Array, on_base: Array, on_quickflow: Array) -> Array:
        above = at_least(flows - least, 0)
        return (flows - above) * on_base + above * on_quickflow

    terms = least, once(on_base), once(on_quickflow)
    return Window(moved(before, *terms), moved(flows, *(x[:, None] for x in terms)), wanted, mean)


def scale(window: Window, growth: Array, month: Array, days: Array) -> tuple[Array, Array, Array]:
    """Multiply an analogue's days.

    Args:
        growth: `[site]`, the flow of the month after the analogue over its own.
        month: `[3, site]`: the total, that of as many days of the next month, and the day before;
            NaN if unknown.

    Returns:
        `flows[site, ROW]`; and for each site whether the analogue was dry, so that flow was spread
        evenly, and whether the month could be joined only in part.
    """
    total, after, before = month
    inside, start, end = _weights(days, total.dtype)
    # The end goes half way to the scale that the next month will have, which does the rest.
    known = (growth * total > 0) & ~jnp.isnan(after)
    turn = jnp.clip(safe_sqrt(safe_divide(after, growth * total)), _LEAST_END, _STRAIN)
    analogue = window.flows * (inside + end * once(jnp.where(known, turn - 1, 0))[:, None])
    volume = analogue.sum(axis=1)
    shares = jnp.where(volume[:, None] > 0, safe_divide(analogue, volume[:, None]), inside / days)

    # The first days are scaled `lift` times as much as the month, and the others make up for it.
    eased = (shares * start).sum(axis=1)
    expected = total * safe_divide(window.before, volume)
    joinable = ~jnp.isnan(before) & (expected > 0) & (eased > 0) & (eased < 0.99)
    wanted = jnp.where(joinable, safe_divide(before, expected), 1)
    room = safe_divide(1 - eased, eased)
    lift = jnp.clip(wanted, 1 - (_STRAIN - 1) * room, 1 + (1 - 1 / _STRAIN) * room)
    lift = once(jnp.where(joinable, lift, 1))
    rest = once(1 - (lift - 1) * safe_divide(eased, 1 - eased))
    flows = shares * total[:, None] * (lift[:, None] * start + rest[:, None] * (1 - start))

    # Easing from a storm's recession to a low flow would pull the days after it below base flow.
    base = once(jnp.fmin(window.least * safe_divide(total, window.mean * days), before))
    # But the month's end may recede below that, as far as the next month's mean flow.
    fall = once(base - jnp.fmin(base, after / days))
    quickflow = jnp.maximum(total - (base * days - fall * end.sum()), 0)
    base = base[:, None] * inside - end * fall[:, None]
    above = at_least(flows - base, 0)
    flows = base + above * once(safe_divide(quickflow, above.sum(axis=1)))[:, None]
    return flows, (volume == 0) & (total > 0), lift != wanted


def shift(window: Window, month: Array, days: Array) -> Array:
    """Add to an analogue's days instead: a signed site's month may sum to nearly nothing."""
    total, _, before = month
    inside, start, _ = _weights(days, total.dtype)
    lacking = total - window.mean * days
    gap = jnp.where(jnp.isnan(before), lacking / days, before - window.before)
    rest = (lacking - gap * start.sum()) / (days - start.sum())
    return window.flows + inside * (gap[:, None] * start + rest[:, None] * (1 - start))


def _weights(days: Array, dtype: jnp.dtype) -> tuple[Array, Array, Array]:
    """`[1, ROW]` each: the month's days, the easing of its start, and that of its end."""
    day = np.arange(ROW)
    # One row for each length of month, since a look-up for each day would be slow.
    ends = np.array([np.where(day < n, _EASING[n - 1 - day], 0) for n in range(28, 32)], dtype)
    inside, end = jnp.asarray(day < days, dtype), jnp.asarray(ends)[days - 28]
    return inside[None], jnp.asarray(_EASING[None], dtype), end[None]


class SplitMonth(NamedTuple):
    """One month's days, and where they come from."""

    flows: Array  # [31, site]
    analogue: Array  # [1 + 31, site], as it was recorded, from the day before
    start: Array  # the day before its first
    shift: Array  # of its first day from that of its month
    met: tuple[Array, ...]  # [site] for each fallback


class DailySampler(NamedTuple):
    """A `StageSampler`, whose state is the last day's flows."""

    flows: Array  # [site, day], in units of `scale`
    analogues: Analogues  # [month]
    scale: Array  # [site]
    signs: Signs

    @property
    def plan(self) -> Plan:
        return Plan(12, 1, ("even", "unjoined"), (LONGEST, len(self.scale)), stream=4, sourced=True)

    def start(self, key: Array) -> Array:
        return jnp.full_like(self.scale, jnp.nan)

    def step(
        self, before: Array, season: Array, bits: tuple[Array, ...], given: tuple[Array, ...]
    ) -> tuple[Array, tuple[Array, Array], tuple[Array, ...]]:
        """`given` is one month of what `with_next` gives."""
        split = self.split(before, season, bits[0], given)
        counts = tuple(each.sum(dtype=jnp.int32) for each in split.met)
        return split.flows[given[2] - 1] / self.scale, (split.flows, split.start + 1), counts

    def split(
        self, before: Array, season: Array, bits: Array, given: tuple[Array, ...]
    ) -> SplitMonth:
        analogues = in_season(self.analogues, season)
        total, after, days = undifferentiated(given)
        month = jnp.stack([total / self.scale, after / self.scale, before])
        means = month / jnp.array([days, days, 1], month.dtype)[:, None]
        analogue = choose(analogues, means, self.signs, bits)
        start, growth = look_up(analogues.starts, analogue), look_up(analogues.growth, analogue)
        row = jax.lax.dynamic_slice_in_dim(self.flows, start + 1, ROW, axis=1)
        window = window_of(self.flows[:, start], row, days)

        base = base_flow(analogues, analogue, means, self.signs)
        scaled, *met = scale(rebased(window, base, month[0], days), growth, month, days)
        shifted = shift(window, month, days)
        flows = self.signs.either(shifted[:, :LONGEST].T, scaled[:, :LONGEST].T) * self.scale[None]
        recorded = jnp.concatenate([window.before[None], row[:, :LONGEST].T]) * self.scale[None]
        offset = jnp.asarray(SHIFTS)[analogue // (len(analogues.starts) // len(SHIFTS))]
        fallbacks = tuple(self.signs.either(False, each) for each in met)
        return SplitMonth(flows, recorded, start, offset, fallbacks)


@compiled(effort=Effort.LEAST, remember=True)
def prepare(model: Days) -> DailySampler:
    return sampler_of(undifferentiated(model), EMPHASIS)


def sampler_of(model: Days, emphasis: np.ndarray) -> DailySampler:
    """`emphasis` is as `EMPHASIS`, for all sites or for each."""
    scale = jax.vmap(flow_scale, in_axes=1)(model.flows)
    model = model._replace(flows=model.flows / scale[None])
    lengths = jnp.diff(model.month_starts).reshape(-1, 12).min(axis=0)
    describe = partial(analogues_of, model, emphasis=emphasis)
    analogues = jax.lax.map(lambda month: describe(*month), (*analogue_starts(model), lengths))
    flows = jnp.pad(model.flows.T, ((0, 0), (0, ROW - LONGEST)))
    return DailySampler(flows, analogues, scale, model.signs)


def with_next(totals: Flows, days: Values) -> tuple[Flows, Flows]:
    """`totals[..., month, site]`, and the sum of as many days of the month after each, or NaN."""
    # One product, since XLA and NumPy round a quotient by a broadcast value differently.
    days = days.astype(totals.dtype)
    ratios = days / days[np.arange(1, len(days) + 1) % len(days)]
    return totals, WithNext().given(totals)[1] * ratios.reshape(*(1,) * (totals.ndim - 2), -1, 1)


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
    return realize(key, prepare(model), len(days), (*with_next(totals, days), days))
