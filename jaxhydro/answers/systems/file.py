"""A system's TOML file: reading it, checking it and writing it."""

import calendar
import difflib
import json
import re
import textwrap
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, fields, is_dataclass
from itertools import pairwise
from numbers import Real
from os import PathLike as OsPath
from pathlib import Path
from typing import Any, NoReturn

import jax
import numpy as np

from jaxhydro.answers.systems.system import (
    FAILURE_LEVEL,
    Demand,
    Failure,
    Inflow,
    Outlet,
    Rate,
    Reservoir,
    Restriction,
    System,
    Transfer,
    below,
)
from jaxhydro.data.timing import DAYS, LEAP_YEAR
from jaxhydro.data.units import METRES, SQUARE_METRES, recognise, size_among, volume_ratio
from jaxhydro.errors import InputError, listing
from jaxhydro.io.atomic import PathLike, writing
from jaxhydro.metrics.inputs import known
from jaxhydro.metrics.terms import require_curve

Stated = System | Mapping[str, Any] | PathLike
Reader = Callable[["_Entry"], Any]

_KEYS = {"sources": "from", "source": "from"}  # `from` is a word of Python's
_WITH_UNITS = re.compile(r"\s*(\d[\d_]*\.?\d*(?:[eE][-+]?\d+)?|\.\d+)\s*([A-Za-z].*)")
_WIDTH = 100
# The lengths that a list of numbers may have, and how a message says so. One number has none.
_ONE, _MONTHLY, _DAILY = (
    "",
    ", or twelve of them from January",
    ", or 12 or 366 of them from January",
)
_POINTS = ", for each of two or more points"
_LENGTHS = {_ONE: [], _MONTHLY: [12], _DAILY: [12, DAYS], _POINTS: range(2, 1000)}


def load(source: Stated) -> System:
    """Read a supply system, and check it. docs/systems.md describes the format.

    Args:
        source: The path of a TOML file, or the same tables as a dict. The numbers of a dict may
            be traced, and only their shapes are then checked.

    Returns:
        The system, which is a pytree.

    Raises:
        InputError: A key is misspelt or lacking, a value is out of range, reservoirs form a loop,
            or rule curves cross. The message names the key.

    Example:
        >>> tables = {"reservoirs": {"dam": {"inflow": "flow", "capacity": 400}}}
        >>> tables["demands"] = {"town": {"volume": 700, "from": "dam"}}
        >>> jh.systems.load({"units": "acre-ft", **tables}).reservoirs["dam"].capacity
        400.0
    """
    if isinstance(source, System):  # which may have been changed since it was read
        return load(as_tables(source)) if known(jax.tree.leaves(source)) else source
    if isinstance(source, Mapping):
        return _checked(_system(source))
    if not isinstance(source, str | OsPath):
        raise InputError(f"A system is a TOML file or a dict; got a {type(source).__name__}.")
    tables = read_toml(source)
    try:
        return _checked(_system(tables))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def save(system: Stated, path: PathLike, *, force: bool = False) -> None:
    """Write a system as a TOML file, which `load` reads back with the same numbers.

    Args:
        system: The system.
        path: The file to write.
        force: Replace the file if it exists.
    """
    text = as_toml(as_tables(load(system)))
    with writing(path, force) as partial:
        partial.write_text(text, encoding="utf-8")


def read_toml(path: PathLike) -> dict[str, Any]:
    try:
        return tomllib.loads(Path(path).expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"{path} is not a TOML file in UTF-8: {error}.") from None


def nearest(word: str, choices: Iterable[str], noun: str) -> str:
    """A sentence that offers the choice that was probably meant, or else all of them."""
    names = list(choices)
    close = difflib.get_close_matches(word, names, 1)
    return f"Did you mean {close[0]!r}?" if close else f"The {noun} are {listing(names, 20)}."


