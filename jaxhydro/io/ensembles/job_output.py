"""What `generate` does with an `output`."""

from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from jaxhydro.engine.blocks import Progress
from jaxhydro.generation.job import Job, each_span
from jaxhydro.generation.labelling import label
from jaxhydro.io import ensembles
from jaxhydro.io.atomic import PathLike, require_room
from jaxhydro.io.ensembles import checkpoints, csv, netcdf, source_dates, zarr
from jaxhydro.io.ensembles.layout import Labelled
from jaxhydro.io.ensembles.lazy_arrays import on_disk
from jaxhydro.io.ensembles.opening import labelled
from jaxhydro.io.ensembles.source import Source
from jaxhydro.io.ensembles.stream import Stream

_READ_AT_ONCE = 2**25  # bytes of values; CSV is read whole, so a larger one waits until it is used


def write_job(
    job: Job,
    path: PathLike,
    format: str | None,
    force: bool,
    resume: bool,
    client: Any,
    progress: Progress,
) -> Labelled:
    """Write the ensemble, and open it before another run can replace it."""
    with ensembles.claiming(path, format, force, resume) as target:
        if not (resume and any(map(zarr.recognises, (target, checkpoints.beside(target))))):
            require_room(target, job.size)
        size, kind = job.span_size(here=client is None), ensembles.format_of(target, format)
        drawn = each_span(job, job.spans(size), size, client, progress, Job.make)
        blocks = ((_labelled(job, block.values, span), block.counts) for span, block in drawn)
        labels = job.labeller.template
        if job.settings.source_dates:
            labels = job.labeller.labelled(
                np.zeros((1, *job.shape), np.float32), job.numbers[:1], {}
            )
        stream = Stream(labels, job.numbers, blocks, job.labeller.per_realization(job.numbers))
        if kind is zarr:
            checkpoints.write_store(job, stream, target, size, force, resume, client, progress)
        else:
            ensembles.write_stream(stream, target, format, force)
        if kind is csv and job.size > _READ_AT_ONCE:
            return _read_when_used(stream, target)
        if kind is netcdf and _is_lone_variable(job) and not stream.per_realization:
            return netcdf.as_written(stream, target)
        return ensembles.read_ensemble(target)


def _is_lone_variable(job: Job) -> bool:
    return not (job.fitted._labels.variables or job.settings.source_dates)


def _labelled(job: Job, values: np.ndarray, span: range) -> Labelled:
    """A writer needs only a block's axes, since the stream has all else."""
    if _is_lone_variable(job):
        return label(values, span, job.fitted._labels, job.timeline.first, job.step)
    return job.labeller.labelled(values, span, {})


def _read_when_used(stream: Stream, target: Path) -> Labelled:
    whole = cache(partial(ensembles.read_ensemble, target))
    source, layout = Source(target).watching(target), stream.layout

    def columns(first: int, end: int) -> np.ndarray:
        return layout.side_by_side(layout.arrays(whole().isel(realization=slice(first, end))))

    def dates(first: int, end: int) -> np.ndarray:
        return whole()[source_dates.NAME].values[first:end]

    values, sources = on_disk(source, columns, stream.shape), None
    if layout.has_source_dates:
        sources = on_disk(source, dates, stream.shape[:2], dtype=source_dates.DTYPE)
    return labelled(
        values, stream.numbers, stream.dates, stream.about(with_source_dates=True), sources
    )
