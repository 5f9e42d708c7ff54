"""From the text of options to arguments, and checks of the paths to write."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxhydro.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

FIGURES = (".png", ".svg", ".pdf")


def numbers(flag: str, text: str, kind: type) -> list[Any]:
    try:
        return [kind(part) for part in text.split(",") if part.strip()]
    except ValueError:
        noun = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {noun} parted by commas, not {text!r}.") from None


def spans(flag: str, text: str | None) -> Any:
    """--lags or --windows as `fit` takes them."""
    if text is None or text == "auto":
        return text
    steps = numbers(flag, text, int)
    return steps[0] if steps and "," not in text else steps


def by_season(text: str | None) -> Any:
    """One word or whole number, or a list if there is a comma."""
    if text is None:
        return None
    parts = [part.strip() for part in text.split(",") if part.strip()]
    return parts if "," in text else int(text) if text.isdecimal() else text


def scenario(changes: list[str] | None) -> Any:
    """--change as a `Scenario`. A later change overrides an earlier one in its months."""
    from jaxhydro import Scenario

    found: dict[str, Any] = {}
    for text in changes or ():
        parts = re.fullmatch(
            r"([\w-]+)(?::(\d\d?)(?:-(\d\d?))?)?=([-+]?\d*\.?\d+)(%?)", text.replace(" ", "")
        )
        name = parts[1].replace("-", "_") if parts else ""
        if (
            not parts
            or name not in Scenario._fields
            or not all(1 <= int(x) <= 12 for x in parts.groups()[1:3] if x)
        ):
            raise InputError(
                f"--change takes NAME=X or NAME:MONTHS=X, such as mean:6-9=-20%, not {text!r}. "
                f"The names are {', '.join(Scenario._fields)}."
            )
        value = float(parts[4]) / (100 if parts[5] else 1)
        if parts[2]:
            first = int(parts[2]) - 1
            last = int(parts[3] or parts[2]) - 1
            before = found.get(name, 0.0)
            months = before if isinstance(before, list) else [before] * 12
            found[name] = [
                value if (at - first) % 12 <= (last - first) % 12 else x
                for at, x in enumerate(months)
            ]
        else:
            found[name] = value
    return Scenario(**found) if found else None


def within(record: "xr.DataArray", period: str) -> "xr.DataArray":
    """The part of a record that --period names. Both ends are included."""
    import numpy as np

    from jaxhydro.data.steps import from_axis

    dates, ends = from_axis(record["time"].values), period.split(":")
    try:
        if not all(re.fullmatch(r"(\d{4}(-\d\d){0,2})?", end) for end in ends):
            raise ValueError
        first, last = (
            np.datetime64(x) if x else dates[at] for x, at in zip(ends, (0, -1), strict=True)
        )
    except ValueError:
        raise InputError(
            f"--period takes FROM:TO, such as 1921: or 1950-10:1990-09, not {period!r}."
        ) from None
    kept = (dates >= first) & (dates.astype(last.dtype) <= last)
    if kept.sum() < 2:
        raise InputError(
            f"The record runs from {dates[0]} to {dates[-1]}, and has too little in {period}."
        )
    return record[kept]


def sites_named(flows: "xr.DataArray", names: list[str] | None) -> "xr.DataArray":
    sites = flows["site"].values.tolist()
    if unknown := [name for name in names or [] if name not in sites]:
        raise InputError(f"The ensemble has no site {unknown[0]!r}, but {listing(sites)}.")
    return flows.sel(site=names) if names else flows


def require_output(output: Path, suffixes: tuple[str, ...], force: bool, *inputs: Path) -> None:
    from jaxhydro.io.atomic import require_writable

    if output.suffix.lower() not in suffixes:
        raise InputError(f"{output} must end in {' or '.join(suffixes)}, not {output.suffix!r}.")
    _require_other(output, inputs)
    require_writable(output, force)


def require_ensemble_output(
    output: Path, format: str | None, force: bool, resume: bool, *inputs: Path
) -> None:
    from jaxhydro.io.ensembles import require_ensemble_path

    _require_other(output, inputs)
    require_ensemble_path(output, format, force, resume)


def _require_other(output: Path, inputs: tuple[Path, ...]) -> None:
    if any(path.exists() and output.exists() and path.samefile(output) for path in inputs):
        raise InputError(f"{output} is the input. Choose another name for the output.")
