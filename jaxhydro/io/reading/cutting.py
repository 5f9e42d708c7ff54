"""From text or rows to a table of columns."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.date_forms import parse_date
from jaxhydro.io.reading.extent import locate
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of, titled_station
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.rows import (
    COMMENT,
    Grid,
    Row,
    detect_widths,
    find_delimiter,
    lines_of,
    split_line,
    split_rows,
)
from jaxhydro.io.reading.table import Column, Table, on_lines, require_size
from jaxhydro.io.reading.values import is_gap_word, is_number

_SAMPLED = 2000  # lines that are enough to tell the delimiter by


def find_table(text: str, layout: Layout) -> tuple[Table, Layout]:
    """The table in a text, and the layout with its delimiter and lines settled."""
    numbered = enumerate(islice(lines_of(text), text.count("\n", 0, text.rfind("#") + 1) + 1), 1)
    comments = {number: line for number, line in numbered if "#" in line and COMMENT.match(line)}
    top, count = max(layout.skip or 0, layout.header or 0), text.count("\n") + 1

    def lines() -> Iterator[str]:
        """Blank where they hold no data, so that all keep their numbers."""
        own = islice(lines_of(text), layout.last_line)
        head = enumerate(islice(own, max([top, *comments])), 1)
        return chain(("" if at <= top or at in comments else line for at, line in head), own)

    if top and not any(map(str.strip, lines())):
        raise InputError("No lines are left. Check --skip, --header and --last-line.")
    anchor = None
    if layout.widths is None and layout.delimiter is None:
        stride = max(1, (min(count, layout.last_line or count) - top - len(comments)) // _SAMPLED)
        sample = [*islice(filter(str.strip, lines()), 0, None, stride)]
        delimiter, anchor = find_delimiter(sample, layout)
        if delimiter == " " and (fixed := detect_widths(lines())):
            return find_table(text, layout.over(fixed))
        # Bare values such as 4,5 could have a decimal comma.
        bare = layout.first_date and delimiter == "," and layout.decimal == ","
        layout = replace(layout, delimiter=" " if bare else delimiter)
    if layout.widths:
        require_size(count, len(layout.widths))
    elif layout.delimiter and layout.delimiter != " ":
        require_size(count, text.count(layout.delimiter) // count)
    rows = split_rows(lines(), layout)
    skipped = [
        _skipped_row(number, line, layout)
        for number, line in enumerate(islice(lines_of(text), top), 1)
        if number not in comments or number == layout.header
    ]
    return table_from(rows, layout, anchor, [x for x in skipped if any(x.cells)], comments)


def _skipped_row(number: int, line: str, layout: Layout) -> Row:
    if not layout.widths:
        line = line.replace("#", "", 1) if COMMENT.match(line) else line
        return Row(number, split_line(line, layout.delimiter or " "))
    words = split_line(line.lstrip("# "), " ")
    if number != layout.header:
        return Row(number, [line.strip()])
    if len(words) == len(layout.widths):
        return Row(number, words)
    return Row(number, next((x.cells for x in split_rows([line], layout)), []))


def table_from(
    rows: Grid, layout: Layout, anchor: int | None, skipped: list[Row], comments: dict[int, str]
) -> tuple[Table, Layout]:
    """The table in `rows`, whose data have something like a date at index `anchor`."""
    delimiter = layout.delimiter or (" " if layout.widths else ",")
    noun = "row" if layout.sheet else "line"
    above, body, below, (header, units, others) = locate(rows, skipped, layout, anchor)
    first, last = body[0], body[-1]
    if layout.header is None:
        header = header or _commented_header(comments, first, delimiter)
    found = Layout(skip=first.line - 1, header=header.line if header else 0)
    found = replace(found, last_line=last.line) if below else found
    if layout.names:
        rest = (header.cells if header else [""] * len(first.cells))[len(layout.names) :]
        header = Row(header.line if header else 0, [*layout.names, *rest])
    remarks: list[str] = []
    if header:
        if header.cell(0) and _lacks_row_number_header(header, body):
            header = Row(header.line, ["", *header.cells])
        body = _without(body, header)
        if delimiter == " ":
            body, units = _in_columns(body, header), _aligned(units, header)
        elif (longest := body.counts.max()) > 1:
            # Cells of the header that stand over no column may state the units or the gap code.
            header, remarks = Row(header.line, header.cells[:longest]), header.cells[longest:]
    width = _check_widths(header, body, delimiter)

    notes = {n: line.lstrip('"# \t') for n, line in comments.items() if n < last.line}
    headings = {row.line for row in (header, units) if row}
    titles = [" ".join(row.cells).strip() for row in above if row.line not in headings]
    leading = [line for number, line in notes.items() if number < first.line]
    titles = _of_last_station(titles) + _of_last_station(leading)
    among = {number: line for number, line in notes.items() if number > first.line}
    _require_one_station(titles, among, body)
    if ignored := [*among, *below]:
        count, places = counted(len(ignored), noun), on_lines(ignored, noun)
        warn(f"Ignored {count} of notes among or below the data: {places}.")
    columns = []
    for at in range(width):
        name, unit, *aliases = (row.cell(at) if row else "" for row in (header, units, *others))
        columns.append(Column(at + 1, name, body.column(at), unit, tuple(aliases)))
    filled = [column for column in columns if column.header or any(column.cells)]
    if others and (workings := [c for c in filled if c.number <= (anchor or 0) and not c.header]):
        warn(f"Left out {listing([c.name for c in workings])}, with no name and before the dates.")
        filled = [column for column in filled if column not in workings]
    table = Table(filled, body.lines, delimiter, [*titles, *filter(None, remarks)], noun)
    return table, layout.over(found)


def _without(body: Grid, header: Row) -> Grid:
    """Files that were joined repeat their header."""
    same = body.counts == len(header.cells)
    for at, name in enumerate(header.cells):
        if not (same := same & body.column(at).equal(name)).any():
            return body
    return body.only(~same)


def _of_last_station(titles: list[str]) -> list[str]:
    """Where earlier stations' blocks were skipped, their titles do not describe this one."""
    named = [(at, found) for at, title in enumerate(titles) if (found := titled_station(title))]
    alike = [(at, found[1]) for at, found in named if found[0] == named[0][1][0]]
    return titles[alike[-1][0] :] if len({name for _, name in alike}) > 1 else titles


