"""A supply system of three reservoirs and an intake: beside Pywr, and beside making its flows."""

import gc
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxhydro as jh

EXAMPLE = Path(jh.__file__).parent / "data" / "delaware.toml"
YEARS, REALIZATIONS, SCENARIOS = 100, 1000, 50
TIMES = (1, 10, 30)
NESTING = {"Port Jervis": "Montague", "Montague": "Trenton", "Flat Brook": "Trenton"}


def _timed(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def _recorded(system: jh.systems.System, flows: jax.Array, like: object) -> object:
    """What Pywr's model records."""
    run = jh.systems.simulate(system, flows, like=like)
    return run.storage, run.supply


def _pywr_seconds(path: Path) -> float:
    from pywr.model import Model

    model = Model.load(str(path))
    model.setup()
    seconds = _timed(model.run)
    del model
    gc.collect()  # its solver must be freed by the thread that made it
    return seconds


def seconds(rounds: int) -> dict[str, list[float]]:
    """For 100,000 years of months. Pywr runs fewer scenarios, and its time is scaled up."""
    system, fitted = jh.systems.load(EXAMPLE), jh.fit(jh.example("delaware"), downstream=NESTING)
    flows = jh.generate(fitted, YEARS, REALIZATIONS)
    values = jnp.asarray(flows.values)
    step = jax.jit(jax.vmap(partial(_recorded, like=flows), (None, 0)))
    cases = {
        "Generate": lambda: jh.generate(fitted, YEARS, REALIZATIONS),
        "Simulate, under jit and vmap": lambda: jax.block_until_ready(step(system, values)),
        "Operate": lambda: jh.systems.operate(system, flows),
        "Operate, with no traces": lambda: jh.systems.operate(system, flows, traces=False),
        "Deployable output": lambda: jh.systems.deployable_output(system, flows),
        "Deployable output of blocks": lambda: jh.systems.deployable_output(
            system, jh.blocks(fitted, YEARS, REALIZATIONS)
        ),
    }
    found: dict[str, list[float]] = {name: [] for name in (*cases, "Pywr")}
    with tempfile.TemporaryDirectory() as folder:
        path = jh.systems.to_pywr(system, flows[:SCENARIOS], folder)
        for _ in range(rounds):
            for name, run in cases.items():
                run()  # compiles, and warms the caches
                found[name].append(_timed(run))
            found["Pywr"].append(_pywr_seconds(path) * REALIZATIONS / SCENARIOS)
    return found


def contest() -> tuple[tuple[float, float], dict[int, float]]:
    """The CPU time and deployable output of `optimize`; and SciPy's output in multiples of that."""
    from reproduction import rules

    river = jh.example("flat_brook").to_pandas().set_axis(["river"], axis=1)
    river = river * 1000 / 12 / river.mean()
    river.attrs["units"] = "Ml"
    (_, tuned, _, *evolved), seconds = rules.contest(river, TIMES)
    return (seconds, tuned.mean()), dict(zip(TIMES, np.mean(evolved, axis=1), strict=True))


def stress_seconds(name: str) -> tuple[float, float]:
    """For a grid of so many climates a side: `stress_test`, and generating and operating each."""
    kind, side = name.split()
    if kind == "Flows":
        system, fitted = (
            jh.systems.load(EXAMPLE),
            jh.fit(jh.example("delaware"), downstream=NESTING),
        )
        grid = {
            "mean": np.linspace(-0.3, 0.1, int(side)),
            "variability": np.linspace(-0.1, 0.3, int(side)),
        }
        drawn = {"years": 60, "realizations": 500}
    else:
        system, fitted = _seattle()
        grid = {
            "temperature": np.linspace(0, 4, int(side)),
            "precipitation": np.linspace(-0.2, 0.2, int(side)),
        }
        drawn = {"years": 30, "realizations": 100}

    def one_by_one(climates: list[tuple[float, ...]]) -> None:
        for values in climates:
            scenario = jh.Scenario(**dict(zip(grid, values, strict=True)))
            jh.systems.operate(system, jh.generate(fitted, **drawn, scenario=scenario))

    climates = [*product(*grid.values())]
    one_by_one(climates[:1])
    jh.stress_test(fitted, system, {name: own[:1] for name, own in grid.items()}, **drawn)
    some = climates[:: int(side) + 1]  # the diagonal, whose time is scaled up
    apart = _timed(partial(one_by_one, some)) * len(climates) / len(some)
    return _timed(lambda: jh.stress_test(fitted, system, grid, **drawn)), apart


def _seattle() -> tuple[dict, jh.Fitted]:
    """Made-up flows under 30 years of Seattle's generated weather."""
    weather = jh.generate(jh.fit(jh.example("seattle_weather")), 30, 1).isel(realization=0)
    warmth, days = (weather["tmax"] + weather["tmin"]).values / 2, weather["time"].dt.dayofyear
    pet = jh.runoff.oudin(warmth, 47.6, days.values[:, None])
    flows = np.asarray(jh.runoff.gr4j([350, 0, 90, 1.7], weather["precipitation"], pet))
    record = weather.assign(flow=(("time", "site"), flows, {"units": "mm"}))
    dam = {"inflow": record["site"].item(), "capacity": 300}
    system = {"units": "mm", "reservoirs": {"dam": dam}, "failure": {"return_period": 50}}
    system["demands"] = {"city": {"volume": 350, "from": "dam"}}
    return system, jh.fit(record, runoff=True, latitude=47.6)
