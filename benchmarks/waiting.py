"""What a person waits for: whole commands, beside SynHydro's time for the same ensemble."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.cases import REALIZATIONS, YEARS, peer, record

COMMAND = str(Path(sys.executable).with_name("jaxhydro"))


def _timed(run: Callable[[], object]) -> float:
    began = time.perf_counter()
    run()
    return time.perf_counter() - began


def waits(rounds: int) -> dict[str, float]:
    """The median time of each case, in seconds."""
    kirsch, found = peer("KirschGenerator", REALIZATIONS, record), {}
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            record().to_csv(Path(folder, "gauge.csv"))
            cache = {**os.environ, "JAX_COMPILATION_CACHE_DIR": str(Path(folder, "cache"))}
            run = partial(subprocess.run, cwd=folder, env=cache, check=True, capture_output=True)
            size = f"--years {YEARS} --realizations {REALIZATIONS}"
            generate = [
                COMMAND,
                *f"generate gauge.csv --units m3/s {size} -o out.nc --force".split(),
            ]
            for name, each in {
                "SynHydro's generate alone": kirsch,
                "generate, the first time": partial(run, generate),
                "generate, again": partial(run, generate),
                "--help": partial(run, [COMMAND, "--help"]),
            }.items():
                found.setdefault(name, []).append(_timed(each))
    return {name: statistics.median(each) for name, each in found.items()}
