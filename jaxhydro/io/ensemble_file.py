"""Ensemble files, whose format follows from the suffix. See docs/output.md."""

from pathlib import Path
from types import ModuleType

import xarray as xr

from jaxhydro.errors import InputError
from jaxhydro.io import ensemble_csv, ensemble_netcdf
from jaxhydro.io.atomic import PathLike, require_writable

_FORMATS = {".nc": ensemble_netcdf, ".csv": ensemble_csv}


def require_ensemble_path(path: PathLike, force: bool) -> None:
    """Refuse a path that `write_ensemble` would refuse, before the ensemble is made."""
    for file in _format_of(path).files(Path(path)):
        require_writable(file, force)


def write_ensemble(flows: xr.DataArray, path: PathLike, *, force: bool = False) -> None:
    _format_of(path).write(flows, Path(path).expanduser(), force)


def is_ensemble(path: PathLike) -> bool:
    """Whether a file is for `read_ensemble`, and not a table for `read`."""
    file = Path(path).expanduser()
    return file.suffix.lower() == ".nc" or ensemble_csv.has_header(file)


def read_ensemble(path: PathLike) -> xr.DataArray:
    """`flow[realization, time, site]` from a file."""
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise InputError("There is no such file.")
        flows = _format_of(path).read(file)
        if flows.size == 0:
            raise InputError("The ensemble is empty.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, ValueError, KeyError, TypeError, OverflowError, RuntimeError) as error:
        raise InputError(f"{path}: This is not an ensemble, or it is damaged ({error}).") from error
    return flows


def _format_of(path: PathLike) -> ModuleType:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(f"An ensemble file ends in {' or '.join(_FORMATS)}, not {suffix!r}.")
    return _FORMATS[suffix]
