"""Ensembles for Pywr: an HDF5 array [timestep, scenario] for each site, and JSON to use them."""

import json
from pathlib import Path

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.data.units import UNKNOWN_UNITS
from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError, warn
from jaxhydro.io.ensembles.base import Format, safe_names, warn_of_dates
from jaxhydro.io.ensembles.hdf5 import deferring_errors, opened
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.metadata import Json, labelled, metadata_of
from jaxhydro.io.ensembles.stream import Labelled, Stream

_GROUP = "jaxhydro"  # of what Pywr does not need
_SCENARIO = "realization"
_CHUNK = (1200, 100)


def write(stream: Stream, path: Path, target: Path) -> Json:
    import h5py

    names, shape = safe_names(stream.column_names, [_GROUP]), stream.shape[1::-1]
    model = _model(stream, names, target.name)  # first, so that its warnings precede the work
    with deferring_errors(path) as raw, h5py.File(raw, "w") as file:
        chunks = tuple(map(min, _CHUNK, shape))
        arrays = [file.create_dataset(name, shape, "f4", chunks=chunks) for name in names]
        for rows, values in raw.between(stream.by_column()):
            for array, own in zip(arrays, values.T, strict=True):
                array[:, rows] = own
        about = file.create_group(_GROUP)
        text = json.dumps({**metadata_of(stream), "arrays": names})
        about["about"] = np.frombuffer(text.encode(), "u1")
        about["date"], about["realization"] = stream.dates.astype("S"), np.asarray(stream.numbers)
        about["per_day"] = 1 / steps.days_in(stream.dates, stream.step)[:, None]
    return model


def _model(stream: Stream, names: list[str], url: str) -> Json:
    """The parts of a Pywr model that read the file, and a note of their units and weights."""
    table, step = {"type": "tablesarray", "url": url}, stream.step
    parameters: Json = {name: {**table, "node": name, "scenario": _SCENARIO} for name in names}
    units = {name: x.units for name, (x, _) in zip(names, stream.columns, strict=True)}
    for name, (variable, _) in zip(names, stream.columns, strict=True):
        if (unit := variable.unit) and unit.is_rate:
            factor = {"type": "constant", "value": unit.volume_per_day}
        elif variable.adds_up:
            factor = {**table, "where": f"/{_GROUP}", "node": "per_day"}
        else:
            continue  # a state, such as a temperature
        daily = f"{name} per day"
        while daily in parameters:  # it is a site's own name
            daily += " per day"
        parameters[daily] = {
            "type": "aggregated",
            "agg_func": "product",
            "parameters": [name, factor],
        }
        volume = unit.volume if unit else variable.units
        units[daily] = volume and f"{volume}/day"
    _warn_of_units(stream)
    last = steps.step_start(stream.dates[-1], 1, step) - steps.DAY
    warn_of_dates("Pywr", stream.dates[0], last)
    timestep = step.days or ("M" if step is Step.MONTHLY else f"{step.value}M")
    weights = None if stream.weights is None else stream.weights.tolist()
    return {
        "timestepper": {"start": str(stream.dates[0]), "end": str(last), "timestep": timestep},
        "scenarios": [{"name": _SCENARIO, "size": stream.shape[0]}],
        "parameters": parameters,
        _GROUP: {
            "units": units,
            "realizations": np.asarray(stream.numbers).tolist(),
            "weights": weights,
        },
    }


def _warn_of_units(stream: Stream) -> None:
    """Of the arrays that Pywr would misread as they are."""
    variables, kinds, remedy = stream.variables, set(), "Use the parameters that end in 'per day'"
    for each in variables:
        if each.unit and each.unit.volume_per_day not in (None, 1):
            kinds.add(f"in {each.unit.name}")
        elif each.adds_up and stream.step is not Step.DAILY:
            kinds.add(f"{stream.step.label} totals")
    if len(variables) == 1 and (unit := variables[0].unit):
        remedy += f", which are in {unit.volume}/day"
    text = f", and these are {' or '.join(sorted(kinds))}. {remedy}." if kinds else "."
    if any(each.kind == FLOW and each.unit is None for each in variables):
        text += f" {UNKNOWN_UNITS}"
    if text != ".":
        warn(f"Pywr takes flows as amounts a day{text}")


def recognises(path: Path) -> bool:
    import h5py

    with opened(h5py.File, path) as file:
        return f"{_GROUP}/about" in file


def read(source: Source) -> Labelled:
    import h5py

    path = source.path
    with opened(h5py.File, path) as file:
        if _GROUP not in file:
            raise InputError("This HDF5 file has no dates, so its arrays cannot be placed in time.")
        own = file[_GROUP]
        about = json.loads(own["about"][:].tobytes())
        dates = own["date"][:].astype("M8[D]")
        numbers = own["realization"][:]

    def part(rows: slice) -> np.ndarray:
        with opened(h5py.File, path) as file:
            return np.array([file[name][:, rows] for name in about["arrays"]]).T

    shape = (len(numbers), len(dates), len(about["arrays"]))
    return labelled(about, numbers, dates, source.array(part, shape))


FORMAT = Format(write, read, recognises, suffix=".h5", has_sidecar=True)
