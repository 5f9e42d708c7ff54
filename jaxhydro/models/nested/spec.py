"""The `np` and `npl` models of nested gauges, which `markov.spec` chooses if they are stated."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.data.nesting import downstream_of, require_volumes
from jaxhydro.data.table import SeasonTable
from jaxhydro.errors import MISSHAPEN, InputError, listing
from jaxhydro.models.base import Description, Stored, arrays_of
from jaxhydro.models.joint.spec import JointSpec
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.nested.sampling import (
    InOrder,
    Nested,
    Reaches,
    calibration,
    inflows_of,
    prepare,
)
from jaxhydro.stages.draws import Draws
from jaxhydro.stages.sites import Signs, signs_of

_FEWEST_GAINS = 8  # years, as many as a site needs


class NestedSpec(JointSpec):
    kind, pytree, hashed_as = "nested", Nested, ""
    options = (*JointSpec.options, "downstream")
    prepare = staticmethod(prepare)

    def fit_reaches(
        self,
        table: SeasonTable,
        structure: Structure,
        stated: Mapping[str, str],
        progress: Callable[[int], None] | None,
    ) -> tuple[Nested, np.ndarray]:
        require_volumes(table.unit)
        downstream = downstream_of(stated, table.all_sites)
        above = _above(downstream, table)
        inflows, totals = inflows_of(above), table.flows.astype(np.float32).astype(float)
        lacking = np.isnan(totals) | (np.isnan(totals) @ inflows > 0)
        gains = np.where(lacking, np.nan, totals - np.nan_to_num(totals) @ inflows)
        if (years := (~lacking).sum(axis=0).min(axis=0)).min() < _FEWEST_GAINS:
            raise InputError(
                f"The gain above {table.sites[years.argmin()]!r} is known in {years.min()} years, "
                f"and needs {_FEWEST_GAINS}: those in which it and all the gauges just above it "
                "were measured. Leave it out of downstream (--downstream)."
            )
        signs = signs_of((gains < -1e-6 * abs(totals)).any(axis=(0, 1)), len(above))
        gains = np.where(signs, gains, np.maximum(gains, 0))
        own = table._replace(flows=gains, signed=signs)
        joint, edges = self.fit_structure(table, structure, progress, own)
        return Nested(*joint, Reaches(downstream, above, signs)), edges

    def draws(self, model: Any, labels: Labels) -> Draws:
        in_order = partial(InOrder, model.reaches)
        return super().draws(model, labels)._replace(correction=calibration, in_order=in_order)

    def describe(self, model: Any, labels: Labels) -> Description:
        about, sites = super().describe(model, labels), labels.sites
        pairs = {sites[at]: sites[x] for at, x in enumerate(model.reaches.downstream) if x >= 0}
        text = listing([f"{upper} lies above {lower}" for upper, lower in pairs.items()])
        return about._replace(
            summary={**about.summary, "downstream": pairs},
            details={**about.details, "Nested": text},
        )

    def check(self, model: Any, labels: Labels) -> None:
        super().check(model, labels)
        reaches, sites = model.reaches, len(labels.modelled)
        if not (
            len(reaches.above) == len(reaches.signs) == sites
            and len(reaches.downstream) == len(labels.sites)
            and set(reaches.downstream) <= set(range(-1, len(labels.sites)))
            and {site for each in reaches.above for site in each} <= set(range(sites))
            and not _has_loop(reaches.above)
        ):
            raise InputError(MISSHAPEN)

    def stored(self, model: Any) -> Stored:
        return Stored(arrays_of(model), asdict(model.structure) | asdict(model.reaches))

    def restored(self, stored: Stored, signs: Signs, **others: object) -> Any:
        given = stored.structure
        reaches = Reaches(
            tuple(map(int, given["downstream"])),
            tuple(tuple(map(int, each)) for each in given["above"]),
            Signs(map(bool, given["signs"])),
        )
        return super().restored(stored, signs, reaches=reaches)


def _above(downstream: tuple[int, ...], table: SeasonTable) -> tuple[tuple[int, ...], ...]:
    """In terms of the modelled sites. A site that is a sum of others stands for its parts."""
    modelled = table.sums.modelled
    above: dict[int, list[int]] = {site: [] for site in modelled}
    for upper, lower in enumerate(downstream):
        parts = table.sums[lower] if lower >= 0 else ()
        if len(parts) == 1 and parts[0] not in table.sums[upper]:
            above[parts[0]] += map(modelled.index, table.sums[upper])
    found = tuple(map(tuple, above.values()))
    if _has_loop(found):
        raise InputError(
            "A gauge is said to lie above one that is a part of it in the record. Check the "
            "direction of downstream (--downstream UPPER=LOWER)."
        )
    return found


def _has_loop(above: tuple[tuple[int, ...], ...]) -> bool:
    return bool(np.linalg.matrix_power(inflows_of(above) > 0, len(above)).any())


SPEC = NestedSpec()
