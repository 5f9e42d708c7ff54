"""`jaxhydro.stack`."""

from collections.abc import Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp

from jaxhydro.errors import InputError
from jaxhydro.models.fitted import Fitted, require_valid, warn_of_other_method
from jaxhydro.models.padding import with_years


def stack(models: Sequence[Fitted]) -> Fitted:
    """Stack models of several rivers, to `vmap` `simulate` or `expectation` over them.

    Shorter records are padded with gaps. Daily analogues are left out, as `simulate` makes months.

    Args:
        models: Flow models of one kind, with the same lags, sites' number, units and first month.

    Returns:
        A model whose arrays lead with an axis of rivers.

    Raises:
        InputError: The models differ in more than their records.

    Example:
        >>> rivers = jh.stack([fitted, jh.fit(2 * record[:420], units="acre-ft")])
        >>> jax.vmap(lambda river: jh.simulate(jh.keys(0, 1)[0], river, 2))(rivers).shape
        (2, 24, 1)
    """
    if not (models := list(models)):
        raise InputError("There is no model to stack.")
    for each in models:
        require_valid(each)
        warn_of_other_method(each)
    if all(hasattr(each.model, "flows") and each._covariates is None for each in models):
        years = max(len(each.model.flows) for each in models)
        models = [replace(x, model=with_years(x.model, years), days=None) for x in models]
    shapes = [(jax.tree.structure(x), [*map(jnp.shape, jax.tree.leaves(x))]) for x in models]
    if differing := [at for at, each in enumerate(shapes) if each != shapes[0]]:
        raise InputError(
            f"Model {differing[0]} differs from model 0 in its kind, lags, windows, sites, step, "
            "units or first month, or in the size of an array. Fit all with the same settings."
        )
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *models)