class _Entry:
    """A value of the file, with its place for messages and the file's units."""

    def __init__(self, value: Any, place: str, units: str | None) -> None:
        self.value, self.place, self.units = value, place, units

    def refuse(self, expected: str) -> NoReturn:
        raise InputError(f"{self.place or 'A system'} must be {expected}; got {self.value!r}.")

    def inner(self, key: str | int) -> "_Entry":
        place = f"{self.place}[{key + 1}]" if isinstance(key, int) else f"{self.place}.{key}"
        return _Entry(self.value[key], place.lstrip("."), self.units)

    def items(self) -> list["_Entry"]:
        """Those of a list. Anything else is a list of one."""
        if not isinstance(self.value, list | tuple):
            return [self]
        return [self.inner(at) for at in range(len(self.value))]

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip():
            self.refuse("a name in quotation marks")
        return self.value

    def names(self) -> tuple[str, ...]:
        names = tuple(each.text() for each in self.items())
        if len(set(names)) < len(names):
            self.refuse("a list in which no name is repeated")
        return names

    def numbers(self, meaning: str, many: str = _ONE, least: float = 0, most: float = 1e30) -> Any:
        expected = meaning + many
        parts = [each.value for each in self.items()]
        if not all(isinstance(x, Real | np.ndarray | jax.Array) for x in parts):
            self.refuse(expected)
        if len({np.shape(x) for x in parts}) > 1:
            self.refuse(expected)
        values = (np if known(parts) else jax.numpy).asarray(self.value)
        fits = (
            values.size in _LENGTHS[many]
            if values.ndim == 1
            else not values.ndim and many != _POINTS
        )
        if not fits or any(isinstance(x, bool) for x in parts):
            self.refuse(expected)
        if not known(values):
            return values
        if not ((values >= least) & (values <= most)).all():
            self.refuse(expected)
        return values.astype(float) if values.ndim else float(values)

    def share(self, many: str = _ONE) -> Any:
        return self.numbers("a share from 0 to 1, such as 0.4", many, most=1)

    def with_units(self) -> tuple["_Entry", str | None]:
        """The numbers of texts such as "12 Ml/d", and their units."""
        parts = [each.value for each in self.items()]
        if not any(isinstance(each, str) for each in parts):
            return self, None
        found = [_WITH_UNITS.fullmatch(x) if isinstance(x, str) else None for x in parts]
        units = {each and each[2].strip() for each in found}
        if len(units) > 1 or not recognise(name := units.pop()):
            self.refuse('numbers, or text such as "12 Ml/d" or "3 m3/s" in one known unit')
        self.ratio(str(name))
        values = [float(each[1]) for each in found if each]
        return _Entry(values[0] if self.value is parts[0] else values, self.place, self.units), name

    def ratio(self, units: str) -> float:
        """Of the volume in these units to the file's."""
        own, wanted = recognise(units), recognise(self.units)
        if not own or not wanted or (ratio := volume_ratio(own, wanted)) is None:
            raise InputError(
                f"{self.place} is in {units}, which cannot be converted to the system's units, "
                f"{self.units or 'as it states none'}. Give both as volumes, or both as depths."
            )
        return ratio

    def flow(self, many: str = _MONTHLY) -> Any:
        plain, units = self.with_units()
        values = plain.numbers("a volume or a rate, zero or more", many)
        if units is None:
            return values
        return Rate(values, units) if _is_rate(units) else values * self.ratio(units)

    def volume(self) -> Any:
        if isinstance(found := self.flow(_ONE), Rate):
            self.refuse("a volume, and not a rate")
        return found

    def period(self) -> Any:
        return self.numbers("a number of years above 1, such as 20", least=1 + 1e-9, most=np.inf)

    def curve(self) -> np.ndarray:
        try:
            points = np.asarray(self.value, float).reshape(len(self.value), 2)
        except (TypeError, ValueError):
            self.refuse("pairs of storage and area, such as [[0, 0], [30000, 900]]")
        try:
            require_curve(*points.T)
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None
        return points

    def among(self, sizes: dict[str, float]) -> str:
        if size_among(self.text(), sizes) is None:
            self.refuse(f"one of {', '.join(sizes)}")
        return str(self.value)

    def table(self, kind: type, readers: Mapping[str, Reader]) -> dict[str, Any]:
        """The fields of a dataclass, from the keys of a table."""
        if not isinstance(self.value, Mapping):
            self.refuse("a table of keys")
        keys = {_KEYS.get(name, name): name for name in readers}
        for key in self.value:
            if key not in keys:
                place = self.inner(key).place
                raise InputError(f"The key {place} is not known. {nearest(str(key), keys, 'keys')}")
        given = {keys[key]: key for key, value in self.value.items() if value is not None}
        for each in fields(kind):
            if each.default is each.default_factory is MISSING and each.name not in given:
                key = _KEYS.get(each.name, each.name)
                raise InputError(f"{self.place or 'The system'} lacks the key {key!r}.")
        return {name: readers[name](self.inner(key)) for name, key in given.items()}

    def named(self, read: Reader) -> dict[str, Any]:
        if not isinstance(self.value, Mapping) or not all(isinstance(x, str) for x in self.value):
            self.refuse(f"tables with names, such as [{self.place}.first]")
        return {name: read(self.inner(name)) for name in self.value}


def _is_rate(units: str) -> bool:
    return bool((unit := recognise(units)) and unit.is_rate)


def _reader(kind: type, **readers: Reader) -> Reader:
    return lambda entry: kind(**entry.table(kind, readers))


def _inflow(entry: _Entry) -> Inflow:
    if not isinstance(entry.value, Mapping):
        return Inflow(entry.text())
    return _reader(
        Inflow,
        site=_Entry.text,
        less=_Entry.names,
        factor=lambda x: x.numbers("a number, zero or more"),
        area=lambda x: x.numbers("an area in km2"),
    )(entry)


