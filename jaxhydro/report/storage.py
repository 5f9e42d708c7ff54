"""What an ensemble says of reservoirs, as JSON data."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.sampling import uncertainty_of, weights_of
from jaxhydro.report.estimates import mean_of, number, share_of, spread_of

MEASURES = {
    "time_reliability": "steps met",
    "volume_reliability": "volume met",
    "resilience": "resilience",
    "vulnerability": "vulnerability",
}
KINDS = {True: "with_uncertainty", False: "without_uncertainty"}


def storage_summary(
    answers: xr.Dataset, other: xr.Dataset | None = None, notes: Sequence[str] = ()
) -> dict[str, Any]:
    """Distributions across realizations, with 95% confidence intervals.

    `other` is of the same model, with parameter uncertainty if `answers` is without, or without it.
    """
    summary = {"realizations": answers.sizes["realization"], "units": None, **answers.attrs}
    summary["uncertainty"] = uncertainty_of(answers.attrs)
    summary["weighted"] = weights_of(answers) is not None
    summary["scenario"] = json.loads(answers.attrs.get("scenario", "null"))
    summary["notes"] = list(notes)
    summary |= (own := _figures(answers))
    for kind, key in KINDS.items():
        summary[key] = own if summary["uncertainty"] is kind else None
        if other is not None and uncertainty_of(other.attrs) is kind:
            summary[key] = _figures(other)
    return summary


def _figures(answers: xr.Dataset) -> dict[str, Any]:
    if (weights := weights_of(answers)) is not None:
        # An infinite storage with no weight would spoil the mean.
        answers, weights = answers.isel(realization=weights > 0), weights[weights > 0]
    found: dict[str, Any] = {"storage": []}
    for labels, one in _cases(answers, "storage"):
        demand = labels.get("demand", labels["yield"] * float(one["mean_annual_flow"]))
        row = {**labels, "annual_demand": demand, **spread_of(one["storage"].values, weights)}
        if "record_storage" in one:
            row["record"] = number(one["record_storage"].item())
        found["storage"].append(row)
    if "capacity" in answers.dims:
        found["firm_yield"] = [
            {**labels, **spread_of(one["firm_yield"].values, weights)}
            for labels, one in _cases(answers, "firm_yield")
        ]
        found["behaviour"] = [
            {
                **labels,
                **{name: mean_of(one[name].values, weights) for name in MEASURES},
                "never_fails": share_of(one["time_reliability"].values == 1, weights),
            }
            for labels, one in _cases(answers, "resilience")
        ]
    if "level" in answers.dims:
        found["probabilities"] = level_rows(answers)
    return found


def level_rows(answers: xr.Dataset) -> list[dict[str, Any]]:
    """For each site, demand and capacity, the probabilities by step, and then by level."""
    dates = steps.from_axis(answers["time"].values).astype(str).tolist()
    return [
        {
            **labels,
            "levels": answers["level"].values.tolist(),
            "time": dates,
            "probability_below": one["probability_below"].values.tolist(),
            "probability_of_shortage": one["probability_of_shortage"].values.tolist(),
        }
        for labels, one in _cases(answers, "probability_of_shortage")
    ]


def _cases(answers: xr.Dataset, name: str) -> Iterator[tuple[dict[str, Any], xr.Dataset]]:
    axes = [str(axis) for axis in answers[name].dims[1:]]
    named = [*axes, "yield"] if "demand" in axes else axes
    for at in np.ndindex(answers[name].shape[1:]):
        one = answers.isel(dict(zip(axes, at, strict=True)))
        yield {axis: one[axis].item() for axis in named}, one
