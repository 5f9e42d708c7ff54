"""A table of text cells that remembers where in the file each row was."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar, overload

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from jaxhydro.errors import InputError, listing
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of, titled_station

_Key = TypeVar("_Key", bound=Hashable)
MOST_CELLS = 50_000_000  # a century of days at 100 sites has under 4 million
_MOST_SITES = 20_000  # a table may also hold an ensemble, with a column for each realization
BATCH = 2048  # rows that are Python objects at one time
_PLAIN_NUMBER = r"^-?[0-9]+(\.[0-9]+)?([eE][-+]?[0-9]+)?$"


class Cells(Sequence[str]):
    """A column's text. Arrow holds it, and Python looks at each distinct cell only once."""

    def __init__(self, cells: Iterable[str] | pa.Array) -> None:
        self._text = cells if isinstance(cells, pa.Array) else pa.array([*cells], pa.string())

    def __len__(self) -> int:
        return len(self._text)

    @overload
    def __getitem__(self, at: int | np.integer) -> str: ...
    @overload
    def __getitem__(self, at: slice | np.ndarray) -> "Cells": ...
    def __getitem__(self, at: int | np.integer | slice | np.ndarray) -> "str | Cells":
        if isinstance(at, np.ndarray):
            return Cells(self._text.filter(at) if at.dtype == bool else self._text.take(at))
        return Cells(self._text[at]) if isinstance(at, slice) else self._text[int(at)].as_py()

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), BATCH):
            yield from self._text[start : start + BATCH].to_pylist()

    @cached_property
    def _encoded(self) -> pa.DictionaryArray:
        return self._text.dictionary_encode()

    @cached_property
    def distinct(self) -> "Cells":
        """In the order in which they first come."""
        return Cells(self._encoded.dictionary)

    @property
    def codes(self) -> np.ndarray:
        """Each cell's place among the distinct ones."""
        return self._encoded.indices.to_numpy()

    def map(self, function: Callable[[str], object]) -> np.ndarray:
        return np.array([function(cell) for cell in self.distinct])[self.codes]

    def rewritten(self, function: Callable[[str], str]) -> "Cells":
        return Cells(map(function, self.distinct))[self.codes]

    def equal(self, text: str) -> np.ndarray:
        return pc.equal(self._text, text).to_numpy(zero_copy_only=False)

    def matching(self, pattern: str) -> np.ndarray:
        """Where a regular expression is found."""
        return pc.match_substring_regex(self._text, pattern).to_numpy(zero_copy_only=False)

    @cached_property
    def plain(self) -> np.ndarray:
        """Where a cell is a number as programs write it."""
        return self.matching(_PLAIN_NUMBER)

    @cached_property
    def others(self) -> "Cells":
        """The distinct cells that are not `plain`."""
        return self[~self.plain].distinct

    def as_floats(self) -> np.ndarray:
        """Of cells that are all `plain`."""
        return self._text.cast(pa.float64()).to_numpy()


def require_size(rows: int, columns: int) -> None:
    if columns > _MOST_SITES + 10:
        raise InputError(f"It has {columns:,} columns or sites, and the limit is {_MOST_SITES:,}.")
    if rows * columns > MOST_CELLS:
        raise InputError(f"The table is larger than the limit of {MOST_CELLS:,} cells.")


def rows_by(keys: Iterable[_Key]) -> dict[_Key, list[int]]:
    rows: dict[_Key, list[int]] = defaultdict(list)
    for row, key in enumerate(keys):
        rows[key].append(row)
    return rows


