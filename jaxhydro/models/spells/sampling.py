"""One day after another. Which days are wet is decided ahead, so that a spell's length is known."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxhydro.compilation import Effort, compiled
from jaxhydro.derivatives import refusing
from jaxhydro.kde import composition
from jaxhydro.kde.weights import undifferentiated
from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.changes import gains_for, length_factors, with_lengths
from jaxhydro.models.spells.model import (
    CELLS,
    LONGEST_PIECE,
    MEMORY,
    WET,
    Amounts,
    Spells,
    cell_exceedances,
)
from jaxhydro.numerics import look_up, matmul, normal, uniform
from jaxhydro.stages.scan import Plan, Realization, Scored, realize
from jaxhydro.stages.sites import Values

_PER_SEASON = LONGEST_PIECE * (LONGEST_PIECE + 1) // 2  # days in one piece of each size

# Enough to see how to cut a long spell, and under a month, so at most one latent state is ahead.
_AHEAD = 2 * LONGEST_PIECE - 1
STEPS_AT_ONCE = 731  # also the warm-up: two years
WET_SPELL_RESPONSE = 0.5  # of the log odds that a wet spell goes on, to those that a dry one ends


class ShareKernels(NamedTuple):
    """The logistic-normal kernel of each cell, `[season, size, cell, ...]`."""

    centres: Array  # [season, size, cell, part]
    cholesky: Array  # [season, size, part, part]
    margins: Array  # [season, size, cell]: the share that a day needs to reach the threshold


def kernels_of(amounts: Amounts) -> ShareKernels:
    sizes = jnp.arange(1, LONGEST_PIECE + 1)
    days = jnp.asarray(amounts.analogues)[..., None] + jnp.arange(LONGEST_PIECE)[None, None, None]
    recorded = jnp.take(amounts.wet_days, days, mode="wrap")
    ratios = jax.vmap(composition.log_ratios, (1, 0), 1)(recorded, sizes)
    probabilities = -jnp.diff(jnp.asarray(cell_exceedances(), ratios.dtype))
    mean = matmul(probabilities, ratios)[:, :, None]
    narrowing = jnp.asarray(amounts.narrowing)[..., None, None]
    centres = mean + narrowing * (ratios - mean)
    totals = (amounts.totals[..., 1:] + amounts.totals[..., :-1]) / 2
    return ShareKernels(centres, narrowing * amounts.cholesky, jnp.divide(amounts.margin, totals))


def draw(key: Array, kernels: ShareKernels, season: Array, size: Array, cell: Array) -> Array:
    """`[part]`: each day's share of what a piece has above the threshold.

    A day that the kernel would leave below the threshold gets none, at the cost of the others.
    """
    noise = jax.random.normal(key, (LONGEST_PIECE,), kernels.centres.dtype)
    offset = matmul(noise, kernels.cholesky[season, size - 1])
    ratios = kernels.centres[season, size - 1, cell] + offset
    shares = composition.shares(ratios, size)
    above = jnp.maximum(shares - kernels.margins[season, size - 1, cell], 0)
    above = jnp.where(above.max() > 0, above, shares)
    return above / above.sum()


def tabulate(kernels: ShareKernels) -> Array:
    """One draw for each cell, laid end to end; `place` finds it."""
    seasons, sizes = len(kernels.centres), jnp.arange(1, LONGEST_PIECE + 1)
    at = jnp.meshgrid(jnp.arange(seasons), sizes, jnp.arange(CELLS), indexing="ij")
    # The table is part of the model, and the same whatever the seed.
    keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), at[0].size)
    drawn = jax.vmap(draw, (0, None, 0, 0, 0))(keys, kernels, *(each.ravel() for each in at))
    drawn = drawn.reshape(seasons, LONGEST_PIECE, CELLS, LONGEST_PIECE)
    blocks = [drawn[:, row, :, : row + 1].reshape(seasons, -1) for row in range(LONGEST_PIECE)]
    return jnp.concatenate(blocks, axis=1).ravel()


def place(season: Array, size: Array, cell: Array) -> Array:
    """Where a cell's first day stands in the table."""
    return (season * _PER_SEASON + (size * (size - 1) >> 1)) * CELLS + cell * size


class _Spell(NamedTuple):
    """The spell under way `_AHEAD` days from now."""

    state: Array
    age: Array  # days before this one
    before: Array  # the length of the spell before, less one
    season: Array  # in which it started


