"""The one variable of a weather record, model or ensemble that a command about flow takes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jaxhydro as jh
from jaxhydro.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def variable_of(data: "xr.DataArray | xr.Dataset", asked: str | None) -> "xr.DataArray":
    """The variable that --variable names, or else the flow, at the sites that have it."""
    import xarray as xr

    from jaxhydro.data.variables import flow_among, kind_of

    if isinstance(data, xr.DataArray):
        if asked not in (None, data.name):
            raise InputError(f"--variable is {asked!r}, but there is only {data.name}.")
        return data
    kinds = {str(name): kind_of(str(name), x.attrs) for name, x in data.data_vars.items()}
    chosen = data[flow_among(kinds, asked)]
    chosen = chosen.assign_attrs(data.attrs | chosen.attrs)
    # One realization shows the sites, and the rest may stay on disk.
    known = chosen.isel(realization=0, missing_dims="ignore").notnull().any("time").values
    return chosen if known.all() else chosen.isel(site=known)


def name_in(fitted: "jh.Fitted", asked: str | None) -> str | None:
    """The same for a model. It is None for a model of one variable."""
    from jaxhydro.data.variables import flow_among

    about = fitted.summary()
    if about["variables"]:
        return flow_among({name: x["kind"] for name, x in about["variables"].items()}, asked)
    if asked not in (None, about["variable"]):
        raise InputError(f"--variable is {asked!r}, but the model is of {about['variable']}.")
    return None


def blocks_of(fitted: "jh.Fitted", name: str | None, **given: Any) -> "Iterator[xr.DataArray]":
    blocks: Any = jh.blocks(fitted, **given)
    return blocks if name is None else (variable_of(block, name) for block in blocks.whole())
