"""Ensembles as Zarr stores, which many processes can write at once and which can be resumed.

A store is marked unfinished until every block is in it. A block's counts are filed in `_PROGRESS`
after its chunks are written, so one that is listed there is whole.
"""

import json
import math
import secrets
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles import cf
from jaxhydro.io.ensembles.base import Format
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.metadata import Json
from jaxhydro.io.ensembles.netcdf import size_of
from jaxhydro.io.ensembles.stream import NO_DATE, SOURCE_AXES, SOURCE_DATE, Labelled, Stream

_PROGRESS = ".progress"
_CHUNK_VALUES = 2**22
_COMPRESSOR: Any = {"id": "blosc", "cname": "lz4", "clevel": 1, "shuffle": 1}


@dataclass(frozen=True)
class Store:
    path: Path
    names: dict[str, str]  # as in `cf.Header`

    @property
    def _progress(self) -> Path:
        return self.path / next(iter(self.names.values())) / _PROGRESS

    @classmethod
    def create(cls, stream: Stream, path: Path, block: int, request: Json) -> "Store":
        """An empty store for blocks of `block` realizations, which remembers the `request`."""
        import zarr

        # Built in memory: when one of Zarr's concurrent writes fails the others go on, and would
        # make the folder again after it has been removed.
        files: dict[str, Any] = {}
        memory = zarr.storage.MemoryStore(files)
        header = cf.Header(stream)
        header.coordinates.to_zarr(memory, zarr_format=2, consolidated=False)
        store, shape = cls(path, header.names), (*stream.shape[:2], len(stream.sites))
        most = max(_CHUNK_VALUES // math.prod(shape[1:]), 1)
        rows = next(rows for rows in range(min(most, block), 0, -1) if block % rows == 0)
        steps = min(max(_CHUNK_VALUES // shape[2], 1), shape[1])  # Blosc takes under 2 GB
        group = zarr.open_group(memory, mode="r+")
        for name, attributes in header.variable_attributes().items():
            is_dates = name == SOURCE_DATE
            axes = SOURCE_AXES if is_dates else DIMENSIONS
            group.create_array(
                name,
                shape=shape[: len(axes)],
                chunks=(rows, steps, shape[2])[: len(axes)],
                dtype="i4" if is_dates else "f4",
                fill_value=NO_DATE if is_dates else np.nan,
                compressors=_COMPRESSOR,
                attributes={**attributes, "_ARRAY_DIMENSIONS": [*axes]},
            )
        marks: Json = {"complete": 0, "block": block, "request": json.dumps(request)}
        group.attrs.update({**header.file_attributes(), **marks})
        zarr.consolidate_metadata(memory)
        store._progress.mkdir(parents=True)
        for name, contents in files.items():
            (path / name).parent.mkdir(exist_ok=True)
            (path / name).write_bytes(contents.to_bytes())
        return store

    def write(self, first: int, arrays: dict[str, np.ndarray], counts: dict[str, int]) -> None:
        """A whole block, from row `first`. No other writer has any of its chunks."""
        import zarr

        for name, values in arrays.items():
            array = zarr.open_array(self.path / self.names[name], mode="r+")
            array[first : first + len(values)] = values
        partial = self._progress / f"{secrets.token_hex(6)}.partial"
        partial.write_text(json.dumps(counts))
        partial.replace(partial.with_name(f"{first}.json"))

    def written(self) -> dict[int, dict[str, int]]:
        """The counts of each block that is whole, by its first row."""
        marks = sorted(self._progress.glob("*.json"))
        return {int(mark.stem): json.loads(mark.read_text()) for mark in marks}

    def finish(self, stream: Stream) -> None:
        """Each step may be done again, in case the last run died among them."""
        import zarr

        for counts in self.written().values():
            stream.counts.update(counts)
        for stray in self.path.glob("*/*.partial"):
            stray.unlink()
        group = zarr.open_group(self.path, mode="r+", use_consolidated=False)
        header = cf.Header(stream)
        for name, attributes in header.variable_attributes().items():
            group[name].attrs.update(attributes)
        group.attrs.update({**header.file_attributes(), "complete": 1})
        zarr.consolidate_metadata(self.path)
        shutil.rmtree(self._progress)


def write(stream: Stream, path: Path, target: Path) -> None:
    store = None
    for rows, arrays in stream.by_variable():
        store = store or Store.create(stream, path, rows.stop - rows.start, {})
        store.write(rows.start, arrays, {})
    assert store is not None
    store.finish(stream)


def recognises(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zgroup", "zarr.json"))


def replacement(target: Path) -> Path:
    """Where `generate` builds a store that is to replace `target`."""
    return target.with_name(target.name + ".partial")


def marks_of(path: Path) -> Json:
    """The store's own attributes, or none if it has none that can be read."""
    try:
        return dict(json.loads((path / ".zattrs").read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


def is_unfinished(path: Path) -> bool:
    return marks_of(path).get("complete") == 0 or any(path.glob(f"*/{_PROGRESS}"))


def read(source: Source) -> Labelled:
    path = source.path
    # Writing a chunk changes the folder of its array. Other hidden files are not the store's.
    source = source.watching(*path.glob("[!.]*"), *path.glob(".z*"))
    if is_unfinished(path):
        raise InputError("This store is unfinished. Run the same generate again with --resume.")
    dataset = xr.open_dataset(path, engine="zarr", consolidated=False, decode_cf=False, cache=False)
    return cf.labelled(dataset, source)


FORMAT = Format(
    write, read, recognises, size_of, suffix=".zarr", is_folder=True, has_source_dates=True
)
