"""Whether capacities, given or found, suit a reservoir's dead storage and area-storage curve."""

import numpy as np

from jaxhydro.errors import InputError, warn
from jaxhydro.metrics.terms import Terms, require_room


def check_given(capacities: np.ndarray | None, terms: Terms) -> None:
    if capacities is not None and terms.dead_storage is not None:
        require_room(capacities.astype(np.float32), terms.dead_storage)
    if terms.evaporation is None:
        return
    depth, storage, area = map(np.asarray, terms.evaporation)
    if capacities is not None and np.float32(capacities.max()) > storage[-1]:
        raise InputError(
            f"The area-storage curve ends at a storage of {storage[-1]:,.7g}, below the capacity "
            f"of {capacities.max():,.7g}. Its points are (storage, area), in the units of storage."
        )
    # Past this point a fuller reservoir ends the step emptier, which searches cannot allow for.
    steep = (depth.max() * np.diff(area) > np.diff(storage)) & (storage[1:] > float(terms.dead))
    if steep.any():
        warn(
            f"Below a storage of {storage[1:][steep][-1]:,.7g}, one step's evaporation from the "
            "added area is more than the added volume, so it is overstated there. Check the units "
            "of area and depth, or use shorter steps."
        )


def check_found(needed: np.ndarray, terms: Terms) -> None:
    if terms.evaporation is None:
        return
    top = np.asarray(terms.evaporation.storage)[-1]
    if (beyond := needed[np.isfinite(needed) & (needed > top)]).size:
        warn(
            f"The storage needed passes the end of the area-storage curve, {top:,.7g}, in "
            f"{100 * beyond.size / needed.size:.3g}% of cases. Its last segment was extended. "
            "Give a curve that reaches further."
        )
