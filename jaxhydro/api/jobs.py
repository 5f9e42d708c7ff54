"""A request for an ensemble, which can be made whole or a block at a time, here or elsewhere."""

import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxhydro.api import attainment
from jaxhydro.api.arguments import MOST_YEARS, realization_numbers, seed_number, whole_number
from jaxhydro.api.labelling import after_record, label, settle_step
from jaxhydro.api.running import Run, Series, steps_in_years
from jaxhydro.ensemble import devices
from jaxhydro.ensemble.blocks import lanes_for
from jaxhydro.ensemble.cluster import on_cluster, workers_hardware
from jaxhydro.ensemble.hardware import UNKNOWN, Hardware, local_hardware, require_recorded
from jaxhydro.ensemble.memory import require_memory
from jaxhydro.ensemble.programs import make_room
from jaxhydro.ensemble.workers import cores, in_order
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.labels.fitted import Fitted, require_sound
from jaxhydro.labels.scenario import Scenario, require_possible, seasons_of
from jaxhydro.labels.steps import Step
from jaxhydro.models.driver import DECADE
from jaxhydro.models.kinds import STAGED
from jaxhydro.models.markov.sampling import CEILING
from jaxhydro.models.precision import in_float32
from jaxhydro.models.spells.sampling import STEPS_AT_ONCE
from jaxhydro.version import __version__

Progress = Callable[[int], None] | None

# Values in a block. Earlier stages run more realizations at once, which a small block would waste.
_LEAST, _LEAST_WITH_STAGES, _MOST = 2_000_000, 8_000_000, 40_000_000
_BYTES_AT_WORK = 2**30


def _versions() -> tuple[str, str]:
    return __version__, jax.__version__


