"""From short steps to long ones: volumes are summed, and rates averaged by their days."""

from dataclasses import replace

import numpy as np

from jaxhydro.data import steps, weeks
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.units import UNKNOWN_UNITS, Unit, volume_ratio
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.metrics.arrays import Values


def require_whole(coarse: Step, fine: Step) -> None:
    if not coarse.holds_whole(fine):
        raise InputError(f"Cannot make {coarse.label} flows by summing {fine.label} ones.")


def require_summable(coarse: Step, fine: Step) -> None:
    """As `require_whole`, but a week may be shared between two months by its days."""
    if fine is not Step.WEEKLY or coarse.days:
        require_whole(coarse, fine)


def volume_factors(starts: np.ndarray, step: Step, unit: Unit | None) -> np.ndarray:
    """What makes the flows of consecutive steps add up: days for a rate, and 1 for a volume."""
    return steps.days_in(starts, step) if unit and unit.is_rate else np.ones(len(starts))


def unit_volumes(starts: np.ndarray, step: Step, unit: Unit | None) -> np.ndarray:
    """The volume that a flow of 1 delivers in each of consecutive steps."""
    return volume_factors(starts, step, unit) * ((unit and unit.volume_per_day) or 1)


def in_ensemble_units(record: Record, unit: Unit | None, step: Step) -> tuple[Record, Unit | None]:
    """A record in the `unit` of an ensemble in `step`; and its own unit, if that was another.

    A record that states no units is taken to be in the ensemble's.
    """
    own = record.unit
    if unit is None or own is None or unit.at(step) == own.at(step):
        return replace(record, unit=own or unit), None
    if ratio := volume_ratio(own, unit):
        given, wanted = (unit_volumes(record.dates, record.step, each) for each in (own, unit))
        values = record.values * (ratio * given / wanted)[:, None]
        return replace(record, values=values, unit=unit), own
    raise InputError(
        f"The ensemble is in {unit.name}, and the record in {own.name}. One is a depth, so "
        "convert it with the area of the basin."
    )


def combine_steps(
    values: np.ndarray, days: np.ndarray, firsts: np.ndarray, unit: Unit | None
) -> np.ndarray:
    """Combine the steps of `values[..., time, site]` in groups that begin at `firsts`."""
    if unit is None or not unit.is_rate:
        return _sums_from(firsts, values)
    days = days.astype(values.dtype).reshape(*(1,) * (values.ndim - 2), -1, 1)
    return _sums_from(firsts, values * days) / _sums_from(firsts, days)


def _sums_from(firsts: np.ndarray, values: Values) -> Values:
    """Of NumPy or JAX arrays. The latter are not scattered, which a GPU does in any order."""
    if isinstance(values, np.ndarray):
        return np.add.reduceat(values, firsts, axis=-2)
    lengths = np.diff(firsts, append=values.shape[-2])
    real = np.arange(lengths.max()) < lengths[:, None]
    groups = values[..., (firsts[:, None] + np.arange(lengths.max())) * real, :]
    return groups.sum(axis=-2, where=real.reshape(*(1,) * (values.ndim - 2), *real.shape, 1))


def groups(dates: np.ndarray, step: Step, start_month: int) -> tuple[np.ndarray, np.ndarray]:
    """The first days of the longer steps that hold `dates`, and the first of those in each."""
    if step.days:
        raise ValueError(f"Groups are of whole months, not {step.noun}s.")
    into = (steps.month_of(dates) - start_month) % step.value
    months = dates.astype("datetime64[M]") - steps.MONTH * into
    starts, firsts = np.unique(months, return_index=True)
    return starts.astype("datetime64[D]"), firsts


def coarsen(
    record: Record, step: Step, start_month: int = 1, *, recorded: Step | None = None
) -> Record:
    """The record in longer steps, one of which starts in `start_month`.

    A step that lacks any part is a gap: a part month is never summed as a whole one. Weeks
    start on the record's first day, and a week in two months is shared by its days. Messages name
    the step as `recorded`, if the days were made from weeks.
    """
    if step is record.step:
        return record
    require_summable(step, record.step)
    recorded = recorded or record.step
    if record.unit is None and record.variable != PRECIPITATION:
        warn(f"Summed {recorded.label} flows to {step.label} ones. {UNKNOWN_UNITS}")
    if step is Step.WEEKLY:
        return _in_weeks(record)
    if record.step is Step.WEEKLY:
        record = replace(
            record, values=weeks.even_days(record.values, record.unit), step=Step.DAILY
        )
    dates = record.dates
    days = steps.days_in(dates, record.step)
    starts, firsts = groups(dates, step, start_month)
    known_days = np.add.reduceat(days[:, None] * ~np.isnan(record.values), firsts)
    whole = known_days == steps.days_in(starts, step)[:, None]
    values = np.where(whole, combine_steps(record.values, days, firsts, record.unit), np.nan)

    coarse = replace(record, values=values, start=starts[0], step=step)
    partial = ((known_days > 0) & ~whole).any(axis=1)
    if partial.any():
        warn(
            f"Left out {counted(partial.sum(), step.noun)} with {recorded.noun}s missing: "
            f"{coarse.name_steps(partial)}."
        )
    # An end step that the dates only reach into is no part of the record's span.
    covered = np.flatnonzero(np.add.reduceat(days, firsts) == steps.days_in(starts, step))
    if not len(covered):
        raise InputError(f"The record is too short: it does not span one whole {step.noun}.")
    return replace(coarse, values=values[covered], start=starts[covered[0]])


def _in_weeks(days: Record) -> Record:
    values = weeks.to_weeks(days.values, days.unit)
    if not len(values):
        raise InputError("The record is too short: it does not span one whole week.")
    record = replace(days, values=values, step=Step.WEEKLY)
    known = weeks.to_weeks(~np.isnan(days.values), None)
    partial = np.asarray(((known > 0) & (known < steps.WEEK)).any(axis=1))
    if partial.any():
        warn(
            f"Left out {counted(partial.sum(), 'week')} with days missing: "
            f"{record.name_steps(partial)}."
        )
    return record


def as_days(record: Record) -> Record:
    """A weekly record as days that keep each week's volume. Any other is returned as it is.

    The days of a missing week are gaps, and no day of a week is negative unless the week is.
    """
    if record.step is not Step.WEEKLY:
        return record
    means = record.values if record.unit and record.unit.is_rate else record.values / steps.WEEK
    days = np.column_stack([weeks.hydrograph(column) for column in means.T])
    return replace(record, values=days, step=Step.DAILY)
