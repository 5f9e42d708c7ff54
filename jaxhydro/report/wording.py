"""How the answers write numbers, lists and the names of changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxhydro.data.variables import ADDED

CHANGE_NAMES = {  # of what a scenario or a sensitivity changes
    "demand": "demand",
    "capacity": "capacity",
    "bandwidth": "bandwidth",
    "mean": "mean flow",
    "variability": "coefficient of variation",
    "persistence": "monthly autocorrelation",
    "annual_persistence": "annual autocorrelation",
    "amounts": "wet-day amounts",
    "wet_spells": "wet spells",
    "dry_spells": "dry spells",
}


def change_name(name: str, step: str | None = None) -> str:
    """`persistence` is that of a model's months, unless it has longer steps."""
    text = CHANGE_NAMES.get(name, name.replace("_", " "))
    return text if step in (None, "daily", "weekly") else text.replace("monthly", str(step))


def change_size(name: str, values: Any) -> str:
    """Such as '-10%', '+1 to +2 degrees' or '-10% at upper'."""
    if isinstance(values, dict):
        return in_prose([f"{change_size(name, x)} at {site}" for site, x in values.items()])
    scale, unit = (1, ADDED[name]) if name in ADDED else (100, "%")
    ends = dict.fromkeys(end(np.asarray(values, float)) for end in (np.min, np.max))
    return " to ".join(f"{scale * x:+.3g}{unit}" for x in ends)


def to_digits(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}") + 0.0


def figure(value: float, digits: int = 3) -> str:
    """A number with no more digits than an ensemble knows."""
    rounded = to_digits(value, digits)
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
