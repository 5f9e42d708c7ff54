"""The parameters that each realization draws under uncertainty, as coordinates of its ensemble."""

import jax
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.engine.blocks import realization_keys, seed_bits
from jaxhydro.engine.datasets import by_variable
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.scan import start_key
from jaxhydro.models.uncertainty.sampling import STREAM, Knowledge
from jaxhydro.programs import Effort, program

_LANES = 1000  # one shape with fixed places, so that no bit depends on the size of a request
_LONG_NAMES = {
    "drawn_mean": "mean annual flow of the realization's process, over the record's",
    "drawn_deviation": "standard deviation of its annual flows, over the record's",
    "drawn_autocorrelation": "lag-1 autocorrelation of its annual flows",
    "drawn_hurst": "its Hurst exponent, which is 0.5 without long memory",
}


def drawn_parameters(
    knowledge: Knowledge, fitted: Fitted, seed: int, numbers: range
) -> dict[str, xr.Variable]:
    """Over (realization, site). A site that is a sum has its parts', weighted by their means."""
    labels = fitted._spec.of_totals(fitted.model, fitted._labels)[2]
    columns = fitted._spec.totals_of_columns(fitted.model)
    firsts = range(numbers.start // _LANES * _LANES, numbers.stop, _LANES)
    lanes, bits = np.arange(_LANES, dtype=np.uint32), seed_bits(seed)
    blocks = jax.device_get(
        [_described(knowledge, bits, np.uint32(first) + lanes) for first in firsts]
    )
    rows = slice(numbers.start - firsts[0], numbers.stop - firsts[0])
    weights = np.abs(labels.means)[labels.sums.modelled] + np.finfo(float).tiny
    found = {}
    for name, text in _LONG_NAMES.items():
        values = np.concatenate([block[name] for block in blocks])[rows]
        values = labels.sums.expand(values * weights) / labels.sums.expand(weights)
        if columns is not None:
            own, values = values, np.full((len(values), len(fitted._labels.sites)), np.nan)
            values[:, list(columns)] = own[:, list(columns.values())]
        found[name] = xr.Variable(("realization", "site"), values.astype("f4"), {"long_name": text})
    return by_variable(found, fitted._labels) if fitted._labels.variables else found


@program(effort=Effort.LEAST)
def _described(knowledge: Knowledge, bits: Array, numbers: Array) -> dict[str, Array]:
    def of(key: Array) -> dict[str, Array]:
        return knowledge.described(knowledge.draw(start_key(key, STREAM)))

    return jax.vmap(of)(realization_keys(bits, numbers))
