"""The names and dates that file systems and other programs can take."""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from jaxhydro.errors import warn

_FIRST_TIMESTAMP, _LAST_TIMESTAMP = np.datetime64("1677-09-22"), np.datetime64("2262-04-11")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # on Windows


def safe_names(sites: Sequence[str], taken: Sequence[str] = ()) -> list[str]:
    """A name of its own for each site, which no file system or HDF5 file takes for a path."""
    names, used = [], {name.casefold() for name in taken}
    for site in sites:
        stem = re.sub(
            r'[\x00-\x1f<>:"/\\|?*]|^[.\s-]|[.\s]$',
            "_",
            site.encode(errors="replace")[:120].decode(errors="ignore"),
        )
        stem = f"_{stem}" if not stem or _RESERVED.match(stem) else stem
        options = chain([stem], (f"{stem}_{number}" for number in range(2, len(used) + 3)))
        names.append(next(name for name in options if name.casefold() not in used))
        used.add(names[-1].casefold())
    return names


def warn_of_dates(reader: str, first: np.datetime64, last: np.datetime64) -> None:
    """For a program that keeps its dates as pandas timestamps in nanoseconds."""
    if first < _FIRST_TIMESTAMP or last > _LAST_TIMESTAMP:
        warn(
            f"{reader} cannot load dates outside {_FIRST_TIMESTAMP} to {_LAST_TIMESTAMP}, and "
            f"these run from {first} to {last}. Use fewer years and more realizations, or give "
            "the ensemble other dates."
        )
