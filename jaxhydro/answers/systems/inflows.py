"""The flows that a system is run on: a record, an ensemble or blocks, in the system's terms."""

import copy
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.answers.storage.recorded import without_gaps
from jaxhydro.answers.systems.file import nearest
from jaxhydro.answers.systems.system import System, sites_of
from jaxhydro.arguments import whole_number
from jaxhydro.data import steps
from jaxhydro.data.conversion import as_record
from jaxhydro.data.ensembles import (
    Ensemble,
    Redrawable,
    first_and_rest,
    in_blocks,
    loaded_parts,
    require_finite,
)
from jaxhydro.data.nesting import nested_pairs, stated_in
from jaxhydro.data.sampling import sampling_coordinates, uncertainty_of, weights_of
from jaxhydro.data.steps import Step
from jaxhydro.data.timing import Timing
from jaxhydro.data.units import MILLIMETRES, UNKNOWN_UNITS, Unit, require, volume_ratio
from jaxhydro.data.variables import flow_among, kind_of
from jaxhydro.engine.host import require_memory
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.generation.job import BlockIterator
from jaxhydro.models.fitted import Fitted

_WARM_UP = 10  # years, by which most reservoirs have forgotten that they started full
_LOADED = 2**24  # values that are read at once
_SAMPLE = 100_000  # steps that are searched for nested gauges
_LEAST_SHARE = 0.1  # of a lower gauge's flow; a smaller stream beside it is taken for a neighbour


class Part(NamedTuple):
    """Consecutive realizations."""

    values: np.ndarray  # [site, realization, time], padded so that all parts share a program
    weights: np.ndarray  # without the padding
    coordinates: dict[str, xr.Variable]


def columns_for(system: System, sites: Sequence[str]) -> list[int]:
    """Where the system's sites are among those of the flows."""
    for name, own in system.reservoirs.items():
        for site in (site for each in own.inflow for site in (each.site, *each.less)):
            if site not in sites:
                raise InputError(
                    f"reservoirs.{name}.inflow names the site {site!r}, which the flows lack. "
                    f"{nearest(site, sites, 'sites')}"
                )
    return [list(sites).index(site) for site in sites_of(system)]


def timing_for(system: System, dates: np.ndarray, step: Step, unit: Unit | None) -> Timing:
    """Its volumes are in the system's units; for depths, those from each km2."""
    timing = Timing.of(dates, step, unit)
    if unit is None:
        warn(f"{UNKNOWN_UNITS} They are taken to be in the system's units.")
    elif system.units is None:
        raise InputError(
            f"The flows are in {unit.name}, and the system does not state the units of its "
            f'volumes. Add a first line such as units = "{unit.volume}".'
        )
    ratio = 1.0 if unit is None else volume_ratio(unit, require(str(system.units)))
    by_area = False
    if (
        unit and ratio is None and unit.volume in MILLIMETRES
    ):  # a millimetre on a km2 is a megalitre
        megalitre = volume_ratio(require("ML"), require(str(system.units)))
        ratio, by_area = megalitre and megalitre * MILLIMETRES[unit.volume], True
    if ratio is None:
        raise InputError(
            f"units is {system.units}, a depth, and the flows are in {unit and unit.name}. Give "
            "the system in a unit of volume, such as Ml."
        )
    for name, own in system.reservoirs.items():
        if any((each.area is None) == by_area for each in own.inflow):
            fault = f"needs the catchment's area in km2, as in {{site = {own.inflow[0].site!r}, "
            fault = f"{fault}area = 120}}" if by_area else "takes no area; scale it with a factor"
            raise InputError(
                f"The flows are in {unit.name if unit else 'unknown units'} and the system's "
                f"units are {system.units}, so reservoirs.{name}.inflow {fault}."
            )
    return timing._replace(volumes=timing.volumes * ratio)


def steps_by_year(dates: np.ndarray, step: Step) -> np.ndarray:
    """`[year, step]` for each whole year, or a lone part year. Short years repeat their last."""
    month = dates[0].astype("M8[M]")
    months = month + 12 * steps.MONTH * np.arange(int(len(dates) / step.per_year) + 3)
    starts = months.astype("M8[D]") + (dates[0] - month)
    # Whole years of weeks may end some days early.
    end = steps.step_start(dates[-1], 1, step) + steps.DAY * ((step.days or 1) - 1)
    edges = np.searchsorted(dates, starts[starts <= end])
    edges = edges if len(edges) > 1 else np.array([0, len(dates)])
    return np.minimum(edges[:-1, None] + np.arange(np.diff(edges).max()), edges[1:, None] - 1)


