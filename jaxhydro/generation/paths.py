"""The path of covariates that a request is conditioned on."""

import hashlib
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.sampling import require_some_weight
from jaxhydro.data.steps import Step
from jaxhydro.data.timeline import Timeline, next_step, step_holding, steps_between
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.models.fitted import Fitted
from jaxhydro.stages.covariates.model import Covariates, Path, effects, predictors
from jaxhydro.stages.covariates.series import CovariateSeries, Given, as_series

_FAR = 0.5  # standard deviations beyond the record's range; a new record is seldom further
_MOST_FACTOR = 100.0  # on flows, which only a path in other units would ask for


class Paths(NamedTuple):
    """The anomalies that a run takes, from its start."""

    covariates: Covariates
    anomalies: np.ndarray  # [path, step, covariate]
    numbers: pd.Index | None  # of the realizations, if each has a path of its own
    coords: dict[Hashable, xr.Variable]  # with a value for each of those, such as a weight

    def of(self, numbers: range) -> Path:
        rows = 0 if self.numbers is None else self.numbers.get_indexer(pd.Index(numbers))
        return Path(self.covariates, self.anomalies[rows])

    def coordinates(self, numbers: range) -> dict[Hashable, xr.Variable]:
        """Those of the paths that these realizations follow."""
        if self.numbers is None:
            return {}
        rows = self.numbers.get_indexer(pd.Index(numbers))
        return {name: each[rows] for name, each in self.coords.items()}

    @property
    def weights(self) -> np.ndarray | None:
        return self.coords["weight"].values.astype(float) if "weight" in self.coords else None

    @property
    def mean(self) -> Path:
        return Path(self.covariates, np.average(self.anomalies, 0, self.weights).astype(np.float32))

    @property
    def attributes(self) -> dict[str, str]:
        """Those of an ensemble that is drawn on it."""
        numbers = b"" if self.numbers is None else self.numbers.to_numpy("<i8").tobytes()
        weights = b"" if self.weights is None else self.weights.astype("<f8").tobytes()
        stated = self.anomalies.astype("<f4").tobytes() + numbers + weights
        digest = hashlib.sha256(stated).hexdigest()
        return {"covariates": ", ".join(self.covariates.names), "covariates_hash": digest}


def covariates_of(fitted: Fitted) -> Covariates:
    if fitted._covariates is None:
        raise InputError(
            "The model was fitted without covariates, so a path of them would change nothing. "
            "Give them to fit first (--covariates)."
        )
    return fitted._covariates


def matched(fitted: Fitted, given: Given) -> CovariateSeries:
    """The path's covariates in the model's order. A lone one may have any name."""
    names, series = covariates_of(fitted).names, as_series(given)
    if len(names) == len(series.names) == 1:
        return series
    if lacking := [repr(name) for name in names if name not in series.names]:
        raise InputError(f"The path lacks {listing(lacking)}, and has {listing(series.names)}.")
    if unused := [repr(name) for name in series.names if name not in names]:
        warn(f"The model was not fitted to the path's {listing(unused)}, which is ignored.")
    return series._replace(records={name: series.records[name] for name in names})


def steps_covered(fitted: Fitted, series: CovariateSeries, first: np.datetime64, step: Step) -> int:
    """How many whole steps from `first` the path covers."""
    labels = fitted._labels
    end = step_holding(series.span[1], labels.step, labels.start_month)
    if (length := steps_between(first, end, step)) < 1:
        raise InputError(f"The path ({series.period}) holds no whole {step.noun} from {first}.")
    return length


def timeline_of(fitted: Fitted, series: CovariateSeries, years: int | None, step: Step) -> Timeline:
    """An ensemble takes the path's dates, or those of its first `years` years."""
    labels = fitted._labels
    first = next_step(series.span[0], labels.step, labels.start_month)
    if years is None:
        length = steps_covered(fitted, series, first, step)
    else:
        length = steps_between(first, steps.step_start(first, years, Step.ANNUAL), step)
    return Timeline.covering(labels, first, first, length, step)


