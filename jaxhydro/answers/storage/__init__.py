"""Storage, yield and reliability of a reservoir: `jaxhydro.storage`.

The keywords become a `reservoir`, through which `runs` takes the ensemble and the `recorded` flows.
`summary` is the table of the answers, and `text` and `plots` show it.
"""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.answers.storage import runs
from jaxhydro.answers.storage.recorded import recorded_flows
from jaxhydro.answers.storage.reservoir import (
    Curve,
    Monthly,
    Numbers,
    StatedReservoir,
    amounts,
    require_positive_means,
    yields_of,
)
from jaxhydro.arguments import whole_number
from jaxhydro.data.conversion import Labelled
from jaxhydro.data.ensembles import Ensemble, first_and_rest, in_blocks, require_finite
from jaxhydro.data.sampling import long_memory_of, require_some_weight, uncertainty_of, weights_of
from jaxhydro.data.stale import check_record_mean, scenario_of
from jaxhydro.data.timing import annual_volume
from jaxhydro.data.units import UNKNOWN_UNITS, Unit, recognise, require
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, warn
from jaxhydro.generation.job import BlockIterator
from jaxhydro.metrics.reservoir import FULL, full_by_default
from jaxhydro.models.fitted import Fitted

_PART_YEAR = 0.03  # more than whole years of days or weeks miss a whole number by
_USUAL_YIELDS = (0.5, 0.6, 0.7, 0.8, 0.9)


