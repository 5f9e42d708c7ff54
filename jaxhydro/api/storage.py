"""`jaxhydro.storage`."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.arguments import whole_number
from jaxhydro.data.conversion import Labelled
from jaxhydro.data.ensembles import Ensemble, first_and_rest, in_blocks, require_finite
from jaxhydro.data.sampling import sampling_coordinates, uncertainty_of, weights_of
from jaxhydro.data.stale import annual_moments, check_record_mean, scenario_of
from jaxhydro.data.units import UNKNOWN_UNITS, Unit, require
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.engine.programs import make_room
from jaxhydro.engine.recorded import record_like, with_seasonal_means
from jaxhydro.engine.workers import in_order
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.metrics import performance, reservoir
from jaxhydro.metrics.storage import sequent_peak
from jaxhydro.models.fitted import Fitted
from jaxhydro.preprocess.schedules import (
    Monthly,
    Schedule,
    amounts,
    require_positive_means,
    schedule,
    shares_of_mean,
    yields_of,
)

_BLOCK_VALUES = 2**22  # of flows times the cases that each is run through
_USUAL_YIELDS = (0.5, 0.6, 0.7, 0.8, 0.9)
_AXES = {"storage": ("yield", "reliability"), "firm_yield": ("capacity",)}
_MEASURES = ("time_reliability", "volume_reliability", "resilience", "vulnerability")


def storage(
    flows: xr.DataArray | Iterable[xr.DataArray],
    yields: float | Sequence[float] = _USUAL_YIELDS,
    *,
    demand: float | Sequence[float] | None = None,
    reliability: float | Sequence[float] = 1.0,
    capacity: float | Sequence[float] | None = None,
    pattern: Sequence[float] | None = None,
    loss: Monthly = None,
    loss_share: Monthly = None,
    cycles: int = 1,
    units: str | None = None,
    record: Fitted | Labelled | None = None,
) -> xr.Dataset:
    """Find the storage that each realization needs, and how a given reservoir performs.

    Args:
        flows: An ensemble, or one in blocks. Rates are weighted by the days in each step.
        yields: Demands, as shares of the record's mean flow; of the ensemble's, if that is unknown.
        demand: Demands as volumes a year, in the units of storage, in place of `yields`.
        reliability: The shares of steps in which the whole demand is to be met.
        capacity: The volumes of reservoirs to run under the standard operating policy.
        pattern: Twelve numbers in proportion to the demand in each month, from January.
        loss: The volume lost in a year whatever the level, or in each month from January.
        loss_share: The share of the stored volume that is lost in a year, or in each month from
            January.
        cycles: 2 lets a drought at the end of a realization join one at its start.
        units: The units of the flows. By default, those that the ensemble states.
        record: The record, or a model of flows, which holds its own. Its need is found too.

    Returns:
        Over (realization, site): the `storage` needed, by yield and reliability. With a capacity,
        also its `firm_yield` as a share of the mean flow; and by yield its `time_reliability`,
        `volume_reliability`, `resilience` and `vulnerability`. With `demand`, that dimension
        replaces `yield`. With a record, its `record_storage`. The ensemble's coordinates `weight`
        and `drawn_*` are kept; a summary across realizations must use the weights.

    Example:
        >>> needed = jh.storage(flows, yields=[0.5, 0.9])["storage"]
        >>> needed.dims
        ('realization', 'site', 'yield', 'reliability')
    """
    make_room()
    if demand is not None and yields is not _USUAL_YIELDS:
        raise InputError("Give the demand as a yield or as a volume, and not as both.")
    cases = {"yield": yields_of(yields), "reliability": amounts("A reliability", reliability)}
    if not 0 < cases["reliability"].min() <= cases["reliability"].max() <= 1:
        raise InputError(f"A reliability is above 0 and up to 1, such as 0.95; got {reliability}.")
    if capacity is not None:
        cases["capacity"] = amounts("A capacity", capacity)
    first, blocks = first_and_rest(flows)
    unit = first.unit if units is None else _given_unit(units, first)
    if unit is None and first.flows.name != PRECIPITATION:
        warn(UNKNOWN_UNITS)
    plan = schedule(first.dates, first.step, unit, pattern, loss, loss_share)
    plain = plan.losses is None and cases["reliability"].min() == 1
    if whole_number("cycles", cycles, 1, 2) == 2 and not (plain and capacity is None):
        raise InputError("Two cycles are for plain storage: no capacity, reliability or losses.")

    volumes = None if demand is None else amounts("A demand", demand)
    count = len(cases["yield"] if volumes is None else volumes)
    most = count * max(len(cases.get("capacity", ())) * 4, len(cases["reliability"]))
    size = max(_BLOCK_VALUES // (first.flows[0].size * most), 1)
    means, basis = _mean_flows(first.flows, plan, size, whole=not in_blocks(flows))
    labels: dict[str, Any] = {"site": first.sites, **cases}
    labels["mean_annual_flow"] = "site", means * plan.year
    if volumes is None:
        cases["yield"] = np.tile(cases["yield"], (len(means), 1))
    else:
        cases["yield"] = shares_of_mean(volumes, means * plan.year, first.sites)
        labels |= {"demand": volumes, "yield": (("site", "demand"), cases["yield"])}
    run = partial(_answers, means=means.astype("f4"), plain=plain, cycles=cycles)
    answer = partial(run, plan=plan._replace(year=0), cases=cases)
    about = {
        **({"units": unit.volume} if unit else {}),
        "mean_of": basis,
        "years": round(len(first.dates) / first.step.per_year, 2),
        **_conditions(first, cycles, pattern=pattern, loss=loss, loss_share=loss_share),
    }
    variables: dict[str, Any] = {}
    if record is not None and (own := _record_flows(record, first, unit)):
        dates, values = own
        recorded = run(
            values[None].astype("f4"),
            plan=schedule(dates, first.step, unit, pattern, loss, loss_share)._replace(year=0),
            cases={name: cases[name] for name in _AXES["storage"]},
        )
        variables["record_storage"] = ("site", *_AXES["storage"]), np.array(recorded["storage"][0])
        about["record_years"] = round(len(dates) / first.step.per_year, 2)

    def work(part: xr.DataArray) -> tuple[dict[str, Any], np.ndarray, dict[str, np.ndarray]]:
        values = require_finite(part).astype(np.float32, copy=False)
        moments = annual_moments(values, plan.volumes, first.step)
        if len(values) < size <= len(first.flows):  # so that the last part needs no new program
            values = np.pad(values, ((0, size - len(values)), (0, 0), (0, 0)), "edge")
        found = {name: np.asarray(each)[: len(part)] for name, each in answer(values).items()}
        return sampling_coordinates(part), moments, found

    alike = chain([first], (_require_alike(block, first) for block in blocks))
    parts = (part for block in alike for part in _parts(block.flows, size))
    sampled, moments, found = zip(*in_order(work, parts), strict=True)
    for name in sampled[0]:
        if all(name in each for each in sampled):
            labels[name] = xr.Variable.concat([each[name] for each in sampled], "realization")
    for name in found[0]:
        dims = ("realization", "site", *_AXES.get(name, ("yield", "capacity")))
        variables[name] = dims, np.concatenate([each[name] for each in found])
    if volumes is not None:
        variables = {
            name: (["demand" if dim == "yield" else dim for dim in dims], values)
            for name, (dims, values) in variables.items()
        }
    answers = xr.Dataset(variables, labels, about)
    _require_weight(weights_of(answers))
    if basis == "record":
        check_record_mean(first.flows, first.step, answers, np.concatenate(moments))
    return answers


def _conditions(ensemble: Ensemble, cycles: int, **monthly: Monthly) -> dict[str, Any]:
    """The attributes that say what was asked for, and of what kind of ensemble."""
    about: dict[str, Any] = {"step": ensemble.step.label, "cycles": int(cycles)}
    about |= {name: amounts(name, x).tolist() for name, x in monthly.items() if x is not None}
    if (uncertainty := uncertainty_of(ensemble.flows.attrs)) is not None:
        about["uncertainty"] = int(uncertainty)
    if changes := scenario_of(ensemble.flows.attrs):
        about["scenario"] = json.dumps(changes)
    return about


def _record_flows(
    given: Fitted | Labelled, ensemble: Ensemble, unit: Unit | None
) -> tuple[np.ndarray, np.ndarray] | None:
    """Its dates, and its values with no gap."""
    if (record := record_like(given, ensemble, unit)) is None:
        warn("This model does not hold its record's values, so the record's own need is left out.")
        return None
    if gaps := int(np.isnan(record.values).any(axis=1).sum()):
        warn(
            f"The record has gaps in {counted(gaps, record.step.noun)}. For its own need they "
            "count at their season's mean, which may hide a drought."
        )
    return record.dates, with_seasonal_means(record)


def _require_weight(weights: np.ndarray | None) -> None:
    if weights is not None and not weights.any():
        raise InputError("The coordinate weight is zero for every realization.")


def _given_unit(units: str, ensemble: Ensemble) -> Unit:
    unit, own = require(units).at(ensemble.step), ensemble.unit
    # These may be the units of the record, whose steps have since been summed.
    if unit.period and unit.period.value < ensemble.step.value and own == unit.at(unit.period):
        warn(
            f"The ensemble holds {ensemble.step.label} totals in {unit.volume}, and was taken so. "
            f"If it holds rates in {unit.name}, say that in its attribute 'units'."
        )
        return unit.at(unit.period)
    return unit


def _require_alike(block: Ensemble, first: Ensemble) -> Ensemble:
    """Every block is run with the first one's labels."""
    means = [np.ravel(each.flows.coords.get("record_mean", [])) for each in (block, first)]
    same = {
        "dates": np.array_equal(block.dates, first.dates),
        "sites": block.sites == first.sites,
        "units": block.unit == first.unit,
        "record_mean": np.array_equal(means[0], means[1]),
        "use of weights": (weights_of(block.flows) is None) == (weights_of(first.flows) is None),
        "uncertainty": uncertainty_of(block.flows.attrs) == uncertainty_of(first.flows.attrs),
    }
    if differing := [name for name, equal in same.items() if not equal]:
        raise InputError(
            f"The block from realization {block.flows['realization'].values[0]} differs from the "
            f"first in its {' and '.join(differing)}. Give each ensemble a call of its own."
        )
    return block


