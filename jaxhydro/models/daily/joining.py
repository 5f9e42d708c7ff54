"""Bringing an analogue's days to a month's total, with no jump at either end."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.models.daily.model import LONGEST
from jaxhydro.numerics import safe_divide, safe_sqrt

_EASING_DAYS = 10  # a third of a month, so that the eased start and end never overlap
_STRAIN = 2.0  # largest factor on the rest of a month; trades smooth joins against its shape
_LEAST_END = 0.01  # an analogue whose flow all comes at its end must keep some of it

# From 1 on the first day to 0 after ten. It starts flat, so that no jump moves to the second day.
_EASING = np.cos(np.pi / 2 * np.minimum(np.arange(LONGEST) / _EASING_DAYS, 1)) ** 2


def rebased(window: Array, base: Array, total: Array, days: Array) -> Array:
    """The analogue with the same volume, whose least day is `base` once it is scaled to `total`.

    Its quickflow, the part above the least day, makes up the difference. Dry days stay dry.
    """
    inside = _weights(days, window.dtype)[0]
    least, mean = _least_and_mean(window, inside, days)
    wanted = jnp.where(
        jnp.isnan(base) | (total == 0), least, base * safe_divide(mean * days, total)
    )
    quickflow = mean - least
    wanted = jnp.clip(wanted, mean - _STRAIN * quickflow, mean - quickflow / _STRAIN)
    wanted = jnp.clip(wanted, least / _STRAIN, least * _STRAIN)
    above = jnp.maximum(window - least[None], 0)
    lower = (window - above) * safe_divide(wanted, least)[None]
    return lower + above * jnp.where(quickflow > 0, safe_divide(mean - wanted, quickflow), 1)[None]


def _least_and_mean(window: Array, inside: Array, days: Array) -> tuple[Array, Array]:
    least = window[1:].min(axis=0, where=inside > 0, initial=jnp.inf)
    return least, (window[1:] * inside).sum(axis=0) / days


def scale(window: Array, growth: Array, month: Array, days: Array) -> tuple[Array, Array, Array]:
    """Multiply an analogue's days.

    Args:
        window: `[1 + 31, site]`, the analogue and the day before it.
        growth: `[site]`, the flow of the month after the analogue over its own.
        month: `[3, site]`: the total, the next total and the day before; NaN if unknown.

    Returns:
        `flows[31, site]`; and for each site whether the analogue was dry, so that flow was spread
        evenly, and whether the month could be joined only in part.
    """
    total, after, before = month
    inside, start, end = _weights(days, window.dtype)
    # The end goes half way to the scale that the next month will have, which does the rest.
    known = (growth * total > 0) & ~jnp.isnan(after)
    turn = jnp.clip(safe_sqrt(safe_divide(after, growth * total)), _LEAST_END, _STRAIN)
    analogue = window[1:] * (inside + end * jnp.where(known, turn - 1, 0)[None])
    volume = analogue.sum(axis=0)
    shares = jnp.where(volume[None] > 0, safe_divide(analogue, volume[None]), inside / days)

    # The first days are scaled `lift` times as much as the month, and the others make up for it.
    eased = (shares * start).sum(axis=0)
    expected = total * safe_divide(window[0], volume)
    joinable = ~jnp.isnan(before) & (expected > 0) & (eased > 0) & (eased < 0.99)
    wanted = jnp.where(joinable, safe_divide(before, expected), 1)
    room = safe_divide(1 - eased, eased)
    lift = jnp.clip(wanted, 1 - (_STRAIN - 1) * room, 1 + (1 - 1 / _STRAIN) * room)
    lift = jnp.where(joinable, lift, 1)
    rest = 1 - (lift - 1) * safe_divide(eased, 1 - eased)
    flows = shares * total[None] * (lift[None] * start + rest[None] * (1 - start))

    # Easing from a storm's recession to a low flow would pull the days after it below base flow.
    least, mean = _least_and_mean(window, inside, days)
    base = jnp.fmin(least * safe_divide(total, mean * days), before)
    # But the month's end may recede below that, as far as the next month's mean flow.
    base = base[None] * inside - end * (base - jnp.fmin(base, after / days))[None]
    above = jnp.maximum(flows - base, 0)
    quickflow = jnp.maximum(total - base.sum(axis=0), 0)
    flows = base + above * safe_divide(quickflow, above.sum(axis=0))[None]
    return flows, (volume == 0) & (total > 0), lift != wanted


def shift(window: Array, month: Array, days: Array) -> Array:
    """Add to an analogue's days instead: a signed site's month may sum to nearly nothing."""
    total, _, before = month
    inside, start, _ = _weights(days, window.dtype)
    analogue = window[1:] * inside
    lacking = total - analogue.sum(axis=0)
    gap = jnp.where(jnp.isnan(before), lacking / days, before - window[0])
    rest = (lacking - gap * start.sum()) / (days - start.sum())
    return analogue + inside * (gap[None] * start + rest[None] * (1 - start))


def _weights(days: Array, dtype: jnp.dtype) -> tuple[Array, Array, Array]:
    """`[31, 1]` each: the month's days, the easing of its start, and that of its end."""
    day = np.arange(LONGEST)
    # One row for each length of month, since a look-up for each day would be slow.
    ends = np.array([np.where(day < n, _EASING[n - 1 - day], 0) for n in range(28, 32)], dtype)
    inside, end = jnp.asarray(day < days, dtype), jnp.asarray(ends)[days - 28]
    return inside[:, None], jnp.asarray(_EASING[:, None], dtype), end[:, None]
