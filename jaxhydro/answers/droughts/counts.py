"""Counting the droughts in an ensemble, and the return periods that follow from the counts.

With parameter uncertainty, realizations are ranked by the worst drought that a regression on their
parameters expects. The 90% interval is from the droughts counted in the wettest tenth, and in the
twentieth around the 95th percentile. It is never narrower than the Monte Carlo error.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxhydro.answers.droughts import frequency
from jaxhydro.answers.droughts.deficits import Deficits
from jaxhydro.data.ensembles import LaterBlocks, loaded_parts, require_finite
from jaxhydro.data.sampling import weights_of
from jaxhydro.errors import InputError, warn

_DRAWN = ("drawn_mean", "drawn_deviation", "drawn_autocorrelation", "drawn_hurst")
_BLOCK_VALUES = 2**21
_FEWEST_EVENTS = 10  # beyond a point of a curve, which then has its frequency to about a third
_FEWEST_REALIZATIONS = 200  # for an interval from parameters: ten at its dry end
_TIE = 1e-6  # relative; a float32 copy of a recorded drought must count as reaching it


class DroughtCounts(NamedTuple):
    """What the realizations hold. A case is a duration, or the event."""

    searched: np.ndarray  # [case]: the years of each realization in which a drought may start
    weights: np.ndarray  # [realization]
    drawn: np.ndarray  # [realization, site, parameter], with no parameter if any is lacking
    counts: np.ndarray  # [realization, site, case], of droughts as severe as the record's
    worst: np.ndarray  # the same axes; the greatest severity
    within: np.ndarray  # the same axes; whether the horizon holds such a drought
    pooled: np.ndarray  # [site, case, bin]

    @property
    def effective(self) -> float:
        """Kish's effective number of realizations."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    def interval(self, uncertainty: bool) -> tuple[str, str]:
        """The kind of interval that the ensemble allows, and what it means."""
        has_parameters = self.drawn.size and np.isfinite(self.drawn).all()
        if has_parameters and self.effective >= _FEWEST_REALIZATIONS:
            return "parameters", (
                "The interval spans 90% of the means, variances and autocorrelations that the "
                "record leaves open. Its upper end rests on few droughts, and is rough."
            )
        if has_parameters:
            remedy = f"needs {_FEWEST_REALIZATIONS} realizations of equal weight"
        elif uncertainty:
            remedy = f"needs the coordinates {', '.join(_DRAWN)}"
        else:
            remedy = (
                "is far wider, and needs an ensemble drawn with uncertainty=True (--uncertainty)"
            )
        note = "The interval shows Monte Carlo error only. "
        note += f"One that allows for the record's length {remedy}."
        if has_parameters or uncertainty:
            warn(note)
        return "monte_carlo", note

    def recurrence(self, known: np.ndarray, interval: str) -> dict[str, np.ndarray]:
        """Over [site, case], for those of the record's droughts that are `known`."""
        means, seen = np.full((3, *known.shape), np.nan), self.counts[self.weights > 0].sum(axis=0)
        for site, case in np.argwhere(known):
            counts, worst = self.counts[:, site, case], self.worst[:, site, case]
            mean, low, high = frequency.mean_count(counts, self.weights)
            if interval == "parameters":
                tails = frequency.counts_at_tails(counts, worst, self.drawn[:, site], self.weights)
                low, high = min(low, *tails), max(high, *tails)
            means[:, site, case] = mean or high, high, low
        with np.errstate(divide="ignore"):
            period, lower, upper = self.searched / means
        probability = np.average(self.within, axis=0, weights=self.weights)
        return {
            "return_period": period,
            "lower": lower,
            "upper": upper,
            "is_bound": known & (seen == 0),
            "droughts": seen,
            "probability": np.where(known, probability, np.nan),
        }

    def severity(self, return_periods: np.ndarray) -> np.ndarray:
        """Over [site, case, return period]; NaN where too few droughts occur."""
        found = np.empty((*self.pooled.shape[:2], len(return_periods)))
        for site, case in np.ndindex(found.shape[:2]):
            totals = self.weights.sum() * self.searched[case] / return_periods
            found[site, case] = frequency.levels_exceeded(self.pooled[site, case], totals)
        found[:, self.effective * self.searched[:, None] / return_periods < _FEWEST_EVENTS] = np.nan
        return found


def count_droughts(
    basis: Deficits,
    rest: LaterBlocks,
    lengths: list[int],
    recorded: np.ndarray,
    horizon: int,
) -> DroughtCounts:
    """`lengths[case]` and `horizon` are in steps, and `recorded[site, case]` are severities."""
    pooled, rows = np.zeros((*recorded.shape, frequency.BINS)), []
    levels = recorded - _TIE * np.abs(recorded)
    for part in _parts(rest):
        below, weights = basis.of_realizations(require_finite(part)), _weights(part)
        shape = (len(part), *recorded.shape)
        counts, worst, within = np.empty(shape, "i4"), np.empty(shape, "f4"), np.empty(shape, bool)
        for site, case in np.ndindex(recorded.shape):
            length, level = lengths[case], levels[site, case]
            sums = frequency.window_sums(below[:, site], length)
            peaks = frequency.independent_peaks(sums, length)
            counts[:, site, case] = (peaks >= level).sum(axis=1)
            worst[:, site, case] = sums.max(axis=1)
            within[:, site, case] = (sums[:, : max(horizon - length + 1, 0)] >= level).any(axis=1)
            pooled[site, case] += frequency.histogram(peaks, weights)
        drawn = np.empty((*shape[:2], 0))
        if all(name in part.coords for name in _DRAWN):
            sizes = {name: part.sizes[name] for name in ("realization", "site")}
            each = [part[name].variable.set_dims(sizes).values for name in _DRAWN]
            drawn = np.stack(each, axis=-1)[:, basis.columns].astype(float)
        rows.append((weights, drawn, counts, worst, within))
    weights, drawn, counts, worst, within = map(np.concatenate, zip(*rows, strict=True))
    if not weights.any():
        raise InputError("The weights of the realizations are all zero.")
    searched = (basis.size - 3 * (np.array(lengths) - 1)) / basis.record.step.seasons
    return DroughtCounts(searched, weights, drawn, counts, worst, within, pooled)


def _parts(rest: LaterBlocks) -> Iterator[xr.DataArray]:
    for block in chain([rest.first], rest.alike_in("drawn parameters")):
        yield from loaded_parts(block.flows, _BLOCK_VALUES)


def _weights(part: xr.DataArray) -> np.ndarray:
    if "weight" not in part.coords:
        return np.ones(len(part))
    if (weights := weights_of(part)) is None:
        raise InputError("The coordinate weight must hold a number from 0 for each realization.")
    return weights
