"""What `generate` does with an `output`.

A Zarr store is filled where its blocks are made, and a run that was stopped can be resumed.
"""

import json
import os
import re
from functools import cache, partial
from pathlib import Path

import numpy as np

from jaxhydro.data.variables import Variable
from jaxhydro.engine.blocks import Block
from jaxhydro.errors import InputError, warn
from jaxhydro.generation.job import Job
from jaxhydro.generation.request import Request
from jaxhydro.io import ensembles
from jaxhydro.io.atomic import replace_folder, reporting, require_room, writing
from jaxhydro.io.ensembles import cf, csv, netcdf, zarr
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.metadata import Json, labelled, metadata_of
from jaxhydro.io.ensembles.stream import SOURCE_DATE, SOURCE_TYPE, Labelled, Stream, arrays_of

_READ_AT_ONCE = 2**25  # bytes of values; CSV is read whole, so a larger one waits until it is used
_NAMES = {
    "model_hash": "model",
    "source_dates": "choice of source dates",
    "variables": "set of variables and units",
    "first": "first realization",
    "realizations": "number of realizations",
    "xla_flags": "setting of XLA_FLAGS",
}
_XLA_FLAG = re.compile(r"""(?:"[^"]*"|'[^']*'|\S)+""")
# The number of devices and dumps change no value. The instruction set is compared as the processor.
_UNCHECKED_FLAG = re.compile(
    r"none$|--xla_(force_host_platform_device_count|(gpu_)?dump_|cpu_max_isa)"
)


def write_job(job: Job, request: Request) -> Labelled:
    """Write the ensemble, and open it before another run can replace it."""
    assert request.output is not None
    force, resume = request.force, request.resume
    with ensembles.claiming(request.output, request.format, force, resume) as target:
        if not (resume and any(map(zarr.recognises, (target, zarr.replacement(target))))):
            require_room(target, job.size)
        job.require_memory_for_each()
        kind, label = ensembles.format_of(target, request.format), job.labelled
        blocks = ((label(block.values, span, {}), block.counts) for span, block in job.parts())
        first = job.template
        if job.settings.source_dates:
            first = label(np.zeros((1, *job.shape), np.float32), job.numbers[:1], {})
        stream = Stream(first, job.numbers, blocks, job.per_realization(job.numbers))
        if kind is zarr.FORMAT:
            _write_store(job, stream, target, force, resume)
        else:
            ensembles.write_stream(stream, target, kind, force)
        if kind is csv.FORMAT and job.size > _READ_AT_ONCE:
            return _read_when_used(stream, target)
        is_plain = not (stream.is_dataset or stream.has_source_dates or stream.per_realization)
        if kind is netcdf.FORMAT and is_plain:
            return netcdf.as_written(stream, target)
        return ensembles.read_ensemble(target)


def _read_when_used(stream: Stream, target: Path) -> Labelled:
    whole, source = cache(partial(ensembles.read_ensemble, target)), Source(target).watching(target)

    def columns(rows: slice) -> np.ndarray:
        return stream.side_by_side(arrays_of(whole().isel(realization=rows), stream.variables))

    values, dates = source.array(columns, stream.shape), None
    if stream.has_source_dates:
        dates = source.array(
            lambda x: whole()[SOURCE_DATE].values[x], stream.shape[:2], SOURCE_TYPE
        )
    about = metadata_of(stream, with_source_dates=True)
    return labelled(about, stream.numbers, stream.dates, values, dates)


def _write_store(job: Job, stream: Stream, target: Path, force: bool, resume: bool) -> None:
    """A store that is to replace another is built beside it."""
    request, other = _request(job, stream), zarr.replacement(target)
    begun = other if zarr.recognises(other) else target
    if resume and zarr.recognises(begun):
        path, size = begun, _require_same(begun, request)
        if path != target and not force and _is_newer(target, path):
            raise InputError(
                f"{target} was written after {path.name} was begun. "
                "To replace it all the same, give --force as well as --resume."
            )
    else:
        path, size = other if os.path.lexists(target) else target, job.span_size()
        with writing(path, force, zarr.recognises) as partial_path:
            zarr.Store.create(stream, partial_path, size, request)

    advice = f" {path} is unfinished: run the same again with --resume to go on."
    try:
        with reporting(path, advice):
            if zarr.is_unfinished(path):
                _fill(job, stream, path, size)
            if path != target:
                replace_folder(path, target)
    except KeyboardInterrupt as stop:
        stop.add_note(advice.strip())
        raise