def storage(
    flows: xr.DataArray | Iterable[xr.DataArray],
    yields: Numbers = _USUAL_YIELDS,
    *,
    demand: Numbers | None = None,
    reliability: Numbers = 1.0,
    capacity: Numbers | None = None,
    pattern: Sequence[float] | None = None,
    loss: Monthly = None,
    loss_share: Monthly = None,
    cycles: int = 1,
    units: str | None = None,
    record: Fitted | Labelled | None = None,
    initial: float = FULL,
    dead_storage: float = 0.0,
    minimum_release: Monthly = None,
    pass_by: Monthly = None,
    release_units: str | None = None,
    evaporation: Monthly = None,
    area_curve: Curve | None = None,
    depth_units: str | None = None,
    area_units: str | None = None,
    levels: Numbers | None = None,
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
            the same share of itself. A forecast that is not given it brings a warning.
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
        and `drawn_*` are kept; a summary across realizations must use the weights. The attributes
        include its `seed`, `model_hash` and `jaxhydro_version`.

        With `levels`, over (time, site, yield, capacity): `probability_of_shortage`, the weighted
        share of realizations in which the step fails; and by level `probability_below`, the share
        whose storage at the end of the step is below it.

    Example:
        >>> needed = jh.storage(flows, yields=[0.5, 0.9])["storage"]
        >>> needed.dims
        ('realization', 'site', 'yield', 'reliability')
    """
    given = StatedReservoir.among(locals())
    if demand is not None and yields is not _USUAL_YIELDS:
        raise InputError("Give the demand as a yield or as a volume, and not as both.")
    axes = _axes(yields, reliability, capacity, levels)
    if units is not None and isinstance(flows, xr.DataArray):
        flows, units = _with_units(flows, units)
    drawing = flows if isinstance(flows, BlockIterator) and flows.can_fuse else None
    first, rest = first_and_rest(flows if drawing is None else drawing.job.template)
    unit = first.unit if units is None else _given_unit(units, first)
    if unit is None and first.flows.name != PRECIPITATION:
        warn(UNKNOWN_UNITS)
    reservoir = given.reservoir(first.dates, first.step, unit)
    reservoir = reservoir._replace(capacity=axes.get("capacity"))
    reservoir.check()
    plain = reservoir.terms.absent and bool(axes["reliability"].min() == 1)
    years = round(len(first.dates) / first.step.per_year, 2)
    cycles = _cycles(cycles, plain and capacity is None, years)

    volumes = None if demand is None else amounts("A demand", demand)
    size = _part_size(first, len(axes["yield"] if volumes is None else volumes), axes)
    means, basis = _mean_flows(first.flows, reservoir.volumes, size, whole=not in_blocks(flows))
    annual = means * annual_volume(first.step, unit)
    labels: dict[str, Any] = {"site": first.sites, **axes, "mean_annual_flow": ("site", annual)}
    if volumes is not None:
        shares = _shares_of_mean(volumes, annual, first.sites)
        labels |= {"demand": volumes, "yield": (("site", "demand"), shares)}
    else:
        shares = np.tile(axes["yield"], (len(means), 1))
        if basis == "ensemble" and years < 1 - _PART_YEAR:
            warn(
                "The ensemble has no record_mean and is shorter than a year, so yields are shares "
                "of the mean flow of its own season. Give the demand as a volume instead."
            )
    cases = runs.Cases(
        reservoir, means.astype("f4"), shares, axes["reliability"], axes.get("level"), plain, cycles
    )
    about = {
        **({"units": unit.volume} if unit else {}),
        "mean_of": basis,
        "years": years,
        **_conditions(first, cycles),
        **given.attributes(),
    }

    found = {}
    if record is not None and (own := recorded_flows(record, first, unit)):
        on_record = replace(cases, reservoir=given.reservoir(own.dates, own.step, unit))
        needed = runs.answers_for(own.values[None].astype("f4"), on_record)["storage"]
        found["record_storage"] = np.array(needed[0])
        about["record_years"] = round(len(own.values) / own.step.per_year, 2)
    if drawing is None:
        sampled, answers = runs.gathered(runs.runs_of_flows(first, rest, cases, size))
    else:
        sampled, answers = runs.gathered(runs.runs_while_drawing(drawing, cases, size))
    moments = answers.pop("moments", None)  # flows that were just drawn have no stale labels
    labels |= sampled | ({} if levels is None else {"time": first.flows["time"].variable})
    across = "yield" if volumes is None else "demand"
    variables = {
        name: ([across if dim == "yield" else dim for dim in runs.DIMENSIONS[name]], values)
        for name, values in (found | answers).items()
    }
    if "scenario" in rest.mixed:
        about.pop("scenario", None)
    result = xr.Dataset(variables, labels, about | rest.provenance)
    if basis == "record" and moments is not None and not rest.mixed:
        check_record_mean(first.flows, first.step, result, moments)
    if doubt := full_by_default(first.flows, initial):
        warn(doubt)
    reservoir.warn_beyond_curve(np.append(answers["storage"], found.get("record_storage", [])))
    return result


def _axes(
    yields: Numbers, reliability: Numbers, capacity: Numbers | None, levels: Numbers | None
) -> dict[str, np.ndarray]:
    """The values along each dimension that was asked for."""
    axes = {"yield": yields_of(yields), "reliability": amounts("A reliability", reliability)}
    if not 0 < axes["reliability"].min() <= axes["reliability"].max() <= 1:
        raise InputError(f"A reliability is above 0 and up to 1, such as 0.95; got {reliability}.")
    if capacity is not None:
        axes["capacity"] = amounts("A capacity", capacity)
    if levels is None:
        return axes
    if capacity is None:
        raise InputError("Levels are shares of a capacity, so give one (--capacity).")
    shares = amounts("A level", levels)
    if not 0 < shares.min() <= shares.max() <= 1:
        raise InputError(
            f"A level is a share of the capacity, above 0 and up to 1, such as 0.25; got {levels}."
        )
    return axes | {"level": shares}


def _cycles(given: int, plain: bool, years: float) -> int:
    cycles = whole_number("cycles", given, 1, 2)
    if cycles == 2 and not plain:
        raise InputError(
            "Two cycles are for plain storage: no capacity, reliability, losses, evaporation, "
            "initial or dead storage, minimum release or pass-by flow."
        )
    if cycles == 2 and abs(years - round(years)) > _PART_YEAR:
        warn(
            f"The ensemble has {years:g} years, so its second cycle starts in the wrong season. "
            "Cut it to whole years."
        )
    return cycles


def _part_size(ensemble: Ensemble, demands: int, axes: dict[str, np.ndarray]) -> int:
    """The number of realizations to run at once."""
    series = len(axes.get("capacity", ())) * (4 + len(axes.get("level", ())))
    cases = demands * max(series, len(axes["reliability"]))
    return max(runs.BLOCK_VALUES // (ensemble.flows[0].size * cases), 1)


def _conditions(ensemble: Ensemble, cycles: int) -> dict[str, Any]:
    """The attributes that say what was asked for, and of what kind of ensemble."""
    about: dict[str, Any] = {"step": ensemble.step.label, "cycles": cycles}
    if "history_end" in ensemble.flows.attrs:
        about["history_end"] = str(ensemble.flows.attrs["history_end"])
    if (uncertainty := uncertainty_of(ensemble.flows.attrs)) is not None:
        about["uncertainty"] = int(uncertainty)
    if (prior := long_memory_of(ensemble.flows.attrs)) is not None:
        about["long_memory"] = prior
    if changes := scenario_of(ensemble.flows.attrs):
        about["scenario"] = json.dumps(changes)
    return about


def _with_units(flows: xr.DataArray, units: str) -> tuple[xr.DataArray, str | None]:
    """Units that overrule none become the label, since they say how the values were resampled."""
    if recognise(flows.attrs.get("units")) in (None, require(units)):
        return flows.assign_attrs(units=units), None
    return flows, units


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
    flows: xr.DataArray, volumes: np.ndarray, size: int, whole: bool
) -> tuple[np.ndarray, str]:
    """Each site's mean flow, and whether it is that of the record or of the ensemble."""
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
            np.average(require_finite(part), axis=1, weights=volumes.astype(float))
            for part in runs.parts_of(flows, size)
        ]
        means, basis = np.average(np.concatenate(each), axis=0, weights=weights), "ensemble"
    else:
        raise InputError("Blocks of an ensemble must carry the coordinate record_mean.")
    require_positive_means(means, flows["site"].values.tolist())
    return means, basis


def _shares_of_mean(demands: np.ndarray, annual: np.ndarray, sites: Sequence[str]) -> np.ndarray:
    """`[site, demand]`: volumes a year over each site's mean `annual` flow."""
    if not demands.min() > 0:
        raise InputError("A demand is a volume a year, above zero.")
    shares = demands[None, :] / annual[:, None]
    if shares.max() > 1:
        warn(
            f"A demand of {demands.max():,.6g} a year is {shares.max():.3g} times the mean flow at "
            f"{str(sites[int(annual.argmin())])!r}, so the storage needed grows every year. "
            "Check that it is in the units of storage."
        )
    return shares
