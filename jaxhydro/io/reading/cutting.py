"""From text or rows to a table of columns."""

from collections import Counter
from dataclasses import replace

from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.date_forms import parse_date
from jaxhydro.io.reading.extent import locate
from jaxhydro.io.reading.fixed_widths import detect_widths
from jaxhydro.io.reading.gaps import is_gap_word
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.limits import require_size
from jaxhydro.io.reading.numbers import is_number
from jaxhydro.io.reading.rows import (
    COMMENT,
    Row,
    commonest_delimiter,
    find_delimiter,
    fixed_rows,
    split_line,
    split_rows,
)
from jaxhydro.io.reading.table import Column, Table


def find_table(text: str, layout: Layout) -> tuple[Table, Layout]:
    """The table in a text, and the layout with its delimiter and lines settled."""
    every = text.split("\n")
    comments = {number: line for number, line in enumerate(every, 1) if COMMENT.match(line)}
    top = max(layout.skip or 0, layout.header or 0)
    lines = [
        line if number > top and number not in comments else ""
        for number, line in enumerate(every[: layout.last_line], 1)
    ]
    if top and not any(map(str.strip, lines)):
        raise InputError("No lines are left. Check --skip, --header and --last-line.")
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
        if delimiter == " " and (fixed := detect_widths(lines)):
            return find_table(text, layout.over(fixed))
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
        line = line.replace("#", "", 1) if COMMENT.match(line) else line
        return Row(number, split_line(line, layout.delimiter or " "))
    words = split_line(line.lstrip("# "), " ")
    if number != layout.header:
        return Row(number, [line.strip()])
    if len(words) == len(layout.widths):
        return Row(number, words)
    return Row(number, next((x.cells for x in fixed_rows([line], layout.widths)), []))


def table_from(
    rows: list[Row],
    layout: Layout,
    anchor: int | None = None,
    comments: dict[int, str] | None = None,
    noun: str = "line",
) -> tuple[Table, Layout]:
    """The table in `rows`, whose data have something like a date at index `anchor`."""
    comments, delimiter = comments or {}, layout.delimiter or (" " if layout.widths else ",")
    above, body, below, (header, units, others) = locate(rows, layout, anchor)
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
    remarks: list[str] = []
    if header and delimiter == " ":
        body, units = _without_remarks(body, len(header.cells)), _aligned(units, header)
    elif header and (longest := max(len(row.cells) for row in body)) > 1:
        # Cells of the header that stand over no column may state the units or the gap code.
        header, remarks = Row(header.line, header.cells[:longest]), header.cells[longest:]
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
    titles += filter(None, remarks)
    return Table(filled, [row.line for row in body], delimiter, titles, noun), layout.over(found)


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


def _without_remarks(body: list[Row], width: int) -> list[Row]:
    """Where spaces part the cells, words such as "Provisional" may follow the last value."""
    remarked = {
        row.line
        for row in body
        if len(row.cells) > width
        and row.cells[width][:1].isalpha()
        and not is_gap_word(row.cells[width])
        and not any(map(is_number, row.cells[width:]))
        and not row.cells[width - 1].isalpha()
    }
    if remarked:
        places = listing([f"line {number}" for number in sorted(remarked)])
        warn(f"Ignored the remarks after the values of {counted(len(remarked), 'row')}: {places}.")
    return [Row(row.line, row.cells[:width]) if row.line in remarked else row for row in body]


def _aligned(units: Row | None, header: Row) -> Row | None:
    """Where spaces part the cells, a row of units has none under the columns of the date."""
    if units is None or (lacking := len(header.cells) - len(units.cells)) <= 0:
        return units
    if all(role_of(cell) in TIME_ROLES or cell.lower() == "mm" for cell in header.cells[:lacking]):
        return Row(units.line, [""] * lacking + units.cells)
    return None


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
                "Put quotes around a cell that holds the delimiter, or state the table with "
                "--delimiter, --header, --skip or --last-line."
            )
        if len(row.cells) >= needed:
            continue
        if delimiter == " " and len(row.cells) > 1:
            raise InputError(
                f"Line {row.line} has {len(row.cells)} cells, but {model} {width}. Where spaces "
                "part the columns, write NA for a gap and put quotes around a name with spaces. "
                "Or state the table with --widths, --header, --skip or --last-line."
            )
        short.append(f"line {row.line}")
    if short:
        warn(
            f"Took the absent last cells of {counted(len(short), 'row')} as gaps: {listing(short)}."
        )
    return width
