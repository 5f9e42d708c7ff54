"""A table of text cells that remembers where in the file each row was."""

from dataclasses import dataclass


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1, as a person counts
    header: str  # empty where the column has none
    cells: tuple[str, ...]
    unit_text: str = ""  # from a row of units under the header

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

    @property
    def has_header(self) -> bool:
        return any(column.header for column in self.columns)

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}"

    def locate(self, column: Column, cell: str) -> str:
        """A cell's text and the first place where it stands, for a message."""
        return f"{quoted(cell)} on {self.place(column.cells.index(cell))} in {column.label}"


def quoted(text: str) -> str:
    """Text from the file, short enough for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")
