"""The tidy table of a comparison. See docs/validation.md."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxhydro import metrics
from jaxhydro.data.variables import FLOW
from jaxhydro.engine.workers import cores
from jaxhydro.metrics.distribution import quantiles
from jaxhydro.report import judging, statistics
from jaxhydro.report.comparison import Comparison, Pieces
from jaxhydro.report.daily_statistics import daily_statistics
from jaxhydro.report.extremes import seasonal_extremes
from jaxhydro.report.statistics import Setting, Statistic
from jaxhydro.report.weekly_statistics import weekly_statistics

QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}
_BLOCK_VALUES = 250_000  # worked on at once, to stay in the cache

Found = list[tuple[int, Statistic]]  # with its site; values are [1 + piece, k], the record first


def tabulate(comparison: Comparison, plain: Comparison | None = None) -> pd.DataFrame:
    """`plain` has the same models without uncertainty, if they have it and years are held out."""
    settings, tables = _settings(comparison), []
    for name in comparison.ensembles:
        found = _found(settings, name)
        allowances = [np.full(each.values.shape[1], comparison.allowance) for _, each in found]
        if plain is not None:
            pairs = zip(found, _found(_settings(plain), name), strict=True)
            allowances = [
                judging.remaining_allowance(
                    own.values[1:].T, narrow.values[1:].T, comparison.allowance
                )
                for (_, own), (_, narrow) in pairs
            ]
        tables.append(_table(comparison, found, _verdicts(found, allowances), name))
    return pd.concat(tables, ignore_index=True)


def _settings(comparison: Comparison) -> list[Setting]:
    return [statistics.setting_of(comparison, site) for site in range(len(comparison.sites))]


def _found(settings: list[Setting], name: str) -> Found:
    comparison, found = settings[0].comparison, []
    record, pieces = comparison.record, comparison.ensembles[name]
    threshold = float(comparison.about[name].get("threshold", 0))
    for site, setting in enumerate(settings):
        own = _each(
            partial(_seasonal, setting), record.seasonal[..., site], pieces.seasonal[..., site]
        )
        if record.daily is not None and pieces.daily is not None:
            of_days = partial(daily_statistics, setting, threshold=threshold)
            own += _each(of_days, record.daily[..., site], pieces.daily[..., site])
        if record.weekly is not None and pieces.weekly is not None:
            own += _each(weekly_statistics, record.weekly[..., site], pieces.weekly[..., site])
        found += [(site, each) for each in own]
    return found + _between_sites(settings, pieces) if len(settings) > 1 else found


def _seasonal(setting: Setting, flows: np.ndarray) -> list[Statistic]:
    found = list(statistics.seasonal_statistics(setting, flows))
    if setting.comparison.variable == FLOW:
        found += seasonal_extremes(setting, flows)
    return [*found, statistics.replay(setting, flows)]


def _between_sites(settings: list[Setting], pieces: Pieces) -> Found:
    comparison = settings[0].comparison

    def compute(flows: np.ndarray) -> Iterable[Statistic]:
        annual = np.stack([each.annual(flows[..., each.site]) for each in settings], axis=1)
        return statistics.site_correlations(comparison, flows, annual)

    found = _each(compute, comparison.record.seasonal, pieces.seasonal)
    return [(at % (len(settings) - 1), each) for at, each in enumerate(found)]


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


def _table(
    comparison: Comparison, found: Found, verdicts: dict[tuple[int, str], str], name: str
) -> pd.DataFrame:
    columns = defaultdict(list)
    for site, each in found:
        labels: dict[str, Any] = {
            "ensemble": name,
            "site": comparison.sites[site],
            "family": each.family,
            "statistic": each.name,
            "season": each.season,
            "other": each.other,
            "level": np.asarray(each.level, float),
        }
        row = {**labels, **_summary(each), "verdict": verdicts.get(_group(site, each), "")}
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


def _group(site: int, statistic: Statistic) -> tuple[int, str]:
    return (0 if statistic.family == "sites" else site), statistic.family


def _verdicts(found: Found, allowances: list[np.ndarray]) -> dict[tuple[int, str], str]:
    groups, allowed, replays = defaultdict(list), defaultdict(list), {}
    for (site, each), allowance in zip(found, allowances, strict=True):
        if each.family == "replay":
            copied = each.values[1:].mean() > judging.REPLAY_LIMIT
            replays[site, each.family] = judging.DOUBTFUL if copied else judging.KEPT
        elif each.family:
            groups[_group(site, each)].append(each)
            allowed[_group(site, each)].append(allowance)
    distances = [
        judging.distances(
            np.concatenate([each.values.T for each in group], dtype=float),
            np.concatenate([np.full(each.values.shape[1], each.grain, float) for each in group]),
            np.concatenate(allowed[key]),
        )
        for key, group in groups.items()
    ]
    return {**dict(zip(groups, judging.verdicts(np.array(distances)), strict=True)), **replays}
