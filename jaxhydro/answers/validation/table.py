"""The tidy table of a validation, with its attributes. See docs/validation.md."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxhydro import metrics
from jaxhydro.answers.validation.alignment import Comparison, all_sites
from jaxhydro.answers.validation.catalogue import Quantity
from jaxhydro.answers.validation.joint_statistics import (
    between_sites,
    between_variables,
    variables_at,
)
from jaxhydro.answers.validation.judging import Entry, Group, judge
from jaxhydro.answers.validation.provenance import maker_of
from jaxhydro.answers.validation.statistics import SiteSeries, Statistic, at_site
from jaxhydro.answers.validation.verdict import WIDER
from jaxhydro.data.provenance import provenance_of
from jaxhydro.data.sampling import uncertainty_of
from jaxhydro.metrics.distribution import quantiles

_QUANTILES = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


def tabulate(comparisons: list[Comparison], plain: list[Comparison] | None) -> pd.DataFrame:
    """The table of one comparison for each variable, all judged together.

    `plain` has the same models without uncertainty, if they have it and years are held out.
    """
    columns, plain_columns, tables = _columns(comparisons), _columns(plain or []), []
    for name in comparisons[0].ensembles:
        entries = list(_entries(columns, name))
        narrow = list(_entries(plain_columns, name)) if plain else None
        verdicts = judge(entries, narrow, bool(uncertainty_of(comparisons[0].about[name])))
        tables.append(_table(entries, verdicts, name))
    table, abouts = pd.concat(tables, ignore_index=True), comparisons[0].about

    uncertain = {name: uncertainty_of(about) for name, about in abouts.items()}
    notes = [note for each in comparisons for note in each.notes]
    if any(each.counts_millimetres and not each.millimetre for each in comparisons):
        notes.append("Precipitation has no known units, and was taken to be in mm.")
    lone = _quantity(comparisons[0]) if len(comparisons) == 1 else Quantity()
    table.attrs = {
        "units": lone.get("units"),
        "volume": lone.get("volume"),
        "dataset": comparisons[0].in_dataset,
        "variables": {each.variable.name: _quantity(each) for each in comparisons},
        "models": {name: maker_of(about) for name, about in abouts.items()},
        "uncertainty": uncertain,
        **provenance_of(*abouts.values()),
        "provenance": {name: provenance_of(about) for name, about in abouts.items()},
        "notes": notes + [f"{name}: {WIDER}" for name in abouts if uncertain[name]],
    }
    return table


def _quantity(comparison: Comparison) -> Quantity:
    unit = comparison.unit
    return Quantity(
        kind=comparison.kind,
        units=(unit.name or None) if unit else None,
        volume=(unit.volume or None) if unit else None,
        step=comparison.step.noun,
        summed=not (unit and unit.is_rate),
    )


def _columns(comparisons: list[Comparison]) -> list[list[SiteSeries]]:
    return [[SiteSeries(each, site) for site in range(len(each.sites))] for each in comparisons]


def _entries(variables: list[list[SiteSeries]], ensemble: str) -> Iterator[Entry]:
    for columns in variables:
        for column in columns:
            yield from (Entry(column, x) for x in at_site(column, ensemble))
        yield from (Entry(columns[x.column], x) for x in between_sites(columns, ensemble))
    for site in all_sites([columns[0].comparison for columns in variables]):
        columns = variables_at(site, variables)
        yield from (Entry(columns[x.column], x) for x in between_variables(columns, ensemble))


def _table(entries: list[Entry], verdicts: dict[Group, str], ensemble: str) -> pd.DataFrame:
    parts = defaultdict(list)
    for entry in entries:
        comparison, each = entry.column.comparison, entry.statistic
        rows: dict[str, ArrayLike] = {
            "ensemble": ensemble,
            "site": comparison.sites[entry.column.site],
            "family": each.family,
            "statistic": each.name,
            "season": each.season,
            "other": each.other,
            "level": np.asarray(each.level, float),
            **_summary(each),
            "verdict": verdicts.get(entry.group, ""),
            "variable": comparison.variable.name,
        }
        for name, values in rows.items():
            parts[name].append(np.broadcast_to(values, each.values.shape[1]))
    return pd.DataFrame({name: np.concatenate(own) for name, own in parts.items()})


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
        **dict(zip(_QUANTILES, quantiles(made, list(_QUANTILES.values())).T, strict=True)),
        "rank": metrics.moments(np.where(np.isnan(made + recorded[:, None]), np.nan, below)).mean,
        "bias": bias,
        "rmse": rmse,
    }
