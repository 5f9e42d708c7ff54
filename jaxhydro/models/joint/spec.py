"""The `np` and `npl` models at several sites, which `markov.spec` chooses by the record."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxhydro.data.infilling import infill, warn_of_estimates
from jaxhydro.data.labels import Labels
from jaxhydro.data.table import Table
from jaxhydro.models.base import bandwidth_range
from jaxhydro.models.joint.fitting import Joint, fit_with_edges
from jaxhydro.models.joint.sampling import calibration, prepare
from jaxhydro.models.kernel_spec import KernelSpec, padded_record
from jaxhydro.models.markov.model import Structure
from jaxhydro.stages.padding import padded, padded_years, with_years
from jaxhydro.stages.sites import signs_of


class JointSpec(KernelSpec):
    kind, pytree, hashed_as = "joint", Joint, "Joint"
    prepare, calibration = staticmethod(prepare), staticmethod(calibration)

    def fit_structure(self, table: Table, structure: Structure) -> tuple[Joint, Array]:
        flows = infill(table.flows).astype(np.float32)
        estimated = np.isnan(table.flows) & ~np.isnan(flows)
        warn_of_estimates(table, estimated)
        signs = signs_of(np.array(table.signed), flows.shape[2])
        size = padded_years(len(flows))
        model, edges = fit_with_edges(
            padded(flows, size, np.nan), structure, table.durations, signs, padded(estimated, size)
        )
        return jax.device_put(with_years(model, len(flows))), edges

    def padded(self, model: Any, annual: Mapping[str, Any]) -> Any:
        return padded_record(model, annual)

    def memory(self, model: Joint) -> int:
        return model.structure.memory

    def summary(self, model: Joint, labels: Labels) -> dict[str, Any]:
        bandwidth = dict(zip(labels.modelled, np.asarray(model.bandwidth).T.tolist(), strict=True))
        return {**super().summary(model, labels), "bandwidth": bandwidth}

    def diagnostics(self, summary: dict[str, Any]) -> dict[str, str]:
        return {"Bandwidth": bandwidth_range(list(summary["bandwidth"].values()))}

    def record_estimator(self, model: Joint) -> dict[str, bool]:
        return {"direct": False, "score": False}


SPEC = JointSpec()
