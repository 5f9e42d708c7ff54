"""From the user's last observations to the arrays that a forecast continues."""

import hashlib
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.model_names import model_called
from jaxhydro.data.quality import Remedy, is_usual_code, remedy_for
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step, step_start
from jaxhydro.data.timeline import Timeline, next_step, step_holding, steps_between
from jaxhydro.data.weeks import even_days
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.metrics import correlation
from jaxhydro.models.fitted import Fitted
from jaxhydro.stages.covariates.model import Path, changed, effects
from jaxhydro.stages.forecasts.next_days import SPANS, next_days
from jaxhydro.stages.forecasts.sampling import SCORES, History, LastDay
from jaxhydro.stages.sites import table_of

_LEAST_SHARE = 0.5  # of a month's days, for their mean to stand for the month
_PADDED_YEARS = 5  # histories share a compiled program if they round up to the same multiple
_FADING_YEARS = 10  # after which any river has forgotten its history
_FAR = 2.0  # times the record's largest flow in its season, or a part in so many of its least


def memory_of(fitted: Fitted) -> int:
    """The past steps on which the next depends. A model that cannot be continued is refused."""
    if (memory := fitted._traits.memory) is None:
        raise InputError(
            f"The {model_called(fitted._traits.name)} cannot continue from a history. Fit "
            f"{fitted._labels.to_refit} with model='npl' (--model npl), or with --model np."
        )
    return memory


class Observed(NamedTuple):
    """A history at the modelled sites."""

    record: Record  # in days, or in the steps in which it was given
    step: Step  # in which it was given

    @classmethod
    def of(cls, fitted: Fitted, given: Labelled) -> "Observed":
        labels = fitted._labels
        if isinstance(given, xr.Dataset):
            raise InputError(f"A history is of one variable. Choose from {listing([*given], 12)}.")
        if hasattr(given, "attrs") and len(given) == 1 and "step" not in given.attrs:
            given = given.copy()
            given.attrs["step"] = labels.default_step.label  # that of a lone value
        record = as_record(given, lone=True)
        step = record.step
        if not len(record.sites) == len(labels.sites) == 1:
            if lacking := [repr(site) for site in labels.modelled if site not in record.sites]:
                raise InputError(
                    f"The history lacks {listing(lacking)}. Give each of the model's sites, with "
                    "NaN where nothing is known."
                )
            record = record.at([record.sites.index(site) for site in labels.modelled])
        unit = labels.unit and labels.unit.at(step)
        if unit and record.unit and unit != record.unit:
            raise InputError(f"The model is in {unit.name}, and the history in {record.unit.name}.")
        record = replace(record, unit=unit)
        negative = (record.values < 0) & ~np.array(fitted._traits.signs)
        if negative.any():
            warn(f"Negative flows count as gaps: {record.name_steps(negative.any(axis=1))}.")
            record = replace(record, values=np.where(negative, np.nan, record.values))
        if np.isnan(record.values).all():
            raise InputError("The history has no values.")
        _warn_of_codes(fitted, record, remedy_for(given))
        if step is Step.WEEKLY:  # evenly, since a last day must stand for its week
            record = replace(record, values=even_days(record.values, unit), step=Step.DAILY)
        aligned = record.step is Step.DAILY or record.start == step_holding(
            record.start, record.step, labels.start_month
        )
        if not (labels.step.holds_whole(record.step) and aligned):
            raise InputError(
                f"The history's {step.label} steps from {record.start} do not make up the model's "
                f"{labels.step.label} ones, whose year starts in month {labels.start_month}."
            )
        return cls(record, step)

    @property
    def end(self) -> np.datetime64:
        """The day after its last step, known or not."""
        return self._edge(len(self.record.values))

    @property
    def known_end(self) -> np.datetime64:
        """The day after its last step that is known at some site."""
        return self._edge(np.flatnonzero(~np.isnan(self.record.values).all(axis=1))[-1] + 1)

    def _edge(self, number: int) -> np.datetime64:
        return step_start(self.record.start, number, self.record.step)

    def first_day(self, fitted: Fitted, made: Step) -> np.datetime64:
        """Of a forecast whose last stage makes steps of `made`."""
        month = fitted._labels.start_month
        return self.end if made is Step.DAILY else next_step(self.end, made, month)

    def since(self, fitted: Fitted) -> np.datetime64:
        """The earliest day that matters: a year more than the model remembers."""
        months = memory_of(fitted) * fitted._labels.step.value + 12
        return (self.known_end.astype("M8[M]") - months * steps.MONTH).astype("M8[D]")


