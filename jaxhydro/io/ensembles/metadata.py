"""An ensemble's labels as JSON, for the formats that hold only columns of values; and back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.steps import to_axis
from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError, warn
from jaxhydro.io.ensembles.lazy_arrays import Values, at_columns
from jaxhydro.io.ensembles.stream import (
    MEAN_OF,
    SEPARATOR,
    SOURCE_AXES,
    SOURCE_DATE,
    VERSION,
    WEIGHT,
    WEIGHTED_VERSION,
    Labelled,
    Stream,
    ensemble_of,
    plain_attributes,
    require_version,
)

Json = dict[str, Any]


class SiteColumn(NamedTuple):
    variable: str
    site: str


def metadata_of(stream: Stream, with_source_dates: bool = False) -> Json:
    """It holds the counts so far, so it is written after the last block."""
    about: Json = {"format_version": VERSION}
    if stream.is_dataset:
        about["variables"] = {x.name: stream.attrs_of(x.name) for x in stream.variables}
    else:
        about["variable"] = stream.variables[0].name
    about["sites"] = stream.sites
    if stream.is_dataset or len(stream.columns) < len(stream.sites):
        about["columns"] = [SiteColumn(variable.name, site) for variable, site in stream.columns]
    means, step = stream.coords.get("record_mean"), {"step": stream.step.label}
    about["record_mean"] = None if means is None else np.ravel(means).tolist()
    if means is not None and means.attrs:
        about["record_mean_attributes"] = plain_attributes(means)
    if stream.is_dataset:
        about |= {"attributes": stream.attrs, **step}
    else:
        about["attributes"] = step | stream.attrs
    coords = stream.coords.variables.items()
    if own := {name: _to_json(x) for name, x in coords if str(name).startswith(MEAN_OF)}:
        about["record_means"] = own
    if stream.by_site:
        about["coordinates"] = {name: _to_json(x) for name, x in stream.by_site.items()}
    if stream.per_realization:
        # With the realizations' numbers, since a file's traces may be sorted or some removed.
        about["per_realization"] = {
            "numbers": np.asarray(stream.numbers).tolist(),
            "coordinates": {name: _to_json(x) for name, x in stream.per_realization.items()},
        }
    if with_source_dates and stream.has_source_dates:
        about[SOURCE_DATE] = stream.attrs_of(SOURCE_DATE)
    return about


def weighted_layout(stream: Stream) -> Json:
    """What a format adds to the metadata if weights change its layout."""
    return {} if stream.weights is None else {"format_version": WEIGHTED_VERSION}


def metadata_from(names: list[str]) -> Json:
    """For a file that has kept only the names of its columns."""
    columns = [name.split(SEPARATOR) for name in names]
    if not all(len(parts) == 2 and all(parts) for parts in columns):
        return {"sites": names}
    return {
        "variables": {variable: {} for variable, _ in columns},
        "sites": list(dict.fromkeys(site for _, site in columns)),
        "columns": columns,
    }


def columns_in(about: Json) -> list[SiteColumn]:
    if "columns" in about:
        return [SiteColumn(*each) for each in about["columns"]]
    return [SiteColumn(about.get("variable", FLOW), site) for site in about["sites"]]


def labelled(
    about: Json,
    numbers: Sequence[int] | np.ndarray,
    dates: np.ndarray,
    values: Values,
    source_dates: Values | None = None,
    weights: np.ndarray | None = None,
) -> Labelled:
    """From `values[realization, time, column]`. Of the metadata only the sites are needed.

    Args:
        weights: Those that lie beside the values, where the user may have edited them.
    """
    require_version(about.get("format_version", VERSION))
    coords = {"realization": np.asarray(numbers), "time": to_axis(dates), "site": about["sites"]}
    if about.get("record_mean") is not None:
        coords["record_mean"] = ("site", about["record_mean"], about.get("record_mean_attributes"))
    stored = about.get("record_means", {}) | about.get("coordinates", {})
    coords |= {name: _from_json(x) for name, x in stored.items()}
    if "per_realization" in about:
        coords |= _per_realization(about["per_realization"], coords["realization"].tolist())
    if weights is not None:
        stated = coords.get(WEIGHT, xr.Variable((), np.nan))
        if not np.array_equal(stated, weights):
            coords[WEIGHT] = xr.Variable("realization", weights, stated.attrs)
    elif (
        not {"attributes", "per_realization"} & about.keys()
        and (np.diff(np.sort(numbers)) > 1).any()
    ):
        warn(
            "The file has no attributes or weights, and its realizations' numbers have gaps, as "
            "those of a selection do. They count alike here. If they have weights, restore the "
            "JSON file that was written with them, or assign the coordinate weight."
        )
    if source_dates is not None:
        coords[SOURCE_DATE] = xr.Variable(SOURCE_AXES, source_dates, about.get(SOURCE_DATE))
    attributes = about.get("attributes") or {}
    named = about.get("variables", {about.get("variable", FLOW): attributes})
    variables = {
        name: xr.Variable(DIMENSIONS, _at_all_sites(values, name, about), own)
        for name, own in named.items()
    }
    return ensemble_of(variables, coords, attributes if "variables" in about else None)


def _at_all_sites(values: Values, name: str, about: Json) -> Values:
    """One variable's columns, with NaN at the sites that lack it."""
    if "columns" not in about:
        return values
    own = {x.site: at for at, x in enumerate(columns_in(about)) if x.variable == name}
    return at_columns(values, np.array([own.get(site, -1) for site in about["sites"]]))


def _per_realization(stored: Json, numbers: list[int]) -> dict[str, xr.Variable]:
    """For the realizations that have these `numbers`, in their order."""
    places = {number: row for row, number in enumerate(stored["numbers"])}
    try:
        rows = [places[number] for number in numbers]
    except KeyError as error:
        raise InputError(
            f"Realization {error} was not written with the others, and so has no "
            f"{' or '.join(stored['coordinates'])}. Remove it, or write the ensemble again."
        ) from None
    return {name: _from_json(x).isel(realization=rows) for name, x in stored["coordinates"].items()}


def _to_json(coordinate: xr.Variable) -> Json:
    values = coordinate.values
    # JSON has no dates, NaN or infinity, so these are given as text.
    if values.dtype.kind == "M":
        values = values.astype(str)
    elif values.dtype.kind == "f" and (special := ~np.isfinite(values)).any():
        values = np.where(special, values.astype(str).astype(object), values.astype(object))
    return {
        "dimensions": list(coordinate.dims),
        "type": coordinate.dtype.str,
        "attributes": plain_attributes(coordinate),
        "values": values.tolist(),
    }


def _from_json(stored: Json) -> xr.Variable:
    values = np.array(stored["values"], stored["type"])
    return xr.Variable(stored["dimensions"], values, stored["attributes"])
