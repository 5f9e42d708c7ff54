"""How an ensemble's realizations were sampled: with parameter uncertainty, or with weights."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.errors import InputError

_PRIORS = 0.0, 0.3, 0.7, 1.0
_FEWEST_EFFECTIVE = 100  # realizations, of which five lie beyond the 95th percentile


def uncertainty_of(attrs: Mapping[Any, Any]) -> bool | None:
    """Whether each realization drew its own parameters; None if the ensemble does not say."""
    stated = attrs.get("uncertainty")
    return bool(stated) if isinstance(stated, Real) and stated in (0, 1) else None


def long_memory_of(attrs: Mapping[Any, Any]) -> float | None:
    """The prior probability of long memory with which the parameters were drawn, if it is known."""
    stated = attrs.get("long_memory")
    return float(stated) if isinstance(stated, Real) and 0 <= float(stated) <= 1 else None


def under_priors(
    hurst: np.ndarray, prior: float | None, weights: np.ndarray | None
) -> dict[float, np.ndarray]:
    """Weights that make realizations a sample under other prior probabilities of long memory.

    A prior is left out if too few realizations have the kind of memory that it favours.
    """
    if prior is None or not 0 < prior < 1:
        return {}
    own, found = np.ones(len(hurst)) if weights is None else weights, {}
    for other in sorted({prior, *_PRIORS}):
        changed = own * np.where(hurst > 0.51, other / prior, (1 - other) / (1 - prior))
        if changed.sum() ** 2 > _FEWEST_EFFECTIVE * (changed**2).sum():
            found[other] = changed
    return found if len(found) > 1 else {}


def weights_of(data: xr.DataArray | xr.Dataset) -> np.ndarray | None:
    """The coordinate `weight`, if there is one over realizations."""
    if "weight" not in data.coords or "realization" not in data["weight"].dims:
        return None
    weights = data["weight"].values
    numeric = weights.ndim == 1 and weights.dtype.kind in "fiu"
    if not numeric or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(
            "The coordinate weight takes a number for each realization, none negative."
        )
    return weights.astype(float)


def require_some_weight(weights: np.ndarray | None) -> None:
    if weights is not None and not weights.any():
        raise InputError("The coordinate weight is zero for every realization.")


def sampling_coordinates(flows: xr.DataArray) -> dict[str, xr.Variable]:
    """Each realization's number, and any weight and drawn parameters."""
    return {
        name: flows[name].variable.to_base_variable()
        for name in map(str, ["realization", *flows.coords])
        if "realization" in flows[name].dims
        and (name in ("realization", "weight") or name.startswith("drawn_"))
    }
