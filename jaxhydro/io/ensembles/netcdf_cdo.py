"""Ensembles as CF netCDF-4 with time first, which the Climate Data Operators require."""

from pathlib import Path

from jaxhydro.io.ensembles import cf
from jaxhydro.io.ensembles.netcdf import read, recognises, size_of, write_stream
from jaxhydro.io.ensembles.stream import Stream

__all__ = ["ORDER", "read", "recognises", "size_of", "write"]

ORDER = ("time", "realization", "site")


def write(stream: Stream, path: Path, target: Path) -> None:
    write_stream(stream, path, cf.with_numbered_sites(stream.coordinates()), ORDER)
