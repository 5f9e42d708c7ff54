"""What a format must say, and the names and dates that other programs can take.

A format is a module that defines a `Format`, and an entry in `FORMATS`. It handles only the values.
The labels go through `cf` if the format has named dimensions, and otherwise through `metadata`.
"""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from jaxhydro.errors import warn
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.metadata import Json
from jaxhydro.io.ensembles.stream import Labelled, Stream

_FIRST_TIMESTAMP, _LAST_TIMESTAMP = np.datetime64("1677-09-22"), np.datetime64("2262-04-11")
_RESERVED = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)  # on Windows


@dataclass(frozen=True)
class Format:
    # To the first path, which is then renamed to the second. It returns what any sidecar holds.
    write: Callable[[Stream, Path, Path], Json | None]
    read: Callable[[Source], Labelled]
    recognises: Callable[[Path], bool]  # by the contents; an error counts as no
    size_of: Callable[[Stream], int] = lambda stream: 4 * math.prod(stream.shape)  # in bytes
    require_storable: Callable[[Stream], None] = lambda stream: None  # before any other check
    suffix: str | None = None
    is_folder: bool = False
    has_sidecar: bool = False
    has_source_dates: bool = False


def sidecar(path: Path) -> Path:
    return path.with_name(path.name + ".json")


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
