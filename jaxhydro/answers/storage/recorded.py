"""A record, or the one that a model holds, as a series that a reservoir can be run on."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_one_variable
from jaxhydro.data.ensembles import Ensemble
from jaxhydro.data.record import Record
from jaxhydro.data.resampling import coarsen, in_ensemble_units, require_summable, volume_factors
from jaxhydro.data.stale import check_record
from jaxhydro.data.units import Unit
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.models.fitted import Fitted


def recorded_flows(
    given: Fitted | Labelled, ensemble: Ensemble, unit: Unit | None
) -> Record | None:
    """At the ensemble's sites and step, with no gap. None if a model does not hold its record."""
    if not isinstance(given, Fitted):
        record = as_one_variable(given, "The record here")
    elif given._holds_record(ensemble.step):
        record = given._record(ensemble.step)
    else:
        warn(
            "This model does not hold its record as it was measured, so the record's own need is "
            "left out. To have it, give the record itself."
        )
        return None
    record, given_in = in_ensemble_units(record, unit, ensemble.step)
    record = _like(record, ensemble)
    values = without_gaps(record).values
    flows, dates, step = ensemble
    means = np.average(values, axis=0, weights=volume_factors(record.dates, step, record.unit))
    volumes = volume_factors(dates, step, record.unit)
    # A short record's mean may be far from that of its extension.
    lacking = np.isnan(record.values).mean(axis=0)
    whole = np.flatnonzero(lacking <= lacking.min() + 0.1)
    check_record(flows, step, whole.tolist(), volumes, means[whole], given_in)
    return replace(record, values=values)


def without_gaps(record: Record) -> Record:
    if gaps := int(np.isnan(record.values).any(axis=1).sum()):
        warn(
            f"The record has gaps in {counted(gaps, record.step.noun)}. They "
            "count at their season's mean, which may hide a drought."
        )
    table = pd.DataFrame(record.values)
    values = table.fillna(table.groupby(steps.month_of(record.dates)).transform("mean")).to_numpy()
    if np.isnan(values).any():
        raise InputError("The record has a season with no value, so its gaps cannot be filled.")
    return replace(record, values=values)


def _like(record: Record, ensemble: Ensemble) -> Record:
    """At the ensemble's sites and step, from its first whole step to its last."""
    if not len(record.sites) == len(ensemble.sites) == 1:
        if lacking := [repr(site) for site in ensemble.sites if site not in record.sites]:
            raise InputError(f"The record lacks the ensemble's {listing(lacking)}.")
        record = record.at([record.sites.index(site) for site in ensemble.sites])
    if ensemble.flows.name == PRECIPITATION:  # a negative amount is a code for a gap
        record = replace(record, values=np.where(record.values < 0, np.nan, record.values))
    if record.step is not ensemble.step:
        require_summable(ensemble.step, record.step)
        month = int(steps.month_of(ensemble.dates[0]))
        record = coarsen(record, ensemble.step, month)
    known = np.flatnonzero(~np.isnan(record.values).all(axis=1))
    if not len(known):
        raise InputError(f"The record has no whole {record.step.noun}.")
    return replace(
        record, values=record.values[known[0] : known[-1] + 1], start=record.dates[known[0]]
    )
