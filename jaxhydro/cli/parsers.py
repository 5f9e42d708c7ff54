"""From the text of options to arguments, and checks of the paths to write."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxhydro as jh
from jaxhydro.errors import InputError, listing

if TYPE_CHECKING:
    import xarray as xr

FIGURES = (".png", ".svg", ".pdf")
_NUMBER = r"([-+]?\d*\.?\d+)(%?)"
_CHANGE = re.compile(rf"([\w-]+)(?::(\d\d?)(?:-(\d\d?))?)?={_NUMBER}(?:\.\.{_NUMBER})?")


def scenario(changes: list[str] | None, file: Path | None = None) -> "jh.Scenario | None":
    """A later change overrides an earlier one in its months."""
    # By name and site: those of a ramp, which are the same for a constant change.
    ends: dict[tuple[str, str], list[Any]] = {}
    for text in changes or ():
        head, equals, size = text.rpartition("=")
        head, _, site = head.partition("@")
        parts = _CHANGE.fullmatch(f"{head}{equals}{size}".replace(" ", ""))
        name = parts[1].replace("-", "_") if parts else ""
        if (
            not parts
            or name not in jh.Scenario._fields
            or not all(1 <= int(x) <= 12 for x in parts.groups()[1:3] if x)
        ):
            raise InputError(
                "--change takes NAME=X, NAME:MONTHS=X, NAME@SITE=X or a ramp NAME=X..Y, such as "
                f"mean:6-9=-20%, not {text!r}. The names are {', '.join(jh.Scenario._fields)}."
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
            pairs = zip(ends.get((name, site), [0.0, 0.0]), values, strict=True)
            ends[name, site] = [_in_months(*pair, *months) for pair in pairs]
        else:
            ends[name, site] = values
    found: dict[str, Any] = {}
    for (name, site), (start, end) in ends.items():
        change = start if start == end else jh.Ramp(start, end)
        if site and (name, "") in ends:
            raise InputError(f"--change gives {name} for all sites and for {site!r}. Keep one.")
        found[name] = found.get(name, {}) | {site: change} if site else change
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


def by_site(flag: str, given: list[str], many: bool) -> Any:
    """Numbers for all sites, or a dict of them from texts such as SITE=12."""
    found = {
        x.rpartition("=")[0].strip(): numbers(flag, x.rpartition("=")[2], float) for x in given
    }
    if len(found) < len(given) or ("" in found and len(given) > 1):
        raise InputError(f"Give {flag} once for all sites, or once for each as SITE=VALUE.")
    values = {site: x if many or len(x) != 1 else x[0] for site, x in found.items()}
    return values.get("", values)


def downstream(pairs: list[str] | None) -> dict[str, str] | None:
    found: dict[str, str] = {}
    for text in pairs or ():
        if text.count("=") != 1:
            raise InputError(f"--downstream takes two sites as UPPER=LOWER, not {text!r}.")
        upper, lower = map(str.strip, text.split("="))
        if found.setdefault(upper, lower) != lower:
            raise InputError(
                f"--downstream puts both {found[upper]!r} and {lower!r} below {upper!r}. Give only "
                "the next gauge below it."
            )
    return found or None


def reference_period(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    if not (years := re.fullmatch(r"(\d+)[:-](\d+)", text.strip())):
        raise InputError(f"--reference-period takes two years, such as 1985:2020, not {text!r}.")
    return int(years[1]), int(years[2])


def one_variable(data: "xr.DataArray | xr.Dataset", path: Path) -> "xr.DataArray":
    import xarray as xr

    if isinstance(data, xr.Dataset):
        raise InputError(
            f"{path} gives the variables {listing([*data.data_vars], 12)}, where one is needed."
        )
    return data


def ensemble_in(paths: list[Path], resampled: str | None = None) -> "xr.DataArray | xr.Dataset":
    """An ensemble's file, or those of its parts."""
    return as_resampled(jh.read_ensemble(paths), resampled)


def as_resampled(
    flows: "xr.DataArray | xr.Dataset", how: str | None
) -> "xr.DataArray | xr.Dataset":
    """With the value of --resampled as an attribute of each variable."""
    import xarray as xr

    if how is None:
        return flows
    if isinstance(flows, xr.DataArray):
        return flows.assign_attrs(resampled=how)
    return flows.assign({name: x.assign_attrs(resampled=how) for name, x in flows.items()})


def refuse_resampled(how: str | None) -> None:
    if how is not None:
        raise InputError("--resampled is for a stored ensemble, and none was given. Leave it out.")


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
