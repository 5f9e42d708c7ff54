"""A few realizations with weights, for a slow system model: `jaxhydro.select`."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxhydro.answers.storage import storage
from jaxhydro.answers.storage.reservoir import yields_of
from jaxhydro.arguments import MOST_YEARS, one_of, seed_number, whole_number
from jaxhydro.data.ensembles import Ensemble, as_ensemble, loaded_parts, require_finite
from jaxhydro.data.joining import ORIGIN
from jaxhydro.data.provenance import provenance_summary, provenance_text
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.sampling import require_some_weight, weights_of
from jaxhydro.data.units import recognise
from jaxhydro.errors import InputError, listing
from jaxhydro.metrics.drought import moving_sums

# Stratum k of n ends at a cumulative probability of (k / n) ** 2. Five of fifty then lie in the
# worst 1%, and no weight is above 2 / n, which bounds the cost for outcomes that the ranks miss.
_POWER = 2
_BLOCK_VALUES = 2**22
_USUAL_DEMAND, _USUAL_MONTHS = 0.7, 36
_OPTIONS = {"storage": ("storage_yield", "site"), "drought": ("duration", "site"), "measure": ()}
_COLUMNS = ("realization", "weight", "measure")

Ranking = str | ArrayLike | Callable[[xr.DataArray], ArrayLike]


def select(
    flows: xr.DataArray | Sequence[xr.DataArray],
    count: int,
    by: Ranking = "storage",
    *,
    storage_yield: float | None = None,
    duration: int | None = None,
    site: str | None = None,
    seed: int = 0,
) -> xr.DataArray:
    """Select a few realizations with weights, for a model that is too slow to run them all.

    This is stratified sampling. The realizations are ranked from the most severe, stratum k of n
    ends at a cumulative probability of (k / n)**2, and one is drawn at random from each. The
    weighted mean of any outcome is an unbiased estimate of its mean over the whole ensemble.
    Unweighted statistics of the selection are too dry.

    Args:
        flows: An ensemble, in memory or from `read_ensemble`, which is read a block at a time.
            It may be a list of its parts. If it has a coordinate `weight`, that is allowed for.
        count: How many realizations to select.
        by: "storage", the capacity that meets `storage_yield` without fail; "drought", the lowest
            mean flow over `duration`; or a measure of your own, in which larger is more severe.
            That is an array with a number for each realization, or a function that returns such an
            array for a block of the ensemble.
        storage_yield: The yield for "storage", as a share of the record's mean. By default, 0.7.
        duration: The number of months for "drought". By default, 36.
        site: The site at which "storage" or "drought" is measured. By default, the first.
        seed: The same seed selects the same realizations.

    Returns:
        The selected realizations at all sites, in memory, with their own numbers and coordinates.
        The coordinate `weight` sums to 1, and `measure` holds what they were ranked by. The
        attribute `selection` records the request, in JSON.

    Raises:
        InputError: An argument is out of range, or does not apply to the measure.

    Example:
        >>> few = jh.select(flows, 20, by="storage", storage_yield=0.8)
        >>> few.sizes["realization"], round(float(few["weight"].sum()), 6)
        (20, 1.0)
    """
    ensemble, seed = as_ensemble(flows), seed_number(seed)
    whole, weights = ensemble.flows, weights_of(ensemble.flows)
    weights = np.ones(len(whole)) if weights is None else weights
    require_some_weight(weights)
    count = whole_number("count", count, 1, int(np.count_nonzero(weights)))
    measure, text, request = _measured(ensemble, by, storage_yield, duration, site)
    ranked = np.argsort(measure if request["by"] == "drought" else -measure, kind="stable")
    ranked = ranked[weights[ranked] > 0]
    drawn, shares = stratified_sample(weights[ranked], count, np.random.default_rng(seed))
    order = np.argsort(ranked[drawn])
    rows = ranked[drawn][order]

    few = whole.isel(realization=rows)
    if whole.chunks is None:  # a file that is asked for a list of rows reads all between them too
        few = few.copy(data=np.stack([whole.variable[row].values for row in rows]))
    coords = {
        "weight": ("realization", shares[order], {"long_name": "probability of its stratum"}),
        "measure": ("realization", measure[rows], {"long_name": text}),
    }
    request |= {"realizations": len(whole), "seed": seed}
    return few.compute().assign_coords(coords).assign_attrs(selection=json.dumps(request))


def stratified_sample(
    weights: np.ndarray, count: int, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draw one item from each of `count` strata, so that any weighted mean is unbiased.

    Args:
        weights: In proportion to the items' probabilities, all above zero, from the most severe.
        count: The number of strata, which is at most that of the items.
        random: The source of uniform variates.

    Returns:
        The positions of the items drawn, and the probability of each one's stratum.
    """
    below = np.concatenate([[0], np.cumsum(weights)]) / weights.sum()
    strata = np.arange(count + 1)
    nearest = np.searchsorted((below[:-1] + below[1:]) / 2, (strata / count) ** _POWER)
    # Every stratum needs an item of its own.
    spare = len(weights) - count
    edges = np.minimum(np.maximum.accumulate(nearest - strata), spare) + strata
    edges[-1] = len(weights)
    shares = np.add.reduceat(weights, edges[:-1]) / weights.sum()
    drawn = np.searchsorted(below, below[edges[:-1]] + random.random(count) * shares, "right") - 1
    return np.clip(drawn, edges[:-1], edges[1:] - 1), shares


