"""A system, or any measure, over a grid of climates: `jaxhydro.stress_test`."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.answers.stress.thresholds import breaking_changes, with_projections
from jaxhydro.answers.systems import deployable
from jaxhydro.answers.systems.file import Stated, load, nearest
from jaxhydro.answers.systems.inflows import Inflows
from jaxhydro.answers.systems.operation import level_coordinates
from jaxhydro.answers.systems.simulation import annual_demand
from jaxhydro.answers.systems.system import System, levels_of
from jaxhydro.data.provenance import provenance_of
from jaxhydro.engine.blocks import Progress
from jaxhydro.engine.cluster import Client
from jaxhydro.errors import InputError
from jaxhydro.generation.job import BlockIterator, Job
from jaxhydro.generation.reduction import reduced
from jaxhydro.generation.request import Request, checked_job
from jaxhydro.generation.scenario import Scenario, as_json, parts_of, shifted
from jaxhydro.models.fitted import Fitted, require_valid

_FEWEST = 100  # realizations by default
_RETURN_PERIODS = 30  # of years by default, which give a frequency to about a fifth

Cell = tuple[int, ...]


def stress_test(
    fitted: Fitted,
    system: Stated | Callable[[Any], Any],
    grid: Mapping[str, Sequence[float]],
    *,
    years: int | None = None,
    realizations: int | None = None,
    seed: int = 0,
    uncertainty: bool = False,
    client: Client | None = None,
    step: str | None = None,
    scenario: Scenario | None = None,
    warm_up: int | None = None,
    limit: float | None = None,
    projections: pd.DataFrame | None = None,
    progress: Progress = None,
) -> xr.Dataset:
    """Run a supply system, or any measure, under each of a grid of scenarios.

    All share their random numbers and one compiled program, and only the answers are kept.

    Args:
        fitted: A model from `fit` or `load`.
        system: A system from `systems.load`, or what that takes; or a function as for `reduce`.
        grid: The values to try for each of some names of `Scenario`.
        years: The length of each realization. By default, that of the record.
        realizations: How many to draw in each climate. By default 100, or for a system enough for
            30 of its longest return periods.
        seed: Any whole number below 2**64.
        uncertainty: Let each realization draw its own parameters, as in `generate`.
        client: A `dask.distributed.Client`, whose workers make the blocks.
        step: The time step to sum the flows to, such as "monthly". By default, the record's.
        scenario: Changes that all climates have, and to which those of the grid are added.
        warm_up: For a system, the first years that do not count, as in `systems.operate`.
        limit: For a function of one number, the largest mean at which the design holds.
        projections: A table with a row for each climate projection, a column for each name of the
            grid, and perhaps one named "scenario" for its emissions.
        progress: Called with 1 after each climate.

    Returns:
        Over the grid's names, a function's mean `value` and its `standard_error`; for a dict of
        results those names end in its keys. Or a system's `deployable_output`, its `binding` level,
        and each level's `frequency` at the stated demand.

        For a system or with a `limit`, `margin` is below zero where the design fails, and
        `breaking_change` is the least change along each axis that makes it so. With projections,
        `projection_margin` is theirs, and `share_failing` is by emissions. It is no probability.

    Example:
        >>> surface = jh.stress_test(fitted, jnp.mean, {"mean": [-0.2, 0]}, years=5)
        >>> round(float(surface["value"][0] / surface["value"][1]), 2)
        0.8
    """
    require_valid(fitted)
    axes = _axes(fitted, grid)
    stated = None if callable(system) else load(system)
    if (warm_up if stated is None else limit) is not None:
        raise InputError("warm_up is for a system, and limit for a function. Leave the other out.")
    if projections is not None:
        if stated is None and limit is None:
            raise InputError("Projections can fail only a system, or a function with a limit.")
        with_projections(
            xr.Dataset({"margin": xr.DataArray(0.0, axes, [*axes])}), projections, False
        )
    if realizations is None:
        needed = 0 if stated is None else _RETURN_PERIODS * deployable.longest_period(stated)
        realizations = max(_FEWEST, int(needed / (years or fitted._labels.years) * 1.25))
    given: dict[str, Any] = {
        "years": years,
        "step": step,
        "uncertainty": uncertainty,
        "client": client,
    }
    request = Request(fitted=fitted, realizations=realizations, seed=seed, first=0, **given)
    shape = tuple(map(len, axes.values()))

    def job_of(cell: Cell, measured: bool = False) -> Job:
        changes = Scenario(**{x: own[at] for (x, own), at in zip(axes.items(), cell, strict=True)})
        return checked_job(replace(request, scenario=shifted(scenario, changes), measured=measured))

    # What the model cannot reach shows at the grid's two far corners.
    about = [job_of(tuple(end % size for size in shape), True) for end in (0, -1)][-1]

    def jobs() -> Iterator[tuple[Cell, Job]]:
        for cell in np.ndindex(shape):
            yield cell, job_of(cell)
            if progress:
                progress(1)

    if stated is None:
        surface = _of_function(system, jobs(), axes, limit)  # type: ignore[arg-type]
    else:
        surface = _of_system(stated, jobs(), axes, warm_up)
    surface.attrs |= {"realizations": realizations, "uncertainty": int(bool(uncertainty))}
    surface.attrs = {
        "years": about.timeline.ensemble_years,
        "step": about.step.label,
    } | surface.attrs
    surface.attrs |= provenance_of(about.attributes)
    if scenario is not None and parts_of(scenario):
        surface.attrs["scenario"] = json.dumps(
            as_json(scenario, fitted, about.timeline.ensemble_years)
        )
    if "margin" in surface:
        surface["breaking_change"] = breaking_changes(surface["margin"])
    return surface if projections is None else with_projections(surface, projections)


def _axes(fitted: Fitted, grid: Any) -> dict[str, np.ndarray]:
    """Each in rising order."""
    if not isinstance(grid, Mapping) or not grid:
        raise InputError("The grid is a dict of values by name, such as {'mean': [-0.2, -0.1, 0]}.")
    axes = {}
    for name, given in grid.items():
        if name not in (known := fitted._traits.changes):
            raise InputError(
                f"This model has no {name} to change. {nearest(str(name), known, 'names')}"
            )
        try:
            values = np.asarray(given, float)
        except (TypeError, ValueError):
            values = np.empty(0)
        if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
            raise InputError(f"The grid of {name} must be a list of numbers; got {given!r}.")
        axes[name] = np.unique(values.round(12)) + 0.0
    return axes


def _of_function(
    function: Callable[[Any], Any],
    jobs: Iterator[tuple[Cell, Job]],
    axes: dict[str, np.ndarray],
    limit: float | None,
) -> xr.Dataset:
    found: dict[str, list[np.ndarray]] = {}
    for _, job in jobs:
        for path, own in jax.tree.leaves_with_path(reduced(function, job)):
            ending = "".join(f"_{jax.tree_util.keystr((key,), simple=True)}" for key in path)
            values = own.astype(float)
            spread = values.std(axis=0, ddof=1) if len(values) > 1 else values[0] * np.nan
            found.setdefault(f"value{ending}", []).append(values.mean(axis=0))
            found.setdefault(f"standard_error{ending}", []).append(spread / len(values) ** 0.5)
        if limit is not None and np.ndim(found.get("value", [[]])[0]):
            raise InputError("A limit is for a function that returns one number.")
    shape, surface = tuple(map(len, axes.values())), xr.Dataset(coords=axes)
    for name, cells in found.items():
        ending = name.removeprefix("value").removeprefix("standard_error")
        dims = [*axes, *(f"dim{ending}_{at + 1}" for at in range(cells[0].ndim))]
        surface[name] = dims, np.reshape(cells, shape + cells[0].shape)
    return (
        surface
        if limit is None
        else surface.assign(margin=limit - surface["value"]).assign_attrs(limit=limit)
    )


def _of_system(
    system: System,
    jobs: Iterator[tuple[Cell, Job]],
    axes: dict[str, np.ndarray],
    warm_up: int | None,
) -> xr.Dataset:
    allowed, names = deployable.allowed_frequencies(system), [*levels_of(system)]
    scales = np.zeros(tuple(map(len, axes.values())))
    binding, frequency = np.zeros(scales.shape, int), np.zeros((*scales.shape, len(names)))
    # Every search also tries the stated demand.
    steps = np.arange(deployable.DEMANDS - 1) - (deployable.DEMANDS - 2) / 2
    for cell, job in jobs:
        inflows = Inflows(system, BlockIterator(job), warm_up, passes=True)
        if guess := _guess(scales, cell):
            first = guess * (1 + 0.99 * deployable.PRECISION) ** steps
        else:
            first = np.linspace(0, deployable.largest_scale(system, inflows), len(steps) + 1)[1:]
        low, high, tried = deployable.bracketed(system, inflows, allowed, np.append(first, 1))
        scales[cell], frequency[cell] = low, tried[1].frequency
        binding[cell] = deployable.binding_level(tried[high], allowed)
    deployable.warn_of_few_years(system, inflows.count * len(inflows.years))
    dims, demand = [*axes], annual_demand(system)
    found = {
        "deployable_output": (dims, scales * demand),
        "margin": (dims, scales - 1),
        "binding": (dims, np.array(names)[binding]),
        "frequency": ([*dims, "level"], frequency),
    }
    about = {"demand": demand, "years": len(inflows.years), **inflows.attributes(system)}
    about.pop("scenario")
    return xr.Dataset(found, axes | level_coordinates(system), about)


def _guess(done: np.ndarray, cell: Cell) -> float:
    """From the climates before it, since common random numbers make the surface smooth."""
    units = np.eye(len(cell), dtype=int)[np.array(cell) > 0]
    if not len(units):
        return 0.0
    a, b = units[-1], units[0]
    if len(units) == 1 and np.dot(cell, a) == 1:
        return float(done[tuple(cell - a)])
    near, other, far = (done[tuple(cell - x)] for x in (a, b, a + b))
    return float(near * other / far if far else near)
