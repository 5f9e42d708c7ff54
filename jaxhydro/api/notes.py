"""What a user should know about a fit."""

import numpy as np

from jaxhydro.api.extending import FEWEST_SHARED
from jaxhydro.api.preparing import Prepared, Table
from jaxhydro.errors import counted, listing, warn
from jaxhydro.kde.tables import MOST_DIMENSIONS
from jaxhydro.models.disaggregation import Disaggregation
from jaxhydro.models.kinds import KernelModel


def warn_of_constant_seasons(table: Table) -> None:
    lowest, highest = np.nanmin(table.flows, axis=0).T, np.nanmax(table.flows, axis=0).T
    for site, lows, highs in zip(table.sites, lowest, highest, strict=True):
        seasons = zip(table.season_names, lows, highs, strict=True)
        if constant := [f"{name} ({low:g})" for name, low, high in seasons if low == high]:
            where = f" at {site!r}" if len(table.sites) > 1 else ""
            warn(f"Flow is constant in {listing(constant, 12)}{where}: no other value is known.")


def warn_of_estimates(table: Table, estimated: np.ndarray) -> None:
    if not estimated.any():
        return
    counts = zip(table.sites, estimated.sum(axis=(0, 1)), strict=True)
    where = [f"{count:,} at {site!r}" for site, count in counts if count]
    warn(
        f"To keep the sites' correlations, missing {table.step.noun}s were estimated from the "
        f"other sites: {listing(where, len(where))}. Each site keeps the distribution of its own "
        "years, however wet or dry those were."
    )
    known = (~np.isnan(table.flows)).astype(np.float32)
    shared = (known.transpose(1, 2, 0) @ known.transpose(1, 0, 2)).min(axis=0)
    pairs = np.argwhere(np.triu(shared < FEWEST_SHARED, 1))
    if len(pairs):
        names = [f"{table.sites[one]!r} with {table.sites[other]!r}" for one, other in pairs]
        warn(
            f"Some sites have under {FEWEST_SHARED} years in common ({listing(names)}). Their "
            "correlation is unknown, and the ensemble will probably understate it."
        )


def on_sums(prepared: Prepared) -> list[str]:
    notes = []
    for site, parts in enumerate(prepared.sums):
        if parts != (site,):
            names = listing([repr(prepared.sites[part]) for part in parts])
            relation = "the same as" if len(parts) == 1 else "the sum of"
            notes.append(f"{prepared.sites[site]!r} is {relation} {names}, and is kept so.")
    return notes


def on_model(model: KernelModel, table: Table) -> list[str]:
    structure, notes = model.structure, []
    if isinstance(model, Disaggregation):
        if structure.paper and min(table.flows.shape[1:]) > 1:
            notes.append(
                "As published, each site's year is split alone, so sites are less alike within a "
                "year than in the record."
            )
    elif not structure.paper and structure.windows and _has_inner_gap(table):
        notes.append("In sums of past flows, a missing flow counts at its season's mean.")
    keeps_zeros = structure.has_zero_state and not isinstance(model, Disaggregation)
    has_zeros = (table.flows[..., ~np.array(table.signed)] == 0).any()
    if structure.paper and has_zeros and not keeps_zeros:
        notes.append("The record has zero flows, which this published model does not keep.")
    if structure.paper and len(structure.lags + structure.windows) > MOST_DIMENSIONS:
        notes.append("With over two lags and windows, a published model uses the slower sampler.")
    return notes


def _has_inner_gap(table: Table) -> bool:
    return bool((np.diff(np.flatnonzero(~np.isnan(table.flows).all(axis=2))) > 1).any())


def on_bandwidths(edges: np.ndarray, table: Table) -> list[str]:
    """From `edges[season]`, or `edges[season, site]`."""
    notes = []
    for edge, end in ((-1, "lower"), (1, "upper")):
        if (found := edges == edge).any():
            if edges.ndim == 2:
                where = f"{found.sum():,} of the sites' {counted(found.size, table.step.noun)}"
            else:
                where = listing(np.array(table.season_names)[found].tolist(), 12)
            notes.append(f"The bandwidth is at the {end} end of its range in {where}.")
    return notes
