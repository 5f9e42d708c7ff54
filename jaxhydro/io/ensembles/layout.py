"""The variables of an ensemble, and the column that each has at each of its sites."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS, as_ensemble
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW, PRECIPITATION, VARIABLES
from jaxhydro.data.weather import OTHER, Variable, kind_of
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles import source_dates
from jaxhydro.io.ensembles.coordinates import MEAN_OF

Labelled = xr.DataArray | xr.Dataset

SEPARATOR = "@"  # between the variable and the site in the name of a column


class Column(NamedTuple):
    variable: str
    site: str


@dataclass(frozen=True)
class Layout:
    variables: tuple[Variable, ...]
    sites: tuple[str, ...]
    is_dataset: bool
    has_source_dates: bool

    @classmethod
    def of(cls, labels: Labelled) -> "Layout":
        """From the first realization, which shows the sites that lack a variable."""
        sites = tuple(str(site) for site in labels["site"].values)
        is_dataset, variables = isinstance(labels, xr.Dataset), []
        for name, array in by_name(labels).items():
            kind, present = name, sites
            if is_dataset or name not in VARIABLES or MEAN_OF + name in labels.coords:
                kind, absent = kind_of(name, array.attrs), np.isnan(array[0].values).all(axis=0)
                present = tuple(site for site, no in zip(sites, absent, strict=True) if not no)
            if not present:
                raise InputError(f"The variable {name!r} has no value at any site. Drop it.")
            units = array.attrs.get("units")
            variables.append(Variable(name, kind, None if units is None else str(units), present))
        return cls(tuple(variables), sites, is_dataset, source_dates.has_source_dates(labels))

    @property
    def columns(self) -> list[Column]:
        return [Column(each.name, site) for each in self.variables for site in each.sites]

    @property
    def column_variables(self) -> list[Variable]:
        return [each for each in self.variables for _ in each.sites]

    @property
    def streamed_coordinates(self) -> list[str]:
        """The names of those that are as long as the values, and so come with the blocks."""
        return [source_dates.NAME] if self.has_source_dates else []

    def arrays(self, block: Labelled) -> dict[str, np.ndarray]:
        """Each variable's `[realization, time, site]`, and any source dates in days."""
        arrays = {}
        for each in self.variables:
            values = (block[each.name] if isinstance(block, xr.Dataset) else block).values
            wrong = np.isfinite(values) != self._present(each)
            if wrong.any():
                row, time, site = np.argwhere(wrong)[0]
                number, date = block["realization"].values[row], block["time"].values[time]
                what = f" of {each.name!r}" if self.is_dataset else ""
                where = f"{what} at {self.sites[site]!r} on {str(date)[:10]}"
                raise InputError(
                    f"Realization {number} has no finite value{where}."
                    if self.sites[site] in each.sites
                    else f"Realization {number} has a value{where}, where the first has none."
                )
            arrays[each.name] = values.astype("f4", copy=False)
        if self.has_source_dates:
            arrays[source_dates.NAME] = source_dates.days_of(block)
        return arrays

    def side_by_side(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        """`[realization, time, column]`, from the result of `arrays`."""
        if len(self.variables) == 1 and self.variables[0].sites == self.sites:
            return arrays[self.variables[0].name]
        return np.concatenate([arrays[x.name][..., self._present(x)] for x in self.variables], 2)

    def _present(self, variable: Variable) -> np.ndarray:
        return np.isin(self.sites, variable.sites)


def by_name(ensemble: Labelled) -> dict[str, xr.DataArray]:
    if isinstance(ensemble, xr.Dataset):
        return {str(name): array for name, array in ensemble.data_vars.items()}
    return {_name_of(ensemble): ensemble}


def _name_of(array: xr.DataArray) -> str:
    """An ensemble of flows is stored as `flow` whatever its name. Weather keeps its own."""
    if not isinstance(name := array.name, str) or not name:
        return FLOW
    if name == PRECIPITATION or MEAN_OF + name in array.coords:
        return name
    kind = kind_of(name, array.attrs)
    return FLOW if kind == FLOW or (kind == OTHER and "record_mean" in array.coords) else name


def columns_in(about: Mapping[str, Any]) -> list[Column]:
    """From `Stream.about`."""
    if "columns" in about:
        return [Column(*each) for each in about["columns"]]
    return [Column(about.get("variable", FLOW), site) for site in about["sites"]]


def column_names(about: Mapping[str, Any]) -> list[str]:
    """The sites of a DataArray, or names such as `tmax@Lees Ferry` for a Dataset."""
    return [SEPARATOR.join(x) if "variables" in about else x.site for x in columns_in(about)]


def described_by(names: list[str]) -> dict[str, Any]:
    """What `Stream.about` would say, of a file that has kept only the names of its columns."""
    columns = [name.split(SEPARATOR) for name in names]
    if not all(len(parts) == 2 and all(parts) for parts in columns):
        return {"sites": names}
    return {
        "variables": {variable: {} for variable, _ in columns},
        "sites": list(dict.fromkeys(site for _, site in columns)),
        "columns": columns,
    }


def standardized(ensemble: Any) -> tuple[Labelled, np.ndarray, Step]:
    """`as_ensemble`, for a Dataset too. Values that are on disk stay there."""
    if isinstance(ensemble, xr.DataArray) and f"{MEAN_OF}{ensemble.name}" in ensemble.coords:
        # `as_ensemble` would drop the sites that lack it, and the coordinate that shows its origin.
        dataset, dates, step = standardized(ensemble.to_dataset())
        return dataset[ensemble.name], dates, step
    if not isinstance(ensemble, xr.Dataset):
        return as_ensemble(ensemble)
    if not ensemble.data_vars:
        raise InputError("The Dataset has no variables.")
    variables, means = {}, {}
    for name, array in ensemble.data_vars.items():
        if not isinstance(name, str) or not name or name == source_dates.NAME:
            raise InputError(f"A variable cannot be named {name!r}. Rename it.")
        if set(array.dims) != {"realization", "time", *({"site"} & set(ensemble.dims))}:
            raise InputError(
                f"The variable {name!r} is over {array.dims}, and not {DIMENSIONS}. "
                "Drop it, or make it a coordinate with set_coords."
            )
        own = array.drop_vars([each for each in array.coords if each not in DIMENSIONS])
        if MEAN_OF + name in array.coords:
            own = own.assign_coords(record_mean=array[MEAN_OF + name].variable)
        if "step" in ensemble.attrs:
            own.attrs = {"step": ensemble.attrs["step"], **own.attrs}
        own, dates, step = as_ensemble(own, site="site")
        variables[name] = own.variable
        if "record_mean" in own.coords:
            means[MEAN_OF + name] = own["record_mean"].variable
    coords: dict[Any, Any] = {**ensemble.coords.variables, **means}
    coords |= {name: own[name].variable for name in DIMENSIONS}
    attributes = ensemble.attrs | ({"step": step.label} if "step" in ensemble.attrs else {})
    return xr.Dataset(variables, coords, attributes), dates, step
