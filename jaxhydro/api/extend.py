"""`jaxhydro.extend`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from jaxhydro.arguments import one_of
from jaxhydro.data.conversion import Labelled, as_one_variable
from jaxhydro.data.infilling import by_bulletin, extension_of, infill, warn_of_little_overlap
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.table import prepare
from jaxhydro.data.units import require
from jaxhydro.errors import InputError, warn

_METHODS = {"residuals": infill, "move3": by_bulletin}


def extend(
    record: Labelled, *, method: str = "residuals", units: str | None = None
) -> xr.DataArray:
    """Extend short records, and fill gaps, from the sites that were gauged at the time.

    Each season's estimates give a short record the mean and variance that its neighbours imply
    (MOVE.3, Bulletin 17C). `fit` does this by itself, and allows for the estimates' error. So give
    it the measured record, and not this one.

    Args:
        record: A record of several sites, as for `fit`. Days and weeks are first summed to months.
        method: "residuals" gives what `fit` uses: every gap is filled, and each estimate has the
            residual of another year, which keeps the sites' correlation. "move3" follows the
            Bulletin: a line in the logarithms of one neighbour, for only as many years as the
            effective length gains.
        units: The record's units. By default, `record.attrs["units"]`.

    Returns:
        The flows over (time, site), with the coordinate `estimated`, which is true for estimates.
        By site it has the best `neighbour`, the `correlation` of their annual flows, the
        `measured_years`, and the effective lengths `effective_years` and
        `effective_years_for_variance`.

    Raises:
        InputError: The record has only one site that can be used.

    Example:
        >>> pair = jh.example("delaware").to_pandas()[["Trenton", "Flat Brook"]]
        >>> pair.loc[:"1999", "Flat Brook"] = None
        >>> int(jh.extend(pair, units="m3/s")["estimated"].sum())
        660
    """
    one_of("method", method, tuple(_METHODS))
    source = as_one_variable(record, "A record to extend")
    source = source if units is None else replace(source, unit=require(units).at(source.step))
    table = prepare(source, Step.MONTHLY if source.step.days else None, None)[0]
    if len(table.sites) < 2:
        raise InputError(
            f"{table.sites[0]!r} has no neighbour to be extended from. Give a record with a column "
            "for each gauge."
        )
    warn_of_little_overlap(table)
    measured, flows = (
        table.sums.expand(each).reshape(-1, len(table.all_sites))
        for each in (table.flows, _METHODS[method](table.flows))
    )
    if not (estimated := np.isnan(measured) & ~np.isnan(flows)).any():
        warn("Nothing was estimated: no site lacks a flow that a correlated neighbour can give.")
    made = Record(flows, table.start, table.step, table.all_sites, table.unit, source.variable)
    if source.step is table.step:  # also those that a fit would set to zero, or compute as sums
        rows = np.isin(made.dates, source.dates)
        own = source.at([source.sites.index(site) for site in made.sites]).values
        own = own[np.isin(source.dates, made.dates)]
        flows[rows] = np.where(np.isnan(own), flows[rows], own)
        estimated[rows] = np.isnan(own) & ~np.isnan(flows[rows])

    found = extension_of(table.flows)
    by_site = {
        "neighbour": [table.sites[at] if at >= 0 else "" for at in found.neighbour],
        "correlation": found.correlation,
        "measured_years": found.measured_years,
        "effective_years": found.effective_years[0],
        "effective_years_for_variance": found.effective_years[1],
    }
    labels = xr.Dataset({k: ("site", x) for k, x in by_site.items()}, {"site": list(table.sites)})
    labels = labels.reindex(site=list(made.sites), fill_value={"neighbour": ""})
    extended = made.to_xarray().assign_coords(
        {"estimated": (("time", "site"), estimated), **labels}
    )
    first, last = np.flatnonzero(~np.isnan(flows).all(axis=1))[[0, -1]]
    return extended[first : last + 1]
