"""Delimited rows under a header that names an agency's format."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from jaxhydro.errors import InputError, counted
from jaxhydro.io.reading.limits import require_size
from jaxhydro.io.reading.rows import COMMENT

# The longest preambles, of paleoclimate studies, take a fifth of this.
PREAMBLE = 100_000


@dataclass(frozen=True, eq=False)
class Sheet:
    names: list[str]
    columns: list[Sequence[str]]
    lines: Sequence[int]
    preamble: str = ""

    def find(self, *patterns: str) -> str | None:
        """The name that matches the earliest pattern, in any case."""
        found = (x for each in patterns for x in self.names if re.fullmatch(each, x, re.IGNORECASE))
        return next(found, None)

    def has(self, *patterns: str) -> bool:
        return all(map(self.find, patterns))

    def cells(self, *patterns: str) -> Sequence[str]:
        """The column that `find` names, or a blank one."""
        name = self.find(*patterns)
        return [""] * len(self.lines) if name is None else self[name]

    def __getitem__(self, name: str) -> Sequence[str]:
        return self.columns[self.names.index(name)]

    def stated(self, pattern: str) -> str:
        """What the preamble has in the pattern's group, or nothing."""
        found = re.search(pattern, self.preamble, re.IGNORECASE | re.MULTILINE)
        return found[1].strip(' \t",;') if found else ""


def sheet_under(text: str, header: str, ragged: bool = False) -> Sheet | None:
    """The rows below the first line in which the pattern `header` is found.

    Args:
        ragged: Whether a row may leave out its last cells.
    """
    head = text[:PREAMBLE]
    for found in re.finditer(header, head, re.IGNORECASE | re.MULTILINE):
        start = head.rfind("\n", 0, found.start()) + 1
        first, *below = text[start:].split("\n")
        kept = [
            (number, line)
            for number, line in enumerate(below, head.count("\n", 0, start) + 2)
            if line.strip(" \t\r\x1a,;") and not COMMENT.match(line) and line != first
        ]
        delimiter = max("\t;,", key=first.count)
        if delimiter not in first and not ragged:
            return None
        if not kept:
            raise InputError("It has a header, and no rows below it.")
        if delimiter in first and delimiter not in kept[0][1] and not ragged:
            continue  # prose that quotes the header
        names, *rows = _split([first.lstrip("# "), *(x for _, x in kept)], delimiter)
        while not names[-1]:
            names.pop()
        require_size(len(rows), len(names))
        # Between spaces, a blank cell would shift those after it.
        may_be_short = ragged and delimiter in first
        for (number, _), row in zip(kept, rows, strict=True):
            if any(row[len(names) :]) or (len(row) < len(names) and not may_be_short):
                raise InputError(
                    f"Line {number} has {counted(len(row), 'cell')}, but the header has "
                    f"{len(names)}."
                )
            row.extend([""] * (len(names) - len(row)))
        columns: list[Sequence[str]] = list(zip(*rows, strict=False))
        return Sheet(names, columns[: len(names)], [number for number, _ in kept], text[:start])
    return None


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    if delimiter not in lines[0]:
        return [line.split() for line in lines]
    try:
        rows = [*csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error as error:
        raise InputError(f"The rows cannot be split into cells: {error}.") from None
    if len(rows) < len(lines):
        raise InputError("A quotation mark is not closed on its line.")
    return [[cell.strip() for cell in row] for row in rows]