def combinations(*keys: np.ndarray) -> int:
    """How many distinct rows these columns of whole numbers or dates have."""
    codes = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        own, distinct = pd.factorize(key.astype(np.int64))
        codes = pd.factorize(codes)[0] if codes.max() > len(codes) else codes  # or they overflow
        codes = codes * len(distinct) + own
    return int(np.count_nonzero(np.diff(np.sort(codes)))) + 1


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1, as a person counts
    header: str  # empty where the column has none
    cells: Cells
    unit_text: str = ""  # from a row of units under the header
    aliases: tuple[str, ...] = ()  # from further rows of names
    note: str = ""  # from a legend above the table
    stacked: bool = False  # made of the file's columns of months or days

    @property
    def name(self) -> str:
        return self.header or f"column {self.number}"

    @cached_property
    def role(self) -> Role | None:
        return role_of(self.header)

    @property
    def label(self) -> str:
        """The column, for a message."""
        if self.stacked:
            return "the months or days"
        return f"column {self.header!r}" if self.header else self.name


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: np.ndarray
    delimiter: str
    titles: list[str] = field(default_factory=list)  # the lines above the header, and comments
    noun: str = "line"
    of_several: bool = False  # variables, so that its titles state the units of none
    of_agency: bool = False  # made by a format's own code, which names flow and precipitation

    @property
    def has_header(self) -> bool:
        return any(column.header for column in self.columns)

    @property
    def titled_site(self) -> str | None:
        return next((name for _, name in filter(None, map(titled_station, self.titles))), None)

    def find(self, name: str) -> Column | None:
        """The column with this name; or else with it in another case; or else of this number."""
        columns = self.columns
        found = (
            [x for x in columns if x.name == name]
            or [x for x in columns if name.casefold() in map(str.casefold, (x.name, *x.aliases))]
            or [x for x in columns if name in (str(x.number), f"column {x.number}")]
        )
        if len(found) > 1:
            numbers = listing([column.number for column in found])
            raise InputError(
                f"Columns {numbers} are each headed {name!r}. Rename them, or give one's number."
            )
        return found[0] if found else None

    def column(self, name: str) -> Column:
        if (found := self.find(name)) is None:
            raise InputError(f"There is no column {name!r}, but {listed(self.columns)}.")
        return found

    def reference(self, column: Column) -> str:
        """What `find` takes for this column."""
        # Under several header rows, the heading of the dates may come from any of them.
        borrowed = column.role in TIME_ROLES and any(x.aliases or x.unit_text for x in self.columns)
        alone = sum(x.header == column.header for x in self.columns) == 1
        if column.header and alone and not borrowed:
            return column.header
        number = str(column.number)
        return f"column {number}" if any(x.header == number for x in self.columns) else number

    def only(self, rows: np.ndarray) -> "Table":
        columns = [replace(x, cells=x.cells[rows]) for x in self.columns]
        return replace(self, columns=columns, lines=self.lines[rows])

    def dated(self, dates: np.ndarray, columns: list[Column]) -> "DatedTable":
        return DatedTable(**vars(self), dates=dates, date_columns=columns)

    def place(self, row: int) -> str:
        return f"{self.noun} {self.lines[row]}"

    def require_filled(self, column: Column, noun: str) -> None:
        if (blank := column.cells.equal("")).any():
            raise InputError(f"There is no {noun} on {self.place(int(blank.argmax()))}.")

    def locate(self, column: Column, cell: str) -> str:
        """A cell's text and the first place where it stands, for a message."""
        row = int(column.cells.equal(cell).argmax())
        return f"{quoted(cell)} on {self.place(row)} in {column.label}"


@dataclass(frozen=True, eq=False, kw_only=True)
class DatedTable(Table):
    dates: np.ndarray  # of each row
    date_columns: list[Column]

    def before_dates(self, column: Column) -> bool:
        return column.number < min((x.number for x in self.date_columns), default=0)


def quoted(text: str) -> str:
    """Text from the file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Iterable[str | Column], most: int = 30) -> str:
    """Names or columns from the file, in quotes for a message."""
    return listing([repr(x if isinstance(x, str) else x.name) for x in names], most) or "none"


def on_lines(numbers: Iterable[int], noun: str = "line") -> str:
    """Places in the file, for a message."""
    return listing([f"{noun} {number}" for number in numbers])
