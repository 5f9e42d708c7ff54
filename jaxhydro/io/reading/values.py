"""From cells to numbers: the decimal mark, and the words and codes that mark a gap.

The decimal mark is decided from all chosen columns: `5,5` or `0,125` shows a decimal comma, and
`1,234.5` a point. Thousands may be parted by the other mark, a space or an apostrophe. Where commas
or spaces part the cells and no number holds a comma, the mark is a point. A point that every number
has, as in `4.500`, is a decimal point; between semicolons, so is such a comma.
"""

import re
import shlex
from collections import Counter
from dataclasses import replace

import numpy as np

from jaxhydro.data.variables import OTHER, PRECIPITATION, ROUNDING, TEMPERATURE
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Column, Table

_MINUS_SIGNS = "\u2212\u2013"
_GROUP_SPACES = " '\u00a0\u2009\u2019\u202f"
FOOTNOTES = "*#"
_TRACES = ("t", "tr", "trace")
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = r"^-?[1-9]\d{0,2}\.\d{3}([eE]|$)"

# The three-letter codes are those of the USGS. "Dry" and "T" are absent: they are not gaps.
_GAP_WORD = re.compile(
    r"|n\.?[ad]\.?|#?n/[ad]|#nv|<na>|-?nan|null|none|missing|no ?data|l(?:ü|ue)cke|m|"
    r"\\n|[-*?.\u2013\u2014]+|"
    r"ice|eqp|ssn|dis|bkw|mnt|rat|fld|pmp|tst|pr|\*{3}.*",
    re.IGNORECASE,
)
_DECLARED = re.compile(
    r"(?:missing|no.?data|fill|\bgap|fehlwerte?|rinval)[ _]?(?:values?|data|code|flag)?s?"
    r"(?: is| are)?[\s:=,;]*(-\d+(?:\.\d+)?|9{3,}[.9]*)(?![\d-])",
    re.IGNORECASE | re.ASCII,
)
_NEGATIVE_NINES = re.compile(r"-9{2,}(?:[.,]9*0*)?")
_COLDEST, _HOTTEST = -90, 140  # the air's extremes in Celsius or Fahrenheit
_LEAST_FILL = 1e19  # models write 1e20 or 9.97e36
_NINES = [
    float("9" * whole + "." + "9" * fraction) for whole in range(2, 9) for fraction in range(4)
]
_NEGATIVE_CODES = [*(-nines for nines in _NINES), -8888.0, -9998.0, -32767.0, -32768.0]
_POSITIVE_CODES = [nines for nines in _NINES if nines >= 999]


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


