"""The names and units of columns, among the rows above a table's data."""

import re
from typing import NamedTuple

from jaxhydro.data.units import recognise
from jaxhydro.errors import InputError
from jaxhydro.io.reading.date_forms import is_plain_date
from jaxhydro.io.reading.headers import TIME_ROLES, role_of
from jaxhydro.io.reading.rows import DIGITS, Row
from jaxhydro.io.reading.table import quoted

_FRACTION = re.compile(r"-?\d*[.,]\d+")
_SITE_NUMBERS = re.compile(r"(gauge|gage|station|site)\W*(number|no|id|code)\b", re.IGNORECASE)


class Header(NamedTuple):
    names: Row | None = None
    units: Row | None = None
    others: tuple[Row, ...] = ()  # further rows that name the columns


def names_time(row: Row, anchor: int) -> bool:
    return role_of(row.cell(anchor)) in TIME_ROLES and not row.cell(anchor).endswith(":")


def stated_header(above: list[Row], line: int) -> Header:
    """The row on `line`, with a row of units from below it."""
    if line == 0:
        return Header()
    names = next((row for row in above if row.line == line), None)
    if names is None:
        raise InputError(f"Line {line} is empty, so it cannot be the --header.")
    below = [row for row in above if row.line > line and row.width > 1]
    units = next((row for row in reversed(below) if _states_units(row, 0)), None)
    return Header(names, units, tuple(row for row in below if row is not units))


def find_header(above: list[Row], body: list[Row], anchor: int) -> Header:
    # A lone cell at the start of a row is a title, and a rule of dashes says nothing.
    wide = [row for row in above if row.width > 1 and re.search(r"\w", "".join(row.cells))]
    if not wide:
        return Header()
    last = wide[-1]
    if _states_a_fact(last, body[0], anchor):
        return Header()
    if last is not above[-1] and re.search(r"\d", "".join(above[-1].cells)):
        raise _undated(above[-1])
    values = [cell for cell in last.cells[anchor + 1 :] if cell]
    if not any(role_of(cell) in TIME_ROLES for cell in last.cells):
        # A first row of data with a faulty date must not take the header's place.
        numbers = all(DIGITS.fullmatch(cell) for cell in values)
        if values and (
            all(map(_FRACTION.fullmatch, values))
            or (
                numbers
                and len(wide) > 1
                and wide[-2].width >= last.width
                and not _SITE_NUMBERS.search(last.cell(anchor))
            )
        ):
            raise _undated(last)

    columns = [at for at, cell in enumerate(body[0].cells) if cell and at > anchor]
    while len(columns) > 1 and len(word := body[0].cell(columns[-1])) > 4 and word.isalpha():
        columns.pop()  # a remark, which needs no heading
    block = [last]
    for row in reversed(wide[:-1]):
        # With one column of values, a line such as "Station,0123" is no header row.
        enough = len(columns) > 1 or names_time(row, anchor) or _states_units(last, anchor)
        if not (enough and row.width >= last.width and all(row.cell(at) for at in columns)):
            break
        block.insert(0, row)
    units = next((row for row in reversed(block[1:]) if _states_units(row, anchor)), None)
    naming = [row for row in block if row is not units]
    names = (
        next(
            (row for row in naming if len(columns) > 1 and _SITE_NUMBERS.search(row.cell(anchor))),
            None,
        )
        or next((row for row in naming if names_time(row, anchor)), None)
        or naming[-1]
    )
    if len(block) == 1:
        return Header(names)
    # The date's own heading may stand in any of the rows.
    cells = list(names.cells)
    for row in block:
        for at, cell in enumerate(row.cells[: len(cells)]):
            cells[at] = (
                cell
                if role_of(cell) in TIME_ROLES and (at <= anchor or not cells[at])
                else cells[at]
            )
    cells[anchor] = cells[anchor] if role_of(cells[anchor]) in TIME_ROLES else "date"
    return Header(Row(names.line, cells), units, tuple(row for row in naming if row is not names))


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
