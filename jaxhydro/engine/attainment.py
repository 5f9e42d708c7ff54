"""What a scenario does to an ensemble, measured on a pilot run beside what was asked for.

Not every request can be met: a river that is often dry has a least coefficient of variation, an
autocorrelation cannot pass 1, and no spell is shorter than a day.
"""

from collections.abc import Mapping

import numpy as np

from jaxhydro.data.steps import step_starts
from jaxhydro.engine.execution import execute
from jaxhydro.errors import listing, warn
from jaxhydro.metrics import correlation
from jaxhydro.metrics.arrays import ratio
from jaxhydro.models.base import Settings
from jaxhydro.models.fitted import Fitted

Changes = Mapping[str, np.ndarray]  # by name, `[season]` or one number
Statistics = dict[str, np.ndarray]  # by the name of the change that governs each, `[season, site]`

# The pilot's two runs share their random numbers, so 10,000 years measure a change to about 0.01.
_PILOT_REALIZATIONS, _PILOT_YEARS = 500, 20
# A request is met within three times that error, or within a tenth of its size.
_TOLERANCE, _RELATIVE_TOLERANCE = 0.03, 0.1
_ADDED = "persistence"  # the one change that is a difference, and not a ratio


def _flow_statistics(flows: np.ndarray, season: np.ndarray) -> Statistics:
    """Statistics of `flows[realization, time, site]`, whose steps lie in `season[time]`."""
    by_season = []
    for steps in _steps_by_season(season):
        now, before = (flows[:, at].reshape(-1, flows.shape[2]).T for at in (steps, steps - 1))
        mean = now.mean(axis=1, dtype=float)
        variation = ratio(now.std(axis=1, dtype=float), abs(mean))
        by_season.append((mean, variation, correlation(now, before)))
    return dict(zip(("mean", "variability", _ADDED), np.swapaxes(by_season, 0, 1), strict=True))


def _spell_statistics(amounts: np.ndarray, season: np.ndarray) -> Statistics:
    """Statistics of daily precipitation. A mean length is days over the spells that end."""
    wet, by_season = amounts > 0, []
    for days in _steps_by_season(season):
        today, yesterday = wet[:, days], wet[:, days - 1]
        above = amounts[:, days].sum(dtype=float), yesterday.sum(), (~yesterday).sum()
        below = today.sum(), (yesterday & ~today).sum(), (today & ~yesterday).sum()
        by_season.append(ratio(np.array(above), np.array(below))[:, None])
    names = ("amounts", "wet_spells", "dry_spells")
    return dict(zip(names, np.swapaxes(by_season, 0, 1), strict=True))


def _steps_by_season(season: np.ndarray) -> list[np.ndarray]:
    """Without the first step, which has none before it."""
    return [1 + np.flatnonzero(season[1:] == each) for each in range(season.max() + 1)]


def _pilot(fitted: Fitted, changes: Changes) -> Statistics:
    """The statistics that a scenario governs, in a run that is the same for every request."""
    labels, spec = fitted._labels, fitted._spec
    settings = Settings(labels.after_record, labels.steps_in(_PILOT_YEARS, labels.step), changes)
    flows = execute(
        spec.stages(fitted.model, labels, settings), range(_PILOT_REALIZATIONS), 0
    ).values
    dates = step_starts(settings.start, settings.steps, labels.step)
    measure = _spell_statistics if "wet_spells" in spec.parameters else _flow_statistics
    return measure(flows, spec.seasons(fitted.model, labels, dates))


def attained(fitted: Fitted, changes: Changes) -> dict[str, float]:
    """The mean change in each statistic, with a warning wherever it is not the one asked for."""
    usual = _pilot(fitted, {name: 0 * each for name, each in changes.items()})
    changed, sites = _pilot(fitted, changes), fitted._labels.modelled
    reached, missed = {}, []
    for name, before in usual.items():
        with np.errstate(divide="ignore", invalid="ignore"):
            found = changed[name] - before if name == _ADDED else changed[name] / before - 1
        found = np.ma.masked_invalid(found)  # a season that is always dry has nothing to change
        asked = np.broadcast_to(changes.get(name, 0.0), len(found))
        if found.count():
            reached[name] = round(float(found.mean()), 3) + 0.0
        for level in np.unique(asked):
            by_site = found[asked == level].mean(axis=0).filled(level)
            worst = int(abs(by_site - level).argmax())
            allowed = max(_TOLERANCE, _RELATIVE_TOLERANCE * min(abs(level), 1 + level))
            if abs(by_site[worst] - level) > allowed:
                where = f" at {sites[worst]!r}" if len(sites) > 1 else ""
                missed.append(f"{name} changes by {by_site[worst]:+.2f}{where}, not {level:+.2f}")
    if missed:
        warn(f"The model cannot meet this scenario in full: {listing(missed)}.")
    return reached
