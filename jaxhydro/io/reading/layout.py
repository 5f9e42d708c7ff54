"""Where the header and the data lie among a file's titles, comments and notes."""

import re
from collections import Counter

from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.date_forms import parse_date, starts_like_date
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of
from jaxhydro.io.reading.rows import Row, find_delimiter, split_line, split_rows
from jaxhydro.io.reading.table import Column, Table, quoted
from jaxhydro.labels.units import recognise

_MOST_CELLS = 50_000_000

_COMMENT = re.compile(r'\s*"?#(?!N/A|VALUE!|REF!)')
_OTHER_FORMATS = {
    "USGS RDB": re.compile(r"^\d+[sdn](\t\d+[sdn])+$", re.MULTILINE),
    "GHCN-Daily": re.compile(r"\A[A-Z]{2}\w{9}\d{6}[A-Z]\w{3}[- \d]{5}"),
}
_FRACTION = re.compile(r"-?\d*[.,]\d+")
_DIGITS = re.compile(r"[-+\d.,]+")


def find_table(text: str) -> Table:
    for name, signature in _OTHER_FORMATS.items():
        if signature.search(text):
            raise InputError(
                f"This is a {name} file, which is not supported. "
                "Save the record as CSV, with a column of dates and a column of values."
            )
    lines = text.split("\n")
    comments = {number: line for number, line in enumerate(lines, 1) if _COMMENT.match(line)}
    for number in comments:
        lines[number - 1] = ""
    delimiter, anchor = find_delimiter(lines)
    rows = split_rows(lines, delimiter)
    above, body, below = _partition(rows, anchor)
    header, units = _find_header(above, body, anchor)
    header = header or _commented_header(comments, body[0], delimiter)
    if header and header.cell(0) and _lacks_row_number_header(header, body):
        header = Row(header.line, ["", *header.cells])
    if delimiter == " " and header and {Role.MONTH, Role.YEAR} <= {*map(role_of, header.cells)}:
        body = [_part_date(row, len(header.cells)) for row in body]
    width = _check_widths(header, body, delimiter)

    skipped = [number for number in comments if body[0].line < number < body[-1].line]
    if skipped := skipped + [row.line for row in below]:
        warn(
            f"Ignored {counted(len(skipped), 'line')} of notes among or below the data: "
            f"{listing([f'line {number}' for number in skipped])}."
        )
    padded = (row.cells[:width] + [""] * (width - len(row.cells)) for row in body)
    columns = [
        Column(at + 1, header.cell(at) if header else "", cells, units.cell(at) if units else "")
        for at, cells in enumerate(zip(*padded, strict=True))
    ]
    filled = [column for column in columns if column.header or any(column.cells)]
    return Table(filled, [row.line for row in body], delimiter)


def _partition(rows: list[Row], anchor: int) -> tuple[list[Row], list[Row], list[Row]]:
    """The rows above the data, the data, and the notes below."""
    dated = [index for index, row in enumerate(rows) if starts_like_date(row.cell(anchor))]
    if not dated:
        raise InputError("Found no row that has a date, such as 1990-01 or 1990-01-31.")
    first, end = dated[0], len(rows)
    # A title may hold a date too, but it comes before the header and not after.
    for index, row in enumerate(rows[: min(30, dated[-1])]):
        if _names_time(row, anchor) and row.width > 1:
            if not any(map(_looks_like_data, rows[:index])):
                first = next(later for later in dated if later > index)
            break
    while end - 1 > dated[-1] and not _DIGITS.fullmatch(next(filter(None, rows[end - 1].cells))):
        end -= 1
    return rows[:first], rows[first:end], rows[end:]


def _names_time(row: Row, anchor: int) -> bool:
    return role_of(row.cell(anchor)) in TIME_ROLES and not row.cell(anchor).endswith(":")


def _looks_like_data(row: Row) -> bool:
    cells = [cell for cell in row.cells if cell]
    return len(cells) > 1 and all(_DIGITS.fullmatch(cell) or parse_date(cell) for cell in cells)


def _find_header(above: list[Row], body: list[Row], anchor: int) -> tuple[Row | None, Row | None]:
    """The row of names and the row of units under it, where the table has them."""
    # A lone cell at the start of a row is a title, and a rule of dashes says nothing.
    wide = [row for row in above if row.width > 1 and re.search(r"\w", "".join(row.cells))]
    if not wide:
        return None, None
    last = wide[-1]
    if len(wide) > 1 and wide[-2].width >= last.width:
        values = last.cells[anchor + 1 : last.width]
        states_units = any(recognise(cell.strip("()[]")) for cell in values)
        if states_units and (_names_time(wide[-2], anchor) or not _names_time(last, anchor)):
            return wide[-2], last
        # A first row of data with a faulty date must not take the header's place.
        has_rival = any(_names_time(row, anchor) and row.width == last.width for row in wide[:-1])
        names_time = any(role_of(cell) in TIME_ROLES for cell in last.cells)
        if not names_time and (has_rival or all(map(_DIGITS.fullmatch, values))):
            raise _undated(last)
    if all(_FRACTION.fullmatch(cell) for cell in last.cells[1 : last.width]) and not _names_time(
        last, anchor
    ):
        raise _undated(last)
    if last is not above[-1] and re.search(r"\d", "".join(above[-1].cells)):
        raise _undated(above[-1])
    return last, None


def _undated(row: Row) -> InputError:
    return InputError(
        f"Line {row.line} ({quoted(' '.join(row.cells).strip())}) is neither the header nor a "
        "dated row. Give it a date or remove it; a table has one header row."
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
    if width * len(body) > _MOST_CELLS:
        raise InputError(f"The table is larger than the limit of {_MOST_CELLS:,} cells.")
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
