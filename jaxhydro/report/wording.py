"""How the answers write numbers, lists and the names of changes."""

from collections.abc import Sequence

import numpy as np

CHANGE_NAMES = {  # of what a scenario or a sensitivity changes
    "demand": "demand",
    "capacity": "capacity",
    "bandwidth": "bandwidth",
    "mean": "mean flow",
    "variability": "coefficient of variation",
    "persistence": "autocorrelation",
    "amounts": "wet-day amounts",
    "wet_spells": "wet spells",
    "dry_spells": "dry spells",
}


def figure(value: float, digits: int = 3) -> str:
    """A number with no more digits than an ensemble knows."""
    rounded = float(f"{value:.{digits}g}") + 0.0
    if 1e-9 < abs(rounded) < 1e-4:
        return np.format_float_positional(rounded)
    return "" if np.isnan(value) else f"{rounded:,.12g}"


def significant(value: float) -> str:
    """Three significant figures, written out in full and with any trailing zeros."""
    if not np.isfinite(value):
        return ""
    if abs(value) < 1e-12:  # rounding error, as in the spread of a climatology
        return "0"
    rounded = f"{value:.2e}"
    return f"{float(rounded):,.{max(2 - int(rounded.partition('e')[2]), 0)}f}"


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def in_prose(items: Sequence[str]) -> str:
    """'a, b and c'."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def columns(rows: list[list[str]]) -> list[str]:
    """Lines of text, with cells aligned to the right."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["".join(map(str.rjust, row, widths)) for row in rows]
