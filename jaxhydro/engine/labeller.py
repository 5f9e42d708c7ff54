"""The coordinates and attributes of one job's ensemble, for any span of its realizations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxhydro.engine.datasets import as_dataset, with_attributes
from jaxhydro.engine.labelling import label
from jaxhydro.engine.parameters import drawn_parameters
from jaxhydro.engine.source_dates import source_coordinate
from jaxhydro.engine.timeline import Timeline
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.uncertainty.sampling import Knowledge


@dataclass(frozen=True, eq=False)
class Labeller:
    fitted: Fitted
    timeline: Timeline
    numbers: range  # of the whole ensemble
    seed: int
    attributes: dict[str, Any]  # that say how it is made
    knowledge: Knowledge | None  # if parameters are drawn
    source_dates: bool  # whether they are the last column of the values

    @cached_property
    def template(self) -> Any:
        """The ensemble's first realization, all zero and with no counts or drawn parameters."""
        labels, first, step = self.fitted._labels, self.timeline.first, self.timeline.step
        zeros = np.zeros((1, self.timeline.length, len(labels.sites)), np.float32)
        if labels.variables:
            made = as_dataset(zeros, self.numbers[:1], labels, first, step)
            return with_attributes(made, self.attributes)
        return label(zeros, self.numbers[:1], labels, first, step).assign_attrs(self.attributes)

    def per_realization(self, numbers: range) -> dict[Any, Any]:
        """The coordinates that have a value for each realization."""
        if self.knowledge is None:
            return {}
        return drawn_parameters(self.knowledge, self.fitted, self.seed, numbers)

    def labelled(self, values: Any, numbers: range, counts: Mapping[str, int]) -> Any:
        """A DataArray, or for a model of several variables a Dataset."""
        labels, coords = self.fitted._labels, self.per_realization(numbers)
        if self.source_dates:
            coords["source_date"] = source_coordinate(self.fitted, values[..., -1])
            values = values[..., :-1]
        if labels.variables:
            made = as_dataset(values, numbers, labels, self.timeline.first, self.timeline.step)
            return with_attributes(made.assign_coords(coords), {**self.attributes, **counts})
        flows = label(values, numbers, labels, self.timeline.first, self.timeline.step)
        flows.attrs |= {**self.attributes, **counts}
        return flows.assign_coords(coords) if coords else flows
