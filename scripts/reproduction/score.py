"""One number for how far a monthly ensemble lies from its record. Lower is better.

A statistic's error is the distance from the record's value to the median of the realizations, in
standard errors from a circular block bootstrap of the record. Errors are averaged within each of
ten families of statistics, and the score is the mean of the families. The standard errors depend
on the record alone, so a generator gains nothing by spreading its realizations widely.

A generator that repeats the record's values would score well, so `replay` measures that.
"""

from collections.abc import Iterator

import numpy as np

from jaxhydro import InputError

BLOCK_YEARS = 10  # long enough to keep most of the dependence between years
RESAMPLES = 400
LARGEST_ERROR = 5.0  # so that no single statistic decides the score
YIELDS = (0.5, 0.6, 0.7, 0.8, 0.9)  # as shares of the record's mean flow
DROUGHT_MONTHS = (3, 12, 36)
# Most resamples hold the record's worst drought, so the bootstrap understates its standard error.
LEAST_RELATIVE_DROUGHT_ERROR = 0.1
REPLAY_TOLERANCE = 1e-4


class Scorecard:
    """The statistics of `record[year, month]` and their standard errors, to score ensembles by."""

    def __init__(self, record: np.ndarray) -> None:
        self.record = np.asarray(record, float)
        self.targets = {name: values[0] for name, values in self._families(self.record[None])}
        self.standard_errors = {
            name: values.std(axis=0) for name, values in self._families(_bootstrap(self.record))
        }
        self.standard_errors["drought"] = np.maximum(
            self.standard_errors["drought"],
            LEAST_RELATIVE_DROUGHT_ERROR * abs(self.targets["drought"]),
        )

    def errors(self, ensemble: np.ndarray) -> dict[str, float]:
        """The mean error of each family, for `ensemble[realization, year, month]`.

        A statistic that is the same in every resample has no standard error, and is left out.
        """
        if ensemble.shape[1:] != self.record.shape:
            raise InputError(
                f"Each realization must have the record's shape {self.record.shape}, "
                f"not {ensemble.shape[1:]}."
            )
        errors = {}
        for name, values in self._families(np.asarray(ensemble, float)):
            target, standard_error = self.targets[name], self.standard_errors[name]
            varies = standard_error > 1e-9 * abs(target).max()  # by more than rounding
            if varies.any():
                distances = abs(np.median(values, axis=0) - target)[varies] / standard_error[varies]
                errors[name] = float(distances.clip(max=LARGEST_ERROR).mean())
        return errors

    def score(self, ensemble: np.ndarray) -> float:
        return float(np.mean(list(self.errors(ensemble).values())))

    def replay(self, ensemble: np.ndarray) -> float:
        """The share of non-zero flows that are within 0.01% of one recorded in the same month."""
        repeated = 0
        for recorded, flows in zip(np.sort(self.record.T), ensemble.T, strict=True):
            flows = flows[flows != 0].astype(float)
            margin = REPLAY_TOLERANCE * abs(flows)
            below = np.searchsorted(recorded, flows - margin)
            repeated += np.count_nonzero(np.searchsorted(recorded, flows + margin, "right") > below)
        return repeated / max(np.count_nonzero(ensemble), 1)

    def _families(self, flows: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Each family's name, and its values over `[realization, statistic]`."""
        count, years, _ = flows.shape
        scores = standardized(flows, axis=1)
        yield "mean", flows.mean(axis=1)
        yield "sd", flows.std(axis=1)
        yield "skew", (scores * scores * scores).mean(axis=1)
        yield "low", np.quantile(flows, 0.1, axis=1)
        yield "zeros", np.count_nonzero(flows == 0, axis=1) / years

        months = flows.reshape(count, -1)
        for lag in (1, 4):
            earlier = np.roll(months, lag, axis=1).reshape(flows.shape)
            yield f"lag{lag}", _correlation(flows[:, 1:], earlier[:, 1:])

        totals = flows.sum(axis=2)
        autocorrelation = _correlation(totals[:, 1:], totals[:, :-1])
        yield "annual", np.column_stack([totals.std(axis=1), autocorrelation])

        demands = self.record.mean() * np.array(YIELDS)
        yield "storage", required_storage(months[:, None], demands)
        yield "drought", np.column_stack([moving_sums(months, n).min(-1) for n in DROUGHT_MONTHS])


def required_storage(flows: np.ndarray, demand: np.ndarray | float) -> np.ndarray:
    """The largest deficit of a reservoir that starts full, in one pass over `flows[..., time]`."""
    deficit = largest = np.zeros(())
    for inflow in np.moveaxis(flows, -1, 0):
        deficit = np.maximum(deficit + demand - inflow, 0)
        largest = np.maximum(largest, deficit)
    return largest


def moving_sums(flows: np.ndarray, steps: int) -> np.ndarray:
    """The sum of each run of `steps` values along the last axis."""
    sums = np.cumsum(flows, axis=-1, dtype=float)
    return np.concatenate([sums[..., steps - 1, None], sums[..., steps:] - sums[..., :-steps]], -1)


def standardized(values: np.ndarray, axis: int) -> np.ndarray:
    """Values with mean 0 and variance 1 along an axis; zeros where they are constant."""
    spread = values.std(axis=axis, keepdims=True)
    return (values - values.mean(axis=axis, keepdims=True)) / np.where(spread > 0, spread, np.inf)


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (standardized(first, axis=1) * standardized(second, axis=1)).mean(axis=1)


def _bootstrap(record: np.ndarray) -> np.ndarray:
    """Resamples of the record in blocks of years, which wrap around its end."""
    block, offset = np.divmod(np.arange(len(record)), BLOCK_YEARS)
    firsts = np.random.default_rng(0).integers(len(record), size=(RESAMPLES, block[-1] + 1))
    return record.take(firsts[:, block] + offset, axis=0, mode="wrap")
