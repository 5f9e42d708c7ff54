"""`jaxhydro.fit` and `jaxhydro.stack`."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxhydro.arguments import probability
from jaxhydro.data import steps
from jaxhydro.data.catchments import attributes_in
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.labels import Labels, diagnostics_in
from jaxhydro.data.model_names import model_called
from jaxhydro.data.record import Record
from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError, collecting_warnings, listing, warn
from jaxhydro.models import registry
from jaxhydro.models.base import Choices
from jaxhydro.models.fitted import Fitted, require_valid, warn_of_other_method
from jaxhydro.models.markov.structure import Spans
from jaxhydro.stages.covariates.series import Given
from jaxhydro.stages.covariates.stage import fit as fit_covariates
from jaxhydro.stages.sites import Recorded, with_years
from jaxhydro.stages.uncertainty.paleo import lined_up
from jaxhydro.stages.uncertainty.posterior import LONG_MEMORY
from jaxhydro.stages.uncertainty.stage import annual_totals
from jaxhydro.stages.uncertainty.stationarity import at_reference_level, warn_of_changes

BySite = Any  # one value, a list in the order of the sites, or a dict or DataArray by their names


def fit(
    record: Labelled,
    model: str = "auto",
    paper: bool = False,
    start_month: int | None = None,
    *,
    lags: Spans = None,
    windows: Spans = None,
    start: Literal["warm-up", "marginal"] | None = None,
    seasons: int | Sequence[int | str] | None = None,
    threshold: float | None = None,
    lengths: str | Sequence[str] | None = None,
    amounts: str | Sequence[str] | None = None,
    step: str | None = None,
    units: str | Mapping[str, str] | None = None,
    paleo: Labelled | None = None,
    covariates: Given | None = None,
    reference_period: tuple[int, int] | None = None,
    downstream: Mapping[str, str] | None = None,
    long_memory: float | None = None,
    bandwidth: float | Sequence[float] | None = None,
    bandwidth_factor: float | Sequence[float] | None = None,
    runoff: bool = False,
    area: BySite = None,
    latitude: BySite = None,
    elevations: BySite = None,
    progress: Callable[[int], None] | None = None,
) -> Fitted:
    """Fit a model to a record of one site or several.

    Args:
        record: A record from `read`, or any DataArray, Series or DataFrame indexed by date. A gap
            is NaN. Daily weather is a Dataset of variables over (time, site).
        model: "np" conditions each flow on recent flows, and "npl" also on sums of past flows.
            "npd" draws annual totals and splits them into sites and seasons; it is the one that
            `disaggregate` takes. "spell" makes daily precipitation at one gauge from wet and dry
            spells. "weather" makes several variables, or precipitation at several gauges. "auto"
            chooses from the record's kind, step, length and sites. The
            baselines are "ar1", "linear" (which splits totals too) and "knn".
        paper: Use the algorithm as published, instead of the bias-corrected default.
        start_month: The month in which years and realizations start. By default the record's
            first month if it spans whole years, else January.
        lags: A number p for the last p flows, a list of steps back, or "auto" to cross-validate.
            For "npd", this and the next two apply to the annual totals.
        windows: The steps that each sum covers, as a number or a list, or "auto".
        start: How a realization starts. The published np draws from the "marginal" density
            unless told to discard a "warm-up", as all other models do.
        seasons: For "spell", as are the next three: a number of equal seasons from January, or
            the months or days on which they start, such as `[6, 10]` or `["06-15", "10-01"]`.
            By default 12, or 4 as published.
        threshold: The least amount of a wet day. By default, any above zero.
        lengths: Whether a spell's length is "conditional" on that of the spell before, or
            "independent"; "auto" tests. One choice for all seasons, or a list with one for each.
        amounts: Whether a wet spell's total is drawn and "split" among its days, or the days are
            "independent"; "auto" tests. One choice for all seasons, or a list.
        step: Sum the record to this step first, such as "monthly" or "annual".
        units: The record's units, such as "cfs" or "acre-ft". By default, `record.attrs["units"]`.
            For a Dataset they are a dict, by variable.
        paleo: A long annual series that overlaps the record, such as a reconstruction from tree
            rings, in any units. It informs the mean and the autocorrelation that realizations draw
            under `uncertainty=True`, as far as it follows the record in their common years.
        covariates: One or more dated series on which flows depend, such as a climate index: a
            Series, DataFrame, DataArray or Dataset, or a dict of those by name. `generate` and
            `forecast` can then be given a path of them. See docs/covariates.md.
        reference_period: The first and last year whose level the ensemble is to have, for a record
            that has changed. Each season of the other years is scaled to it. A year that starts in
            July or later is named for its end.
        downstream: For nested gauges, a dict from each gauge to the next one below it. The
            ensemble's totals then differ by realistic gains, which `gains` gives.
        long_memory: The prior probability that annual flows have long memory, under
            `uncertainty=True`. By default it is 0.3.
        bandwidth: For "np", "npl" and "npd", the bandwidth factor lambda, in place of the one that
            cross-validation chooses. The first two also take one for each season of their year.
        bandwidth_factor: Multiply the chosen bandwidths by this instead.
        runoff: For a Dataset of each catchment's daily weather and flow: calibrate GR4J with snow,
            and make the flows from the generated weather. See docs/runoff.md.
        area: For `runoff`, as are the next two: the catchments' areas in km2, unless flows are
            depths. Each may be a dict by site, or a coordinate of the Dataset.
        latitude: In degrees, for Oudin's evaporation if the Dataset has none.
        elevations: In metres, of bands of equal area, for snow. By default there is one band.
        progress: Called with a number of sites each time that so many more are fitted.

    Returns:
        The fitted model. Print it to see what was chosen, adjusted and left out.
        Its `describe(verbose=True)` adds the bandwidths and other diagnostics.

    Raises:
        InputError: The record or an argument cannot give a valid model.

    Example:
        >>> fitted = jh.fit(record)
        >>> jh.generate(fitted, realizations=10).shape
        (10, 480, 1)
    """
    of_flows: dict[str, object] = {"lags": lags, "windows": windows, "start": start}
    of_flows |= {"bandwidth": bandwidth, "bandwidth_factor": bandwidth_factor}
    of_spells = {"seasons": seasons, "threshold": threshold, "lengths": lengths, "amounts": amounts}
    of_all = {
        "reference_period": reference_period,
        "long_memory": long_memory,
        "progress": progress,
    }
    options = {**of_flows, **of_spells, **of_all, "downstream": downstream or None}
    of_runoff = {"area": area, "latitude": latitude, "elevations": elevations}
    if runoff:
        if model not in ("auto", "weather", "runoff") or not hasattr(record, "data_vars"):
            raise InputError(
                "runoff takes a Dataset of daily precipitation, temperature and flow, and chooses "
                "its own model."
            )
        model = "runoff"
    stated = {name: each for name, each in of_runoff.items() if each is not None}
    options |= (attributes_in(record) if runoff or model == "runoff" else {}) | stated
    choices = Choices.of(model, paper, start_month, step, **options)
    with collecting_warnings() as warned:
        source = as_record(record, units)
        if "estimated" in getattr(record, "coords", ()) and record["estimated"].any():
            warn(
                "The record's estimates count as measurements here, so its uncertainty is "
                "understated. Fit the measured record together with its neighbour instead."
            )
    if covariates is not None and source.variables:
        raise InputError(
            "A model of several variables takes no covariates. Leave them out, or fit one variable "
            f"of {listing([each.name for each in source.variables], 12)} with model='npl' "
            "(--model npl)."
        )
    fitted = fit_record(source, choices, warned)
    fitted = fitted if covariates is None else _with_covariates(fitted, covariates)
    return fitted if paleo is None else with_paleo(fitted, paleo)


def fit_record(source: Record, choices: Choices, earlier: Sequence[str] = ()) -> Fitted:
    """Fit a record that is already converted. `earlier` are the warnings from converting it."""
    period, annual = choices.reference_period, {}
    if choices.long_memory is not None:
        annual["long_memory"] = np.asarray(probability("long_memory", choices.long_memory), "f4")
    with collecting_warnings() as warned:
        spec, notes = registry.choose(source, choices)
        level = (
            source if period is None else at_reference_level(source, period, choices.start_month)
        )
        outcome = spec.fit(level, choices)
        warn_of_changes(level, int(steps.month_of(outcome.record.start)), period is not None)
    record, notes = outcome.record, [*notes, *outcome.notes, *earlier, *warned]
    known = ~np.isnan(record.values)
    first, last = record.dates[known.any(axis=1)][[0, -1]]
    digest = hashlib.sha256(f"{source.start} {source.step.label}".encode())
    digest.update(np.nan_to_num(source.values, nan=np.inf).astype("<f8").tobytes())
    labels = Labels(
        sites=record.sites,
        sums=outcome.sums,
        means=tuple(outcome.sums.expand(outcome.means).tolist()),
        variable=record.variable or FLOW,
        unit=source.unit,
        step=record.step,
        default_step=choices.step or source.step,
        first_year=int(steps.year_of(record.start)),
        start_month=int(steps.month_of(record.start)),
        years=round(len(known) / record.step.per_year),
        period=(record.step.date_text(first), record.step.date_text(last)),
        values=int(known.sum()),
        record_hash=digest.hexdigest(),
        notes=tuple(map(str, notes)),
        diagnostics=diagnostics_in(notes),
        variables=record.variables,
    )
    if period is not None:
        annual["reference_period"] = np.asarray(period - steps.water_year(labels.start), np.int32)
    return Fitted(outcome.model, outcome.days, labels, {**outcome.annual, **annual})


def _with_covariates(fitted: Fitted, given: Given) -> Fitted:
    if not isinstance(fitted.model, Recorded):
        raise InputError(
            f"The {model_called(fitted._traits.name)} takes no covariates. Fit one variable of "
            "the record with model='npl' (--model npl), which models months and splits them into "
            "days."
        )
    with collecting_warnings() as warned:
        found = fit_covariates(fitted._draws, given)
    labels = replace(fitted._labels, notes=(*fitted._labels.notes, *warned))
    return replace(fitted, _labels=labels, _covariates=found)


def with_paleo(fitted: Fitted, paleo: Labelled) -> Fitted:
    totals = annual_totals(fitted._draws, fitted._annual)
    with collecting_warnings() as warned:
        arrays, note = lined_up(paleo, totals, fitted._draws.labels)
    labels = replace(fitted._labels, notes=(*fitted._labels.notes, note, *warned))
    return replace(fitted, _labels=labels, _annual={**fitted._annual, **arrays})


def _with_same_evidence(models: list[Fitted]) -> list[Fitted]:
    """If only some have a prior, a reference period or estimates, the others get neutral ones."""

    def neutral(fitted: Fitted) -> dict[str, np.ndarray]:
        years = (~np.isnan(annual_totals(fitted._draws, fitted._annual))).sum(axis=0)
        return {
            "long_memory": np.asarray(LONG_MEMORY, "f4"),
            "reference_period": np.array([0, fitted._labels.years - 1], np.int32),
            "effective_years": np.tile(years, (2, 1)).astype("f4"),
        }

    names = {name for each in models for name in each._annual}
    return [
        x
        if names == set(x._annual)
        else replace(
            x, _annual={k: own for k, own in neutral(x).items() if k in names} | {**x._annual}
        )
        for x in models
    ]


def stack(models: Sequence[Fitted]) -> Fitted:
    """Stack models of several rivers, to `vmap` `simulate` or `expectation` over them.

    Shorter records are padded with gaps. Daily analogues are left out, as `simulate` makes months.

    Args:
        models: Flow models of one kind, with the same lags, sites' number, units and first month.

    Returns:
        A model whose arrays lead with an axis of rivers.

    Raises:
        InputError: The models differ in more than their records.

    Example:
        >>> rivers = jh.stack([fitted, jh.fit(2 * record[:420], units="acre-ft")])
        >>> jax.vmap(lambda river: jh.simulate(jh.keys(0, 1)[0], river, 2))(rivers).shape
        (2, 24, 1)
    """
    if not (models := list(models)):
        raise InputError("There is no model to stack.")
    for each in models:
        require_valid(each)
        warn_of_other_method(each)
    if all(isinstance(each.model, Recorded) and each._covariates is None for each in models):
        models, years = _with_same_evidence(models), max(len(x.model.flows) for x in models)
        models = [replace(x, model=with_years(x.model, years), days=None) for x in models]
    shapes = [(jax.tree.structure(x), [*map(jnp.shape, jax.tree.leaves(x))]) for x in models]
    if differing := [at for at, each in enumerate(shapes) if each != shapes[0]]:
        raise InputError(
            f"Model {differing[0]} differs from model 0 in its kind, lags, windows, sites, step, "
            "units or first month, or in the size of an array. Fit all with the same settings."
        )
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
