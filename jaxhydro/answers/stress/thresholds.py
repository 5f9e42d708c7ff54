"""Where a design fails on a response surface: along each axis, and under climate projections."""

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.errors import InputError, counted, listing, warn

EMISSIONS, ALL = "scenario", "all"


def today(surface: xr.DataArray | xr.Dataset, names: list[str]) -> dict[str, float]:
    """On each of these axes, the change that is nearest to none."""
    return {name: float(np.clip(0, *surface[name].values[[0, -1]])) for name in names}


def at_points(values: xr.DataArray, points: dict[str, np.ndarray]) -> np.ndarray:
    """Linearly between the grid's climates, and NaN outside them."""
    found = values.transpose(*points).values[None]
    for name, own in points.items():
        axis = values[name].values
        shares = np.array(
            [np.interp(own, axis, one, np.nan, np.nan) for one in np.eye(len(axis))]
        ).T
        found = (found * shares.reshape(*shares.shape, *(1,) * (found.ndim - 2))).sum(axis=1)
    return np.asarray(found)


def breaking_changes(margin: xr.DataArray) -> xr.DataArray:
    """For each axis the change nearest to none at which the margin is zero, with no other change.

    It is NaN if the design holds all along the axis, and that least change if it fails there.
    """
    names = [str(name) for name in margin.dims]
    origin, found = today(margin, names), []
    for name in names:
        axis = np.union1d(margin[name].values, origin[name])
        line = at_points(
            margin, {k: np.full(len(axis), x) for k, x in origin.items()} | {name: axis}
        )
        at = np.flatnonzero((line[:-1] < 0) != (line[1:] < 0))
        zeros = axis[at] + np.diff(axis)[at] * line[at] / (line[at] - line[at + 1])
        fails = line[axis == origin[name]] < 0
        found.append(origin[name] if fails.all() else min(zeros, key=abs, default=np.nan))
    return xr.DataArray(found, {"axis": names})


def _projections(table: pd.DataFrame, names: list[str]) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Each projection's changes by name, and its emissions scenario."""
    wanted = f"The projections must be a table with the columns {listing(names)}"
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{wanted}.")
    table = table.rename(columns=lambda x: str(x).strip().lower()).dropna(how="all")
    if any([*table].count(x) != 1 for x in names) or [*table].count(EMISSIONS) > 1:
        raise InputError(f"{wanted}, once each; it has {listing([*table], 12)}.")
    if table.empty:
        raise InputError("The table of projections has no rows.")
    points = {name: pd.to_numeric(table[name], errors="coerce").to_numpy(float) for name in names}
    for name, own in points.items():
        if len(bad := np.flatnonzero(~np.isfinite(own))):
            raise InputError(
                f"Each projection needs a number for {name}: a tenth less is -0.1. Projection "
                f"{bad[0] + 1} has {str(table[name].iloc[bad[0]])!r}."
            )
    if EMISSIONS not in table:
        return points, np.full(len(table), ALL)
    if len(bad := np.flatnonzero(table[EMISSIONS].isna())):
        raise InputError(f"Projection {bad[0] + 1} has no {EMISSIONS}. Name one, or drop the row.")
    return points, table[EMISSIONS].astype(str).str.strip().to_numpy(str)


def with_projections(surface: xr.Dataset, table: pd.DataFrame, warns: bool = True) -> xr.Dataset:
    points, groups = _projections(table, [str(name) for name in surface["margin"].dims])
    margins = at_points(surface["margin"], points)
    if warns and (outside := int(np.isnan(margins).sum())):
        warn(
            f"The share that fail leaves out {counted(outside, 'projection')} from outside the "
            "grid. Widen the grid."
        )
    fails = pd.Series(margins < 0).where(~np.isnan(margins)).astype(float).groupby(groups)
    labels = {f"projected_{name}": ("projection", own) for name, own in points.items()}
    labels |= {"projected_emissions": ("projection", groups)}
    return surface.assign_coords(labels | {"emissions": fails.mean().index.to_numpy(str)}).assign(
        projection_margin=("projection", margins),
        share_failing=("emissions", fails.mean().to_numpy()),
        projections=("emissions", fails.count().to_numpy()),
    )
