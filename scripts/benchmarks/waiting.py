"""What a person waits for: whole processes, each beside a baseline from the same round."""

import compileall
import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxhydro as jh
from benchmarks import numpy_kirsch
from benchmarks.cases import REALIZATIONS, YEARS, record

IMPORTS, SYNHYDRO = "Four imports", "Twenty rivers, SynHydro"

_GENERATE = "-m jaxhydro generate {} -o out.nc --force"
_FLOWS = f"{_GENERATE} --units m3/s --years {YEARS} --realizations {REALIZATIONS}"
_GAUGE = _FLOWS.format("gauge.csv").split()
_RAIN = f"{_GENERATE.format('rain.csv')} --units mm --variable precipitation".split()
_SENSITIVITY = ["-m", "jaxhydro", "sensitivity", "gauge.csv", "--units", "m3/s"]
_RIVERS = ["-m", "benchmarks.rivers"]


class Case(NamedTuple):
    arguments: list[str]  # of Python
    cached_by: list[str] | None = None  # the run that fills the cache; None leaves it empty
    baseline: str = IMPORTS


class Timing(NamedTuple):
    wall: float
    processor: float


CASES = {
    IMPORTS: Case(["-c", "import jax, pandas, xarray, h5netcdf"]),
    "generate, no cache": Case(_GAUGE),
    "generate, again": Case(_GAUGE, _GAUGE),
    "generate, another river": Case(_FLOWS.format("other.csv").split(), _GAUGE),
    "sensitivity, again": Case(_SENSITIVITY, _SENSITIVITY),
    "Daily rain, again": Case(_RAIN, _RAIN),
    "--help": Case(["-m", "jaxhydro", "--help"]),
    SYNHYDRO: Case([*_RIVERS, "synhydro", "rivers"], baseline=SYNHYDRO),
    "Twenty rivers, no cache": Case([*_RIVERS, "jaxhydro", "rivers"], baseline=SYNHYDRO),
}


def waits(only: str, rounds: int) -> dict[str, list[Timing]]:
    """The seconds in each round of the cases whose names match `only`, and of their baselines."""
    chosen = [name for name in CASES if re.search(only, name.lower())]
    needed = {*chosen, *(CASES[name].baseline for name in chosen)}
    cases = {name: case for name, case in CASES.items() if name in needed}
    for module in (jh.__file__, __file__):
        compileall.compile_dir(Path(module).parent, quiet=1)
    found: dict[str, list[Timing]] = {name: [] for name in cases}
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        _write_records(folder)
        _run(CASES[IMPORTS].arguments, folder, None)  # brings the libraries into the page cache
        for _ in range(rounds):
            for name, case in cases.items():
                found[name].append(_timed(case, folder))
    return found


def _timed(case: Case, folder: Path) -> Timing:
    """Each run has its own copy of a cache, so that it gains nothing from an earlier round."""
    cache = folder / "cache"
    shutil.rmtree(cache, ignore_errors=True)
    if case.cached_by is not None:
        filled = folder / f"cache of {' '.join(case.cached_by[2:4])}"
        if not filled.exists():
            _run(case.cached_by, folder, cache)
            cache.mkdir(exist_ok=True)
            cache.rename(filled)
        shutil.copytree(filled, cache)
    # A first command also pays for filling its cache. The library keeps none unless asked.
    return _run(case.arguments, folder, None if case.baseline == SYNHYDRO else cache)


def _run(arguments: list[str], folder: Path, cache: Path | None) -> Timing:
    environment = os.environ | {
        "JAXHYDRO_CACHE": str(cache or ""),
        "XDG_CACHE_HOME": str(folder / "cache"),  # keeps the user's own cache out of it
        "PYTHONPATH": str(Path(__file__).parents[1]),
    }
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    began, used = time.perf_counter(), _processor_time()
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"python {' '.join(arguments)} failed:\n{done.stderr}")
    return Timing(time.perf_counter() - began, _processor_time() - used)


def _processor_time() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _write_records(folder: Path) -> None:
    gauge = record()
    gauge.to_csv(folder / "gauge.csv")
    model = numpy_kirsch.fit(gauge.to_numpy().reshape(-1, 12))
    (folder / "rivers").mkdir()
    for name, years in {"other": 97, **{f"rivers/{n}": n for n in range(33, 53)}}.items():
        flows = numpy_kirsch.simulate(model, years, 1, seed=years).ravel()
        dates = pd.date_range("1920", periods=len(flows), freq="MS", name="date")
        pd.Series(flows, dates, name="flow").to_csv(folder / f"{name}.csv")
    _rain().to_csv(folder / "rain.csv")


def _rain() -> pd.Series:
    """Fifty made-up years of days, with storms that last and a wet season."""
    rng, dates = np.random.default_rng(0), pd.date_range("1951", "2000-12-31", name="date")
    storms = np.convolve(rng.normal(size=len(dates) + 2), [0.8, 0.5, 0.3], "valid")
    season = 0.3 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    amounts = 9 * (storms + season - 0.3).clip(0) ** 1.5
    return pd.Series(amounts.round(1), dates, name="precipitation")
