"""The `np` and `npl` models at several sites, which `markov.spec` chooses by the record."""

import jax
import numpy as np
from jax import Array

from jaxhydro.data.infilling import infill, keeps_measurements, warn_of_estimates
from jaxhydro.data.labels import Labels
from jaxhydro.data.table import SeasonTable
from jaxhydro.models.base import Description, Traits, bandwidth_range
from jaxhydro.models.flow_spec import KernelSpec, described, markov_traits
from jaxhydro.models.joint.fitting import Joint, fit_with_edges
from jaxhydro.models.joint.sampling import calibration, prepare
from jaxhydro.models.markov.model import Structure
from jaxhydro.stages.draws import Draws
from jaxhydro.stages.sites import padded, padded_years, signs_of, with_years


class JointSpec(KernelSpec):
    kind, pytree, hashed_as = "joint", Joint, "Joint"
    prepare = staticmethod(prepare)

    def fit_structure(self, table: SeasonTable, structure: Structure) -> tuple[Joint, Array]:
        flows = infill(table.flows).astype(np.float32)
        estimated = np.isnan(table.flows) & ~np.isnan(flows)
        warn_of_estimates(table, estimated)
        signs = signs_of(np.array(table.signed), flows.shape[2])
        size = padded_years(len(flows))
        model, edges = fit_with_edges(
            padded(flows, size, np.nan), structure, table.durations, signs, padded(estimated, size)
        )
        return jax.device_put(with_years(model, len(flows))), edges

    def holds_record(self, model: Joint) -> bool:
        return keeps_measurements(np.asarray(model.observed))

    def traits(self, model: Joint) -> Traits:
        return markov_traits(model.structure, model.signs)

    def draws(self, model: Joint, labels: Labels) -> Draws:
        return super().draws(model, labels)._replace(takes_padding=True, correction=calibration)

    def describe(self, model: Joint, labels: Labels) -> Description:
        by_site = np.asarray(model.bandwidth).T.tolist()
        bandwidth = dict(zip(labels.modelled, by_site, strict=True))
        return described(model.structure, labels.step, bandwidth, bandwidth_range(by_site))


SPEC = JointSpec()
