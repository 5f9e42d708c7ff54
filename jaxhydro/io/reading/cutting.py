"""Where the header and the data lie among a file's titles, comments and notes."""

import re
from collections import Counter
from dataclasses import replace
from itertools import pairwise

from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.date_forms import parse_date, starts_like_date
from jaxhydro.io.reading.gaps import is_gap_word
from jaxhydro.io.reading.header_rows import Header, find_header, names_time, stated_header
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.numbers import is_number
from jaxhydro.io.reading.options import require_size
from jaxhydro.io.reading.rows import (
    DIGITS,
    Row,
    commonest_delimiter,
    date_position,
    find_delimiter,
    fixed_rows,
    split_line,
    split_rows,
)
from jaxhydro.io.reading.table import Column, Table

_COMMENT = re.compile(r'\s*"?#(?!N/A|VALUE!|REF!)')
_YEARS = re.compile(r"(\d{4}) ?(?:-|\u2013|to) ?(\d{4})\b")
_SUMMARY = re.compile(r"(grand |sub)?total|sum|mean|average|median|m(in|ax)|count", re.IGNORECASE)
_TITLE_ROWS = 100


def find_table(text: str, layout: Layout) -> tuple[Table, Layout]:
    """The table in a text, and the layout with its delimiter and lines settled."""
    every = text.split("\n")
    comments = {number: line for number, line in enumerate(every, 1) if _COMMENT.match(line)}
    top = max(layout.skip or 0, layout.header or 0)
    lines = [
        line if number > top and number not in comments else ""
        for number, line in enumerate(every[: layout.last_line], 1)
    ]
    anchor = None
    if layout.widths is None and layout.delimiter is None:
        try:
            delimiter, anchor = find_delimiter(lines)
        except InputError:
            if not (layout.first_date or layout.date_columns or layout.date_format):
                raise
            delimiter = commonest_delimiter(lines)
        # Bare values such as 4,5 could have a decimal comma.
        bare = layout.first_date and delimiter == "," and layout.decimal == ","
        layout = replace(layout, delimiter=" " if bare else delimiter)
    if layout.widths:
        require_size(len(lines), len(layout.widths))
        rows = fixed_rows(lines, layout.widths)
    else:
        assert layout.delimiter is not None
        if layout.delimiter != " ":
            require_size(len(lines), text.count(layout.delimiter) // len(every))
        rows = split_rows(lines, layout.delimiter)
    skipped = [
        _skipped_row(number, line, layout)
        for number, line in enumerate(every[:top], 1)
        if number not in comments or number == layout.header
    ]
    return table_from([x for x in skipped if any(x.cells)] + rows, layout, anchor, comments)


def _skipped_row(number: int, line: str, layout: Layout) -> Row:
    if not layout.widths:
        line = line.replace("#", "", 1) if _COMMENT.match(line) else line
        return Row(number, split_line(line, layout.delimiter or " "))
    words = split_line(line.lstrip("# "), " ")
    if number != layout.header:
        return Row(number, [line.strip()])
    if len(words) == len(layout.widths):
        return Row(number, words)
    return Row(number, next((x.cells for x in fixed_rows([line], layout.widths)), []))


def _locate(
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
    anchor = None if layout.first_date or anchor is None else _headed_years(rows, anchor)
    if anchor is not None:
        above, body, below = _partition(rows, anchor)
    else:
        first = next((at for at, row in enumerate(rows) if any(map(_is_datum, row.cells))), 0)
        above, body, below = rows[:first], rows[first:], []
    if layout.skip is not None and layout.header is not None and layout.skip >= layout.header:
        above, body = [], above + body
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


def table_from(
    rows: list[Row],
    layout: Layout,
    anchor: int | None = None,
    comments: dict[int, str] | None = None,
    noun: str = "line",
) -> tuple[Table, Layout]:
    """The table in `rows`, whose data have something like a date at index `anchor`."""
    comments, delimiter = comments or {}, layout.delimiter or (" " if layout.widths else ",")
    above, body, below, (header, units, others) = _locate(rows, layout, anchor)
    if layout.header is None:
        header = header or _commented_header(comments, body[0], delimiter)
    found = Layout(
        skip=body[0].line - 1,
        header=header.line if header else 0,
        last_line=body[-1].line if below else None,
    )
    if layout.names:
        rest = (header.cells if header else [""] * len(body[0].cells))[len(layout.names) :]
        header = Row(header.line if header else 0, [*layout.names, *rest])
    if header and header.cell(0) and _lacks_row_number_header(header, body):
        header = Row(header.line, ["", *header.cells])
    if delimiter == " " and header and {Role.MONTH, Role.YEAR} <= {*map(role_of, header.cells)}:
        body = [_part_date(row, len(header.cells)) for row in body]
    if header:  # as files that were joined have it
        body = [row for row in body if row.cells != header.cells]
    width = _check_widths(header, body, delimiter)

    skipped = [number for number in comments if body[0].line < number < body[-1].line]
    if skipped := skipped + [row.line for row in below]:
        warn(
            f"Ignored {counted(len(skipped), noun)} of notes among or below the data: "
            f"{listing([f'{noun} {number}' for number in skipped])}."
        )
    padded = (row.cells[:width] + [""] * (width - len(row.cells)) for row in body)
    columns = [
        Column(
            at + 1,
            header.cell(at) if header else "",
            cells,
            units.cell(at) if units else "",
            tuple(row.cell(at) for row in others),
        )
        for at, cells in enumerate(zip(*padded, strict=True))
    ]
    filled = [column for column in columns if column.header or any(column.cells)]
    if others and (workings := [c for c in filled if c.number <= (anchor or 0) and not c.header]):
        warn(f"Left out {listing([c.name for c in workings])}, with no name and before the dates.")
        filled = [column for column in filled if column not in workings]
    headings = {row.line for row in (header, units) if row}
    titles = [" ".join(row.cells).strip() for row in above if row.line not in headings]
    titles += [line.lstrip('"# \t') for number, line in comments.items() if number < body[0].line]
    return Table(filled, [row.line for row in body], delimiter, titles, noun), layout.over(found)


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
        raise InputError("Found no row that has a date, such as 1990-01 or 1990-01-31.")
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
        summary = any(map(_SUMMARY.match, rows[end].cells[:anchor]))
        if label or summary or not DIGITS.fullmatch(next(filter(None, cells), "")):
            break
        end += 1
    return rows[:first], rows[first:end], rows[end:]


def _looks_like_data(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    return (
        len(cells) > 1
        and bool(row.cells[0])
        and all(DIGITS.fullmatch(x) or parse_date(x) for x in cells)
    )


def _commented_header(comments: dict[int, str], first: Row, delimiter: str) -> Row | None:
    """A header behind a #, as NumPy writes it."""
    number = max((number for number in comments if number < first.line), default=None)
    if number is None:
        return None
    cells = split_line(comments[number].replace("#", "", 1).strip(" "), delimiter)
    if len(cells) == len(first.cells) and any(role_of(cell) in TIME_ROLES for cell in cells):
        return Row(number, cells)
    return None


def _lacks_row_number_header(header: Row, body: list[Row]) -> bool:
    """R's write.table numbers the rows but gives that column no header cell."""
    return all(
        len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(body, start=1)
    )


def _part_date(row: Row, width: int) -> Row:
    """'Jan 1990' is two cells after all, under a header that names the month and the year."""
    if len(row.cells) >= width:
        return row
    parts = (cell.split() if parse_date(cell) else [cell] for cell in row.cells)
    return Row(row.line, [cell for part in parts for cell in part])


def _check_widths(header: Row | None, body: list[Row], delimiter: str) -> int:
    """The number of columns, given that no row leaves in doubt which cell belongs to which."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    width = len(header.cells) if header else usual
    needed = header.width if header else usual
    model = f"the header on line {header.line} has" if header else "most rows have"
    require_size(len(body), width)
    short = []
    for row in body:
        if any(row.cells[width:]):
            raise InputError(
                f"Line {row.line} has {counted(row.width, 'cell')}, but {model} {width}. "
                "Name every column, and put quotes around a cell that holds the delimiter."
            )
        if len(row.cells) >= needed:
            continue
        if delimiter == " " and len(row.cells) > 1:
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, but {model} {width}. Where spaces "
                "part the columns, write NA for a gap and put quotes around a name with spaces."
            )
        short.append(f"line {row.line}")
    if short:
        warn(
            f"Took the absent last cells of {counted(len(short), 'row')} as gaps: {listing(short)}."
        )
    return width