def _fill(job: Job, stream: Stream, path: Path, size: int) -> None:
    store = zarr.Store(path, cf.Header(stream).names)
    done = store.written()
    spans = [span for span in job.spans(size) if span.start - job.numbers.start not in done]
    left = sum(map(len, spans))
    require_room(path, zarr.FORMAT.size_of(stream) // len(job.numbers) * left)
    if job.progress:
        job.progress(len(job.numbers) - left)
    request = zarr.marks_of(path)["request"]
    work = partial(_store_block, store, stream.variables, request, job.client is not None)
    for _ in job.parts(work, spans):
        pass
    store.finish(stream)


def _store_block(
    store: zarr.Store,
    variables: list[Variable],
    request: str,
    on_worker: bool,
    job: Job,
    span: range,
    threads: int | None,
) -> Block:
    """Make a block and store it there and then, so that only its counts are sent back."""
    block = job.make(span, threads)
    # Workers hold no lock, and may outlive a run that was killed and whose store was replaced.
    if zarr.marks_of(store.path).get("request") != request:
        raise InputError(
            f"A Dask worker cannot see the store {store.path}. Workers write Zarr themselves: "
            "choose a path on a file system that they all share, or another format, such as .nc."
            if on_worker
            else f"{store.path} was removed or replaced while it was being written."
        )
    arrays = arrays_of(job.labelled(block.values, span, {}), variables)
    store.write(span.start - job.numbers.start, arrays, block.counts)
    return block._replace(values=None)


def _is_newer(target: Path, store: Path) -> bool:
    """Whether `target` is not the one that the store was begun to replace."""
    if not (target.is_dir() and zarr.recognises(target)):
        return False
    return target.stat().st_mtime_ns > (store / ".zgroup").stat().st_mtime_ns


def _request(job: Job, stream: Stream) -> Json:
    """All that the values and their labels depend on."""
    names = (
        "model_hash",
        "seed",
        "step",
        "units",
        "scenario",
        "uncertainty",
        "covariates_hash",
        "history_hash",
        "sampler",
        "method_version",
        "jaxhydro_version",
        "jax_version",
        "jaxlib_version",
        "platform",
        "processor",
        "block_size",
    )
    sizes = {"years": job.years, "realizations": len(job.numbers), "first": job.numbers.start}
    if job.is_cut:
        sizes["steps"] = job.timeline.length
    template = job.template
    labels = {
        "sites": template["site"].values.tolist(),
        "start": str(template["time"].values[0])[:10],
        "source_dates": int(stream.has_source_dates),
    }
    if stream.is_dataset:
        labels["variables"] = [[each.name, each.units] for each in stream.variables]
    recorded = {name: template.attrs.get(name) for name in names}
    return {**recorded, "xla_flags": _checked_flags(template.attrs["xla_flags"]), **sizes, **labels}


def _checked_flags(text: str) -> str:
    """The flags that may change values, in order of name. Of a repeated flag, the last counts."""
    flags = {x.partition("=")[0]: x for x in _XLA_FLAG.findall(text)}
    return " ".join(sorted(x for x in flags.values() if not _UNCHECKED_FLAG.match(x))) or "none"


def _require_same(path: Path, request: Json) -> int:
    """The size of the store's blocks."""
    marks = zarr.marks_of(path)
    if not (begun := json.loads(marks.get("request", "{}"))):
        raise InputError(f"{path} was not begun by generate, so it cannot be resumed.")
    # The first release recorded none of these.
    begun = {"method_version": 1, "uncertainty": 0, "source_dates": 0, **begun}
    if begun["method_version"] != request["method_version"]:
        raise InputError(
            f"{path} was begun with another method version ({begun['method_version']}, not "
            f"{request['method_version']}), under which a seed gives other values. Resume it with "
            f"jaxhydro {begun.get('jaxhydro_version')}, which remakes them, or start again with "
            "--force and without --resume."
        )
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
