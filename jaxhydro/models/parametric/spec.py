"""The `ar1` baseline."""

from collections import Counter
from typing import Any

import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.models.flow_spec import FlowSpec
from jaxhydro.models.parametric.autoregression import Autoregression, families, prepare
from jaxhydro.models.parametric.marginals import FAMILIES


class AutoregressionSpec(FlowSpec):
    kind, pytree, hashed_as = "ar1", Autoregression, "Autoregression"
    names = ("ar1",)
    prepare = staticmethod(prepare)

    def summary(self, model: Autoregression, labels: Labels) -> dict[str, Any]:
        chosen = np.array(FAMILIES)[np.asarray(families(model))].T.tolist()
        return {"paper": False, "marginals": dict(zip(labels.modelled, chosen, strict=True))}

    def diagnostics(self, summary: dict[str, Any]) -> dict[str, str]:
        chosen = Counter(name for names in summary["marginals"].values() for name in names)
        return {"Marginals": ", ".join(f"{n} {x}" for x, n in chosen.most_common())}


SPEC = AutoregressionSpec()