def as_float(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def read_values(table: Table, sites: list[Column], layout: Layout) -> tuple[np.ndarray, Layout]:
    """`values[row, site]`, NaN where a cell is blank or marked as missing."""
    words = {x: "" for x in layout.missing or () if not is_number(x)}
    sites = [_replaced(site, words) for site in sites]
    if layout.variable == PRECIPITATION:
        traces = {x: "0" for site in sites for x in site.cells.others if x.lower() in _TRACES}
        if count := sum(site.cells.equal(x).sum() for site in sites for x in traces):
            warn(f"Read {counted(count, 'trace')} of precipitation as dry.")
        sites = [_replaced(site, traces) for site in sites]
    sites = [_unmarked(table, site) for site in sites]
    decimal = layout.decimal or _settle_decimal(table, sites)
    settled = replace(layout, decimal=decimal)
    values = np.column_stack([_read_column(table, site, decimal) for site in sites])
    if layout.missing is None:
        coded = _detect_gaps(table, values, layout.variable)
        found = np.unique(values[coded])
        # A number that is a code at one site and a value at another cannot be stated.
        if len(found) and (np.isin(values, found) == coded).all():
            settled = replace(settled, missing=tuple(str(x).removesuffix(".0") for x in found))
    else:
        coded = np.isin(values, [_code(x, decimal) for x in layout.missing if is_number(x)])
    values = _mark_gaps(table, sites, values, coded, layout.missing is not None)
    if layout.scale:
        # Dividing by 10 gives the nearest float to a count of tenths, which 0.1 times it may miss.
        inverse = 1 / layout.scale
        values = values / inverse if inverse.is_integer() else values * layout.scale
    return without_rounding(values, layout.variable), settled


def without_rounding(values: np.ndarray, variable: str | None) -> np.ndarray:
    if variable == PRECIPITATION and (tiny := (values < 0) & (values >= -ROUNDING)).any():
        warn(f"Read {counted(tiny.sum(), 'amount')} of precipitation just below zero as dry.")
        return np.where(tiny, 0, values)
    return values


def _code(text: str, decimal: str) -> float:
    """A code may be written with a point, or as the file has it."""
    marks = ("." if "." in text else decimal, *_NUMBER)
    mark = next(x for x in marks if _NUMBER[x].fullmatch(text))
    return float(text.translate(_TO_PYTHON[mark]))


def _replaced(column: Column, texts: dict[str, str]) -> Column:
    """`texts` says what to put for some cells that are no plain numbers."""
    if not texts or not any(cell in texts for cell in column.cells.others):
        return column
    return replace(column, cells=column.cells.rewritten(lambda cell: texts.get(cell, cell)))


def _unmarked(table: Table, column: Column) -> Column:
    """Without the signs that refer to a footnote, as in 2.5*."""
    bare = ((cell, cell.rstrip(FOOTNOTES)) for cell in column.cells.others)
    if marked := {cell: text for cell, text in bare if text != cell and is_number(text)}:
        first = table.locate(column, next(iter(marked)))
        warn(f"Ignored the footnote marks after values, such as {first}.")
    return _replaced(column, marked)


def _read_column(table: Table, column: Column, decimal: str) -> np.ndarray:
    def number(cell: str) -> float:
        if _NUMBER[decimal].fullmatch(cell):
            return float(cell.translate(_TO_PYTHON[decimal]))
        if is_number(cell):
            raise InputError(
                f"{table.locate(column, cell)} is not a number with --decimal {decimal!r}."
            )
        if not is_gap_word(cell):
            raise InputError(
                f"{table.locate(column, cell)} is not a number. Correct it, or choose other "
                f"columns with --column. If it marks a gap, give --missing {shlex.quote(cell[:60])}"
            )
        return np.nan

    cells, values = column.cells, np.empty(len(column.cells))
    plain = cells.plain if decimal == "." else np.zeros(len(cells), bool)
    values[plain], values[~plain] = cells[plain].as_floats(), cells[~plain].map(number)
    return values


def _settle_decimal(table: Table, sites: list[Column]) -> str:
    """The decimal mark, judged from every cell that is a number with only one of the two."""
    # Where commas or spaces part the cells, nobody writes 1.234 for a thousand and more.
    if table.delimiter in ", " and not any("," in x for site in sites for x in site.cells.others):
        return "."
    proof: dict[str, str] = {}
    doubt = None
    for site in sites:
        # Of plain numbers, only those such as 1.234 could have a thousands separator.
        marked, grouped = site.cells.matching("[.,]"), site.cells.matching(_GROUPED)
        sure = site.cells.plain & marked & ~grouped
        marked[sure] = False
        marked[sure.argmax()] |= sure.any()
        for cell in site.cells[marked].distinct:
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
    if proof or not doubt:
        return next(iter(proof), ".")
    if (mark := _mark_throughout(table, sites)) is None:
        raise InputError(
            f"{doubt} could have a decimal mark or a thousands separator, and no other number "
            "settles it. Name the decimal mark with --decimal . or --decimal ,"
        )
    if table.delimiter == ";":
        warn(
            f"Every value has three digits after {mark!r}, which was taken for the decimal mark. "
            f"If it parts thousands, give --decimal {_OTHER_MARK[mark]}"
        )
    return mark


def _mark_throughout(table: Table, sites: list[Column]) -> str | None:
    """A mark that every number has. A thousands separator would be absent from smaller ones."""
    cells = {x for site in sites for x in site.cells.distinct}
    cells = {x for x in cells if is_number(x) and not is_gap_code(x)} - {"0"}
    # A comma parts thousands in English, unless semicolons show that the file is not English.
    marks = ".," if table.delimiter == ";" else "."
    return next((mark for mark in marks if all(mark in cell for cell in cells)), None)


def is_gap_word(cell: str) -> bool:
    """Whether a cell is blank, or says in words that there is no value."""
    return _GAP_WORD.fullmatch(cell) is not None


def is_gap_code(cell: str) -> bool:
    """Whether a cell is a run of nines below zero, such as -999.0."""
    return _NEGATIVE_NINES.fullmatch(cell) is not None


def _detect_gaps(table: Table, values: np.ndarray, variable: str | None) -> np.ndarray:
    """Where `values[row, site]` are codes: usual ones, declared ones, or one that recurs."""
    coded = np.column_stack([coded_gaps(column, variable) for column in values.T])
    coded |= np.isfinite(values) & (np.abs(values) >= _LEAST_FILL)
    for title in table.titles:
        if declared := _DECLARED.search(title[:200]):
            coded |= values == float(declared[1])
    if variable == TEMPERATURE or (table.of_agency and variable in (None, OTHER)):
        return coded
    negative = lone_negative(np.where(coded, np.nan, values))
    if not negative.any() or not len(real := np.unique(values[(values >= 0) & ~coded])):
        return coded
    size = -values[negative][0]
    phases = np.isin(real, (0, size)).all() and real[-1] > 0  # an index of -1, 0 and 1
    huge = size > 100 * real[-1] and not coded.any()
    return coded | (negative & (not phases and (negative.sum() > 1 or huge)))


def lone_negative(values: np.ndarray) -> np.ndarray:
    """A signed record has many negative values. One alone, if it recurs or is huge, is a code."""
    negative = values < -ROUNDING
    return negative & (len(np.unique(values[negative])) == 1)


def _mark_gaps(
    table: Table, sites: list[Column], values: np.ndarray, coded: np.ndarray, stated: bool
) -> np.ndarray:
    """`values[row, site]` made NaN where `coded`. Reports every mark but blanks."""
    kept = np.argwhere(np.isin(values, _NEGATIVE_CODES) & ~coded)
    values = np.where(coded, np.nan, values)

    counts: Counter[str] = Counter()
    first_rows: dict[str, int] = {}
    for site, gaps in zip(sites, np.isnan(values).T, strict=True):
        marks = site.cells[gaps]
        _, firsts, sizes = np.unique(marks.codes, return_index=True, return_counts=True)
        rows = np.flatnonzero(gaps)[firsts]
        for mark, row, size in zip(marks.distinct, rows, sizes, strict=True):
            if mark:
                counts[mark] += size
                first_rows[mark] = min(row, first_rows.get(mark, row))
    if counts:
        each = [
            f"{mark!r} ({counted(counts[mark], 'time')}, first on {table.place(row)})"
            for mark, row in sorted(first_rows.items(), key=lambda pair: pair[1])
        ]
        remedy = " To keep such numbers, give --missing none." if coded.any() and not stated else ""
        warn(
            f"Read {counted(counts.total(), 'marked value')} as missing: {listing(each, 10)}."
            + remedy
        )
    if len(kept):
        places = [
            f"{values[row, site]:g} on {table.place(row)} in {sites[site].label}"
            for row, site in kept[:5]
        ]
        why = "--missing omits it" if stated else "the site has other negative values of that size"
        warn(
            f"Kept {counted(len(kept), 'value')} that could be a missing mark, because {why}: "
            f"{listing(places)}. If it is one, give --missing {values[*kept[0]]:g}."
        )
    return values


def coded_gaps(values: np.ndarray, variable: str | None = None) -> np.ndarray:
    """Where one site's values are codes that its real values cannot account for."""
    negative, positive = np.isin(values, _NEGATIVE_CODES), np.isin(values, _POSITIVE_CODES)
    real = values[~negative & ~positive & ~np.isnan(values)]
    if variable == TEMPERATURE and len(real) and _COLDEST < real.min() <= real.max() < _HOTTEST:
        return negative | positive  # in whole degrees, -99 is a code however cold the winter
    losses = real[real < 0]
    gaps = negative & (values / 5 < losses.min(initial=0))
    # In a signed record a code may lie among real losses, but it recurs as they do not.
    commonest = np.unique(losses, return_counts=True)[1].max(initial=1)
    for code, count in zip(*np.unique(values[negative], return_counts=True), strict=True):
        if count > 2 * commonest:
            gaps |= values == code
    return gaps | (positive & (values / 10 > real.max(initial=0)) & (len(real) > 0))