class _Piece(NamedTuple):
    left: Array  # days, after today
    excess: Array  # its total above the threshold, in units of the season's mean
    shares: Array  # today's place in the table; or for the exact sampler, the shares from today


class _Weather(NamedTuple):
    """What changes once a month."""

    latent: Array  # the AR(1) state of the month ahead
    odds: tuple[Array, Array]  # its factors on the odds that a dry spell and a wet one end
    heaviness: Array  # today's factor on amounts


class _State(NamedTuple):
    spell: _Spell
    wet_days: Array  # a bit for each day from today, the furthest ahead lowest
    piece: _Piece
    weather: _Weather
    recent: Array  # rain
    key: Array | None  # for the exact sampler


class SpellSampler(NamedTuple):
    """A `StageSampler`, whose seasons are the days of the calendar's cycle."""

    model: Spells
    days: Array  # see `calendar.coded_days`
    excess: Array  # [season, size, CELLS + 1], flat
    shares: Array | ShareKernels  # the latter for the exact sampler
    gains: Array | None = None  # [season]: a scenario's factors on amounts above the threshold
    scored: Scored = Scored(False)
    odds: Array | None = None  # [state, season]: one year's factors on the odds that a spell ends

    @property
    def plan(self) -> Plan:
        counted = ("wet_days", "raised_days", "borrowed_days", "pieced_spells")
        published = ("renewed_spells", "unmatched_spells") if self.model.structure.paper else ()
        plan = Plan(calendar.CYCLE, 2, counted + published, warm_up=1, scored=bool(self.scored))
        return plan._replace(steps_at_once=STEPS_AT_ONCE)

    def start(self, key: Array) -> _State:
        if not self.scored:
            undifferentiated((self.model, self.excess, self.odds))
        first, rest = jax.random.split(key)
        zero, one = jnp.int32(0), jnp.float32(1)
        direct = isinstance(self.shares, ShareKernels)
        piece = _Piece(zero, 0 * one, jnp.zeros(LONGEST_PIECE, "float32") if direct else zero)
        weather = _Weather(jax.random.normal(first, dtype="float32"), (one, one), one)
        spell, usual = _Spell(zero, zero, zero, zero), jnp.asarray(self.model.wetness.usual)
        return _State(spell, zero, piece, weather, usual, rest if direct else None)

    def step(
        self, state: _State, day: Array, bits: tuple[Array, ...], given: None
    ) -> tuple[_State, Any, tuple[Array, ...]]:
        today, ahead = self.days[day], self.days[(day + _AHEAD) % calendar.CYCLE]
        if not self.model.structure.paper:
            state = state._replace(weather=self._weather(state, today & 1, ahead & 1, bits))
        spell, probability, fallbacks = self._occur(state, ahead >> 1, bits[0])
        state = state._replace(spell=spell, wet_days=state.wet_days << 1 | spell.state)
        state, amount, counts = self._fall(state, today >> 1, bits[1])
        state = state._replace(recent=state.recent * (1 - 1 / MEMORY) + amount)
        if self.gains is not None:
            threshold = self.model.amounts.threshold
            changed = threshold + self.gains[today >> 1] * (amount - threshold)
            amount = jnp.where(amount > 0, changed, 0)
        return state, (amount, jnp.log(probability)) if self.scored else amount, counts + fallbacks

    def _weather(
        self, state: _State, opens: Array, opens_ahead: Array, bits: tuple[Array, ...]
    ) -> _Weather:
        autocorrelation, occurrence, amounts, feedback, usual = self.model.wetness

        def held() -> Array:
            return jnp.log((1 + state.recent / usual) / 2) * feedback

        def renew(old: _Weather) -> _Weather:
            # The day's own draws leave the low nine bits of each uint32 unused.
            noise = normal(uniform(bits[0] << 23 | (bits[1] & 511) << 14 | 1 << 13))
            latent = autocorrelation * old.latent + jnp.sqrt(1 - autocorrelation**2) * noise
            shift = occurrence * latent - held()[0]
            odds = jnp.exp(shift), jnp.exp(-WET_SPELL_RESPONSE * shift)
            return old._replace(latent=latent, odds=odds)

        def arrive(old: _Weather) -> _Weather:
            shift = amounts * (old.latent - amounts / 2) - held()[1]
            return old._replace(heaviness=jnp.exp(shift))

        changes = [lambda same: same, renew, arrive]
        return jax.lax.switch(opens_ahead + 2 * opens, changes, state.weather)

    def _occur(
        self, state: _State, season: Array, bits: Array
    ) -> tuple[_Spell, Array, tuple[Array, ...]]:
        """Advance the spell by a day, and give the probability of that outcome.

        In the published method a spell keeps to the season in which it began.
        """
        spell, occurrence, paper = state.spell, self.model.occurrence, self.model.structure.paper
        _, seasons, lengths, ages = occurrence.hazards.shape
        row = spell.state * seasons + (spell.season if paper else season)
        changed = None if self.odds is None else look_up(self.odds.ravel(), row)
        row = row * lengths + jnp.minimum(spell.before, lengths - 1)
        hazard = look_up(jnp.ravel(occurrence.hazards), row * ages + spell.age)
        of_dry, of_wet = state.weather.odds
        odds = hazard * jnp.where(spell.state == WET, of_wet, of_dry)
        odds = odds if changed is None else odds * changed
        ends = uniform(bits) * (1 - hazard) < (1 - uniform(bits)) * odds
        going_on = spell._replace(age=jnp.minimum(spell.age + 1, ages - 1))
        following = _Spell(1 - spell.state, jnp.int32(0), spell.age, season)
        fallbacks: tuple[Array, ...] = ()
        if paper:
            dry_seen, wet_seen = occurrence.seen[:, season]
            renewed = ends & ~jnp.where(spell.state == WET, dry_seen, wet_seen)
            following = following._replace(state=following.state ^ renewed)
            unmatched = look_up(jnp.ravel(occurrence.unmatched).astype(jnp.int32), row)
            fallbacks = (renewed, unmatched * (spell.age == 0))
        probability = jnp.where(ends, odds, 1 - hazard) / (odds + 1 - hazard)
        return jax.tree.map(partial(jnp.where, ends), following, going_on), probability, fallbacks

    def _fall(
        self, state: _State, season: Array, bits: Array
    ) -> tuple[_State, Array, tuple[Array, ...]]:
        amounts, piece, key = self.model.amounts, state.piece, state.key
        run = jax.lax.clz(~(state.wet_days << (31 - _AHEAD)))
        size = jnp.where(run > LONGEST_PIECE, (run + 1) >> 1, run)
        size = jnp.where(amounts.split[season], size, jnp.minimum(run, 1))
        begins, wet = (piece.left == 0) & (run > 0), run > 0

        spot = (1 - jnp.sqrt(uniform(bits))) * CELLS
        cell = spot.astype(jnp.int32)
        edge = jnp.where(begins, (season * LONGEST_PIECE + size - 1) * (CELLS + 1) + cell, 0)
        low, high = look_up(self.excess, edge), look_up(self.excess[1:], edge)
        if isinstance(self.shares, ShareKernels):
            assert key is not None
            key, own = jax.random.split(key)
            fresh = draw(own, self.shares, season, jnp.maximum(size, 1), cell)
            found = jnp.where(begins, fresh, jnp.roll(piece.shares, -1))
            share = found[0]
        else:
            found = jnp.where(begins, place(season, size, cell), (piece.shares + 1) * wet)
            share = look_up(self.shares, found)
        excess = jnp.where(begins, low + (spot - cell) * (high - low), piece.excess)
        piece = _Piece(jnp.where(begins, size, piece.left) - wet, excess, found)

        above = excess * share * state.weather.heaviness * amounts.scales[season]
        lacking = (amounts.borrowed[season] << jnp.arange(1, LONGEST_PIECE + 1)).sum(dtype="int32")
        yesterday = (state.wet_days >> (_AHEAD + 1)) & 1
        pieced = (run > LONGEST_PIECE) & (yesterday == 0) & amounts.split[season]
        counts = wet, wet & (above == 0), begins * size * ((lacking >> size) & 1), pieced
        amount = jnp.where(wet, amounts.threshold + above, 0)
        return state._replace(piece=piece, key=key), amount, counts


