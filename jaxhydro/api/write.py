"""`jaxhydro.write`."""

from collections.abc import Iterable
from typing import Any

import xarray as xr

from jaxhydro.data.ensembles import in_blocks
from jaxhydro.data.joining import joined
from jaxhydro.generation.job import BlockIterator
from jaxhydro.generation.request import Request
from jaxhydro.io import ensembles
from jaxhydro.io.atomic import PathLike
from jaxhydro.io.ensembles.job_output import write_job
from jaxhydro.io.ensembles.stream import Stream


def write(
    flows: xr.DataArray | xr.Dataset | Iterable[xr.DataArray] | Iterable[xr.Dataset],
    path: PathLike,
    format: str | None = None,
    *,
    force: bool = False,
) -> None:
    """Write an ensemble. It appears whole or not at all, and only `force` replaces anything.

    Args:
        flows: An ensemble over (realization, time, site), in memory or from `read_ensemble`.
            It may be a Dataset of variables, in any format but "synhydro", or one of them.
            Coordinates with a value for each realization, such as `weight`, are written too.
            It may also be a list of its parts, or what `blocks` gives.
        path: The file or folder to write.
        format: "netcdf", "netcdf-cdo" (with time first), "zarr", "parquet", "csv", "pywr",
            "synhydro" (or "pywr-drb"), "riverware" or "dss". By default it follows from the
            suffix: .nc, .zarr, .parquet, .csv, .h5 for Pywr, .hdf5 for SynHydro, or .dss.
        force: Replace the output if it exists.

    Example:
        >>> jh.write(flows, "flows.nc")
        >>> jh.read_ensemble("flows.nc").shape
        (100, 480, 1)
    """
    if isinstance(flows, BlockIterator):
        job = flows.whole_job()
        request = Request(
            fitted=job.fitted,
            realizations=len(job.numbers),
            seed=job.seed,
            first=job.numbers.start,
            output=path,
            format=format,
            force=force,
        )
        write_job(job, request).close()
        return
    given: Any = flows
    stream = Stream.of(joined(list(given)) if in_blocks(given) else given)
    with ensembles.claiming(path, format, force) as target:
        ensembles.write_stream(stream, target, ensembles.format_of(target, format), force)