def _require_one_station(titles: list[str], notes: dict[int, str], body: Grid) -> None:
    known = dict(filter(None, map(titled_station, titles)))
    for number, note in notes.items():
        if (named := titled_station(note)) and known.get(named[0], named[1]) != named[1]:
            end = body.lines[body.lines < number][-1]
            raise InputError(
                f"Line {number} starts the block of a second station, {named[1]!r}. For the first "
                f"give --last-line {end} ; for the second, --skip {end}"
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


def _lacks_row_number_header(header: Row, body: Grid) -> bool:
    """R's write.table numbers the rows but gives that column no header cell."""
    longer = (body.counts == len(header.cells) + 1).all()
    return bool(longer) and all(cell == str(at) for at, cell in enumerate(body.column(0), 1))


def _part_date(row: Row, width: int) -> Row:
    """'Jan 1990' is two cells after all, under a header that names the month and the year."""
    if len(row.cells) >= width:
        return row
    parts = (cell.split() if parse_date(cell) else [cell] for cell in row.cells)
    return Row(row.line, [cell for part in parts for cell in part])


def _in_columns(body: Grid, header: Row) -> Grid:
    """Where spaces part the cells, words such as "Provisional" may follow the last value."""
    width = len(header.cells)
    if {Role.MONTH, Role.YEAR} <= {*map(role_of, header.cells)} and body.counts.min() < width:
        body = Grid.of(_part_date(row, width) for row in body)
    lines = [
        row.line
        for row in body.only(body.counts > width)
        if row.cells[width][:1].isalpha()
        and not is_gap_word(row.cells[width])
        and not any(map(is_number, row.cells[width:]))
        and not row.cells[width - 1].isalpha()
    ]
    if lines:
        places = on_lines(lines)
        warn(f"Ignored the remarks after the values of {counted(len(lines), 'row')}: {places}.")
    counts = np.where(np.isin(body.lines, lines), width, body.counts)
    return replace(body, counts=counts, widths=np.minimum(body.widths, counts))


def _aligned(units: Row | None, header: Row) -> Row | None:
    """Where spaces part the cells, a row of units has none under the columns of the date."""
    if units is None or (lacking := len(header.cells) - len(units.cells)) <= 0:
        return units
    if all(role_of(cell) in TIME_ROLES or cell.lower() == "mm" for cell in header.cells[:lacking]):
        return Row(units.line, [""] * lacking + units.cells)
    return None


def _check_widths(header: Row | None, body: Grid, delimiter: str) -> int:
    """The number of columns, given that no row leaves in doubt which cell belongs to which."""
    usual = int(body.counts[np.bincount(body.counts)[body.counts].argmax()])
    width = len(header.cells) if header else usual
    model = f"the header on line {header.line} has" if header else "most rows have"
    require_size(len(body), width)
    short = body.only(body.counts < (header.width if header else usual))
    if long := body.only(body.widths > width):
        row = long[0]
        raise InputError(
            f"Line {row.line} has {counted(row.width, 'cell')}, but {model} {width}. "
            "Put quotes around a cell that holds the delimiter, or state the table with "
            "--delimiter, --header, --skip or --last-line."
        )
    if delimiter == " " and (shifted := short.only(short.counts > 1)):
        row = shifted[0]
        raise InputError(
            f"Line {row.line} has {len(row.cells)} cells, but {model} {width}. Where spaces "
            "part the columns, write NA for a gap and put quotes around a name with spaces. "
            "Or state the table with --widths, --header, --skip or --last-line."
        )
    if short:
        places = on_lines(short.lines)
        warn(f"Took the absent last cells of {counted(len(short), 'row')} as gaps: {places}.")
    return width
