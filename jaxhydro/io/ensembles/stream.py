"""An ensemble on its way to a file or from one, a block of realizations at a time."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from xarray.core import indexing

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.steps import to_axis
from jaxhydro.data.variables import FLOW
from jaxhydro.data.wrapping import as_axis
from jaxhydro.errors import InputError, damaged, warn
from jaxhydro.io.ensembles import cf, source_dates
from jaxhydro.io.ensembles.coordinates import (
    MEAN_OF,
    described,
    from_json,
    names_in,
    plain_attributes,
    restored,
    storable,
    to_json,
)
from jaxhydro.io.ensembles.layout import (
    Labelled,
    Layout,
    by_name,
    column_names,
    columns_in,
    standardized,
)
from jaxhydro.io.ensembles.source import Source

Read = Callable[[int, int], np.ndarray]

VERSION = 2
_FIRST_TIMESTAMP, _LAST_TIMESTAMP = np.datetime64("1677-09-22"), np.datetime64("2262-04-11")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # on Windows


class Stream:
    """Its blocks can be gone through once, by column or by variable. Their counts are added up."""

    def __init__(
        self,
        labels: Labelled,
        numbers: range | np.ndarray,
        blocks: Iterable[tuple[Labelled, Mapping[str, int]]],
        per_realization: Mapping[str, xr.Variable],
    ) -> None:
        """`labels` is a part of the ensemble, without counts; `per_realization` is for it all."""
        self.labels, self.dates, self.step = standardized(labels.drop_vars(names_in(labels)))
        self.per_realization = per_realization
        self.numbers, self._blocks = numbers, blocks
        self.layout = Layout.of(self.labels)
        self.sites = list(self.layout.sites)
        self.shape = (len(numbers), len(self.dates), len(self.layout.columns))
        self._attrs = plain_attributes(self.labels)
        self.counts: Counter[str] = Counter()

    @property
    def attrs(self) -> dict[Any, Any]:
        return {**self._attrs, **self.counts}

    @classmethod
    def of(cls, flows: Any) -> "Stream":
        """From a whole ensemble, which may be on disk."""
        whole = standardized(flows)[0]
        numbers = whole["realization"].values
        if numbers.dtype.kind not in "iu" or numbers.min() < 0 or len(set(numbers)) < len(numbers):
            raise InputError("Realizations must be numbered, each with a whole number of its own.")
        size = max(2**22 // sum(x[0].size for x in by_name(whole).values()), 1)
        blocks = (
            (whole.isel(realization=slice(at, at + size)), Counter[str]())
            for at in range(0, len(numbers), size)
        )
        return cls(whole.isel(realization=slice(1)), numbers, blocks, storable(whole))

    def by_variable(self) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """Each block's rows, and its `Layout.arrays`."""
        done = 0
        for block, counts in self._blocks:
            self.counts.update(counts)
            yield slice(done, done := done + block.sizes["realization"]), self.layout.arrays(block)

    def __iter__(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Each block's rows, and its `values[realization, time, column]`."""
        return ((rows, self.layout.side_by_side(arrays)) for rows, arrays in self.by_variable())

    @cached_property
    def column_names(self) -> list[str]:
        return column_names(self._contents())

    def _contents(self) -> dict[str, Any]:
        layout = self.layout
        contents: dict[str, Any] = {"variable": layout.variables[0].name}
        if layout.is_dataset:
            contents = {"variables": {x.name: self._attributes(x.name) for x in layout.variables}}
        contents["sites"] = self.sites
        if layout.is_dataset or self.shape[2] < len(self.sites):
            contents["columns"] = layout.columns
        return contents

    def _attributes(self, name: str) -> dict[str, Any]:
        own = self.layout.is_dataset or (self.layout.has_source_dates and name == source_dates.NAME)
        return plain_attributes(self.labels[name]) if own else self.attrs

    def about(self, with_source_dates: bool = False) -> dict[str, Any]:
        """What a format that has no place for it must keep as JSON."""
        means = self.labels.coords.get("record_mean")
        about = {
            "format_version": VERSION,
            **self._contents(),
            "record_mean": None if means is None else np.ravel(means).tolist(),
            "attributes": {"step": self.step.label, **self.attrs},
        }
        if self.layout.is_dataset:
            about |= {"step": self.step.label, "attributes": self.attrs}
        coords = self.labels.coords.variables.items()
        if own := {name: described(x) for name, x in coords if str(name).startswith(MEAN_OF)}:
            about["record_means"] = own
        if self.per_realization:
            about["per_realization"] = to_json(self.per_realization, self.numbers)
        if with_source_dates and self.layout.has_source_dates:
            about[source_dates.NAME] = self._attributes(source_dates.NAME)
        return about

    def coordinates(self) -> xr.Dataset:
        """As netCDF and Zarr store them. Source dates come with the blocks."""
        left_out = ["realization", *([source_dates.NAME] if self.layout.has_source_dates else [])]
        labels = xr.Dataset(coords=self.labels.drop_vars(left_out).coords)
        labels["realization"] = as_axis("realization", self.numbers)
        labels["site"] = as_axis("site", np.array(self.sites, object), self.labels["site"].attrs)
        return cf.coordinates(labels.assign_coords(self.per_realization), self.dates, self.step)

    def stored_names(self, coordinates: xr.Dataset) -> dict[str, str]:
        """The name in netCDF and Zarr of each of a block's arrays."""
        names = [each.name for each in self.layout.variables]
        stored = cf.legal_names(
            names, [*coordinates.variables, *coordinates.dims, source_dates.NAME]
        )
        if self.layout.has_source_dates:
            stored[source_dates.NAME] = source_dates.NAME
        return stored

    def file_attributes(self, coordinates: xr.Dataset) -> dict[str, Any]:
        own = ("long_name", "units", "original_units", "standard_name", "cell_methods")
        is_dataset, names = self.layout.is_dataset, self.stored_names(coordinates).values()
        return {
            "title": f"Ensemble of {', '.join(each.name for each in self.layout.variables)}",
            "history": "Written by jaxhydro",
            **{key: value for key, value in self.attrs.items() if is_dataset or key not in own},
            **(cf.dataset_marks(self.attrs, names) if is_dataset else {}),
            "Conventions": cf.CONVENTIONS,
            "source": "jaxhydro",
            "format_version": VERSION,
            # Otherwise xarray takes the bounds for data, and `open_dataarray` refuses the file.
            "coordinates": coordinates["time"].attrs["bounds"],
        }

    def variable_attributes(self, coordinates: xr.Dataset) -> dict[str, dict[str, Any]]:
        """Those of each array in netCDF and Zarr, by its stored name."""
        dates = [source_dates.NAME] if self.layout.has_source_dates else []
        others, all_attributes = " ".join([*cf.auxiliary_names(coordinates), *dates]), {}
        for name, stored in self.stored_names(coordinates).items():
            attributes = all_attributes[stored] = cf.encoded(name, self._attributes(name))
            if name in dates:
                attributes |= source_dates.ENCODING | {"units_metadata": "leap_seconds: none"}
            elif others:
                attributes["coordinates"] = others
            if stored != name:
                attributes[cf.ORIGINAL_NAME] = name
        return all_attributes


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
    def __init__(
        self, source: Source, read: Read, shape: tuple[int, ...], held_open: bool, dtype: Any
    ) -> None:
        self.source, self.read, self.held_open = source, read, held_open
        self.shape, self.dtype = shape, np.dtype(dtype)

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


def on_disk(
    source: Source, read: Read, shape: tuple[int, ...], held_open: bool = False, dtype: Any = "f4"
) -> Any:
    """An array that calls `read(first, end)` for the realizations that are used."""
    return indexing.LazilyIndexedArray(_OnDisk(source, read, shape, held_open, dtype))


def labelled(
    values: Any, numbers: Any, dates: np.ndarray, about: dict[str, Any], sources: Any = None
) -> Labelled:
    """From `values[realization, time, column]`, any source dates, and `Stream.about`.

    Of that only the sites are needed.
    """
    require_version(about.get("format_version", VERSION))
    coords = {"realization": np.asarray(numbers), "time": to_axis(dates), "site": about["sites"]}
    if about.get("record_mean") is not None:
        coords["record_mean"] = ("site", about["record_mean"])
    coords |= {name: restored(x) for name, x in about.get("record_means", {}).items()}
    if "per_realization" in about:
        coords |= from_json(about["per_realization"], numbers)
    if sources is not None:
        attributes = about.get(source_dates.NAME)
        coords[source_dates.NAME] = xr.Variable(source_dates.AXES, sources, attributes)

    def variable(name: str, attributes: Any) -> xr.Variable:
        return xr.Variable(DIMENSIONS, _at_all_sites(values, name, about), attributes)

    if "variables" in about:
        variables = {name: variable(name, own) for name, own in about["variables"].items()}
        return xr.Dataset(variables, coords, about.get("attributes"))
    name = about.get("variable", FLOW)
    return xr.DataArray(variable(name, about.get("attributes")), coords, name=name)


def _at_all_sites(values: Any, name: str, about: dict[str, Any]) -> Any:
    """One variable's columns, with NaN at the sites that lack it."""
    if "columns" not in about:
        return values
    own = {x.site: at for at, x in enumerate(columns_in(about)) if x.variable == name}
    places = np.array([own.get(site, -1) for site in about["sites"]])

    def spread(columns: np.ndarray) -> np.ndarray:
        return np.where(places < 0, np.float32("nan"), columns[..., places])

    if isinstance(values, np.ndarray):
        return spread(values)
    disk, shape = values.array, (*values.shape[:2], len(places))
    return on_disk(disk.source, lambda *rows: spread(disk.read(*rows)), shape, disk.held_open)
