"""`jaxhydro.gains`."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from xarray.core import indexing

from jaxhydro.data.nesting import downstream_of, require_volumes, stated_in
from jaxhydro.data.units import recognise
from jaxhydro.errors import InputError

_MOST_LOADED = 2**24  # values; a larger ensemble may be on disk, and is read as it is used


def gains(flows: xr.DataArray, downstream: Mapping[str, str] | None = None) -> xr.DataArray:
    """Find the gain above each nested gauge: its flow less those of the gauges just above it.

    Gains are what a system model takes as inflows. A gauge with none above it keeps its flow.

    Args:
        flows: A record, an ensemble or one of its blocks, of the total flows at its sites.
        downstream: A dict from each gauge to the next one below it. By default, the one that the
            ensemble's model was fitted with.

    Returns:
        The gains, with the same labels but for the drawn parameters, which are those of totals.

    Raises:
        InputError: The nesting is not known, or the flows are gains already.

    Example:
        >>> stem = jh.example("delaware").sel(site=["Montague", "Trenton"])
        >>> jh.gains(stem, {"Montague": "Trenton"}).sum("site").shape
        (960,)
    """
    if not isinstance(flows, xr.DataArray) or "site" not in flows.dims:
        raise InputError("Gains are found from a DataArray of flows with a dimension named site.")
    if flows.attrs.get("gains"):
        raise InputError("These flows are gains already. Give the totals.")
    if not (stated := stated_in(flows.attrs) if downstream is None else downstream):
        raise InputError(
            "The flows do not say which gauge lies above which. State that with downstream "
            "(--downstream UPPER=LOWER), best when the model is fitted."
        )
    require_volumes(recognise(flows.attrs.get("units")))
    below = np.array(downstream_of(stated, [str(site) for site in flows["site"].values]))

    def less_above(totals: xr.Variable) -> xr.Variable:
        values = indexing.LazilyIndexedArray(_Gains(totals, below))
        lazy = xr.Variable(totals.dims, values, totals.attrs)
        return lazy.load() if totals.size <= _MOST_LOADED else lazy

    found = xr.DataArray(less_above(flows.variable), flows.coords, name=flows.name)
    found = found.assign_attrs(flows.attrs, gains=1)
    found.attrs.pop("downstream", None)
    if "record_mean" in flows.coords:
        found = found.assign_coords(record_mean=less_above(flows["record_mean"].variable))
    return found.drop_vars([name for name in flows.coords if str(name).startswith("drawn_")])


class _Gains(xr.backends.BackendArray):
    def __init__(self, totals: xr.Variable, below: np.ndarray) -> None:
        self.totals, self.below, self.shape = totals, below, totals.shape
        self.dtype = np.result_type(totals.dtype, np.float32)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        places = dict(zip(self.totals.dims, key, strict=True))
        totals = self.totals.isel(places | {"site": slice(None)}).compute()
        found = totals.astype(self.dtype, copy=True)
        for upper in np.flatnonzero(self.below >= 0):
            found[{"site": self.below[upper]}] -= totals[{"site": upper}]
        return found.isel(site=places["site"]).values
