"""NumPy arrays as xarray variables.

Given a bare array, xarray imports Dask to check that it is not one of Dask's. With SciPy, which
Dask imports in turn, that takes longer than drawing a large ensemble.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from xarray.core.indexing import PandasIndexingAdapter

Attributes = Mapping[Any, Any] | None


def as_variable(
    dims: str | tuple[str, ...], values: ArrayLike, attrs: Attributes = None
) -> xr.Variable:
    """Anything but a plain array of numbers goes through xarray's usual conversions."""
    is_plain = type(values) is np.ndarray and values.dtype.kind in "fiu"
    return xr.Variable(dims, values, attrs, fastpath=is_plain)


def as_axis(name: str, values: ArrayLike, attrs: Attributes = None) -> xr.Variable:
    """The coordinate of the dimension `name`."""
    array = np.asarray(values)
    return xr.Variable(name, PandasIndexingAdapter(pd.Index(array), array.dtype), attrs)
