"""Labels that no longer describe an ensemble, since xarray keeps them through arithmetic."""

import json
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.data.sampling import uncertainty_of, weights_of
from jaxhydro.data.steps import Step
from jaxhydro.data.units import recognise
from jaxhydro.errors import warn

_SAMPLE_VALUES = 2**20  # enough to tell a sum from a mean
_BIAS = 1.15  # the factor by which a good model's mean may miss the record's
_ERRORS = 8  # standard errors: wide, since flows are skewed and autocorrelated
_FEWEST_POOLED_YEARS = 5  # shorter realizations may all reflect the state that they start from
_OWN_TOTALS = 5.0  # totals given to `disaggregate` may be as far off as the wettest scenario
_POWERS = {"mean": 1, "amounts": 1, "wet_spells": 1, "dry_spells": -1}  # of 1 + a scenario's change


def with_current_labels(flows: xr.DataArray, step: Step) -> xr.DataArray:
    """`flows[realization, time, site]`, labelled for `step`, which is that of its dates."""
    stated = next((each for each in Step if each.label == flows.attrs.get("step")), step)
    if stated is not step:
        flows = _resampled(flows, stated, step)
    text = flows.attrs.get("units")
    if (unit := recognise(text, step)) and unit != recognise(text):
        flows = flows.assign_attrs(units=unit.name)
    return flows


def _resampled(flows: xr.DataArray, stated: Step, step: Step) -> xr.DataArray:
    """The size of the values shows whether they were summed or averaged."""
    unit, ratio = recognise(flows.attrs.get("units")), stated.per_year / step.per_year
    flows = flows.assign_attrs(step=step.label)
    cause = f"The ensemble is labelled {stated.label}, but its dates are {step.label}."
    size = _relative_size(flows)
    if size is None or abs(np.log(size / ratio)) > abs(np.log(size)):
        if unit is None or not unit.is_rate:
            warn(
                f"{cause} Took each value as the total of its {step.noun}, which is wrong if the "
                f"values were averaged or sampled. Sum them, or generate with step={step.label!r}."
            )
        elif size is None:
            warn(f"{cause} Took each value as a mean in {unit.name}, which is wrong for a sum.")
        return flows

    means = flows["record_mean"].variable
    flows = flows.assign_coords(record_mean=means.copy(data=means.values * ratio))
    if unit is None or not unit.is_rate:
        return flows
    if unit.period is step and means.attrs.get("units") == unit.volume:
        return flows  # totals were summed, and then labelled with their new period
    for name in ("units", "standard_name", "cell_methods"):
        flows.attrs.pop(name, None)
        flows["record_mean"].attrs.pop(name, None)
    if unit.period is stated or (stated is Step.DAILY and unit.volume_per_day == 1):
        return flows.assign_attrs(units=unit.volume, cell_methods="time: sum")
    warn(
        f"{cause} Its values seem to be sums, which are not in {unit.name}, so their units count "
        f"as unknown. Average rates instead, or generate with step={step.label!r}."
    )
    return flows


