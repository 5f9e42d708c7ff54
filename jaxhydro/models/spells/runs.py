"""The spells of a daily series. Their number depends on its values, so this is NumPy."""

from typing import NamedTuple

import numpy as np

from jaxhydro.models.spells.model import LONGEST_PIECE, WET

GAP = 2


class SpellRuns(NamedTuple):
    """The spells of a series in order. Each field is `[spell]`."""

    state: np.ndarray
    start: np.ndarray
    length: np.ndarray
    follows: np.ndarray  # whether it starts where a spell of the other state ends

    @property
    def ended(self) -> np.ndarray:
        """Whether it was seen to end, and not cut short by a gap or a break."""
        return np.append(self.follows[1:], False)

    @property
    def before(self) -> np.ndarray:
        """The length of the spell before, where it `follows` one."""
        return np.roll(self.length, 1)


def states_of(amounts: np.ndarray, threshold: float) -> np.ndarray:
    """DRY, WET or GAP for each day."""
    return np.where(np.isnan(amounts), np.int8(GAP), amounts >= threshold)


def find_runs(states: np.ndarray, breaks: np.ndarray | None = None) -> SpellRuns:
    """The spells in `states[day]`. A gap ends one, and so does the day before one of `breaks`."""
    changes = np.append(True, states[1:] != states[:-1])
    start = np.flatnonzero(changes if breaks is None else changes | breaks)
    state, length = states[start], np.diff(start, append=len(states))
    follows = np.append(False, state[:-1] != GAP)
    if breaks is not None:
        follows &= ~breaks[start]
    return SpellRuns(*(each[state != GAP] for each in (state, start, length, follows)))


def pieces_of(runs: SpellRuns) -> tuple[np.ndarray, np.ndarray]:
    """The wet spells in pieces: the place of each among the wet days, and its days.

    The sampler cuts long spells by the same rule.
    """
    sizes = []
    for length in runs.length[runs.state == WET].tolist():
        whole = max(length // LONGEST_PIECE - 1, 0)
        left = length - whole * LONGEST_PIECE
        last = [left] if left <= LONGEST_PIECE else [(left + 1) // 2, left // 2]
        sizes += [LONGEST_PIECE] * whole + last
    return np.cumsum([0, *sizes[:-1]]), np.array(sizes)