def paths_on(fitted: Fitted, series: CovariateSeries, timeline: Timeline, numbers: range) -> Paths:
    """Before the path begins, it has the record's covariates, or else its own first anomalies."""
    labels, covariates = fitted._labels, covariates_of(fitted)
    count, kept = timeline.run_in(labels.step), timeline.kept(labels.step)
    # Days look one step past the ensemble's last, which must be as it is in a longer ensemble.
    end = kept.stop + bool(timeline.step.days)
    count = max(count, end)
    values = series.in_steps(timeline.start, count, labels.step)
    dates = steps.step_starts(timeline.start, count, labels.step)
    if (gaps := np.isnan(values[:, kept]).any(axis=(0, 2))).any():
        raise InputError(
            f"The path of covariates ({series.period}) has no value for "
            f"{counted(gaps.sum(), labels.step.noun)} of the ensemble, the first being "
            f"{labels.step.date_text(dates[kept][gaps][0])}. Fill them, or ask for fewer "
            "years or steps (--years, --steps)."
        )
    anomalies = values - np.asarray(covariates.means)[np.arange(count) % labels.step.seasons]
    recorded = np.where(covariates.known, covariates.anomalies, np.nan)
    first = labels.start
    offset = steps_between(first, timeline.start, labels.step)
    for step in range(kept.start - 1, -1, -1):
        held = recorded[step + offset] if 0 <= step + offset < len(recorded) else np.nan
        for fallback in (held, anomalies[:, step + 1]):
            anomalies[:, step] = np.where(
                np.isnan(anomalies[:, step]), fallback, anomalies[:, step]
            )
    last, ahead = anomalies[:, kept.stop - 1], anomalies[:, end - 1]
    anomalies[:, kept.stop :] = np.where(np.isnan(ahead), last, ahead)[:, None]
    _check_range(fitted, anomalies)
    # Parameters that a path's own generator drew would pass for those of the flows.
    coords = {k: x for k, x in series.coords.items() if not str(k).startswith("drawn_")}
    paths = Paths(covariates, anomalies.astype(np.float32), _numbers(series, numbers), coords)
    require_some_weight(paths.weights)
    return paths


def _numbers(series: CovariateSeries, wanted: range) -> pd.Index | None:
    if series.numbers is None:
        return None
    numbers = pd.Index(series.numbers)
    if not (numbers.is_unique and pd.api.types.is_integer_dtype(numbers)):
        raise InputError("The paths' realizations must have distinct whole numbers, from 0.")
    if len(wanted) > len(numbers) or not pd.Index(wanted).isin(numbers).all():
        raise InputError(
            f"There are paths for {counted(len(numbers), 'realization')}, numbered {numbers.min()} "
            f"to {numbers.max()}, but realizations {wanted[0]} to {wanted[-1]} are asked for. "
            "Ask for those that there are, or number the paths from 0 with assign_coords."
        )
    return numbers


def _check_range(fitted: Fitted, anomalies: np.ndarray) -> None:
    covariates, seasons = covariates_of(fitted), fitted._labels.step.seasons
    own, known = np.asarray(covariates.anomalies), np.asarray(covariates.known)
    recorded, wanted = predictors(own, seasons), predictors(anomalies, seasons)
    beyond = np.maximum(wanted - recorded.max(axis=0), recorded.min(axis=0) - wanted)
    beyond = beyond.max(axis=(0, 1)).reshape(2, -1).max(axis=0) / own.std(axis=0, where=known)
    worst = int(beyond.argmax())
    text = (
        f"The path of {covariates.names[worst]!r} goes {beyond[worst]:.1f} standard deviations "
        "beyond anything in the record"
    )
    unsigned = ~np.array(fitted._traits.signs)
    furthest = anomalies[np.abs(anomalies[..., worst]).max(axis=1).argmax()]
    effect = np.abs(effects(covariates, furthest)[:, unsigned]).max(initial=0)
    if beyond[worst] > _FAR and effect > np.log(_MOST_FACTOR):
        raise InputError(f"{text}, and would change flows a hundredfold. Check its units.")
    if beyond[worst] > _FAR:
        warn(f"{text}, so its effect is an extrapolation. Check its units.")