def _relative_size(flows: xr.DataArray) -> float | None:
    """The mean of the first realizations over `record_mean`, where both are positive."""
    if "record_mean" not in flows.coords:
        return None
    sample = flows[: max(_SAMPLE_VALUES // flows[0].size, 1)]
    own, recorded = float(sample.mean().compute()), float(flows["record_mean"].mean().compute())
    if "drawn_mean" in sample.coords:
        recorded *= float(sample["drawn_mean"].mean().compute())
    return own / recorded if 0 < own < np.inf and recorded > 0 else None


def annual_moments(values: np.ndarray, weights: np.ndarray, step: Step) -> np.ndarray:
    """`[realization, 2, site]`: the mean and mean square of each whole year's mean flow."""
    length = int(step.per_year)
    years = values.shape[1] // length
    if not years:
        return np.zeros((len(values), 2, values.shape[2]))
    shares = weights[: years * length].reshape(years, length)
    table = values[:, : years * length].reshape(len(values), years, length, -1)
    annual = np.einsum("ryts,yt->rys", table, shares / shares.sum(axis=1)[:, None]).astype(float)
    return np.stack([annual.mean(axis=1), (annual**2).mean(axis=1)], axis=1)


def check_record_mean(
    flows: xr.DataArray, step: Step, sample: xr.Dataset, moments: np.ndarray
) -> None:
    """Warn if `record_mean` is in other units than the flows, or too far from their mean.

    Args:
        flows: The ensemble, or its first block.
        sample: Holds the coordinates of all its realizations.
        moments: Their `annual_moments`.
    """
    remedy = (
        "Yields are shares of record_mean. If the values were converted, rescaled or resampled, "
        "do the same to that coordinate and correct the units; or drop it with "
        "drop_vars('record_mean') to use the ensemble's own mean."
    )
    recorded = flows["record_mean"]
    unit, other = (recognise(each.attrs.get("units"), step) for each in (flows, recorded))
    if unit and other and unit != other:
        warn(f"The ensemble is in {unit.name}, and its record_mean in {other.name}. {remedy}")
        return
    numbers, weights = sample["realization"].values, weights_of(sample)
    mean, square = np.average(moments, axis=0, weights=weights)
    years, sites = flows.sizes["time"] // int(step.per_year), np.flatnonzero(mean > 0)
    if not len(sites):
        return
    mean, square = mean[sites], square[sites]
    # A few years say little about the coefficient of variation, so it is then taken to be large.
    variation = np.sqrt(np.maximum(square / mean**2 - 1, 4 / (years * len(numbers))))
    # Realizations that were selected, as for being dry, are no random sample: they count as one.
    whole = weights is None and numbers.dtype.kind in "iu" and (np.diff(numbers) == 1).all()
    count = len(numbers) if whole and years >= _FEWEST_POOLED_YEARS else 1
    # With long memory, all the years of a realization may be wet or dry together.
    count *= 1 if uncertainty_of(flows.attrs) else years
    margin = np.log(_BIAS) + _ERRORS * variation / np.sqrt(count)
    ratio = mean / np.atleast_1d(recorded.values)[sites]
    least, most = np.array(_intended_factors(flows.attrs))
    if "drawn_mean" in sample.coords:
        drawn = sample["drawn_mean"].transpose("realization", ...).values
        factors = np.broadcast_to(np.average(drawn, axis=0, weights=weights), flows.sizes["site"])
        least, most = least * np.minimum(factors[sites], 1), most * np.maximum(factors[sites], 1)
    excess = np.abs(np.log(ratio / np.clip(ratio, least, most))) - margin
    if excess.max() > 0:
        worst = excess.argmax()
        warn(
            f"The ensemble's mean at {str(flows['site'].values[sites[worst]])!r} is "
            f"{ratio[worst]:.3g} times its record_mean, which is beyond sampling error. {remedy}"
        )


def scenario_of(attrs: dict[Any, Any]) -> dict[str, Any]:
    """The changes that an ensemble states, unless another generator has used the name."""
    try:
        changes = dict(json.loads(attrs.get("scenario", "{}")))
        return {name: np.asarray(each, float).tolist() for name, each in changes.items()}
    except (TypeError, ValueError):
        return {}


def _intended_factors(attrs: dict[Any, Any]) -> tuple[float, float]:
    """The least and the most that the ensemble's mean is meant to be, over the record's."""
    if "draws" not in attrs and any(str(name).endswith("splits") for name in attrs):
        return 1 / _OWN_TOTALS, _OWN_TOTALS
    changes = scenario_of(attrs)
    least = most = 1.0
    for name, power in _POWERS.items():
        factors = np.maximum(1 + np.asarray(changes.get(name, 0.0)), 1e-9) ** power
        # Spells change the mean by less than they change themselves.
        if name.endswith("spells"):
            factors = np.append(factors, 1)
        least, most = least * factors.min(), most * factors.max()
    return least, most
