"""Making a job's blocks in turn, with later ones under way on this machine or on a cluster."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from jaxhydro.engine.cluster import on_cluster
from jaxhydro.engine.execution import Block, Progress
from jaxhydro.engine.job import Job
from jaxhydro.engine.workers import cores, in_order
from jaxhydro.errors import counted, warn
from jaxhydro.models.markov.published import CEILING

Part = tuple[range, Block]
Make = Callable[[Job, range, int | None], Block]  # from a span and a number of threads

_BYTES_AT_WORK = 2**30


def in_blocks(job: Job, client: Any, progress: Progress, make: Make = Job.make) -> Iterator[Part]:
    """`each_span`, over the whole ensemble. A block that is too large is refused at once."""
    size = job.span_size(here=client is None)
    return each_span(job, job.spans(size), size, client, progress, make)


def each_span(
    job: Job, spans: Iterable[range], size: int, client: Any, progress: Progress, make: Make
) -> Iterator[Part]:
    """Each span, of at most `size` realizations, with the block that `make` gives for it."""
    if client is not None:
        parts = on_cluster(client, partial(_part, job, make, 1), spans)
    else:
        parts = _here(job, make, spans, size)
    counts: Counter[str] = Counter()
    for span, block in parts:
        counts.update(block.counts)
        if progress:
            progress(len(span))
        yield span, block
    warn_of_capping(counts)


def _here(job: Job, make: Make, spans: Iterable[range], size: int) -> Iterator[Part]:
    most = min(_BYTES_AT_WORK // (4 * size * job.values), -(-len(job.numbers) // size))
    threads = int(np.clip(most, 1, cores()))
    yield from in_order(partial(_part, job, make, max(cores() // threads, 1)), spans, threads)


def _part(job: Job, make: Make, threads: int | None, span: range) -> Part:
    return span, make(job, span, threads)


def warn_of_capping(counts: Mapping[Any, Any]) -> None:
    if capped := counts.get("capped_draws"):
        warn(
            f"Capped {counted(capped, 'value')} at {CEILING:g} times the record's largest flow. "
            "The model is unstable: fit it with fewer lags and windows, or to a longer record."
        )
