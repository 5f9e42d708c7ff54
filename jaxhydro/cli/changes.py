"""From --change and --change-file to a `Scenario`."""

import re
from pathlib import Path
from typing import Any

import jaxhydro as jh
from jaxhydro.errors import InputError, listing

_NUMBER = r"([-+]?\d*\.?\d+)(%?)"
_CHANGE = re.compile(rf"([\w-]+)(?::(\d\d?)(?:-(\d\d?))?)?={_NUMBER}(?:\.\.{_NUMBER})?")


def scenario(changes: list[str] | None, file: Path | None = None) -> "jh.Scenario | None":
    """A later change overrides an earlier one in its months."""
    ends: dict[str, list[Any]] = {}  # of a ramp, which are the same for a constant change
    for text in changes or ():
        parts = _CHANGE.fullmatch(text.replace(" ", ""))
        name = parts[1].replace("-", "_") if parts else ""
        if (
            not parts
            or name not in jh.Scenario._fields
            or not all(1 <= int(x) <= 12 for x in parts.groups()[1:3] if x)
        ):
            raise InputError(
                "--change takes NAME=X, NAME:MONTHS=X or a ramp NAME=X..Y, such as mean:6-9=-20%, "
                f"not {text!r}. The names are {', '.join(jh.Scenario._fields)}."
            )
        numbers = [parts.group(4, 5), parts.group(6, 7) if parts[6] else parts.group(4, 5)]
        if name == "temperature" and any(percent for _, percent in numbers):
            raise InputError(
                f"A change of temperature is in degrees, as in temperature=2, and {text!r} is a "
                "percentage."
            )
        values = [float(number) / (100 if percent else 1) for number, percent in numbers]
        if parts[2]:
            months = int(parts[2]) - 1, int(parts[3] or parts[2]) - 1
            pairs = zip(ends.get(name, [0.0, 0.0]), values, strict=True)
            ends[name] = [_in_months(*pair, *months) for pair in pairs]
        else:
            ends[name] = values
    found = {
        name: start if start == end else jh.Ramp(start, end) for name, (start, end) in ends.items()
    }
    yearly = {} if file is None else _yearly(file)
    if both := sorted(found.keys() & yearly.keys()):
        raise InputError(f"Both --change and --change-file give {listing(both)}. Keep one.")
    return jh.Scenario(**found, **yearly) if found or yearly else None


def _in_months(before: float | list[float], value: float, first: int, last: int) -> list[float]:
    months = before if isinstance(before, list) else [before] * 12
    return [value if (at - first) % 12 <= (last - first) % 12 else x for at, x in enumerate(months)]


def _yearly(file: Path) -> "dict[str, jh.Yearly]":
    import pandas as pd

    try:
        table = pd.read_csv(file, dtype=float, skipinitialspace=True, encoding="utf-8-sig")
    except (OSError, ValueError) as error:
        raise InputError(f"{file} must be a CSV table of numbers with a header: {error}") from None
    table.columns = [str(name).strip().lower().replace("-", "_") for name in table.columns]
    if "year" in table and table.pop("year").tolist() != list(range(1, len(table) + 1)):
        raise InputError(
            f"The years of {file} must be 1, 2, 3 and so on, from the ensemble's first."
        )
    if table.empty or not set(table.columns) <= set(jh.Scenario._fields):
        raise InputError(
            f"{file} must have a row for each year, and columns named from "
            f"{', '.join(jh.Scenario._fields)}; it has {listing(list(table.columns))}."
        )
    return {str(name): jh.Yearly(column.to_numpy()) for name, column in table.items()}
