"""Ensembles to files: `jaxhydro.write`, and what `generate` does with an `output`."""

import json
import os
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from jaxhydro.api.jobs import Job, Progress, made, warn_of_capping
from jaxhydro.errors import InputError, warn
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
    stream = Stream.of(flows)
    with ensembles.claiming(path, format, force) as target:
        ensembles.write_stream(stream, target, format, force)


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
    with ensembles.claiming(path, format, force, resume) as target:
        return _write_job(job, target, format, force, resume, client, progress)


def write_and_open(
    job: Job,
    path: PathLike,
    format: str | None,
    force: bool,
    resume: bool,
    client: Any,
    progress: Progress,
) -> xr.DataArray:
    """`write_job`, and then open the ensemble before another run can replace it."""
    with ensembles.claiming(path, format, force, resume) as target:
        _write_job(job, target, format, force, resume, client, progress)
        return ensembles.read_ensemble(target)


def _write_job(
    job: Job,
    target: Path,
    format: str | None,
    force: bool,
    resume: bool,
    client: Any,
    progress: Progress,
) -> dict[str, int]:
    if not (resume and any(map(zarr.recognises, (target, _beside(target))))):
        require_room(target, job.size)
    size = job.block_size(here=client is None)
    stream = Stream(
        job.labels, job.numbers, job.each(made, job.spans(size), size, client, progress)
    )
    if ensembles.format_of(target, format) is zarr:
        _write_store(job, stream, target, size, force, resume, client, progress)
    else:
        ensembles.write_stream(stream, target, format, force)
    warn_of_capping(stream.attrs)
    return counts_in(stream.attrs)


def _beside(target: Path) -> Path:
    return target.with_name(target.name + ".partial")


def _write_store(
    job: Job,
    stream: Stream,
    target: Path,
    size: int,
    force: bool,
    resume: bool,
    client: Any,
    progress: Progress,
) -> None:
    """A store that is to replace another is built beside it."""
    request, beside = _request(job), _beside(target)
    begun = beside if zarr.recognises(beside) else target
    if resume and zarr.recognises(begun):
        path, size = begun, _require_same(begun, request)
        if path != target and not force and _is_newer(target, path):
            raise InputError(
                f"{target} was written after {path.name} was begun. "
                "To replace it all the same, give --force as well as --resume."
            )
    else:
        path = beside if os.path.lexists(target) else target
        with writing(path, force, zarr.recognises) as partial_path:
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


def _is_newer(target: Path, store: Path) -> bool:
    """Whether `target` is not the one that the store was begun to replace."""
    if not (target.is_dir() and zarr.recognises(target)):
        return False
    return target.stat().st_mtime_ns > (store / ".zgroup").stat().st_mtime_ns


def _fill(
    job: Job, stream: Stream, store: zarr.Store, size: int, client: Any, progress: Progress
) -> None:
    done = store.written()
    spans = [span for span in job.spans(size) if span.start - job.numbers.start not in done]
    left = sum(map(len, spans))
    require_room(store.path, zarr.size_of(stream) // len(job.numbers) * left)
    if progress:
        progress(len(job.numbers) - left)
    work = partial(_store_block, store, zarr.marks_of(store.path)["request"], client is not None)
    for _ in job.each(work, spans, size, client, progress):
        pass
    store.finish(stream)


def _store_block(
    store: zarr.Store, request: str, on_worker: bool, job: Job, threads: int | None, span: range
) -> None:
    block = job.make(span, threads)
    # Workers hold no lock, and may outlive a run that was killed and whose store was replaced.
    if zarr.marks_of(store.path).get("request") != request:
        raise InputError(
            f"A Dask worker cannot see the store {store.path}. Workers write Zarr themselves: "
            "choose a path on a file system that they all share, or another format, such as .nc."
            if on_worker
            else f"{store.path} was removed or replaced while it was being written."
        )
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
        "processor",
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
        if begun.get(name) != value and (name != "processor" or name in begun):
            values = "" if name == "model_hash" else f" ({begun.get(name)}, not {value})"
            raise InputError(
                f"{path} was begun with another "
                f"{_NAMES.get(name, name.replace('_', ' '))}{values}. "
                "Resume with the same, or start again with --force and without --resume."
            )
    if "processor" not in begun and zarr.is_unfinished(path):
        warn(
            f"{path} does not record the processor that began it. If that had other vector "
            "instructions than this one, the remaining blocks may differ from those it would make."
        )
    return int(marks["block"])
