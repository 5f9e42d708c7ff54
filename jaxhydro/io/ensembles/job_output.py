"""What `generate` does with an `output`."""

from functools import cache, partial
from typing import Any

import xarray as xr

from jaxhydro.engine.execution import Progress
from jaxhydro.engine.job import Job
from jaxhydro.io import ensembles
from jaxhydro.io.atomic import PathLike, require_room
from jaxhydro.io.ensembles import checkpoints, csv, zarr
from jaxhydro.io.ensembles.source import Source
from jaxhydro.io.ensembles.stream import Stream, on_disk

_READ_AT_ONCE = 2**25  # bytes of values; CSV is read whole, so a larger one waits until it is used


def write_job(
    job: Job,
    path: PathLike,
    format: str | None,
    force: bool,
    resume: bool,
    client: Any,
    progress: Progress,
) -> xr.DataArray:
    """Write the ensemble, and open it before another run can replace it."""
    with ensembles.claiming(path, format, force, resume) as target:
        if not (resume and any(map(zarr.recognises, (target, checkpoints.beside(target))))):
            require_room(target, job.size)
        size, kind = job.block_size(here=client is None), ensembles.format_of(target, format)
        drawn = job.each(job.spans(size), size, client, progress, None)
        blocks = ((job.labelled(block.values, span, {}), block.counts) for span, block in drawn)
        stream = Stream(job.labels, job.numbers, blocks, job.per_realization(job.numbers))
        if kind is zarr:
            checkpoints.write_store(job, stream, target, size, force, resume, client, progress)
        else:
            ensembles.write_stream(stream, target, format, force)
        if kind is csv and job.size > _READ_AT_ONCE:
            whole = cache(partial(ensembles.read_ensemble, target))
            source = Source(target).watching(target)
            values = on_disk(source, lambda first, end: whole().values[first:end], stream.shape)
            return job.labelled(values, job.numbers, stream.counts)
        return ensembles.read_ensemble(target)
