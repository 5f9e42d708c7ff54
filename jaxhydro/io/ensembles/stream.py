"""An ensemble on its way to a file, a block of realizations at a time."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.wrapping import as_axis
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles import cf, source_dates
from jaxhydro.io.ensembles.coordinates import (
    MEAN_OF,
    described,
    names_in,
    plain_attributes,
    storable,
    to_json,
)
from jaxhydro.io.ensembles.layout import (
    Labelled,
    Layout,
    by_name,
    column_names,
    standardized,
)

VERSION = 2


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
        own = self.layout.is_dataset or name in self.layout.streamed_coordinates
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
        left_out = ["realization", *self.layout.streamed_coordinates]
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
        return stored | {name: name for name in self.layout.streamed_coordinates}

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
        dates = self.layout.streamed_coordinates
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
