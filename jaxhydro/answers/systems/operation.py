"""Running a system: `simulate` on one trace, and `operate` on labelled flows."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.answers.systems.file import Stated, load
from jaxhydro.answers.systems.inflows import Inflows, Part, columns_for, timing_for
from jaxhydro.answers.systems.simulation import Run, level_reached, run, stacked
from jaxhydro.answers.systems.system import System, levels_of
from jaxhydro.compilation import Effort, compiled
from jaxhydro.data import steps
from jaxhydro.data.ensembles import as_ensemble
from jaxhydro.data.sampling import require_some_weight
from jaxhydro.data.steps import Step
from jaxhydro.data.timing import Timing
from jaxhydro.data.units import Unit, recognise
from jaxhydro.data.variables import flow_among
from jaxhydro.engine.host import in_order, require_memory
from jaxhydro.errors import InputError
from jaxhydro.generation.sampler import Sampler
from jaxhydro.numerics import matmul

# The last dimension of each trace. The name `demand` is the variable's.
_ACROSS = {
    **dict.fromkeys(("storage", "spill", "inflow", "draw", "release", "loss"), ("reservoir",)),
    **dict.fromkeys(("supply", "unrestricted_demand", "unmet"), ("demand",)),
    "transferred": ("transfer",),
    "restriction": (),
    "failure": (),
}
_FIELDS = {"unrestricted_demand": "demand", "transferred": "transfer"}
_ANNUAL = ("unrestricted_demand", "supply", "unmet", "inflow", "draw", "spill", "transferred")
_STEPS = 2**19  # of all the realizations in a part


def simulate(system: Stated, flows: Any, *, like: Sampler | xr.DataArray) -> Run:
    """Run a system on one trace. This is a pure function, for `jit`, `vmap`, `grad` and `reduce`.

    A derivative holds the restrictions and the transfers' triggers as they are, so that by a rule
    curve is zero. `optimize` softens them.

    Args:
        system: A system from `load`.
        flows: `[time, site]`, as `jaxhydro.simulate` gives them; for weather, by variable.
        like: A sampler, a record or an ensemble, which says what the flows are: their sites, units,
            time step and first date.

    Returns:
        The storage, supply, spill and restriction in each step, with the other terms.

    Example:
        >>> sampler = jh.prepare(fitted)
        >>> trace = jh.simulate(jax.random.key(0), sampler, years=30)
        >>> jh.systems.simulate(system, trace, like=sampler).storage.shape
        (360, 1)
    """
    system = system if isinstance(system, System) else load(system)
    name, sites, first, step, unit = _labels(like)
    values = jnp.asarray(flows[name] if isinstance(flows, Mapping) else flows)
    values = values[:, None] if values.ndim == 1 and len(sites) == 1 else values
    if values.shape[1:] != (len(sites),) or not len(values):
        raise InputError(
            f"simulate takes one trace over [time, site], with the {len(sites)} sites of `like`; "
            f"got the shape {values.shape}. For many traces use vmap, or operate."
        )
    own = values[:, np.array(columns_for(system, sites))]
    return _run(
        system, own, timing_for(system, steps.step_starts(first, len(own), step), step, unit)
    )


@jax.jit
def _run(system: System, flows: Array, timing: Timing) -> Run:
    return stacked(run(system, flows.T, timing))


def _labels(like: Any) -> tuple[str, list[str], np.datetime64, Step, Unit | None]:
    """The variable, its sites, the first date, the step and the units."""
    if isinstance(like, Sampler):
        name, sites, units, step = "", like.sites, like.units, like._output.step
        if isinstance(sites, dict) and isinstance(units, dict):
            name = flow_among({x.name: x.kind for x in like._output.labels.variables})
            sites, units = sites[name], units[name]
        return (
            name,
            list(sites),
            steps.from_axis(like.dates(1)[:1])[0],
            step,
            recognise(units, step),
        )
    if not isinstance(like, xr.DataArray):
        raise InputError(
            "like is a sampler from jaxhydro.prepare, or a DataArray such as a record or an "
            f"ensemble; got a {type(like).__name__}."
        )
    own = as_ensemble(
        like.expand_dims("realization") if set(like.dims) <= {"time", "site"} else like
    )
    return str(like.name), own.sites, own.dates[0], own.step, own.unit


def operate(
    system: Stated, flows: Any, *, warm_up: int | None = None, traces: bool = True
) -> xr.Dataset:
    """Run a system on a record, an ensemble or a forecast, and count its restrictions.

    Args:
        system: A system from `load`, or what that takes.
        flows: A record, an ensemble, a forecast, or what `blocks` gives. Weights are used.
        warm_up: The first years, which count in no frequency or annual mean because the reservoirs
            start as the file says. By default 10, or a third of a shorter ensemble; and none of a
            record or a forecast.
        traces: Keep each realization's steps. Without them, memory does not grow with their number.

    Returns:
        By level, which is each restriction and then "failure": its annual `frequency`, the share of
        years in which it or a severer one is reached; and by time `probability`, that of being at
        it or a severer one in that step, and `probability_reached`, that of having been so by then.
        The means `annual_supply`, `annual_unmet`, `annual_spill` and others.

        With `traces`, over (realization, time) or a record's time: `storage`, `supply`, `spill`,
        `restriction` and the other fields of `Run`, whose demand and transfer are here named
        `unrestricted_demand` and `transferred`.

    Example:
        >>> jh.systems.operate(system, flows)["storage"].dims
        ('realization', 'time', 'reservoir')
    """
    system = load(system)
    return operated(system, Inflows(system, flows, warm_up, passes=False), traces)


def operated(system: System, inflows: Inflows, traces: bool) -> xr.Dataset:
    names = {"reservoir": system.reservoirs, "demand": system.demands, "transfer": system.transfers}
    length = len(inflows.first.dates)
    if traces:
        columns = sum(len(names[dim]) for dims in _ACROSS.values() for dim in dims) + 1
        require_memory(8 * inflows.count * length * columns, "Keep no traces (traces=False).")

    def of_part(part: Part) -> tuple[Part, dict[str, np.ndarray], dict[str, np.ndarray]]:
        weights = np.pad(part.weights, (0, part.values.shape[1] - len(part.weights)))
        largest = weights.max() or 1  # so that any weights suit float32
        given = part.values, weights / largest, inflows.timing, inflows.years
        sums, kept = jax.tree.map(np.asarray, _operated(system, *given, traces))
        kept = {name: each[: len(part.weights)] for name, each in kept.items()}
        return part, {name: largest * each.astype(float) for name, each in sums.items()}, kept

    sums: dict[str, Any] = {}
    weight, count, held = 0.0, 0, []
    for part, own, kept in in_order(of_part, inflows.parts(_STEPS // length)):
        sums = {name: sums.get(name, 0) + each for name, each in own.items()}
        weight, count = weight + part.weights.sum(), count + len(part.weights)
        held += [(part.coordinates, kept)] if traces else []
    require_some_weight(np.array([weight]))

    dims = {f"annual_{name}": _ACROSS[name] for name in _ANNUAL} | {"frequency": ("level",)}
    found = {k: (dims.get(k, ("time", "level")), x / weight) for k, x in sums.items()}
    labels: dict[str, Any] = {dim: np.array([*own], str) for dim, own in names.items()}
    labels |= {"time": inflows.first.flows["time"].variable, **level_coordinates(system)}
    for name in _ACROSS if traces else ():
        values = np.concatenate([kept[name] for _, kept in held])
        found[name] = ("realization", "time", *_ACROSS[name]), values
    for name in held[0][0] if traces else ():
        labels[name] = xr.Variable.concat([own[name] for own, _ in held], "realization")
    labels["capacity"] = "reservoir", [each.capacity for each in system.reservoirs.values()]
    about = {"realizations": count, "years": len(inflows.years), **inflows.attributes(system)}
    answer = xr.Dataset(found, labels, about)
    return answer.isel(realization=0, drop=True) if traces and inflows.is_record else answer


def level_coordinates(system: System) -> dict[str, Any]:
    levels = levels_of(system)
    return {"level": [*levels], "return_period": ("level", np.array([*levels.values()], float))}


@compiled("traces", effort=Effort.MOST)
def _operated(
    system: System, flows: Array, weights: Array, timing: Timing, years: Array, traces: bool
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Weighted sums over the realizations, and any traces."""
    done = jax.vmap(lambda own: run(system, own, timing), 1, 1)(flows)  # each [time, realization]
    weights, number = weights.astype(flows.dtype), jnp.arange(flows.shape[2])
    counted = ((number >= years[0, 0]) & (number <= years[-1, -1])).astype(flows.dtype) / len(years)
    sums = {
        f"annual_{name}": jnp.array([matmul(matmul(counted, x), weights) for x in _of(done, name)])
        for name in _ANNUAL
    }
    level = level_reached(system, done)
    so_far = jax.lax.scan(lambda x, now: (jnp.maximum(x, now),) * 2, level[0], level)[1]

    def share(levels: Array) -> Array:
        each = (levels > at for at in range(len(levels_of(system))))
        return jnp.stack([matmul(x.astype(flows.dtype), weights) for x in each], axis=1)

    sums |= {"probability": share(level), "probability_reached": share(so_far)}
    sums["frequency"] = share(level[years].max(axis=1)).mean(axis=0)
    return sums, {x: _of(stacked(done), x).swapaxes(0, 1) for x in _ACROSS if traces}


def _of(done: Run, name: str) -> Any:
    return getattr(done, _FIELDS.get(name, name))
