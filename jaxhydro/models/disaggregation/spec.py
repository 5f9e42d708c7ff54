"""The `npd` model, and what it shares with any other that splits annual totals."""

from typing import Any, ClassVar

import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.table import SeasonTable, as_volumes
from jaxhydro.models.base import (
    Choices,
    Description,
    Stored,
    Traits,
    bandwidth_lists,
    bandwidth_ranges,
    part_of,
)
from jaxhydro.models.disaggregation.fitting import fit
from jaxhydro.models.disaggregation.model import Disaggregation, bandwidth_shapes
from jaxhydro.models.disaggregation.sampling import SPLITTER, Splitter
from jaxhydro.models.flow_spec import CHANGES, FlowSpec, KernelSpec, described, notes_on_published
from jaxhydro.models.markov.structure import choose_structure
from jaxhydro.stages.draws import Settings
from jaxhydro.stages.pipeline import Stage
from jaxhydro.stages.sites import Recorded, Signs


class SplittingSpec(FlowSpec[Any]):
    holds_volumes = True
    splitter: ClassVar[Splitter]

    def takes(self, record: Record, choices: Choices) -> bool:
        has_parts = len(record.sites) > 1 or Step.ANNUAL not in (record.step, choices.step)
        return has_parts and not record.variables

    def usable(self, table: SeasonTable, choices: Choices) -> tuple[np.ndarray, SeasonTable]:
        return as_volumes(table, self.names[0])

    def stages(self, model: Recorded, settings: Settings) -> list[Stage]:
        return self.splitter.stages(model, settings.direct)

    def counted(self, observed: np.ndarray) -> np.ndarray:
        return np.asarray(observed.all(axis=(1, 2)))


class DisaggregationSpec(SplittingSpec, KernelSpec):
    kind, pytree, hashed_as = "disaggregation", Disaggregation, "Disaggregation"
    names = ("npd",)
    splitter = SPLITTER

    def fit_table(self, table: SeasonTable, choices: Choices) -> tuple[Any, list[str]]:
        volumes, totals = self.usable(table, choices)
        long_term = bool(np.size(choices.options.get("windows", ())))
        structure, notes = choose_structure(totals, long_term, choices.paper, **choices.options)
        if structure.paper and min(table.flows.shape[1:]) > 1:
            notes.append(
                "As published, each site's year is split alone, so sites are less alike within a "
                "year than in the record. Where that matters, leave out paper=True (--paper)."
            )
        model = fit(volumes.astype(np.float32), structure, np.array(table.signed))
        return model, notes + notes_on_published(structure, table, keeps_zeros=False)

    def traits(self, model: Disaggregation) -> Traits:
        estimator = None if model.structure.paper else {"direct": False, "score": False}
        return Traits("npd", model.signs, CHANGES, record_estimator=estimator)

    def bandwidth_shape(self, model: Disaggregation) -> dict[str, tuple[int, ...]]:
        return bandwidth_shapes(model)

    def describe(self, model: Disaggregation, labels: Labels) -> Description:
        bandwidth = bandwidth_lists(model.bandwidth)
        return described(model.structure, Step.ANNUAL, bandwidth, bandwidth_ranges(bandwidth))

    def restored(self, stored: Stored, signs: Signs, **others: object) -> Disaggregation:
        # A file with any other bandwidth is then refused by name.
        uses = "index", "seasons", "sites", "sites_by_season"
        bandwidth = {k: x for k, x in part_of(stored.arrays, "bandwidth").items() if k in uses}
        arrays: dict[str, Any] = {**stored.arrays, "bandwidth": bandwidth}
        return super().restored(stored._replace(arrays=arrays), signs)


SPEC = DisaggregationSpec()
