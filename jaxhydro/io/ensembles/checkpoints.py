"""Filling a Zarr store block by block, so that a run which was stopped can be resumed."""

import json
import os
import re
from functools import partial
from pathlib import Path
from typing import Any

from jaxhydro.engine.blocks import Block, Progress
from jaxhydro.errors import InputError, warn
from jaxhydro.generation.job import Job, each_span
from jaxhydro.io.atomic import replace_folder, reporting, require_room, writing
from jaxhydro.io.ensembles import zarr
from jaxhydro.io.ensembles.layout import Layout
from jaxhydro.io.ensembles.stream import Stream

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


def beside(target: Path) -> Path:
    return target.with_name(target.name + ".partial")


def write_store(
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
    request, other = _request(job, stream.layout), beside(target)
    begun = other if zarr.recognises(other) else target
    if resume and zarr.recognises(begun):
        path, size = begun, _require_same(begun, request)
        if path != target and not force and _is_newer(target, path):
            raise InputError(
                f"{target} was written after {path.name} was begun. "
                "To replace it all the same, give --force as well as --resume."
            )
    else:
        path = other if os.path.lexists(target) else target
        with writing(path, force, zarr.recognises) as partial_path:
            zarr.Store.create(stream, partial_path, size, request)

    advice = f" {path} is unfinished: run the same again with --resume to go on."
    try:
        with reporting(path, advice):
            if zarr.is_unfinished(path):
                _fill(job, stream, zarr.Store.at(path, stream), size, client, progress)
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
    request = zarr.marks_of(store.path)["request"]
    work = partial(_store_block, store, stream.layout, request, client is not None)
    for _ in each_span(job, spans, size, client, progress, work):
        pass
    store.finish(stream)


def _store_block(
    store: zarr.Store,
    layout: Layout,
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
    arrays = layout.arrays(job.labeller.labelled(block.values, span, {}))
    store.write(span.start - job.numbers.start, arrays, block.counts)
    return block._replace(values=None)


def _request(job: Job, layout: Layout) -> dict[str, Any]:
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
    template = job.labeller.template
    labels = {
        "sites": template["site"].values.tolist(),
        "start": str(template["time"].values[0])[:10],
        "source_dates": int(layout.has_source_dates),
    }
    if layout.is_dataset:
        labels["variables"] = [[each.name, each.units] for each in layout.variables]
    recorded = {name: template.attrs.get(name) for name in names}
    return {**recorded, "xla_flags": _checked_flags(template.attrs["xla_flags"]), **sizes, **labels}


def _checked_flags(text: str) -> str:
    """The flags that may change values, in order of name. Of a repeated flag, the last counts."""
    flags = {x.partition("=")[0]: x for x in _XLA_FLAG.findall(text)}
    return " ".join(sorted(x for x in flags.values() if not _UNCHECKED_FLAG.match(x))) or "none"


def _require_same(path: Path, request: dict[str, Any]) -> int:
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
