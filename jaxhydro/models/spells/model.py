"""What a fitted spell model holds."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxhydro.models.spells.calendar import MONTH_STARTS, YEAR

DRY, WET = 0, 1
LONGEST_PIECE = 10  # days split at once; records hold too few longer spells to estimate from
MEMORY = 183
CELLS = 1024  # of a table of totals

Values = Array | np.ndarray


@jax.tree_util.register_static
@dataclass(frozen=True)
class Structure:
    """The choices that are made before fitting.

    Attributes:
        seasons: The day on which each starts, counted from 0 in a leap year. By default, months.
        paper: The published algorithm, instead of the mended one.
    """

    seasons: tuple[int, ...] = MONTH_STARTS
    paper: bool = False

    def __post_init__(self) -> None:
        days = list(self.seasons)
        if not days or days != sorted(set(days)) or not set(days) <= set(range(YEAR)):
            raise ValueError(f"seasons must be rising days from 0 to 365, got {self.seasons}.")


class Occurrence(NamedTuple):
    """Which days are wet. Axis `state` is dry, then wet."""

    # [state, season, length of the spell before, age]: the chance that a spell ends at that age.
    # The last two axes count from one day, and their last entries stand for all that are longer.
    hazards: Values
    conditional: Values  # [season]: whether a length depends on that of the spell before
    unmatched: Values  # [state, season, length before]: conditional, but no such pair is on record
    seen: Values  # [state, season]: whether the record has such a day


class Amounts(NamedTuple):
    """How much falls. A piece is a wet day, a wet spell or part of a long one; `size` is its days.

    Totals and `wet_days` are measured from `threshold - margin` a day.
    """

    threshold: Values
    margin: Values
    split: Values  # [season]: whether a piece is a spell, or else a day
    totals: Values  # [season, size, CELLS + 1]: the edges of cells, see `cell_chances`
    wet_days: Values  # [day]: the record's, in order
    donors: Values  # [season, size, CELLS]: the wet day from which a cell's shares are read
    roots: Values  # [season, size, part, part]: of the covariance of the shares' kernel
    narrowing: Values  # [season, size]: of log shares toward their mean, after the kernel's noise
    borrowed: Values  # [season, size]: whether the record had too few such pieces
    means: Values  # [season]: what a wet day has above the threshold in the tables
    scales: Values  # [season]: and what that is scaled to
    excess: Values  # [season]: what a recorded wet day has above the threshold


class LatentState(NamedTuple):
    """A standard normal number for each month, which makes wet and dry years."""

    persistence: Values  # its correlation from one month to the next
    occurrence: Values  # its effect on the log odds that a dry spell ends
    amounts: Values  # and on log amounts
    # [2]: for a record whose years vary less than independent storms would make them, the same odds
    # and amounts are multiplied by these powers of 2 / (1 + recent rain / usual).
    restraint: Values
    usual: Values  # the mean of recent rain, which fades over `MEMORY` days


class Spells(NamedTuple):
    """A fitted spell model: a pytree, whose `structure` is static."""

    structure: Structure
    occurrence: Occurrence
    amounts: Amounts
    wetness: LatentState
    bandwidth: dict[str, Values]  # [season] each; a record of the fit, which nothing reads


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
        and np.asarray(amounts.donors).dtype.kind == "i"
    )


def cell_chances() -> np.ndarray:
    """`[CELLS + 1]`: the chance of exceeding each edge. Cells narrow toward the largest totals."""
    return np.linspace(1, 0, CELLS + 1) ** 2
