"""Gauges that lie above one another: as the user states them, and as a record suggests."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxhydro.data.table import SeasonTable
from jaxhydro.data.units import MILLIMETRES, Unit
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.metrics import correlation_matrix

# Nested gauges follow each other closely, and the lower one nearly always has more flow. Where it
# has over twice as much, no ensemble reverses their order, so it does not matter.
_CLOSE, _MOST_REVERSED, _LEAST_SHARE = 0.95, 0.05, 0.5


def downstream_of(stated: Mapping[str, str], sites: Sequence[str]) -> tuple[int, ...]:
    """For each site, the number of the next one below it, or -1."""
    if not isinstance(stated, Mapping):
        raise InputError(
            "downstream is a dict from each gauge to the next one below it, such as "
            f"{{'upper': 'lower'}}; got {stated!r}."
        )
    pairs = {str(upper): str(lower) for upper, lower in stated.items()}
    if unknown := [name for pair in pairs.items() for name in pair if name not in sites]:
        raise InputError(
            f"downstream names {unknown[0]!r}, which is not among the sites "
            f"{listing([*map(repr, sites)], 12)}."
        )
    for first in pairs:
        path = [first]
        while path[-1] in pairs and len(path) <= len(pairs):
            if (path := [*path, pairs[path[-1]]])[-1] == first:
                raise InputError(
                    f"downstream has a loop: {' to '.join(map(repr, path))}. Give each gauge the "
                    "next one below it."
                )
    return tuple(sites.index(pairs[site]) if site in pairs else -1 for site in sites)


def stated_in(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The nesting that an ensemble states, unless another generator has used the name."""
    try:
        return {str(k): str(x) for k, x in json.loads(attrs.get("downstream", "{}")).items()}
    except (AttributeError, TypeError, ValueError):
        return {}


def require_volumes(unit: Unit | None) -> None:
    if unit and unit.volume in MILLIMETRES:
        raise InputError(
            f"Flows in {unit.name} are depths over different areas, so those of nested gauges do "
            "not add up. Multiply each by its area, and give the units of the result."
        )


def warn_of_reversed(stated: Mapping[str, str], table: SeasonTable) -> None:
    means = dict(
        zip(table.all_sites, table.sums.expand(np.nanmean(table.flows, (0, 1))), strict=True)
    )
    pairs = [(str(upper), str(lower)) for upper, lower in stated.items()]
    if odd := [f"{x!r} than {y!r}" for x, y in pairs if means[x] * _LEAST_SHARE > means[y] > 0]:
        warn(
            f"Over twice as much flows at {listing(odd)}, which is said to lie below it. Unless "
            "the river loses that much, turn the pair round: the upper gauge comes first."
        )


def nested_pairs(flows: np.ndarray, least_share: float = _LEAST_SHARE) -> list[tuple[int, int]]:
    """The upper and lower sites of `flows[year, season, site]` that look nested, closest first."""
    with np.errstate(invalid="ignore"):
        roots = np.sqrt(flows)
    known = ~np.isnan(roots)
    usual = np.nansum(roots, axis=0) / np.maximum(known.sum(axis=0), 1)
    series = flows.reshape(-1, flows.shape[2])
    alike = correlation_matrix((roots - usual).reshape(series.shape).T)
    pairs = []
    for upper, lower in np.argwhere(alike > _CLOSE).tolist():
        above, below = series[~np.isnan(series[:, [upper, lower]]).any(axis=1)].T[[upper, lower]]
        is_smaller = least_share * below.sum() <= above.sum() < below.sum()
        if is_smaller and (below < above).mean() <= _MOST_REVERSED:
            pairs.append((upper, lower))
    return sorted(pairs, key=lambda pair: -alike[pair])


def warn_of_nesting(flows: np.ndarray, sites: Sequence[str], unit: Unit | None) -> None:
    """For a record of flows whose nesting was not stated."""
    if unit and unit.volume in MILLIMETRES:
        return
    if pairs := [[sites[at] for at in pair] for pair in nested_pairs(flows)]:
        upper, lower = pairs[0]
        others = f", as do {counted(len(pairs) - 1, 'more pair')}" if len(pairs) > 1 else ""
        warn(
            f"{upper!r} and {lower!r} look like nested gauges{others}. Nothing keeps a downstream "
            "flow above the upstream one unless that is stated, as in "
            f"downstream={{{upper!r}: {lower!r}}} (--downstream {upper}={lower})."
        )
