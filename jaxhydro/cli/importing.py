"""xarray imports Dask wherever it is installed, which takes longer than drawing most ensembles."""

import sys
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any


class _WithoutDask(PathFinder):
    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in ("dask", "distributed"):
            return None
        return super().find_spec(fullname, path, target)


def hide_dask() -> None:
    """Make this process one in which Dask is not installed, unless xarray has looked already."""
    if "xarray" not in sys.modules:
        sys.meta_path[:] = [_WithoutDask if x is PathFinder else x for x in sys.meta_path]
