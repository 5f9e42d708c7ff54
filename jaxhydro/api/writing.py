"""Ensembles to files: `jaxhydro.write`, and what `generate` does with an `output`."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from jaxhydro.api.jobs import Job, Progress, made, warn_of_capping
from jaxhydro.errors import InputError
from jaxhydro.io import ensembles
from jaxhydro.io.atomic import PathLike, replace_folder, reporting, require_room, writing
from jaxhydro.io.ensembles import zarr
from jaxhydro.io.ensembles.stream import Stream
from jaxhydro.labels.ensembles import counts_in

_NAMES = {
    "model_hash": "model",
    "first": "first realization",
    "realizations": "number of realizations",
}


def write(
    flows: xr.DataArray, path: PathLike, format: str | None = None, *, force: bool = False
) -> None:
    """Write an ensemble. It appears whole or not at all, and only `force` replaces anything.

    Args:
        flows: Over (realization, time, site); in memory, or from `read_ensemble`.
        format: "netcdf", "zarr", "parquet", "csv", "pywr", "synhydro" (or "pywr-drb"), or
            "riverware". By default it follows from the suffix: .nc, .zarr, .parquet, .csv, .h5
            for Pywr, or .hdf5 for SynHydro.
    """
    ensembles.write_stream(Stream.of(flows), path, format, force)


def write_job(
    job: Job,
    path: PathLike,
    format: str | None,
    force: bool,
    resume: bool,
    client: Any,
    progress: Progress,
) -> dict[str, int]:
    """Returns the ensemble's counts."""
    target = ensembles.require_ensemble_path(path, format, force, resume)
    if not (resume and any(map(zarr.recognises, (target, _beside(target))))):
        require_room(target, job.size)
    size = job.block_size(here=client is None)
    stream = Stream(
        job.labels, job.numbers, job.each(made, job.spans(size), size, client, progress)
    )
    if ensembles.format_of(path, format) is zarr:
        _write_store(job, stream, target.absolute(), size, resume, client, progress)
    else:
        ensembles.write_stream(stream, target, format, force)
    warn_of_capping(stream.attrs)
    return counts_in(stream.attrs)


def _beside(target: Path) -> Path:
    return target.with_name(target.name + ".partial")


def _write_store(
    job: Job, stream: Stream, target: Path, size: int, resume: bool, client: Any, progress: Progress
) -> None:
    """A store that is to replace another is built beside it."""
    request, beside = _request(job), _beside(target)
    begun = beside if zarr.recognises(beside) else target
    if resume and zarr.recognises(begun):
        path, size = begun, _require_same(begun, request)
    else:
        path = beside if os.path.lexists(target) else target
        with writing(path, True, zarr.recognises) as partial_path:
            zarr.Store.create(stream, partial_path, size, request)

    advice = f" {path} is unfinished: run the same again with --resume to go on."
    try:
        with reporting(path, advice):
            if zarr.is_unfinished(path):
                _fill(job, stream, zarr.Store(path, stream.name), size, client, progress)
            stream.attrs |= counts_in(zarr.marks_of(path))
            if path != target:
                replace_folder(path, target)
    except KeyboardInterrupt as stop:
        stop.add_note(advice.strip())
        raise


def _fill(
    job: Job, stream: Stream, store: zarr.Store, size: int, client: Any, progress: Progress
) -> None:
    done = store.written()
    spans = [span for span in job.spans(size) if span.start - job.numbers.start not in done]
    left = sum(map(len, spans))
    require_room(store.path, zarr.size_of(stream) // len(job.numbers) * left)
    if progress:
        progress(len(job.numbers) - left)
    for _ in job.each(partial(_store_block, store), spans, size, client, progress):
        pass
    store.finish(stream)


def _store_block(store: zarr.Store, job: Job, threads: int | None, span: range) -> None:
    block = job.make(span, threads)
    store.write(span.start - job.numbers.start, block.values, counts_in(block.attrs))


def _request(job: Job) -> dict[str, Any]:
    """All that the values and their labels depend on."""
    names = (
        "model_hash",
        "seed",
        "step",
        "units",
        "scenario",
        "sampler",
        "jaxhydro_version",
        "jax_version",
        "platform",
    )
    sizes = {"years": job.years, "realizations": len(job.numbers), "first": job.numbers.start}
    labels = {
        "sites": job.labels["site"].values.tolist(),
        "start": str(job.labels["time"].values[0])[:10],
    }
    return {**{name: job.labels.attrs.get(name) for name in names}, **sizes, **labels}


def _require_same(path: Path, request: dict[str, Any]) -> int:
    """The size of the store's blocks."""
    marks = zarr.marks_of(path)
    if not (begun := json.loads(marks.get("request", "{}"))):
        raise InputError(f"{path} was not begun by generate, so it cannot be resumed.")
    for name, value in request.items():
        if begun.get(name) != value:
            values = "" if name == "model_hash" else f" ({begun.get(name)}, not {value})"
            raise InputError(
                f"{path} was begun with another "
                f"{_NAMES.get(name, name.replace('_', ' '))}{values}. "
                "Resume with the same, or start again with --force and without --resume."
            )
    return int(marks["block"])
