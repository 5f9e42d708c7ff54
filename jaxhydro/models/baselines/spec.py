"""The baselines `ar1`, `linear` and `knn`."""

from collections import Counter
from typing import Any

import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.data.model_names import model_called
from jaxhydro.data.table import Table
from jaxhydro.errors import counted, warn
from jaxhydro.models.base import Choices
from jaxhydro.models.baselines import autoregression, neighbours
from jaxhydro.models.baselines.autoregression import FAMILIES, Autoregression, families
from jaxhydro.models.baselines.linear import SPLITTER, Linear
from jaxhydro.models.baselines.neighbours import Neighbours
from jaxhydro.models.disaggregation.spec import SplittingSpec
from jaxhydro.models.flow_spec import FlowSpec


class AutoregressionSpec(FlowSpec):
    kind, pytree, hashed_as = "ar1", Autoregression, "Autoregression"
    names = ("ar1",)
    prepare = staticmethod(autoregression.prepare)

    def summary(self, model: Autoregression, labels: Labels) -> dict[str, Any]:
        chosen = np.array(FAMILIES)[np.asarray(families(model))].T.tolist()
        return {"paper": False, "marginals": dict(zip(labels.modelled, chosen, strict=True))}

    def diagnostics(self, summary: dict[str, Any]) -> dict[str, str]:
        chosen = Counter(name for names in summary["marginals"].values() for name in names)
        return {"Marginals": ", ".join(f"{n} {x}" for x, n in chosen.most_common())}


class LinearSpec(SplittingSpec):
    kind, pytree, hashed_as = "linear", Linear, "Linear"
    names = ("linear",)
    splitter = SPLITTER


class NeighboursSpec(FlowSpec):
    kind, pytree, hashed_as = "knn", Neighbours, "Neighbours"
    names = ("knn",)
    prepare = staticmethod(neighbours.prepare)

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
