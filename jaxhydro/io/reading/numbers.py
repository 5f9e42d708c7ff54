"""From cells to numbers, with either decimal mark."""

import re
from dataclasses import replace

import numpy as np

from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.io.reading.gaps import is_gap_word, mark_gaps
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.rows import DIGITS
from jaxhydro.io.reading.table import Column, Table

_MINUS_SIGNS = "\u2212\u2013"
_GROUP_SPACES = " '\u00a0\u2009\u2019\u202f"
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
    if words := {x for x in codes if not is_number(x)}:
        sites = [replace(x, cells=tuple("" if c in words else c for c in x.cells)) for x in sites]
    if layout.variable == PRECIPITATION and (
        traces := sum(cell.lower() in _TRACES for site in sites for cell in site.cells)
    ):
        warn(f"Read {counted(traces, 'trace')} of precipitation as dry.")
        sites = [
            replace(x, cells=tuple("0" if c.lower() in _TRACES else c for c in x.cells))
            for x in sites
        ]
    decimal = layout.decimal or _settle_decimal(table, sites)
    values = np.column_stack([_read_column(table, site, decimal) for site in sites])
    numbers = [float(x.replace(",", ".")) for x in codes if DIGITS.fullmatch(x) and is_number(x)]
    values = mark_gaps(table, sites, np.where(np.isin(values, numbers), np.nan, values))
    return values * (layout.scale or 1), replace(layout, decimal=decimal)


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
                f"{table.locate(column, cell)} is not a number. Correct it, leave it blank "
                "for a gap, or choose other columns with --column."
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
    if doubt and not proof:
        raise InputError(
            f"{doubt} could have a decimal mark or a thousands separator, and no other number "
            "settles it. Name the decimal mark with --decimal . or --decimal ,"
        )
    return next(iter(proof), ".")
