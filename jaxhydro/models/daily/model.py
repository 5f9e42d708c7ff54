"""A daily record, and the stretches of it that can serve as analogues."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.models.sites import Signs, signs_of
from jaxhydro.numerics import as_floats

LONGEST = 31  # days in a month
SHIFTS = (-6, -3, 0, 3, 6)  # of an analogue's start, in days: more patterns in the same season


class Days(NamedTuple):
    """A daily record from which analogues are drawn.

    Attributes:
        flows: The record, `[day, site]`, with zero in gaps.
        observed: Whether each day is known at all sites.
        month_starts: `[years * 12 + 1]`, in days from the first of `flows`.
        signs: For each site, whether its flows may be negative.
    """

    flows: Array
    observed: Array
    month_starts: Array
    signs: Signs


def fit(flows: ArrayLike, month_starts: ArrayLike, signed: ArrayLike = False) -> Days:
    """Keep a daily record for the method of fragments (after Nowak et al. 2010).

    Each month of the year needs at least one analogue with no gap. Before its ends are joined to
    the neighbouring months, a month's days are

        flow[day] = total * analogue[day] / sum(analogue)

    Args:
        flows: The record, `[day, site]`. A gap is NaN.
        month_starts: `[years * 12 + 1]`: the day on which each month starts, and the day after the
            last. They may reach outside `flows`.
        signed: Whether flows may be negative, for all sites or for each. It is not traced.

    Returns:
        The model, for `split`.

    Example:
        >>> starts = np.arange("2001-01", "2003-02", dtype="M8[M]").astype("M8[D]")
        >>> fit(np.ones((730, 1)), (starts - starts[0]).astype(int)).flows.shape
        (730, 1)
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


@compiled(effort=Effort.LEAST, remember=True)
def analogue_starts(model: Days) -> tuple[Array, Array]:
    """Return the day before each analogue, and whether it and the next 31 days are known.

    Both are `[month, shift, year]`.
    """
    firsts = model.month_starts[:-1].reshape(-1, 12).T
    starts = firsts[:, None] + np.array(SHIFTS, np.int32)[None, :, None] - 1
    inside = jnp.clip(starts, 0, len(model.observed) - LONGEST - 1)
    known = jnp.pad(jnp.cumsum(model.observed), (1, 0))
    return inside, (inside == starts) & (known[inside + LONGEST + 1] - known[inside] > LONGEST)
