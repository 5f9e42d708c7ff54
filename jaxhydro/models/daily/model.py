"""A daily record, and the stretches of it that can lend their pattern."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.models.sites import Signs, signs_of
from jaxhydro.numerics import as_floats

LONGEST = 31  # days in a month
SHIFTS = (-6, -3, 0, 3, 6)  # days from the first of a month on which a donor may start


class Days(NamedTuple):
    flows: Array  # [day, site], zero in gaps
    observed: Array  # [day], at all sites
    month_starts: Array  # [years * 12 + 1], in days from the first of `flows`
    signs: Signs


def fit(flows: ArrayLike, month_starts: ArrayLike, signed: ArrayLike = False) -> Days:
    """Keep a daily record to draw donors from. Each month of the year needs one with no gap.

    Args:
        flows: `[day, site]`, NaN in gaps.
        month_starts: `[years * 12 + 1]`: the day on which each month starts, and the day after the
            last. They may reach outside `flows`.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.
    """
    flows, month_starts = as_floats(flows), jnp.asarray(month_starts, jnp.int32)
    if flows.ndim != 2 or len(flows) <= LONGEST or month_starts.size % 12 != 1:
        raise ValueError(
            f"Expected flows[day, site] and month_starts[years * 12 + 1], got shapes "
            f"{flows.shape} and {month_starts.shape}."
        )
    observed = ~jnp.isnan(flows).any(axis=1)
    signs = signs_of(signed, flows.shape[1])
    return Days(jnp.where(observed[:, None], flows, 0), observed, month_starts, signs)


@jax.jit
def analogue_starts(model: Days) -> tuple[Array, Array]:
    """`[month, shift, year]`: the day before each donor, and whether it and 31 more are known."""
    firsts = model.month_starts[:-1].reshape(-1, 12).T
    starts = firsts[:, None] + np.array(SHIFTS, np.int32)[None, :, None] - 1
    inside = jnp.clip(starts, 0, len(model.observed) - LONGEST - 1)
    known = jnp.pad(jnp.cumsum(model.observed), (1, 0))
    return inside, (inside == starts) & (known[inside + LONGEST + 1] - known[inside] > LONGEST)
