"""An ensemble on its way to a file or from one, a block of realizations at a time."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from jaxhydro.data.ensembles import DIMENSIONS, as_ensemble, require_finite
from jaxhydro.data.steps import to_axis
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import InputError, damaged, warn
from jaxhydro.io.ensembles import cf
from jaxhydro.io.ensembles.coordinates import from_json, names_in, plain, storable, to_json
from jaxhydro.io.ensembles.source import Source

Read = Callable[[int, int], np.ndarray]

VERSION = 2
_FIRST_TIMESTAMP, _LAST_TIMESTAMP = np.datetime64("1677-09-22"), np.datetime64("2262-04-11")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # on Windows


class Stream:
    """Iterating gives each block's rows and values, once; and adds up the blocks' counts."""

    def __init__(
        self,
        labels: xr.DataArray,
        numbers: range | np.ndarray,
        blocks: Iterable[tuple[xr.DataArray, Mapping[str, int]]],
        per_realization: Mapping[str, xr.Variable],
    ) -> None:
        """`labels` is a part of the ensemble, without counts; `per_realization` is for it all."""
        self.labels, self.dates, self.step = as_ensemble(labels.drop_vars(names_in(labels)))
        self.per_realization = per_realization
        self.numbers, self._blocks = numbers, blocks
        self.name = PRECIPITATION if labels.name == PRECIPITATION else FLOW
        self.sites = [str(site) for site in self.labels["site"].values]
        self.shape = (len(numbers), len(self.dates), len(self.sites))
        self._attrs = {key: plain(value) for key, value in labels.attrs.items()}
        self.counts: Counter[str] = Counter()

    @property
    def attrs(self) -> dict[Any, Any]:
        return {**self._attrs, **self.counts}

    @classmethod
    def of(cls, flows: Any) -> "Stream":
        """From a whole ensemble, which may be on disk."""
        whole = as_ensemble(flows).flows
        numbers, size = whole["realization"].values, max(2**22 // whole[0].size, 1)
        if numbers.dtype.kind not in "iu" or numbers.min() < 0 or len(set(numbers)) < len(numbers):
            raise InputError("Realizations must be numbered, each with a whole number of its own.")
        blocks = ((whole[at : at + size], Counter[str]()) for at in range(0, len(whole), size))
        return cls(whole[:1], numbers, blocks, storable(whole))

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        done = 0
        for block, counts in self._blocks:
            self.counts.update(counts)
            yield (
                slice(done, done := done + len(block)),
                require_finite(block).astype("f4", copy=False),
            )

    def about(self) -> dict[str, Any]:
        """What a format that has no place for it must keep as JSON."""
        means = self.labels.coords.get("record_mean")
        about = {
            "format_version": VERSION,
            "variable": self.name,
            "sites": self.sites,
            "record_mean": None if means is None else np.ravel(means).tolist(),
            "attributes": {"step": self.step.label, **self.attrs},
        }
        if self.per_realization:
            about["per_realization"] = to_json(self.per_realization, self.numbers)
        return about

    def coordinates(self) -> xr.Dataset:
        """As netCDF and Zarr store them."""
        labels = xr.Dataset(coords=self.labels.drop_vars("realization").coords)
        labels["realization"] = np.asarray(self.numbers)
        labels["site"] = ("site", np.array(self.sites, object), self.labels["site"].attrs)
        return cf.coordinates(labels.assign_coords(self.per_realization), self.dates, self.step)

    def file_attributes(self, coordinates: xr.Dataset) -> dict[str, Any]:
        own = ("long_name", "units", "original_units", "standard_name", "cell_methods")
        return {
            "title": f"Ensemble of {self.name}",
            "history": "Written by jaxhydro",
            **{key: value for key, value in self.attrs.items() if key not in own},
            "Conventions": cf.CONVENTIONS,
            "source": "jaxhydro",
            "format_version": VERSION,
            # Otherwise xarray takes the bounds for data, and `open_dataarray` refuses the file.
            "coordinates": coordinates["time"].attrs["bounds"],
        }

    def variable_attributes(self, coordinates: xr.Dataset) -> dict[str, Any]:
        others = " ".join(cf.auxiliary_names(coordinates))
        return cf.encoded(self.name, self.attrs) | ({"coordinates": others} if others else {})


def sidecar(path: Path) -> Path:
    return path.with_name(path.name + ".json")


def safe_names(sites: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """A name of its own for each site, which no file system or HDF5 file takes for a path."""
    names, used = [], {name.casefold() for name in taken}
    for site in sites:
        stem = re.sub(
            r'[\x00-\x1f<>:"/\\|?*]|^[.\s-]|[.\s]$',
            "_",
            site.encode(errors="replace")[:120].decode(errors="ignore"),
        )
        stem = f"_{stem}" if not stem or _RESERVED.match(stem) else stem
        options = chain([stem], (f"{stem}_{number}" for number in range(2, len(used) + 3)))
        names.append(next(name for name in options if name.casefold() not in used))
        used.add(names[-1].casefold())
    return names


def warn_of_dates(reader: str, first: np.datetime64, last: np.datetime64) -> None:
    """For a program that keeps its dates as pandas timestamps in nanoseconds."""
    if first < _FIRST_TIMESTAMP or last > _LAST_TIMESTAMP:
        warn(
            f"{reader} cannot load dates outside {_FIRST_TIMESTAMP} to {_LAST_TIMESTAMP}, and "
            f"these run from {first} to {last}. Use fewer years and more realizations, or give "
            "the ensemble other dates."
        )


def require_version(version: Any) -> None:
    if version not in range(1, VERSION + 1):
        raise InputError(f"This is from a newer jaxhydro (format {version}). Upgrade to open it.")


class _OnDisk(xr.backends.BackendArray):
    def __init__(self, source: Source, read: Read, shape: tuple[int, ...], held_open: bool) -> None:
        self.source, self.read, self.held_open = source, read, held_open
        self.shape, self.dtype = shape, np.dtype(np.float32)

    def __getitem__(self, key: Any) -> np.ndarray:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._part
        )

    def _part(self, key: tuple[Any, ...]) -> np.ndarray:
        rows, size = np.arange(self.shape[0])[key[0]], max(2**23 // np.prod(self.shape[1:]), 1)
        wanted = np.atleast_1d(rows)
        values = np.empty(
            (len(wanted), *np.broadcast_to(0, self.shape[1:])[key[1:]].shape), self.dtype
        )
        for at in np.split(np.arange(len(wanted)), np.flatnonzero(np.diff(wanted // size)) + 1):
            if len(own := wanted[at]):
                with (
                    self.source.unchanged(self.held_open),
                    damaged(f"all of the ensemble {self.source.path}"),
                ):
                    read = self.read(own[0], own[-1] + 1)[:, *key[1:]]
                    values[at[0] : at[-1] + 1] = (
                        read if len(read) == len(own) else read[own - own[0]]
                    )
        return values if np.ndim(rows) else values[0]


def on_disk(source: Source, read: Read, shape: tuple[int, ...], held_open: bool = False) -> Any:
    """An array that calls `read(first, end)` for the realizations that are used."""
    return indexing.LazilyIndexedArray(_OnDisk(source, read, shape, held_open))


def labelled(values: Any, numbers: Any, dates: np.ndarray, about: dict[str, Any]) -> xr.DataArray:
    """From `Stream.about`, of which only the sites are needed."""
    require_version(about.get("format_version", VERSION))
    coords = {"realization": np.asarray(numbers), "time": to_axis(dates), "site": about["sites"]}
    if about.get("record_mean") is not None:
        coords["record_mean"] = ("site", about["record_mean"])
    if "per_realization" in about:
        coords |= from_json(about["per_realization"], numbers)
    variable = xr.Variable(DIMENSIONS, values, about.get("attributes"))
    return xr.DataArray(variable, coords, name=about.get("variable", FLOW))
