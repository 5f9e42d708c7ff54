"""Counting the droughts in an ensemble, a part at a time."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxhydro.answers.droughts import return_periods as frequency
from jaxhydro.answers.droughts.deficits import Deficits
from jaxhydro.data.ensembles import Ensemble, loaded_parts, require_finite
from jaxhydro.data.sampling import weights_of
from jaxhydro.errors import InputError

DRAWN = ("drawn_mean", "drawn_deviation", "drawn_autocorrelation", "drawn_hurst")
_BLOCK_VALUES = 2**21
_TIE = 1e-6  # relative; a float32 copy of a recorded drought must count as reaching it


class Tally(NamedTuple):
    """What the realizations hold. A case is a duration, or the event."""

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


def count_droughts(
    first: Ensemble,
    rest: Iterable[Ensemble],
    basis: Deficits,
    lengths: list[int],
    recorded: np.ndarray,
    horizon: int,
) -> Tally:
    """`lengths[case]` and `horizon` are in steps, and `recorded[site, case]` are severities."""
    pooled, rows = np.zeros((*recorded.shape, frequency.BINS)), []
    levels = recorded - _TIE * np.abs(recorded)
    for part in _parts(first, rest):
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
        if all(name in part.coords for name in DRAWN):
            sizes = {name: part.sizes[name] for name in ("realization", "site")}
            each = [part[name].variable.set_dims(sizes).values for name in DRAWN]
            drawn = np.stack(each, axis=-1)[:, basis.columns].astype(float)
        rows.append((weights, drawn, counts, worst, within))
    weights, drawn, counts, worst, within = map(np.concatenate, zip(*rows, strict=True))
    if not weights.any():
        raise InputError("The weights of the realizations are all zero.")
    return Tally(weights, drawn, counts, worst, within, pooled)


def _parts(first: Ensemble, rest: Iterable[Ensemble]) -> Iterator[xr.DataArray]:
    def labels(block: Ensemble) -> tuple[Any, ...]:
        carried = [name in block.flows.coords for name in ("weight", *DRAWN)]
        return block.dates[0], len(block.dates), block.step, block.sites, block.unit, carried

    for block in chain([first], rest):
        if labels(block) != labels(first):
            raise InputError(
                f"The block from realization {block.flows['realization'].values[0]} differs from "
                "the first in its dates, sites, units, weights or drawn parameters. Give each "
                "ensemble a call of its own."
            )
        yield from loaded_parts(block.flows, _BLOCK_VALUES)


def _weights(part: xr.DataArray) -> np.ndarray:
    if "weight" not in part.coords:
        return np.ones(len(part))
    if (weights := weights_of(part)) is None:
        raise InputError("The coordinate weight must hold a number from 0 for each realization.")
    return weights
