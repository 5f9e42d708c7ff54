"""From lines of text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import accumulate, pairwise
from typing import NamedTuple

from jaxhydro.errors import InputError
from jaxhydro.io.reading.date_forms import MONTH_NAME, TIME_OF_DAY, is_plain_date

# Those that are least likely to stand inside a cell come first.
_DELIMITERS = "\t;|, "
_SAMPLE_LINES = 200
_LONGEST_LINE = 1_000_000

# A spreadsheet's error in a first cell begins a row, and no comment.
COMMENT = re.compile(r'\s*"?#(?!N/A|NAME\?|(?:DIV/0|NULL|NUM|REF|VALUE)!)')
DIGITS = re.compile(r"[-+\d.,]+")
_NUMERAL = re.compile(
    r"\d{1,8}(\.0)?|\d{8}[T _]?(\d\d){1,3}|"
    r"\d{4}\.\d\d|\d\d\.\d{4}|\d{4} ?[-/] ?\d{4}|(?i:wy) ?\d{4}"
)
_UNSPLIT = re.compile(r"\d[\s;|]+[-\d]")
_SPACED_CELL = re.compile(
    rf"""
    "([^"]*)"
    | (
        (?: (?:\d\d?\.?\s)? (?<![^\s"]){MONTH_NAME}\s(?:\d\d?,\s?)?\d{{4}}(?!\S) | \S+ )
        (?: \s{TIME_OF_DAY}(?!\S) | \s[(\[][^()\[\]]*[)\]] )?
    )
    """,
    re.IGNORECASE | re.VERBOSE,
)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)


def filled_lines(text: str) -> list[tuple[int, str]]:
    """The lines that are not blank, each with its number from 1."""
    return [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]


def find_delimiter(lines: list[str]) -> tuple[str, int]:
    """The delimiter, and the index of a cell by which rows of data can be told from titles."""
    filled = [line for line in lines if line.strip(_DELIMITERS)]
    if any(len(line) > _LONGEST_LINE for line in filled):
        raise InputError(f"This is not a table: a line has over {_LONGEST_LINE:,} characters.")
    sample = filled[:: max(1, len(filled) // _SAMPLE_LINES)]
    found = {x: _date_position([split_line(line, x) for line in sample]) for x in _DELIMITERS}
    most = max(count for _, count in found.values())
    if most == 0 or most < min(len(sample), _SAMPLE_LINES) // 10:
        raise InputError(
            "Found no table of dates and values. Each row needs a date, such as 1990-01 or "
            "1990-01-31, and a number, parted by a comma, semicolon, tab or space. "
            "For other dates give --date-column and --date-format; for fields that touch, "
            "--widths; for values without dates, --first-date and --time-step."
        )
    delimiter = next(delimiter for delimiter, (_, count) in found.items() if 2 * count > most)
    return delimiter, found[delimiter][0]


def split_rows(lines: list[str], delimiter: str) -> list[Row]:
    """The rows that hold anything, with their cells trimmed and unquoted."""
    if delimiter == " ":
        rows = (Row(number, split_line(line, " ")) for number, line in enumerate(lines, start=1))
        return [row for row in rows if any(row.cells)]
    return [row for row in _delimited_rows(lines, delimiter) if any(row.cells)]


def fixed_rows(lines: list[str], widths: tuple[int, ...]) -> list[Row]:
    spans = list(pairwise(accumulate(widths, initial=0)))
    rows = (Row(n, [line[a:b].strip() for a, b in spans]) for n, line in enumerate(lines, 1))
    return [row for row in rows if any(row.cells)]


def commonest_delimiter(lines: list[str]) -> str:
    """For rows whose dates cannot show it: the first that parts most of them."""
    filled = [line.strip() for line in lines if line.strip()]
    return next((x for x in _DELIMITERS if 2 * sum(x in y for y in filled) > len(filled)), " ")


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [(inside or bare).strip() for inside, bare in _SPACED_CELL.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _delimited_rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:
                # A header or a remark may wrap, but a stray quote would swallow rows.
                wrapped = [part for cell in cells for part in cell.split("\n")[1:]]
                if any(delimiter in part and re.search(r"\d", part) for part in wrapped):
                    raise csv.Error
                cells = [" ".join(cell.split()) for cell in cells]
            yield Row(line, [cell.strip() for cell in cells])
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {line} has a quotation mark that is not closed, or a cell that is far too long."
        ) from None


def date_position(rows: list[list[str]]) -> int | None:
    """For rows that are in cells already: the index by which data can be told from titles."""
    sample = [
        cells for cells in rows[:: max(1, len(rows) // _SAMPLE_LINES)] if sum(map(bool, cells)) > 1
    ]
    index, count = _date_position(sample)
    return index if count >= max(len(sample) // 10, 2) else None


def _date_position(sample: list[list[str]]) -> tuple[int, int]:
    """The index at which lines most often have a date, and how many do."""
    plain: Counter[int] = Counter()
    numerals: Counter[int] = Counter()
    for cells in sample:
        if len(cells) < 2:
            continue
        plain.update(index for index, cell in enumerate(cells) if is_plain_date(cell))
        for index, cell in enumerate(cells):
            if _UNSPLIT.search(cell) and not re.fullmatch(r"\d{8} \d{4}", cell):
                break
            numerals[index] += _NUMERAL.fullmatch(cell) is not None
    most = max([*plain.values(), *numerals.values()], default=0)
    candidates = [*sorted(plain.items()), *sorted(numerals.items())]
    return next(((index, count) for index, count in candidates if 2 * count > most), (0, 0))
