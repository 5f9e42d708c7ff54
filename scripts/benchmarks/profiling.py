"""Where a case's time goes, from JAX's profiler."""

import re
import statistics
import tempfile
import time
from collections import defaultdict
from functools import partial
from pathlib import Path

import jax

from benchmarks.cases import CASES, Run

# XLA names a fused loop after its last operations. The first kind that matches counts.
KINDS = {
    "random bits": re.compile(r"complex|xor|^(real|imag)_"),
    "look-ups": re.compile(r"gather"),
    "copies": re.compile(r"copy|dynamic-update-slice|wrapped_broadcast|transpose"),
    "sums and sorts": re.compile(r"reduce|custom-call|sort|ynn|dot"),
    "arithmetic": re.compile(r"fusion|wrapped"),
}


def profile(rounds: int, name: str) -> tuple[float, dict[str, float]]:
    run = CASES[name]()
    whole = statistics.median(_nanoseconds(run) for _ in range(rounds))
    # The profiler records every loop of every step, and a long trace takes gigabytes.
    return whole, _shares(partial(run, years=2 if name.startswith("Spells") else 20))


def _nanoseconds(run: Run) -> float:
    """The processor time for each value, including dispatch and labelling."""
    run()
    began = time.process_time_ns()
    values = run()
    return (time.process_time_ns() - began) / values


def _shares(run: Run) -> dict[str, float]:
    """Each kind's share of the time in compiled loops, whose times the profiler inflates."""
    run()
    loops = _loops(run)
    # The quickest loops do next to nothing, so their time is the profiler's own.
    overhead = min(statistics.median(each) for each in loops.values())
    spent = dict.fromkeys(KINDS, 0.0)
    for (kind, _), each in loops.items():
        spent[kind] += len(each) * max(statistics.mean(each) - overhead, 0)
    return {kind: taken / sum(spent.values()) for kind, taken in spent.items()}


def _loops(run: Run) -> dict[tuple[str, str], list[float]]:
    """The durations of each loop's calls, by its kind and name."""
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder, profiler_options=options):
            run()
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    loops = defaultdict(list)
    for event in (x for plane in profile.planes for line in plane.lines for x in line.events):
        kind = next((kind for kind, names in KINDS.items() if names.search(event.name)), None)
        if kind and not event.name.startswith("end: "):
            loops[kind, event.name].append(event.duration_ns)
    return loops
