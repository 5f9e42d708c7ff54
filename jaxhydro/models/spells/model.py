"""What a fitted spell model holds."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np

from jaxhydro.models.spells.calendar import MONTH_STARTS, YEAR
from jaxhydro.stages.sites import Values

DRY, WET = 0, 1
LONGEST_PIECE = 10  # days split at once; records hold too few longer spells to estimate from
MEMORY = 183  # days over which recent rain fades: half a year, so feedback acts on annual totals
CELLS = 1024  # of a table of totals; trades its size against the resolution of the inverse CDF


@jax.tree_util.register_static
@dataclass(frozen=True)
class Structure:
    """The choices that are made before fitting.

    Attributes:
        seasons: The day on which each starts, counted from 0 in a leap year. By default, months.
        paper: The published algorithm, instead of the default one.
    """

    seasons: tuple[int, ...] = MONTH_STARTS
    paper: bool = False

    def __post_init__(self) -> None:
        days = list(self.seasons)
        if not days or days != sorted(set(days)) or not set(days) <= set(range(YEAR)):
            raise ValueError(f"seasons must be rising days from 0 to 365, got {self.seasons}.")


class Occurrence(NamedTuple):
    """The model of which days are wet. The axis `state` is dry, then wet.

    Attributes:
        hazards: `[state, season, length of the spell before, age]`, the probability that a spell
            ends at that age. The last two axes count from one day, and their last entries stand for
            all that are longer.
        conditional: `[season]`, whether a length depends on that of the spell before.
        unmatched: `[state, season, length before]`, true if it does but no such pair is on record.
        seen: `[state, season]`, whether the record has such a day.
    """

    hazards: Values
    conditional: Values
    unmatched: Values
    seen: Values


class Amounts(NamedTuple):
    """How much falls. A piece is a wet day, a wet spell or part of a long one; `size` is its days.

    Totals and `wet_days` are measured from `threshold - margin` a day.

    Attributes:
        threshold: The least amount of a wet day.
        margin: How far below the threshold the origin of the amounts lies.
        split: `[season]`, whether a piece is a spell, or else a day.
        totals: `[season, size, CELLS + 1]`, the inverse CDF of totals at `cell_exceedances`.
        wet_days: `[day]`, the record's wet-day amounts in order.
        analogues: `[season, size, CELLS]`, the wet day from which a cell's shares are read.
        cholesky: `[season, size, part, part]`, a factor of the covariance of the shares' kernel.
        narrowing: `[season, size]`, the factor that shrinks log shares toward their mean after the
            kernel's noise is added.
        borrowed: `[season, size]`, whether the record had too few such pieces.
        means: `[season]`, a wet day's mean amount above the threshold in the tables.
        scales: `[season]`, the amount to which that mean is scaled.
        excess: `[season]`, a recorded wet day's mean amount above the threshold.
    """

    threshold: Values
    margin: Values
    split: Values
    totals: Values
    wet_days: Values
    analogues: Values
    cholesky: Values
    narrowing: Values
    borrowed: Values
    means: Values
    scales: Values
    excess: Values

    @property
    def donors(self) -> Values:
        """The released name of `analogues`."""
        return self.analogues

    @property
    def roots(self) -> Values:
        """The released name of `cholesky`."""
        return self.cholesky


class LatentState(NamedTuple):
    """A standard normal latent AR(1) state for each month, which makes wet and dry years.

    Attributes:
        persistence: Its autocorrelation from one month to the next.
        occurrence: Its effect on the log odds that a dry spell ends.
        amounts: Its effect on log amounts.
        feedback: `[2]`, a negative feedback for a record whose years vary less than independent
            storms would make them. The same odds and amounts are multiplied by these powers of 2 /
            (1 + recent rain / usual).
        usual: The mean of recent rain, which fades over `MEMORY` days.
    """

    persistence: Values
    occurrence: Values
    amounts: Values
    feedback: Values
    usual: Values

    @property
    def restraint(self) -> Values:
        """The released name of `feedback`."""
        return self.feedback


class Spells(NamedTuple):
    """A fitted spell model: a pytree, whose `structure` is static.

    Attributes:
        structure: The choices that were made before fitting.
        occurrence: The probabilities that wet and dry spells end.
        amounts: The distributions of amounts on wet days.
        wetness: The latent AR(1) state, which makes wet and dry years.
        bandwidth: The bandwidths by use, each `[season]`. They record the fit, and change no
            realization.
    """

    structure: Structure
    occurrence: Occurrence
    amounts: Amounts
    wetness: LatentState
    bandwidth: dict[str, Values]


def has_its_shapes(model: Spells) -> bool:
    """Whether the arrays agree with each other. The sampler does not check its look-ups."""
    seasons, hazards = len(model.structure.seasons), np.shape(model.occurrence.hazards)
    rows, days = (seasons, LONGEST_PIECE), np.shape(model.amounts.wet_days)
    if len(hazards) != 4 or len(days) != 1 or 0 in hazards + days:
        return False
    lengths, each = (2, seasons, hazards[2]), (seasons,)
    tables = ((*rows, CELLS + 1), days, (*rows, CELLS), (*rows, LONGEST_PIECE, LONGEST_PIECE))
    shapes = [
        *((*lengths, hazards[3]), each, lengths, (2, seasons)),
        *((), (), each, *tables, rows, rows, each, each, each),
        *((), (), (), (2,), ()),
        *[each] * len(model.bandwidth),
    ]
    occurrence, amounts = model.occurrence, model.amounts
    flags = (*occurrence[1:], amounts.split, amounts.borrowed)
    return (
        [np.shape(leaf) for leaf in jax.tree.leaves(model)] == shapes
        and all(np.asarray(flag).dtype == bool for flag in flags)
        and np.asarray(amounts.analogues).dtype.kind == "i"
    )


def cell_exceedances() -> np.ndarray:
    """Return the exceedance probability of each edge. Cells narrow toward the largest totals."""
    return np.linspace(1, 0, CELLS + 1) ** 2
