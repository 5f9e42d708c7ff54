"""A checked request for an ensemble, which makes its realizations a span at a time."""

import math
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxhydro.data.steps import Step, axis_size, step_starts
from jaxhydro.data.timeline import Timeline
from jaxhydro.engine import devices
from jaxhydro.engine.blocks import Block, Blocking, Lanes, Progress, execute, stays_on_device
from jaxhydro.engine.cluster import Client, on_cluster
from jaxhydro.engine.devices import Hardware, require_recorded
from jaxhydro.engine.host import cores, in_order, memory, require_memory
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.generation.labelling import (
    NUMBER_BYTES,
    drawn_parameters,
    labelled,
    labelled_size,
    made_step,
    source_coordinate,
    summed,
    time_axis,
)
from jaxhydro.generation.paths import Paths
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.markov.published import CEILING
from jaxhydro.stages.assembly import assembled
from jaxhydro.stages.draws import Settings
from jaxhydro.stages.pipeline import Stages
from jaxhydro.stages.uncertainty.sampling import Knowledge
from jaxhydro.version import __version__

# Values in a span. Earlier stages run more realizations at once, which a small span would waste.
_LEAST, _LEAST_WITH_STAGES, _MOST = 2_000_000, 8_000_000, 40_000_000
_INSTEAD = (
    "Ask for fewer realizations or years. Or write it to a file with output=, go through it with "
    "jaxhydro.blocks, or keep just what you need of it with jaxhydro.reduce."
)
_FEWER = (
    "Something is kept for each realization, so ask for fewer. More can be made in parts, with "
    "--first (first=)."
)
_TASK_BYTES = 5000  # that Dask's graph takes for each span
_BYTES_AT_WORK = 2**30  # in the spans that this machine makes at once

Make = Callable[["Job", range, int | None], Block]  # from a span and a number of threads
Part = tuple[range, Block]


def _versions() -> tuple[str, str]:
    return __version__, jax.__version__


