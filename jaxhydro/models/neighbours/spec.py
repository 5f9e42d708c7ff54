"""The `knn` baseline."""

import numpy as np

from jaxhydro.data.model_names import model_called
from jaxhydro.errors import counted, warn
from jaxhydro.models.base import Choices
from jaxhydro.models.flow_spec import FlowSpec
from jaxhydro.models.neighbours.model import Neighbours, prepare
from jaxhydro.preprocess.table import Table


class NeighboursSpec(FlowSpec):
    kind, pytree, hashed_as = "knn", Neighbours, "Neighbours"
    names = ("knn",)
    prepare = staticmethod(prepare)

    def usable(self, table: Table, choices: Choices) -> tuple[np.ndarray, Table]:
        totals = table.flows.sum(axis=2, keepdims=True)
        if partial := (np.isnan(totals) & ~np.isnan(table.flows)).any(axis=2).sum():
            warn(
                f"The {model_called('knn')} left out {counted(partial, table.step.noun)} that some "
                "site lacks."
            )
        return table.flows, table._replace(flows=totals)

    def counted(self, observed: np.ndarray) -> np.ndarray:
        whole = np.ravel(observed.all(axis=2))
        return np.append(False, whole[1:] & whole[:-1]).reshape(observed.shape[:2])


SPEC = NeighboursSpec()
