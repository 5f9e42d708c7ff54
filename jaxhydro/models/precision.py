"""The types in which models are stored and run."""

from typing import Any

import jax
import numpy as np

_TYPES = {"b": bool, "i": np.int32}


def in_float32(model: Any) -> Any:
    """A pytree with NumPy leaves of 32 bits, whether or not JAX has 64 enabled."""
    return jax.tree.map(lambda x: np.asarray(x, _TYPES.get(np.asarray(x).dtype.kind, "f4")), model)
