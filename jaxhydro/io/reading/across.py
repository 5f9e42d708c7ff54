"""Tables with a column for each month or day, laid out again with a row for each."""

import calendar
import re
from dataclasses import replace

import numpy as np

from jaxhydro.data.steps import DAY
from jaxhydro.errors import InputError, warn
from jaxhydro.io.reading.date_forms import MONTH_NUMBERS, is_plain_date, month_number, parse_date
from jaxhydro.io.reading.dates import calendar_dates, label_years, read_dates, with_centuries
from jaxhydro.io.reading.headers import Role
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Cells, Column, Table, listed
from jaxhydro.io.reading.timeline import calendar_years, counted_from, stations_precede_years
from jaxhydro.io.reading.values import is_gap_word, is_number

_NUMBERED = re.compile(r"(?:m|mon|month|d|day|v|value)?[ _]?(\d\d?)(?:\.0)?", re.IGNORECASE)
_NUMBERED_DAY = re.compile(r"[^\W\d]*[ _]?(\d\d?)(?:\.0)?")
_INITIALS = "jfmamjjasond"
_FEWEST_MONTHS = 4
_NO_DAY = re.compile(r"-9[9.]*0*|0*\.?0*")  # what stands for 30 February, besides a gap


def down_the_page(table: Table, layout: Layout) -> tuple[Table, Layout]:
    """The table as it is, unless its columns are months or days, and none was chosen as a site."""
    asked = {name.casefold() for name in layout.columns or ()}
    as_it_is = layout.first_date or any(x.name.casefold() in asked for x in table.columns)
    if layout.across:
        across = _stated(table, layout)
    elif as_it_is or not (across := _days(table) or _months(table, layout)):
        return table, layout
    first, *_, last = across
    month = None if len(across) == 31 else across[first]
    adjacent = table.columns.index(last) - table.columns.index(first) + 1 == len(across)
    if adjacent and (month is None or [*across.values()] == _months_from(month)):
        span = f"{table.reference(first)}:{table.reference(last)}"
        layout = replace(layout, across=span, first_month=layout.first_month or month)
    others = [column for column in table.columns if column not in across]
    dates, used = (_month_dates if month else _day_dates)(table, across, others, layout)
    return _stacked(table, [*across], dates, [x for x in others if x not in used], layout), layout


def _stated(table: Table, layout: Layout) -> dict[Column, int]:
    """The day or the month of each column."""
    first, _, last = (layout.across or "").partition(":")
    start, end = (table.columns.index(table.column(name)) for name in (first, last or first))
    columns = table.columns[start : end + 1]
    if len(columns) == 31:
        return {column: day for day, column in enumerate(columns, 1)}
    if len(columns) != 12:
        raise InputError(
            f"--across takes FIRST:LAST of 12 months or 31 days, and {layout.across} spans "
            f"{len(columns)} columns."
        )
    if layout.first_month is None and len(named := _named_months(columns)) == 12:
        return named
    return dict(zip(columns, _months_from(layout.first_month or 1), strict=True))


def _months_from(first: int) -> list[int]:
    return [(first + at - 1) % 12 + 1 for at in range(12)]


def _named_months(columns: list[Column]) -> dict[Column, int]:
    words = {column: re.split(r"[\W_]", column.header.lower()) for column in columns}
    named = {c: MONTH_NUMBERS[x] for c, own in words.items() for x in own[:2] if x in MONTH_NUMBERS}
    plain = {c: month for c, month in named.items() if c.role is not Role.ANNOTATION}
    # "Oct-Mar" is a total.
    plain = {c: m for c, m in plain.items() if sum(x in MONTH_NUMBERS for x in words[c]) == 1}
    if len(set(plain.values())) == len(plain) >= _FEWEST_MONTHS:
        return plain
    letters = [column for column in columns if len(column.header) == 1]
    at = (_INITIALS * 2).find("".join(column.header.lower() for column in letters))
    if len(letters) == 12 and at >= 0:
        return dict(zip(letters, _months_from(at + 1), strict=True))
    return {}


def _numbered(table: Table, count: int) -> dict[Column, int]:
    pattern = _NUMBERED_DAY if count == 31 else _NUMBERED
    matches = {column: pattern.fullmatch(column.header) for column in table.columns[1:]}
    numbers = {column: int(match[1]) for column, match in matches.items() if match}
    return numbers if sorted(numbers.values()) == list(range(1, count + 1)) else {}


def _days(table: Table) -> dict[Column, int]:
    if not table.has_header and len(table.columns) == 33 and _is_yearly(table.columns[0], 12):
        return dict(zip(table.columns[2:], range(1, 32), strict=True))
    days, first = _numbered(table, 31), table.columns[0]
    roles = {column.role for column in table.columns}
    by_month = {Role.YEAR, Role.MONTH} <= roles or all(len(cell) < 9 for cell in first.cells)
    # Sites may be numbered 1 to 31 too, but then they have a value on 31 February.
    if not days or Role.DAY in roles or not (by_month or _stamps_months(table)):
        return {}
    last = next(column for column, day in days.items() if day == 31)
    lacking = np.mean([is_gap_word(cell) or bool(_NO_DAY.fullmatch(cell)) for cell in last.cells])
    return days if lacking > 0.3 else {}


def _stamps_months(table: Table) -> bool:
    """Whether a column holds dates that all fall on the first of a month."""
    if (column := next((x for x in table.columns if is_plain_date(x.cells[0])), None)) is None:
        return False
    dates = map(parse_date, column.cells)
    return all(x and (x.day in (1, None) or (x.either_order and x.month == 1)) for x in dates)


