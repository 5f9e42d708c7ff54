"""The seven measures by which Lall et al. (1996, section 4.1) judge daily precipitation."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import Arguments, checked, require_within
from jaxhydro.numerics import matmul


class Sample(NamedTuple):
    """Statistics `[season]` of one variable. They are NaN in a season with too few values."""

    mean: Array
    deviation: Array
    largest: Array
    up_to: Array  # [season, level]: the share of values at or below each level


class Measures(NamedTuple):
    wet_spells: Sample  # lengths in days
    dry_spells: Sample
    amounts: Sample  # on wet days
    wet_fraction: Array  # [season], of the days that are known; the rest are dry
    share_of_total: Array  # [season], of a year's precipitation


def _one_series(arguments: Arguments) -> None:
    amounts, season = (jnp.asarray(arguments[name]) for name in ("amounts", "season"))
    if amounts.ndim != 1 or season.shape != amounts.shape:
        raise InputError(
            f"Expected amounts[day] and season[day], got shapes {amounts.shape} and "
            f"{season.shape}. Select one site and one realization, or use jax.vmap."
        )
    last = arguments["seasons"] - 1
    require_within("season", arguments["season"], 0, last, f"from 0 to {last}")
    require_within("threshold", arguments["threshold"], 0, jnp.inf, "zero or more")
    arguments.update(amounts=amounts, season=season)


@checked(_one_series)
@partial(jax.jit, static_argnames=("seasons", "cut"))
def measures(
    amounts: ArrayLike,
    season: ArrayLike,
    seasons: int,
    threshold: ArrayLike = 0.0,
    *,
    cut: bool = True,
    length_levels: ArrayLike | tuple[float, ...] = (1, 2, 3, 5, 10, 20),
    amount_levels: ArrayLike | tuple[float, ...] = (),
) -> Measures:
    """The measures of one series, by season.

    Args:
        amounts: `[day]`. A gap is NaN, and ends a spell.
        season: `[day]`, from 0 to `seasons - 1`.
        threshold: The least amount of a wet day. A day of zero is always dry.
        cut: End spells at the ends of seasons, as the paper does. Otherwise a spell counts whole,
            in the season in which it starts.
        length_levels: Where to give the distribution functions of spell lengths.
        amount_levels: And that of amounts.

    Example:
        >>> found = measures(jnp.array([0, 2, 4, 0, 0, 0, 3, 0.0]), jnp.zeros(8, int), 1)
        >>> float(found.wet_spells.mean[0]), float(found.dry_spells.largest[0])
        (1.5, 3.0)
    """
    amounts, season = jnp.asarray(amounts, float), jnp.asarray(season)
    known, wet = ~jnp.isnan(amounts), (amounts > 0) & (amounts >= threshold)
    members = season[:, None] == jnp.arange(seasons)[None]
    kind = jnp.where(known, wet, 2) + 3 * season * cut
    days = jnp.arange(len(amounts))
    starts = jnp.diff(kind, prepend=-1) != 0
    lasts = jnp.where(jnp.roll(starts, -1), days, len(amounts))
    lengths = (jax.lax.cummin(lasts, reverse=True) - days + 1).astype(amounts.dtype)

    def by_season(values: Array) -> Array:
        return matmul(values.astype(amounts.dtype), members.astype(amounts.dtype))

    def sample(values: Array, taken: Array, levels: ArrayLike | tuple[float, ...]) -> Sample:
        values, count = jnp.where(taken, values, 0), by_season(taken)
        mean = by_season(values) / count
        squares = by_season(jnp.where(taken, values - mean[season], 0) ** 2)
        largest = jnp.where(members, values[:, None], 0).max(axis=0)
        below = taken[None] & (values[None] <= jnp.asarray(levels, values.dtype)[:, None])
        return Sample(
            mean,
            jnp.sqrt(squares / jnp.maximum(count - 1, 0)),
            jnp.where(count > 0, largest, jnp.nan),
            by_season(below).T / count[:, None],
        )

    # By the rate on known days, so that gaps in one season do not shrink its share.
    totals = by_season(jnp.where(wet, amounts, 0)) / by_season(known) * members.sum(axis=0)
    return Measures(
        wet_spells=sample(lengths, starts & wet, length_levels),
        dry_spells=sample(lengths, starts & known & ~wet, length_levels),
        amounts=sample(amounts, wet, amount_levels),
        wet_fraction=by_season(wet) / by_season(known),
        share_of_total=totals / jnp.nansum(totals),
    )
