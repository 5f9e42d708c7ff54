"""Coordinates that have a value for each realization, such as weights and drawn parameters."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.variables import VARIABLES
from jaxhydro.errors import InputError, warn
from jaxhydro.io.ensembles import source_dates

MEAN_OF = "record_mean_"
OF_A_VARIABLE = (MEAN_OF, "drawn_")  # these end in a variable's name, which may be any text
_NAME = re.compile(r"\w[^\s/\\]*")  # CF lists coordinates with spaces between; a slash is a path


def names_in(flows: xr.DataArray | xr.Dataset) -> list[Any]:
    others = ["realization", *([source_dates.NAME] if source_dates.has_source_dates(flows) else [])]
    return [
        name for name, x in flows.coords.items() if "realization" in x.dims and name not in others
    ]


def storable(flows: xr.DataArray | xr.Dataset) -> dict[str, xr.Variable]:
    """Those that every format can hold. Any other brings a warning."""
    kept = {}
    for name in names_in(flows):
        variable = flows.coords[name].variable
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
            kept[name] = xr.Variable(variable.dims, values, plain_attributes(variable))
    return kept


def plain(value: Any) -> Any:
    """An attribute as a number or text."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return value if type(value) in (int, float, str) else str(value)


def plain_attributes(owner: Any) -> dict[str, Any]:
    return {key: plain(value) for key, value in owner.attrs.items()}


def to_json(coordinates: Mapping[str, xr.Variable], numbers: Any) -> dict[str, Any]:
    """With the realizations' numbers, since a file's traces may be sorted or some removed."""
    listed = {name: described(x) for name, x in coordinates.items()}
    return {"numbers": np.asarray(numbers).tolist(), "coordinates": listed}


def described(coordinate: xr.Variable) -> dict[str, Any]:
    return {
        "dimensions": list(coordinate.dims),
        "type": coordinate.dtype.str,
        "attributes": plain_attributes(coordinate),
        "values": _listed(coordinate.values),
    }


def restored(stored: Mapping[str, Any]) -> xr.Variable:
    values = np.array(stored["values"], stored["type"])
    return xr.Variable(stored["dimensions"], values, stored["attributes"])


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
    return {name: restored(x).isel(realization=rows) for name, x in stored["coordinates"].items()}
