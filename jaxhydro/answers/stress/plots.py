"""The response surface of a stress test."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.answers.stress.text import axes_of, in_plane
from jaxhydro.answers.systems.text import volume_units
from jaxhydro.data.variables import ADDED
from jaxhydro.errors import InputError
from jaxhydro.report.axes import NUMBERS, PERCENTAGES, RECORD, literal, or_current, titled
from jaxhydro.report.wording import change_name, change_size

_MARKERS = "o^sDv"
_COLOURS = ("#ffffff", "#f0e442", "#e69f00", "#d55e00", "#cc79a7")


def response_surface(surface: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a stress test over its first two axes, with the line at which the design fails.

    Args:
        surface: The result of `stress_test`, for a system or a function of one number. Its
            projections are drawn too, and further axes are held at their least change.
        ax: Where to draw. By default, on the current axis.

    Returns:
        The axis.
    """
    is_system = "deployable_output" in surface
    if not is_system and ("value" not in surface or "dim_1" in surface.dims):
        raise InputError("A response surface is of a system, or of a function of one number.")
    ax, plane = or_current(ax), in_plane(surface)
    names = [name for name in axes_of(plane) if plane.sizes[name] > 1] or axes_of(plane)[:1]
    held = [name for name in axes_of(surface) if name not in names]
    plane = plane.squeeze([name for name in held if name in plane.dims])
    values = plane["deployable_output" if is_system else "value"]
    label = literal(f"Deployable output, {volume_units(surface)}") if is_system else "Mean"
    level = surface.attrs.get("demand", surface.attrs.get("limit"))
    line = "Level of service lost" if is_system else "Limit"
    titled(ax, "; ".join(f"{change_name(x)} {change_size(x, plane[x].item())}" for x in held))
    if len(names) == 1:
        ax.plot(plane[names[0]], values, "o-")
        ax.set_ylabel(label)
        if level is not None:
            ax.axhline(level, color=RECORD, lw=1.5, label=line)
    else:
        grid = plane[names[0]], plane[names[1]], values.T
        shades = ax.contourf(*grid, levels=12, cmap="Blues", alpha=0.85)
        assert ax.figure is not None
        ax.figure.colorbar(shades, ax=ax, label=label, format=NUMBERS)
        if level is not None and values.min() < level < values.max():
            ax.contour(*grid, levels=[level], colors=RECORD, linewidths=2)
            ax.plot([], [], color=RECORD, lw=2, label=line)
        ax.plot(0, 0, "+", color=RECORD, ms=14, mew=2, label="No change", clip_on=False)
    for axis, name in zip((ax.xaxis, ax.yaxis), names, strict=False):
        units = ", degrees" if ADDED.get(name) else ""
        axis.set_label_text(f"Change in {change_name(name)}{units}")
        axis.set_major_formatter(NUMBERS if name in ADDED else PERCENTAGES)
    if "share_failing" in surface:
        _projections(ax, surface, names)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            frameon=False, fontsize="small", ncols=3, loc="upper left", bbox_to_anchor=(0, -0.14)
        )
    return ax


def _projections(ax: Axes, surface: xr.Dataset, names: list[str]) -> None:
    for at, group in enumerate(surface["emissions"].values):
        own = surface.isel(projection=surface["projected_emissions"].values == group)
        points = [own[f"projected_{name}"].values for name in names]
        if len(names) == 1:  # along the foot of the plot
            points.append(np.full(len(points[0]), ax.get_ylim()[0]))
        share = surface["share_failing"].values[at]
        label = literal(f"{group}: {share:.0%} fail" if np.isfinite(share) else str(group))
        style = {"marker": _MARKERS[at % 5], "c": _COLOURS[at % 5], "edgecolors": RECORD}
        ax.scatter(*points, s=22, linewidths=0.5, label=label, zorder=3, **style)  # type: ignore[misc, arg-type]


def stress_figure(surface: xr.Dataset) -> Figure:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    response_surface(surface, figure.subplots())
    return figure
