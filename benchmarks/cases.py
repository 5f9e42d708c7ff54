"""What is measured. Each case fits its model, and returns a function that makes one ensemble."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib import resources
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxhydro as jh
from jaxhydro.ensemble import blocks

YEARS = 80
REALIZATIONS = 10_000

Run = Callable[[], int]  # returns the number of values made


def record(years: int | None = None) -> pd.Series:
    """Flat Brook's 80 years, or a synthetic record of any length that is like them."""
    path = resources.files("jaxhydro") / "data" / "delaware.csv"
    gauge = jh.read(str(path), "01440000")
    if years is not None:
        gauge = jh.generate(jh.fit(gauge), years, realizations=1)[0]
        return pd.Series(gauge.values[:, 0], pd.date_range("1000", periods=12 * years, freq="MS"))
    return gauge[:, 0].to_pandas()


def ours(
    realizations: int = REALIZATIONS, direct: bool = False, years: int | None = None, **model: Any
) -> Run:
    fitted = jh.fit(record(years), **model)
    return lambda: jh.generate(fitted, YEARS, realizations, seed=1, direct=direct).size


def kirsch() -> Run:
    import synhydro

    generator, realizations = synhydro.KirschGenerator(), 400
    generator.fit(record().to_frame("flow"))

    def run() -> int:
        generator.generate(n_realizations=realizations, n_years=YEARS, seed=1)
        return realizations * YEARS * 12

    return run


def numba_direct() -> Run:
    import numba

    from benchmarks import numba_sampler

    numba.set_num_threads(min(2, numba.get_num_threads()))
    bandwidth = np.asarray(jh.fit(record(), "np", paper=True).model.bandwidth, float)
    kernels = numba_sampler.kernels(record().to_numpy().reshape(-1, 12), bandwidth)
    return lambda: numba_sampler.simulate(*kernels, 2000, YEARS).size


def random_numbers() -> Run:
    """What an NP1 draw cannot do without: one word to pick with, and one normal."""

    def noise(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        pick, perturb = jax.random.split(key)
        shape = (YEARS * 12,)
        return jax.random.bits(pick, shape, jnp.uint32), jax.random.normal(perturb, shape)

    @jax.jit
    def block(first: jax.Array) -> tuple[jax.Array, jax.Array]:
        keys = blocks.realization_keys(jnp.zeros(2, jnp.uint32), first + jnp.arange(250))
        return jax.vmap(noise)(keys)

    def size(first: int) -> int:
        return jax.block_until_ready(block(first))[0].size

    def run() -> int:
        with ThreadPoolExecutor(blocks.cores()) as pool:
            return sum(pool.map(size, range(0, REALIZATIONS, 250)))

    return run


KIRSCH, NUMBA, RANDOM = "SynHydro Kirsch", "NP1, direct, Numba on 2 threads", "Random numbers alone"
NP1 = {"model": "np", "paper": True}
CASES: dict[str, Callable[[], Run]] = {
    KIRSCH: kirsch,
    NUMBA: numba_direct,
    RANDOM: random_numbers,
    "NP1, direct": partial(ours, 2000, direct=True, **NP1),
    "NP1": partial(ours, **NP1),
    "Long-term, as published": partial(ours, 4000, model="npl", paper=True),
    "Default": ours,
    "NP1, 100-year record": partial(ours, years=100, **NP1),
    "NP1, 1,000-year record": partial(ours, years=1000, **NP1),
    "Default, 100-year record": partial(ours, years=100),
    "Default, 1,000-year record": partial(ours, years=1000),
    "Long-term, 100-year record": partial(ours, 4000, years=100, model="npl", paper=True),
    "Long-term, 1,000-year record": partial(ours, 4000, years=1000, model="npl", paper=True),
}
