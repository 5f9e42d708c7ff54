"""An ensemble on its way to a file, a block of realizations at a time.

A DataArray is taken as a Dataset of one variable: `by_name` takes either apart, and `ensemble_of`
puts it together again.
"""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS, as_ensemble
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW, OTHER, PRECIPITATION, VARIABLES, Variable, kind_of
from jaxhydro.errors import InputError, listing, warn

Labelled = xr.DataArray | xr.Dataset
Attributes = dict[Any, Any]  # as xarray has them

VERSION = 2  # of the files
# Weights change the layout of CSV, Parquet and RiverWare. Earlier releases open the others.
WEIGHTED_VERSION = 3
WEIGHT = "weight"
SEPARATOR = "@"  # between the variable and the site in the name of a column
MEAN_OF = "record_mean_"
OF_A_VARIABLE = (MEAN_OF, "drawn_")  # these end in a variable's name, which may be any text
# This coordinate is as long as the values, and so comes with the blocks, in days since 1970.
SOURCE_DATE, SOURCE_AXES, SOURCE_TYPE = "source_date", DIMENSIONS[:2], np.dtype("M8[s]")
NO_DATE = np.int32(-(2**31) + 1)  # netCDF's own fill value

_NAME = re.compile(r"\w[^\s/\\]*")  # CF lists coordinates with spaces between; a slash is a path


