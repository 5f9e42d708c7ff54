"""Fitting the spell model. Tests choose its structure (Lall et al. 1996, section 3)."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxhydro.metrics.inputs import checked, daily_rows
from jaxhydro.models.spells import amounts, calendar, lengths, rounding
from jaxhydro.models.spells.calibration import calibrate, tally
from jaxhydro.models.spells.model import DRY, LONGEST_PIECE, WET, LatentState, Spells, Structure
from jaxhydro.models.spells.runs import SpellRuns, find_runs, pieces_of, states_of
from jaxhydro.stages.sites import in_float32

_LEVEL = 0.05  # the customary significance level, shared among correlations (Bonferroni)
_FEWEST_PAIRS = 10  # with fewer, Fisher's z is too far from normal

Pairs = tuple[np.ndarray, np.ndarray]

_LEAST_MARGIN = 0.05  # of the threshold, so that an amount on it has a logarithm
_SLACK = 1e-6  # an amount that went through float32 or other units may fall just short


def lengths_depend(runs: SpellRuns, chosen: np.ndarray) -> bool:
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


Choice = bool | Sequence[bool | None] | None


class Findings(NamedTuple):
    """What fitting learnt that the model does not need."""

    resolution: float  # over which ties were spread
    annual_deviation: float  # of the model's annual totals, over the record's; NaN if not known


@checked(daily_rows("record"))
def fit(
    record: ArrayLike,
    structure: Structure | None = None,
    *,
    first_year: int = 2001,
    start_month: int = 1,
    threshold: float | None = None,
    conditional: Choice = None,
    split: Choice = None,
) -> Spells:
    """Fit the wet/dry spell model of Lall, Rajagopalan and Tarboton (1996).

    Wet and dry spells alternate. With f a discrete kernel estimate of the distribution of their
    lengths, a spell ends at age a with the probability

        h(a) = f(a) / (f(a) + f(a + 1) + ...)

    Amounts come from a kernel density of their logarithms. The default method estimates h from the
    spells at risk, and adds a latent AR(1) state that makes wet and dry years. The number of spells
    depends on the record's values, so unlike `simulate` this cannot be traced.

    Args:
        record: Precipitation `[day]`, from the first of `start_month`. A gap is NaN.
        structure: The seasons and the method. By default they are months and the default method.
        first_year: The calendar year in which the record starts.
        start_month: The month in which it starts, from 1 to 12.
        threshold: The least amount of a wet day. By default, any above zero.
        conditional: Whether a spell's length depends on that of the one before; for all seasons, or
            for each. None leaves it to a test.
        split: Whether a wet spell's total is drawn and then split among its days. It takes the same
            forms as `conditional`.

    Returns:
        The model, for `simulate`.

    Example:
        >>> record = np.random.default_rng(0).gamma(0.1, 10, 3653).round(1)
        >>> model = fit(record, Structure(seasons=(0, 182), paper=True), split=False)
        >>> model.amounts.split
        array([False, False])
    """
    structure, start = structure or Structure(), (first_year, start_month)
    return fit_with_findings(record, structure, start, threshold, conditional, split)[0]


def wet_threshold(record: np.ndarray, threshold: float | None) -> tuple[float, float]:
    """The threshold, and the least recorded amount that is taken to reach it."""
    least = threshold or float(record.min(where=record > 0, initial=np.inf))
    return least, least * (1 - _SLACK)


def fit_with_findings(
    record: ArrayLike,
    structure: Structure,
    start: tuple[int, int],
    threshold: float | None,
    conditional: Choice,
    split: Choice,
) -> tuple[Spells, Findings]:
    """`fit`, for a record that starts in the year and month `start`."""
    first, record = calendar.day_number(*start), _in_whole_years(record, *start)
    threshold, reached = wet_threshold(record, threshold)
    states, paper = states_of(record, reached), structure.paper
    season = calendar.seasons_of(structure.seasons, first, len(record))
    seasons = range(len(structure.seasons))
    if set(season[~np.isnan(record)]) != set(seasons) or not {DRY, WET} <= set(states):
        raise ValueError("The record needs wet days, dry days, and known days in every season.")
    breaks = calendar.opens(structure.seasons, first, len(record)) if paper else None
    runs = find_runs(states, breaks)

    rain = np.maximum(record[states == WET], threshold)
    resolution = 0.0 if paper else rounding.resolution(rain)
    margin = threshold if paper else max(resolution / 2, _LEAST_MARGIN * threshold)
    rain = rounding.spread(rain, resolution) - (threshold - margin)
    wet = amounts.WetDays(rain, season[states == WET], *pieces_of(runs))

    whole = np.ones_like(runs.follows) if paper else runs.ended & np.roll(runs.follows, 1)
    tested = [lengths_depend(runs, whole & (season[runs.start] == s)) for s in seasons]
    are_conditional = _overridden(tested, conditional)
    in_season = [wet.season[wet.firsts] == each for each in seasons]
    tested = [amounts_depend(rain, wet.firsts[s], wet.sizes[s], paper) for s in in_season]
    are_split = _overridden(tested, split)

    if paper:
        occurrence, widths = lengths.published(runs, season, are_conditional)
    else:
        occurrence, widths = lengths.default(states, runs, season, are_conditional)
    near = widths[WET] if paper else None
    fitted = amounts.fit(wet, are_split, _rounded_up(threshold), margin, near)
    bandwidth = {"dry": widths[DRY], "wet": widths[WET], **fitted.bandwidth}
    bandwidth = {name: each.astype(float) for name, each in bandwidth.items()}
    none = LatentState(np.zeros(()), np.zeros(()), np.zeros(()), np.zeros(2), np.ones(()))
    model = Spells(structure, occurrence, fitted.amounts, none, bandwidth)
    if paper:
        return in_float32(model), Findings(resolution, np.nan)
    target = tally(record[None], first, structure.seasons, reached)
    model, deviation = calibrate(model, fitted.variation, target, start[1])
    return model, Findings(resolution, deviation)


def _in_whole_years(record: ArrayLike, year: int, month: int) -> np.ndarray:
    record = np.asarray(record, float)
    if record.ndim != 1:
        raise ValueError(f"Expected record[day], got shape {record.shape}.")
    ends = [calendar.day_number(year + n, month) for n in range(len(record) // 365 + 2)]
    days = next(end - ends[0] for end in ends if end - ends[0] >= len(record))
    return np.pad(record, (0, days - len(record)), constant_values=np.nan)


def _overridden(tested: list[bool], choice: Choice) -> np.ndarray:
    choices = choice if isinstance(choice, Sequence) else [choice] * len(tested)
    return np.array([a if b is None else b for a, b in zip(tested, choices, strict=True)], bool)


def _rounded_up(threshold: float) -> float:
    """The nearest float32 may lie below the threshold, as it does for 0.01."""
    nearest = np.float32(threshold)
    return float(nearest if float(nearest) >= threshold else np.nextafter(nearest, np.inf))
