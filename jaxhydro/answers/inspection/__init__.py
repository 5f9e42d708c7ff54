"""What was understood of a record, and what a model or an ensemble holds."""

import json
import textwrap
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.ensembles import as_ensemble
from jaxhydro.data.model_names import FULL_NAMES
from jaxhydro.data.provenance import provenance_summary, provenance_text
from jaxhydro.data.record import Record
from jaxhydro.data.sampling import uncertainty_of, weights_of
from jaxhydro.data.stale import scenario_of
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW, OTHER, TEMPERATURE, VARIABLES, WEATHER, Variable, kind_of
from jaxhydro.data.weeks import weekday_name
from jaxhydro.errors import counted
from jaxhydro.models.fitted import Fitted
from jaxhydro.report.wording import columns, figure
from jaxhydro.stages.uncertainty.stationarity import changes_in, evidence_text, remedy_text

_COUNTS = ("values", "gaps", "zeros", "negatives")
_FIRST_ROWS, _SITES_SHOWN = 5, 6
_SHARED = ("step", "week_starts", "period", "steps")
_SIZES = {"least": "minimum", "mean": "mean", "most": "maximum"}  # JSON keys, and their headings


def inspection(data: Labelled | Fitted) -> dict[str, Any]:
    """Describe a record, a model or an ensemble as JSON data, in which `holds` says which it is.

    A Dataset has a description of each variable. An ensemble may be too large to read through, so
    its values are those of its first realization.
    """
    if isinstance(data, Fitted):
        return {"holds": "model", **data.summary(), "model_hash": data._hash()}
    if isinstance(data, xr.DataArray | xr.Dataset) and "realization" in data.dims:
        return {"holds": "ensemble", **_of_values(data.isel(realization=[0])), **_of_ensemble(data)}
    return {"holds": "record", **_of_values(data), "changes": changes_in(as_record(data))}


def _of_ensemble(data: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    numbers = data["realization"].values
    return {
        "realizations": len(numbers),
        "numbers": numbers[[0, -1]].tolist(),
        **provenance_summary(data.attrs),
        "uncertainty": uncertainty_of(data.attrs),
        "scenario": scenario_of(data.attrs) or None,
        "weighted": weights_of(data) is not None,
        "attributes": {str(name): _plain(each) for name, each in data.attrs.items()},
    }


def _plain(attribute: object) -> object:
    """JSON has no NumPy types, dates or NaN."""
    value = attribute.item() if isinstance(attribute, np.generic) else attribute
    is_plain = isinstance(value, int) or (isinstance(value, float) and np.isfinite(value))
    return value if is_plain else str(value)


def _of_values(data: Labelled) -> dict[str, Any]:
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
    return _of_record(_series(data))


def _series(data: Labelled) -> Record:
    """A record, or the first realization of an ensemble as one."""
    if not isinstance(data, xr.DataArray) or "realization" not in data.dims:
        return as_record(data)
    made = as_ensemble(data)
    values, variable = made.flows[0].values.astype(float), str(data.name or FLOW)
    return Record(values, made.dates[0], made.step, tuple(made.sites), made.unit, variable)


def _of_variable(data: xr.DataArray) -> dict[str, Any]:
    name, units = str(data.name), data.attrs.get("units")
    kind = kind_of(name, data.attrs)
    about = _of_record(_series(data))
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


def _first_rows(about: dict[str, Any], digits: int) -> list[list[str]]:
    more = ["..."] if len(about["sites"]) > _SITES_SHOWN else []
    rows = [["date", *(site["site"] for site in about["sites"][:_SITES_SHOWN]), *more]]
    for row in about["first_rows"]:
        cells = ["gap" if x is None else f"{x:.{digits}g}" for x in row["values"][:_SITES_SHOWN]]
        rows.append([row["date"], *cells, *more])
    return rows


def inspection_text(about: dict[str, Any]) -> str:
    shared = [
        f"Period     {' to '.join(about['period'])}: {about['steps']:,} {about['step']} steps",
        *([f"Weeks      start on {about['week_starts']}"] if "week_starts" in about else []),
        *(
            [f"Layout     {_layout(about['flags'])}"]
            if about["holds"] == "record" and "flags" in about
            else []
        ),
        *(_ensemble_lines(about) if about["holds"] == "ensemble" else []),
    ]
    digits = 6 if about["holds"] == "ensemble" else 10  # float32 holds no more
    closing = []
    if changes := about.get("changes"):
        evidence = evidence_text(changes, "variables" in about or len(about["sites"]) > 1)
        closing = [
            "",
            textwrap.fill(f"{evidence} {remedy_text(changes)}", 100, break_on_hyphens=False),
        ]
    if "variables" not in about:
        return "\n".join([*_heading(about), *shared, *_tables(about, digits), *closing])
    lines = [f"Variables  {', '.join(about['variables'])}", *shared]
    for each in about["variables"].values():
        lines += ["", *_heading(each), *_tables(each, digits)]
    return "\n".join(lines + closing)


def _ensemble_lines(about: dict[str, Any]) -> list[str]:
    own, (first, last) = about["attributes"], about["numbers"]
    size = f"{counted(about['realizations'], 'realization')}, numbered {first} to {last}"
    lines = {
        "Ensemble": size + (", with weights" if about["weighted"] else ""),
        "Model": FULL_NAMES.get(own.get("model"), own.get("model")),
        "Parameters": {True: "drawn for each realization", False: "taken as exact"}.get(
            about["uncertainty"]
        ),
        "Prior": "long_memory" in own and f"long memory has a probability of {own['long_memory']}",
        "Level": "reference_period" in own
        and f"that of {str(own['reference_period']).replace(',', ' to ')}",
        "Scenario": about["scenario"] and json.dumps(about["scenario"]),
        "Covariates": own.get("covariates"),
        "History": "history_end" in own and f"up to {own['history_end']}",
        "Selection": own.get("selection"),
    }
    return [
        *(f"{title:11}{text}" for title, text in lines.items() if text),
        "",
        f"{provenance_text(own)} The tables are of realization {first}.",
    ]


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


def _tables(about: dict[str, Any], digits: int) -> list[str]:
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
        *columns(_first_rows(about, digits)),
        "",
        *columns(rows),
        *(["", *places] if places else []),
    ]
