"""The seven measures by which Lall et al. (1996, section 4.1) judge daily precipitation."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.errors import InputError
from jaxhydro.metrics.inputs import Arguments, checked, is_dated, over_time, require_within
from jaxhydro.numerics import matmul


class Sample(NamedTuple):
    """Statistics of one variable. They are NaN in a season with too few values.

    Attributes:
        mean: The mean, `[season]`.
        deviation: The standard deviation, `[season]`.
        largest: The maximum, `[season]`.
        up_to: The empirical CDF at each level, `[season, level]`.
    """

    mean: Array
    deviation: Array
    largest: Array
    up_to: Array


class Measures(NamedTuple):
    """The statistics of one series of daily precipitation.

    Attributes:
        wet_spells: The lengths of wet spells, in days.
        dry_spells: The lengths of dry spells, in days.
        amounts: The amounts on wet days.
        wet_fraction: The fraction of the known days that are wet, `[season]`.
        share_of_total: Each season's share of a year's precipitation, `[season]`.
    """

    wet_spells: Sample
    dry_spells: Sample
    amounts: Sample
    wet_fraction: Array
    share_of_total: Array


def _one_series(arguments: Arguments) -> str | None:
    amounts, season = (jnp.asarray(arguments[name]) for name in ("amounts", "season"))
    if amounts.ndim != 1 or season.shape != amounts.shape:
        raise InputError(
            f"Expected amounts[day] and season[day], got shapes {amounts.shape} and "
            f"{season.shape}. Select one site and one realization, or use jax.vmap."
        )
    last, dated = arguments["seasons"] - 1, is_dated(arguments["season"])
    require_within("season", arguments["season"], 0, last, f"from 0 to {last}")
    require_within("threshold", arguments["threshold"], 0, jnp.inf, "zero or more")
    steps, doubt = over_time(arguments, "amounts", seasonal=("season",))
    if steps and not dated:  # then it has a season for each row
        arguments["season"] = steps.spread(np.asarray(season))
    arguments.update({name: jnp.asarray(arguments[name]) for name in ("amounts", "season")})
    return doubt if steps else None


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
    """Seasonal statistics of one daily precipitation series (Lall et al. 1996, section 4.1).

    Args:
        amounts: `[day]`. A gap is NaN, and ends a spell.
        season: The season of each day, from 0 to `seasons - 1`.
        seasons: The number of seasons.
        threshold: The least amount of a wet day. A day of zero is always dry.
        cut: End spells at the ends of seasons, as the paper does. Otherwise a spell counts whole,
            in the season in which it starts.
        length_levels: The lengths at which to give the CDFs of spell lengths.
        amount_levels: The amounts at which to give the CDF of wet-day amounts.

    Returns:
        Statistics of wet spells, dry spells and wet-day amounts; the fraction of wet days; and each
        season's share of the total.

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