def _measured(
    ensemble: Ensemble,
    by: Ranking,
    storage_yield: float | None,
    duration: int | None,
    site: str | None,
) -> tuple[np.ndarray, str, dict[str, Any]]:
    """Each realization's measure, its description, and the request with its defaults filled in."""
    if isinstance(by, str):
        one_of("measure", by, ("storage", "drought"))
    kind = by if isinstance(by, str) else "measure"
    for name, value in {"storage_yield": storage_yield, "duration": duration, "site": site}.items():
        if value is not None and name not in _OPTIONS[kind]:
            what = "a measure of your own" if kind == "measure" else kind
            raise InputError(f"A {name} does not apply to a selection by {what}.")
    if kind == "measure":
        parts = loaded_parts(ensemble.flows, _BLOCK_VALUES) if callable(by) else [ensemble.flows]
        found = [_one_each(by(part) if callable(by) else by, part) for part in parts]
        return np.concatenate(found), "the measure that was given", {"by": kind}

    site = ensemble.sites[0] if site is None else str(site)
    if site not in ensemble.sites:
        raise InputError(f"The ensemble has no site {site!r}, but {listing(ensemble.sites)}.")
    column = ensemble.sites.index(site)
    local = ensemble._replace(flows=ensemble.flows[:, :, column : column + 1])
    if kind == "drought":
        months = _USUAL_MONTHS if duration is None else duration
        months = whole_number("duration", months, 1, 12 * MOST_YEARS)
        text = f"lowest {months}-month mean at {site}"
        return _low_flows(local, months), text, {"by": kind, "duration": months, "site": site}
    shares = yields_of(_USUAL_DEMAND if storage_yield is None else storage_yield)
    if len(shares) > 1:
        raise InputError(f"A selection is stratified by one yield, not {storage_yield}.")
    needed = storage(local.flows, shares[0], initial=1.0)["storage"].values.ravel().astype(float)
    text = f"storage for a yield of {shares[0]:g} at {site}"
    return needed, text, {"by": kind, "yield": float(shares[0]), "site": site}


def _one_each(given: Any, flows: xr.DataArray) -> np.ndarray:
    """The user's measure for these realizations, matched by number if it is labelled."""
    numbers = flows["realization"].values
    index = given.indexes.get("realization") if isinstance(given, xr.DataArray) else None
    if index is not None and not np.array_equal(index, numbers):
        if not (index.is_unique and np.isin(numbers, index).all()):
            raise InputError("The measure is labelled with other realizations than the ensemble's.")
        given = given.sel(realization=numbers)
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"A measure holds numbers; got a {type(given).__name__}.") from None
    if np.atleast_1d(values.squeeze()).shape != numbers.shape:
        raise InputError(
            f"A measure has one number for each of {len(numbers):,} realizations, "
            f"not the shape {values.shape}."
        )
    if (missing := np.isnan(values.ravel())).any():
        raise InputError(f"The measure of realization {numbers[missing.argmax()]} is NaN.")
    return values.ravel()


def _low_flows(ensemble: Ensemble, months: int) -> np.ndarray:
    """Rates are weighted by the days in each step."""
    flows, dates, step = ensemble
    if not step.days and months % step.value:
        raise InputError(f"A duration of {months} months is no whole number of {step.label} steps.")
    if (steps := round(months * step.per_year / 12)) > len(dates):
        raise InputError(f"The realizations are shorter than the duration of {months} months.")
    days = volume_factors(dates, step, ensemble.unit).astype(float)
    parts = loaded_parts(flows, _BLOCK_VALUES)
    totals = (moving_sums(require_finite(part)[..., 0] * days, steps) for part in parts)
    return np.concatenate([(each / moving_sums(days, steps)).min(axis=1) for each in totals])


def selection_summary(few: xr.DataArray, output: str) -> dict[str, Any]:
    """A selection that was written to `output`, as JSON data. Its `seed` is the selection's."""
    names = [*_COLUMNS, *(name for name in ORIGIN if name in few.coords and few[name].ndim)]
    rows = zip(*(few[name].values.tolist() for name in names), strict=True)
    selected = [dict(zip(names, row, strict=True)) for row in rows]
    about = provenance_summary(few.attrs)
    about["ensemble_seed"] = about.pop("seed")
    return {**json.loads(few.attrs["selection"]), **about, "output": output, "selected": selected}


def selection_text(few: xr.DataArray, output: str) -> str:
    about, unit = selection_summary(few, output), recognise(few.attrs.get("units"))
    if about["by"] == "storage":  # a volume, even where the flows are rates
        heading = f"Storage ({unit.volume})" if unit else "Storage"
    else:
        heading = f"Lowest mean ({unit.name})" if unit else "Lowest mean"
    ranking = few["measure"].attrs["long_name"]
    lines = [
        f"Selected {len(few):,} of {about['realizations']:,} realizations by the {ranking}.",
        f"{'Realization':>11}{'Weight':>12}{heading:>24}",
        *map("{realization:>11}{weight:>12.6f}{measure:>24,.7g}".format_map, about["selected"]),
        provenance_text(few.attrs),
        f"Wrote {output}. Weight every result: dry realizations are over-represented.",
    ]
    return "\n".join(lines)
