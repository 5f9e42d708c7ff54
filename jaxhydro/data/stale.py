"""Labels that no longer describe an ensemble, since xarray keeps them through arithmetic.

The units say how values were resampled. Their size overrules the units only where no climate could
explain it, and otherwise can do no more than bring a warning.

- Totals were summed, or rates averaged: The labels are corrected.
- Daily rates such as `mm/day` were summed: They are totals in `mm`.
- Other rates were summed: A warning; the units count as unknown.
- Totals were averaged: They are rates, such as `acre-ft/month`.
- Days were resampled to weeks: They are dated as weekly records are. A warning says to drop any
  part week.
- `units` differs from that of `record_mean`: `storage` warns.
- The values were rescaled: `storage` and `droughts` warn if their mean misses the record's by more
  than 15% and eight standard errors. They allow for a scenario, and for a factor of 5 under
  covariates or in totals given to `disaggregate`. A smaller factor goes unnoticed.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.arguments import one_of
from jaxhydro.data.sampling import uncertainty_of, weights_of
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit, recognise
from jaxhydro.data.variables import OTHER, TEMPERATURE, kind_of
from jaxhydro.errors import InputError, warn

RESAMPLED = "resampled"  # the attribute in which a user states "sum" or "mean"

_SAMPLE_VALUES = 2**20  # enough to find a mean to a few percent
_BIAS = 1.15  # the factor by which a good model's mean may miss the record's
_ERRORS = 8  # standard errors: wide, since flows are skewed and autocorrelated
_FEWEST_POOLED_YEARS = 5  # shorter realizations may all reflect the state that they start from
_ANY_CLIMATE = 5.0  # the factor on the mean that the wettest scenario may have
_SAME_RECORD = 1.1  # under the least factor between units, which is 1.23 from acre-ft to ML
# The powers of 1 + a scenario's change, by which it multiplies the mean.
_POWERS = {"mean": 1, "amounts": 1, "precipitation": 1, "wet_spells": 1, "dry_spells": -1}
_TO_STATE = f"Say which with assign_attrs({RESAMPLED}='sum') or 'mean' (--{RESAMPLED})."


def with_current_labels(flows: xr.DataArray, step: Step) -> xr.DataArray:
    """`flows[realization, time, site]`, labelled for `step`, which is that of its dates."""
    stated = next((each for each in Step if each.label == flows.attrs.get("step")), step)
    if (how := flows.attrs.get(RESAMPLED)) is not None:
        one_of(f"value of {RESAMPLED}", how, ("sum", "mean"))
        flows = flows.copy(deep=False)
        del flows.attrs[RESAMPLED]
    if stated is not step:
        summed = _was_summed(flows, stated, step) if how is None else how == "sum"
        flows = (_as_sums if summed else _as_means)(flows, stated, step)
        flows = flows.assign_attrs(step=step.label)
    elif how is not None:
        warn(
            f"{RESAMPLED}={how!r} is not used: the ensemble does not say that it had another step "
            f"than {step.label}. Give the units that its values are in, such as acre-ft/month."
        )
    text = flows.attrs.get("units")
    if (unit := recognise(text, step)) and unit != recognise(text):
        flows = flows.assign_attrs(units=unit.name)
    return flows


def _unit_before(flows: xr.DataArray, step: Step) -> Unit | None:
    """Totals that were summed may since have been labelled with their period, as acre-ft/year."""
    unit, recorded = recognise(flows.attrs.get("units")), flows.coords.get("record_mean")
    if unit and unit.period is step and recorded is not None:
        return unit.at(step) if recognise(recorded.attrs.get("units")) == unit.at(step) else unit
    return unit


def _is_state(flows: xr.DataArray) -> bool:
    """Whether it is no amount of water, but such as a temperature or a depth of snow."""
    kind, unit = kind_of(str(flows.name), flows.attrs), recognise(flows.attrs.get("units"))
    averaged = flows.attrs.get("cell_methods") == "time: mean" and not (unit and unit.is_rate)
    return kind == TEMPERATURE or (kind == OTHER and averaged)


def _was_summed(flows: xr.DataArray, stated: Step, step: Step) -> bool:
    """Totals are summed and rates averaged, unless the values rule that out."""
    if _is_state(flows):
        return False
    unit, ratio = _unit_before(flows, step), stated.per_year / step.per_year
    summed = not (unit and unit.is_rate)
    if (size := _relative_size(flows)) is not None:
        least, most = _scenario_factors(flows.attrs)
        usual, other = (size / ratio, size) if summed else (size, size / ratio)
        miss, other_miss = (_beyond(each, least, most) for each in (usual, other))
        if miss <= other_miss:
            return summed
        # A drought can have any share of the mean, so values that are too small must match closely.
        is_usual = not _is_conditioned(flows.attrs) and flows.sizes["time"] >= int(step.per_year)
        if miss > np.log(_ANY_CLIMATE) and (
            usual > most or (is_usual and other_miss < np.log(_BIAS))
        ):
            return not summed
    taken, wrong = ("total", "averaged") if summed else ("mean", "summed")
    warn(
        f"The ensemble is labelled {stated.label}, but its dates are {step.label}. By its units, "
        f"each value was taken as the {taken} of its {step.noun}, which is wrong if the values "
        f"were {wrong}. {_TO_STATE}"
    )
    return summed


def _as_sums(flows: xr.DataArray, stated: Step, step: Step) -> xr.DataArray:
    unit = _unit_before(flows, step)
    if "record_mean" in flows.coords:
        means = flows["record_mean"].variable
        totals = means.values * stated.per_year / step.per_year
        flows = flows.assign_coords(record_mean=means.copy(data=totals))
    if unit is None or not unit.is_rate:
        return flows
    if unit.period is stated or (stated is Step.DAILY and unit.volume_per_day == 1):
        return _relabelled(flows, units=unit.volume, cell_methods="time: sum")
    warn(
        f"The ensemble's values were taken as sums of {stated.label} ones. Those are not in "
        f"{unit.name}, so their units count as unknown. Average rates instead, or generate with "
        f"step={step.label!r}."
    )
    return _relabelled(flows)


def _as_means(flows: xr.DataArray, stated: Step, step: Step) -> xr.DataArray:
    unit = _unit_before(flows, step)
    if _is_state(flows) or (unit and unit.is_rate):
        return flows
    rate = unit and recognise(f"{unit.volume}/{stated.noun}")
    if rate and stated.per_year > step.per_year:
        return _relabelled(flows, units=rate.name, cell_methods="time: mean")
    warn(
        f"The ensemble's values were taken as means of {stated.label} totals. They count as each "
        f"{step.noun}'s total in unknown units, so a volume such as storage is "
        f"{step.per_year / stated.per_year:.3g} times that in the units of the totals. Sum them "
        f"instead, or generate with step={step.label!r}."
    )
    return _relabelled(flows)


def _relabelled(flows: xr.DataArray, **labels: str) -> xr.DataArray:
    """With `labels` in place of all that describe its units, and those of its `record_mean`."""

    def kept(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
        outdated = ("units", "standard_name", "cell_methods")
        return {name: each for name, each in attrs.items() if name not in outdated}

    flows = flows.copy(deep=False)
    flows.attrs = kept(flows.attrs) | labels
    if "record_mean" not in flows.coords:
        return flows
    means = flows["record_mean"].variable.copy()
    means.attrs = kept(means.attrs) | {k: x for k, x in labels.items() if k == "units"}
    return flows.assign_coords(record_mean=means)


def _sample(flows: xr.DataArray) -> xr.DataArray:
    return flows[: max(_SAMPLE_VALUES // flows[0].size, 1)].compute()


def _relative_size(flows: xr.DataArray) -> float | None:
    """The mean of the first realizations over `record_mean`, where both are positive."""
    if "record_mean" not in flows.coords:
        return None
    sample = _sample(flows)
    own, recorded = float(sample.mean()), float(sample["record_mean"].mean())
    if "drawn_mean" in sample.coords:
        recorded *= float(sample["drawn_mean"].mean())
    return own / recorded if 0 < own < np.inf and recorded > 0 else None


def _beyond(ratio: np.ndarray | float, least: np.ndarray | float, most: np.ndarray | float) -> Any:
    """The logarithm of the factor by which `ratio` lies outside a range."""
    return np.abs(np.log(ratio / np.clip(ratio, least, most)))


def annual_moments(values: np.ndarray, weights: np.ndarray, step: Step) -> np.ndarray:
    """`[realization, 2, site]`: the mean and mean square of each whole year's mean flow.

    A realization that is shorter than a year counts as one.
    """
    length = min(int(step.per_year), values.shape[1])
    years = values.shape[1] // length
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
    ratio, miss, margin = _against(np.atleast_1d(recorded.values), flows, step, sample, moments)
    if miss[worst := (miss - margin).argmax()] > margin[worst]:
        warn(
            f"The ensemble's mean at {str(flows['site'].values[worst])!r} is "
            f"{ratio[worst]:.3g} times its record_mean, which is beyond sampling error. {remedy}"
        )


def check_record(
    flows: xr.DataArray,
    step: Step,
    columns: list[int],
    volumes: np.ndarray,
    means: np.ndarray,
    given_in: Unit | None,
) -> None:
    """Warn if a record is not of the size of the ensemble that it is to be compared with.

    Args:
        flows: The ensemble or its first block.
        columns: Those of its sites that the record has.
        volumes: What a flow of 1 delivers in each of its steps.
        means: The record's mean at each site, in the ensemble's units and step.
        given_in: The units that the record was converted from, if it was.
    """
    flows = _sample(flows)[..., columns]
    moments = annual_moments(flows.values, volumes, step)
    ratio, miss, margin = _against(means, flows, step, flows, moments)
    found = miss > margin
    cause = "has a mean of {:.3g} times the record's at {!r}, which is beyond sampling error"
    fitted = np.ravel(flows.coords.get("record_mean", np.nan))
    if fitted.shape == means.shape and (fitted > 0).all() and (means > 0).all():
        # This has no sampling error. It is stale if the values were converted as the record was.
        is_current = _against(fitted, flows, step, flows, moments)[1] <= miss
        if (apart := is_current & (_beyond(fitted / means, 1, 1) > np.log(_SAME_RECORD))).any():
            found, ratio = apart, fitted / means
            cause = "was fitted to a record with {:.3g} times this record's mean at {!r}"
    if not found.any():
        return
    at = int(found.argmax())
    cause = cause.format(ratio[at], str(flows["site"].values[at]))
    if given_in and _beyond(ratio[at], 1, 1) > np.log(_ANY_CLIMATE):
        raise InputError(
            f"The ensemble is in {flows.attrs.get('units')}, and the record in {given_in.name}. "
            f"In the same units, the ensemble {cause}. Check the units of both."
        )
    warn(
        f"The ensemble {cause}. If the two are in other units, the result is wrong: give the "
        "units of each (--units), and the record is converted."
    )


def _against(
    means: np.ndarray,
    flows: xr.DataArray,
    step: Step,
    sample: xr.DataArray | xr.Dataset,
    moments: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compare an ensemble's mean with `means[site]`.

    Returns:
        Their ratio; the logarithm of the factor by which that misses what the ensemble was drawn
        to have, which is 0 where nothing can be said; and the most that chance explains of that.
    """
    numbers, weights = sample["realization"].values, weights_of(sample)
    shares = weights if weights is not None and weights.any() else None  # a block may have none
    mean, square = np.average(moments, axis=0, weights=shares)
    years = max(flows.sizes["time"] // int(step.per_year), 1)
    known = np.isfinite(mean) & (mean > 0) & (means > 0)
    mean, square, means = (np.where(known, each, 1) for each in (mean, square, means))
    # A few years say little about the coefficient of variation, so it is then taken to be large.
    variation = np.sqrt(np.maximum(square / mean**2 - 1, 4 / (years * len(numbers))))
    # Realizations that were selected, as for being dry, are no random sample: they count as one.
    whole = weights is None and numbers.dtype.kind in "iu" and (np.diff(numbers) == 1).all()
    count = len(numbers) if whole and years >= _FEWEST_POOLED_YEARS else 1
    # With long memory, all the years of a realization may be wet or dry together.
    count *= 1 if uncertainty_of(flows.attrs) else years
    least, most = np.array(_scenario_factors(flows.attrs))
    margin = np.log(_BIAS) + _ERRORS * variation / np.sqrt(count)
    # Today's state, or the season, may hold it at any share of the mean.
    if "history_end" in flows.attrs or flows.sizes["time"] < int(step.per_year):
        margin += np.inf
    elif _is_conditioned(flows.attrs):
        least, most = least / _ANY_CLIMATE, most * _ANY_CLIMATE
    if "drawn_mean" in sample.coords:
        drawn = sample["drawn_mean"].transpose("realization", ...).values
        factors = np.average(drawn, axis=0, weights=shares)
        least, most = least * np.fmin(factors, 1), most * np.fmax(factors, 1)
    miss = np.where(known, _beyond(mean / means, least, most), 0)
    return mean / means, miss, margin


def scenario_of(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The changes that an ensemble states, unless another generator has used the name."""
    try:
        changes = dict(json.loads(attrs.get("scenario", "{}")))
        return {name: _in_floats(each) for name, each in changes.items()}
    except (TypeError, ValueError):
        return {}


def _in_floats(change: Any) -> Any:
    if isinstance(change, dict):  # by site
        return {site: np.asarray(each, float).tolist() for site, each in change.items()}
    return np.asarray(change, float).tolist()


def _is_conditioned(attrs: Mapping[Any, Any]) -> bool:
    """Whether its mean follows a history, a path of covariates, or totals that were split."""
    was_split = "draws" not in attrs and any(str(name).endswith("splits") for name in attrs)
    return was_split or "covariates" in attrs or "history_end" in attrs


def _scenario_factors(attrs: Mapping[Any, Any]) -> tuple[float, float]:
    """The least and the most that the ensemble's mean is meant to be, over the record's."""
    changes, least, most = scenario_of(attrs), 1.0, 1.0
    for name, power in _POWERS.items():
        own = changes.get(name, 0.0)
        own = np.hstack([0, *map(np.ravel, own.values())]) if isinstance(own, dict) else own
        factors = np.maximum(1 + np.asarray(own), 1e-9) ** power
        # Spells change the mean by less than they change themselves, and rain may not reach flow.
        if name not in ("mean", "amounts"):
            factors = np.append(factors, 1)
        least, most = least * factors.min(), most * factors.max()
    if attrs.get("model") == "runoff" and changes:  # its flow may respond several times as much
        return 1e-9, 1e9
    return least, most
