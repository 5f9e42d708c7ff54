"""What `jaxhydro droughts` prints, in words and as JSON data."""

import math
import textwrap
from typing import Any

import pandas as pd
import xarray as xr

from jaxhydro.answers.droughts.frequency import NONE_SEEN
from jaxhydro.data.provenance import provenance_summary
from jaxhydro.errors import counted

_DEFINITION = (
    "A deficit is the flow lacking from the record's means for the same months, in years of mean "
    "flow. A return period is the mean number of years between separate droughts with at least "
    "that deficit. The signs > and < mark bounds, where no such drought was found. A dash stands "
    "where the ensemble gives no estimate: it has too few such droughts, or the duration is too "
    "long for that return period or horizon."
)


def _duration(months: int) -> str:
    return counted(months, "month") if months % 12 else counted(months // 12, "year")


def drought_summary(found: xr.Dataset) -> dict[str, Any]:
    """For JSON, which has null for a figure that is unknown and for an open end of an interval."""
    names = [str(x) for x in found if x != "severity" and not str(x).startswith("event_")]

    def row(at: xr.Dataset, duration: int, prefix: str = "") -> dict[str, Any]:
        return {"duration": duration, **{x: _plain(at[prefix + x].item()) for x in names}}

    sites, durations = [], found["duration"].values.tolist()
    for site in found["site"].values.tolist():
        own = found.sel(site=site)
        curves = [
            {"return_period": years, "severity": [*map(_plain, values.tolist())]}
            for years, values in zip(
                own["curve"].values.tolist(), own["severity"].values.T, strict=True
            )
        ]
        worst = [row(own.sel(duration=x), x) for x in durations]
        named = found.attrs.get("event_duration")
        event = row(own, named, "event_") if named else None
        sites.append({"site": site, "worst": worst, "event": event, "curves": curves})
    notes = found.attrs["notes"].splitlines()
    about = {**found.attrs, **provenance_summary(found.attrs)}
    return {**about, "notes": notes, "durations": durations, "sites": sites}


def drought_text(summary: dict[str, Any]) -> str:
    parts = [
        f"From {counted(summary['realizations'], 'realization')} of {summary['years']:g} years."
    ]
    durations = [_duration(x) for x in summary["durations"]]
    for site in summary["sites"]:
        if site["event"]:
            parts.append(f"{site['site']}: the named period\n{_table([site['event']], summary)}")
        parts.append(
            f"{site['site']}: the record's worst droughts\n{_table(site['worst'], summary)}"
        )
        curves = {
            f"{curve['return_period']:,g} years": [_shown(x, ".2f") for x in curve["severity"]]
            for curve in site["curves"]
        }
        table = pd.DataFrame({"Duration": durations, **curves}).to_string(index=False)
        parts.append(f"{site['site']}: deficit in years of mean flow, by return period\n{table}")
    return "\n\n".join(parts + [textwrap.fill(x, 100) for x in (_DEFINITION, *summary["notes"])])


def _table(rows: list[dict[str, Any]], summary: dict[str, Any]) -> str:
    least = -math.expm1(-NONE_SEEN / summary["effective_realizations"])  # binomial, with none seen

    def cells(row: dict[str, Any]) -> dict[str, str]:
        period, lower, upper = (_years(row[x]) for x in ("return_period", "lower", "upper"))
        interval = f"{lower} to {upper}" if row["upper"] else f"{lower} or more"
        probability = row["probability"]
        return {
            "Duration": _duration(row["duration"]),
            "Dates": f"{row['start'][:7]} to {row['end'][:7]}" if row["start"] else "has gaps",
            "Flow/normal": _shown(row["share_of_normal"], ".0%"),
            "Deficit": _shown(row["deficit"], ".2f"),
            "Return period": f"> {period}" if row["is_bound"] else period,
            "90% interval": interval if row["lower"] else "-",
            f"Risk in {counted(summary['horizon'], 'year')}": (
                f"< {_percent(least)}" if probability == 0 else _percent(probability)
            ),
        }

    return str(pd.DataFrame(map(cells, rows)).to_string(index=False))


def _plain(value: str | float) -> str | float | None:
    return None if value == "" or (isinstance(value, float) and not math.isfinite(value)) else value


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _years(value: float | None) -> str:
    """To two figures, which is all that an ensemble supports."""
    return "-" if value is None else f"{float(f'{value:.2g}'):,.10g}"


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{_years(100 * share)}%"
