"""The parts of an ensemble, as a job array makes them: whether they belong together, and as one."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core import indexing

from jaxhydro.data.conversion import dates_of
from jaxhydro.data.provenance import one_or_all, provenance_of
from jaxhydro.errors import InputError, counted, listing

Part = TypeVar("Part", xr.DataArray, xr.Dataset)
Traits = dict[str, object]  # by the words for them in a message

# The coordinates that tell where each realization came from, in parts of several seeds.
ORIGIN = ("seed", "original_realization")

EMPTY = "The ensemble is empty. If it is an iterator that has been used up, make it again."

_CONDITIONS = {
    "model": ("model", "model_hash"),
    "scenario": ("scenario",),
    "uncertainty": ("uncertainty",),
    "path of covariates": ("covariates_hash",),
    "history": ("history_end", "history_hash"),
}
# The attributes that count work and fallbacks.
COUNT = re.compile(r"(\w+_)?(draws|splits|days|spells|parts)|topped_up_years")
_VALUES_AT_ONCE = 2**22


def traits_of(part: xr.DataArray | xr.Dataset) -> Traits:
    """All that the parts of one ensemble share."""
    arrays, coords = _arrays(part), {str(name): x for name, x in part.coords.items()}
    return {
        "dates": dates_of(part.get_index("time")).tobytes(),
        "sites": [str(site) for site in np.ravel(coords.get("site", []))],
        "variables": list(part.data_vars) if isinstance(part, xr.Dataset) else None,
        "units": [each.attrs.get("units") for each in arrays],
        "record_mean": [
            np.ravel(x).astype(float).tobytes()
            for name, x in sorted(coords.items())
            if name.startswith("record_mean")
        ],
        "use of weights": "weight" in coords,
        "drawn parameters": sorted(name for name in coords if name.startswith("drawn_")),
        **{noun: [str(part.attrs.get(x)) for x in names] for noun, names in _CONDITIONS.items()},
    }


def differences(traits: Traits, first: Traits) -> list[str]:
    return [name for name in first if traits[name] != first[name]]


def _arrays(part: xr.DataArray | xr.Dataset) -> list[xr.DataArray]:
    arrays = part.data_vars.values() if isinstance(part, xr.Dataset) else [part]
    return [each for each in arrays if "realization" in each.dims]


def fingerprints(part: xr.DataArray | xr.Dataset, rows: np.ndarray) -> np.ndarray:
    """A hash of the number and the values of the realizations in these rows.

    One that never varies gets zero: two dry forecasts are alike without being one realization.
    """
    numbers, arrays, found = part.get_index("realization"), _arrays(part), []
    size = max(_VALUES_AT_ONCE * len(numbers) // sum(each.size for each in arrays), 1)
    for own in np.split(rows, np.flatnonzero(np.diff(rows // size)) + 1) if len(rows) else ():
        span = slice(own[0], own[-1] + 1)
        tables = [x.isel(realization=span).compute().transpose("realization", ...) for x in arrays]
        values = np.hstack([x.values.reshape(len(x), -1) for x in tables]).astype("f4", copy=False)
        for number, row in zip(numbers[own], values[own - own[0]], strict=True):
            found.append(hash((number, row.tobytes())) if (row != row[0]).any() else 0)
    return np.array(found, np.int64)


def repeats_among(prints: np.ndarray) -> np.ndarray:
    """Whether each of these `fingerprints` is the same as an earlier one."""
    return pd.Index(prints).duplicated() & (prints != 0)


def repeats_in(parts: Sequence[xr.DataArray | xr.Dataset]) -> list[np.ndarray]:
    """The numbers of each part's realizations that came before, with the same values.

    Only realizations that share a seed and a number are read.
    """
    numbers = [part.get_index("realization") for part in parts]
    ends = np.cumsum([len(each) for each in numbers])[:-1]
    seeds = np.repeat([str(part.attrs.get("seed")) for part in parts], [*map(len, numbers)])
    keys = pd.DataFrame({"seed": seeds, "number": np.concatenate(numbers)})
    shared = keys.duplicated(keep=False).to_numpy()
    prints = np.zeros(len(keys), np.int64)
    pairs = zip(parts, np.split(shared, ends), strict=True)
    prints[shared] = np.concatenate([fingerprints(x, np.flatnonzero(own)) for x, own in pairs])
    repeated = np.split(repeats_among(prints), ends)
    return [np.asarray(own)[rows] for own, rows in zip(numbers, repeated, strict=True)]


def repeats_text(numbers: np.ndarray) -> str:
    return (
        f"{counted(len(numbers), 'repeated realization')}, with the number and the values of an "
        f"earlier one ({listing(numbers.tolist(), 3)})"
    )


def joined(parts: Sequence[Part], names: Sequence[str] | None = None) -> Part:
    """One ensemble, in the order of seeds and numbers. Values that are on disk stay there.

    Where parts use the same numbers for different realizations, all are numbered afresh.

    Args:
        names: Those of the parts, for messages.
    """
    names = names or [f"Part {number + 1}" for number in range(len(parts))]
    if not parts:
        raise InputError(EMPTY)
    if wrong := [x for x in parts if "realization" not in getattr(x, "dims", ())]:
        raise InputError(
            "Each part of an ensemble is a DataArray or Dataset with a dimension realization; got "
            f"a {type(wrong[0]).__name__} without one."
        )
    if len(parts) == 1:
        return parts[0]
    first = traits_of(parts[0])
    for name, part in zip(names[1:], parts[1:], strict=True):
        if differing := differences(traits_of(part), first):
            raise InputError(
                f"{name} differs from the first part in its {' and '.join(differing)}, so they "
                "are not one ensemble. Give each ensemble by itself."
            )
    for name, numbers in zip(names, repeats_in(parts), strict=True):
        if len(numbers):
            raise InputError(
                f"{name} has {repeats_text(numbers)}. Give each part once, and draw each with a "
                "--first or a --seed of its own."
            )
    # A shell puts part-10 before part-2.
    parts = sorted(parts, key=lambda x: (f"{x.attrs.get('seed')!s:>20}", x["realization"].min()))
    coords = {
        name: _joined_variable([part.coords[name].variable for part in parts])
        for name in parts[0].coords
        if all(name in part.coords for part in parts)
    }
    coords.update(_origins(parts, coords).items())
    if isinstance(parts[0], xr.DataArray):
        return xr.DataArray(
            _joined_variable([x.variable for x in parts]), coords, name=parts[0].name
        )
    variables = {name: _joined_variable([x[name].variable for x in parts]) for name in parts[0]}
    return xr.Dataset(variables, coords, _joined_attributes([x.attrs for x in parts]))


def _origins(
    parts: Sequence[Part], coords: Mapping[Hashable, xr.Variable]
) -> dict[str, xr.Variable]:
    numbers, found = coords["realization"], {}
    seeds = [provenance_of(part.attrs).get("seed") for part in parts]
    if len(set(seeds)) > 1 and all(isinstance(x, int) and x >= 0 for x in seeds):
        sizes = [part.sizes["realization"] for part in parts]
        found[ORIGIN[0]] = xr.Variable("realization", np.repeat(np.array(seeds, np.uint64), sizes))
    if not pd.Index(numbers.values).is_unique:
        found[ORIGIN[1]] = xr.Variable("realization", numbers.values)
        found["realization"] = xr.Variable("realization", np.arange(len(numbers)), numbers.attrs)
    return found


def _joined_attributes(attributes: Sequence[Mapping[Hashable, object]]) -> dict[Hashable, object]:
    """Counts add up, and anything else that differs is listed."""
    found: dict[Hashable, object] = {}
    for name in dict.fromkeys(name for each in attributes for name in each):
        values = [each[name] for each in attributes if name in each]
        counts = [int(x) for x in values if isinstance(x, int | np.integer)]
        if counts and COUNT.fullmatch(str(name)):
            found[name] = sum(counts)
        else:
            found[name] = values[0] if len(set(map(str, values))) == 1 else one_or_all(values)
    return found


def _joined_variable(variables: Sequence[xr.Variable]) -> xr.Variable:
    first = variables[0]
    if "realization" not in first.dims:
        return first
    if "time" in first.dims:
        values = indexing.LazilyIndexedArray(_EndToEnd(variables))
        dims = ("realization", *(dim for dim in first.dims if dim != "realization"))
        return xr.Variable(dims, values, _joined_attributes([x.attrs for x in variables]))
    return xr.Variable.concat([x.to_base_variable() for x in variables], "realization")


class _EndToEnd(xr.backends.BackendArray):
    """Variables joined along realizations, of which only those that are asked for are read."""

    def __init__(self, variables: Sequence[xr.Variable]) -> None:
        self.variables = variables
        self.starts = np.cumsum([0, *(each.sizes["realization"] for each in variables)])
        self.others = {
            dim: size for dim, size in variables[0].sizes.items() if dim != "realization"
        }
        self.shape = (int(self.starts[-1]), *self.others.values())
        self.dtype = np.result_type(*{each.dtype for each in variables})

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice | np.ndarray, ...]) -> np.ndarray:
        rows = np.arange(self.shape[0])[key[0]]
        wanted, others = np.atleast_1d(rows), dict(zip(self.others, key[1:], strict=True))
        kept = {x: np.arange(size)[others[x]] for x, size in self.others.items()}
        kept = {dim: places for dim, places in kept.items() if np.ndim(places)}
        values = np.empty((len(wanted), *map(len, kept.values())), self.dtype)
        owners = np.searchsorted(self.starts, wanted, "right") - 1
        # A run of consecutive rows at a time: asked for a list, a file reads all between them too.
        breaks = np.flatnonzero((np.diff(wanted) != 1) | (np.diff(owners) != 0)) + 1
        for run in np.split(np.arange(len(wanted)), breaks) if len(wanted) else ():
            first = wanted[run[0]] - self.starts[owners[run[0]]]
            own = self.variables[owners[run[0]]].isel(realization=slice(first, first + len(run)))
            values[run] = own.isel(others).compute().transpose("realization", *kept).values
        return values if np.ndim(rows) else values[0]
