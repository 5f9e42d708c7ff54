"""Summaries and a plot of what an ensemble says of reservoirs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.errors import counted
from jaxhydro.report.wording import columns, figure

PERCENTILES = (5, 50, 90, 95, 99)
Z_95 = 1.96  # the normal quantile of a 95% confidence interval
MEASURES = {
    "time_reliability": "steps met",
    "volume_reliability": "volume met",
    "resilience": "resilience",
    "vulnerability": "vulnerability",
}


def storage_summary(answers: xr.Dataset) -> dict[str, Any]:
    """Distributions across realizations, with 95% confidence intervals, as JSON data."""
    summary = {"realizations": answers.sizes["realization"], "units": None, **answers.attrs}
    summary["storage"] = [
        {
            **labels,
            "annual_demand": labels["yield"] * float(one["mean_annual_flow"]),
            **_spread(one["storage"].values),
        }
        for labels, one in _cases(answers, "storage")
    ]
    if "capacity" in answers.dims:
        summary["firm_yield"] = [
            {**labels, **_spread(one["firm_yield"].values)}
            for labels, one in _cases(answers, "firm_yield")
        ]
        summary["behaviour"] = [
            {
                **labels,
                **{name: _mean(one[name].values) for name in MEASURES},
                "never_fails": _share(one["time_reliability"].values == 1),
            }
            for labels, one in _cases(answers, "resilience")
        ]
    return summary


def _cases(answers: xr.Dataset, name: str) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    axes = [str(axis) for axis in answers[name].dims[1:]]
    for at in np.ndindex(answers[name].shape[1:]):
        one = answers.isel(dict(zip(axes, at, strict=True)))
        yield {axis: one[axis].item() for axis in axes}, one


def _number(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def _mean(values: np.ndarray) -> dict[str, Any]:
    mean = values.mean(dtype=float)
    known = len(values) > 1 and np.isfinite(mean)
    reach = Z_95 * values.std(dtype=float, ddof=1) / np.sqrt(len(values)) if known else np.nan
    return {"mean": _number(mean), "interval": [_number(mean - reach), _number(mean + reach)]}


def _share(met: np.ndarray) -> dict[str, Any]:
    """The share of cases that are met, with Wilson's interval, which holds near 0 and 1 too."""
    share, pull = met.mean(), Z_95**2 / len(met)
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return {
        "mean": float(share),
        "interval": [float((share + pull / 2 + side * reach) / (1 + pull)) for side in (-1, 1)],
    }


def _spread(values: np.ndarray) -> dict[str, Any]:
    """A percentile's interval is between the ranks that bracket it, if the sample has them."""
    ordered, count = np.sort(values).astype(float), len(values)
    found, intervals = {}, {}
    for level in PERCENTILES:
        share = level / 100
        with np.errstate(invalid="ignore"):
            found[str(level)] = _number(np.quantile(ordered, share))
        reach = Z_95 * np.sqrt(count * share * (1 - share))
        ranks = int(np.floor(count * share - reach)) - 1, int(np.ceil(count * share + reach))
        intervals[str(level)] = [_number(ordered[x]) if 0 <= x < count else None for x in ranks]
    return {**_mean(values), "percentiles": found, "percentile_intervals": intervals}


def storage_text(summary: dict[str, Any]) -> str:
    lines = [
        f"Storage that meets the demand throughout {summary['years']:g} years, in "
        f"{summary['units'] or 'the units of the flows'}, "
        f"over {counted(summary['realizations'], 'realization')}.",
        f"Yield is a share of the {summary['mean_of']}'s mean flow. "
        "The storage under 95% is enough in 95% of realizations.",
        "Under each figure is half its 95% confidence interval, which more realizations narrow.",
    ]
    graded = {each["reliability"] for each in summary["storage"]} != {1}
    spread = ["mean", *(f"{level}%" for level in PERCENTILES)]
    for site in dict.fromkeys(result["site"] for result in summary["storage"]):
        own = {
            key: [x for x in summary.get(key, ()) if x["site"] == site]
            for key in ("storage", "firm_yield", "behaviour")
        }
        rows = [["yield", *["steps met"] * graded, "demand/year", *spread]]
        for each in own["storage"]:
            labels = [
                f"{each['yield']:g}",
                *[f"{each['reliability']:g}"] * graded,
                figure(each["annual_demand"], 4),
            ]
            rows += _two_rows(labels, _estimates(each))
        lines += ["", site, *columns(rows)]
        if own["firm_yield"]:
            rows = [["capacity", *spread]]
            for each in own["firm_yield"]:
                rows += _two_rows([figure(each["capacity"], 6)], _estimates(each))
            lines += [
                "",
                "Firm yield. That under 5% is met throughout in 95% of realizations.",
                *columns(rows),
            ]
            rows = [["capacity", "yield", "never fails", *MEASURES.values()]]
            for each in sorted(own["behaviour"], key=lambda each: each["capacity"]):
                estimates = [tuple(each[name].values()) for name in ("never_fails", *MEASURES)]
                rows += _two_rows([figure(each["capacity"], 6), f"{each['yield']:g}"], estimates)
            lines += [
                "",
                "Behaviour under the standard operating policy, starting full.",
                *columns(rows),
            ]
    return "\n".join(lines)


def _estimates(each: dict[str, Any]) -> list[tuple[Any, ...]]:
    levels = zip(each["percentiles"].values(), each["percentile_intervals"].values(), strict=True)
    return [(each["mean"], each["interval"]), *levels]


def _two_rows(labels: list[str], estimates: list[tuple[Any, ...]]) -> list[list[str]]:
    """Four significant digits, which is more than an ensemble knows."""
    values = ["no size" if value is None else figure(value, 4) for value, _ in estimates]
    halves = [
        "?" if None in ends else f"±{figure((ends[1] - ends[0]) / 2, 2)}" for _, ends in estimates
    ]
    return [labels + values, [""] * len(labels) + halves]
