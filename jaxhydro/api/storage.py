"""The storage that each realization of a labelled ensemble calls for."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from jaxhydro.api.arguments import whole_number
from jaxhydro.errors import InputError, warn
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import volume_factors
from jaxhydro.labels.record import even_steps
from jaxhydro.labels.steps import Step
from jaxhydro.labels.units import UNKNOWN_UNITS, recognise, require
from jaxhydro.metrics.storage import sequent_peak

_BLOCK_VALUES = 2**21


def required_storage(
    flows: xr.DataArray,
    yields: Sequence[float],
    *,
    pattern: Sequence[float] | None = None,
    cycles: int = 1,
    units: str | None = None,
) -> xr.DataArray:
    """Sequent-peak storage over `(realization, site, yield)`, as a volume.

    Args:
        flows: An ensemble. Rates are weighted by the days in each step.
        yields: Demands, as shares of the record's mean flow, or of the ensemble's if that is
            not known.
        pattern: The share of a year's demand that falls in each month, from January.
        cycles: 2 lets a drought at the end of a realization join one at its start.
        units: By default, the ensemble's own.
    """
    cycles = whole_number("cycles", cycles, 1, 2)
    if not all(0 < share <= 1 for share in yields):
        raise InputError(
            f"A yield is a share of the mean flow, above 0 and up to 1, such as 0.7; got {yields}."
        )
    unit = recognise(flows.attrs.get("units")) if units is None else require(units)
    if unit is None:
        warn(UNKNOWN_UNITS)
    dates, step = even_steps(steps.from_axis(flows["time"].values), flows.attrs.get("step"))
    rate = unit.volume_per_day if unit else None
    volume_of = volume_factors(dates, step, unit) * (rate or 1)
    step_shares = volume_of if pattern is None else _pattern_shares(pattern, dates, step, rate)

    values = flows.transpose("realization", "site", "time").values
    means, basis = _mean_flows(flows, values, volume_of)
    demand = (means[:, None, None] * np.array(yields)[:, None] * step_shares).astype(np.float32)
    block = max(1, _BLOCK_VALUES // values[0].size)
    storage = [
        sequent_peak(part[:, :, None] * volume_of.astype(np.float32), demand, cycles=cycles)
        for part in np.split(values, range(block, len(values), block))
    ]
    year = step.per_year if rate is None else 365.25 * rate
    return xr.DataArray(
        np.concatenate(storage),
        coords={
            "site": flows["site"].values,
            "yield": list(yields),
            "mean_annual_flow": ("site", means * year),
        },
        dims=("realization", "site", "yield"),
        name="storage",
        attrs={
            "units": unit.volume if unit else None,
            "mean_of": basis,
            "years": round(len(dates) / step.per_year, 2),
        },
    )


def _mean_flows(
    flows: xr.DataArray, values: np.ndarray, volume_of: np.ndarray
) -> tuple[np.ndarray, str]:
    by_step = values.mean(axis=0, dtype=np.float64)
    if not np.isfinite(by_step).all():
        realization, site, time = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"Realization {flows['realization'].values[realization]} has no finite flow at "
            f"{str(flows['site'].values[site])!r} on {str(flows['time'].values[time])[:10]}."
        )
    if "record_mean" in flows.coords:
        means, basis = flows["record_mean"].values, "record"
    else:
        means, basis = np.average(by_step, axis=1, weights=volume_of), "ensemble"
    if not (means > 0).all():
        site = str(flows["site"].values[(means > 0).argmin()])
        raise InputError(f"The mean flow at {site!r} is not above zero, so it yields nothing.")
    return means, basis


def _pattern_shares(
    pattern: Sequence[float], dates: np.ndarray, step: Step, rate: float | None
) -> np.ndarray:
    """Each step's demand as a volume, for a mean flow of 1."""
    shares = np.asarray(pattern, float)
    if shares.shape != (12,) or not (
        np.isfinite(shares).all() and shares.min() >= 0 < shares.max()
    ):
        raise InputError(
            "A demand pattern is 12 numbers, January to December, none negative and not all zero."
        )
    months = (steps.month_of(dates)[:, None] - 1 + np.arange(max(step.value, 1))) % 12
    year = step.per_year if rate is None else 365.25 * rate
    by_step = shares[months].sum(axis=1) / shares.sum() * year
    if step is not Step.DAILY:
        return by_step
    month = dates.astype("datetime64[M]")
    return by_step / ((month + 1).astype("datetime64[D]") - month).astype(float)
