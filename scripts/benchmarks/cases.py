"""What is measured. Each case fits its model, and returns a function that makes one ensemble."""

import logging
from collections.abc import Callable
from functools import partial
from importlib import resources
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

import jaxhydro as jh
from benchmarks import numpy_kirsch
from benchmarks.numpy_spells import simulate as spells_in_numpy

YEARS = 80
REALIZATIONS = 10_000

Run = Callable[..., int]  # returns the number of values made
Source = Callable[[], pd.DataFrame]


def delaware() -> pd.DataFrame:
    return jh.read(str(resources.files("jaxhydro") / "data" / "delaware.csv")).to_pandas()


def record(years: int | None = None) -> pd.DataFrame:
    """Flat Brook's 80 years, or a synthetic record of any length that is like them."""
    gauge = delaware()[["01440000"]]
    if years is None:
        return gauge
    flows = jh.generate(jh.fit(gauge), years, realizations=1).values[0]
    return pd.DataFrame(flows, pd.date_range("1000", periods=12 * years, freq="MS", unit="s"))


def basin() -> pd.DataFrame:
    """29 made-up sites, each a blend of the four Delaware gauges with noise of its own."""
    rng, logs = np.random.default_rng(0), np.log(delaware())
    blends = logs @ rng.dirichlet(np.ones(4), 29).T
    return np.exp(blends + rng.normal(scale=0.2, size=blends.shape)).add_prefix("site ")


def days() -> pd.DataFrame:
    """The four Delaware gauges' daily flows, which SynHydro ships."""
    path = resources.files("synhydro") / "data" / "usgs_daily_streamflow_cms.csv"
    flows = pd.read_csv(str(path), index_col=0, parse_dates=True).tz_localize(None)
    flows.attrs["units"] = "m3/s"
    return flows.loc["1946":"2024"]


def seattle() -> pd.DataFrame:
    return jh.read(str(resources.files("jaxhydro") / "data" / "seattle.csv")).to_pandas()


def made_up_weather(sites: int) -> xr.Dataset:
    """Fifty made-up years of precipitation and two temperatures."""
    rng, dates = np.random.default_rng(0), pd.date_range("1951", "2000-12-31")
    storms, warmth, spread = rng.normal(size=(3, len(dates), 1)) + rng.normal(
        0, 0.4, (3, len(dates), sites)
    )
    tmin = 5 - 10 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)[:, None] + 3 * warmth
    variables = {
        "precipitation": 6 * storms.clip(0) ** 2,
        "tmin": tmin,
        "tmax": tmin + 9 * np.exp(spread / 4),
    }
    return xr.Dataset({k: (("time", "site"), x) for k, x in variables.items()}, {"time": dates})


def weather(sites: int) -> Run:
    fitted = jh.fit(made_up_weather(sites))

    def run(years: int = YEARS) -> int:
        return sum(
            x.size for x in jh.generate(fitted, years, 200 if sites == 1 else 48, seed=1).values()
        )

    return run


def ours(
    realizations: int = REALIZATIONS,
    source: Source = record,
    direct: bool = False,
    uncertainty: bool = False,
    **model: Any,
) -> Run:
    fitted = jh.fit(source(), **model)
    generate = partial(jh.generate, fitted, seed=1, direct=direct, uncertainty=uncertainty)
    return lambda years=YEARS: generate(years, realizations).size


def peer(name: str, realizations: int, source: Source) -> Run:
    import synhydro

    logging.getLogger("synhydro").setLevel(logging.ERROR)
    generator = getattr(synhydro, name)()
    generator.preprocessing(source())
    generator.fit()

    def run() -> int:
        made = generator.generate(n_realizations=realizations, n_years=YEARS, seed=1)
        return realizations * made.data_by_realization[0].size

    return run


def kirsch_in_numpy() -> Run:
    model = numpy_kirsch.fit(record().to_numpy().reshape(-1, 12))
    return lambda: numpy_kirsch.simulate(model, YEARS, REALIZATIONS).size


def storage_by_reduce() -> Run:
    fitted, demand = jh.fit(record()), 0.7 * record().values.mean()

    def storage(flows: jax.Array) -> jax.Array:
        return jh.sequent_peak(flows[:, 0], demand)

    return lambda: jh.reduce(storage, fitted, YEARS, REALIZATIONS, seed=1).size * YEARS * 12