@dataclass(frozen=True, eq=False)
class Job:
    fitted: Fitted
    years: int
    numbers: range
    seed: int
    step: Step
    scenario: dict[str, Any]  # as it was given
    changes: dict[str, np.ndarray]
    direct: bool
    device: str | None
    hardware: Hardware
    versions: tuple[str, str] = field(default_factory=_versions)
    reached: dict[str, float] = field(default_factory=dict)  # what the scenario does

    @classmethod
    def checked(
        cls,
        fitted: Fitted,
        years: int | None,
        realizations: int,
        seed: int,
        first: int,
        step: str | None,
        scenario: Scenario | None,
        direct: bool,
        device: str | None,
        client: Any = None,
        lazy: bool = False,
    ) -> "Job":
        """With a `client`, the job is for its workers' hardware."""
        make_room()
        require_sound(fitted)
        years = whole_number(
            "years", fitted._labels.years if years is None else years, 1, MOST_YEARS
        )
        numbers = realization_numbers(realizations, first)
        changes = require_possible(scenario, fitted)
        given = {
            k: np.asarray(v, float).tolist() for k, v in (scenario or Scenario()).given.items()
        }
        settings = seed_number(seed), settle_step(fitted, step), given, changes, bool(direct)
        hardware = _hardware(device, client, lazy)
        job = cls(in_float32(fitted), years, numbers, *settings, device, hardware)
        if not changes:
            return job
        return replace(job, reached=attainment.attained(job._pilot, changes, job._modelled))

    @property
    def _modelled(self) -> tuple[str, ...]:
        labels = self.fitted._labels
        return tuple(labels.sites[site] for site in labels.sums.modelled)

    def _pilot(self, changes: attainment.Changes) -> attainment.Statistics:
        """The statistics that a scenario governs, in a run that is the same for every request."""
        numbers = np.arange(attainment.PILOT_REALIZATIONS)
        run = Run(self.fitted, numbers, 0, False, False, None, dict(changes))
        series = run.draw(after_record(self.fitted), attainment.PILOT_YEARS)
        daily = series.step is Step.DAILY
        measure = attainment.spell_statistics if daily else attainment.flow_statistics
        return measure(series.flows, seasons_of(series.dates, self.fitted))

    @property
    def platform(self) -> str:
        return self.hardware.platform

    @property
    def made_step(self) -> Step:
        """That of the last stage, which may then be summed."""
        return Step.DAILY if self.step is Step.DAILY else self.fitted._labels.step

    @property
    def values(self) -> int:
        """That the last stage makes for one realization."""
        return round(self.years * self.made_step.per_year) * len(self.fitted._labels.sites)

    @property
    def size(self) -> int:
        """The bytes of the whole ensemble."""
        sites = len(self.fitted._labels.sites)
        return 4 * len(self.numbers) * round(self.years * self.step.per_year) * sites

    def block_size(self, here: bool = True) -> int:
        """Whole blocks of the last stage for every device, unless those would be too large."""
        labels = self.fitted._labels
        split = self.made_step is not labels.step
        year = (
            STEPS_AT_ONCE // DECADE
            if labels.step is Step.DAILY
            else labels.step.seasons * (1 + 30 * split)
        )
        lanes = lanes_for(year * len(labels.sums.modelled), self.platform)
        lanes *= len(devices.chosen(self.device)) if here else 1
        least = _LEAST_WITH_STAGES if split or type(self.fitted.model) in STAGED else _LEAST
        size = lanes * max(round(least / (lanes * self.values)), 1)
        while size * self.values > _MOST * (1 if self.platform == "cpu" else 10) and size > 1:
            size //= 2 if size % 2 == 0 else 5 if size % 5 == 0 else size
        require_memory(4 * self.values * size, "Use fewer years, or a longer step.")
        return size

    def spans(self, size: int) -> Iterator[range]:
        return (self.numbers[first : first + size] for first in range(0, len(self.numbers), size))

    def make(
        self, numbers: range, threads: int | None = None, progress: Progress = None
    ) -> xr.DataArray:
        if self.versions != _versions():
            raise InputError(
                f"A worker has jaxhydro and JAX {_versions()}, and the request is for "
                f"{self.versions}. Other versions may give other values: install the same on all."
            )
        require_recorded(self.hardware, self.device or self.platform)
        run = self._run(numbers, progress)
        run.devices, run.threads = devices.chosen(self.device or self.platform), threads
        return self._labelled(run, run.draw(after_record(self.fitted), self.years))

    @cached_property
    def labels(self) -> xr.DataArray:
        """The ensemble's first realization, all zero and with no counts."""
        start, step = after_record(self.fitted), self.made_step
        length = steps_in_years(start, self.years, step)
        zeros = np.zeros((1, length, len(self.fitted._labels.sums.modelled)), np.float32)
        return self._labelled(self._run(self.numbers[:1], None), Series(zeros, start, step, length))

    def in_blocks(self, work: Callable[..., Any], client: Any, progress: Progress) -> Iterator[Any]:
        """`each`, over the whole ensemble. A block that is too large is refused at once."""
        size = self.block_size(here=client is None)
        return self.each(work, self.spans(size), size, client, progress)

    def each(
        self,
        work: Callable[..., Any],
        spans: Iterable[range],
        size: int,
        client: Any,
        progress: Progress,
    ) -> Iterator[Any]:
        """`work(job, threads, span)` for each span in turn, with later ones under way."""
        if client is not None:
            results = on_cluster(client, partial(_counted, work, self, 1), spans)
        else:
            results = self._here(work, iter(spans), size)
        for count, result in results:
            if progress:
                progress(count)
            yield result

    def _here(self, work: Callable[..., Any], spans: Iterator[range], size: int) -> Iterator[Any]:
        # The first goes alone, so that threads do not each compile the same program.
        if (first := next(spans, None)) is not None:
            yield _counted(work, self, None, first)
        threads = int(np.clip(_BYTES_AT_WORK // (4 * size * self.values), 1, cores()))
        yield from in_order(
            partial(_counted, work, self, max(cores() // threads, 1)), spans, threads
        )

    def _run(self, numbers: range, progress: Progress) -> Run:
        daily = self.step is Step.DAILY
        return Run(
            self.fitted, np.asarray(numbers), self.seed, daily, self.direct, progress, self.changes
        )

    def _labelled(self, run: Run, series: Series) -> xr.DataArray:
        flows = label(run, series, self.step, self.hardware)
        if self.scenario:
            flows.attrs["scenario"] = json.dumps(self.scenario)
            flows.attrs["scenario_reached"] = json.dumps(self.reached)
        return flows


def _hardware(device: str | None, client: Any, lazy: bool) -> Hardware:
    platform = devices.platform_of(device)
    if client is not None:
        return workers_hardware(client, device)
    try:
        devices.chosen(device)
    except InputError:
        if not lazy:
            raise
        warn(
            f"There is no {device} here and no Dask worker to ask, so the ensemble's processor is "
            "neither recorded nor checked. Start the cluster first."
        )
        return Hardware(platform, UNKNOWN)
    return local_hardware(device)


def _counted(
    work: Callable[..., Any], job: Job, threads: int | None, span: range
) -> tuple[int, Any]:
    return len(span), work(job, threads, span)


def made(job: Job, threads: int | None, span: range) -> xr.DataArray:
    return job.make(span, threads)


def warn_of_capping(counts: dict[Any, Any]) -> None:
    if capped := counts.get("capped_draws"):
        warn(
            f"Capped {counted(capped, 'value')} at {CEILING:g} times the record's largest flow. "
            "The model is unstable: fit it with fewer lags and windows, or to a longer record."
        )
