"""Rates are timed in turns within one process; start-up and memory in a fresh process each."""

import argparse
import multiprocessing
import os
import platform
import re
import resource
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import jax

from benchmarks import kernels, memory, profiling, reading, scaling, sites, systems, waiting
from benchmarks.cases import CASES, DEFAULT, NUMBA, NUMPY_KIRSCH, PROFILED, YEARS, peer_of
from jaxhydro.engine.host import cores


def with_peak(measure: Callable[[str], Any], name: str) -> tuple[Any, float]:
    found, peak = measure(name), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return found, peak / (1e6 if sys.platform == "darwin" else 1e3)


def afresh(measure: Callable[[str], Any], name: str) -> tuple[Any, float]:
    """The result in a new process, and its peak megabytes, which start from those of this one."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(with_peak, measure, name).result()


def start_up(name: str) -> tuple[float, float]:
    """Seconds to fit, and seconds that the first run adds to a later one."""
    marks = [time.perf_counter()]
    run = CASES[name]()
    for _ in range(2):
        marks.append(time.perf_counter())
        run()
    first, later = marks[2] - marks[1], time.perf_counter() - marks[2]
    return marks[1] - marks[0], max(first - later, 0)


def rates(names: list[str], rounds: int) -> dict[str, list[float]]:
    """Millions of values a second. Taking turns spreads changes in machine load over all cases."""
    runs = {name: CASES[name]() for name in names}
    measured: dict[str, list[float]] = {name: [] for name in names}
    for _ in range(rounds):
        for name, run in runs.items():
            run()  # compiles, builds tables and warms the caches
            began = time.perf_counter()
            values = run()
            measured[name].append(values / (time.perf_counter() - began) / 1e6)
    return measured


def ratio(measured: Sequence[float], baseline: Sequence[float]) -> float:
    """The median of the ratios within each round."""
    return statistics.median(a / b for a, b in zip(measured, baseline, strict=True))


def print_rates(only: str, rounds: int) -> None:
    chosen = [name for name in CASES if re.search(only, name.lower())]
    baselines = {"NumPy Kirsch": NUMPY_KIRSCH, "default": DEFAULT, "Numba": NUMBA}
    needed = {*chosen, *map(peer_of, [*chosen, NUMBA]), *baselines.values()}
    names = [name for name in CASES if name in needed]

    print(f"Realizations of {YEARS} years; medians of {rounds} rounds")
    measured = rates(names, rounds)
    columns = f"{'M values/s':>11}{'range':>14}{'/ peer':>12}"
    print(f"{'Compiled':40}{columns}", *(f"/ {title}" for title in baselines), sep="  ")
    for name, each in measured.items():
        cells = [
            f"{ratio(each, measured[x]):{len(title) + 2}.2f}" for title, x in baselines.items()
        ]
        print(
            f"{name:40}{statistics.median(each):11.2f}{f'{min(each):.3g}-{max(each):.3g}':>14}"
            f"{ratio(each, measured[peer_of(name)]):12.1f}",
            *cells,
            sep="  ",
        )


def print_start_ups(only: str, rounds: int) -> None:
    print(f"{'In a fresh process':36}{'import and fit, s':>19}{'compile, s':>12}{'peak MB':>9}")
    for name in [x for x in CASES if re.search(only, x.lower()) and "-year record" not in x]:
        (fit, compiling), peak = afresh(start_up, name)
        print(f"{name:36}{fit:19.1f}{compiling:12.1f}{peak:9.0f}", flush=True)


def print_profiles(only: str, rounds: int) -> None:
    print(f"{'':26}", "ns of a core", *profiling.KINDS, sep="  ")
    for name in [name for name in PROFILED if re.search(only, name.lower())]:
        (whole, shares), _ = afresh(partial(profiling.profile, rounds), name)
        cells = [f"{share:{len(kind)}.0%}" for kind, share in shares.items()]
        print(f"{name:26}", f"{whole:12.1f}", *cells, sep="  ", flush=True)


def print_kernels(only: str, rounds: int) -> None:
    print(f"{'In the loops of a step':26}", *kernels.KINDS, sep="  ")
    for name in [name for name in kernels.SAMPLERS if re.search(only, name.lower())]:
        found = kernels.in_a_step(name)
        print(f"{name:26}", *(f"{found[x]:{len(x)}}" for x in kernels.KINDS), sep="  ", flush=True)


def print_scaling(only: str, rounds: int) -> None:
    print(f"{'Compiled, once':44}{'seconds':>9}{'peak MB':>9}")
    for name in [name for name in scaling.JOBS if re.search(only, name.lower())]:
        taken, peak = afresh(scaling.seconds, name)
        print(f"{name:44}{taken:9.2f}{peak:9.0f}", flush=True)


def print_memory(only: str, rounds: int) -> None:
    print(f"{'Compiled, once':44}{'output MB':>11}{'added MB':>10}{'ratio':>7}")
    for name in [name for name in memory.CASES if re.search(only, name.lower())]:
        (size, added), _ = afresh(memory.added, name)
        print(f"{name:44}{size / 1e6:11.0f}{added / 1e6:10.0f}{added / size:7.2f}", flush=True)


def print_sites(only: str, rounds: int) -> None:
    print(f"{'Fitting 60 years of months':32}{'seconds':>9}{'/ first':>10}")
    times = [
        min(sites.seconds_to_fit(count) for _ in range(min(rounds, 2))) for count in sites.COUNTS
    ]
    for count, seconds in zip(sites.COUNTS, times, strict=True):
        print(f"{f'{count:,} sites':32}{seconds:9.1f}{seconds / times[0]:10.1f}")


def print_systems(only: str, rounds: int) -> None:
    found = systems.seconds(rounds)
    print(f"{'100,000 years of months':32}{'seconds':>9}{'/ generate':>12}{'Pywr / this':>13}")
    for name, each in found.items():
        cells = f"{ratio(each, found['Generate']):12.1f}{ratio(found['Pywr'], each):13.0f}"
        print(f"{name:32}{statistics.median(each):9.2f}{cells}")


def print_rules(only: str, rounds: int) -> None:
    tuned, found = systems.contest()
    print(f"{'Flat Brook, on fresh realizations':48}{'deployable output':>18}")
    print(f"{f'optimize, in {tuned[0]:.1f} s of CPU':48}{tuned[1]:18.0f}")
    for times, output in found.items():
        print(f"{f'Differential evolution, in {times} times that':48}{output:18.0f}", flush=True)


def print_stress(only: str, rounds: int) -> None:
    print(f"{'Climates a side':20}{'seconds':>9}{'/ one by one':>14}{'peak MB':>9}")
    for name in [x for x in ("Flows 4", "Flows 11", "Weather 11") if re.search(only, x.lower())]:
        (seconds, apart), peak = afresh(systems.stress_seconds, name)
        print(f"{name:20}{seconds:9.1f}{seconds / apart:14.2f}{peak:9.0f}", flush=True)


def print_reading(only: str, rounds: int) -> None:
    print(
        f"{f'{reading.ROWS:,} rows':32}{'seconds':>9}{'/ pandas':>10}{'peak MB':>9}{'/ pandas':>10}"
    )
    for name in [name for name in reading.TABLES if re.search(only, name.lower())]:
        with tempfile.TemporaryDirectory() as folder:
            reading.write(path := Path(folder, "flows.csv"), name)
            costs = [[reading.cost(x, path) for x in reading.READERS] for _ in range(rounds)]
        theirs, ours = (zip(*each, strict=True) for each in zip(*costs, strict=True))
        cells = [
            f"{statistics.median(x):9.1f}{ratio(x, y):10.2f}"
            for x, y in zip(ours, theirs, strict=True)
        ]
        print(f"{name:32}{''.join(cells)}", flush=True)


def print_waits(only: str, rounds: int) -> None:
    print(
        f"{f'Medians of {rounds} rounds':32}{'seconds':>9}{'ratio':>7}{'CPU s':>9}{'ratio':>7}  to"
    )
    found = {k: list(zip(*x, strict=True)) for k, x in waiting.waits(only, rounds).items()}
    for name, clocks in found.items():
        baseline = waiting.CASES[name].baseline
        cells = [
            f"{statistics.median(own):9.2f}{ratio(own, other):7.2f}"
            for own, other in zip(clocks, found[baseline], strict=True)
        ]
        print(f"{name:32}{''.join(cells)}  {baseline}")


def main() -> None:
    parts = {
        "rates": print_rates,
        "start-up": print_start_ups,
        "profile": print_profiles,
        "kernels": print_kernels,
        "scaling": print_scaling,
        "memory": print_memory,
        "reading": print_reading,
        "sites": print_sites,
        "systems": print_systems,
        "rules": print_rules,
        "stress": print_stress,
        "commands": print_waits,
    }
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("part", nargs="?", default="rates", choices=parts)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", default="", help="a regular expression for the cases")
    parser.add_argument("--cores", type=int, help="hold the process to so many, on Linux")
    arguments = parser.parse_args()
    if arguments.cores and arguments.cores < cores():
        # In a new process, since threads that libraries have started keep the cores they had.
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[: arguments.cores])
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # children share any GPU
    os.environ["PYTHONWARNINGS"] = "ignore::UserWarning"  # of short records, in fresh processes too
    warnings.simplefilter("ignore", UserWarning)
    warnings.filterwarnings("ignore", module="pywr")
    machine = f"{jax.devices()[0].device_kind}, {cores()} cores, {platform.machine()}"
    print(f"JAX {jax.__version__} on {machine}\n")
    parts[arguments.part](arguments.only.lower(), arguments.rounds)
