"""From an ensemble of any generator to one over (realization, time, site)."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data.conversion import dates_of
from jaxhydro.data.record import even_steps
from jaxhydro.data.stale import with_current_labels
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit, recognise
from jaxhydro.errors import InputError

DIMENSIONS = ("realization", "time", "site")


class Ensemble(NamedTuple):
    flows: xr.DataArray  # [realization, time, site], perhaps not yet loaded
    dates: np.ndarray
    step: Step

    @property
    def sites(self) -> list[str]:
        return [str(name) for name in self.flows["site"].values]

    @property
    def unit(self) -> Unit | None:
        return recognise(self.flows.attrs.get("units"), self.step)


def as_ensemble(data: Any, site: str = "flow") -> Ensemble:
    """From a DataArray, or a DataFrame with a column for each realization.

    Args:
        site: The name of a lone site that has none.
    """
    if isinstance(data, pd.DataFrame):
        coords = {"time": data.index.rename("time")}
        data = xr.DataArray(data.to_numpy(), coords, ("time", "realization"), attrs=data.attrs)
    if not isinstance(data, xr.DataArray):
        raise InputError(
            "An ensemble is a DataArray over (realization, time, site), or a DataFrame with dates "
            f"and a column for each realization; got a {type(data).__name__}."
        )
    if "site" not in data.dims:
        data = data.expand_dims("site" if "site" in data.coords else {"site": [site]})
    others = [name for name in data.dims if name not in DIMENSIONS]
    lacking = [name for name in ("realization", "time") if name not in data.dims]
    if len(others) == len(lacking) == 1:
        data, others, lacking = data.rename({others[0]: lacking[0]}), [], []
    if others or lacking or not data.size or data.dtype.kind not in "fiu":
        raise InputError(
            "An ensemble holds numbers over (realization, time) or (realization, time, site), "
            f"not {data.dtype} over {dict(data.sizes)}."
        )
    if "realization" not in data.coords:
        data = data.assign_coords(realization=np.arange(data.sizes["realization"]))
    dates, step = even_steps(dates_of(data.get_index("time")), data.attrs.get("step"))
    return Ensemble(with_current_labels(data.transpose(*DIMENSIONS), step), dates, step)


def in_blocks(data: Any) -> bool:
    """Whether an ensemble is given as an iterable of blocks, and not as one array or table."""
    return isinstance(data, Iterable) and not hasattr(data, "shape")


def first_and_rest(data: Any) -> tuple[Ensemble, Iterator[Ensemble]]:
    """The first block of an ensemble, and its later ones. A whole ensemble is one block."""
    blocks = map(as_ensemble, data if in_blocks(data) else [data])
    if (first := next(blocks, None)) is None:
        raise InputError("The ensemble is empty.")
    return first, blocks


def require_finite(flows: xr.DataArray) -> np.ndarray:
    """The values of part of an ensemble."""
    values = flows.values
    if not np.isfinite(values).all():
        row, time, site = np.argwhere(~np.isfinite(values))[0]
        raise InputError(
            f"Realization {flows['realization'].values[row]} has no finite value at "
            f"{str(flows['site'].values[site])!r} on {str(flows['time'].values[time])[:10]}."
        )
    return values