@dataclass(frozen=True, eq=False)
class Job:
    """It can be sent to a worker, which then makes a span of the realizations."""

    fitted: Fitted
    timeline: Timeline
    numbers: range
    seed: int
    settings: Settings
    paths: Paths | None  # of covariates
    knowledge: Knowledge | None  # if parameters are drawn
    attributes: dict[str, Any]  # that say how the ensemble is made
    device: str | None
    hardware: Hardware
    blocking: Blocking  # without its devices, which a worker finds for itself
    client: Client | None
    progress: Progress
    versions: tuple[str, str] = field(default_factory=_versions)

    def __getstate__(self) -> dict[str, Any]:
        kept = {k: x for k, x in vars(self).items() if k not in ("template", "_time")}  # large
        return kept | {"client": None, "progress": None}  # they belong to this process

    def stages(self, numbers: range) -> Stages:
        path = None if self.paths is None else self.paths.of(numbers)
        with devices.preparing_on(self.device or self.platform):
            return assembled(self.fitted._draws, self.settings._replace(path=path))

    @property
    def step(self) -> Step:
        return self.timeline.step

    @property
    def years(self) -> int:
        """That are run."""
        return self.timeline.years

    @property
    def platform(self) -> str:
        return self.hardware.platform

    @property
    def made_step(self) -> Step:
        """That of the last stage, which may then be summed."""
        return made_step(self.fitted._labels, self.step)

    @property
    def is_cut(self) -> bool:
        """Whether the ensemble is only a part of the years that are run."""
        return self.timeline.kept(self.made_step) != slice(0, self.timeline.run_in(self.made_step))

    @property
    def values(self) -> int:
        """That the last stage makes for one realization."""
        return round(self.years * self.made_step.per_year) * self.shape[1]

    @property
    def size(self) -> int:
        """The bytes of the whole ensemble."""
        return 4 * len(self.numbers) * math.prod(self.shape)

    @property
    def _memory(self) -> int:
        """Those bytes, with the ensemble's coordinates."""
        count, length = len(self.numbers), self.timeline.length
        coordinates = count * (8 * length * self.settings.source_dates + self._drawn_bytes)
        return labelled_size(self.fitted._labels, count, length) + coordinates

    @property
    def _drawn_bytes(self) -> int:
        """Of a realization's four drawn parameters."""
        return 0 if self.knowledge is None else 16 * len(self.fitted._labels.modelled)

    def require_memory_for_each(self, size: float = 0) -> None:
        """Refuse realizations whose coordinates, and `size` bytes more of each, would not fit."""
        require_memory(len(self.numbers) * (NUMBER_BYTES + self._drawn_bytes + size), _FEWER)

    @property
    def shape(self) -> tuple[int, int]:
        """Of one realization's values. Any source dates are their last column."""
        return self.timeline.length, len(self.fitted._labels.sites) + self.settings.source_dates

    @cached_property
    def _last(self) -> tuple[int, bool]:
        """The realizations in a block of the last stage, and whether its scan makes just times."""
        stages = self.stages(self.numbers[:1])
        whole = stages[-1].sampler is not None and stages[-1].link.times(1) is None
        return self.blocking.sizes(stages)[-1], whole

    @property
    def _most(self) -> int:
        """Values in a span. An accelerator holds them in a quarter of its memory."""
        return _MOST if self.blocking.memory is None else self.blocking.memory // 16

    @property
    def is_as_scanned(self) -> bool:
        """Whether the last stage makes just the ensemble, in blocks that are small enough to hold.

        It does not depend on which realizations are asked for.
        """
        lanes, whole = self._last
        return (
            whole
            and self.step is self.made_step
            and not self.is_cut
            and not self.settings.source_dates
            and self.shape[1] == len(self.fitted._labels.modelled)
            and lanes * self.values <= self._most
        )

    def span_size(self) -> int:
        """Whole blocks of the last stage for every device, unless those would be too large."""
        return self._span_size(len(devices.chosen(self.device)) if self.client is None else 1)

    def _span_size(self, blocks: int) -> int:
        splits = any(stage.link.lookahead for stage in self.stages(self.numbers[:1]))
        lanes = self._last[0] * blocks
        least = _LEAST_WITH_STAGES if splits else _LEAST
        size = lanes * max(round(least / (lanes * self.values)), 1)
        while size * self.values > self._most and size > 1:
            size //= 2 if size % 2 == 0 else 5 if size % 5 == 0 else size
        need = 4 * self.values * size + axis_size(self.timeline.length)
        require_memory(need, "Ask for fewer years, or a longer step.")
        return size

    def spans(self, size: int) -> Iterator[range]:
        return (self.numbers[first : first + size] for first in range(0, len(self.numbers), size))

    def run(
        self,
        numbers: range,
        threads: int | None = None,
        progress: Progress = None,
        use: Callable[[Lanes], Any] | None = None,
        sources: np.ndarray | None = None,
    ) -> Block:
        """What the last stage makes; or what `use` makes of each of its blocks, on the device."""
        if self.versions != _versions():
            raise InputError(
                f"A worker has jaxhydro and JAX {_versions()}, and the request is for "
                f"{self.versions}. Other versions may give other values: install the same on all."
            )
        require_recorded(self.hardware, self.device or self.platform)
        blocking = self.blocking._replace(devices=devices.chosen(self.device or self.platform))
        task = self.stages(numbers), self.years, numbers, self.seed, blocking
        return execute(*task, threads=threads, progress=progress, use=use, sources=sources)

    def make(self, numbers: range, threads: int | None = None, progress: Progress = None) -> Block:
        if stays_on_device(self.platform) and len(numbers) > (size := self.span_size()):
            # A device holds the earlier stages' flows, so it takes one span at a time.
            spans = (numbers[first : first + size] for first in range(0, len(numbers), size))
            return self._joined(numbers, ((x, self.make(x, threads, progress)) for x in spans))
        months = (len(numbers), 12 * self.years)
        sources = np.empty(months, np.int32) if self.settings.source_dates else None
        values, counts = self.run(numbers, threads, progress, sources=sources)
        kept = self.timeline.kept(self.made_step)
        if self.is_cut:
            values = np.ascontiguousarray(values[:, kept])
        values = summed(values, self.fitted._labels, self.timeline.first, self.step)
        if sources is not None:
            values = np.concatenate([values, self._by_day(sources)[:, kept, None]], axis=2)
        return Block(values, counts)

    def _by_day(self, sources: np.ndarray) -> np.ndarray:
        """The source of each day that is run, from that of each month's first."""
        months = step_starts(self.timeline.start, sources.shape[1] + 1, Step.MONTHLY)
        firsts = (months - months[0]).astype(np.int32)
        days = np.repeat(sources - firsts[:-1], np.diff(firsts), axis=1)
        days += np.arange(firsts[-1], dtype=np.int32)
        return days.astype(np.float32)

    def parts(
        self, make: Make | None = None, spans: Iterable[range] | None = None
    ) -> Iterator[Part]:
        """Each span with the block that `make` gives for it, while later ones are under way.

        By default they are all spans, and the ensemble's values. One that is too large is refused
        at once.
        """
        size = self.span_size()
        return self._parts(make or Job.make, self.spans(size) if spans is None else spans, size)

    def _parts(self, make: Make, spans: Iterable[range], size: int) -> Iterator[Part]:
        if self.client is not None:
            parts = on_cluster(self.client, partial(_part, self, make, 1), spans)
        else:
            at_work = min(_BYTES_AT_WORK, memory() / 8)  # each span is copied a few times
            most = min(at_work // (4 * size * self.values), -(-len(self.numbers) // size))
            threads = int(np.clip(most, 1, cores()))
            parts = in_order(partial(_part, self, make, max(cores() // threads, 1)), spans, threads)
        counts: Counter[str] = Counter()
        for span, block in parts:
            counts.update(block.counts)
            if self.progress:
                self.progress(len(span))
            yield span, block
        warn_of_capping(counts)

    def in_memory(self) -> Any:
        """The whole ensemble, labelled."""
        require_memory(self._memory, _INSTEAD)
        if self.client is None and self.step is self.made_step and not self.is_cut:
            whole = self.make(self.numbers, progress=self.progress)
            warn_of_capping(whole.counts)
        else:
            whole = self._joined(self.numbers, self.parts())
        return self.labelled(whole.values, self.numbers, whole.counts)

    def _joined(self, numbers: range, parts: Iterable[Part]) -> Block:
        whole = Block(np.empty((len(numbers), *self.shape), np.float32), Counter())
        for span, block in parts:
            whole.values[span.start - numbers.start :][: len(span)] = block.values
            whole.counts.update(block.counts)
        return whole

    def lazily(self) -> Any:
        """The whole ensemble, labelled and backed by Dask."""
        import dask
        import dask.array

        self.require_memory_for_each(_TASK_BYTES / (size := self._span_size(1)))
        shared, parts = dask.delayed(self, traverse=False), []
        for span in self.spans(size):
            values = dask.delayed(_values)(shared, span.start, span.stop)
            parts.append(dask.array.from_delayed(values, (len(span), *self.shape), np.float32))
        return self.labelled(dask.array.concatenate(parts), self.numbers, {})

    @cached_property
    def template(self) -> Any:
        """The ensemble's first realization, all zero and with no counts or drawn parameters."""
        zeros = np.zeros((1, self.timeline.length, len(self.fitted._labels.sites)), np.float32)
        return self._labelled(zeros, self.numbers[:1], {})

    def per_realization(self, numbers: range) -> dict[Any, Any]:
        """The coordinates that have a value for each realization."""
        coords: dict[Any, Any] = {} if self.paths is None else self.paths.coordinates(numbers)
        if self.knowledge is not None:
            coords |= drawn_parameters(self.knowledge, self.fitted, self.seed, numbers)
        return coords

    def labelled(self, values: np.ndarray, numbers: range, counts: Mapping[str, int]) -> Any:
        """A DataArray, or for a model of several variables a Dataset."""
        coords = self.per_realization(numbers)
        if self.settings.source_dates:
            coords["source_date"] = source_coordinate(self.fitted, values[..., -1])
            values = values[..., :-1]
        made = self._labelled(values, numbers, counts)
        return made.assign_coords(coords) if coords else made

    def _labelled(self, values: np.ndarray, numbers: range, counts: Mapping[str, int]) -> Any:
        labels, about = self.fitted._labels, {**self.attributes, **counts}
        return labelled(values, numbers, labels, self.timeline.first, self.step, about, self._time)

    @cached_property
    def _time(self) -> xr.Variable:
        """All blocks share it, since it may be larger than their values."""
        return time_axis(self.timeline.first, self.timeline.length, self.step)


def _part(job: Job, make: Make, threads: int | None, span: range) -> Part:
    return span, make(job, span, threads)


def _values(job: Job, first: int, end: int) -> np.ndarray:
    return job.make(range(first, end), threads=1).values


def warn_of_capping(counts: Mapping[str, int]) -> None:
    if capped := counts.get("capped_draws"):
        warn(
            f"Capped {counted(capped, 'value')} at {CEILING:g} times the record's largest flow. "
            "The model is unstable: fit it with fewer lags and windows, or to a longer record."
        )


class BlockIterator(Iterator[Any]):
    """Labelled blocks, which a loop takes once. Our own functions draw them all, at each call."""

    def __init__(self, job: Job) -> None:
        self.job, self._is_begun = job, False
        self._blocks = self._drawn()

    def _drawn(self) -> Generator[Any, None, None]:
        return (self.job.labelled(x.values, span, x.counts) for span, x in self.job.parts())

    def __next__(self) -> Any:
        self._is_begun = True
        return next(self._blocks)

    def close(self) -> None:
        self._blocks.close()

    def whole_job(self) -> Job:
        self.job.require_memory_for_each(4 * self.job.shape[1])  # an answer for each site, at least
        if self._is_begun:
            warn(
                "Blocks have already been taken from this iterator. They are drawn again, so that "
                f"all {counted(len(self.job.numbers), 'realization')} count. To leave some out, "
                "ask for the others with `first` and `realizations`."
            )
        return self.job

    def whole(self) -> Iterator[Any]:
        self.whole_job()
        return self._drawn()

    @property
    def can_fuse(self) -> bool:
        """Whether the scan's own output is all of the flows, and their answers need no weights."""
        job = self.job
        is_weighted = job.paths is not None and job.paths.weights is not None
        return not (job.fitted._labels.variables or is_weighted) and job.is_as_scanned

    def fused(self, make: Make) -> Iterator[Part]:
        """What `make` gives for each span of realizations, in place of the blocks."""
        return self.whole_job().parts(make)
