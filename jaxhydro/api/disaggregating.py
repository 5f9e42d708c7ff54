"""`jaxhydro.disaggregate`."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxhydro.api.arguments import realization_numbers, seed_number
from jaxhydro.api.labelling import label, settle_step
from jaxhydro.api.running import Run, Series
from jaxhydro.api.totals import Totals, as_totals, name_first
from jaxhydro.ensemble.memory import require_memory
from jaxhydro.ensemble.programs import make_room
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.labels.conversion import Labelled
from jaxhydro.labels.fitted import Fitted, require_sound
from jaxhydro.labels.soundness import signs_in
from jaxhydro.labels.steps import Step
from jaxhydro.models.disaggregation.model import Stage
from jaxhydro.models.disaggregation.sampling import route
from jaxhydro.models.kinds import STAGED, FlowModel
from jaxhydro.models.spells import Spells

_FAR_ABOVE, _FAR_BELOW = 1.5, 3.0  # times the record's largest total, and under its smallest
_ABSURD = 1e9  # times the record's largest total; float32 must hold the parts


def disaggregate(
    fitted: Fitted,
    totals: Labelled | ArrayLike,
    seed: int = 0,
    *,
    realizations: int | None = None,
    first: int = 0,
    step: str | None = None,
    direct: bool = False,
    progress: Callable[[int], None] | None = None,
) -> xr.DataArray:
    """Split totals into the record's sites, seasons and days, so that the parts add up to them.

    Args:
        fitted: From `fit(record, model="npd")`, or "linear". Any model of daily flows splits months
            into days.
        totals: Annual, or in the model's step; in the record's units, so that a rate is a mean.
            One series for the sum of all sites, or a column for each site; or an ensemble of
            either, with a dimension "realization". A plain array is annual, `[year]` or
            `[realization, year]`.
        seed: Any whole number below 2**64.
        realizations: How many ways to split one series; by default one.
        first: The number of the first of those.
        step: Of the parts. By default, the record's step.
        direct: Use the exact, slow reference sampler instead of tables.
        progress: Called with a number of realizations each time that so many more are done.

    Returns:
        `flow[realization, time, site]` on the dates of the totals, with the attributes of
        `generate`.

    Raises:
        InputError: The totals have gaps, or do not suit the model.
    """
    make_room()
    require_sound(fitted)
    if isinstance(model := fitted.model, Spells):
        raise InputError("The spell model cannot split totals. Fit the record with model='npd'.")
    given, out_step = as_totals(totals, fitted), settle_step(fitted, step)
    series, numbers = given.series, _settle_numbers(given, realizations, first)
    stages = _settle_route(fitted, model, series, out_step)
    per_year = (out_step if out_step is Step.DAILY else fitted._labels.step).per_year
    values = (
        len(numbers) * series.wanted / series.step.per_year * per_year * len(fitted._labels.sites)
    )
    require_memory(4 * values, "Split the totals in parts, with --realizations and --first.")

    daily, seed = out_step is Step.DAILY, seed_number(seed)
    run = Run(fitted, np.asarray(numbers), seed, daily, bool(direct), progress)
    _check_sizes(run, model, series)
    flows = (run.as_volumes(series) if stages else series).flows.astype(np.float32)
    series = series._replace(flows=np.broadcast_to(flows, (len(numbers), *flows.shape[1:])))
    return label(run, run.split(series, stages), out_step)


def _settle_numbers(given: Totals, realizations: int | None, first: int) -> np.ndarray | range:
    if given.numbers is None:
        return realization_numbers(1 if realizations is None else realizations, first)
    if realizations not in (None, len(given.numbers)) or first:
        raise InputError(
            f"The totals are an ensemble, and each of its {len(given.numbers):,} realizations is "
            "split once. Leave out realizations and first, and use other seeds for more."
        )
    return given.numbers


def _settle_route(fitted: Fitted, model: FlowModel, series: Series, step: Step) -> list[Stage]:
    labels = fitted._labels
    sites = series.flows.shape[2]
    if not series.step.holds_whole(step):
        raise InputError(
            f"{series.step.label.title()} totals cannot be split into {step.label} flows."
        )
    if series.step is labels.step and sites == len(labels.sums.modelled):
        if step is not Step.DAILY:
            raise InputError(f"There is nothing to split: the totals are {step.label} already.")
        return []
    if type(model) not in STAGED:
        raise InputError(
            f"The {fitted.summary()['model']} model cannot split these totals. "
            "Fit the record with model='npd' (--model npd), or with linear."
        )
    return route(model, series.step.seasons, sites)


def _check_sizes(run: Run, model: FlowModel, series: Series) -> None:
    """Compare the totals with the record's own, season by season."""
    labels = run.fitted._labels
    recorded = np.atleast_3d(np.where(model.observed, np.asarray(model.flows, float), np.nan))
    signed, totals = signs_in(model), series.flows
    if type(model) in STAGED:
        totals = run.as_volumes(series).flows
    if series.step is not labels.step:
        recorded = recorded.sum(axis=1, keepdims=True)
    if totals.shape[2] == 1:
        recorded, signed = recorded.sum(axis=2, keepdims=True), np.array([signed.any()])
    seasons = (run.first_season(series) + np.arange(series.wanted)) % recorded.shape[1]
    least, most = np.nanmin(recorded, axis=0)[seasons], np.nanmax(recorded, axis=0)[seasons]

    if (negative := (totals < 0) & ~signed).any():
        raise InputError(
            f"The totals have {counted(negative.sum(), 'negative value')}, such as "
            f"{name_first(series, negative)}, but the record's flows cannot be. Set them to zero."
        )
    if (absurd := abs(totals) > _ABSURD * np.nanmax(abs(recorded))).any():
        raise InputError(
            f"The total of {name_first(series, absurd)} is over a billion times any in the "
            "record. Blank out a missing-value code, or check the units."
        )
    high = np.where(most > 0, most * _FAR_ABOVE, most / _FAR_BELOW)
    low = np.where(least > 0, least / _FAR_BELOW, least * _FAR_ABOVE)
    if (far := ((totals > high) | (totals < low)) & (totals != 0)).any():
        warn(
            f"Far outside the record: {far.sum():,} of {counted(far.size, 'total')}, such as "
            f"{name_first(series, far)}. The parts still add up, but their pattern is a guess. "
            "Check that the totals are in the record's units."
        )
