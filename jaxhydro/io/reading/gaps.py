"""The words and numbers by which files mark a missing value."""

import re
from collections import Counter

import numpy as np

from jaxhydro.data.variables import OTHER, ROUNDING, TEMPERATURE
from jaxhydro.errors import counted, listing, warn
from jaxhydro.io.reading.table import Column, Table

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


def is_gap_word(cell: str) -> bool:
    """Whether a cell is blank, or says in words that there is no value."""
    return _GAP_WORD.fullmatch(cell) is not None


def is_gap_code(cell: str) -> bool:
    """Whether a cell is a run of nines below zero, such as -999.0."""
    return _NEGATIVE_NINES.fullmatch(cell) is not None


def detect_gaps(table: Table, values: np.ndarray, variable: str | None) -> np.ndarray:
    """Where `values[row, site]` are codes: usual ones, declared ones, or one that recurs."""
    coded = np.column_stack([coded_gaps(column, variable) for column in values.T])
    coded |= np.isfinite(values) & (np.abs(values) >= _LEAST_FILL)
    for title in table.titles:
        if declared := _DECLARED.search(title[:200]):
            coded |= values == float(declared[1])
    if variable == TEMPERATURE or (table.of_agency and variable in (None, OTHER)):
        return coded
    return coded | _lone_negative(np.where(coded, np.nan, values), bool(coded.any()))


def _lone_negative(values: np.ndarray, has_codes: bool) -> np.ndarray:
    """A signed record has many negative values. One alone, if it recurs or is huge, is a code."""
    negative = values < -ROUNDING
    codes, real = np.unique(values[negative]), np.unique(values[values >= 0])
    if len(codes) != 1 or not len(real):
        return np.zeros_like(negative)
    phases = set(real.tolist()) <= {0, -codes[0]} and real[-1] > 0  # an index of -1, 0 and 1
    huge = -codes[0] > 100 * real[-1] and not has_codes
    return negative & (not phases and (negative.sum() > 1 or huge))


def mark_gaps(
    table: Table, sites: list[Column], values: np.ndarray, coded: np.ndarray, stated: bool
) -> np.ndarray:
    """`values[row, site]` made NaN where `coded`. Reports every mark but blanks."""
    kept = np.argwhere(np.isin(values, _NEGATIVE_CODES) & ~coded)
    values = np.where(coded, np.nan, values)

    counts: Counter[str] = Counter()
    first_rows: dict[str, int] = {}
    for row, site in np.argwhere(np.isnan(values)).tolist():
        if mark := sites[site].cells[row]:
            counts[mark] += 1
            first_rows.setdefault(mark, row)
    if counts:
        marks = [
            f"{mark!r} ({counted(count, 'time')}, first on {table.place(first_rows[mark])})"
            for mark, count in counts.items()
        ]
        remedy = " To keep such numbers, give --missing none." if coded.any() and not stated else ""
        warn(
            f"Read {counted(counts.total(), 'marked value')} as missing: {listing(marks, 10)}."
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
