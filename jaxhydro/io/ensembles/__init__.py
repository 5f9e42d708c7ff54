"""Ensemble files, in a format that follows from the suffix or is named. See docs/output.md.

A Dataset has an array for each variable in netCDF and Zarr. Elsewhere each variable at each site
has its own column, array or file, with a name such as `tmax@Lees Ferry`, or its own HEC-DSS
collection. SynHydro's format holds one variable only. RiverWare needs units of water or degrees,
and HEC-DSS units in ASCII or degrees. Only netCDF, Zarr, Parquet and CSV hold `source_date`.
"""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from jaxhydro.data.joining import joined
from jaxhydro.errors import InputError, damaged, listing, warn
from jaxhydro.io.atomic import (
    PathLike,
    clear_partials,
    locked,
    require_room,
    require_writable,
    sync,
    writing,
)
from jaxhydro.io.ensembles import csv, dss, netcdf, parquet, pywr, riverware, synhydro, zarr
from jaxhydro.io.ensembles.base import Format, sidecar
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.stream import Labelled, Stream
from jaxhydro.io.file_kinds import ENSEMBLE, cause_of

FORMATS = {
    "netcdf": netcdf.FORMAT,
    "netcdf-cdo": netcdf.FOR_CDO,
    "zarr": zarr.FORMAT,
    "parquet": parquet.FORMAT,
    "csv": csv.FORMAT,
    "pywr": pywr.FORMAT,
    "synhydro": synhydro.FORMAT,
    "pywr-drb": synhydro.FOR_PYWR_DRB,
    "riverware": riverware.FORMAT,
    "dss": dss.FORMAT,
}
_SUFFIXES = {kind.suffix: kind for kind in FORMATS.values() if kind.suffix}
# To recognise a file. The test of netCDF is last, as it is the slowest and the least exact.
_ORDER_OF_TRIAL = ("zarr", "riverware", "dss", "csv", "parquet", "pywr", "synhydro", "netcdf")


def format_of(path: PathLike, name: str | None) -> Format:
    if name is not None:
        if str(name).lower() not in FORMATS:
            raise InputError(f"Unknown format {name!r}. Choose from {', '.join(FORMATS)}.")
        return FORMATS[name.lower()]
    if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
        raise InputError(
            f"An ensemble ends in one of {', '.join(_SUFFIXES)}, not {suffix!r}; or give --format "
            f"from {', '.join(FORMATS)}."
        )
    return _SUFFIXES[suffix]


def require_ensemble_path(
    path: PathLike, name: str | None, force: bool, resume: bool = False
) -> Path:
    """Refuse a path that cannot be written, before the ensemble is made."""
    kind, target = format_of(path, name), Path(path).expanduser()
    if resume and kind is not zarr.FORMAT:
        raise InputError("Only Zarr output can be resumed. Give a name that ends in .zarr.")
    if kind is zarr.FORMAT and not (force or resume) and zarr.is_unfinished(target):
        raise InputError(
            f"{target} is unfinished: another run is writing it, or was stopped. "
            "Go on with --resume, or start again with --force."
        )
    if kind.has_sidecar:
        require_writable(sidecar(target), force)
    if resume and not force and (target.is_symlink() or target.exists()) and not target.is_dir():
        raise InputError(
            f"{target} already exists, and is not a Zarr store that could be resumed. "
            "Choose another name, or replace it with --force (force=True)."
        )
    return require_writable(target, force or resume, kind.recognises if kind.is_folder else None)


