"""What a column holds: which variable, or why it holds none. Whose values they are is apart."""

import re
import shlex
from dataclasses import replace

import numpy as np

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import stated_variable
from jaxhydro.errors import InputError
from jaxhydro.io.reading.headers import TIME_ROLES, Role, role_of, symbolised
from jaxhydro.io.reading.stated_units import in_other_unit, stated_unit
from jaxhydro.io.reading.table import Column, Table, listed
from jaxhydro.io.reading.values import FOOTNOTES, is_gap_code, is_gap_word, is_number

OTHER_VARIABLE = "another variable"
_OF_DATE = [*TIME_ROLES, Role.WATER_MONTH, Role.DAY_OF_YEAR, Role.TIME_OF_DAY]
_REASONS = {
    **dict.fromkeys(_OF_DATE, "part of the date"),
    **dict.fromkeys([Role.ANNOTATION, Role.VARIABLE_NAME, Role.UNIT], "not a flow"),
    Role.OTHER_VARIABLE: OTHER_VARIABLE,
}
_LEGEND = re.compile(r"(?:\d+ ?- ?\d+ +)?(\S+?)(?: *[:=]|\t|  )\s*(.+)")
_VARIABLE = re.compile(r"(?:parameter|variable)(?:[ _]?name)?[\s:=]+(.+)", re.IGNORECASE)
_FLAGS = ("q_{}", "{}_q", "{}_source", "{} source", "{}_src", "{}_origin")
_FEWEST_ROWS = 4  # in fewer, real flows may well be constant or count up
_MOST_CODES = 6


def fault_of(column: Column) -> str | None:
    """Why it holds neither flow nor precipitation."""
    if all(is_gap_word(cell) or is_gap_code(cell) for cell in column.cells):
        return "no values"
    if not any(is_number(cell.rstrip(FOOTNOTES)) for cell in column.cells):
        return "text"
    if column.role in _REASONS:
        return _REASONS[column.role]
    measure = re.sub("(?i)river|creek", "", column.header)  # a river has a stage too
    other = in_other_unit(column) and not stated_variable([measure], None)
    return OTHER_VARIABLE if other else None


def variable_of(columns: list[Column]) -> str | None:
    """The one variable that all columns show, by their units, headers or legends."""
    found = {
        stated_variable([x.header], stated_unit(x)) or stated_variable([x.note], None)
        for x in columns
    }
    return found.pop() if len(found) == 1 else None


def require_flow_or_rain(titles: list[str]) -> None:
    for title in titles:
        match = _VARIABLE.fullmatch(title[:200].strip())
        if match and role_of(match[1]) is Role.OTHER_VARIABLE:
            raise InputError(
                f"The file says that its values are {match[1]!r}, which is neither flow nor "
                "precipitation. To read them all the same, name their column with --column."
            )


def lifeless(column: Column) -> str | None:
    """Why the numbers cannot be measurements, whatever the header is."""
    cells = column.cells
    if gaps := [*filter(is_gap_word, cells.others)]:
        cells = cells[~np.any([cells.equal(gap) for gap in gaps], axis=0)]
    if len(cells) < _FEWEST_ROWS:
        return None
    if cells.equal(cells[0]).all():
        return "constant"
    if cells.matching(r"^[0-9]{1,9}$").all():
        steps = np.diff(cells.as_floats())
        rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
        # Row numbers, weeks and days of a water year go up by one, and seldom start again.
        counts = steps.max() == 1 and rises >= max(_FEWEST_ROWS - 1, 6 * falls)
        return "a count" if counts else None
    return None


def looks_coded(column: Column) -> bool:
    """Whether it keeps to a few whole numbers, as quality codes do."""
    if not _is_whole(column):
        return False
    codes = sum(not is_gap_word(cell) for cell in column.cells.distinct)
    return 1 < codes <= min(_MOST_CODES, len(column.cells) / 3)


def _is_whole(column: Column) -> bool:
    return all(map(is_gap_word, column.cells[~column.cells.matching(r"^-?[0-9]+(\.0)?$")]))


def flags(columns: list[Column]) -> list[Column]:
    """The columns of whole numbers that are named after another, as Q_RR and rain_source are."""
    forms = {form.format(x.header.casefold()) for x in columns if x.header for form in _FLAGS}
    return [x for x in columns if x.header.casefold() in forms and _is_whole(x)]


def symbols(columns: list[Column]) -> dict[Column, str]:
    """Each column's variable, if the headers are the names or symbols of different ones."""
    numeric = [x for x in columns if x.role in (None, Role.OTHER_VARIABLE)]
    found = {x: name for x in numeric if (name := symbolised(x.header))}
    lettered = any(column.header.casefold() == "a" for column in columns)  # sites A, B, C
    several = len({*found.values()}) > 1 and 2 * len(found) >= len(numeric)
    return found if several and not lettered else {}


def described(table: Table) -> Table:
    """With each column's line of the legend, and what columns of units and variables say."""
    named = {x.header.casefold(): x for x in table.columns if x.header and not x.role}
    others = {x.header.casefold() for x in table.columns if x.role in _REASONS}
    notes, titles = {}, []
    for title in table.titles:
        match = _LEGEND.fullmatch(title[:300].strip())
        if match and match[1].casefold() in named:
            notes[named[match[1].casefold()]] = match[2]
        elif not match or match[1].casefold() not in others:
            titles.append(title)
    for column in table.columns:
        if column.role in (Role.UNIT, Role.VARIABLE_NAME) and (label := _only_label(table, column)):
            if column.role is Role.VARIABLE_NAME:
                titles.append(f"variable: {label}")
            elif recognise(label):
                titles.append(f"units: {label}")
    columns = [replace(x, note=notes[x]) if x in notes else x for x in table.columns]
    return replace(table, columns=columns, titles=titles)


def _only_label(table: Table, column: Column) -> str | None:
    labels = [label for label in column.cells.distinct if not is_gap_word(label)]
    if len({recognise(label) or label.casefold() for label in labels}) > 1:
        several = " --variables reads several." if column.role is not Role.UNIT else ""
        raise InputError(
            f"The rows are of different kinds: {column.label} holds "
            f"{listed(labels, 12)}.{several} Choose one, as with "
            f"--where {shlex.quote(f'{table.reference(column)}={labels[0]}')}"
        )
    return labels[0] if labels else None
