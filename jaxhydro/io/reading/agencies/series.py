"""What every agency's file comes down to: series of one quantity at one site."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from jaxhydro.data.variables import FLOW, PRECIPITATION

_Key = TypeVar("_Key", bound=Hashable)
_DAY = re.compile(r"(\d{4})-(\d\d)-(\d\d)(?:[T ].*)?|(\d{4})(\d\d)(\d\d)(?: ?[\d:]{2,5})?")


class Quantity(NamedTuple):
    """What a column or a code stands for."""

    variable: str | None = None  # flow, precipitation, tmax, tmin, tmean or pet
    unit: str = ""  # after scaling
    scale: float = 1.0
    missing: tuple[float, ...] = ()
    trace: float | None = None

    @property
    def rank(self) -> int | None:
        return {FLOW: 0, PRECIPITATION: 10}.get(self.variable or "")


class Reading(NamedTuple):
    line: int
    date: str
    text: str
    fault: str = ""  # why it is a gap, to follow "3 values that"


@dataclass(frozen=True, eq=False)
class Series:
    site: str  # empty where the file names none
    name: str
    quantity: Quantity
    readings: Iterable[Reading]  # used once, so that unchosen series can stay unparsed
    rank: int | None  # the lowest is read by default, and None only by name
    aliases: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # warnings, if this series is read

    def answers_to(self, name: str) -> bool:
        return name.casefold() in (each.casefold() for each in (self.name, *self.aliases))


def rows_by(keys: Iterable[_Key]) -> dict[_Key, list[int]]:
    rows: dict[_Key, list[int]] = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return rows


def by_site(
    sites: Sequence[str],
    name: str,
    quantity: Quantity,
    columns: tuple[Sequence[int], Sequence[str], Sequence[str]],
    faults: Sequence[str] | None = None,
    notes: tuple[str, ...] = (),
) -> list[Series]:
    """A series for each site, from `columns` of line numbers, dates and values."""
    lines, dates, cells = columns
    return [
        Series(
            site,
            name,
            quantity,
            (Reading(lines[at], dates[at], cells[at], faults[at] if faults else "") for at in rows),
            quantity.rank,
            notes=notes,
        )
        for site, rows in rows_by(sites).items()
    ]


def days(stamps: Sequence[str]) -> list[str]:
    """The dates of ISO or compact timestamps, as they are written. Other forms stay as they are."""
    return [
        "-".join(filter(None, found.groups())) if (found := _DAY.fullmatch(stamp)) else stamp
        for stamp in stamps
    ]


def number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