class Inflows:
    """Checked against the system once, and then gone through as often as a search needs."""

    def __init__(self, system: System, flows: Any, warm_up: int | None, passes: bool) -> None:
        self.is_record = _is_record(flows, sites_of(system))
        if passes and isinstance(flows, Iterator) and not isinstance(flows, Redrawable):
            raise InputError(
                "The search passes over the flows several times, and these blocks can be used only "
                "once. Give what jaxhydro.blocks returns, or a list."
            )
        self._given = _of_record(system, flows) if self.is_record else flow_of(flows)
        self.first, self._rest = first_and_rest(self._given)
        self._is_begun = False
        self.columns = columns_for(system, self.first.sites)
        self.timing = timing_for(system, self.first.dates, self.first.step, self.first.unit)
        self.sample = self.first.flows[: _SAMPLE // len(self.first.dates) + 1].compute()
        _warn_of_nesting(system, self.first._replace(flows=self.sample))

        self.is_forecast = "history_end" in self.first.flows.attrs
        years = steps_by_year(self.first.dates, self.first.step)
        if warm_up is None:
            from_now = self.is_record or self.is_forecast
            warm_up = 0 if from_now else min(_WARM_UP, len(years) // 3)
        self.warm_up = whole_number("warm_up", warm_up, 0, len(years) - 1)
        self.years = years[self.warm_up :].astype(np.int32)
        full = [k for k, x in system.reservoirs.items() if x.capacity and x.initial is None]
        if self.is_forecast and full:
            warn(
                f"The flows are a forecast, and {full[0]!r} was taken to start full. Say how full "
                f"each reservoir is now, as in initial = 0.4 under [reservoirs.{full[0]}]."
            )

    @property
    def count(self) -> int:
        """The number of realizations; or of those in the first block, if no more is known."""
        given = getattr(self._given, "blocks", self._given)
        if isinstance(given, BlockIterator):
            return len(given.job.numbers)
        return len(self.first.flows) * (len(given) if isinstance(given, list) else 1)

    def parts(self, most: int) -> Iterator[Part]:
        """Of one size, which is at most so many realizations."""
        if self._is_begun:
            self.first, self._rest = first_and_rest(self._given)
        self._is_begun, size = True, self._size(most)
        for block in chain([self.first], self._rest.alike_in("uncertainty")):
            each = block.flows[0].size * size
            for loaded in loaded_parts(block.flows, each * max(_LOADED // each, 1)):
                weights, labels = weights_of(loaded), sampling_coordinates(loaded)
                weights = np.ones(len(loaded)) if weights is None else weights
                for rows in (slice(at, at + size) for at in range(0, len(loaded), size)):
                    coordinates = {name: x[{"realization": rows}] for name, x in labels.items()}
                    yield Part(self._by_site(loaded[rows], size), weights[rows], coordinates)

    def pilot(self, most: int) -> Part:
        """The first of those parts, without its weights. No block is drawn for it."""
        size = self._size(most)
        return Part(self._by_site(self.first.flows[:size].compute(), size), np.ones(size), {})

    def _size(self, most: int) -> int:
        held = len(self.first.flows)
        return -(-held // -(-held // max(most, 1)))

    def _by_site(self, flows: xr.DataArray, size: int) -> np.ndarray:
        values = np.zeros((len(self.columns), size, flows.shape[1]), np.float32)
        for own, column in zip(values, self.columns, strict=True):
            own[: len(flows)] = flows.values[..., column]
        if not np.isfinite(values).all():
            require_finite(flows.isel(site=self.columns))
        return values

    def held(self) -> xr.DataArray:
        """All the flows at the system's sites, in memory, as the search for a rule needs them."""
        size = 4 * self.count * len(self.first.dates) * len(self.columns)
        require_memory(3 * size, "Give fewer realizations or years.")
        parts = [*self.parts(self.count)]
        values = np.concatenate([x.values[:, : len(x.weights)] for x in parts], axis=1)
        labels = {"weight": ("realization", np.concatenate([x.weights for x in parts]))}
        return xr.DataArray(values.transpose(1, 2, 0), labels, ("realization", "time", "site"))

    def among(self, held: xr.DataArray) -> "Inflows":
        """Some realizations of those that are `held`."""
        some = copy.copy(self)
        like = self.first.flows.isel(site=self.columns)
        labels = {name: like[name].variable for name in ("time", "site")}
        some._given = held.assign_coords(labels).assign_attrs(like.attrs).rename(like.name)
        some.first, some._rest = first_and_rest(some._given)
        some.columns, some._is_begun = [*range(len(self.columns))], False
        some.sample = some.first.flows[: len(self.sample)]
        return some

    def writable(self) -> Any:
        """As `write` takes them. It draws the blocks of a lone variable in bounded memory."""
        if not isinstance(self._given, _FlowBlocks):
            return self._given
        blocks = self._given.blocks
        is_plain = isinstance(blocks, BlockIterator) and not blocks.job.fitted._labels.variables
        return blocks if is_plain else self._given.whole()

    def attributes(self, system: System) -> dict[str, Any]:
        """What an answer states of its flows, once they have been gone through."""
        about = {"step": self.first.step.label, "warm_up": self.warm_up, **self._rest.provenance}
        attrs = self.first.flows.attrs
        about |= {x: attrs[x] for x in ("history_end", "scenario") if x in attrs}
        if (uncertainty := uncertainty_of(attrs)) is not None:
            about["uncertainty"] = int(uncertainty)
        return about | ({} if system.units is None else {"units": system.units})


def _is_record(flows: Any, sites: Sequence[str]) -> bool:
    if isinstance(flows, xr.DataArray | xr.Dataset):
        return set(flows.dims) <= {"time", "site"}
    if isinstance(flows, pd.DataFrame):  # whose columns may be sites or realizations
        return len(sites) > 1 or all(isinstance(name, str) for name in flows.columns)
    return isinstance(flows, pd.Series | Fitted)


def _of_record(system: System, given: Any) -> xr.DataArray:
    """As one realization, over the period in which all the system's sites are measured."""
    data = as_record(given).to_xarray() if isinstance(given, Fitted) else given
    record = as_record(flow_of(data))
    record = record.at(columns_for(system, record.sites))
    known = np.flatnonzero(~np.isnan(record.values).any(axis=1))
    if not len(known):
        raise InputError("The record has no step in which all of the system's sites have a flow.")
    some = np.flatnonzero(~np.isnan(record.values).all(axis=1))
    if left := np.ptp(some) - np.ptp(known):
        warn(
            f"The system is run from {record.dates[known[0]]} to {record.dates[known[-1]]}. "
            f"Outside those dates some of its sites have no flow, in {counted(left, 'step')}."
        )
    values, start = record.values[known[0] : known[-1] + 1], record.dates[known[0]]
    flows = without_gaps(replace(record, values=values, start=start)).to_xarray()
    kept = {x: data.attrs[x] for x in ("gains",) if x in data.attrs}
    return flows.assign_attrs(kept, step=record.step.label).expand_dims(realization=[0])


class _FlowBlocks:
    """The flow in blocks of several variables."""

    def __init__(self, blocks: Any) -> None:
        self.blocks = blocks

    def __next__(self) -> xr.DataArray:
        return flow_of(next(self.blocks))

    def whole(self) -> Iterator[xr.DataArray]:
        return map(flow_of, self.blocks.whole())


def flow_of(data: Any) -> Any:
    if isinstance(data, xr.Dataset):
        own = data[flow_among({str(k): kind_of(str(k), x.attrs) for k, x in data.items()})]
        return own.assign_attrs(data.attrs | own.attrs)
    if isinstance(data, Redrawable):
        return _FlowBlocks(data)
    if isinstance(data, Iterator):
        return map(flow_of, data)
    return [*map(flow_of, data)] if isinstance(data, Iterable) and in_blocks(data) else data


def _warn_of_nesting(system: System, sample: Ensemble) -> None:
    """Of a gauge whose flow is an inflow, and is also part of another's."""
    flows, sites = sample.flows, sites_of(system)
    if flows.attrs.get("gains") or (sample.unit and sample.unit.volume in MILLIMETRES):
        return
    after, verb = stated_in(flows.attrs), "lies"
    pairs = set(after.items())
    for _ in after:
        pairs |= {(upper, after[lower]) for upper, lower in pairs if lower in after}
    if not pairs:
        values = flows.values[..., columns_for(system, sample.sites)].reshape(-1, len(sites))
        seasons = round(sample.step.per_year)
        years = values[: len(values) // seasons * seasons].reshape(-1, seasons, len(sites))
        found = nested_pairs(years, _LEAST_SHARE) if len(years) > 2 and len(sites) > 1 else []
        pairs, verb = {(sites[upper], sites[lower]) for upper, lower in found}, "seems to lie"
    inflows = [(name, each) for name, own in system.reservoirs.items() for each in own.inflow]
    for name, lower in inflows:
        for upper in dict.fromkeys(each.site for _, each in inflows):
            taken_out = any(x == upper or (upper, x) in pairs for x in lower.less)
            if (upper, lower.site) in pairs and not taken_out:
                warn(
                    f"{upper!r} {verb} above {lower.site!r}, and both are inflows, which counts "
                    f"the upper one's water twice. Give reservoirs.{name} the gain between them: "
                    f"inflow = {{site = {lower.site!r}, less = {upper!r}}}."
                )
                return
