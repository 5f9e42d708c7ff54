"""From cells to numbers, with either decimal mark."""

import re
import shlex
from dataclasses import replace

import numpy as np

from jaxhydro.data.variables import PRECIPITATION, ROUNDING
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.io.reading.gaps import detect_gaps, is_gap_code, is_gap_word, mark_gaps
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Column, Table, cell_text

_MINUS_SIGNS = "\u2212\u2013"
_GROUP_SPACES = " '\u00a0\u2009\u2019\u202f"
FOOTNOTES = "*#"
_TRACES = ("t", "tr", "trace")
_OTHER_MARK = {".": ",", ",": "."}


def _number_pattern(decimal: str) -> re.Pattern[str]:
    group = f"[{_OTHER_MARK[decimal]}{_GROUP_SPACES}]"
    whole = rf"\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+"
    if decimal == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    digits = rf"(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+{_MINUS_SIGNS}]?(?:{digits})(?:[eE][-+]?\d+)?", re.ASCII)


_NUMBER = {decimal: _number_pattern(decimal) for decimal in _OTHER_MARK}
_TO_PYTHON = {
    decimal: str.maketrans(decimal + _MINUS_SIGNS, ".--", other + _GROUP_SPACES)
    for decimal, other in _OTHER_MARK.items()
}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def read_values(table: Table, sites: list[Column], layout: Layout) -> tuple[np.ndarray, Layout]:
    """`values[row, site]`, NaN where a cell is blank or marked as missing."""
    codes = [x for x in layout.missing or () if x != "none"]
    if words := {x for x in layout.missing or () if not is_number(x)}:
        sites = [replace(x, cells=tuple("" if c in words else c for c in x.cells)) for x in sites]
    if layout.variable == PRECIPITATION and (
        traces := sum(cell.lower() in _TRACES for site in sites for cell in site.cells)
    ):
        warn(f"Read {counted(traces, 'trace')} of precipitation as dry.")
        sites = [
            replace(x, cells=tuple("0" if c.lower() in _TRACES else c for c in x.cells))
            for x in sites
        ]
    sites = [_unmarked(table, site) for site in sites]
    decimal = layout.decimal or _settle_decimal(table, sites)
    settled = replace(layout, decimal=decimal)
    values = np.column_stack([_read_column(table, site, decimal) for site in sites])
    if layout.missing is None:
        coded = detect_gaps(table, values, layout.variable)
        found = np.unique(values[coded])
        # A number that is a code at one site and a value at another cannot be stated.
        if len(found) and (np.isin(values, found) == coded).all():
            settled = replace(settled, missing=tuple(map(cell_text, found.tolist())))
    else:
        coded = np.isin(values, [_code(x, decimal) for x in codes if is_number(x)])
    values = mark_gaps(table, sites, values, coded, layout.missing is not None)
    if layout.scale:
        # Dividing by 10 gives the nearest float to a count of tenths, which 0.1 times it may miss.
        inverse = 1 / layout.scale
        values = values / inverse if inverse.is_integer() else values * layout.scale
    if layout.variable == PRECIPITATION and (tiny := (values < 0) & (values >= -ROUNDING)).any():
        warn(f"Read {counted(tiny.sum(), 'amount')} of precipitation just below zero as dry.")
        values = np.where(tiny, 0, values)
    return values, settled


def _code(text: str, decimal: str) -> float:
    """A code may be written with a point, or as the file has it."""
    mark = next(
        x for x in (("." if "." in text else decimal), *_NUMBER) if _NUMBER[x].fullmatch(text)
    )
    return float(text.translate(_TO_PYTHON[mark]))


def _unmarked(table: Table, column: Column) -> Column:
    """Without the signs that refer to a footnote, as in 2.5*."""
    marked = {x: x.rstrip(FOOTNOTES) for x in set(column.cells) if x.endswith(tuple(FOOTNOTES))}
    marked = {cell: bare for cell, bare in marked.items() if is_number(bare)}
    if not marked:
        return column
    first = next(cell for cell in column.cells if cell in marked)
    warn(f"Ignored the footnote marks after values, such as {table.locate(column, first)}.")
    return replace(column, cells=tuple(marked.get(cell, cell) for cell in column.cells))


def _read_column(table: Table, column: Column, decimal: str) -> np.ndarray:
    numbers = dict.fromkeys(column.cells, np.nan)
    for cell in numbers:
        if _NUMBER[decimal].fullmatch(cell):
            numbers[cell] = float(cell.translate(_TO_PYTHON[decimal]))
        elif is_number(cell):
            raise InputError(
                f"{table.locate(column, cell)} is not a number with --decimal {decimal!r}."
            )
        elif not is_gap_word(cell):
            raise InputError(
                f"{table.locate(column, cell)} is not a number. Correct it, or choose other "
                f"columns with --column. If it marks a gap, give --missing {shlex.quote(cell[:60])}"
            )
    return np.array([numbers[cell] for cell in column.cells])


def _settle_decimal(table: Table, sites: list[Column]) -> str:
    """The decimal mark, judged from every cell that is a number with only one of the two."""
    # Where commas or spaces part the cells, nobody writes 1.234 for a thousand and more.
    if table.delimiter in ", " and not any("," in "".join(site.cells) for site in sites):
        return "."
    proof: dict[str, str] = {}
    doubt = None
    for site in sites:
        for cell in dict.fromkeys(site.cells):
            if "." not in cell and "," not in cell:
                continue
            fitting = [decimal for decimal, number in _NUMBER.items() if number.fullmatch(cell)]
            if len(fitting) == 1 and fitting[0] not in proof:
                proof[fitting[0]] = table.locate(site, cell)
            elif len(fitting) == 2 and doubt is None:
                doubt = table.locate(site, cell)
    if len(proof) == 2:
        raise InputError(
            f"{proof['.']} needs a decimal point, but {proof[',']} needs a decimal comma. "
            "Write all numbers alike."
        )
    if doubt and not proof and (mark := _mark_throughout(table, sites)):
        if table.delimiter == ";":
            warn(
                f"Every value has three digits after {mark!r}, which was taken for the decimal "
                f"mark. If it parts thousands, give --decimal {_OTHER_MARK[mark]}"
            )
        return mark
    if doubt and not proof:
        raise InputError(
            f"{doubt} could have a decimal mark or a thousands separator, and no other number "
            "settles it. Name the decimal mark with --decimal . or --decimal ,"
        )
    return next(iter(proof), ".")


def _mark_throughout(table: Table, sites: list[Column]) -> str | None:
    """A mark that every number has. A thousands separator would be absent from smaller ones."""
    cells = {x for site in sites for x in site.cells if is_number(x) and not is_gap_code(x)} - {"0"}
    # A comma parts thousands in English, unless semicolons show that the file is not English.
    marks = ".," if table.delimiter == ";" else "."
    return next((mark for mark in marks if all(mark in cell for cell in cells)), None)
