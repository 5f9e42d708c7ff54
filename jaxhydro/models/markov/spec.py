"""The `np` and `npl` models at one site."""

from typing import Any

import jax
import numpy as np

from jaxhydro.data.labels import Diagnostic, Labels
from jaxhydro.data.model_names import model_called, spelt_out
from jaxhydro.data.nesting import warn_of_nesting, warn_of_reversed
from jaxhydro.data.record import Record
from jaxhydro.data.steps import season_names
from jaxhydro.data.table import SeasonTable
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, counted, listing
from jaxhydro.models.base import Choices, Description, Outcome, Traits
from jaxhydro.models.disaggregation.spec import SPEC as DISAGGREGATION
from jaxhydro.models.flow_spec import KernelSpec, described, markov_traits, notes_on_published
from jaxhydro.models.joint.spec import SPEC as JOINT
from jaxhydro.models.joint.spec import require_few_sites
from jaxhydro.models.markov.fitting import fit_with_edges
from jaxhydro.models.markov.model import Markov
from jaxhydro.models.markov.sampling import calibration, prepare
from jaxhydro.models.markov.structure import choose_structure
from jaxhydro.models.nested.spec import SPEC as NESTED
from jaxhydro.stages.draws import Draws
from jaxhydro.stages.sites import Signs, padded, padded_years, table_of, with_years


class MarkovSpec(KernelSpec):
    kind, pytree, hashed_as = "markov", Markov, "Markov"
    names, options = ("np", "npl"), NESTED.options
    prepare = staticmethod(prepare)

    def takes(self, record: Record, choices: Choices) -> bool:
        return not record.variables and not (choices.paper and len(record.sites) > 1)

    def suits(self, record: Record, choices: Choices) -> tuple[bool, list[str]]:
        return True, []

    def fit(self, record: Record, choices: Choices) -> Outcome:
        if not choices.paper:
            require_few_sites(len(record.sites))
        if "downstream" in choices.options and (choices.paper or record.variable == PRECIPITATION):
            raise InputError(
                "downstream (--downstream) is for flows, and for the default model and not the "
                "published one. Leave it out."
            )
        outcome = super().fit(record, choices)
        is_joint = isinstance(outcome.model, JOINT.pytree | NESTED.pytree)
        if is_joint and "downstream" not in choices.options and record.variable != PRECIPITATION:
            names = [outcome.record.sites[site] for site in outcome.sums.modelled]
            warn_of_nesting(table_of(outcome.model), names, record.unit)
        return JOINT.extended(outcome) if is_joint else outcome

    def fit_table(self, table: SeasonTable, choices: Choices) -> tuple[Any, list[str]]:
        """A record of several sites goes to the spec that takes them."""
        if choices.paper and len(table.sites) > 1:
            if choices.model != "auto":
                raise InputError(
                    f"The published {model_called(choices.model)} is for one site, and the record "
                    f"has {len(table.sites)}. Choose one with --column, leave out --paper, or use "
                    "--model npd."
                )
            split, notes = DISAGGREGATION.fit_table(table, choices)
            reason = "it is the one published model for several sites"
            return split, [Diagnostic(f"Chose {spelt_out('npd')}: {reason}."), *notes]
        long_term = None if choices.model == "auto" else choices.model == "npl"
        options = dict(choices.options)
        downstream = options.pop("downstream", None)
        structure, notes = choose_structure(table, long_term, choices.paper, **options)
        model: Any
        edges: Any
        if downstream is not None:
            model, edges = NESTED.fit_reaches(table, structure, downstream, choices.progress)
            warn_of_reversed(downstream, table)
        elif len(table.sites) > 1:
            model, edges = JOINT.fit_structure(table, structure, choices.progress)
        else:
            years = len(table.flows)
            flows = padded(table.flows[..., 0].astype(np.float32), padded_years(years), np.nan)
            model, edges = fit_with_edges(flows, structure, table.durations)
            model = jax.device_put(with_years(model, years))
        notes += _notes_on_bandwidths(np.asarray(edges), table)
        has_gap = (np.diff(np.flatnonzero(~np.isnan(table.flows).all(axis=2))) > 1).any()
        if structure.windows and has_gap and not structure.paper:
            notes.append("In sums of past flows, a missing flow counts at its season's mean.")
        return model, notes + notes_on_published(structure, table, structure.has_zero_state)

    def adds_flows(self, model: Any) -> bool:
        return isinstance(model, DISAGGREGATION.pytree) or super().adds_flows(model)

    def traits(self, model: Markov) -> Traits:
        return markov_traits(model.structure, Signs([model.structure.signed]))

    def draws(self, model: Markov, labels: Labels) -> Draws:
        # A published model's tables grow with its rows.
        plain, paper = super().draws(model, labels), model.structure.paper
        return plain._replace(takes_padding=not paper, correction=calibration)

    def year_shape(self, labels: Labels) -> tuple[int, ...]:
        return (labels.step.seasons,)

    def describe(self, model: Markov, labels: Labels) -> Description:
        seasons = season_names(labels.start_month, labels.step)
        bandwidth = dict(zip(seasons, np.asarray(model.bandwidth).tolist(), strict=True))
        in_words = ", ".join(f"{season} {x:.2f}" for season, x in bandwidth.items())
        return described(model.structure, labels.step, bandwidth, in_words)


def _notes_on_bandwidths(edges: np.ndarray, table: SeasonTable) -> list[str]:
    """Notes on bandwidths at a bound, from `edges[season]` or `edges[season, site]`."""
    notes: list[str] = []
    for edge, end in ((-1, "lower"), (1, "upper")):
        if (found := edges == edge).any():
            if edges.ndim == 2:
                where = f"{found.sum():,} of the sites' {counted(found.size, table.step.noun)}"
            else:
                where = listing(np.array(table.season_names)[found].tolist(), 12)
            notes.append(Diagnostic(f"The bandwidth is at the {end} end of its range in {where}."))
    return notes


SPEC = MarkovSpec()
