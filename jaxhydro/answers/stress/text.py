"""A system's stress test in words, and as JSON data."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.answers.stress.thresholds import at_points, today
from jaxhydro.answers.systems.text import extent, paragraph, volume_units
from jaxhydro.report.wording import change_name, change_size, columns, figure

NO_PROBABILITY = (
    "That share is no probability: climate models are not a random sample of futures, and they "
    "share their errors."
)


def axes_of(surface: xr.Dataset) -> list[str]:
    return [str(name) for name in surface["margin" if "margin" in surface else "value"].dims]


def in_plane(surface: xr.Dataset) -> xr.Dataset:
    """Over its first two axes, with any others at their least change."""
    return surface.sel(today(surface, axes_of(surface)[2:]), method="nearest")


def stress_summary(surface: xr.Dataset) -> dict[str, Any]:
    """Each array is nested in the order of its `dimensions`."""
    arrays = {str(name): each.values.tolist() for name, each in surface.variables.items()}
    found = {
        "grid": {name: arrays.pop(name) for name in axes_of(surface)},
        **surface.attrs,
        **arrays,
    }
    found["dimensions"] = {str(name): each.dims for name, each in surface.items()}
    return dict(json.loads(json.dumps(found), parse_constant=lambda _: None))  # JSON has no NaN


def findings(surface: xr.Dataset) -> list[str]:
    """Sentences on the changes that break the design, and on any projections."""
    origin = today(surface, axes_of(surface))
    shifted = [f"{change_name(k)} at {change_size(k, x)}" for k, x in origin.items() if x]
    plain = " under its scenario alone" if "scenario" in surface.attrs else " in today's climate"
    where = f" with {' and '.join(shifted)}" if shifted else plain
    if at_points(surface["margin"], {k: np.array([x]) for k, x in origin.items()})[0] < 0:
        found = [f"At the stated demand, the level of service is lost even{where}."]
    else:
        found = [f"At the stated demand, the level of service holds{where}."]
        for name, change in zip(origin, surface["breaking_change"].values, strict=True):
            label = change_name(name)
            found.append(
                f"No change in {label} of {change_size(name, surface[name].values)} breaks it."
                if np.isnan(change)
                else f"A change in {label} of {change_size(name, round(change, 2))} breaks it."
            )
    if "share_failing" in surface:
        own = zip(
            *(surface[x].values for x in ("emissions", "share_failing", "projections")), strict=True
        )
        shares = [f"{share:.0%} of {count} ({name})" for name, share, count in own if count]
        found += [
            f"Among the projections it is lost in {', '.join(shares) or 'none'}.",
            NO_PROBABILITY,
        ]
    return found


def stress_rows(surface: xr.Dataset) -> list[list[str]]:
    """The deployable output, with a star where it is less than the demand."""
    plane = in_plane(surface)
    first, *others = axes_of(plane)
    outputs = plane["deployable_output"].values.reshape(plane.sizes[first], -1)
    heads = [change_size(name, x) for name in others for x in plane[name].values] or [""]
    corner = " \\ ".join(map(change_name, axes_of(plane)))
    rows = [[corner, *heads]]
    for change, own in zip(plane[first].values, outputs, strict=True):
        cells = [figure(x) + ("*" if x < surface.attrs["demand"] else " ") for x in own]
        rows.append([change_size(first, change), *cells])
    return rows


def stress_text(surface: xr.Dataset) -> str:
    heading = (
        f"Deployable output, {volume_units(surface)}, from {extent(surface)} in each climate. A "
        f"star marks those below the demand of {figure(surface.attrs['demand'])}."
    )
    table = "\n".join(columns(stress_rows(surface)))
    return "\n\n".join([paragraph(" ".join(findings(surface))), paragraph(heading), table])
