"""What was understood of a record."""

from typing import Any

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW
from jaxhydro.data.weeks import weekday_name
from jaxhydro.report.wording import columns, figure

_COUNTS = ("values", "gaps", "zeros", "negatives")
_OWN_LAYOUT = "as the file's format defines it"
_FIRST_ROWS, _SITES_SHOWN = 5, 6
_SIZES = ("least", "mean", "most")


def inspection(data: Labelled) -> dict[str, Any]:
    """Describe a record as JSON data."""
    record = as_record(data)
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
    kind = {True: "a rate", False: "a total for each step", None: "taken as totals; give --units"}
    sites, daily = about["sites"], ["part_months"] * (about["step"] == "daily")
    rows = [["site", *(name.replace("_", " ") for name in (*_COUNTS, *daily)), *_SIZES]]
    for site in sites:
        sizes = ["" if site[name] is None else figure(site[name], 5) for name in _SIZES]
        rows.append([site["site"], *(f"{site[name]:,}" for name in (*_COUNTS, *daily)), *sizes])
    places = [
        f"{title} at {site['site']}: {site[key]}"
        for title, key in (("Gaps", "gaps_at"), ("Negatives", "negatives_at"))
        for site in sites
        if site[key]
    ]
    return "\n".join(
        [
            f"Variable   {about['variable']}",
            f"Units      {about['units'] or 'unknown'} ({kind[about['rate']]})",
            f"Period     {' to '.join(about['period'])}: {about['steps']:,} {about['step']} steps",
            *([f"Weeks      start on {about['week_starts']}"] if "week_starts" in about else []),
            *([f"Layout     {about['flags'] or _OWN_LAYOUT}"] if "flags" in about else []),
            "",
            *columns(_first_rows(about)),
            "",
            *columns(rows),
            *([""] * bool(places)),
            *places,
        ]
    )
