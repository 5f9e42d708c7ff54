"""Ensembles for SynHydro and Pywr-DRB: an HDF5 group for each site, a series for each number."""

import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxhydro.data.steps import Step
from jaxhydro.data.units import recognise
from jaxhydro.errors import InputError, warn
from jaxhydro.io.ensembles.base import Format, safe_names, warn_of_dates
from jaxhydro.io.ensembles.hdf5 import deferring_errors, opened
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.metadata import labelled, metadata_of
from jaxhydro.io.ensembles.stream import Labelled, Stream

_FREQUENCIES = {Step.DAILY: "D", Step.WEEKLY: "7D", Step.MONTHLY: "MS", Step.ANNUAL: "YS"}
_OVERHEAD = 400  # bytes, of a dataset


def size_of(stream: Stream) -> int:
    return 4 * math.prod(stream.shape) + _OVERHEAD * stream.shape[0] * stream.shape[2]


def require_storable(stream: Stream) -> None:
    if stream.is_dataset:
        raise InputError(
            "SynHydro and Pywr-DRB files hold one variable. Write each to a file of its own, as in "
            f"jaxhydro.write(ensemble[{stream.variables[0].name!r}], path); or choose "
            "netCDF, Zarr, Parquet or CSV."
        )


def write(stream: Stream, path: Path, target: Path) -> None:
    import h5py

    labels = [str(number) for number in stream.numbers]
    # The older layout of HDF5 has no room for an attribute of over about 4,000 labels.
    with (
        deferring_errors(path) as raw,
        h5py.File(raw, "w", libver="latest", track_order=True) as file,
    ):
        groups = [file.create_group(name) for name in safe_names(stream.column_names)]
        for group in groups:
            group.attrs["column_labels"], group["date"] = labels, stream.dates.astype("S")
        for rows, values in raw.between(stream.by_column()):
            for group, own in zip(groups, np.moveaxis(values, 2, 0), strict=True):
                for label, series in zip(labels[rows], own, strict=True):
                    group.create_dataset(label, data=series)
        theirs = {
            "generator_class": "jaxhydro",
            "time_resolution": _FREQUENCIES.get(stream.step),
            "n_realizations": len(labels),
            "n_sites": len(groups),
        }
        file.attrs["metadata"] = json.dumps(theirs)
        file.attrs["jaxhydro"] = json.dumps(metadata_of(stream))


def write_for_pywr_drb(stream: Stream, path: Path, target: Path) -> None:
    """It has Pywr's limits on dates, and reads no units or step from the file."""
    warn_of_dates("Pywr-DRB", stream.dates[0], stream.dates[-1])
    unit = recognise(stream.attrs.get("units"))
    if stream.step is not Step.DAILY or unit is None or unit.name != "MGD":
        warn(
            f"Pywr-DRB takes every value as a daily flow in MGD, and these are {stream.step.label} "
            f"values in {stream.attrs.get('units') or 'unknown units'}. Nothing was converted: "
            "fit the model to a daily record in MGD, and generate with --step daily."
        )
    write(stream, path, target)


def recognises(path: Path) -> bool:
    import h5py

    with opened(h5py.File, path) as file:
        return len(file) > 0 and all("column_labels" in each.attrs for each in file.values())


def read(source: Source) -> Labelled:
    import h5py

    path = source.path
    with opened(h5py.File, path) as file:
        names = list(file)
        about = json.loads(file.attrs.get("jaxhydro", "null")) or {"sites": names}
        group = file[names[0]]
        labels = [
            x.decode() if isinstance(x, bytes) else str(x) for x in group.attrs["column_labels"]
        ]
        labels = [label for label in labels if label not in ("date", "datetime")]
        if not all(map(str.isdecimal, labels)):
            raise InputError(
                "Its groups must be sites, with a numbered series for each realization."
            )
        stamps = group["date" if "date" in group else "datetime"][:]
    times = stamps.astype("M8[ns]") if stamps.dtype.kind == "i" else stamps.astype("S").astype("M8")

    def part(rows: slice) -> np.ndarray:
        with opened(h5py.File, path) as file:
            groups = [file[name] for name in names]
            return np.array([[group[label][:] for group in groups] for label in labels[rows]]).mT

    values = source.array(part, (len(labels), len(times), len(names)))
    return labelled(about, [*map(int, labels)], times.astype("M8[D]"), values)


FORMAT = Format(write, read, recognises, size_of, require_storable, suffix=".hdf5")
FOR_PYWR_DRB = replace(FORMAT, write=write_for_pywr_drb, suffix=None)
