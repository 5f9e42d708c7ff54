"""What was understood of a record."""

from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW, OTHER, TEMPERATURE, VARIABLES, WEATHER, Variable, kind_of
from jaxhydro.data.weeks import weekday_name
from jaxhydro.report.wording import columns, figure

_COUNTS = ("values", "gaps", "zeros", "negatives")
_FIRST_ROWS, _SITES_SHOWN = 5, 6
_SHARED = ("step", "week_starts", "period", "steps")
_SIZES = {"least": "minimum", "mean": "mean", "most": "maximum"}  # JSON keys, and their headings


def inspection(data: Labelled) -> dict[str, Any]:
    """Describe a record as JSON data. That of a Dataset has a description of each variable."""
    if isinstance(data, xr.Dataset):
        each = {str(name): _of_variable(x) for name, x in data.data_vars.items()}
        first = next(iter(each.values()))
        return {
            "variable": WEATHER,
            **{key: first[key] for key in _SHARED if key in first},
            "variables": each,
        }
    if isinstance(data, xr.DataArray) and data.name not in (None, *VARIABLES):
        return _of_variable(data)
    return _of_record(as_record(data))


def _of_variable(data: xr.DataArray) -> dict[str, Any]:
    name, units = str(data.name), data.attrs.get("units")
    kind = kind_of(name, data.attrs)
    about = _of_record(as_record(data))
    if kind == TEMPERATURE:  # frost is no fault
        about["sites"] = [site | {"negatives_at": ""} for site in about["sites"]]
    adds_up = Variable(name, kind, units, ()).adds_up
    return about | {"variable": name, "kind": kind, "units": units, "adds_up": adds_up}


def _of_record(record: Record) -> dict[str, Any]:
    unit = record.unit
    weekday = {"week_starts": weekday_name(record.start)} if record.step is Step.WEEKLY else {}
    return {
        "variable": record.variable or FLOW,
        "units": unit.name if unit else None,
        "rate": unit.is_rate if unit else None,
        "step": record.step.label,
        **weekday,
        "period": [record.step.date_text(record.dates[end]) for end in (0, -1)],
        "steps": len(record.values),
        "sites": [_of_site(record, at) for at in range(len(record.sites))],
        "first_rows": [
            {
                "date": record.step.date_text(date),
                "values": [None if np.isnan(value) else value for value in row.tolist()],
            }
            for date, row in zip(record.dates[:_FIRST_ROWS], record.values, strict=False)
        ],
    }


def _of_site(record: Record, at: int) -> dict[str, Any]:
    values = record.values[:, at]
    known, dates = values[~np.isnan(values)], record.dates[~np.isnan(values)]
    sizes = [float(each(known)) if len(known) else None for each in (np.min, np.mean, np.max)]
    counts = len(known), len(values) - len(known), int((known == 0).sum()), int((known < 0).sum())
    about = {
        "site": record.sites[at],
        **dict(zip((*_COUNTS, *_SIZES), (*counts, *sizes), strict=True)),
        "sum": float(known.sum()),
        "gaps_at": record.name_steps(np.isnan(values)),
        "negatives_at": record.name_steps(values < 0),
    }
    if record.step is Step.DAILY:
        months, days = np.unique(dates.astype("M8[M]"), return_counts=True)
        about["part_months"] = int((days < steps.days_in_months(months)).sum())
    return about


def _first_rows(about: dict[str, Any]) -> list[list[str]]:
    more = ["..."] if len(about["sites"]) > _SITES_SHOWN else []
    rows = [["date", *(site["site"] for site in about["sites"][:_SITES_SHOWN]), *more]]
    for row in about["first_rows"]:
        cells = ["gap" if x is None else f"{x:.10g}" for x in row["values"][:_SITES_SHOWN]]
        rows.append([row["date"], *cells, *more])
    return rows


def inspection_text(about: dict[str, Any]) -> str:
    shared = [
        f"Period     {' to '.join(about['period'])}: {about['steps']:,} {about['step']} steps",
        *([f"Weeks      start on {about['week_starts']}"] if "week_starts" in about else []),
        *([f"Layout     {_layout(about['flags'])}"] if "flags" in about else []),
    ]
    if "variables" not in about:
        return "\n".join([*_heading(about), *shared, *_tables(about)])
    lines = [f"Variables  {', '.join(about['variables'])}", *shared]
    for each in about["variables"].values():
        lines += ["", *_heading(each), *_tables(each)]
    return "\n".join(lines)


def _layout(flags: str) -> str:
    if not flags:
        return "as the file's format defines it"
    return (
        f"{flags}\n{'':11}The file was read as if with these options. Give any that should differ."
    )


def _heading(about: dict[str, Any]) -> list[str]:
    name, kind = about["variable"], about.get("kind", about["variable"])
    meaning = {
        True: "a rate",
        False: "a total for each step",
        None: "taken as a total for each step; give --units",
    }
    said = meaning[about["rate"]]
    if kind not in VARIABLES and not about["adds_up"] and not about["rate"]:
        said = "averaged over longer steps" if about["units"] else "give --units"
    return [
        f"Variable   {name}" + ("" if kind in (name, OTHER) else f" ({kind})"),
        f"Units      {about['units'] or 'unknown'} ({said})",
    ]


def _tables(about: dict[str, Any]) -> list[str]:
    sites, daily = about["sites"], ["part_months"] * (about["step"] == "daily")
    rows = [["site", *(name.replace("_", " ") for name in (*_COUNTS, *daily)), *_SIZES.values()]]
    for site in sites:
        sizes = ["" if site[name] is None else figure(site[name], 5) for name in _SIZES]
        rows.append([site["site"], *(f"{site[name]:,}" for name in (*_COUNTS, *daily)), *sizes])
    places = [
        f"{title} at {site['site']}: {site[key]}"
        for title, key in (("Gaps", "gaps_at"), ("Negatives", "negatives_at"))
        for site in sites
        if site[key]
    ]
    return [
        "",
        *columns(_first_rows(about)),
        "",
        *columns(rows),
        *(["", *places] if places else []),
    ]
