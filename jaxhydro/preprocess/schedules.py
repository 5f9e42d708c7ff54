"""What a reservoir gains, owes and loses in each step of a dated series."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit
from jaxhydro.errors import InputError, warn
from jaxhydro.metrics.reservoir import Losses

Monthly = float | Sequence[float] | None


class Schedule(NamedTuple):
    volumes: np.ndarray  # [time]: what a flow of 1 delivers
    demand: np.ndarray  # [time]: the volume of a demand whose mean is a flow of 1
    losses: Losses | None
    year: float  # what a flow of 1 delivers in a year


def schedule(
    dates: np.ndarray,
    step: Step,
    unit: Unit | None,
    pattern: Sequence[float] | None,
    loss: Monthly = None,
    loss_share: Monthly = None,
) -> Schedule:
    rate = unit.volume_per_day if unit else None
    volumes = demand = volume_factors(dates, step, unit) * (rate or 1)
    year = step.per_year if rate is None else 365.25 * rate
    if pattern is not None:
        shares = amounts("A demand pattern", pattern)
        if shares.shape != (12,) or not shares.any():
            raise InputError(
                "A demand pattern is 12 numbers, January to December, and not all zero."
            )
        demand = _by_step(shares / shares.sum() * year, dates, step)
    losses = None
    if loss is not None or loss_share is not None:
        fixed, share = _monthly("A loss", loss), _monthly("A share lost", loss_share)
        if share.max() >= 1:
            raise InputError(f"A share lost is below 1, such as 0.05; got {loss_share}.")
        kept = _by_step(np.resize(np.log1p(-share) / (12 / len(share)), 12), dates, step)
        fixed = _by_step(np.resize(fixed / (12 / len(fixed)), 12), dates, step)
        losses = Losses(fixed.astype(np.float32), -np.expm1(kept).astype(np.float32))
    return Schedule(volumes.astype(np.float32), demand.astype(np.float32), losses, year)


def amounts(name: str, given: Any) -> np.ndarray:
    """One or more numbers, none negative."""
    try:
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} takes numbers, none negative; got {given!r}.")
    return values


def yields_of(given: Any) -> np.ndarray:
    shares = np.atleast_1d(np.asarray(given, object))
    if not len(shares) or not all(
        isinstance(x, int | float | np.number) and 0 < x <= 1 for x in shares
    ):
        raise InputError(
            f"A yield is a share of the mean flow, above 0 and up to 1, such as 0.7; got {given}."
        )
    return shares.astype(float)


def shares_of_mean(demands: np.ndarray, annual: np.ndarray, sites: Sequence[str]) -> np.ndarray:
    """`[site, demand]`: volumes a year over each site's mean `annual` flow."""
    if not demands.min() > 0:
        raise InputError("A demand is a volume a year, above zero.")
    shares = demands[None, :] / annual[:, None]
    if shares.max() > 1:
        warn(
            f"A demand of {demands.max():,.6g} a year is {shares.max():.3g} times the mean flow at "
            f"{str(sites[int(annual.argmin())])!r}, so the storage needed grows every year. "
            "Check that it is in the units of storage."
        )
    return shares


def require_positive_means(means: np.ndarray, sites: Sequence[str]) -> None:
    if not (means > 0).all():
        site = str(sites[int((means > 0).argmin())])
        raise InputError(f"The mean flow at {site!r} is not above zero, so it yields nothing.")


def _monthly(name: str, given: Monthly) -> np.ndarray:
    values = amounts(name, 0 if given is None else given)
    if len(values) not in (1, 12):
        raise InputError(f"{name} is one number for the year, or twelve from January.")
    return values


def _by_step(monthly: np.ndarray, dates: np.ndarray, step: Step) -> np.ndarray:
    """Amounts for January to December, added up over longer steps or spread over days."""
    months = (steps.month_of(dates)[:, None] - 1 + np.arange(max(step.value, 1))) % 12
    by_step = monthly[months].sum(axis=1)
    return by_step / steps.days_in_months(dates) if step is Step.DAILY else by_step
