"""`jaxhydro.blocks`."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import xarray as xr

from jaxhydro.engine.execution import Progress
from jaxhydro.engine.job import Job, made, warn_of_capping
from jaxhydro.engine.scenario import Scenario
from jaxhydro.models.fitted import Fitted


def blocks(
    fitted: Fitted,
    years: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    scenario: Scenario | None = None,
    device: str | None = None,
    client: Any = None,
    progress: Progress = None,
) -> Iterator[xr.DataArray]:
    """The ensemble of `generate`, in consecutive blocks. The next are made while one is used."""
    job = Job.checked(
        fitted, years, realizations, seed, first, step, scenario, False, device, client
    )
    drawn = job.in_blocks(made, client, progress)

    def iterate() -> Iterator[xr.DataArray]:
        counts: Counter[str] = Counter()
        for span, block in drawn:
            counts.update(block.counts)
            yield job.labelled(block.values, span, block.counts)
        warn_of_capping(counts)

    return iterate()
