"""How an ensemble's realizations were sampled: with parameter uncertainty, or with weights."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.errors import InputError


def uncertainty_of(attrs: Mapping[Any, Any]) -> bool | None:
    """Whether each realization drew its own parameters; None if the ensemble does not say."""
    stated = attrs.get("uncertainty")
    return bool(stated) if isinstance(stated, Real) and stated in (0, 1) else None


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