def _reservoir(entry: _Entry) -> Reservoir:
    readers: dict[str, Reader] = {
        "inflow": lambda x: tuple(map(_inflow, x.items())),
        "initial": _Entry.share,
        "outlet": _reader(
            Outlet, storage=lambda x: x.numbers("a volume", _POINTS), flow=lambda x: x.flow(_POINTS)
        ),
        "flood_curve": lambda x: x.share(_DAILY),
        "flood_release": _Entry.share,
        "loss_share": lambda x: x.numbers("a share below 1, such as 0.05", _MONTHLY, most=1 - 1e-6),
        "evaporation": lambda x: x.numbers("a depth", _MONTHLY, least=-1e30),
        "area_curve": _Entry.curve,
        "depth_units": lambda x: x.among(METRES),
        "area_units": lambda x: x.among(SQUARE_METRES),
        **dict.fromkeys(["capacity", "dead_storage"], _Entry.volume),
        **dict.fromkeys(["draw_limit", "minimum_release", "pass_by", "loss"], _Entry.flow),
        **dict.fromkeys(["to", "release_units"], _Entry.text),
    }
    found = entry.table(Reservoir, readers)
    if (units := found.pop("release_units", None)) is not None:
        plain = [x for x in ("minimum_release", "pass_by") if x in found]
        if not _is_rate(units) or not plain or any(isinstance(found[x], Rate) for x in plain):
            entry.inner("release_units").refuse("the rate, such as cfs, of a release's numbers")
        entry.inner("release_units").ratio(units)
        found |= {name: Rate(found[name], units) for name in plain}
    surface = ("evaporation", "area_curve", "depth_units", "area_units")
    if 0 < len(lacking := [x for x in surface if x not in found]) < len(surface):
        raise InputError(f"{entry.place} lacks {listing(lacking)}, which evaporation needs.")
    if not lacking:
        entry.inner("evaporation").ratio("m3")
    if "flood_release" in found and "flood_curve" not in found:
        raise InputError(f"{entry.place} lacks the flood_curve above which flood_release applies.")
    return Reservoir(**found)


def _system(tables: Mapping[str, Any]) -> System:
    demand = _reader(
        Demand,
        volume=lambda x: x.flow(_ONE),
        sources=_Entry.names,
        pattern=lambda x: x.numbers("a number", _DAILY),
    )
    curve: Reader = lambda x: x.share(_DAILY)  # noqa: E731
    transfer = _reader(Transfer, source=_Entry.text, to=_Entry.text, limit=_Entry.flow, below=curve)
    restriction = _reader(
        Restriction, name=_Entry.text, below=curve, saves=_Entry.share, return_period=_Entry.period
    )
    whole = _Entry(tables, "", tables.get("units"))
    if whole.units is not None and (not recognise(whole.units) or _is_rate(whole.units)):
        whole.inner("units").refuse("a unit of volume, such as Ml, m3, hm3, acre-ft, kaf or mm")
    return _reader(
        System,
        units=_Entry.text,
        reservoirs=lambda x: x.named(_reservoir),
        demands=lambda x: x.named(demand),
        transfers=lambda x: x.named(transfer),
        restrictions=lambda x: tuple(map(restriction, x.items())),
        failure=_reader(Failure, return_period=_Entry.period),
    )(whole)


def _checked(system: System) -> System:
    """Refuse keys that do not agree with one another."""
    _check_links(system)
    if not any(each.inflow for each in system.reservoirs.values()):
        raise InputError("No reservoir has an inflow. Give one the name of a site.")
    if not system.demands:
        raise InputError("The system has no demand. Add one, such as [demands.city].")
    names = [*(each.name for each in system.restrictions), FAILURE_LEVEL]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two levels have the name {twice[0]!r}. Rename a restriction.")
    if known(jax.tree.leaves(system)):
        _check_sizes(system)
        _check_levels(system)
    return system


def _check_links(system: System) -> None:
    links = [(f"reservoirs.{name}.to", x.to) for name, x in system.reservoirs.items() if x.to]
    for name, demand in system.demands.items():
        if not demand.sources:
            raise InputError(f"demands.{name}.from is empty. Name the reservoirs that supply it.")
        links += [(f"demands.{name}.from", source) for source in demand.sources]
    for name, each in system.transfers.items():
        links += [(f"transfers.{name}.from", each.source), (f"transfers.{name}.to", each.to)]
        if each.source == each.to:
            raise InputError(f"transfers.{name} goes from {each.to!r} to itself. Change an end.")
    for place, name in links:
        if name not in system.reservoirs:
            offer = nearest(name, system.reservoirs, "reservoirs")
            raise InputError(f"{place} names {name!r}, which is no reservoir. {offer}")
    for name in system.reservoirs:
        if name in (path := below(system, name)):
            raise InputError(
                f"reservoirs.{name}.to starts a loop: {' to '.join([name, *path])}. A river runs "
                "one way, so remove a `to`. To pump water back, add a transfer."
            )


