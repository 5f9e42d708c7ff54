"""A table of text cells that remembers where in the file each row was."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from jaxhydro.errors import InputError, listing
from jaxhydro.io.reading.headers import TIME_ROLES, role_of


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1, as a person counts
    header: str  # empty where the column has none
    cells: tuple[str, ...]
    unit_text: str = ""  # from a row of units under the header
    aliases: tuple[str, ...] = ()  # from further rows of names
    note: str = ""  # from a legend above the table

    @property
    def name(self) -> str:
        return self.header or f"column {self.number}"

    @property
    def label(self) -> str:
        """The column, for a message."""
        return f"column {self.header!r}" if self.header else self.name


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    lines: list[int]
    delimiter: str
    titles: list[str] = field(default_factory=list)  # the lines above the header, and comments
    noun: str = "line"
    of_agency: bool = False  # made by a format's own code, which names flow and precipitation

    @classmethod
    def of_stations(
        cls, stations: Sequence[str], dates: Sequence[str], values: Column, lines: list[int]
    ) -> "Table":
        labels = [Column(1, "station", tuple(stations)), Column(2, "date", tuple(dates))]
        return cls([*labels, values], lines, ",")

    @property
    def has_header(self) -> bool:
        return any(column.header for column in self.columns)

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
            names = listing([repr(column.name) for column in self.columns], 30)
            raise InputError(f"There is no column {name!r}, but {names}.")
        return found

    def reference(self, column: Column) -> str:
        """What `find` takes for this column."""
        # Under several header rows, the heading of the dates may come from any of them.
        borrowed = role_of(column.header) in TIME_ROLES and any(
            x.aliases or x.unit_text for x in self.columns
        )
        alone = sum(x.header == column.header for x in self.columns) == 1
        if column.header and alone and not borrowed:
            return column.header
        number = str(column.number)
        return f"column {number}" if any(x.header == number for x in self.columns) else number

    def only(self, rows: Sequence[int]) -> "Table":
        columns = [replace(x, cells=tuple(x.cells[at] for at in rows)) for x in self.columns]
        return replace(self, columns=columns, lines=[self.lines[at] for at in rows])

    def place(self, row: int) -> str:
        return f"{self.noun} {self.lines[row]}"

    def require_filled(self, column: Column, noun: str) -> None:
        if "" in column.cells:
            raise InputError(f"There is no {noun} on {self.place(column.cells.index(''))}.")

    def locate(self, column: Column, cell: str) -> str:
        """A cell's text and the first place where it stands, for a message."""
        return f"{quoted(cell)} on {self.place(column.cells.index(cell))} in {column.label}"


def cell_text(value: Any) -> str:
    """A typed cell, as a text file would have it."""
    if isinstance(value, float):
        return "" if value != value else repr(float(value)).removesuffix(".0")
    if isinstance(value, datetime.date):
        return "" if value != value else value.isoformat()[:10]
    return "" if value is None else " ".join(str(value).split())


def quoted(text: str) -> str:
    """Text from the file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