_unread = refusing("The spell model's bandwidths only record the fit, and change no realization.")


def prepare(model: Spells, changes: Mapping[str, Values], first: int, direct: bool) -> SpellSampler:
    """Tables for realizations that start on day number `first`.

    Args:
        changes: `[season]` for any of "amounts", "dry_spells" and "wet_spells".
    """
    days = calendar.coded_days(model.structure.seasons, first)
    return with_tables(model, days, direct, changes)


@compiled("direct", remember=True)
def with_tables(
    model: Spells, days: ArrayLike, direct: bool, changes: Mapping[str, Values]
) -> SpellSampler:
    model = model._replace(bandwidth=_unread(model.bandwidth))
    gains = gains_for(model, changes["amounts"]) if "amounts" in changes else None
    if changes.keys() - {"amounts"}:
        none = jnp.zeros(len(model.structure.seasons))
        lengths = [changes.get(name, none) for name in ("dry_spells", "wet_spells")]
        model = with_lengths(model, jnp.stack(lengths))
    model, gains = jax.tree.map(_in_32_bits, (model, gains))
    amounts, kernels = model.amounts, kernels_of(model.amounts)
    # The tables stand in for these, and without them one program serves records of any length.
    emptied = dict.fromkeys(("totals", "wet_days", "analogues", "cholesky"), jnp.zeros(0))
    model = model._replace(amounts=amounts._replace(**emptied))
    table = kernels if direct else tabulate(kernels)
    return SpellSampler(model, jnp.asarray(days), excess_of(amounts), table, gains)