def _check_sizes(system: System) -> None:
    for name, each in system.reservoirs.items():
        if (each.dead_storage or 0) > each.capacity:
            raise InputError(
                f"reservoirs.{name}.dead_storage is more than the capacity, which includes it."
            )
        if each.area_curve is not None and each.area_curve[-1, 0] < each.capacity:
            raise InputError(
                f"reservoirs.{name}.area_curve ends below the capacity. Its points are "
                "[storage, area], in the system's units."
            )
        if each.outlet is not None and not (
            jax.tree.leaves(each.outlet.flow)[0].shape == each.outlet.storage.shape
            and (np.diff(each.outlet.storage) > 0).all()
        ):
            raise InputError(
                f"reservoirs.{name}.outlet must have storages that rise, and a flow for each."
            )
        if any(x.less and x.area is not None for x in each.inflow):
            raise InputError(
                f"reservoirs.{name}.inflow has both less and area, but depths over different areas "
                "cannot be subtracted. Convert the record to volumes."
            )
    for name, demand in system.demands.items():
        if demand.pattern is not None and not (np.ndim(demand.pattern) and demand.pattern.any()):
            raise InputError(f"demands.{name}.pattern must be 12 or 366 numbers, and not all zero.")
    for name, transfer in system.transfers.items():
        if not system.reservoirs[transfer.to].capacity:
            raise InputError(
                f"transfers.{name}.to is an intake, which stores nothing. Add "
                f"{transfer.source!r} to the sources of the intake's demands instead."
            )
    if system.restrictions and not any(each.capacity for each in system.reservoirs.values()):
        raise InputError("restrictions follow the storage, and no reservoir has a capacity.")


def _check_levels(system: System) -> None:
    for number, (mild, severe) in enumerate(pairwise(system.restrictions), 2):
        order = f"{mild.name!r}, which comes before {severe.name!r}. List the mildest first"
        curves = [LEAP_YEAR.at_start(np.atleast_1d(x.below)) for x in (mild, severe)]
        if (crossing := curves[1] > curves[0]).any():
            first = calendar.month_name[LEAP_YEAR.months[0, crossing.argmax()] + 1]
            month = "" if crossing.all() else f" in {first}"
            raise InputError(
                f"restrictions[{number}].below crosses{month} above the curve of {order}, and "
                "keep each curve at or below the one before."
            )
        if severe.saves < mild.saves:
            raise InputError(
                f"restrictions[{number}].saves is less than that of {order}, and give each "
                "level's whole saving: they are not added up."
            )


def as_tables(part: Any) -> Any:
    """A system, or a part of one, as the tables of its file."""
    if isinstance(part, Rate):
        texts = [f"{_number(x)} {part.units}" for x in np.ravel(part.value).tolist()]
        return texts if np.ndim(part.value) else texts[0]
    if isinstance(part, Inflow) and part.factor is part.area is None and not part.less:
        return part.site
    if is_dataclass(part):
        own = {_KEYS.get(x.name, x.name): as_tables(getattr(part, x.name)) for x in fields(part)}
        if len(own.get("inflow", ())) == 1:
            own["inflow"] = own["inflow"][0]
        return {k: x for k, x in own.items() if x is not None and x != [] and x != {}}
    if isinstance(part, Mapping):
        return {name: as_tables(each) for name, each in part.items()}
    if isinstance(part, tuple):
        return [as_tables(each) for each in part]
    return np.asarray(part).tolist() if hasattr(part, "dtype") else part


def as_toml(tables: Mapping[str, Any]) -> str:
    sections = [("", {"units": tables["units"]})] if "units" in tables else []
    for kind in ("reservoirs", "demands", "transfers"):
        sections += [(f"[{kind}.{_key(name)}]\n", x) for name, x in tables.get(kind, {}).items()]
    sections += [("[[restrictions]]\n", each) for each in tables.get("restrictions", ())]
    sections += [("[failure]\n", tables["failure"])] if "failure" in tables else []
    return "\n".join(title + "".join(map(_line, own.items())) for title, own in sections)


def _line(item: tuple[str, Any]) -> str:
    line = f"{item[0]} = {as_value(item[1])}"
    if '"' not in line:  # a long list of numbers may be broken
        line = textwrap.fill(line, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)
    return f"{line}\n"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else as_value(name)


def as_value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(f'{key} = {as_value(x)}' for key, x in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(as_value, value))}]"
    if isinstance(value, str | bool):  # JSON's escapes are TOML's too
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return _number(value)


def _number(value: float) -> str:
    return repr(value).removesuffix(".0")
