"""A request for an ensemble, which can be made whole or a block at a time, here or elsewhere."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxhydro.arguments import realization_numbers, seed_number
from jaxhydro.data.conversion import Labelled
from jaxhydro.data.ensembles import DIMENSIONS
from jaxhydro.data.steps import Step
from jaxhydro.engine import conditions, devices
from jaxhydro.engine.attainment import attained, largest_year
from jaxhydro.engine.blocks import Lanes, lanes_for
from jaxhydro.engine.cluster import on_cluster, workers_hardware
from jaxhydro.engine.datasets import as_dataset, with_attributes
from jaxhydro.engine.execution import Block, Progress, execute, stays_on_device
from jaxhydro.engine.hardware import UNKNOWN, Hardware, local_hardware, require_recorded
from jaxhydro.engine.labelling import label, made_step, provenance, summed
from jaxhydro.engine.memory import require_memory
from jaxhydro.engine.parameters import drawn_parameters
from jaxhydro.engine.paths import Paths, covariates_of
from jaxhydro.engine.scenario import Scenario, as_json, require_possible
from jaxhydro.engine.source_dates import require_resampled_days, source_coordinate
from jaxhydro.engine.timeline import Timeline
from jaxhydro.engine.workers import cores, in_order
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.models.base import Settings
from jaxhydro.models.covariates.model import without_effect
from jaxhydro.models.daily.model import LONGEST
from jaxhydro.models.fitted import Fitted, require_valid
from jaxhydro.models.markov.published import CEILING
from jaxhydro.models.pipeline import Stage, Stages
from jaxhydro.models.precision import in_float32
from jaxhydro.models.scan import DECADE
from jaxhydro.models.spells.sampling import STEPS_AT_ONCE
from jaxhydro.models.uncertainty.sampling import Knowledge
from jaxhydro.models.uncertainty.spec import knowledge
from jaxhydro.version import __version__

Part = tuple[range, Block]
Use = Callable[["Job", range, Block], Any] | None  # runs where a block is made; replaces its values
Make = Callable[["Job", range, int | None], Block]  # from a span and a number of threads

# Values in a block. Earlier stages run more realizations at once, which a small block would waste.
_LEAST, _LEAST_WITH_STAGES, _MOST = 2_000_000, 8_000_000, 40_000_000
_BYTES_AT_WORK = 2**30


def _versions() -> tuple[str, str]:
    return __version__, jax.__version__


@dataclass(frozen=True, eq=False)
class Job:
    fitted: Fitted
    timeline: Timeline
    numbers: range
    seed: int
    paths: Paths | None  # of covariates
    settings: Settings
    attributes: dict[str, Any]  # that say how it is made
    device: str | None
    hardware: Hardware
    knowledge: Knowledge | None  # if parameters are drawn
    versions: tuple[str, str] = field(default_factory=_versions)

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
        *,
        direct: bool = False,
        device: str | None = None,
        client: Any = None,
        lazy: bool = False,
        uncertainty: bool = False,
        covariates: Any = None,
        history: Labelled | None = None,
        steps: int | None = None,
        source_dates: bool = False,
    ) -> "Job":
        """With a `client`, the job is for its workers' hardware. `steps` go with a `history`."""
        require_valid(fitted)
        labels, fitted = fitted._labels, in_float32(fitted)
        numbers, seed = realization_numbers(realizations, first), seed_number(seed)
        if history is None:
            given = conditions.of_generation(fitted, years, step, covariates, numbers)
        else:
            given = conditions.of_forecast(fitted, history, steps, step, covariates, numbers)
        timeline, years = given.timeline, given.timeline.ensemble_years
        changes = require_possible(scenario, fitted, years)
        days = fitted.days if made_step(labels, timeline.step) is Step.DAILY else None
        settings = Settings(
            timeline.start, timeline.run_in(labels.step), changes, days, bool(direct)
        )
        settings = settings._replace(
            history=given.history, lead_in=timeline.kept(labels.step).start
        )
        if source_dates:
            require_resampled_days(fitted, timeline.step)
            settings = settings._replace(source_dates=True)
        known, (spec, model, inner) = None, fitted._spec.of_totals(fitted.model, labels)
        if uncertainty:
            if given.paths is not None:
                model = without_effect(model, covariates_of(fitted), spec.signs(model))
            known = jax.device_get(knowledge(spec, model, inner, fitted._annual))
            settings = settings._replace(uncertainty=fitted._annual)
        hardware = _hardware(device, client, lazy)
        attributes = provenance(fitted, seed, settings.direct, hardware) | given.attributes
        attributes["uncertainty"] = int(bool(uncertainty))
        if source_dates:
            attributes["source_dates"] = 1
        if scenario is not None and changes:
            attributes["scenario"] = json.dumps(as_json(scenario, fitted, years))
            measured = largest_year(changes) if settings.over_time else changes
            attributes["scenario_reached"] = json.dumps(attained(fitted, measured))
        return cls(
            fitted,
            timeline,
            numbers,
            seed,
            given.paths,
            settings,
            attributes,
            device,
            hardware,
            known,
        )

    def stages(self, numbers: range) -> Stages:
        fitted, settings = self.fitted, self.settings
        if self.paths is not None:
            settings = settings._replace(path=self.paths.of(covariates_of(fitted), numbers))
        return fitted._spec.stages(fitted.model, fitted._labels, settings)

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
    def shape(self) -> tuple[int, int]:
        """Of one realization's values. Any source dates are their last column."""
        return self.timeline.length, len(self.fitted._labels.sites) + self.settings.source_dates

    @property
    def _lanes(self) -> int:
        """In a block of the last stage."""
        labels = self.fitted._labels
        year = STEPS_AT_ONCE // DECADE if labels.step is Step.DAILY else labels.step.seasons
        if self.settings.days is not None or self.fitted._spec.resamples_days:
            year = 12 * LONGEST
        return lanes_for(year * len(labels.modelled), self.platform)

    @property
    def _most(self) -> int:
        return _MOST * (1 if self.platform == "cpu" else 10)

    @cached_property
    def is_as_scanned(self) -> bool:
        """Whether the last stage makes just the ensemble, in blocks that are small enough to hold.

        It does not depend on which realizations are asked for.
        """
        last = self.stages(self.numbers[:1])[-1]
        return (
            isinstance(last, Stage)
            and last.times is None
            and self.step is self.made_step
            and not self.is_cut
            and not self.settings.source_dates
            and self.shape[1] == len(self.fitted._labels.modelled)
            and self._lanes * self.values <= self._most
        )

    def block_size(self, here: bool = True) -> int:
        """Whole blocks of the last stage for every device, unless those would be too large."""
        stages = self.stages(self.numbers[:1])
        splits = any(isinstance(stage, Stage) and stage.lookahead for stage in stages)
        lanes = self._lanes * (len(devices.chosen(self.device)) if here else 1)
        least = _LEAST_WITH_STAGES if splits else _LEAST
        size = lanes * max(round(least / (lanes * self.values)), 1)
        while size * self.values > self._most and size > 1:
            size //= 2 if size % 2 == 0 else 5 if size % 5 == 0 else size
        require_memory(4 * self.values * size, "Use fewer years, or a longer step.")
        return size

    def spans(self, size: int) -> Iterator[range]:
        return (self.numbers[first : first + size] for first in range(0, len(self.numbers), size))

    def run(
        self,
        numbers: range,
        threads: int | None = None,
        progress: Progress = None,
        use: Callable[[Lanes], Any] | None = None,
    ) -> Block:
        """What the last stage makes; or what `use` makes of each of its blocks, on the device."""
        if self.versions != _versions():
            raise InputError(
                f"A worker has jaxhydro and JAX {_versions()}, and the request is for "
                f"{self.versions}. Other versions may give other values: install the same on all."
            )
        require_recorded(self.hardware, self.device or self.platform)
        chosen = devices.chosen(self.device or self.platform)
        stages = self.stages(numbers)
        return execute(stages, numbers, self.seed, None, 0, chosen, threads, progress, use)

    def make(self, numbers: range, threads: int | None = None, progress: Progress = None) -> Block:
        if stays_on_device(self.platform) and len(numbers) > (size := self.block_size()):
            # A device holds the earlier stages' flows, so it takes one span at a time.
            whole = Block(np.empty((len(numbers), *self.shape), np.float32), Counter())
            for first in range(0, len(numbers), size):
                part = self.make(numbers[first : first + size], threads, progress)
                whole.values[first : first + size] = part.values
                whole.counts.update(part.counts)
            return whole
        made, labels = self.run(numbers, threads, progress), self.fitted._labels
        values = made.values
        if self.is_cut:
            values = np.ascontiguousarray(values[:, self.timeline.kept(self.made_step)])
        if self.settings.source_dates:
            flows = labels.sums.expand(values[..., :-1])
            return Block(np.concatenate([flows, values[..., -1:]], axis=2), made.counts)
        return Block(summed(values, labels, self.timeline.first, self.step), made.counts)

    @cached_property
    def labels(self) -> Any:
        """The ensemble's first realization, all zero and with no counts or drawn parameters."""
        labels, first = self.fitted._labels, self.timeline.first
        zeros = np.zeros((1, self.timeline.length, len(labels.sites)), np.float32)
        if labels.variables:
            made = as_dataset(zeros, self.numbers[:1], labels, first, self.step)
            return with_attributes(made, self.attributes)
        return label(zeros, self.numbers[:1], labels, first, self.step).assign_attrs(
            self.attributes
        )

    def per_realization(self, numbers: range) -> dict[Any, Any]:
        """The coordinates that have a value for each realization."""
        if self.knowledge is None:
            return {}
        return drawn_parameters(self.knowledge, self.fitted, self.seed, numbers)

    def labelled(self, values: Any, numbers: range, counts: Mapping[str, int]) -> Any:
        """A DataArray, or for a model of several variables a Dataset."""
        labels, coords = self.fitted._labels, self.per_realization(numbers)
        if self.settings.source_dates:
            coords["source_date"] = source_coordinate(self.fitted, values[..., -1])
            values = values[..., :-1]
        if labels.variables:
            made = as_dataset(values, numbers, labels, self.timeline.first, self.step)
            return with_attributes(made.assign_coords(coords), {**self.attributes, **counts})
        named = ("realization", np.asarray(numbers), self.labels["realization"].attrs)
        coords = {"realization": named, **self.labels.drop_vars("realization").coords, **coords}
        variable = xr.Variable(DIMENSIONS, values, {**self.labels.attrs, **counts})
        return xr.DataArray(variable, coords, name=self.labels.name)

    def in_blocks(self, client: Any, progress: Progress, use: Use = None) -> Iterator[Part]:
        """`each`, over the whole ensemble. A block that is too large is refused at once."""
        size = self.block_size(here=client is None)
        return self.each(self.spans(size), size, client, progress, use)

    def each(
        self, spans: Iterable[range], size: int, client: Any, progress: Progress, use: Use
    ) -> Iterator[Part]:
        """Each span's block in turn, with later ones under way."""
        return self.each_made(partial(_made, use), spans, size, client, progress)

    def each_made(
        self, make: Make, spans: Iterable[range], size: int, client: Any, progress: Progress
    ) -> Iterator[Part]:
        if client is not None:
            parts = on_cluster(client, partial(self._part, make, 1), spans)
        else:
            parts = self._here(make, iter(spans), size)
        counts: Counter[str] = Counter()
        for span, block in parts:
            counts.update(block.counts)
            if progress:
                progress(len(span))
            yield span, block
        warn_of_capping(counts)

    def _here(self, make: Make, spans: Iterator[range], size: int) -> Iterator[Part]:
        # The first goes alone, so that threads do not each compile the same program.
        if (first := next(spans, None)) is not None:
            yield self._part(make, None, first)
        threads = int(np.clip(_BYTES_AT_WORK // (4 * size * self.values), 1, cores()))
        yield from in_order(partial(self._part, make, max(cores() // threads, 1)), spans, threads)

    def _part(self, make: Make, threads: int | None, span: range) -> Part:
        return span, make(self, span, threads)


def _made(use: Use, job: Job, span: range, threads: int | None) -> Block:
    block = job.make(span, threads)
    return block if use is None else block._replace(values=use(job, span, block))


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


def warn_of_capping(counts: Mapping[Any, Any]) -> None:
    if capped := counts.get("capped_draws"):
        warn(
            f"Capped {counted(capped, 'value')} at {CEILING:g} times the record's largest flow. "
            "The model is unstable: fit it with fewer lags and windows, or to a longer record."
        )
