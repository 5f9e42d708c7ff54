"""Where a case's time goes, from JAX's profiler."""

import re
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

import jax

from benchmarks.cases import Run

# XLA names a fused loop after its last operations. The first kind that matches counts.
KINDS = {
    "random words": re.compile(r"complex|xor|^(real|imag)_"),
    "look-ups": re.compile(r"gather"),
    "copies": re.compile(r"copy|dynamic-update-slice|wrapped_broadcast|transpose"),
    "sums and sorts": re.compile(r"reduce|custom-call|sort|ynn|dot"),
    "arithmetic": re.compile(r"fusion|wrapped"),
}
REST = "dispatch and output"
_RUNS = 5


def nanoseconds(run: Run) -> dict[str, float]:
    """Of a core, for each value. What no loop accounts for is `REST`."""
    run()
    began = time.process_time_ns()
    values = sum(run() for _ in range(_RUNS)) / _RUNS
    whole = (time.process_time_ns() - began) / _RUNS / values

    loops = _loops(run)
    # The quickest loops do next to nothing, so their time is the profiler's own.
    overhead = min(statistics.median(each) for each in loops.values())
    spent: Counter[str] = Counter(dict.fromkeys(KINDS, 0))
    for (kind, _), each in loops.items():
        spent[kind] += len(each) * max(statistics.mean(each) - overhead, 0) / values
    return {**spent, REST: whole - spent.total(), "all": whole}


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