class Stream:
    """Its blocks can be gone through once, by column or by variable. Their counts are added up.

    Args:
        first: The first realization, without counts. It shows the sites that lack a variable.
        per_realization: The coordinates, such as weights, that have a value for each of `numbers`.
    """

    def __init__(
        self,
        first: Labelled,
        numbers: range | np.ndarray,
        blocks: Iterable[tuple[Labelled, Mapping[str, int]]],
        per_realization: Mapping[Hashable, xr.Variable],
    ) -> None:
        first, self.dates, self.step = _standardized(first.drop_vars(by_realization(first)))
        self.numbers, self.per_realization = numbers, storable(per_realization)
        self._first, self._blocks = first, blocks
        self.is_dataset = isinstance(first, xr.Dataset)
        self.has_source_dates = _has_source_dates(first)
        self.coords = first.drop_vars(["realization", *self.streamed_coordinates]).coords
        self.sites = [str(site) for site in first["site"].values]
        self.variables = [self._variable(*each) for each in by_name(first).items()]
        self.columns = [(each, site) for each in self.variables for site in each.sites]
        self.shape = (len(numbers), len(self.dates), len(self.columns))
        self.counts: Counter[str] = Counter()

    @classmethod
    def of(cls, flows: Labelled) -> "Stream":
        """From a whole ensemble, which may be on disk."""
        whole = _standardized(flows)[0]
        numbers = whole["realization"].values
        if numbers.dtype.kind not in "iu" or numbers.min() < 0 or len(set(numbers)) < len(numbers):
            raise InputError("Realizations must be numbered, each with a whole number of its own.")
        size = max(2**22 // sum(x[0].size for x in by_name(whole).values()), 1)
        blocks = (
            (whole.isel(realization=slice(at, at + size)), Counter[str]())
            for at in range(0, len(numbers), size)
        )
        coords = {name: whole.coords[name].variable for name in by_realization(whole)}
        return cls(whole.isel(realization=slice(1)), numbers, blocks, coords)

    def _variable(self, name: str, first: xr.DataArray) -> Variable:
        kind, sites = name, tuple(self.sites)
        if self.is_dataset or name not in VARIABLES or MEAN_OF + name in self.coords:
            kind, absent = kind_of(name, first.attrs), np.isnan(first[0].values).all(axis=0)
            sites = tuple(site for site, no in zip(sites, absent, strict=True) if not no)
        if not sites:
            raise InputError(f"The variable {name!r} has no value at any site. Drop it.")
        units = first.attrs.get("units")
        return Variable(name, kind, None if units is None else str(units), sites)

    @property
    def weights(self) -> np.ndarray | None:
        """Each realization's, if it has a number by that name."""
        found = self.per_realization.get(WEIGHT)
        if found is None or found.ndim != 1 or found.dtype.kind not in "fiu":
            return None
        return found.values.astype(float)

    @property
    def streamed_coordinates(self) -> list[str]:
        return [SOURCE_DATE] if self.has_source_dates else []

    @cached_property
    def by_site(self) -> dict[str, xr.Variable]:
        """The user's other coordinates, as JSON can hold them: by site, or of a single value."""
        others = {
            name: x
            for name, x in self.coords.variables.items()
            if name not in (*DIMENSIONS, "record_mean") and not str(name).startswith(MEAN_OF)
        }
        if timed := [name for name, x in others.items() if "time" in x.dims]:
            warn(
                f"This format has no place for coordinates over time, so {listing(timed)} was left "
                "out. To keep them, write netCDF or Zarr."
            )
        return storable({name: x for name, x in others.items() if name not in timed})

    @property
    def column_names(self) -> list[str]:
        """The sites of a DataArray, or names such as `tmax@Lees Ferry` for a Dataset."""
        return [x.name + SEPARATOR + site if self.is_dataset else site for x, site in self.columns]

    @property
    def attrs(self) -> Attributes:
        """Those of the whole ensemble, with the counts so far."""
        return {**plain_attributes(self._first), **self.counts}

    def attrs_of(self, name: str) -> Attributes:
        """Those of a variable, or of the source dates."""
        is_own = self.is_dataset or name in self.streamed_coordinates
        return plain_attributes(self._first[name]) if is_own else self.attrs

    def by_variable(self) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """Each block's rows, and its `arrays_of`."""
        done = 0
        for block, counts in self._blocks:
            self.counts.update(counts)
            rows = slice(done, done := done + block.sizes["realization"])
            yield rows, arrays_of(block, self.variables)

    def by_column(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Each block's rows, and its `values[realization, time, column]`."""
        return ((rows, self.side_by_side(arrays)) for rows, arrays in self.by_variable())

    def side_by_side(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        if len(self.variables) == 1 and len(self.columns) == len(self.sites):
            return arrays[self.variables[0].name]  # without a copy
        parts = [arrays[x.name][..., np.isin(self.sites, x.sites)] for x in self.variables]
        return np.concatenate(parts, axis=2)


def arrays_of(block: Labelled, variables: Sequence[Variable]) -> dict[str, np.ndarray]:
    """Each variable's `[realization, time, site]`, and any source dates as days."""
    arrays, sites = {}, [str(site) for site in block["site"].values]
    for each, array in zip(variables, by_name(block).values(), strict=True):
        values = array.values
        if (wrong := np.isfinite(values) != np.isin(sites, each.sites)).any():
            row, time, site = np.argwhere(wrong)[0]
            number, date = block["realization"].values[row], block["time"].values[time]
            what = f" of {each.name!r}" if isinstance(block, xr.Dataset) else ""
            where = f"{what} at {sites[site]!r} on {str(date)[:10]}"
            raise InputError(
                f"Realization {number} has no finite value{where}."
                if sites[site] in each.sites
                else f"Realization {number} has a value{where}, where the first has none."
            )
        arrays[each.name] = values.astype("f4", copy=False)
    if _has_source_dates(block):
        dates = block.coords[SOURCE_DATE].variable.compute().transpose(*SOURCE_AXES).values
        days, missing = dates.astype("M8[D]"), np.isnat(dates)
        if ((days != dates) & ~missing).any():
            raise InputError(
                f"The coordinate {SOURCE_DATE!r} must hold whole days, with no time of day."
            )
        arrays[SOURCE_DATE] = np.where(missing, NO_DATE, days.astype(np.int64)).astype(np.int32)
    return arrays


def by_name(ensemble: Labelled) -> dict[str, xr.DataArray]:
    """An ensemble of flows is stored as `flow` whatever its name. Weather keeps its own."""
    if isinstance(ensemble, xr.Dataset):
        return {str(name): array for name, array in ensemble.data_vars.items()}
    if not isinstance(name := ensemble.name, str) or not name:
        return {FLOW: ensemble}
    if name == PRECIPITATION or MEAN_OF + name in ensemble.coords:
        return {name: ensemble}
    kind = kind_of(name, ensemble.attrs)
    is_flow = kind == FLOW or (kind == OTHER and "record_mean" in ensemble.coords)
    return {FLOW if is_flow else name: ensemble}


def ensemble_of(
    variables: Mapping[str, xr.Variable], coords: Mapping[Any, Any], attributes: Attributes | None
) -> Labelled:
    """A Dataset with these `attributes`, or if they are None the DataArray of the one variable."""
    if attributes is not None:
        return xr.Dataset(variables, coords, attributes)
    [(name, variable)] = variables.items()
    return xr.DataArray(variable, coords, name=name)


def require_version(version: int | None) -> None:
    if version not in range(1, WEIGHTED_VERSION + 1):
        raise InputError(f"This is from a newer jaxhydro (format {version}). Upgrade to open it.")


def plain_attributes(owner: Labelled | xr.Variable) -> Attributes:
    """Each as a number or text."""
    plain = {}
    for key, value in owner.attrs.items():
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        plain[key] = value if type(value) in (int, float, str) else str(value)
    return plain


def by_realization(flows: Labelled) -> list[Hashable]:
    """The coordinates that have a value for each realization, besides numbers and source dates."""
    others = ["realization", *([SOURCE_DATE] if _has_source_dates(flows) else [])]
    return [k for k, x in flows.coords.items() if "realization" in x.dims and k not in others]


def _has_source_dates(flows: Labelled) -> bool:
    dates = flows.coords.get(SOURCE_DATE)
    return dates is not None and set(dates.dims) == set(SOURCE_AXES) and dates.dtype.kind == "M"


def storable(coords: Mapping[Hashable, xr.Variable]) -> dict[str, xr.Variable]:
    """The coordinates that every format can hold. Any other brings a warning."""
    kept = {}
    for name, variable in coords.items():
        values = variable.values
        if values.dtype.kind in "OT" and all(isinstance(x, str) for x in values.flat):
            values = np.array(values.tolist(), str)
        named = isinstance(name, str) and (_NAME.fullmatch(name) or name.startswith(OF_A_VARIABLE))
        if not named or name in VARIABLES:
            warn(
                f"The coordinate {name!r} was not written. Give it a name of letters, digits and "
                "underscores, which is not that of the ensemble's variable."
            )
        elif values.dtype.kind not in "biufUM":
            warn(
                f"The coordinate {name!r} was not written, since it holds {values.dtype}. "
                "Convert it to numbers, text or NumPy dates."
            )
        else:
            kept[str(name)] = xr.Variable(variable.dims, values, plain_attributes(variable))
    return kept


def _standardized(ensemble: Labelled) -> tuple[Labelled, np.ndarray, Step]:
    """`as_ensemble`, for a Dataset too. Values that are on disk stay there."""
    if isinstance(ensemble, xr.DataArray) and f"{MEAN_OF}{ensemble.name}" in ensemble.coords:
        # `as_ensemble` would drop the sites that lack it, and the coordinate that shows its origin.
        dataset, dates, step = _standardized(ensemble.to_dataset())
        return dataset[ensemble.name], dates, step
    if not isinstance(ensemble, xr.Dataset):
        return as_ensemble(ensemble)
    if not ensemble.data_vars:
        raise InputError("The Dataset has no variables.")
    variables, means = {}, {}
    for name, array in ensemble.data_vars.items():
        if not isinstance(name, str) or not name or name == SOURCE_DATE:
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
