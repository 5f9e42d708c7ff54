"""Whether annual totals have a step or a trend, beyond what their persistence explains.

Under each candidate process, a change is a regressor x whose coefficient is normal, with the
process's own variance. Let x and the totals z be whitened and their means taken out, and let
a = x'x, b = x'z and S = z'z. The change's Bayes factor is then

    (1 + a)^(-1/2) (1 - b^2 / ((1 + a) S))^(-(n - 1) / 2)

It is averaged over the candidates by their posterior probabilities, and over the dates of a step.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from jaxhydro.stages.uncertainty.posterior import LONG_MEMORY, candidates, priors

FEWEST_YEARS = 20  # with fewer, no change could be told from persistence
_LAST_YEARS = 500  # that are tested; the work grows with their cube
_SHORTEST = 5  # years on either side of a step; fewer are a drought or a wet spell
_SUBSTANTIAL, _STRONG = 3.0, 10.0  # Bayes factors, as Jeffreys (1961) grades evidence


class Change(NamedTuple):
    """A record can seldom tell a step from a trend, so both may be given."""

    bayes_factor: float  # of either, against no change
    first: int  # the number of the first year after the likeliest step
    # Of each kind that is not ruled out, the likelier first, `[year]`: the means before and after
    # the "step", or the least-squares line of the "trend".
    levels: dict[str, np.ndarray]


def change_in(totals: np.ndarray) -> Change | None:
    """That of `totals[year]`, which are NaN in gaps; or None without evidence of one."""
    years = np.flatnonzero(~np.isnan(totals))
    years = years[years > years.max(initial=0) - _LAST_YEARS]
    values = totals[years]
    if len(years) < FEWEST_YEARS or np.ptp(values) <= 1e-6 * abs(values).max():
        return None
    scores = np.sqrt(values) if values.min() >= 0 else values
    whitening, weights, regressors = _whitened(tuple((years - years[0]).tolist()))
    whitened = whitening @ ((scores - scores.mean()) / scores.std())
    squares, sizes = (whitened**2).sum(axis=1), 1 + (regressors**2).sum(axis=1)
    explained = np.einsum("ky,kyx->kx", whitened, regressors) ** 2 / (sizes * squares[:, None])
    steady = weights - (len(years) - 1) / 2 * np.log(squares)
    changed = steady[:, None] - np.log(sizes) / 2 - (len(years) - 1) / 2 * np.log1p(-explained)

    total = np.logaddexp.reduce
    trend, *dates = total(changed, axis=0) - total(steady)
    logs = {"step": total(dates) - np.log(len(dates)), "trend": trend}
    if (evidence := np.logaddexp(*logs.values()) - np.log(2)) < np.log(_SUBSTANTIAL):
        return None
    first, every = int(years[_SHORTEST + np.argmax(dates)]), np.arange(len(totals))
    levels = {
        "step": np.where(
            every < first, values[years < first].mean(), values[years >= first].mean()
        ),
        "trend": np.polyval(np.polyfit(years, values, 1), every),
    }
    kinds = sorted(logs, key=lambda kind: -logs[kind])
    kinds = [kind for kind in kinds if logs[kinds[0]] - logs[kind] < np.log(_STRONG)]
    tested = (every >= years[0]) & (every <= years[-1])
    levels = {kind: np.where(tested, levels[kind], np.nan) for kind in kinds}
    return Change(float(np.exp(min(evidence, 700))), first, levels)


@lru_cache(maxsize=2)  # most sites of a record have the same years
def _whitened(years: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By candidate: what whitens and centres a series, the log weight, and the regressors."""
    times, count = np.array(years), len(years)
    poles, gains = (each.astype(float) for each in (candidates().poles, candidates().gains))
    shares = gains * np.einsum("kij,kj->ki", 1 / (1 - poles[:, :, None] * poles[:, None]), gains)
    by_lag = np.einsum("ki,kil->kl", shares, poles[..., None] ** np.arange(times[-1] + 1))
    whitening = np.linalg.inv(np.linalg.cholesky(by_lag[:, abs(times[:, None] - times)]))
    ones = whitening.sum(axis=2)
    precision = (ones**2).sum(axis=1)
    logs = np.log(np.einsum("kii->ki", whitening)).sum(axis=1) - np.log(precision) / 2
    whitening -= ones[..., None] * (ones[:, None] @ whitening) / precision[:, None, None]
    # The trend has the variance of a step in the middle.
    steps = np.arange(count)[:, None] >= np.arange(_SHORTEST, count - _SHORTEST + 1)
    regressors = np.column_stack([times / times.std() / 2, steps])
    return whitening, logs + np.log(priors(LONG_MEMORY)), whitening @ regressors