def _parts(flows: xr.DataArray, size: int) -> Iterator[xr.DataArray]:
    """Read in large pieces, and handed on in small ones."""
    read = size * max(4 * _BLOCK_VALUES // (size * flows[0].size), 1)
    for first in range(0, len(flows), read):
        piece = flows[first : first + read].compute()
        yield from (piece[at : at + size] for at in range(0, len(piece), size))


def _mean_flows(
    flows: xr.DataArray, plan: Schedule, size: int, whole: bool
) -> tuple[np.ndarray, str]:
    if "record_mean" in flows.coords:
        means, basis = np.atleast_1d(flows["record_mean"].values), "record"
        if means.shape != (flows.sizes["site"],):
            raise InputError(
                "The coordinate record_mean must have one value for each site. If ensembles of "
                "different records were joined, give each a call of its own."
            )
    elif whole:
        _require_weight(weights := weights_of(flows))
        each = [
            np.average(require_finite(part), axis=1, weights=plan.volumes.astype(float))
            for part in _parts(flows, size)
        ]
        means, basis = np.average(np.concatenate(each), axis=0, weights=weights), "ensemble"
    else:
        raise InputError("Blocks of an ensemble must carry the coordinate record_mean.")
    require_positive_means(means, flows["site"].values.tolist())
    return means, basis


@partial(jax.jit, static_argnames=("plain", "cycles"))
def _answers(
    flows: Array, plan: Schedule, means: Array, cases: dict[str, Array], plain: bool, cycles: int
) -> dict[str, Array]:
    """From `flows[realization, time, site]`, each over `[realization, site, ...]`."""
    inflow = (flows * plan.volumes[None, :, None]).mT
    full = jnp.outer(means, jnp.asarray(plan.demand))[None, :, None]
    demand = (full * cases["yield"][None, :, :, None])[..., None, :]
    reliability = cases["reliability"]
    each = inflow[:, :, None, None]
    if plain:
        needed = jnp.repeat(sequent_peak(each, demand, cycles=cycles), len(reliability), axis=3)
    else:
        needed = reservoir.required_capacity(each, demand, reliability, losses=plan.losses)
    if "capacity" not in cases:
        return {"storage": needed}
    firm = reservoir.firm_yield(
        inflow[:, :, None], cases["capacity"], pattern=full, losses=plan.losses
    )
    operation = reservoir.operate(each, demand, cases["capacity"], losses=plan.losses)
    measures = {name: getattr(performance, name)(operation) for name in _MEASURES}
    return {"storage": needed, "firm_yield": firm, **measures}