def history_on(
    fitted: Fitted, observed: Observed, timeline: Timeline, path: Path | None
) -> History:
    """With a `path`, the flows have the covariates' effect taken out, as the model's have."""
    labels, record = fitted._labels, observed.record
    step, seasons = labels.step, labels.step.seasons
    years = steps_between(timeline.start, observed.known_end, Step.ANNUAL) + 1
    count = -(-years // _PADDED_YEARS) * _PADDED_YEARS * seasons
    values, shares = in_steps(record, timeline.start, count, step)
    by_days = record.step is Step.DAILY and step is Step.MONTHLY
    known = shares >= (_LEAST_SHARE if by_days else 1)
    flows = np.repeat(np.where(known, values, 0)[..., None], len(SCORES), axis=2)
    to_come, last_day, whole = flows.copy(), None, shares == 1
    if by_days and (found := _after_last_day(fitted, observed, timeline.start)):
        last_day, rest = found
        at = int(last_day.month)
        if rest is not None:
            gone = last_day.days_gone / steps.days_in_months(observed.known_end)
            so_far = np.nan_to_num(values[at])[:, None]
            flows[at], to_come[at] = gone * so_far + (1 - gone) * rest, rest
            known[at] = whole[at] = True
    if not known.any():
        raise InputError(f"The history has no whole {step.noun} to start from.")
    _warn_of_gaps(fitted, observed, timeline.start, known, whole)
    _warn_of_extremes(fitted, np.where(shares == 1, values, np.nan), timeline.start)
    if path is not None:
        effect = effects(path.covariates, path.anomalies)
        effect = effect[np.minimum(np.arange(count), len(effect) - 1), None]
        signs = fitted._traits.signs
        flows, to_come = (np.asarray(changed(x.mT, -effect, signs)).mT for x in (flows, to_come))
    tables = flows.astype(np.float32), to_come.astype(np.float32)
    return History(known, *tables, _fading(fitted, known), last_day)


def digest(history: History) -> str:
    leaves = (np.asarray(leaf, "<f4").tobytes() for leaf in jax.tree.leaves(history))
    return hashlib.sha256(b"".join(leaves)).hexdigest()


def in_steps(
    record: Record, start: np.datetime64, count: int, step: Step
) -> tuple[np.ndarray, np.ndarray]:
    """`[step, site]`: each step's flow as its known days tell it, and the share that they are."""
    edges, dates = steps.step_starts(start, count + 1, step), record.dates
    rows = np.searchsorted(edges, dates, "right") - 1
    used = (rows >= 0) & (rows < count)
    days, values = steps.days_in(dates, record.step)[used, None], record.values[used]
    is_rate = bool(record.unit and record.unit.is_rate)
    known_days, volumes = np.zeros((2, count, values.shape[1]))
    np.add.at(known_days, rows[used], days * ~np.isnan(values))
    np.add.at(volumes, rows[used], np.nan_to_num(values) * (days if is_rate else 1))
    lengths = np.diff(edges).astype(float)[:, None]
    rates = volumes / np.where(known_days > 0, known_days, np.nan)
    return rates * (1 if is_rate else lengths), known_days / lengths


def _after_last_day(
    fitted: Fitted, observed: Observed, start: np.datetime64
) -> tuple[LastDay, np.ndarray | None] | None:
    """The last day, and quantiles of a month's flow at the rate of the days left in its month."""
    record, after = observed.record, observed.known_end
    recent = record.values[: steps_between(record.start, after, Step.DAILY)][-max(SPANS) :]
    if fitted.days is None:
        return None
    if (lacking := np.isnan(recent[-1])).any():
        warn(
            f"The last day of the history, {after - steps.DAY}, is missing at "
            f"{listing(np.array(record.sites)[lacking].tolist())}. So the forecast continues the "
            "months, but not the days. To join those too, end the history on a day that all have."
        )
        return None
    month, length = steps_between(start, after, Step.MONTHLY), int(steps.days_in_months(after))
    gone = steps_between(step_holding(after, Step.MONTHLY, 1), after, Step.DAILY)
    rest = next_days(fitted.days, month % 12, gone, length - gone, recent)
    if rest is not None and not (record.unit and record.unit.is_rate):
        rest = rest * length
    return LastDay(np.array(month, "i4"), np.array(gone, "i4"), recent[-1].astype("f4")), rest


def _fading(fitted: Fitted, known: np.ndarray) -> np.ndarray:
    """The product of the record's lag-1 autocorrelations since each site's last known step."""
    table = table_of(fitted.model)
    seasons, sites = table.shape[1:]
    roots = np.sign(table) * np.sqrt(np.abs(table))
    before = np.roll(roots.reshape(-1, sites), 1, axis=0).reshape(roots.shape)
    by_season = np.clip(np.nan_to_num(correlation(roots[1:].T, before[1:].T)).T, 0, 1)
    memory = np.zeros((len(known) + _FADING_YEARS * seasons, sites), np.float32)
    for step in range(1, len(memory) - seasons):
        now = known[step] if step < len(known) else False
        memory[step] = np.where(now, 1, memory[step - 1] * by_season[step % seasons])
    return memory


def _warn_of_gaps(
    fitted: Fitted, observed: Observed, start: np.datetime64, known: np.ndarray, whole: np.ndarray
) -> None:
    """Of those that the first step of the forecast depends on."""
    step = fitted._labels.step
    first = steps_between(start, observed.first_day(fitted, step), step)
    last = int(np.flatnonzero(known.any(axis=1))[-1])
    numbers = np.arange(max(first, len(known)))
    matters = (numbers > min(last, first - 1) - memory_of(fitted)) & (numbers < first)
    known, whole = (np.pad(x, ((0, len(numbers) - len(x)), (0, 0))) for x in (known, whole))
    named = Record(known, start, step, observed.record.sites, None).name_steps
    if (drawn := matters & ~known.all(axis=1)).any():
        warn(
            f"The history lacks {counted(drawn.sum(), step.noun)} that the forecast depends "
            f"on, which each realization draws for itself: {named(drawn)}."
        )
    if (estimated := matters & (known & ~whole).any(axis=1)).any():
        warn(f"The days that are known stand for the whole month in {named(estimated)}.")


def _warn_of_extremes(fitted: Fitted, values: np.ndarray, start: np.datetime64) -> None:
    """Of the last whole step, which matters most, and shows a history in other units."""
    labels, table = fitted._labels, table_of(fitted.model)
    if not len(rows := np.flatnonzero(~np.isnan(values).all(axis=1))):
        return
    last, season = values[rows[-1]], table[:, rows[-1] % labels.step.seasons]
    least, most = np.nanmin(season, axis=0), np.nanmax(season, axis=0)
    low = np.where(least < 0, least * _FAR, least / _FAR)
    if (far := (last < low) | (last > np.maximum(most * _FAR, most / _FAR))).any():
        at, date = int(far.argmax()), step_start(start, rows[-1], labels.step)
        warn(
            f"The history has {last[at]:.4g} at {labels.modelled[at]!r} in "
            f"{labels.step.step_name(date)}, far outside the record's {least[at]:.4g} to "
            f"{most[at]:.4g} for that season. Check its units: the model cannot follow it so far."
        )


def _warn_of_codes(fitted: Fitted, history: Record, remedy: Remedy) -> None:
    """A history may be too short to judge by itself, so it is judged by the record."""
    table = table_of(fitted.model)
    least, most = np.nanmin(table, axis=(0, 1)), np.nanmax(table, axis=(0, 1))
    parts = history.step.per_year / fitted._labels.step.per_year  # one may hold a whole step's flow
    reach = _FAR * (parts if history.unit and history.unit.is_rate else 1)
    far = (history.values > reach * abs(most)) | (history.values < -reach * abs(least))
    if codes := [x for x in np.unique(history.values[far]).tolist() if is_usual_code(x)]:
        dates = history.name_steps((far & np.isin(history.values, codes)).any(axis=1))
        warn(
            f"The history has {listing([f'{x:.7g}' for x in codes])} ({dates}), far outside the "
            f"record, and it was used. If it is a code for a gap, {remedy(codes)}."
        )
