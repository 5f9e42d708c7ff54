"""`jaxhydro.disaggregate`."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxhydro.arguments import realization_numbers, seed_number
from jaxhydro.data.conversion import Labelled
from jaxhydro.data.model_names import model_called
from jaxhydro.data.steps import Step
from jaxhydro.engine.blocks import Blocking, Progress, execute
from jaxhydro.engine.devices import chosen, local_hardware, preparing_on
from jaxhydro.engine.host import require_memory
from jaxhydro.errors import InputError
from jaxhydro.generation.labelling import (
    labelled,
    labelled_size,
    made_step,
    provenance,
    settle_step,
    summed,
)
from jaxhydro.generation.request import block_sizes
from jaxhydro.generation.totals import Totals, as_totals, check_sizes, with_labels_of
from jaxhydro.models.disaggregation.sampling import Splitter
from jaxhydro.models.disaggregation.spec import SplittingSpec
from jaxhydro.models.fitted import Fitted, require_valid, warn_of_other_method
from jaxhydro.stages.assembly import assembled
from jaxhydro.stages.draws import Settings
from jaxhydro.stages.sites import Recorded, in_float32, table_of


def disaggregate(
    fitted: Fitted,
    totals: Labelled | ArrayLike,
    seed: int = 0,
    *,
    realizations: int | None = None,
    first: int = 0,
    step: str | None = None,
    direct: bool = False,
    progress: Progress = None,
) -> xr.DataArray:
    """Split totals into the record's sites, seasons and days, so that the parts add up to them.

    Args:
        fitted: A model from `fit(record, model="npd")`, or "linear". Any model of daily flows
            splits months into days.
        totals: Annual, or in the model's step; in the record's units, so that a rate is a mean.
            One series for the sum of all sites, or a column for each site; or an ensemble of
            either, with a dimension "realization". A plain array is annual, `[year]` or
            `[realization, year]`.
        seed: Any whole number below 2**64.
        realizations: How many ways to split one series; by default one.
        first: The number of the first realization.
        step: The time step of the parts. By default, the record's.
        direct: Use the exact sampler, which is slow, instead of tables.
        progress: Called with a number of realizations each time that so many more are done.

    Returns:
        `flow[realization, time, site]` on the dates of the totals, with the attributes of
        `generate`. It keeps the totals' weights, drawn parameters, scenario and other labels.

    Raises:
        InputError: The totals have gaps, or do not suit the model.

    Example:
        >>> splitter = jh.fit(record, model="npd")
        >>> annual_totals = record.values.reshape(40, 12).sum(axis=1)
        >>> jh.disaggregate(splitter, annual_totals[:3], realizations=5).shape
        (5, 36, 1)
    """
    require_valid(fitted)
    warn_of_other_method(fitted)
    model, labels, spec = fitted.model, fitted._labels, fitted._spec
    if not isinstance(model, Recorded):
        raise InputError(
            f"The {model_called(fitted._traits.name)} cannot split totals. Fit {labels.to_refit} "
            "with model='npd'."
        )
    given, asked, seed = as_totals(totals, labels), settle_step(fitted, step), seed_number(seed)
    series, numbers = given.series, _settle_numbers(given, realizations, first)
    if not series.step.holds_whole(Step.DAILY if asked is Step.WEEKLY else asked):
        raise InputError(
            f"{series.step.label.title()} totals cannot be split into {asked.label} flows."
        )
    _, length, sites = series.flows.shape
    count = length * labels.step.seasons // series.step.seasons
    days = fitted.days if asked.days else None
    settings = Settings(series.start, {}, days, bool(direct))
    is_whole = series.step is labels.step and sites == len(labels.modelled)
    if is_whole and days is None:
        raise InputError(f"There is nothing to split: the totals are {asked.label} already.")
    with preparing_on(None):
        core, splits = replace(fitted, model=in_float32(model)), []
        # Totals in the model's step have their leap days already.
        draws = spec.draws(core.model, labels) if series.step is labels.step else core._draws
        if not is_whole:
            seasons = series.step.seasons
            splits = _splitter(fitted).splits(draws.model, seasons, sites, settings.direct)
        stages = assembled(draws, settings, splits)
    made = round(count / labels.step.per_year * made_step(labels, asked).per_year)
    require_memory(
        labelled_size(labels, len(numbers), made),
        "Split the totals in parts, with --realizations and --first.",
    )

    volumes = series.flows
    if spec.holds_volumes:
        volumes = volumes * labels.volumes(series.start, series.step, volumes.shape)
    recorded = table_of(model).astype(float)
    check_sizes(series, volumes, recorded, np.array(fitted._traits.signs), labels)
    flows = (volumes if splits else series.flows).astype(np.float32)
    flows = np.broadcast_to(flows, (len(numbers), length, sites))
    season, hardware = labels.season_of(series.start, series.step), local_hardware(None)
    blocking = Blocking(chosen(None), hardware.memory)
    parts, counts = execute(stages, 0, numbers, seed, blocking, flows, season, progress=progress)
    about = provenance(fitted, seed, settings.direct, hardware)
    about |= {"block_size": block_sizes(blocking, stages), **counts}
    parts = summed(parts, labels, series.start, asked)
    return with_labels_of(given, labelled(parts, numbers, labels, series.start, asked, about))


def _splitter(fitted: Fitted) -> Splitter:
    if not isinstance(fitted._spec, SplittingSpec):
        raise InputError(
            f"The {model_called(fitted._traits.name)} cannot split these totals. "
            "Fit the record with model='npd' (--model npd), or with --model linear."
        )
    return fitted._spec.splitter


def _settle_numbers(given: Totals, realizations: int | None, first: int) -> np.ndarray | range:
    if given.numbers is None:
        return realization_numbers(1 if realizations is None else realizations, first)
    if realizations not in (None, len(given.numbers)) or first:
        raise InputError(
            f"The totals are an ensemble, and each of its {len(given.numbers):,} realizations is "
            "split once. Leave out realizations and first, and use other seeds for more."
        )
    return given.numbers
