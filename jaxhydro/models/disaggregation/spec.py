"""The `npd` model, and what it shares with any other that splits annual totals."""

from typing import Any, ClassVar

import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step
from jaxhydro.data.table import Table, as_volumes
from jaxhydro.models.base import Choices, Settings, bandwidth_lists, bandwidth_ranges, variant
from jaxhydro.models.disaggregation.fitting import fit
from jaxhydro.models.disaggregation.model import Disaggregation, bandwidth_shapes
from jaxhydro.models.disaggregation.sampling import SPLITTER, Splitter
from jaxhydro.models.flow_spec import FlowSpec
from jaxhydro.models.kernel_spec import KernelSpec, memory_text, notes_on_published
from jaxhydro.models.markov.structure import choose_structure
from jaxhydro.stages.pipeline import Stage


class SplittingSpec(FlowSpec):
    holds_volumes = True
    splitter: ClassVar[Splitter]

    def usable(self, table: Table, choices: Choices) -> tuple[np.ndarray, Table]:
        return as_volumes(table, self.names[0])

    def draws(self, model: Any, settings: Settings) -> list[Stage]:
        return self.splitter.stages(model, settings.direct)

    def splits(self, model: Any, seasons: int, sites: int, settings: Settings) -> list[Stage]:
        return self.splitter.splits(model, seasons, sites, settings.direct)

    def counted(self, observed: np.ndarray) -> np.ndarray:
        return np.asarray(observed.all(axis=(1, 2)))


class DisaggregationSpec(SplittingSpec, KernelSpec):
    kind, pytree, hashed_as = "disaggregation", Disaggregation, "Disaggregation"
    names = ("npd",)
    splitter = SPLITTER

    def fit_table(self, table: Table, choices: Choices) -> tuple[Any, list[str]]:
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

    def name(self, model: Disaggregation) -> str:
        return "npd"

    def bandwidth_shape(self, model: Disaggregation) -> Any:
        return bandwidth_shapes(model)

    def summary(self, model: Disaggregation, labels: Labels) -> dict[str, Any]:
        return {**super().summary(model, labels), "bandwidth": bandwidth_lists(model.bandwidth)}

    def describe(self, summary: dict[str, Any]) -> tuple[str, dict[str, str]]:
        return variant(summary), {"Memory": memory_text(summary, Step.ANNUAL)}

    def diagnostics(self, summary: dict[str, Any]) -> dict[str, str]:
        return {"Bandwidth": bandwidth_ranges(summary["bandwidth"])}

    def record_estimator(self, model: Disaggregation) -> dict[str, bool] | None:
        return None if model.structure.paper else {"direct": False, "score": False}

    def rebuilt(self, fields: dict[str, Any], structure: Any) -> dict[str, Any]:
        # A file with any other bandwidth is then refused by name.
        uses = "index", "seasons", "sites", "sites_by_season"
        bandwidth = {k: x for k, x in fields["bandwidth"].items() if k in uses}
        return {**super().rebuilt(fields, structure), "bandwidth": bandwidth}


SPEC = DisaggregationSpec()