def _is_yearly(column: Column, most: int = 1) -> bool:
    years = label_years(column.cells)[0]
    return bool(np.mean(years > 0) > 0.9 and np.bincount(years).max() <= most)


def _months(table: Table, layout: Layout) -> dict[Column, int]:
    columns, first_month = table.columns, layout.first_month or 1
    if not table.has_header:
        stationed = stations_precede_years(columns)
        columns = columns[1:] if stationed else columns
        if len(columns) not in (13, 14) or not (stationed or _is_yearly(columns[0])):
            return {}
        warn(
            "With no header, the 12 columns after the year were taken as months from "
            f"{calendar.month_name[first_month]}. "
            "If they are not, give --first-month, or choose sites with --column."
        )
        return dict(zip(columns[1:13], _months_from(first_month), strict=True))
    if named := _named_months(columns):
        return named
    # Sites may be numbered 1 to 12 too, but then their rows are not years.
    finer = any(column.role in (Role.MONTH, Role.DAY) for column in columns)
    yearly = any(np.mean(label_years(column.cells)[0] > 31) > 0.9 for column in columns[:2])
    numbered = _numbered(table, 12) if yearly and not finer else {}
    if numbered and [*numbered.values()] == _months_from(1):
        first = counted_from(columns[0], "", layout) or 1
        return dict(zip(numbered, _months_from(first), strict=True))
    return numbered


def _month_dates(
    table: Table, months: dict[Column, int], others: list[Column], layout: Layout
) -> tuple[np.ndarray, list[Column]]:
    roles = {column.role: column for column in reversed(others)}
    years = table.column(layout.date_columns[0]) if layout.date_columns else None
    years = years or roles.get(Role.WATER_YEAR) or roles.get(Role.YEAR)
    if years is None and stations_precede_years(table.columns):
        years = table.columns[1]
    years = years or next((c for c in others if np.mean(label_years(c.cells)[0] > 0) > 0.9), None)
    if years is None or Role.DAY in roles:
        raise InputError(
            "The table has a column for each month, so it needs a row for each year. "
            "Name the years with --date-column."
        )
    long = replace(table, columns=[years]).only(np.arange(len(table.lines)).repeat(len(months)))
    labels, numbers = long.columns[0], np.tile([*months.values()], len(table.lines))
    if (unknown := label_years(labels.cells)[0] == 0).any():
        cell = long.locate(labels, labels.cells[unknown.argmax()])
        raise InputError(f"{cell} is not a year. If the data end above it, give --last-line.")
    order = [*months.values()]
    # Months that are shuffled, as a pivot table's may be, do not show where a year starts.
    runs_on = order == sorted(order, key=lambda month: (month - order[0]) % 12)
    first = order[0] if runs_on and order != sorted(order) else 1
    found = calendar_years(long, with_centuries(long, labels), numbers, first, layout.water_year)
    return calendar_dates(found, numbers), [years]


def _day_dates(
    table: Table, days: dict[Column, int], others: list[Column], layout: Layout
) -> tuple[np.ndarray, list[Column]]:
    roles = {column.role: column for column in reversed(others)}
    parts = [*map(table.column, layout.date_columns or ())]
    parts = parts or [roles[x] for x in (Role.YEAR, Role.MONTH) if x in roles]
    parts = parts or ([] if table.has_header else others)
    if len(parts) == 2:
        years = label_years(with_centuries(table, parts[0]).cells)[0]
        months = calendar_dates(years, parts[1].cells.map(month_number))
        if (unreal := np.isnat(months)).any():
            raise InputError(f"There is no real month on {table.place(int(unreal.argmax()))}.")
    else:
        parts = parts[:1] or [x for x in others if is_plain_date(x.cells[0])][:1] or others[:1]
        months = read_dates(table, parts[0], layout)[0]
    months = months.astype("M8[M]")[:, None]
    dates = months.astype("M8[D]") + DAY * (np.array([*days.values()]) - 1)
    real = dates.astype("M8[M]") == months
    for row, at in np.argwhere(~real):
        cell = [*days][at].cells[row]
        if not is_gap_word(cell) and not _NO_DAY.fullmatch(cell):
            raise InputError(
                f"There is a value on {table.place(row)} for a day that {months[row, 0]} lacks."
            )
    return np.where(real, dates, np.datetime64("NaT", "D")).ravel(), parts


def _stacked(
    table: Table, across: list[Column], dates: np.ndarray, others: list[Column], layout: Layout
) -> Table:
    """With a row for each of `dates[row * column]` that is not NaT."""
    stations = [c for c in others if c.role is Role.STATION][:1]
    if not table.has_header and stations_precede_years(table.columns):
        stations = table.columns[:1]
    if layout.site_column:
        stations = [] if layout.site_column == "none" else [table.column(layout.site_column)]
    if left := [c for c in others if c not in stations and any(map(is_number, c.cells))]:
        warn(f"Left out {listed(left, 5)}, beside the months or days.")
    real = np.flatnonzero(~np.isnat(dates))
    long = replace(table, columns=stations).only(real // len(across))
    cells = Cells(cell for row in zip(*(x.cells for x in across), strict=True) for cell in row)
    unit = across[0].unit_text or "".join(re.findall(r"[(\[].*", across[0].header))
    columns = [
        *(replace(column, number=1, header="station") for column in long.columns),
        Column(2, "date", Cells(np.datetime_as_string(dates[real]).tolist())),
        Column(3, "", cells[real], unit, note=across[0].header, stacked=True),
    ]
    return replace(long, columns=columns)
