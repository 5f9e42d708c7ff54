"""The tests that choose each season's structure (Lall et al. 1996, section 3)."""

import math

import numpy as np

from jaxhydro.models.spells.model import DRY, LONGEST_PIECE, WET
from jaxhydro.models.spells.runs import Runs

_LEVEL = 0.05  # the customary significance level, shared among correlations (Bonferroni)
_FEWEST_PAIRS = 10  # with fewer, Fisher's z is too far from normal

Pairs = tuple[np.ndarray, np.ndarray]


def lengths_depend(runs: Runs, chosen: np.ndarray) -> bool:
    """Whether the lengths of the `chosen[spell]` are correlated with those of the spells before."""
    samples = [chosen & runs.follows & (runs.state == state) for state in (DRY, WET)]
    return _any_correlated([(runs.before[each], runs.length[each]) for each in samples])


def amounts_depend(
    wet_days: np.ndarray, firsts: np.ndarray, sizes: np.ndarray, paper: bool
) -> bool:
    """Whether amounts on successive days are correlated, in spells of any one length.

    The default looks at log amounts, so that one storm cannot decide. It also asks whether long
    spells have heavier days than short ones.
    """
    values = wet_days if paper else np.log(wet_days)
    samples, means = [], np.zeros(len(sizes))
    for size in range(1, LONGEST_PIECE + 1):
        days = values[firsts[sizes == size, None] + np.arange(size)]
        samples.append((days[:, :-1].ravel(), days[:, 1:].ravel()))
        means[sizes == size] = days.mean(axis=1)
    return _any_correlated(samples if paper else [*samples, (np.log(sizes), means)])


def _any_correlated(samples: list[Pairs]) -> bool:
    p_values = [
        _p_value(*pairs)
        for pairs in samples
        if len(pairs[0]) >= _FEWEST_PAIRS and np.ptp(pairs[0]) and np.ptp(pairs[1])
    ]
    return bool(p_values) and min(p_values) < _LEVEL / len(p_values)


def _p_value(first: np.ndarray, second: np.ndarray) -> float:
    """The two-sided p-value of the correlation under independence, by Fisher's z."""
    correlation = min(abs(np.corrcoef(first, second)[0, 1]), 1 - 1e-12)
    return math.erfc(math.atanh(correlation) * math.sqrt((len(first) - 3) / 2))
