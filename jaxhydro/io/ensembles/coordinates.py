"""Coordinates that have a value for each realization, such as weights and drawn parameters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.variables import VARIABLES
from jaxhydro.errors import InputError, warn

_NAME = re.compile(r"\w[^\s/\\]*")  # CF lists coordinates with spaces between; a slash is a path


def names_in(flows: xr.DataArray) -> list[Any]:
    coords = flows.coords.items()
    return [name for name, x in coords if "realization" in x.dims and name != "realization"]


def storable(flows: xr.DataArray) -> dict[str, xr.Variable]:
    """Those that every format can hold. Any other brings a warning."""
    kept = {}
    for name in names_in(flows):
        variable = flows.coords[name].variable
        values = variable.values
        if values.dtype.kind in "OT" and all(isinstance(x, str) for x in values.flat):
            values = np.array(values.tolist(), str)
        if not (isinstance(name, str) and _NAME.fullmatch(name)) or name in VARIABLES:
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
            attributes = {key: plain(value) for key, value in variable.attrs.items()}
            kept[name] = xr.Variable(variable.dims, values, attributes)
    return kept


def plain(value: Any) -> Any:
    """An attribute as a number or text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value if type(value) in (int, float, str) else str(value)


def to_json(coordinates: Mapping[str, xr.Variable], numbers: Any) -> dict[str, Any]:
    """With the realizations' numbers, since a file's traces may be sorted or some removed."""
    described = {
        name: {
            "dimensions": list(x.dims),
            "type": x.dtype.str,
            "attributes": x.attrs,
            "values": _listed(x.values),
        }
        for name, x in coordinates.items()
    }
    return {"numbers": np.asarray(numbers).tolist(), "coordinates": described}


def _listed(values: np.ndarray) -> Any:
    """JSON has no dates, NaN or infinity, so these are given as text."""
    if values.dtype.kind == "M":
        return values.astype(str).tolist()
    if values.dtype.kind == "f" and (special := ~np.isfinite(values)).any():
        return np.where(special, values.astype(str).astype(object), values.astype(object)).tolist()
    return values.tolist()


def from_json(stored: Mapping[str, Any], numbers: Any) -> dict[str, xr.Variable]:
    """For the realizations that have these `numbers`, in their order."""
    places = {number: row for row, number in enumerate(stored["numbers"])}
    try:
        rows = [places[number] for number in np.asarray(numbers).tolist()]
    except KeyError as error:
        raise InputError(
            f"Realization {error} was not written with the others, and so has no "
            f"{' or '.join(stored['coordinates'])}. Remove it, or write the ensemble again."
        ) from None
    return {
        name: xr.Variable(x["dimensions"], np.array(x["values"], x["type"]), x["attributes"]).isel(
            realization=rows
        )
        for name, x in stored["coordinates"].items()
    }