def excess_of(amounts: Amounts) -> Any:
    """The sampler's table of totals above the threshold, from NumPy or JAX arrays."""
    sizes = np.arange(1, LONGEST_PIECE + 1, dtype=np.float32)[None, :, None]
    above = (amounts.totals - sizes * amounts.margin).clip(min=0)
    return (above / amounts.means[:, None, None]).ravel()


def _in_32_bits(leaf: Array) -> Array:
    return leaf.astype("float32") if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf


@partial(jax.jit, static_argnames=("years", "first_year", "start_month", "direct"))
def simulate(
    key: Array,
    model: Spells,
    years: int,
    *,
    first_year: int = 2001,
    start_month: int = 1,
    direct: bool = False,
) -> Realization:
    """Draw one realization of daily precipitation, on the real calendar.

    Args:
        key: A JAX random key.
        model: The result of `fit`.
        years: The number of years to make.
        first_year: The calendar year in which the realization starts.
        start_month: The month on whose first day it starts, from 1 to 12.
        direct: Use the exact sampler, which draws each spell's shares afresh instead of from a
            table of draws.

    Returns:
        `flows[day]` and counts: of `wet_days`; of those that were raised to the threshold, or drawn
        with the help of other seasons and lengths; and of spells so long that they were made in
        pieces. The published model also counts spells that came after one of their own kind because
        the season has no other, and those whose length could not be conditioned on the one before.
    """
    first, end = (calendar.day_number(first_year + n, start_month) for n in (0, years))
    return realize(key, prepare(model, {}, first, direct), end - first)


class SpellsOverTime(NamedTuple):
    """A `StageSampler` that gives the model's own each year's changes."""

    sampler: SpellSampler
    firsts: Array  # [year]: the number of its first day
    gains: Array  # [year, season]
    odds: Array  # [year, state, season]
    usual: Array  # [year]: of recent rain

    @property
    def plan(self) -> Plan:
        return self.sampler.plan._replace(timed=True)

    def start(self, key: Array) -> _State:
        return self.sampler._replace(odds=self.odds).start(key)

    def step(
        self, state: _State, day: Array, bits: tuple[Array, ...], given: None
    ) -> tuple[Any, Any, tuple[Array, ...]]:
        year = jnp.maximum(jnp.searchsorted(self.firsts, day, "right") - 1, 0)
        model = self.sampler.model
        model = model._replace(wetness=model.wetness._replace(usual=self.usual[year]))
        now = self.sampler._replace(model=model, gains=self.gains[year], odds=self.odds[year])
        return now.step(state, day % calendar.CYCLE, bits, given)


@compiled(effort=Effort.LEAST, remember=True)
def over_time(
    model: Spells, changes: Mapping[str, Values], firsts: Array, sampler: SpellSampler
) -> SpellsOverTime:
    """`changes` are `[year, season]`, and `sampler` has none."""

    def of_year(change: dict[str, Array]) -> tuple[Array, ...]:
        none = jnp.zeros(len(model.structure.seasons))
        lengths = jnp.stack([change.get(name, none) for name in ("dry_spells", "wet_spells")])
        found = gains_for(model, change.get("amounts", none)), *length_factors(model, lengths)
        return tuple(each.astype("float32") for each in found)

    return SpellsOverTime(sampler, firsts, *jax.lax.map(of_year, changes))
