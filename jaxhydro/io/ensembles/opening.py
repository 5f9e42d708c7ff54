"""From a file's columns and what `Stream.about` said of them, back to a labelled ensemble."""

from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.steps import to_axis
from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError
from jaxhydro.io.ensembles import source_dates
from jaxhydro.io.ensembles.coordinates import (
    from_json,
    restored,
)
from jaxhydro.io.ensembles.layout import (
    Labelled,
    columns_in,
)
from jaxhydro.io.ensembles.lazy_arrays import on_disk
from jaxhydro.io.ensembles.stream import VERSION


def require_version(version: Any) -> None:
    if version not in range(1, VERSION + 1):
        raise InputError(f"This is from a newer jaxhydro (format {version}). Upgrade to open it.")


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
