"""The baselines `ar1`, `linear` and `knn`."""

from collections import Counter

import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.data.model_names import model_called
from jaxhydro.data.table import SeasonTable
from jaxhydro.errors import counted, warn
from jaxhydro.models.base import Choices, Description
from jaxhydro.models.baselines import autoregression, neighbours
from jaxhydro.models.baselines.autoregression import FAMILIES, Autoregression, families
from jaxhydro.models.baselines.linear import SPLITTER, Linear
from jaxhydro.models.baselines.neighbours import Neighbours
from jaxhydro.models.disaggregation.spec import SplittingSpec
from jaxhydro.models.flow_spec import FlowSpec


class AutoregressionSpec(FlowSpec[Autoregression]):
    kind, pytree, hashed_as = "ar1", Autoregression, "Autoregression"
    names = ("ar1",)
    prepare = staticmethod(autoregression.prepare)

    def describe(self, model: Autoregression, labels: Labels) -> Description:
        by_site = np.array(FAMILIES)[np.asarray(families(model))].T.tolist()
        summary = {"paper": False, "marginals": dict(zip(labels.modelled, by_site, strict=True))}
        counts = Counter(name for names in by_site for name in names).most_common()
        in_words = ", ".join(f"{count} {name}" for name, count in counts)
        return Description(summary, diagnostics={"Marginals": in_words})


class LinearSpec(SplittingSpec):
    kind, pytree, hashed_as = "linear", Linear, "Linear"
    names = ("linear",)
    splitter = SPLITTER


class NeighboursSpec(FlowSpec[Neighbours]):
    kind, pytree, hashed_as = "knn", Neighbours, "Neighbours"
    names = ("knn",)
    prepare = staticmethod(neighbours.prepare)

    def usable(self, table: SeasonTable, choices: Choices) -> tuple[np.ndarray, SeasonTable]:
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
