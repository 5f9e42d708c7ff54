"""The `np` and `npl` models at several sites, which `markov.spec` chooses by the record."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import jax
import numpy as np

from jaxhydro.data.infilling import extension_of, infill, warn_of_estimates
from jaxhydro.data.labels import Labels
from jaxhydro.data.table import SeasonTable
from jaxhydro.errors import InputError, warn
from jaxhydro.models.base import Description, Outcome, Traits, bandwidth_range
from jaxhydro.models.flow_spec import KernelSpec, described, markov_traits
from jaxhydro.models.joint.fitting import Joint
from jaxhydro.models.joint.sampling import calibration, prepare
from jaxhydro.models.markov.fitting import fit_with_edges
from jaxhydro.models.markov.model import Structure
from jaxhydro.stages.draws import Draws
from jaxhydro.stages.sites import Signs, estimates_in, padded, padded_years, table_of

MOST_SITES = 2_000  # half as many take over a minute and 3.5 GB to prepare for drawing
_OVERWRITING = 8  # estimates in a season, from which earlier releases changed its measurements


def require_few_sites(count: int) -> None:
    if count > MOST_SITES:
        raise InputError(
            f"The record has {count:,} sites, and the limit is {MOST_SITES:,}. Choose some with "
            "--column, or add up neighbouring sites."
        )


class JointSpec(KernelSpec):
    kind, hashed_as = "joint", "Joint"
    pytree: ClassVar[Any] = Joint
    prepare: Any = staticmethod(prepare)

    def fit_structure(
        self,
        table: SeasonTable,
        structure: Structure,
        progress: Callable[[int], None] | None,
        drawn: SeasonTable | None = None,
    ) -> tuple[Joint, np.ndarray]:
        """As `joint.fit`, but a site at a time, so that any number share one program.

        The bandwidths are those of the series that are `drawn`, if those are not the table's.
        """
        flows, observed = infill(table.flows), ~np.isnan(table.flows)
        warn_of_estimates(table, ~observed & ~np.isnan(flows))
        if len(table.sites) > (years := int(observed.any(axis=(1, 2)).sum())):
            warn(
                f"The record has more sites ({len(table.sites):,}) than years ({years}), which are "
                "too few to tell how each site follows the others. The annual correlation of close "
                "sites will be too low. Leave out the sites that you do not need."
            )
        drawn = drawn or table
        measured = padded(drawn.flows.astype(np.float32), padded_years(len(flows)), np.nan)
        fits = []
        for own, signed in zip(np.moveaxis(measured, 2, 0), drawn.signed, strict=True):
            alone, edges = fit_with_edges(own, replace(structure, signed=signed), table.durations)
            fits.append((np.asarray(alone.bandwidth), np.asarray(edges)))
            if progress:
                progress(1)
        bandwidth, at_edges = (np.stack(each, axis=1) for each in zip(*fits, strict=True))
        arrays: Any = np.nan_to_num(flows).astype(np.float32), observed, alone.durations, bandwidth
        return jax.device_put(Joint._make([*arrays, structure, Signs(table.signed)])), at_edges

    def extended(self, outcome: Outcome) -> Outcome:
        """With the means of the extended record, and how many years each site's is worth."""
        model = outcome.model
        if not (estimated := estimates_in(np.asarray(model.observed))).any():
            return outcome
        by_season = np.mean(
            np.asarray(model.flows, float), 0, where=estimated | np.asarray(model.observed)
        )
        means = np.average(by_season, axis=0, weights=np.asarray(model.durations))
        effective = extension_of(table_of(model).astype(float)).effective_years.astype("f4")
        return outcome._replace(means=means, annual={"effective_years": effective})

    def overwrote(self, model: Joint) -> bool:
        return bool(estimates_in(np.asarray(model.observed)).sum(axis=0).max() >= _OVERWRITING)

    def traits(self, model: Joint) -> Traits:
        return markov_traits(model.structure, model.signs)

    def draws(self, model: Joint, labels: Labels) -> Draws:
        return super().draws(model, labels)._replace(takes_padding=True, correction=calibration)

    def describe(self, model: Joint, labels: Labels) -> Description:
        by_site = np.asarray(model.bandwidth).T.tolist()
        bandwidth = dict(zip(labels.modelled, by_site, strict=True))
        return described(model.structure, labels.step, bandwidth, bandwidth_range(by_site))


SPEC = JointSpec()
