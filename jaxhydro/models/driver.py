"""The one scan over time, which every model shares."""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

DECADE = 10  # years whose random words are drawn at once; shorter draws do not vectorise


class Realization(NamedTuple):
    flows: Array  # [time]
    counts: dict[str, Array]  # how many of its steps met each fallback


class Sampler(Protocol):
    """A model made ready to draw from: a pytree, with its tables built."""

    @property
    def seasons(self) -> int:
        """Steps in a year."""

    @property
    def words(self) -> int:
        """Random 32-bit words that a step takes."""

    @property
    def warm_up(self) -> int:
        """Decades to run and discard first."""

    @property
    def fallbacks(self) -> tuple[str, ...]:
        """The names of what a step reports."""

    def start(self, key: Array) -> Any:
        """The state before the first step."""

    def step(
        self, state: Any, season: Array, words: tuple[Array, ...]
    ) -> tuple[Any, Array, tuple[Array, ...]]:
        """The next state, a flow, and whether each fallback was met."""


def begin(key: Array, sampler: Sampler) -> Any:
    return sampler.start(jax.random.fold_in(key, 0))


def advance(
    key: Array, sampler: Sampler, state: Any, decade: Array, years: Array | int
) -> tuple[Any, Realization]:
    """Run one decade, numbered from the start of the warm-up, of a realization of `years` years.

    Its random words depend on its number alone, so a longer run begins with the shorter one.
    Fallbacks are counted only within the realization: not in the warm-up, nor past its end.
    """
    steps = DECADE * sampler.seasons
    words = jax.random.bits(jax.random.fold_in(key, decade + 1), (sampler.words * steps,), "uint32")
    year, season = jnp.divmod(jnp.arange(steps), sampler.seasons)
    year += (decade - sampler.warm_up) * DECADE

    def step(carry: tuple[Any, list[Array]], inputs: tuple[Any, ...]) -> tuple[Any, Array]:
        (state, counts), (number, season, kept) = carry, inputs
        # Slicing here saves transposing the words under vmap; the barrier slices them only once.
        drawn = tuple(
            jax.lax.dynamic_index_in_dim(words, number + i * steps, keepdims=False)
            for i in range(sampler.words)
        )
        state, flow, met = sampler.step(state, season, jax.lax.optimization_barrier(drawn))
        return (state, [n + jnp.where(m, kept, 0) for n, m in zip(counts, met, strict=True)]), flow

    kept = ((year >= 0) & (year < years)).astype(jnp.int32)
    zeros = [jnp.int32(0) for _ in sampler.fallbacks]
    (state, counts), flows = jax.lax.scan(step, (state, zeros), (jnp.arange(steps), season, kept))
    return state, Realization(flows, dict(zip(sampler.fallbacks, counts, strict=True)))


def decades(sampler: Sampler, years: int) -> int:
    """How many decades a realization takes, with its warm-up."""
    return sampler.warm_up - (-years // DECADE)


def realize(key: Array, sampler: Sampler, years: int) -> Realization:
    """One realization, after its warm-up."""
    _, (flows, counts) = jax.lax.scan(
        lambda state, decade: advance(key, sampler, state, decade, years),
        begin(key, sampler),
        jnp.arange(decades(sampler, years)),
    )
    kept = flows[sampler.warm_up :].reshape(-1)[: years * sampler.seasons]
    return Realization(kept, jax.tree.map(jnp.sum, counts))
