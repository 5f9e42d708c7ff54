"""The one variable of a weather record, model or ensemble that a command about flow takes."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jaxhydro as jh
from jaxhydro.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr


def variable_of(data: "xr.DataArray | xr.Dataset", asked: str | None) -> "xr.DataArray":
    """The variable that --variable names, or else the flow, at the sites that have it."""
    import xarray as xr

    from jaxhydro.data.variables import kind_of

    if isinstance(data, xr.DataArray):
        if asked not in (None, data.name):
            raise InputError(f"--variable is {asked!r}, but there is only {data.name}.")
        return data
    kinds = {str(name): kind_of(str(name), x.attrs) for name, x in data.data_vars.items()}
    chosen = data[_name(kinds, asked)]
    chosen = chosen.assign_attrs(data.attrs | chosen.attrs)
    # One realization shows the sites, and the rest may stay on disk.
    known = chosen.isel(realization=0, missing_dims="ignore").notnull().any("time").values
    return chosen if known.all() else chosen.isel(site=known)


def name_in(fitted: "jh.Fitted", asked: str | None) -> str | None:
    """The same for a model. It is None for a model of one variable."""
    about = fitted.summary()
    if about["variables"]:
        return _name({name: x["kind"] for name, x in about["variables"].items()}, asked)
    if asked not in (None, about["variable"]):
        raise InputError(f"--variable is {asked!r}, but the model is of {about['variable']}.")
    return None


def blocks_of(fitted: "jh.Fitted", name: str | None, **given: Any) -> "Iterator[xr.DataArray]":
    blocks: Any = jh.blocks(fitted, **given)
    return blocks if name is None else (variable_of(block, name) for block in blocks.whole())


def _name(kinds: dict[str, str], asked: str | None) -> str:
    from jaxhydro.data.variables import FLOW, TEMPERATURE

    names, flows = listing([*kinds], 20), [name for name, kind in kinds.items() if kind == FLOW]
    if asked is None or (asked == FLOW and asked not in kinds):
        if len(flows) != 1:
            fault = "Several" if flows else "None"
            raise InputError(
                f"{fault} of the variables {names} {'are' if flows else 'is'} flow. Choose one "
                "with --variable."
            )
        return flows[0]
    if asked not in kinds:
        raise InputError(f"There is no variable {asked!r}, but {names}.")
    if kinds[asked] == TEMPERATURE:
        raise InputError(f"{asked} is a temperature, and this command needs an amount of water.")
    return asked
