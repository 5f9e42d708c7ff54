"""The memory that long ensembles take, beside their size. It is read from Linux's /proc."""

import re
import tempfile
from pathlib import Path

import jaxhydro as jh
from benchmarks.cases import days, made_up_weather, seattle

RECORDS = {
    "flows": lambda: days().iloc[:, :1],
    "rain": seattle,
    "weather": lambda: made_up_weather(1),
}
CASES = {
    f"Daily {kind}, {count:,} x {years:,} years{suffix and ' to '}{suffix}": (
        kind,
        count,
        years,
        suffix,
    )
    for kind in RECORDS
    for count, years in [(1000, 100), (100, 1000), (1, 100_000)]
    for suffix in ("", ".nc")
}


def _bytes(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def added(name: str) -> tuple[int, int]:
    """The bytes of an ensemble with its coordinates, and the most that making it adds to a process.

    A small one has compiled the programs by then.
    """
    kind, count, years, suffix = CASES[name]
    fitted = jh.fit(RECORDS[kind]())
    size = 1 if count == 1 else None  # or a whole block of realizations would be computed
    jh.generate(fitted, 1, 1, block_size=size)
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before = _bytes("VmRSS")
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, f"flows{suffix}") if suffix else None
        made = jh.generate(fitted, years, count, output=output, block_size=size)
        peak = _bytes("VmHWM")
    return (made if kind == "weather" else made.to_dataset()).nbytes, peak - before
