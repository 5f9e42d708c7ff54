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


def spans(flag: str, text: str | None) -> str | int | list[int] | None:
    """--lags or --windows as `fit` takes them."""
    if text is None or text == "auto":
        return text
    steps = numbers(flag, text, int)
    return steps[0] if steps and "," not in text else steps


def by_season(text: str | None) -> str | int | list[str] | None:
    """One word or whole number, or a list if there is a comma."""
    if text is None:
        return None
    parts = [part.strip() for part in text.split(",") if part.strip()]
    return parts if "," in text else int(text) if text.isdecimal() else text


def within(record: "xr.DataArray | xr.Dataset", period: str) -> Any:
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
    return record.isel(time=kept)


def one_variable(data: "xr.DataArray | xr.Dataset", path: Path) -> "xr.DataArray":
    import xarray as xr

    if isinstance(data, xr.Dataset):
        raise InputError(
            f"{path} gives the variables {listing([*data.data_vars], 12)}, where one is needed."
        )
    return data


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
