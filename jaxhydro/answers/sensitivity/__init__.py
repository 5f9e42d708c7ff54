"""What a reservoir's or a system's answer depends on: `jaxhydro.sensitivity`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxhydro.answers.sensitivity.experiment import BATCHES, RISE, Experiment
from jaxhydro.answers.sensitivity.responses import ReservoirResponse, Response, SystemResponse
from jaxhydro.answers.storage.reservoir import (
    Curve,
    Monthly,
    StatedReservoir,
    amounts,
    require_positive_means,
    yields_of,
)
from jaxhydro.answers.systems.file import Stated, load
from jaxhydro.api.generate import blocks
from jaxhydro.arguments import MOST_REALIZATIONS, MOST_YEARS, probability, whole_number
from jaxhydro.data.labels import Labels
from jaxhydro.data.provenance import drawn_with
from jaxhydro.data.steps import Step, step_starts
from jaxhydro.data.units import UNKNOWN_UNITS
from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.generation.scenario import Scenario, require_possible
from jaxhydro.models.fitted import Fitted, require_valid, warn_of_other_method
from jaxhydro.version import METHOD_VERSION


def sensitivity(
    fitted: Fitted,
    demand: float = 0.7,
    *,
    capacity: float | None = None,
    pattern: Sequence[float] | None = None,
    site: str | None = None,
    scenario: Scenario | None = None,
    years: int | None = None,
    realizations: int = 1000,
    seed: int = 0,
    by_year: bool = True,
    uncertainty: bool = False,
    loss: Monthly = None,
    loss_share: Monthly = None,
    initial: float = 1.0,
    dead_storage: float = 0.0,
    minimum_release: Monthly = None,
    pass_by: Monthly = None,
    release_units: str | None = None,
    evaporation: Monthly = None,
    area_curve: Curve | None = None,
    depth_units: str | None = None,
    area_units: str | None = None,
    quantile: float | None = None,
    system: Stated | None = None,
    by_bandwidth: bool = False,
) -> pd.DataFrame:
    """Find how the storage needed, or a deployable output, responds to climate and the record.

    Args:
        fitted: A model from `fit` or `load`.
        demand: The demand, as a share of the record's mean flow.
        capacity: The reservoir's volume, dead storage included. With it the answer is the mean
            shortfall, as a share of the demand.
        pattern: Twelve numbers in proportion to the demand in each month, from January.
        site: Where the reservoir is. By default, the first.
        scenario: The climate about which to vary. By default, the record's.
        years: The length of each realization. By default, that of the record.
        realizations: The number of realizations to average over; at least 40.
        seed: Any whole number below 2**64.
        by_year: Also find the response to scaling each recorded year and to leaving it out, where
            the model has one.
        uncertainty: Let each realization draw its own mean, variance and annual autocorrelation,
            as in `generate`. The rows of recorded years are then left out.
        loss: The volume lost in a year, or in each month from January.
        loss_share: The share of the stored volume lost in a year, or in each month from January.
        initial: The share of the capacity that is full at the start, whatever the capacity.
        dead_storage: The volume that releases cannot draw on. It stays as the capacity changes.
        minimum_release: A release to the river, as for `storage`. It stays as the demand changes.
        pass_by: Inflow that goes on down the river, as for `storage`.
        release_units: A rate such as "cfs", if `minimum_release` and `pass_by` are given as rates.
        evaporation: The depth of net evaporation in a year, or in each month from January.
        area_curve: Pairs of (storage, area), as for `storage`.
        depth_units: The units of `evaporation`, such as "in" or "mm".
        area_units: The units of the areas, such as "acres" or "km2".
        quantile: Study this quantile over the realizations, such as 0.95, in place of their mean.
        system: Study this supply system's deployable output, in place of a reservoir's answer.
        by_bandwidth: Also find the response to a factor on all the model's bandwidths.

    Returns:
        A row for each `parameter` and `part` (a month, "all", or a water year): the `derivative`
        of the answer with respect to a change stated as in `Scenario`, and its standard `error`.
        Rows for "all" also have the true `change` in the answer when the parameter rises by 0.1,
        from a rerun with the same random numbers, and its standard error, `change_error`.
        Rows of years have its `influence`, the change when that year is left out of the record,
        with its `influence_error`.

        `attrs` hold the answer's `value` and `error`, and the `rise`. The answer and true changes
        are of the ensemble that `generate` gives, in its time `step`. Derivatives are in
        `derivative_step`, where the answer is `derivative_value`: months, for a daily flow record.
        `confirmed_years` are those that stand out in a rerun with other random numbers too. If the
        two runs disagree as a whole, the other years' derivatives are NaN.

    Example:
        >>> table = jh.sensitivity(fitted, 0.9, years=5, realizations=40, by_year=False)
        >>> bool(table.set_index("parameter").loc["demand", "derivative"] > 0)
        True
    """
    given = StatedReservoir.among(locals())
    require_valid(fitted)
    if fitted._labels.variables:
        raise InputError(
            "sensitivity takes a model of one variable. Fit the flows alone, or differentiate "
            "jaxhydro.expectation of the weather."
        )
    labels = fitted._labels
    years = whole_number("years", labels.years if years is None else years, 1, MOST_YEARS)
    require_possible(scenario, fitted, years)
    warn_of_other_method(fitted)  # once, and not for each of the runs below
    fitted = replace(fitted, _labels=replace(labels, method_version=METHOD_VERSION))
    count = whole_number("realizations", realizations, 2 * BATCHES, MOST_REALIZATIONS)
    site = labels.sites[0] if site is None else site
    if system is None:
        _check(labels, site, demand, capacity, quantile)
    elif given != StatedReservoir() or (demand, capacity, site, quantile) != (
        0.7,
        None,
        labels.sites[0],
        None,
    ):
        raise InputError(
            "A system states its own reservoirs and demands. Give no other, and no site or "
            "quantile."
        )
    stated = None if system is None else load(system)
    at = labels.sites.index(site)
    experiment = Experiment(fitted, scenario, years, count, seed, bool(uncertainty))
    sample = next(blocks(fitted, 1, 1, uncertainty=experiment.uncertainty))

    def response_in(step: Step, mean: float) -> Response:
        """For a site whose recorded flow in a `step` has this `mean`."""
        if stated is not None:
            return SystemResponse(step.label, stated)
        dates = step_starts(labels.after_record, labels.steps_in(years, step), step)
        reservoir = given.reservoir(dates, step, labels.unit)
        wanted = float(yields_of(demand)[0]) * mean * reservoir.demand
        size = None if capacity is None else float(amounts("A capacity", capacity)[0])
        reservoir = reservoir._replace(demand=wanted, capacity=size)
        if step is labels.step:
            reservoir.check()
        return ReservoirResponse(step.label, at, reservoir, quantile)

    modelled = response_in(labels.step, labels.means[at])
    modelled = modelled.settled(experiment.draw(modelled))
    answers, slopes = experiment.by_climate(modelled)
    slopes |= experiment.by_bandwidth(modelled) if by_bandwidth else {}
    of_years, confirmed = experiment.by_year(modelled) if by_year else ({}, [])
    slopes |= of_years
    influences = experiment.without_years(modelled) if of_years else {}
    generated = response_in(labels.default_step, float(sample["record_mean"].values[at]))
    base, changes = experiment.reruns(generated, by_bandwidth)
    if isinstance(modelled, ReservoirResponse) and capacity is None:
        modelled.reservoir.warn_beyond_curve(base if quantile is None else base.mean(keepdims=True))

    rows = [
        (*key, *(x for own in (slopes, changes, influences) for x in _mean_and_error(own.get(key))))
        for key in slopes
    ]
    names = ["derivative", "error", "change", "change_error", "influence", "influence_error"]
    table = pd.DataFrame(rows, columns=["parameter", "part", *names])
    measure = "storage" if capacity is None else "shortfall"
    table.attrs = {
        "measure": measure,
        **dict(zip(("value", "error"), _mean_and_error(base), strict=True)),
        "units": labels.unit.volume if labels.unit and capacity is None else None,
        "storage_units": labels.unit.volume if labels.unit else None,
        "site": site,
        "demand": float(demand),
        "capacity": None if capacity is None else float(capacity),
        "years": years,
        "realizations": len(base),
        "uncertainty": experiment.uncertainty,
        "rise": RISE,
        "step": labels.default_step.label,
        "derivative_step": labels.step.label,
        "derivative_value": float(answers.mean()),
        **drawn_with(seed, fitted._hash()),
        "confirmed_years": confirmed,
    }
    table.attrs["quantile"] = None if quantile is None else float(quantile)
    if stated is not None:
        table.attrs.update(measure="deployable_output", units=stated.units, site=None, demand=None)
    table.attrs.update(given.attributes().items())
    if not answers.any():
        warn(
            f"The {measure} is zero in every realization of {labels.step.label} values, so its "
            "derivatives are zero. The true changes may not be."
        )
    return table


def _mean_and_error(batches: np.ndarray | None) -> tuple[float, float]:
    if batches is None or np.isinf(batches).any():
        return np.nan, np.nan
    return float(batches.mean()), float(batches.std(ddof=1) / np.sqrt(len(batches)))


def _check(
    labels: Labels, site: str, demand: float, capacity: float | None, quantile: float | None
) -> None:
    if quantile is not None and not 0 < probability("quantile", quantile) < 1:
        raise InputError(f"quantile lies between 0 and 1, such as 0.95; got {quantile}.")
    if site not in labels.sites:
        raise InputError(f"The model has no site {site!r}, but {listing(labels.sites)}.")
    if np.ndim(demand) or (capacity is not None and np.ndim(capacity)):
        raise InputError("Give one demand, and at most one capacity.")
    if labels.unit is None and labels.variable == FLOW:
        warn(UNKNOWN_UNITS)
    require_positive_means(np.array([labels.means[labels.sites.index(site)]]), [site])
