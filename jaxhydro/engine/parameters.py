"""The parameters that each realization draws under uncertainty, as coordinates of its ensemble."""

import jax
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.engine.blocks import realization_seeds
from jaxhydro.engine.datasets import by_variable
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.random_bits import Seed
from jaxhydro.models.scan import first_variates
from jaxhydro.models.uncertainty.sampling import STREAM, Knowledge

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
    seeds = (realization_seeds(seed, range(first, first + _LANES)) for first in firsts)
    with jax.enable_x64(False):
        blocks = jax.device_get([_described(knowledge, each) for each in seeds])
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


@compiled(effort=Effort.LEAST)
def _described(knowledge: Knowledge, seeds: Seed) -> dict[str, Array]:
    def of(seed: Seed) -> dict[str, Array]:
        return knowledge.described(knowledge.draw(first_variates(seed, STREAM, knowledge.variates)))

    return jax.vmap(of)(seeds)
