"""Storage, yield and reliability of a reservoir: `jaxhydro.storage`."""

import json
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.answers.storage.behaviour import AXES, reservoir_answers
from jaxhydro.answers.storage.recorded import record_like, with_seasonal_means
from jaxhydro.answers.storage.runs import (
    BLOCK_VALUES,
    gathered,
    parts_of,
    runs_of_flows,
    runs_while_drawing,
)
from jaxhydro.answers.storage.schedules import (
    Curve,
    Description,
    Monthly,
    Schedule,
    amounts,
    check_found,
    check_given,
    require_positive_means,
    schedule,
    shares_of_mean,
    yields_of,
)
from jaxhydro.arguments import whole_number
from jaxhydro.data.conversion import Labelled
from jaxhydro.data.ensembles import Ensemble, first_and_rest, in_blocks, require_finite
from jaxhydro.data.sampling import require_some_weight, uncertainty_of, weights_of
from jaxhydro.data.stale import check_record_mean, scenario_of
from jaxhydro.data.units import UNKNOWN_UNITS, Unit, require
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.generation.job import BlockIterator
from jaxhydro.models.fitted import Fitted

_PART_YEAR = 0.03  # more than whole years of days or weeks miss a whole number by
_USUAL_YIELDS = (0.5, 0.6, 0.7, 0.8, 0.9)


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
    initial: float = 1.0,
    dead_storage: float = 0.0,
    minimum_release: Monthly = None,
    pass_by: Monthly = None,
    release_units: str | None = None,
    evaporation: Monthly = None,
    area_curve: Curve | None = None,
    depth_units: str | None = None,
    area_units: str | None = None,
    levels: float | Sequence[float] | None = None,
) -> xr.Dataset:
    """Find the storage that each realization needs, and how a given reservoir performs.

    Args:
        flows: An ensemble, or one in blocks. Rates are weighted by the days in each step.
        yields: Demands, as shares of the record's mean flow; of the ensemble's, if that is unknown.
        demand: Demands as volumes a year, in the units of storage, in place of `yields`.
        reliability: The shares of steps in which the whole demand is to be met.
        capacity: The volumes of reservoirs to run under the standard operating policy, dead storage
            included.
        pattern: Twelve numbers in proportion to the demand in each month, from January.
        loss: The volume lost in a year whatever the level, or in each month from January.
        loss_share: The share of the stored volume that is lost in a year, or in each month from
            January.
        cycles: 2 lets a drought at the end of a realization join one at its start.
        units: The units of the flows. By default, those that the ensemble states.
        record: The record, or a model of flows, which holds its own. Its need is found too.
        initial: The share of the capacity that is full at the start. The storage needed starts at
            the same share of itself.
        dead_storage: The volume below the outlet. Losses and evaporation can draw on it, and
            releases cannot. It is part of the capacity, and of the storage needed.
        minimum_release: The volume a year, or in each month from January, that is released to the
            river from storage, ahead of the demand. A step fails if it is not met.
        pass_by: The volume a year, or in each month from January, of inflow that must go on down
            the river, as far as there is inflow. It is in addition to the minimum release.
        release_units: A rate such as "cfs", if `minimum_release` and `pass_by` are given as rates.
        evaporation: The depth of evaporation less precipitation in a year, or in each month from
            January. It may be negative, and needs the next three arguments.
        area_curve: Pairs of (storage, area), from a storage of 0 to at least the capacity.
        depth_units: The units of `evaporation`: "mm", "cm", "m", "in" or "ft".
        area_units: The units of the areas: "m2", "ha", "km2", "ft2", "acres" or "mi2".
        levels: Shares of the capacity, such as [0.1, 0.25], for which to find probabilities.

    Returns:
        Over (realization, site): the `storage` needed, by yield and reliability. With a capacity,
        also its `firm_yield` as a share of the mean flow; and by yield its `time_reliability`,
        `volume_reliability`, `resilience` and `vulnerability`. With `demand`, that dimension
        replaces `yield`. With a record, its `record_storage`. The ensemble's coordinates `weight`
        and `drawn_*` are kept; a summary across realizations must use the weights.

        With `levels`, over (time, site, yield, capacity): `probability_of_shortage`, the weighted
        share of realizations in which the step fails; and by level `probability_below`, the share
        whose storage at the end of the step is below it.

    Example:
        >>> needed = jh.storage(flows, yields=[0.5, 0.9])["storage"]
        >>> needed.dims
        ('realization', 'site', 'yield', 'reliability')
    """
    if demand is not None and yields is not _USUAL_YIELDS:
        raise InputError("Give the demand as a yield or as a volume, and not as both.")
    cases = {"yield": yields_of(yields), "reliability": amounts("A reliability", reliability)}
    if not 0 < cases["reliability"].min() <= cases["reliability"].max() <= 1:
        raise InputError(f"A reliability is above 0 and up to 1, such as 0.95; got {reliability}.")
    if capacity is not None:
        cases["capacity"] = amounts("A capacity", capacity)
    if levels is not None:
        cases["level"] = _levels(levels, capacity)
    given = Description(
        pattern=pattern,
        loss=loss,
        loss_share=loss_share,
        initial=initial,
        dead_storage=dead_storage,
        minimum_release=minimum_release,
        pass_by=pass_by,
        release_units=release_units,
        evaporation=evaporation,
        area_curve=area_curve,
        depth_units=depth_units,
        area_units=area_units,
    )
    fused = flows if isinstance(flows, BlockIterator) and flows.can_fuse else None
    first, blocks = first_and_rest(flows if fused is None else fused.job.labeller.template)
    unit = first.unit if units is None else _given_unit(units, first)
    if unit is None and first.flows.name != PRECIPITATION:
        warn(UNKNOWN_UNITS)
    plan = schedule(first.dates, first.step, unit, given)
    check_given(cases.get("capacity"), plan.terms)
    plain = plan.terms.absent and cases["reliability"].min() == 1
    if whole_number("cycles", cycles, 1, 2) == 2 and not (plain and capacity is None):
        raise InputError(
            "Two cycles are for plain storage: no capacity, reliability, losses, evaporation, "
            "initial or dead storage, minimum release or pass-by flow."
        )
    years = round(len(first.dates) / first.step.per_year, 2)
    if cycles == 2 and abs(years - round(years)) > _PART_YEAR:
        warn(
            f"The ensemble has {years:g} years, so its second cycle starts in the wrong season. "
            "Cut it to whole years."
        )

    volumes = None if demand is None else amounts("A demand", demand)
    count = len(cases["yield"] if volumes is None else volumes)
    series = 4 + len(cases.get("level", ()))
    most = count * max(len(cases.get("capacity", ())) * series, len(cases["reliability"]))
    size = max(BLOCK_VALUES // (first.flows[0].size * most), 1)
    means, basis = _mean_flows(first.flows, plan, size, whole=not in_blocks(flows))
    if basis == "ensemble" and volumes is None and years < 1 - _PART_YEAR:
        warn(
            "The ensemble has no record_mean and is shorter than a year, so yields are shares of "
            "the mean flow of its own season. Give the demand as a volume instead."
        )
    labels: dict[str, Any] = {"site": first.sites, **cases}
    labels["mean_annual_flow"] = "site", means * plan.year
    if volumes is None:
        cases["yield"] = np.tile(cases["yield"], (len(means), 1))
    else:
        cases["yield"] = shares_of_mean(volumes, means * plan.year, first.sites)
        labels |= {"demand": volumes, "yield": (("site", "demand"), cases["yield"])}
    common = {"means": means.astype("f4"), "plain": plain, "cycles": cycles}
    arguments = {**common, "plan": plan._replace(year=0), "cases": cases}
    about = {
        **({"units": unit.volume} if unit else {}),
        "mean_of": basis,
        "years": years,
        **_conditions(first, cycles),
        **given.attributes(),
    }
    variables: dict[str, Any] = {}
    if record is not None and (own := _record_flows(record, first, unit)):
        dates, values = own
        recorded = reservoir_answers(
            values[None].astype("f4"),
            plan=schedule(dates, first.step, unit, given)._replace(year=0),
            cases={name: cases[name] for name in AXES["storage"]},
            **common,
        )
        variables["record_storage"] = ("site", *AXES["storage"]), np.array(recorded["storage"][0])
        about["record_years"] = round(len(dates) / first.step.per_year, 2)

    if fused is None:
        runs = runs_of_flows(first, blocks, size, arguments)
    else:
        runs = runs_while_drawing(fused, size, arguments)
    sampled, moments, found, totals = gathered(runs)
    for name in sampled[0]:
        if all(name in each for each in sampled):
            labels[name] = xr.Variable.concat([each[name] for each in sampled], "realization")
    for name in found[0]:
        dims = ("realization", "site", *AXES.get(name, ("yield", "capacity")))
        variables[name] = dims, np.concatenate([each[name] for each in found])
    if levels is not None:
        labels["time"] = first.flows["time"].variable
        weights = weights_of(xr.Dataset(coords=labels))
        require_some_weight(weights)
        total = len(labels["realization"]) if weights is None else weights.sum()
        for name in sorted(totals):
            variables[name] = ("time", "site", *AXES[name]), np.minimum(totals[name] / total, 1)
    if volumes is not None:
        variables = {
            name: (["demand" if dim == "yield" else dim for dim in dims], values)
            for name, (dims, values) in variables.items()
        }
    answers = xr.Dataset(variables, labels, about)
    require_some_weight(weights_of(answers))
    if basis == "record" and fused is None:  # flows that were just drawn have no stale labels
        annual = np.concatenate(moments)
        if "history_end" in about:  # a forecast's mean is that of today's state, not the record's
            annual = np.zeros_like(annual)
        check_record_mean(first.flows, first.step, answers, annual)
    needs = [
        answers[name].values.ravel() for name in ("storage", "record_storage") if name in answers
    ]
    check_found(np.concatenate(needs), plan.terms)
    return answers


def _levels(given: Any, capacity: Any) -> np.ndarray:
    if capacity is None:
        raise InputError("Levels are shares of a capacity, so give one (--capacity).")
    shares = amounts("A level", given)
    if not 0 < shares.min() <= shares.max() <= 1:
        raise InputError(
            f"A level is a share of the capacity, above 0 and up to 1, such as 0.25; got {given}."
        )
    return shares


def _conditions(ensemble: Ensemble, cycles: int) -> dict[str, Any]:
    """The attributes that say what was asked for, and of what kind of ensemble."""
    about: dict[str, Any] = {"step": ensemble.step.label, "cycles": int(cycles)}
    if "history_end" in ensemble.flows.attrs:
        about["history_end"] = str(ensemble.flows.attrs["history_end"])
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


def _given_unit(units: str, ensemble: Ensemble) -> Unit:
    unit, own = require(units).at(ensemble.step), ensemble.unit
    # These may be the units of the record, whose steps have since been summed.
    if (
        unit.period
        and unit.period.per_year > ensemble.step.per_year
        and own == unit.at(unit.period)
    ):
        warn(
            f"The ensemble holds {ensemble.step.label} totals in {unit.volume}, and was taken so. "
            f"If it holds rates in {unit.name}, say that in its attribute 'units'."
        )
        return unit.at(unit.period)
    return unit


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
        require_some_weight(weights := weights_of(flows))
        each = [
            np.average(require_finite(part), axis=1, weights=plan.volumes.astype(float))
            for part in parts_of(flows, size)
        ]
        means, basis = np.average(np.concatenate(each), axis=0, weights=weights), "ensemble"
    else:
        raise InputError("Blocks of an ensemble must carry the coordinate record_mean.")
    require_positive_means(means, flows["site"].values.tolist())
    return means, basis
