"""From lines of text to rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, chain, islice, pairwise
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
import pyarrow as pa
import pyarrow.compute as pc

from jaxhydro.errors import InputError
from jaxhydro.io.reading.date_forms import MONTH_NAME, TIME_OF_DAY, is_plain_date
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import BATCH, Cells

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

_Batch = tuple[npt.ArrayLike, pa.ListArray]  # some rows' lines and cells
_FIELD = re.compile(r"\S+")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    @property
    def width(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)


@dataclass(frozen=True, eq=False)
class Grid:
    """Rows of any lengths. Their cells stand end to end in `text`, and a blank one after them."""

    text: Cells
    lines: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    widths: np.ndarray  # the cells up to the last that is filled

    @classmethod
    def of(cls, rows: Iterable[tuple[int, list[str]]]) -> "Grid":
        """From the line and the cells of each."""
        return cls.of_batches(_batched(iter(rows)))

    @classmethod
    def of_batches(cls, batches: Iterable[_Batch]) -> "Grid":
        """Those that hold anything, with their cells trimmed."""
        texts, parts = [], [np.empty((3, 0), np.int32)]
        for lines, lists in batches:
            texts.append(pc.utf8_trim_whitespace(lists.values))
            edges = lists.offsets.to_numpy()
            filled = np.flatnonzero(pc.binary_length(texts[-1]).to_numpy())
            ends = np.append(0, filled + 1)[np.searchsorted(filled, edges[1:])]
            parts.append(np.array([lines, np.diff(edges), ends - edges[:-1]], np.int32))
        numbers, counts, widths = np.hstack(parts)
        text = Cells(pa.concat_arrays([*texts, pa.array([""])]))
        starts = np.cumsum(counts, dtype=np.int32) - counts
        return cls(text, numbers, starts, counts, widths).only(widths > 0)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, at: int | np.integer) -> Row:
        start = int(self.starts[at])
        return Row(int(self.lines[at]), [*self.text[start : start + int(self.counts[at])]])

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def only(self, rows: slice | np.ndarray) -> "Grid":
        parts = self.lines, self.starts, self.counts, self.widths
        return Grid(self.text, *(part[rows] for part in parts))

    def column(self, at: int) -> Cells:
        return self.text[np.where(at < self.counts, self.starts + at, len(self.text) - 1)]


def _batched(rows: Iterator[tuple[int, list[str]]]) -> Iterator[_Batch]:
    while batch := list(islice(rows, BATCH)):
        lines, cells = zip(*batch, strict=True)
        yield lines, pa.array(cells, pa.list_(pa.string()))


def lines_of(text: str) -> Iterator[str]:
    """As `text.split("\\n")`, without holding them all."""

    def pieces(start: int = 0) -> Iterator[list[str]]:
        while (end := text.find("\n", start + _LONGEST_LINE)) >= 0:
            yield text[start:end].split("\n")
            start = end + 1
        yield text[start:].split("\n")

    return chain.from_iterable(pieces())


def find_delimiter(lines: list[str], layout: Layout) -> tuple[str, int | None]:
    """The delimiter, and the index of a cell by which rows of data can be told from titles."""
    told = layout.first_date or layout.date_columns or layout.date_format
    if not told and any(len(line) > _LONGEST_LINE for line in lines):
        raise InputError(f"This is not a table: a line has over {_LONGEST_LINE:,} characters.")
    filled = [line for line in lines if line.strip(_DELIMITERS) and len(line) <= _LONGEST_LINE]
    sample = filled[:: max(1, len(filled) // _SAMPLE_LINES)]
    found = {x: _date_position([split_line(line, x) for line in sample]) for x in _DELIMITERS}
    most = max(count for _, count in found.values())
    if most >= max(1, min(len(sample), _SAMPLE_LINES) // 10):
        return next((x, anchor) for x, (anchor, count) in found.items() if 2 * count > most)
    if told:  # the dates cannot show it, so it is the first that parts most lines
        usual = (x for x in _DELIMITERS if 2 * sum(x in y.strip() for y in lines) > len(lines))
        return next(usual, " "), None
    raise InputError(
        "Found no table of dates and values. Each row needs a date, such as 1990-01 or "
        "1990-01-31, and a number, parted by a comma, semicolon, tab or space. "
        "For other dates give --date-column and --date-format; for fields that touch, "
        "--widths; for values without dates, --first-date and --time-step."
    )


def split_rows(lines: Iterable[str], layout: Layout) -> Grid:
    """By the layout's widths or its delimiter, with their cells unquoted."""
    if layout.widths:
        spans = list(pairwise(accumulate(layout.widths, initial=0)))
        return Grid.of(enumerate(([line[a:b] for a, b in spans] for line in lines), 1))
    if layout.delimiter and layout.delimiter != " ":
        return Grid.of_batches(_delimited_batches(iter(lines), layout.delimiter))
    return Grid.of(enumerate((split_line(line, " ") for line in lines), 1))


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [(inside or bare).strip() for inside, bare in _SPACED_CELL.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _delimited_batches(lines: Iterator[str], delimiter: str) -> Iterator[_Batch]:
    """Arrow splits the lines, until quotes hold a delimiter, a quote or a line's end."""
    mark, first = f"\\x{{{ord(delimiter):x}}}", 1
    cell = f'([^"{mark}]*| *"[^"{mark}]*")'
    while batch := list(islice(lines, BATCH)):
        text = pa.array(batch)
        if '"' in "".join(batch):
            if not Cells(text).matching(f"^{cell}({mark}{cell})*$").all():
                yield from _batched(_quoted_rows(chain(batch, lines), delimiter, first))
                return
            text = pc.replace_substring(text, '"', "")
        yield np.arange(first, first + len(batch)), pc.split_pattern(text, delimiter)
        first += len(batch)


def _quoted_rows(
    lines: Iterable[str], delimiter: str, first: int
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            if reader.line_num + first > line + 1:
                # A header or a remark may wrap, but a stray quote would swallow rows.
                wrapped = [part for cell in cells for part in cell.split("\n")[1:]]
                if any(delimiter in part and re.search(r"\d", part) for part in wrapped):
                    raise csv.Error
                cells = [" ".join(cell.split()) for cell in cells]
            yield line, cells
            line = reader.line_num + first
    except csv.Error:
        raise InputError(
            f"Line {line} has a quotation mark that is not closed, or a cell that is far too long."
        ) from None


def date_position(rows: Grid) -> int | None:
    """The index of a cell by which rows of data can be told from titles."""
    spaced = rows.only(slice(None, None, max(1, len(rows) // _SAMPLE_LINES)))
    sample = [row.cells for row in spaced if sum(map(bool, row.cells)) > 1]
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


def detect_widths(lines: Iterable[str]) -> Layout | None:
    """From lines of numbers of one length, whose fields all end where the fullest line's do."""
    filled = [(number, line.rstrip()) for number, line in enumerate(lines, 1) if line.strip()]
    first = next((at for at, (_, line) in enumerate(filled) if _is_numbers(line)), len(filled))
    data = [line for _, line in filled[first:]]
    if len({len(line) for line in data}) != 1 or not all(map(_is_numbers, data)):
        return None
    patterns = {tuple(field.end() for field in _FIELD.finditer(line)) for line in data}
    ends = max(patterns, key=len, default=())
    if len(patterns) == 1 or not all(set(pattern) <= set(ends) for pattern in patterns):
        return None
    headed = first > 0 and len(filled[first - 1][1].split()) == len(ends)
    return Layout(
        widths=tuple(end - start for start, end in pairwise((0, *ends))),
        skip=filled[first][0] - 1,
        header=filled[first - 1][0] if headed else 0,
    )


def _is_numbers(line: str) -> bool:
    return not line.strip("-+0123456789. ") and any(map(str.isdigit, line))