def own_jit(slope_by: str | None = None, size: int = 2500) -> Run:
    """A user's `jit` of a prepared sampler, with no compiler option; or a derivative of it.

    Each call takes `size` keys. By default that is a block of `generate`.
    """
    fitted, keys, demand = jh.fit(record()), jh.keys(1, size), 0.7 * record().values.mean()
    each, sampler = jax.vmap(partial(jh.simulate, years=YEARS), (0, None)), jh.prepare(fitted)

    def storage(flows: jax.Array) -> jax.Array:
        return jh.sequent_peak(flows[..., 0], demand).mean()

    def by_scenario(keys: jax.Array, scenario: jh.Scenario) -> jax.Array:
        return storage(each(keys, jh.prepare(fitted, scenario)))

    def by_noise(sampler: jh.Sampler, noise: Any) -> jax.Array:
        return storage(jax.vmap(jh.from_noise, (0, None))(noise, sampler))

    function, arguments = each, (keys, sampler)
    if slope_by == "scenario":
        function = jax.grad(by_scenario, 1)
        arguments = keys, jh.Scenario(jnp.zeros(12), jnp.zeros(12), jnp.zeros(()))
    elif slope_by == "noise":
        function = jax.grad(by_noise, 1)
        arguments = sampler, jax.vmap(partial(jh.noise, sampler=sampler, years=YEARS))(keys)
    elif slope_by == "sampler":
        function = jax.grad(lambda keys, sampler: storage(each(keys, sampler)), 1)
    jitted = jax.jit(function)

    def run() -> int:
        for _ in range(REALIZATIONS // size):
            jax.block_until_ready(jitted(*arguments))
        return REALIZATIONS * YEARS * 12

    return run


def storage_of_blocks() -> Run:
    fitted = jh.fit(record())

    def run() -> int:
        jh.storage(jh.blocks(fitted, YEARS, REALIZATIONS, seed=1), 0.7, units="m3/s")
        return REALIZATIONS * YEARS * 12

    return run


def numba_exact() -> Run:
    import numba

    from benchmarks import numba_sampler

    numba.set_num_threads(min(2, numba.get_num_threads()))
    bandwidth = np.asarray(jh.fit(record(), "np", paper=True).model.bandwidth, float)
    kernels = numba_sampler.kernels(record().to_numpy().reshape(-1, 12), bandwidth)
    return lambda: numba_sampler.simulate(*kernels, 2000, YEARS).size


def numpy_spells() -> Run:
    model = jh.fit(seattle(), **SPLIT).model
    return lambda: spells_in_numpy(model, round(YEARS * 365.25), 1000).size


def gradient(by_differences: bool) -> Run:
    """Differentiate mean storage over 1,000 realizations by all 25 parameters of a scenario."""
    fitted, keys, demand = jh.fit(record()), jh.keys(1, 1000), 0.7 * record().values.mean()

    def storage(x: jax.Array) -> jax.Array:
        scenario = jh.Scenario(x[:12], x[12:24], x[24])
        return jh.expectation(
            lambda q: jh.sequent_peak(q[:, 0], demand), keys, fitted, YEARS, scenario
        )

    def differences(x: jax.Array) -> jax.Array:
        """Ten scenarios at a time share their flows."""
        steps = 0.01 * jnp.concatenate([jnp.eye(25), -jnp.eye(25)])
        above, below = jax.lax.map(storage, x + steps, batch_size=10).reshape(2, 25)
        return (above - below) / 0.02

    slopes = jax.jit(differences if by_differences else jax.grad(storage))

    def run() -> int:
        jax.block_until_ready(slopes(jnp.zeros(25)))
        return len(keys) * YEARS * 12

    return run


KIRSCH, NUMBA = "SynHydro Kirsch", "NP1, exact sampler, Numba on 2 threads"
NUMPY_KIRSCH, DEFAULT = "NumPy Kirsch", "Default"
KIRSCH_29, NOWAK = "29 sites: SynHydro Kirsch", "Daily: SynHydro Kirsch-Nowak"
NP1, NPL = {"model": "np", "paper": True}, {"model": "npl", "paper": True}
NUMPY, DIFFERENCES = "Spells: NumPy", "Gradient: finite differences"
SPLIT = {"lengths": "conditional", "amounts": "split"}  # every branch, in every season
CENTURY, MILLENNIUM = partial(record, 100), partial(record, 1000)
CASES: dict[str, Callable[[], Run]] = {
    KIRSCH: partial(peer, "KirschGenerator", 400, record),
    NUMPY_KIRSCH: kirsch_in_numpy,
    NUMBA: numba_exact,
    "NP1, exact sampler": partial(ours, 2000, direct=True, **NP1),
    "NP1": partial(ours, **NP1),
    "Long-term, as published": partial(ours, 4000, **NPL),
    DEFAULT: ours,
    "Default, with uncertainty": partial(ours, uncertainty=True),
    "Default, reduce to a storage": storage_by_reduce,
    "Default, storage of blocks": storage_of_blocks,
    "Own jit": own_jit,
    "Own jit, in one call": partial(own_jit, size=REALIZATIONS),
    "Own jit, gradient by a scenario": partial(own_jit, "scenario"),
    "Own jit, gradient by the noise": partial(own_jit, "noise"),
    "Own jit, gradient by the sampler": partial(own_jit, "sampler"),
    "npd": partial(ours, model="npd"),
    "npd, as published": partial(ours, 4000, model="npd", paper=True),
    "NP1, 100-year record": partial(ours, source=CENTURY, **NP1),
    "NP1, 1,000-year record": partial(ours, source=MILLENNIUM, **NP1),
    "Default, 100-year record": partial(ours, source=CENTURY),
    "Default, 1,000-year record": partial(ours, source=MILLENNIUM),
    "Long-term, 100-year record": partial(ours, 4000, CENTURY, **NPL),
    "Long-term, 1,000-year record": partial(ours, 4000, MILLENNIUM, **NPL),
    KIRSCH_29: partial(peer, "KirschGenerator", 100, basin),
    "29 sites: default": partial(ours, 800, basin),
    "29 sites: npd": partial(ours, 800, basin, model="npd"),
    NOWAK: partial(peer, "KirschNowakPipeline", 2, days),
    "Daily: default": partial(ours, 200, days),
    NUMPY: numpy_spells,
    "Spells: default": partial(ours, 4000, seattle, **SPLIT),
    "Spells: as published": partial(ours, 4000, seattle, paper=True, **SPLIT),
    "Daily: weather at six sites": partial(weather, 6),
    "Spells: weather at one gauge": partial(weather, 1),
    DIFFERENCES: partial(gradient, True),
    "Gradient: jax.grad": partial(gradient, False),
}
PROFILED = [
    name
    for name, case in CASES.items()
    if getattr(case, "func", case) is ours and "-year record" not in name
]


def peer_of(name: str) -> str:
    """The case of another generator that makes the same kind of ensemble."""
    kind = name.partition(":")[0]
    return next(
        (peer for peer in (KIRSCH_29, NOWAK, NUMPY, DIFFERENCES) if peer.startswith(f"{kind}:")),
        KIRSCH,
    )
