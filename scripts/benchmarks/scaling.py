"""How time and memory grow with the size of a job. Each runs in a fresh process."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import jaxhydro as jh
from benchmarks.cases import basin
from benchmarks.systems import EXAMPLE, NESTING

Job = Callable[[Path], Callable[[bool], object]]  # the flag asks for the full size, not a warm-up


def to_storage(realizations: int, years: int, sites: int, folder: Path) -> Callable[[bool], object]:
    record = basin().iloc[:, :sites]
    fitted, demand = jh.fit(record), 0.7 * record.mean().to_numpy()[:, None]

    def storage(flows: np.ndarray) -> object:
        return jh.sequent_peak(flows.T, demand)

    return lambda full: jh.reduce(storage, fitted, years, realizations if full else 1)


def to_zarr(realizations: int, folder: Path) -> Callable[[bool], object]:
    fitted = jh.fit(basin().iloc[:, :1])
    return lambda full: jh.generate(
        fitted, 100, realizations if full else 1, output=folder / f"{full}.zarr"
    )


def to_deployable_output(realizations: int, folder: Path) -> Callable[[bool], object]:
    fitted = jh.fit(jh.example("delaware"), downstream=NESTING)
    return lambda full: jh.systems.deployable_output(
        EXAMPLE, jh.blocks(fitted, 100, realizations if full else 2000)
    )


JOBS: dict[str, Job] = {
    **{
        f"Storage, {count:,} x {years:,} years x {sites}": partial(to_storage, count, years, sites)
        for count, years, sites in [
            (10_000, 100, 1),
            (100_000, 100, 1),
            (1_000_000, 100, 1),
            (10_000, 1000, 1),
            (10_000, 100, 4),
            (10_000, 100, 29),
        ]
    },
    **{f"Zarr, {count:,} x 100 years": partial(to_zarr, count) for count in (20_000, 200_000)},
    **{
        f"Deployable output, {count:,} x 100 years": partial(to_deployable_output, count)
        for count in (10_000, 40_000)
    },
}


def seconds(name: str) -> float:
    """Time a job after a small one of the same kind has compiled what it needs."""
    with tempfile.TemporaryDirectory() as folder:
        run = JOBS[name](Path(folder))
        run(False)
        began = time.perf_counter()
        run(True)
        return time.perf_counter() - began