@contextmanager
def claiming(path: PathLike, name: str | None, force: bool, resume: bool = False) -> Iterator[Path]:
    """Yield the absolute path of an output, which no other run can write until the block ends."""
    target = require_ensemble_path(path, name, force, resume)
    with ExitStack() as locks:
        is_locked = locks.enter_context(locked(target))
        if resume and target.is_symlink() and target.is_dir():
            locks.enter_context(locked(target.resolve()))  # it is written through the link
        # Before the room on the disk is measured.
        written = target, sidecar(target), zarr.replacement(target)
        if left := [x for each in written for x in clear_partials(each, is_locked)]:
            warn(
                f"A run on another machine is writing {target}, or was killed while it did. "
                f"If it has ended, remove {listing(left)}."
            )
        # Again, since another run may have begun or finished in the meantime.
        yield require_ensemble_path(path, name, force, resume).absolute()


def write_stream(stream: Stream, target: Path, kind: Format, force: bool) -> None:
    """Write to a `target` from `claiming`."""
    kind.require_storable(stream)
    if stream.has_source_dates and not kind.has_source_dates:
        warn(
            "This format has no place for source_date, which is left out. "
            "To keep it, write netCDF, Zarr, Parquet or CSV."
        )
    require_room(target, kind.size_of(stream))
    if not kind.has_sidecar:
        with writing(target, force, kind.recognises if kind.is_folder else None) as partial:
            kind.write(stream, partial, target)
        return
    # Two files cannot be replaced at once. With both safely on disk, the old sidecar goes first and
    # the new one comes last, so that no values ever lie beside another ensemble's attributes.
    with writing(sidecar(target), force) as other, writing(target, force) as partial:
        other.write_text(json.dumps(kind.write(stream, partial, target), indent=1) + "\n")
        sync(partial)
        sync(other)
        if force:
            sidecar(target).unlink(missing_ok=True)


def is_ensemble(path: PathLike) -> bool:
    """Whether a file is for `read_ensemble`, and not a record for `read`."""
    return _recognised(Path(path).expanduser()) is not None


def read_ensemble(path: PathLike | Iterable[PathLike]) -> Labelled:
    """Open an ensemble in any format that `write` has, which is told from the contents.

    Args:
        path: The file or folder to open; or a list of an ensemble's parts, as a job array makes.

    Returns:
        A DataArray over (realization, time, site), or a Dataset of them if one was written. Except
        from CSV, values stay on disk until they are used, so that a slice of a large ensemble is
        cheap; `.load()` reads them all. If the file is replaced before then, using them gives the
        old values or raises `InputError`.

    Raises:
        InputError: It is no ensemble, or is damaged or unfinished; or parts are repeated, or are
            of different models or scenarios.

    Example:
        >>> jh.write(flows, "flows.nc")
        >>> jh.read_ensemble("flows.nc").shape
        (100, 480, 1)
    """
    if not isinstance(path, str | os.PathLike):
        paths = list(path)
        parts: list[Any] = [read_ensemble(each) for each in paths]
        return joined(parts, [*map(str, paths)])
    file = Path(path).expanduser()
    try:
        with damaged("an ensemble"):
            if not file.exists():
                raise InputError("There is no such file.")
            if (kind := _recognised(file) or _SUFFIXES.get(file.suffix.lower())) is None:
                raise InputError(
                    "This is not an ensemble. To make one from a record, run jaxhydro generate."
                )
            # A link may later lead elsewhere. CSV is read at once, with the sidecar of that name.
            source = Source(file.absolute() if kind is csv.FORMAT else file.resolve())
            # A folder's reader watches the files in it.
            whole = source.watching(source.path)
            with whole.unchanged():
                flows = kind.read(source if kind.is_folder else whole)
        if 0 in flows.sizes.values():
            raise InputError("The ensemble is empty.")
    except InputError as error:
        raise InputError(f"{path}: {cause_of(error, path, ENSEMBLE)}") from None
    return flows


def _recognised(path: Path) -> Format | None:
    for kind in (FORMATS[name] for name in _ORDER_OF_TRIAL):
        try:
            with damaged("of this format"):
                if (path.is_dir() if kind.is_folder else path.is_file()) and kind.recognises(path):
                    return kind
        except InputError:
            continue
    return None
