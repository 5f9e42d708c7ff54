"""What an ensemble says of reservoirs, as JSON data.

It holds means, shares and percentiles across realizations, with 95% confidence intervals. With
weights, an interval is that of a random sample of Kish's effective size.

The keys of its JSON are:

- `storage`, `firm_yield`, `behaviour`: The figures of the stored ensemble. From a record or model,
  those without uncertainty, unless `--uncertainty` is given. A row of `storage` has the record's
  own need as `record`.
- `uncertainty`: Whether those figures are with uncertainty; null if the ensemble does not say.
- `with_uncertainty`, `without_uncertainty`: The same three keys for each kind; null for a kind that
  is not at hand.
- `scenario`, `step`, `cycles`, `pattern`, `loss`, `loss_share`: What was asked for; the last three
  only if given.
- `initial`, `dead_storage` and the other terms: Likewise, if given. The curve is `curve_storage`
  and `curve_area`.
- `probabilities`: With `--levels`, a row for each site, demand and capacity: `levels`, `time`,
  `probability_below` by step and level, and `probability_of_shortage` by step.
- `weighted`, `record_years`, `notes`: Whether weights were used; the record's length; what could
  not be had.
"""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxhydro.data import steps
from jaxhydro.data.provenance import provenance_summary
from jaxhydro.data.sampling import long_memory_of, uncertainty_of, under_priors, weights_of

PERCENTILES = (5, 50, 90, 95, 99)
Z_95 = 1.96  # the normal quantile of a 95% confidence interval
MEASURES = {
    "time_reliability": "steps met",
    "volume_reliability": "volume met",
    "resilience": "resilience",
    "vulnerability": "vulnerability",
}
KINDS = {True: "with_uncertainty", False: "without_uncertainty"}

Summary = dict[str, Any]  # JSON data
Weights = np.ndarray | None


def _number(value: float | np.ndarray) -> float | None:
    return float(value) if np.isfinite(value) else None


def effective_size(count: int, weights: Weights) -> float:
    return count if weights is None else float(weights.sum() ** 2 / (weights**2).sum())


def quantile(values: np.ndarray, levels: ArrayLike, weights: Weights) -> np.ndarray:
    """Over the last axis. With weights it is the inverse CDF, which does not interpolate."""
    shares = np.asarray(levels, float)
    if weights is not None:
        return np.quantile(values, shares, axis=-1, weights=weights, method="inverted_cdf")
    with np.errstate(invalid="ignore"):
        return np.quantile(values, shares, axis=-1)


def _mean_of(values: np.ndarray, weights: Weights) -> Summary:
    values, count = values.astype(float), effective_size(len(values), weights)
    mean, reach = np.average(values, weights=weights), np.nan
    if count > 1 and np.isfinite(mean):
        reach = Z_95 * np.sqrt(np.average((values - mean) ** 2, weights=weights) / (count - 1))
    return {"mean": _number(mean), "interval": [_number(mean - reach), _number(mean + reach)]}


def _share_of(met: np.ndarray, weights: Weights) -> Summary:
    """The share of cases that are met, with Wilson's interval, which holds near 0 and 1 too."""
    share, pull = np.average(met, weights=weights), Z_95**2 / effective_size(len(met), weights)
    reach = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return {
        "mean": float(share),
        "interval": [float((share + pull / 2 + side * reach) / (1 + pull)) for side in (-1, 1)],
    }


def _spread_of(values: np.ndarray, weights: Weights) -> Summary:
    """A percentile's interval is between the ranks that bracket it, if the sample has them."""
    values, count = values.astype(float), effective_size(len(values), weights)
    ordered = np.sort(values)

    def at_rank(rank: int) -> float | None:
        if not 0 <= rank <= count - 1:
            return None
        if weights is None:
            return _number(ordered[rank])
        return _number(quantile(values, (rank + 0.5) / count, weights))

    found, intervals = {}, {}
    for level in PERCENTILES:
        share = level / 100
        found[str(level)] = _number(quantile(values, share, weights))
        reach = Z_95 * np.sqrt(count * share * (1 - share))
        ranks = int(np.floor(count * share - reach)) - 1, int(np.ceil(count * share + reach))
        intervals[str(level)] = [at_rank(rank) for rank in ranks]
    return {**_mean_of(values, weights), "percentiles": found, "percentile_intervals": intervals}


def storage_summary(
    answers: xr.Dataset, other: xr.Dataset | None = None, notes: Sequence[str] = ()
) -> Summary:
    """Distributions across realizations, with 95% confidence intervals.

    `other` is of the same model, with parameter uncertainty if `answers` is without, or without it.
    """
    summary = {"realizations": answers.sizes["realization"], "units": None, **answers.attrs}
    summary |= provenance_summary(answers.attrs)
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


def _figures(answers: xr.Dataset) -> Summary:
    if (weights := weights_of(answers)) is not None:
        # An infinite storage with no weight would spoil the mean.
        answers, weights = answers.isel(realization=weights > 0), weights[weights > 0]
    found: Summary = {"storage": []}
    for labels, one in _cases(answers, "storage"):
        demand = labels.get("demand", labels["yield"] * float(one["mean_annual_flow"]))
        row = {**labels, "annual_demand": demand, **_spread_of(one["storage"].values, weights)}
        if "record_storage" in one:
            row["record"] = _number(one["record_storage"].item())
        if "drawn_hurst" in one.coords:
            others = under_priors(one["drawn_hurst"].values, long_memory_of(answers.attrs), weights)
            row["by_long_memory"] = {
                f"{prior:g}": _number(quantile(one["storage"].values, 0.95, own))
                for prior, own in others.items()
            }
        found["storage"].append(row)
    if "capacity" in answers.dims:
        found["firm_yield"] = [
            {**labels, **_spread_of(one["firm_yield"].values, weights)}
            for labels, one in _cases(answers, "firm_yield")
        ]
        found["behaviour"] = [
            {
                **labels,
                **{name: _mean_of(one[name].values, weights) for name in MEASURES},
                "never_fails": _share_of(one["time_reliability"].values == 1, weights),
            }
            for labels, one in _cases(answers, "resilience")
        ]
    if "level" in answers.dims:
        found["probabilities"] = level_rows(answers)
    return found


def level_rows(answers: xr.Dataset) -> list[Summary]:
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


def _cases(answers: xr.Dataset, name: str) -> Iterator[tuple[Summary, xr.Dataset]]:
    axes = [str(axis) for axis in answers[name].dims[1:]]
    named = [*axes, "yield"] if "demand" in axes else axes
    for at in np.ndindex(answers[name].shape[1:]):
        one = answers.isel(dict(zip(axes, at, strict=True)))
        yield {axis: one[axis].item() for axis in named}, one
