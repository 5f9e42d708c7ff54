"""A system and its flows as a Pywr model.

Parameters find what each reservoir would hold and spill if nothing were drawn, which bounds its
spillway and its river. Pywr's solver then allocates the draws, by costs that follow their order.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxhydro.answers.systems.file import Stated, load
from jaxhydro.answers.systems.inflows import Inflows
from jaxhydro.answers.systems.simulation import Schedule, schedule
from jaxhydro.answers.systems.system import Reservoir, System, below, sites_of, upstream_first
from jaxhydro.api.write import write
from jaxhydro.data import steps
from jaxhydro.errors import InputError, warn
from jaxhydro.io.atomic import PathLike, writing
from jaxhydro.io.results import as_text

_MODEL, _FLOWS, _TERMS = "model.json", "flows.h5", "terms.csv"
_RATIO = 4.0  # of the benefit of a draw to that of the next, which leaves room for a spill's cost
_MOST_DRAWS = 14  # beyond which the least benefit is lost in the solver's rounding of the greatest
_SLACK = 1e-9  # of a spillway, so that rounding cannot make a step infeasible
_SEA = "end of the river"

Json = dict[str, Any]
Value = str | float | Json  # a parameter's name, a constant, or a parameter


def to_pywr(system: Stated, flows: Any, folder: PathLike, *, force: bool = False) -> Path:
    """Write a system with its flows as a Pywr model, with a scenario for each realization.

    Its volumes are in the system's units, and its flows in those a day. It records each
    reservoir's storage as "NAME storage", and each demand's supply as "NAME supply".

    Args:
        system: A system from `load`, or what that takes.
        flows: A record, an ensemble, a forecast, or what `blocks` gives.
        folder: The folder to write. It holds model.json and the two files that that reads.
        force: Replace an earlier export in that folder.

    Returns:
        The path of model.json, for `pywr.model.Model.load`.

    Example:
        >>> jh.systems.to_pywr(system, flows, "export").name
        'model.json'
    """
    system = load(system)
    for name, own in system.reservoirs.items():
        if own.flood_curve is not None or own.outlet is not None:
            raise InputError(
                f"The flood_curve or outlet of reservoirs.{name} cannot be exported. Leave it out, "
                "and add it to the model in Pywr."
            )
    inflows = Inflows(system, flows, 0, passes=True)
    with writing(folder, force, lambda path: (path / _TERMS).is_file()) as partial:
        partial.mkdir()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Pywr takes flows as amounts a day")  # as they become
            write(inflows.writable(), partial / _FLOWS)
        parts = json.loads((partial / f"{_FLOWS}.json").read_text())
        (partial / f"{_FLOWS}.json").unlink()
        model = _Model(system, inflows, [*parts.pop("parameters").values()])
        parts["jaxhydro"]["units"] = system.units
        parts |= {
            "metadata": {"title": "A supply system", "minimum_version": "1.27"},
            **model.parts,
        }
        (partial / _MODEL).write_text(json.dumps(parts, indent=1) + "\n")
        pd.DataFrame(model.terms).to_csv(partial / _TERMS, index=False)
    return Path(folder).expanduser() / _MODEL


def _of(function: str, *values: Value) -> Value:
    """Terms that are absent are zero, and are left out."""
    if function == "product" and 0 in values:
        return 0.0
    kept = [each for each in values if function != "sum" or each != 0] or [0.0]
    return {"type": "aggregated", "agg_func": function, "parameters": kept} if kept[1:] else kept[0]


def _less(value: Value, *others: Value) -> Value:
    negatives = (
        -x if isinstance(x, float) else {"type": "negative", "parameter": x} for x in others
    )
    return _of("sum", value, *negatives)


def _positive(value: Value) -> Value:
    return max(value, 0.0) if isinstance(value, float) else _of("max", value, 0.0)


class _Model:
    """The nodes, edges, parameters and recorders; and the columns of terms that they read."""

    def __init__(self, system: System, inflows: Inflows, arrays: list[Json]) -> None:
        self.system, first = system, inflows.first
        self.parts: Json = {"nodes": [], "edges": [], "parameters": {}, "recorders": {}}
        self.terms: dict[str, np.ndarray] = {"date": first.dates.astype(str)}
        self.per_day = self.column("per day", 1 / steps.days_in(first.dates, first.step))
        volumes = self.column("volume of a unit flow", inflows.timing.volumes)
        self.sites = {
            site: self.named(f"volume at {site}", _of("product", arrays[at], volumes))
            for site, at in zip(sites_of(system), inflows.columns, strict=True)
        }
        draws = [each.source for each in system.transfers.values()]
        draws += [source for each in system.demands.values() for source in each.sources]
        self.benefits = [_RATIO**rank for rank in range(len(draws), 0, -1)]
        self.first_claim = -_RATIO * self.benefits[0]
        _warn_of_order(system, draws)

        now = schedule(system, inflows.timing, np)
        self.node(_SEA, "output")
        arriving: dict[str | None, list[Value]] = {}
        self.room: dict[str, Value] = {}
        self.outflow: dict[str, Value] = {}
        for name in upstream_first(system):
            # A spill costs less than any draw that lessens it is worth, and more than later ones.
            own = [self.benefits[rank] for rank in _at_or_above(system, name, draws)]
            leaving = self.reservoir(name, now, arriving.get(name, []), min(own, default=1) / 2)
            arriving.setdefault(system.reservoirs[name].to, []).extend(leaving)
        self.transfers(now)
        self.demands(now)
        for name, most in self.outflow.items():
            self.outlet(name, most)

    def named(self, name: str, parameter: Value) -> Value:
        if not isinstance(parameter, dict):
            return parameter
        if name in self.parts["parameters"]:
            raise InputError(f"Pywr would have two parameters named {name!r}. Rename a part.")
        self.parts["parameters"][name] = parameter
        return name

    def column(self, name: str, values: Any) -> Value:
        if values is None:
            return 0.0
        self.terms[title := as_text(name)] = values
        return self.named(name, {"type": "arrayindexed", "url": _TERMS, "column": title})

    def node(self, name: str, kind: str, *ends: str | None, **keys: Any) -> None:
        """Its `ends` are the nodes before and after it. Its limit is a volume in a step."""
        if any(name == each["name"] for each in self.parts["nodes"]):
            raise InputError(f"Pywr would have two nodes named {name!r}. Rename a part.")
        for key in keys.keys() & {"flow", "min_flow", "max_flow"}:
            keys[key] = _of("product", keys[key], self.per_day)
        self.parts["nodes"].append({"name": name, "type": kind, **keys})
        before, after = ends or (None, None)
        self.parts["edges"] += [x for x in ([before, name], [name, after]) if None not in x]

    def reservoir(
        self, name: str, now: Schedule, arriving: list[Value], spill_cost: float
    ) -> list[Value]:
        """Returns what would go on down the river if nothing were drawn."""
        own, capacity = self.system.reservoirs[name], self.system.reservoirs[name].capacity
        term = {k: self.column(f"{name}: {k}", x) for k, x in now.reservoirs[name].items()}

        def named(noun: str, parameter: Value) -> Value:
            return self.named(f"{name}: {noun}", parameter)

        stored = named("stored", {"type": "storage", "storage_node": name}) if capacity else 0.0
        local, evaporation = named("own inflow", self.inflow(own)), term["depth"]
        if own.area_curve is not None and capacity:
            curve = dict(zip(("volumes", "values"), own.area_curve.T.tolist(), strict=True))
            area = {"type": "interpolatedvolume", "node": name, **curve}
            area["interp_kwargs"] = {"fill_value": "extrapolate", "bounds_error": False}
            evaporation = named("evaporation", _of("product", area, evaporation))
        elif own.area_curve is not None:
            evaporation = _of("product", float(own.area_curve[0, 1]), evaporation)
        inflow = named("inflow", _of("sum", local, *arriving))
        passed = named("passed by", _of("min", _positive(inflow), term["pass_by"]))
        losses = term["loss"], _of("product", term["loss_share"], stored), evaporation
        water = named("water", _positive(_less(_of("sum", stored, inflow), passed, *losses)))
        dead = own.dead_storage or 0.0
        minimum = named(
            "released", _of("min", term["minimum_release"], _positive(_less(water, dead)))
        )
        spill = named("spill", _positive(_less(water, minimum, capacity)))
        kept = named("kept", _less(water, minimum, spill))
        self.room[name] = _less(capacity, kept)

        added = named("added", _of("sum", _positive(local), _positive(_less(0.0, evaporation))))
        lost = _positive(_less(_of("sum", stored, added, *arriving), passed, water))
        river, to = named("river", _of("sum", passed, minimum)), own.to or _SEA
        if dead:
            self.outflow[name] = _less(_of("sum", stored, added), _of("min", dead, kept))
        if capacity:
            start = capacity * (1 if own.initial is None else own.initial)
            self.node(name, "storage", max_volume=capacity, initial_volume=start)
            recorder = {"type": "numpyarraystoragerecorder", "node": name}
            self.parts["recorders"][f"{name} storage"] = recorder
        else:
            self.node(name, "link")
        self.node(f"{name} inflow", "catchment", None, name, flow=added)
        self.node(f"{name} losses", "output", name, None, max_flow=lost, cost=self.first_claim)
        self.node(f"{name} river", "link", name, to, max_flow=river, cost=self.first_claim)
        most = _of("sum", spill, _of("product", water, _SLACK))
        self.node(f"{name} spill", "link", name, to, max_flow=most, cost=spill_cost)
        return [river, spill]

    def outlet(self, name: str, most: Value) -> None:
        """Keeps the dead storage. Pywr's own limit would not refill it after losses."""
        edges = [x for x in self.parts["edges"] if name in x and x[0] != f"{name} inflow"]
        signs = {
            (end if start == name else start): 1 if start == name else -1 for start, end in edges
        }
        least = _less(most, 2 * self.system.reservoirs[name].capacity)  # which never binds
        keys = {"nodes": [*signs], "flow_weights": [*signs.values()]}
        self.node(f"{name} dead storage", "aggregatednode", min_flow=least, max_flow=most, **keys)

    def inflow(self, own: Reservoir) -> Value:
        parts = [
            _of(
                "product",
                _less(self.sites[each.site], *(self.sites[above] for above in each.less)),
                *(x for x in (each.factor, each.area) if x is not None),
            )
            for each in own.inflow
        ]
        return _of("sum", 0.0, *parts)

    def by_level(self, name: str, node: str, curves: list[Any], values: list[float]) -> Value:
        """One of `values`, by the number of curves that a node's storage is below."""
        columns = [self.column(f"{name} {at + 1}", each) for at, each in enumerate(curves)]
        index = {"type": "controlcurveindex", "storage_node": node, "control_curves": columns}
        level = self.named(f"{name} level", index)
        return self.named(
            name, {"type": "indexedarray", "index_parameter": level, "params": values}
        )

    def transfers(self, now: Schedule) -> None:
        into: dict[str, list[str]] = {}
        for (name, each), (limit, trigger) in zip(
            self.system.transfers.items(), now.transfers, strict=True
        ):
            most = self.column(f"{name}: limit", limit)
            if trigger is not None:
                most = _of(
                    "product", most, self.by_level(f"{name}: trigger", each.to, [trigger], [0, 1])
                )
            self.node(name, "link", each.source, each.to, max_flow=most, cost=-self.benefits.pop(0))
            into.setdefault(each.to, []).append(name)
        for name, nodes in into.items():
            self.node(
                f"{name} room", "aggregatednode", nodes=nodes, max_flow=_positive(self.room[name])
            )

    def demands(self, now: Schedule) -> None:
        system, kept = self.system, []
        if system.restrictions:
            stores = [name for name, each in system.reservoirs.items() if each.capacity]
            self.node("all storage", "aggregatedstorage", storage_nodes=stores)
            shares = [1.0, *(1 - each.saves for each in system.restrictions)]
            kept = [self.by_level("restriction", "all storage", now.curves, shares)]
        out_of: dict[str, list[str]] = {}
        for (name, each), volumes in zip(system.demands.items(), now.demands, strict=True):
            wanted = _of("product", self.column(f"{name}: demand", volumes), *kept)
            self.node(name, "output", max_flow=wanted)
            self.parts["recorders"][f"{name} supply"] = {
                "type": "numpyarraynoderecorder",
                "node": name,
            }
            for source in each.sources:
                self.node(
                    link := f"{source} to {name}", "link", source, name, cost=-self.benefits.pop(0)
                )
                out_of.setdefault(source, []).append(link)
        for name, nodes in out_of.items():
            if system.reservoirs[name].draw_limit is not None:
                self.node(
                    f"{name} draws", "aggregatednode", nodes=nodes, max_flow=f"{name}: draw_limit"
                )


def _at_or_above(system: System, name: str, draws: list[str]) -> list[int]:
    """The ranks of the draws that may lessen a reservoir's spill."""
    return [rank for rank, at in enumerate(draws) if name == at or name in below(system, at)]


def _warn_of_order(system: System, draws: list[str]) -> None:
    """Of an order of draws that costs cannot express."""
    around = [
        name
        for name in system.reservoirs
        if (ranks := _at_or_above(system, name, draws))
        and set(draws[ranks[0] : ranks[-1]]) & set(below(system, name))
    ]
    if around or len(draws) > _MOST_DRAWS:
        why = (
            f"the river at {around[0]!r} is drawn on both before and after a source below it"
            if around
            else ""
        )
        why = why or f"there are over {_MOST_DRAWS} draws"
        warn(
            f"Pywr orders draws by their costs, and {why}. It may then "
            "take some water from another source than operate does."
        )
