"""Whether the record could pass for one of an ensemble's pieces: a Monte Carlo test.

Each family of statistics at each site gives two distances from the middle of the ensemble, for the
record and for every piece. If the ensemble is of the true process, the record's distances are as
the pieces', however the statistics are correlated.

The departures of held-out years are divided by sqrt(1 + years held out / years fitted), for the
fitted part's own error. Parameter uncertainty already covers some of that error. So the divisor is
reduced by the factor by which the uncertainty widened the statistic, to no less than 1.

The family `bounds` is missed if the ensemble breaks a bound over twice as often as the record. A
variable is a climatology if it varies between years by under 5% of its standard deviation, as
evaporation from a table does. Its correlations are not judged, and since it has no sampling error,
its other departures count only beyond 2.5% of that standard deviation.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxhydro.answers.validation.catalogue import DOUBTFUL, FEWEST_PIECES, KEPT, MISSED, POOLED
from jaxhydro.answers.validation.statistics import SiteSeries, Statistic
from jaxhydro.metrics.distribution import moments, quantiles

_REPLAY_LIMIT = 0.1  # a judgement: allows a few repeated values, and not a resampled record
_BOUNDS_LIMIT = 2  # a judgement: times as often as the record, which is usually never
_DOUBT, _ALARM = 0.05, 0.01  # for one family; and for all families at all sites together
_NORMAL_5 = 1.96  # the normal quantile of a two-sided test at the level of doubt
_FURTHEST = 12.0  # caps a z-score, so that one statistic with almost no spread cannot rule
_LEAST_SPREAD = 0.15  # of distances: where nearly all pieces are alike, a slip must not count big

Group = tuple[str, int, str]  # what is judged as one: a variable, a site and a family


class Entry(NamedTuple):
    column: SiteSeries
    statistic: Statistic  # its values are [1 + piece, k], the record first

    @property
    def group(self) -> Group:
        family = self.statistic.family
        site = 0 if family == "sites" else self.column.site
        return self.column.comparison.variable.name, site, family


def judge(entries: list[Entry], plain: list[Entry] | None, is_wide: bool) -> dict[Group, str]:
    """An ensemble with uncertainty `is_wide`. If years are held out, `plain` is one without."""
    tested = defaultdict(list)
    by_rule: dict[Group, str] = {}
    for entry, narrow in zip(entries, plain or entries, strict=True):
        each, allowance = entry.statistic, entry.column.comparison.allowance
        recorded, made = each.values[0], each.values[1:]
        if each.family == "replay":
            by_rule[entry.group] = DOUBTFUL if made.mean() > _REPLAY_LIMIT else KEPT
        elif each.family == "bounds":
            by_rule.setdefault(entry.group, KEPT)
            if made.mean() > _BOUNDS_LIMIT * recorded.mean():
                by_rule[entry.group] = MISSED
        elif each.family:
            grains = np.full(len(recorded), each.grain + each.tolerance, float)
            allowances = np.full(len(recorded), allowance)
            if plain is not None:
                allowances = remaining_allowance(made.T, narrow.statistic.values[1:].T, allowance)
            tested[entry.group].append((_as_judged(each).T, grains, allowances))
    distances = [_distances(*map(np.concatenate, zip(*x, strict=True))) for x in tested.values()]
    verdicts = dict(zip(tested, _verdicts(np.array(distances)), strict=True))
    # The total is judged by itself too, since among many sites' families it could never stand out.
    for group, own in zip(tested, distances, strict=True):
        if group[2] == "total" and _verdicts(own[None]) == [MISSED]:
            verdicts[group] = MISSED
    totals = {(x.group, x.statistic.name): x for x in entries if x.statistic.family == "total"}
    for group in () if is_wide else {group for group, _ in totals}:
        if verdicts[group] == KEPT and _strays(*(totals[group, name] for name in POOLED)):
            verdicts[group] = DOUBTFUL
    return verdicts | by_rule


def _strays(mean: Entry, deviation: Entry) -> bool:
    """Whether the total's pooled deviation misses the record's by more than its sampling error.

    An ensemble in which a few realizations run away is wide enough to hold any record.
    """
    means, deviations = (each.statistic.values[:, 0] for each in (mean, deviation))
    pooled = np.sqrt(np.mean(deviations[1:] ** 2) + np.var(means[1:]))
    comparison = mean.column.comparison
    years = (~np.isnan(comparison.record[comparison.step][0])).sum(axis=0).min()
    limit = np.exp(_NORMAL_5 * comparison.allowance / np.sqrt(2 * (years - 1)))
    return not deviations[0] / limit <= pooled <= deviations[0] * limit


def _as_judged(statistic: Statistic) -> np.ndarray:
    values = statistic.values.astype(float) - statistic.origin
    if not statistic.tolerance:
        return values
    middle = quantiles(values[1:].T, [0.5])[:, 0]
    return np.where(abs(values - middle) <= statistic.tolerance, middle, values)


def _distances(values: np.ndarray, grains: np.ndarray, allowance: np.ndarray) -> np.ndarray:
    """`[2, 1 + piece]` from `values[statistic, 1 + piece]`, in which the record comes first."""
    low, middle, high = quantiles(values, [0.16, 0.5, 0.84]).T[..., None]
    least = np.fmax(moments(values).deviation / 2, np.fmax(grains, 1e-3 * abs(middle[:, 0])))
    scales = np.maximum(np.where(values > middle, high - middle, middle - low), least[:, None])
    scores = np.divide(values - middle, scales, out=np.full_like(values, np.nan), where=scales > 0)
    scores[:, 0] /= allowance
    scores = np.where(np.isnan(scores[:, :1]), np.nan, np.clip(scores, -_FURTHEST, _FURTHEST))
    # The first finds many small departures, or a shift of them all; the second, one large one.
    shift, typical = abs(moments(scores.T).mean), np.sqrt(moments(scores.T**2).mean)
    largest = np.fmax.reduce(abs(scores), axis=0)
    return np.array([np.maximum(_standard(shift), _standard(typical)), _standard(largest)])


def remaining_allowance(wide: np.ndarray, plain: np.ndarray, allowance: float) -> np.ndarray:
    """What parameter uncertainty leaves of the allowance for a fitted part's sampling error.

    The arrays are `[statistic, piece]`, with uncertainty and without. It widens statistics of
    years and droughts much, and those of single seasons hardly at all.
    """
    own, narrow = (np.diff(quantiles(x.astype(float), [0.16, 0.84]))[:, 0] for x in (wide, plain))
    share = np.divide(narrow, own, out=np.ones_like(own), where=(own > 0) & (narrow > 0))
    return np.clip(allowance * share, 1, allowance)


def _standard(sizes: np.ndarray) -> np.ndarray:
    sizes = np.nan_to_num(sizes)
    return (sizes - np.median(sizes)) / max(sizes.std(), _LEAST_SPREAD)


def _verdicts(families: np.ndarray) -> list[str]:
    """Judge each family by its distances, `[family, 2, 1 + piece]`."""
    record, pieces = families[..., :1], families[..., 1:]
    if pieces.shape[-1] < FEWEST_PIECES:
        return [""] * len(families)
    alone = (pieces.max(axis=1) >= record.max(axis=1)).mean(axis=1)
    together = 2 * (pieces.max(axis=0) >= record).mean(axis=2).min(axis=1)
    return np.select([together <= _ALARM, alone <= _DOUBT], [MISSED, DOUBTFUL], KEPT).tolist()
