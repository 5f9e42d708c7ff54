"""`jaxhydro.write`."""

import xarray as xr

from jaxhydro.io import ensembles
from jaxhydro.io.atomic import PathLike
from jaxhydro.io.ensembles.stream import Stream


def write(
    flows: xr.DataArray | xr.Dataset,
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
    stream = Stream.of(flows)
    with ensembles.claiming(path, format, force) as target:
        ensembles.write_stream(stream, target, ensembles.format_of(target, format), force)
