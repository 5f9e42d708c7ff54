"""Ensembles for Pywr: an HDF5 array [timestep, scenario] for each site, and JSON to use them."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError, warn
from jaxhydro.io.ensembles.hdf5 import deferring_errors
from jaxhydro.io.ensembles.layout import Labelled
from jaxhydro.io.ensembles.lazy_arrays import on_disk
from jaxhydro.io.ensembles.opening import labelled
from jaxhydro.io.ensembles.portability import safe_names, warn_of_dates
from jaxhydro.io.ensembles.source import Source
from jaxhydro.io.ensembles.stream import Stream

_GROUP = "jaxhydro"  # of what Pywr does not need
_SCENARIO = "realization"
_CHUNK = (1200, 100)


def size_of(stream: Stream) -> int:
    return 4 * math.prod(stream.shape)


def write(stream: Stream, path: Path, target: Path) -> dict[str, Any]:
    import h5py

    names, shape = safe_names(stream.column_names, [_GROUP]), stream.shape[1::-1]
    model = _model(stream, names, target.name)  # first, so that its warnings precede the work
    with deferring_errors(path) as raw, h5py.File(raw, "w") as file:
        chunks = tuple(map(min, _CHUNK, shape))
        arrays = [file.create_dataset(name, shape, "f4", chunks=chunks) for name in names]
        for rows, values in raw.between(stream):
            for array, own in zip(arrays, values.T, strict=True):
                array[:, rows] = own
        about = file.create_group(_GROUP)
        about["about"] = np.frombuffer(
            json.dumps({**stream.about(), "arrays": names}).encode(), "u1"
        )
        about["date"], about["realization"] = stream.dates.astype("S"), np.asarray(stream.numbers)
        about["per_day"] = 1 / steps.days_in(stream.dates, stream.step)[:, None]
    return model


def _model(stream: Stream, names: list[str], url: str) -> dict[str, Any]:
    """The parts of a Pywr model that read the file."""
    table = {"type": "tablesarray", "url": url}
    parameters: dict[str, Any] = {
        name: {**table, "node": name, "scenario": _SCENARIO} for name in names
    }
    step, variables = stream.step, stream.layout.column_variables
    totals = [name for name, each in zip(names, variables, strict=True) if each.adds_up]
    if step is not Step.DAILY and totals:
        warn(
            f"Pywr takes flows as amounts a day, and these are {step.label} totals. "
            "Use the parameters that end in 'per day'."
        )
        per_day = {**table, "where": f"/{_GROUP}", "node": "per_day"}
        for name in totals:
            parameters[f"{name} per day"] = {
                "type": "aggregated",
                "agg_func": "product",
                "parameters": [name, per_day],
            }
    last = steps.step_start(stream.dates[-1], 1, step) - steps.DAY
    warn_of_dates("Pywr", stream.dates[0], last)
    timestep = step.days or ("M" if step is Step.MONTHLY else f"{step.value}M")
    return {
        "timestepper": {"start": str(stream.dates[0]), "end": str(last), "timestep": timestep},
        "scenarios": [{"name": _SCENARIO, "size": stream.shape[0]}],
        "parameters": parameters,
    }


def recognises(path: Path) -> bool:
    import h5py

    with h5py.File(path) as file:
        return f"{_GROUP}/about" in file


def read(source: Source) -> Labelled:
    import h5py

    path = source.path
    with h5py.File(path) as file:
        if _GROUP not in file:
            raise InputError("This HDF5 file has no dates, so its arrays cannot be placed in time.")
        own = file[_GROUP]
        about = json.loads(own["about"][:].tobytes())
        dates = own["date"][:].astype("M8[D]")
        numbers = own["realization"][:]

    def part(first: int, end: int) -> np.ndarray:
        with h5py.File(path) as file:
            return np.array([file[name][:, first:end] for name in about["arrays"]]).T

    return labelled(
        on_disk(source, part, (len(numbers), len(dates), len(about["arrays"]))),
        numbers,
        dates,
        about,
    )
