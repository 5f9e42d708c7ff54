"""Where the header and the data lie among a file's titles and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from jaxhydro.data.units import recognise
from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.date_forms import is_plain_date, parse_date, starts_like_date
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.rows import DIGITS, Grid, Row, date_position
from jaxhydro.io.reading.table import Cells, on_lines, quoted
from jaxhydro.io.reading.values import is_gap_word, is_number

_YEARS = re.compile(r"(\d{4}) ?(?:-|\u2013|to) ?(\d{4})\b")
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median|m(in|ax)|count", re.IGNORECASE)
_TITLE_ROWS = 100
_MOST_STRAY_ROWS = 10  # dated rows, such as the changes of a gauge's datum, that are no table

_FRACTION = re.compile(r"-?\d*[.,]\d+")
_SITE_NUMBERS = re.compile(r"(gauge|gage|station|site)\W*(number|no|id|code)\b", re.IGNORECASE)


class HeaderRows(NamedTuple):
    names: Row | None = None
    units: Row | None = None
    others: tuple[Row, ...] = ()  # further rows that name the columns


def locate(
    rows: Grid, skipped: Sequence[Row], layout: Layout, anchor: int | None
) -> tuple[list[Row], Grid, list[int], HeaderRows]:
    """The rows above the data, the data, the lines below, and the header."""
    top = int(np.searchsorted(rows.lines, max(layout.skip or 0, layout.header or 0), "right"))
    bottom = np.searchsorted(rows.lines, layout.last_line or np.inf, "right")
    skipped, rows = [*skipped, *rows.only(slice(top))], rows.only(slice(top, bottom))
    if not rows:
        raise InputError("No rows are left. Check --skip, --header and --last-line.")
    if anchor is None:
        anchor = date_position(rows)
    if layout.date_format and anchor is not None:
        # Dates of an unusual form leave the anchor on a column of whole values.
        dated = rows.column(anchor).map(lambda cell: len(cell) >= 4 and _is_dated(cell))
        anchor = anchor if dated.mean() > 0.8 else None
    anchor = None if layout.first_date or anchor is None else _headed_years(rows, anchor)
    if anchor is not None:
        first, end = _partition(rows, anchor)
    else:
        first = next((at for at, row in enumerate(rows) if any(map(_is_datum, row.cells))), 0)
        end = len(rows)
        if layout.header is None and first and rows.widths[first - 1] < rows.widths[first]:
            layout = replace(layout, header=0)  # the last line above is a title
    if layout.skip is not None and layout.header is not None and layout.skip >= layout.header:
        first = 0
    # With the header known, a row whose first value is a gap cannot be mistaken for it.
    while layout.header is not None and first and rows.counts[first - 1] == rows.counts[first]:
        if not any(map(starts_like_date, rows[first - 1].cells)):
            break
        first -= 1
    end = end if layout.last_line is None else len(rows)
    above, body = [*rows.only(slice(first))], rows.only(slice(first, end))
    if layout.header is not None:
        header = _stated_header(skipped + above, layout.header)
    elif anchor is None:
        header = HeaderRows(above[-1] if above else None)
    else:
        header = _find_header(above, body, anchor)
    return skipped + above, body, rows.lines[end:].tolist(), header


def _is_datum(cell: str) -> bool:
    return is_number(cell) or starts_like_date(cell) or (bool(cell) and is_gap_word(cell))


def _headed_years(rows: Grid, anchor: int) -> int:
    """A column of other whole numbers may come before that of the years."""
    for row, following in pairwise(islice(rows, _TITLE_ROWS)):
        if starts_like_date(row.cell(anchor)):
            break
        for at, cell in enumerate(row.cells):
            headed = role_of(cell) in (Role.YEAR, Role.WATER_YEAR) and len(following.cell(at)) == 4
            if headed and following.cell(at).isdecimal() and following.cell(anchor).isdecimal():
                return anchor if _names_time(row, anchor) else at
    return anchor


def _is_dated(cell: str) -> bool:
    """A span such as 1906-2020 labels a summary."""
    span = _YEARS.match(cell)
    return int(span[2]) == int(span[1]) + 1 if span else starts_like_date(cell)


def _partition(rows: Grid, anchor: int) -> tuple[int, int]:
    """The first row of the data, and the first of the notes below."""
    labels = rows.column(anchor)
    dated = np.flatnonzero(labels.map(_is_dated))
    if not len(dated):
        raise InputError(
            "Found no row that has a date, such as 1990-01 or 1990-01-31. "
            "Give --date-column and --date-format."
        )
    dated = _like_rows(rows, dated, labels)
    while len(dated) > 2 and _is_note(rows[dated[-1]], rows[dated[-2]], anchor):
        dated = dated[:-1]
    first, end = int(dated[0]), int(dated[-1]) + 1
    # A title may hold a date too, but it comes before the header and not after.
    for index, row in enumerate(islice(rows, min(_TITLE_ROWS, end - 1))):
        if _names_time(row, anchor) and row.width > 1:
            if not any(map(_looks_like_data, islice(rows, index))):
                first = int(dated[dated > index][0])
            break
    # A value just below the last date has lost its own.
    while end < len(rows) and rows.lines[end] == rows.lines[end - 1] + 1:
        label, *cells = rows[end].cells[anchor:] or [""]
        summary = any(map(_SUMMARY.match, [*rows[end].cells[:anchor], *labels[end + 1 : end + 2]]))
        if label or summary or not DIGITS.fullmatch(next(filter(None, cells), "")):
            break
        end += 1
    return first, end


def _like_rows(rows: Grid, dated: np.ndarray, labels: Cells) -> np.ndarray:
    """The longest run of dated rows, and every run with rows like its own.

    What lies between two such runs stays in the table, so that a mistyped date is refused.
    """
    runs = np.split(dated, np.flatnonzero(np.diff(dated) > 1) + 1)
    runs = [run for run in runs if rows.widths[run].max() > 1] or runs
    if len(runs) == 1:
        return runs[0]
    longest = max(runs, key=len)
    forms = labels.rewritten(lambda cell: re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", cell)))
    shapes = rows.counts.astype(np.int64) * len(forms.distinct) + forms.codes
    usual = Counter(shapes[longest].tolist()).most_common(1)[0][0]
    like = [run for run in runs if usual in shapes[run]]
    first, last = like[0][0], like[-1][-1]
    for run in runs:
        if not first <= run[0] <= last and len(run) > max(len(longest) / 2, _MOST_STRAY_ROWS):
            raise InputError(
                f"There are two tables, from lines {rows.lines[first]} and {rows.lines[run[0]]}. "
                "Choose one with --skip and --last-line."
            )
    if above := [x.line for x in rows.only(dated[dated < first]) if _looks_like_data(x)]:
        warn(f"Took the dated lines above the table for notes: {on_lines(above)}.")
    return dated[(first <= dated) & (dated <= last)]


def _is_note(row: Row, before: Row, anchor: int) -> bool:
    """Whether a last row, such as "Source: a survey, 1991", just happens to end in a date."""
    new_label = anchor > 0 and row.cells[0] != before.cells[0] and not is_number(row.cells[0])
    return new_label and len(row.cells) == anchor + 1 < len(before.cells)


def _looks_like_data(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    numeric = (DIGITS.fullmatch(cell) or parse_date(cell) for cell in cells)
    return len(cells) > 1 and bool(row.cells[0]) and all(numeric)


def _names_time(row: Row, anchor: int) -> bool:
    return role_of(row.cell(anchor)) in TIME_ROLES and not row.cell(anchor).endswith(":")


def _stated_header(above: list[Row], line: int) -> HeaderRows:
    """The row on `line`, with a row of units from below it."""
    if line == 0:
        return HeaderRows()
    names = next((row for row in above if row.line == line), None)
    if names is None:
        raise InputError(f"Line {line} is empty, so it cannot be the --header.")
    below = [row for row in above if row.line > line and row.width > 1]
    units = next((row for row in reversed(below) if _states_units(row, 0)), None)
    return HeaderRows(names, units, tuple(row for row in below if row is not units))


def _find_header(above: list[Row], body: Grid, anchor: int) -> HeaderRows:
    # A lone cell at the start of a row is a title, and a rule of dashes says nothing.
    wide = [row for row in above if row.width > 1 and re.search(r"\w", "".join(row.cells))]
    if not wide or _states_a_fact(last := wide[-1], body[0], anchor):
        return HeaderRows()
    if last is not above[-1] and re.search(r"\d", "".join(above[-1].cells)):
        raise _undated(above[-1])
    if not any(role_of(cell) in TIME_ROLES for cell in last.cells):
        _require_names(wide, body, anchor)

    columns = [at for at, cell in enumerate(body[0].cells) if cell and at > anchor]
    while len(columns) > 1 and len(word := body[0].cell(columns[-1])) > 4 and word.isalpha():
        columns.pop()  # a remark, which needs no heading
    block = [last]
    for row in reversed(wide[:-1]):
        # With one column of values, a line such as "Station,0123" is no header row.
        enough = len(columns) > 1 or _names_time(row, anchor) or _states_units(last, anchor)
        if not (enough and row.width >= last.width and all(row.cell(at) for at in columns)):
            break
        block.insert(0, row)
    return _of_several_rows(block, anchor, len(columns) > 1) if block[1:] else HeaderRows(last)


def _of_several_rows(block: list[Row], anchor: int, several_sites: bool) -> HeaderRows:
    units = next((row for row in reversed(block[1:]) if _states_units(row, anchor)), None)
    naming = [row for row in block if row is not units]
    numbering = [row for row in naming if several_sites and _SITE_NUMBERS.search(row.cell(anchor))]
    names = (numbering or [row for row in naming if _names_time(row, anchor)] or naming[-1:])[0]
    # The date's own heading may stand in any of the rows.
    cells = list(names.cells)
    for row in block:
        for at, cell in enumerate(row.cells[: len(cells)]):
            if role_of(cell) in TIME_ROLES and (at <= anchor or not cells[at]):
                cells[at] = cell
    cells[anchor] = cells[anchor] if role_of(cells[anchor]) in TIME_ROLES else "date"
    return HeaderRows(Row(names.line, cells), units, tuple(x for x in naming if x is not names))


def _require_names(wide: list[Row], body: Grid, anchor: int) -> None:
    """A first row of data with a faulty date must not take the header's place."""
    last = wide[-1]
    label, values = last.cell(anchor), [cell for cell in last.cells[anchor + 1 :] if cell]
    if not values or not all(map(DIGITS.fullmatch, values)):
        return
    numbered = bool(_SITE_NUMBERS.search(label))
    under_header = len(wide) > 1 and wide[-2].width >= last.width and not numbered
    # Stray characters may stand before a date that is like the one below it.
    below = re.sub(r"\d", "9", body[0].cell(anchor))
    garbled = 0 < len(label) - len(below) <= 3 and re.sub(r"\d", "9", label).endswith(below)
    if all(map(_FRACTION.fullmatch, values)) or under_header or garbled:
        raise _undated(last)
    # Gauges may be numbered, but seldom with the size of their own flows.
    head = body.only(slice(_TITLE_ROWS))
    own = range(anchor + 1, last.width)
    alike = all(
        any(x.isdecimal() and len(x) == len(last.cells[at]) for x in head.column(at)) for at in own
    )
    if alike and not numbered and not any(cell[0] == "0" for cell in values):
        warn(
            f"Took the numbers on line {last.line} for the names of sites. If they are values, "
            f"give that row a date. If they are names, give --header {last.line}."
        )


def _states_a_fact(row: Row, first: Row, anchor: int) -> bool:
    """Whether a row is a key with its value, such as "Units:,cfs", and so no header."""
    if any(role_of(cell) in TIME_ROLES for cell in row.cells) or not row.cell(anchor):
        return False
    dated = any(map(is_plain_date, row.cells[anchor + 1 :])) and row.width != first.width
    return dated or row.cell(anchor).endswith(":")


def _states_units(row: Row, anchor: int) -> bool:
    return any(recognise(cell.strip("()[]")) for cell in row.cells[anchor + 1 :])


def _undated(row: Row) -> InputError:
    return InputError(
        f"Line {row.line} ({quoted(' '.join(row.cells).strip())}) is neither the header nor a "
        f"dated row. Give it a date, or leave it out with --skip {row.line} and name the header's "
        "line with --header."
    )
