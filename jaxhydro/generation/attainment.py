"""What a scenario does to an ensemble, measured on a pilot run beside what was asked for.

Not every request can be met: a river that is often dry has a least coefficient of variation, an
autocorrelation cannot pass 1, and no spell is shorter than a day.
"""

from collections.abc import Mapping

import jax
import numpy as np

from jaxhydro.data.steps import Step, step_starts
from jaxhydro.data.variables import ADDED, sites_of
from jaxhydro.engine.blocks import Blocking, execute
from jaxhydro.errors import listing, warn
from jaxhydro.metrics import correlation
from jaxhydro.metrics.arrays import ratio
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.weather.model import Kind, Kinds
from jaxhydro.stages.assembly import assembled
from jaxhydro.stages.draws import Settings

Changes = Mapping[str, np.ndarray]  # by name, `[season, site]` or `[site]`
Statistics = dict[str, np.ndarray]  # by the name of the change that governs each, `[season, site]`

# The pilot's two runs share their random numbers, so 10,000 years measure a change to about 0.01.
_PILOT_REALIZATIONS, _PILOT_YEARS = 500, 20
# A request is met within three times that error, or within a tenth of its size.
_TOLERANCE, _RELATIVE_TOLERANCE = 0.03, 0.1
_WEATHER_VALUES = 20_000_000  # in a pilot run of weather, which has many for each year


def _flow_statistics(flows: np.ndarray, season: np.ndarray) -> Statistics:
    """Statistics of `flows[realization, time, site]`, whose steps lie in `season[time]`."""
    by_season = []
    for steps in _steps_by_season(season):
        now, before = (flows[:, at].reshape(-1, flows.shape[2]).T for at in (steps, steps - 1))
        mean = now.mean(axis=1, dtype=float)
        variation = ratio(now.std(axis=1, dtype=float), abs(mean))
        by_season.append((mean, variation, correlation(now, before)))
    return dict(
        zip(("mean", "variability", "persistence"), np.swapaxes(by_season, 0, 1), strict=True)
    )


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
    length = labels.steps_in(_PILOT_YEARS, labels.step)
    count = min(_PILOT_REALIZATIONS, max(_WEATHER_VALUES // (length * len(labels.sites)), 8))
    stages = assembled(fitted._draws, Settings(labels.after_record, changes))
    here = Blocking((jax.default_device.value or jax.local_devices()[0],))
    flows = execute(stages, _PILOT_YEARS, range(count), 0, here).values
    dates = step_starts(labels.after_record, length, labels.step)
    season = spec.seasons(fitted.model, labels, dates)
    if fitted._draws.weather:
        found = _weather_statistics(flows, dates, season, fitted.model.kinds, set(changes))
    else:
        measure = _spell_statistics if "wet_spells" in fitted._traits.changes else _flow_statistics
        found = measure(flows, season)
    if "annual_persistence" in changes:
        years = step_starts(labels.after_record, _PILOT_YEARS, Step.ANNUAL)
        totals = np.add.reduceat(flows, np.searchsorted(dates, years), axis=1)
        own = _flow_statistics(totals, np.zeros(_PILOT_YEARS, int))["persistence"]
        if fitted._draws.weather:
            own = np.where(
                np.isin(fitted.model.kinds, [Kind.PRECIPITATION, Kind.FLOW]), own, np.nan
            )
        found["annual_persistence"] = own
        if labels.step is Step.ANNUAL:  # where the two are the same
            found.pop("persistence")
    return found


def _weather_statistics(
    values: np.ndarray, dates: np.ndarray, season: np.ndarray, kinds: Kinds, names: set[str]
) -> Statistics:
    """Only those that are asked for, since several govern precipitation. Other columns are NaN."""
    found: Statistics = {}
    by_season = [values[:, days].reshape(-1, len(kinds)).T for days in _steps_by_season(season)]
    means = np.array([each.mean(axis=1, dtype=float) for each in by_season])
    rain, water = (
        np.equal(kinds, Kind.PRECIPITATION),
        np.isin(kinds, [Kind.PRECIPITATION, Kind.FLOW]),
    )
    found["temperature"] = np.where(np.equal(kinds, Kind.TEMPERATURE), means, np.nan)
    if not names & {"mean", "amounts", "wet_spells", "dry_spells"}:
        found["precipitation"] = np.where(rain, means, np.nan)
        found["extreme_precipitation"] = np.array(
            [
                [_wettest(x) if wet else np.nan for x, wet in zip(each, rain, strict=True)]
                for each in by_season
            ]
        )
    if not names & {"precipitation", "extreme_precipitation"}:
        if names & {"amounts", "wet_spells", "dry_spells"}:
            found |= _spell_statistics(values[..., rain], season)
        elif names - {"temperature"}:
            firsts = np.unique(dates.astype("M8[M]"), return_index=True)[1]
            months = _flow_statistics(np.add.reduceat(values, firsts, axis=1), season[firsts])
            found |= {name: np.where(water, each, np.nan) for name, each in months.items()}
    return {name: each for name, each in found.items() if name in names}


def _wettest(amounts: np.ndarray) -> float:
    wet = np.sort(amounts[amounts > 0])
    return float(wet[-max(len(wet) // 100, 1) :].mean()) if len(wet) else np.nan


def largest_year(changes: Changes) -> Changes:
    """Of a scenario that changes over time, the year of the largest changes is measured."""
    sizes = sum(np.abs(each).reshape(len(each), -1).mean(axis=1) for each in changes.values())
    return {name: each[np.argmax(sizes)] for name, each in changes.items()}


def attained(fitted: Fitted, changes: Changes) -> dict[str, float]:
    """The mean change in each statistic, with a warning wherever it is not the one asked for."""
    usual = _pilot(fitted, {name: 0 * each for name, each in changes.items()})
    changed, sites = _pilot(fitted, changes), fitted._labels.modelled
    reached, missed = {}, []
    for name, before in usual.items():
        with np.errstate(divide="ignore", invalid="ignore"):
            found = changed[name] - before if name in ADDED else changed[name] / before - 1
        found = np.ma.masked_invalid(found)  # a season that is always dry has nothing to change
        asked = np.atleast_2d(changes.get(name, 0.0))
        if asked.shape[1] not in (
            1,
            len(sites),
        ):  # a change of weather is by site, and not by column
            held = fitted._labels.held
            asked = asked[:, [sites_of(held).index(site) for each in held for site in each.sites]]
        asked = np.broadcast_to(asked, found.shape)
        if found.count():
            reached[name] = round(float(found.mean()), 3) + 0.0
        for level in np.unique(asked):
            by_site = np.ma.masked_where(asked != level, found).mean(axis=0).filled(level)
            worst = int(abs(by_site - level).argmax())
            allowed = max(_TOLERANCE, _RELATIVE_TOLERANCE * min(abs(level), 1 + level))
            if abs(by_site[worst] - level) > allowed:
                where = f" at {sites[worst]!r}" if len(sites) > 1 else ""
                missed.append(f"{name} changes by {by_site[worst]:+.2f}{where}, not {level:+.2f}")
    if missed:
        warn(
            f"The model cannot meet this scenario in full: {listing(missed)}. Report the change "
            "that was reached, or ask for a smaller one."
        )
    return reached
