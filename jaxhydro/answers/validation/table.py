"""The tidy table of a comparison. See docs/validation.md."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxhydro import metrics
from jaxhydro.answers.validation import joint_statistics, judging, statistics, weather_statistics
from jaxhydro.answers.validation.anomalies import is_climatology, recorded
from jaxhydro.answers.validation.comparison import Comparison, Pieces
from jaxhydro.answers.validation.daily_statistics import daily_statistics
from jaxhydro.answers.validation.extremes import seasonal_extremes
from jaxhydro.answers.validation.joint_statistics import Column
from jaxhydro.answers.validation.statistics import Setting, Statistic
from jaxhydro.answers.validation.weather_statistics import BOUNDS
from jaxhydro.answers.validation.weekly_statistics import weekly_statistics
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.engine.workers import cores
from jaxhydro.metrics.distribution import quantiles

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_BLOCK_VALUES = 250_000  # worked on at once, to stay in the cache

Group = tuple[str, int, str]  # what is judged as one: a variable, a site and a family


class Entry(NamedTuple):
    comparison: Comparison
    site: int
    statistic: Statistic  # its values are [1 + piece, k], the record first

    @property
    def group(self) -> Group:
        family = self.statistic.family
        return self.comparison.name, 0 if family == "sites" else self.site, family


def tabulate(comparisons: list[Comparison], plain: list[Comparison] | None = None) -> pd.DataFrame:
    """The table of one comparison for each variable, all judged together.

    `plain` has the same models without uncertainty, if they have it and years are held out.
    """
    settings, tables = [*map(_settings, comparisons)], []
    for name in comparisons[0].ensembles:
        found = _found(settings, name)
        allowances = [np.full(x.statistic.values.shape[1], x.comparison.allowance) for x in found]
        if plain is not None:
            pairs = zip(found, _found([*map(_settings, plain)], name), strict=True)
            allowances = [
                judging.remaining_allowance(
                    own.statistic.values[1:].T,
                    narrow.statistic.values[1:].T,
                    own.comparison.allowance,
                )
                for own, narrow in pairs
            ]
        tables.append(_table(found, _verdicts(found, allowances), name))
    return pd.concat(tables, ignore_index=True)


def _settings(comparison: Comparison) -> list[Setting]:
    return [statistics.setting_of(comparison, site) for site in range(len(comparison.sites))]


def _found(variables: list[list[Setting]], name: str) -> list[Entry]:
    found, comparisons = [], [settings[0].comparison for settings in variables]
    for comparison, settings in zip(comparisons, variables, strict=True):
        found += [Entry(comparison, x.site, each) for x in settings for each in _at_site(x, name)]
        if len(settings) > 1:
            found += _between_sites(settings, comparison.ensembles[name])
    for site in dict.fromkeys(site for each in comparisons for site in each.sites):
        if len(columns := joint_statistics.columns_at(comparisons, site)) > 1:
            found += _between_variables(columns, name)
    return found


def _at_site(setting: Setting, name: str) -> list[Statistic]:
    comparison, site = setting.comparison, setting.site
    record, pieces = comparison.record, comparison.ensembles[name]
    of_water = comparison.variable in (FLOW, PRECIPITATION)
    of_seasons = partial(_seasonal if of_water else weather_statistics.seasons, setting)
    found = _each(of_seasons, record.seasonal[..., site], pieces.seasonal[..., site])
    if record.daily is not None and pieces.daily is not None:
        days = record.daily[..., site], pieces.daily[..., site]
        if of_water:
            threshold = float(comparison.about[name].get("threshold", 0))
            found += _each(partial(daily_statistics, setting, threshold=threshold), *days)
        else:
            found += _each(partial(weather_statistics.days, setting), *days)
        if comparison.counts_millimetres:
            found += _each(partial(weather_statistics.wet_days, comparison), *days)
    if of_water and record.weekly is not None and pieces.weekly is not None:
        found += _each(weekly_statistics, record.weekly[..., site], pieces.weekly[..., site])
    if comparison.weather:
        finest = pieces.seasonal if pieces.daily is None else pieces.daily
        bounds = partial(weather_statistics.bounds, comparison, site)
        found += _each(bounds, recorded(comparison, site)[None], finest[..., site])
    return found


def _seasonal(setting: Setting, flows: np.ndarray) -> list[Statistic]:
    found = list(statistics.seasonal_statistics(setting, flows))
    if setting.comparison.variable == FLOW:
        found += seasonal_extremes(setting, flows)
    return [*found, statistics.replay(setting, flows)]


def _between_sites(settings: list[Setting], pieces: Pieces) -> list[Entry]:
    comparison = settings[0].comparison
    flat = [bool(comparison.weather) and is_climatology(comparison, x.site) for x in settings]
    if sum(flat) >= len(flat) - 1:
        return []

    def compute(flows: np.ndarray) -> Iterable[Statistic]:
        annual = np.stack([each.annual(flows[..., each.site]) for each in settings], axis=1)
        return statistics.site_correlations(comparison, flows, annual)

    # As gaps, climatologies have no correlations.
    record = comparison.record
    found = _each(compute, np.where(flat, np.nan, record.seasonal), pieces.seasonal)
    if comparison.variable != FLOW and record.daily is not None and pieces.daily is not None:
        of_days = partial(weather_statistics.between_sites, comparison)
        found += _each(of_days, np.where(flat, np.nan, record.daily), pieces.daily)
    return [Entry(comparison, at % (len(settings) - 1), each) for at, each in enumerate(found)]


def _between_variables(columns: list[Column], name: str) -> list[Entry]:
    def entries(part: str, compute: Callable[..., Iterable[joint_statistics.Owned]]) -> list[Entry]:
        record = np.stack([getattr(x.record, part)[..., at] for x, at in columns], axis=-1)
        pieces = np.stack([getattr(x.ensembles[name], part)[..., at] for x, at in columns], axis=-1)
        owners = [columns[at] for at, _ in compute(columns, record)]
        found = _each(lambda values: (x for _, x in compute(columns, values)), record, pieces)
        return [Entry(*owner, each) for owner, each in zip(owners, found, strict=True)]

    found = entries("seasonal", joint_statistics.of_seasons)
    if columns[0].comparison.record.daily is not None:
        found += entries("daily", joint_statistics.of_days)
    return found


def _each(
    compute: Callable[[np.ndarray], Iterable[Statistic]], record: np.ndarray, pieces: np.ndarray
) -> list[Statistic]:
    """The statistics of the record and then all pieces, which are given the record's gaps."""
    size, gaps = max(_BLOCK_VALUES // record.size, 1), np.isnan(record)

    def block(flows: np.ndarray) -> list[Statistic]:
        return list(compute(np.where(gaps, np.nan, flows.astype(float))))

    with ThreadPoolExecutor(cores()) as pool:
        blocks = list(pool.map(block, [record, *np.split(pieces, range(size, len(pieces), size))]))
    return [
        parts[0]._replace(
            values=np.concatenate([x.values.reshape(len(x.values), -1) for x in parts])
        )
        for parts in zip(*blocks, strict=True)
    ]


def _table(found: list[Entry], verdicts: dict[Group, str], name: str) -> pd.DataFrame:
    columns = defaultdict(list)
    for entry in found:
        comparison, site, each = entry
        labels: dict[str, Any] = {
            "ensemble": name,
            "site": comparison.sites[site],
            "family": each.family,
            "statistic": each.name,
            "season": each.season,
            "other": each.other,
            "level": np.asarray(each.level, float),
        }
        row = {**labels, **_summary(each), "verdict": verdicts.get(entry.group, "")}
        row["variable"] = comparison.name
        for column, value in row.items():
            columns[column].append(np.broadcast_to(value, each.values.shape[1]))
    return pd.DataFrame({column: np.concatenate(parts) for column, parts in columns.items()})


def _summary(statistic: Statistic) -> dict[str, np.ndarray]:
    values = statistic.values.astype(float)
    recorded, made = values[0], np.ascontiguousarray(values[1:].T)
    if statistic.family == "replay":
        recorded = np.full_like(recorded, np.nan)
    # Values that differ only by their passage through float32 are ties, and count half.
    tied = np.isclose(made, recorded[:, None], rtol=1e-6, atol=0)
    below = np.where(tied, 0.5, made < recorded[:, None])
    bias, rmse = metrics.relative_errors(recorded, made)
    return {
        "record": recorded,
        "mean": metrics.moments(made).mean,
        **dict(zip(QUANTILES, quantiles(made, list(QUANTILES.values())).T, strict=True)),
        "rank": metrics.moments(np.where(np.isnan(made + recorded[:, None]), np.nan, below)).mean,
        "bias": bias,
        "rmse": rmse,
    }


def _as_judged(statistic: Statistic) -> np.ndarray:
    values = statistic.values.astype(float) - statistic.origin
    if not statistic.tolerance:
        return values
    middle = quantiles(values[1:].T, [0.5])[:, 0]
    return np.where(abs(values - middle) <= statistic.tolerance, middle, values)


def _verdicts(found: list[Entry], allowances: list[np.ndarray]) -> dict[Group, str]:
    groups, allowed = defaultdict(list), defaultdict(list)
    by_rule: dict[Group, str] = {}
    for entry, allowance in zip(found, allowances, strict=True):
        each = entry.statistic
        if each.family == "replay":
            copied = each.values[1:].mean() > judging.REPLAY_LIMIT
            by_rule[entry.group] = judging.DOUBTFUL if copied else judging.KEPT
        elif each.family == BOUNDS:
            by_rule.setdefault(entry.group, judging.KEPT)
            if each.values[1:].mean() > judging.BOUNDS_LIMIT * each.values[0].mean():
                by_rule[entry.group] = judging.MISSED
        elif each.family:
            groups[entry.group].append(each)
            allowed[entry.group].append(allowance)
    distances = [
        judging.distances(
            np.concatenate([_as_judged(each).T for each in group], dtype=float),
            np.concatenate(
                [np.full(x.values.shape[1], x.grain + x.tolerance, float) for x in group]
            ),
            np.concatenate(allowed[key]),
        )
        for key, group in groups.items()
    ]
    return {**dict(zip(groups, judging.verdicts(np.array(distances)), strict=True)), **by_rule}
