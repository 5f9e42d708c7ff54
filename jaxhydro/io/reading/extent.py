"""Where the header and the data lie among a file's titles and notes."""

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise

from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.date_forms import parse_date, starts_like_date
from jaxhydro.io.reading.gaps import is_gap_word
from jaxhydro.io.reading.header_rows import Header, find_header, names_time, stated_header
from jaxhydro.io.reading.headers import Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.numbers import is_number
from jaxhydro.io.reading.rows import (
    DIGITS,
    Row,
    date_position,
)

_YEARS = re.compile(r"(\d{4}) ?(?:-|\u2013|to) ?(\d{4})\b")
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median|m(in|ax)|count", re.IGNORECASE)
_TITLE_ROWS = 100
_MOST_STRAY_ROWS = 10  # dated rows, such as the changes of a gauge's datum, that are no table


def locate(
    rows: list[Row], layout: Layout, anchor: int | None
) -> tuple[list[Row], list[Row], list[Row], Header]:
    """The rows above the data, the data, the rows below, and the header."""
    top = max(layout.skip or 0, layout.header or 0)
    skipped = [row for row in rows if row.line <= top]
    rows = [row for row in rows[len(skipped) :] if row.line <= (layout.last_line or row.line)]
    if not rows:
        raise InputError("No rows are left. Check --skip, --header and --last-line.")
    if anchor is None:
        anchor = date_position([row.cells for row in rows])
    if layout.date_format and anchor is not None:
        # Dates of an unusual form leave the anchor on a column of whole values.
        dates = sum(len(row.cell(anchor)) >= 4 and _is_dated(row.cell(anchor)) for row in rows)
        anchor = anchor if dates > 0.8 * len(rows) else None
    anchor = None if layout.first_date or anchor is None else _headed_years(rows, anchor)
    if anchor is not None:
        above, body, below = _partition(rows, anchor)
    else:
        first = next((at for at, row in enumerate(rows) if any(map(_is_datum, row.cells))), 0)
        above, body, below = rows[:first], rows[first:], []
    if anchor is None and layout.header is None and above and above[-1].width < body[0].width:
        layout = replace(layout, header=0)  # the last line above is a title
    if layout.skip is not None and layout.header is not None and layout.skip >= layout.header:
        above, body = [], above + body
    # With the header known, a row whose first value is a gap cannot be mistaken for it.
    while layout.header is not None and above and len(above[-1].cells) == len(body[0].cells):
        if not any(map(starts_like_date, above[-1].cells)):
            break
        body = [above.pop(), *body]
    if layout.last_line is not None:
        body, below = body + below, []
    if layout.header is not None:
        header = stated_header(skipped + above, layout.header)
    elif anchor is None:
        header = Header(above[-1] if above else None)
    else:
        header = find_header(above, body, anchor)
    return skipped + above, body, below, header


def _is_datum(cell: str) -> bool:
    return is_number(cell) or starts_like_date(cell) or (bool(cell) and is_gap_word(cell))


def _headed_years(rows: list[Row], anchor: int) -> int:
    """A column of other whole numbers may come before that of the years."""
    for row, following in pairwise(rows[:_TITLE_ROWS]):
        if starts_like_date(row.cell(anchor)):
            break
        for at, cell in enumerate(row.cells):
            headed = role_of(cell) in (Role.YEAR, Role.WATER_YEAR) and len(following.cell(at)) == 4
            if headed and following.cell(at).isdecimal() and following.cell(anchor).isdecimal():
                return anchor if names_time(row, anchor) else at
    return anchor


def _is_dated(cell: str) -> bool:
    """A span such as 1906-2020 labels a summary."""
    span = _YEARS.match(cell)
    return int(span[2]) == int(span[1]) + 1 if span else starts_like_date(cell)


def _partition(rows: list[Row], anchor: int) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows above the data, the data, and the notes below."""
    dated = [index for index, row in enumerate(rows) if _is_dated(row.cell(anchor))]
    if not dated:
        raise InputError(
            "Found no row that has a date, such as 1990-01 or 1990-01-31. "
            "Give --date-column and --date-format."
        )
    dated = _like_rows(rows, dated, anchor)
    while len(dated) > 2 and _is_note(rows[dated[-1]], rows[dated[-2]], anchor):
        dated.pop()
    first, end = dated[0], dated[-1] + 1
    # A title may hold a date too, but it comes before the header and not after.
    for index, row in enumerate(rows[: min(_TITLE_ROWS, dated[-1])]):
        if names_time(row, anchor) and row.width > 1:
            if not any(map(_looks_like_data, rows[:index])):
                first = next(later for later in dated if later > index)
            break
    # A value just below the last date has lost its own.
    while end < len(rows) and rows[end].line == rows[end - 1].line + 1:
        label, *cells = rows[end].cells[anchor:] or [""]
        labels = [*rows[end].cells[:anchor], *(row.cell(anchor) for row in rows[end + 1 : end + 2])]
        summary = any(map(_SUMMARY.match, labels))
        if label or summary or not DIGITS.fullmatch(next(filter(None, cells), "")):
            break
        end += 1
    return rows[:first], rows[first:end], rows[end:]


def _like_rows(rows: list[Row], dated: list[int], anchor: int) -> list[int]:
    """The longest run of dated rows, and every run with rows like its own.

    What lies between two such runs stays in the table, so that a mistyped date is refused.
    """
    runs = [[at for _, at in run] for _, run in groupby(enumerate(dated), lambda x: x[1] - x[0])]
    runs = [run for run in runs if any(rows[at].width > 1 for at in run)] or runs
    if len(runs) == 1:
        return runs[0]
    longest = max(runs, key=len)
    usual = Counter(_shape(rows[at], anchor) for at in longest).most_common(1)[0][0]
    like = [run for run in runs if any(_shape(rows[at], anchor) == usual for at in run)]
    first, last = like[0][0], like[-1][-1]
    for run in runs:
        if not first <= run[0] <= last and len(run) > max(len(longest) / 2, _MOST_STRAY_ROWS):
            raise InputError(
                f"There are two tables, from lines {rows[first].line} and {rows[run[0]].line}. "
                "Choose one with --skip and --last-line."
            )
    if above := [
        f"line {rows[at].line}" for at in dated if at < first and _looks_like_data(rows[at])
    ]:
        warn(f"Took the dated lines above the table for notes: {listing(above)}.")
    return [at for at in dated if first <= at <= last]


def _is_note(row: Row, before: Row, anchor: int) -> bool:
    """Whether a last row, such as "Source: a survey, 1991", just happens to end in a date."""
    new_label = anchor > 0 and row.cells[0] != before.cells[0] and not is_number(row.cells[0])
    return new_label and len(row.cells) == anchor + 1 < len(before.cells)


def _shape(row: Row, anchor: int) -> tuple[int, str]:
    return len(row.cells), re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", row.cell(anchor)))


def _looks_like_data(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    return (
        len(cells) > 1
        and bool(row.cells[0])
        and all(DIGITS.fullmatch(x) or parse_date(x) for x in cells)
    )
