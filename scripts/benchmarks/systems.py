"""A supply system of three reservoirs and an intake: beside Pywr, and beside making its flows."""

import gc
import tempfile
import time
from collections.abc import Callable
from functools import partial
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
