"""Rates are timed in turns within one process; start-up and memory in a fresh process each."""

import argparse
import multiprocessing
import platform
import resource
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import jax

from benchmarks.cases import CASES, NUMBA, RANDOM, YEARS, peer_of
from jaxhydro.ensemble.workers import cores


def start_up(name: str) -> tuple[float, float, float]:
    """Seconds to fit, seconds that the first run adds to a later one, and peak megabytes."""
    marks = [time.perf_counter()]
    run = CASES[name]()
    for _ in range(2):
        marks.append(time.perf_counter())
        run()
    first, later = marks[2] - marks[1], time.perf_counter() - marks[2]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (
        marks[1] - marks[0],
        max(first - later, 0),
        peak / (1e6 if sys.platform == "darwin" else 1e3),
    )


def rates(names: list[str], rounds: int) -> dict[str, list[float]]:
    """Millions of values a second. Taking turns spreads the machine's moods over all cases."""
    runs = {name: CASES[name]() for name in names}
    measured: dict[str, list[float]] = {name: [] for name in names}
    for _ in range(rounds):
        for name, run in runs.items():
            run()  # compiles, builds tables and warms the caches
            began = time.perf_counter()
            values = run()
            measured[name].append(values / (time.perf_counter() - began) / 1e6)
    return measured


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--only", default="", help="cases whose name holds this text")
    arguments = parser.parse_args()
    chosen = [name for name in CASES if arguments.only.lower() in name.lower()]
    needed = {*chosen, *map(peer_of, [*chosen, NUMBA]), NUMBA, RANDOM}
    names = [name for name in CASES if name in needed]

    # First, because a child's peak memory starts from that of its parent.
    spawn = multiprocessing.get_context("spawn")
    costs = {}
    for name in [name for name in names if "-year record" not in name]:
        with ProcessPoolExecutor(1, spawn) as fresh:
            costs[name] = fresh.submit(start_up, name).result()

    print(
        f"JAX {jax.__version__} on {jax.default_backend()}, {cores()} cores, {platform.machine()}"
    )
    print(f"Realizations of {YEARS} years; medians of {arguments.rounds} rounds\n")
    measured = rates(names, arguments.rounds)
    columns = f"{'M values/s':>11}{'range':>14}{'/ peer':>12}{'/ Numba':>9}{'/ random':>9}"
    print(f"{'Compiled':32}{columns}")
    for name, each in measured.items():
        ratios = [
            statistics.median(a / b for a, b in zip(each, measured[baseline], strict=True))
            for baseline in (peer_of(name), NUMBA, RANDOM)
        ]
        print(
            f"{name:32}{statistics.median(each):11.2f}{f'{min(each):.3g}-{max(each):.3g}':>14}"
            f"{ratios[0]:12.1f}{ratios[1]:9.1f}{ratios[2]:9.2f}"
        )
    print(f"\n{'In a fresh process':32}{'import and fit, s':>19}{'compile, s':>12}{'peak MB':>9}")
    for name, (fit, compiling, peak) in costs.items():
        print(f"{name:32}{fit:19.1f}{compiling:12.1f}{peak:9.0f}")
