"""Ensembles for RiverWare: a folder for each trace, with a file for each site."""

import json
import re
from pathlib import Path

import numpy as np
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.data.units import recognise
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.source import Source, signature_of
from jaxhydro.io.ensembles.stream import Stream, labelled, on_disk, safe_names

_ABOUT = "jaxhydro.json"
_TRACE = re.compile(r"trace([1-9]\d*)")
_START = re.compile(r"start_date:\s*(\d+)-(\d+)-(\d+)\s+24:00")
_SPELLINGS = {"m3/s": "cms", "MGD": "mgd", "L/s": "liters/sec", "kaf": "1000 acre-ft"}
_STEPS = (Step.DAILY, Step.MONTHLY, Step.ANNUAL)
_SMALLEST_FILE = 4096


def size_of(stream: Stream) -> int:
    return stream.shape[0] * stream.shape[2] * (10 * stream.shape[1] + _SMALLEST_FILE)


def write(stream: Stream, path: Path, target: Path) -> None:
    import pyarrow as pa
    import pyarrow.csv

    header, names = _header(stream), safe_names(stream.sites)
    options = pyarrow.csv.WriteOptions(include_header=False)
    path.mkdir()
    for rows, values in stream:
        for number, trace in zip(stream.numbers[rows], values, strict=True):
            (folder := path / f"trace{number + 1}").mkdir()
            for name, series in zip(names, np.ascontiguousarray(trace.T), strict=True):
                with (folder / name).open("xb") as file:
                    file.write(header)
                    pyarrow.csv.write_csv(pa.table([series], ["value"]), file, options)
    (path / _ABOUT).write_text(json.dumps({**stream.about(), "files": names}, indent=1) + "\n")


def _header(stream: Stream) -> bytes:
    """RiverWare dates a step by its end."""
    unit = recognise(stream.attrs.get("units"))
    if unit is None:
        raise InputError("RiverWare files state their units. Fit the model with --units.")
    if stream.step is Step.WEEKLY:
        raise InputError(
            "Weeks are not written for RiverWare, since a trace's file would not tell them from "
            "days. Choose days, months or years, or another format."
        )
    if stream.step not in _STEPS:
        raise InputError(
            f"RiverWare has no {stream.step.label} step. Choose days, months or years."
        )
    end = steps.step_starts(stream.dates[0], 2, stream.step)[1] - steps.DAY
    date = "-".join(str(int(part)) for part in str(end).split("-"))
    units = _SPELLINGS.get(unit.name, unit.name) + f"/{stream.step.noun}" * (not unit.is_rate)
    return f"start_date: {date} 24:00\nunits: {units}\n".encode()


def recognises(path: Path) -> bool:
    """Whether a folder holds traces and nothing else."""
    names = [each.name for each in path.iterdir() if each.name != _ABOUT and each.name[0] != "."]
    return bool(names) and all(map(_TRACE.fullmatch, names))


def read(source: Source) -> xr.DataArray:
    path, source = source.path, source.watching(source.path / _ABOUT)
    numbers = sorted(int(x[1]) for each in path.iterdir() if (x := _TRACE.fullmatch(each.name)))
    if (path / _ABOUT).is_file():
        about = json.loads((path / _ABOUT).read_text(encoding="utf-8"))
    else:
        names = sorted(each.name for each in (path / f"trace{numbers[0]}").iterdir())
        about = {"sites": names, "files": names}
    files = safe_names(about["files"]) if (path / _ABOUT).is_file() else about["files"]

    def signature(number: int) -> int:
        """A hash of the state of a trace's files, which are too many to check all at each read."""
        return hash(tuple(signature_of(path / f"trace{number}" / name) or 0 for name in files))

    signatures = [*map(signature, numbers)]

    def contents(number: int, name: str) -> tuple[list[str], np.ndarray]:
        lines = (
            (path / f"trace{number}" / name).read_text(encoding="utf-8-sig").strip().splitlines()
        )
        return lines[:2], np.array(lines[2:], np.float32)

    header, sample = contents(numbers[0], files[0])
    about.setdefault("attributes", _attributes(header))
    step = Step.named(about["attributes"]["step"])
    after = _end_of_first(header) + steps.DAY
    start = (
        after - steps.DAY
        if step is Step.DAILY
        else (after.astype("M8[M]") - steps.MONTH * step.value).astype("M8[D]")
    )

    def series(number: int, name: str) -> np.ndarray:
        own, values = contents(number, name)
        if own != header or len(values) != len(sample):
            raise InputError(
                f"trace{number}/{name} differs from the first file in start, units or length."
            )
        return values

    def part(first: int, end: int) -> np.ndarray:
        try:
            return np.array(
                [[series(number, name) for name in files] for number in numbers[first:end]]
            ).mT
        finally:
            if [*map(signature, numbers[first:end])] != signatures[first:end]:
                raise source.changed()

    values = on_disk(source, part, (len(numbers), len(sample), len(files)))
    return labelled(
        values, np.array(numbers) - 1, steps.step_starts(start, len(sample), step), about
    )


def _end_of_first(header: list[str]) -> np.datetime64:
    if not (found := _START.match(header[0])):
        raise InputError(
            "A trace's file must begin with a line such as 'start_date: 2027-1-31 24:00'."
        )
    return steps.month_start(int(found[1]), int(found[2])) + steps.DAY * (int(found[3]) - 1)


def _attributes(header: list[str]) -> dict[str, str]:
    """A rate does not name its step, which is then a month if it ends with one."""
    text, after = header[1].removeprefix("units:").strip(), _end_of_first(header) + steps.DAY
    stated = [step for step in _STEPS[1:] if text.endswith(f"/{step.noun}")]
    step = next(iter(stated), Step.MONTHLY if after == after.astype("M8[M]") else Step.DAILY)
    unit = recognise(text, step)
    return {"step": step.label, **({"units": unit.name} if unit else {})}
