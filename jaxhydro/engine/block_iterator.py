"""The iterator that `jaxhydro.blocks` returns."""

from collections.abc import Iterator
from typing import Any

from jaxhydro.engine.dispatch import Make, in_blocks
from jaxhydro.engine.execution import Block, Progress
from jaxhydro.engine.job import Job


class BlockIterator(Iterator[Any]):
    """Labelled blocks. Until the first is taken, a consumer may take over the whole job."""

    def __init__(self, job: Job, client: Any, progress: Progress) -> None:
        self.job, self._client, self._progress, self._is_begun = job, client, progress, False
        drawn, labelled = in_blocks(job, client, progress), job.labeller.labelled
        self._blocks = (labelled(block.values, span, block.counts) for span, block in drawn)

    def __next__(self) -> Any:
        self._is_begun = True
        return next(self._blocks)

    def close(self) -> None:
        self._is_begun = True
        self._blocks.close()

    @property
    def can_fuse(self) -> bool:
        """Whether the scan's own output is all of the flows that are still to come."""
        return not (self._is_begun or self.job.fitted._labels.variables) and self.job.is_as_scanned

    def fused(self, make: Make) -> Iterator[tuple[range, Block]]:
        """What `make` gives for each span of realizations, in place of the blocks."""
        self.close()
        return in_blocks(self.job, self._client, self._progress, make)
