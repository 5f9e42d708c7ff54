"""A plain CSV file of date, site and flow, beside what pandas takes to read and pivot it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

ROWS, SITES = 3_600_000, 100
# Flows with all their digits are all distinct, which is the most work for the reader.
TABLES = {"Flows with two decimals": "%.2f", "Flows with all their digits": None}
READERS = {
    "pandas": (
        "import pandas",
        "pandas.read_csv(path, parse_dates=['date']).pivot(index='date', columns='site')",
    ),
    "jaxhydro": ("from jaxhydro import read", "read(path)"),
}
# Linux's own count of the peak, since `getrusage` starts from that of the parent.
_PROGRAM = """
import sys, time
{}
path, began = sys.argv[1], time.perf_counter()
{}
print(time.perf_counter() - began, open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def write(path: Path, name: str) -> None:
    days = pd.date_range("1920", periods=ROWS // SITES).strftime("%Y-%m-%d")
    sites = [f"014{site:05}" for site in range(SITES)]
    index = pd.MultiIndex.from_product([days, sites], names=["date", "site"])
    flows = pd.Series(np.random.default_rng(0).lognormal(3, 1, ROWS), index, name="flow")
    flows.to_csv(path, float_format=TABLES[name])


def cost(reader: str, path: Path) -> tuple[float, float]:
    """The seconds of reading, and the peak megabytes of a process that does nothing else."""
    program = _PROGRAM.format(*READERS[reader])
    seconds, peak = subprocess.check_output([sys.executable, "-c", program, path]).split()
    return float(seconds), int(peak) / 1e3
