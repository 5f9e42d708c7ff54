"""What all models of `flows[year, season, site]` share, and what the kernel models add."""

from typing import Any, ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxhydro.data.labels import Diagnostic, Labels
from jaxhydro.data.model_names import model_called
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.table import SeasonTable, prepare, warn_of_constant_seasons
from jaxhydro.data.units import UNKNOWN_UNITS
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import MISSHAPEN, InputError, counted, refuse, warn
from jaxhydro.kde.tables import MOST_DIMENSIONS
from jaxhydro.metrics.inputs import require_within
from jaxhydro.models.base import Choices, Description, Outcome, Spec, Stored, Traits, built, variant
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.markov.structure import require_length
from jaxhydro.stages import scenarios
from jaxhydro.stages.days import stage as daily
from jaxhydro.stages.draws import Draws, Settings
from jaxhydro.stages.pipeline import Stage, drawing
from jaxhydro.stages.scan import StageSampler
from jaxhydro.stages.sites import Recorded, Signs, faults_in, recorded

BANDWIDTHS = ("bandwidth", "bandwidth_factor")
CHANGES = (*scenarios.CHANGES, "annual_persistence")

FlowModel = TypeVar("FlowModel", bound=Recorded)


class FlowSpec(Spec[FlowModel]):
    """Its `pytree` has the fields `flows` and `observed`, over `[year, season, site]`."""

    @staticmethod
    def prepare(model: Any, direct: bool) -> StageSampler:
        """The sampler of a model that draws each step in turn."""
        raise NotImplementedError

    def fit_table(self, table: SeasonTable, choices: Choices) -> tuple[Any, list[str]]:
        """The model and notes on it. By default it is `pytree(flows, observed, signs)`."""
        if choices.paper:
            warn_of_one_form(choices.model)
        flows, usable = self.usable(table, choices)
        require_length(usable, Structure())
        return self.pytree(*recorded(flows.astype(np.float32), np.array(table.signed))), []

    def usable(self, table: SeasonTable, choices: Choices) -> tuple[np.ndarray, SeasonTable]:
        """The flows to keep, and the series whose length limits the model."""
        return table.flows, table

    def fit(self, record: Record, choices: Choices) -> Outcome:
        table, daily_record = prepare(record, choices.step, choices.start_month)
        model, notes = self.fit_table(table, choices)
        warn_of_constant_seasons(table)
        days = None if daily_record is None else daily.fit(daily_record, table)
        # Season by season, so that gaps in the wet season do not bias it.
        means = np.average(np.nanmean(table.flows, axis=0), axis=0, weights=table.durations)
        used = np.where(np.atleast_3d(model.observed), table.flows, np.nan).reshape(-1, len(means))
        kept = Record(used, table.start, table.step, table.all_sites, record.unit, record.variable)
        notes += table.notes_on_sums()
        unknown = record.unit is None and record.variable != PRECIPITATION
        if unknown and table.step is record.step and self.adds_flows(model):
            notes.append(UNKNOWN_UNITS)
        return Outcome(model, days, kept, table.sums, means, notes)

    def adds_flows(self, model: Any) -> bool:
        """Whether it matters to the model if flows are rates or volumes."""
        return self.holds_volumes

    def traits(self, model: FlowModel) -> Traits:
        return Traits(self.names[0], model.signs, CHANGES)  # type: ignore[attr-defined]

    def draws(self, model: FlowModel, labels: Labels) -> Draws:
        return Draws(model, labels, self.traits(model).signs, self.stages, self.holds_volumes)

    def stages(self, model: FlowModel, settings: Settings) -> list[Stage]:
        return [drawing(self.prepare(model, settings.direct))]

    def check(self, model: FlowModel, labels: Labels) -> None:
        flows, observed = np.asarray(model.flows), np.asarray(model.observed)
        signs = self.traits(model).signs
        if not (
            labels.step is not Step.DAILY
            and flows.shape == observed.shape
            and flows.shape[1:] == self.year_shape(labels)
            and observed.dtype == bool
            and len(signs) == len(labels.modelled)
        ):
            raise InputError(MISSHAPEN)
        refuse(faults_in(np.atleast_3d(flows), signs))
        refuse({"a season with under two flows": self.counted(observed).sum(axis=0).min() < 2})

    def year_shape(self, labels: Labels) -> tuple[int, ...]:
        return labels.step.seasons, len(labels.modelled)

    def counted(self, observed: np.ndarray) -> np.ndarray:
        """`[year, ...]`: the observations that the model can use."""
        return observed


def warn_of_one_form(code: str) -> None:
    warn(
        f"The {model_called(code)} has one form, so paper=True (--paper) is ignored. Leave it out."
    )


class KernelSpec(FlowSpec[Any]):
    """Its `pytree` also has a `markov.Structure` and bandwidths."""

    options: ClassVar[tuple[str, ...]] = ("lags", "windows", "start", *BANDWIDTHS)

    def fit(self, record: Record, choices: Choices) -> Outcome:
        stated = [choices.options.get(name) for name in BANDWIDTHS]
        others = {name: x for name, x in choices.options.items() if name not in BANDWIDTHS}
        if stated[0] is not None and stated[1] is not None:
            raise InputError("Give a bandwidth, or a factor on the chosen one, and not both.")
        for name, given in zip(BANDWIDTHS, stated, strict=True):
            require_within(name, 1 if given is None else given, 1e-2, 1e2, "from 0.01 to 100")
        outcome = super().fit(record, choices._replace(options=others))
        if stated[0] is stated[1] is None:
            return outcome
        try:
            model = with_bandwidth(outcome.model, *stated)
        except (TypeError, ValueError):
            raise InputError(
                "A bandwidth, or its factor, is one number; or for np and npl one for each season, "
                "from the first of the model's year."
            ) from None
        how = "as they were given" if stated[1] is None else "the chosen ones times a given factor"
        notes = [x for x in outcome.notes if not x.startswith("The bandwidth is at")]
        return outcome._replace(model=model, notes=[*notes, f"The bandwidths are {how}."])

    def adds_flows(self, model: Any) -> bool:
        return self.holds_volumes or bool(model.structure.windows)

    def check(self, model: Any, labels: Labels) -> None:
        super().check(model, labels)
        years, seasons = np.shape(model.flows)[:2]
        durations = np.asarray(getattr(model, "durations", np.ones(seasons)))
        shapes = jax.tree.map(np.shape, model.bandwidth)
        if shapes != self.bandwidth_shape(model) or durations.shape != (seasons,):
            raise InputError(MISSHAPEN)
        bandwidth = np.concatenate([np.ravel(each) for each in jax.tree.leaves(model.bandwidth)])
        in_range = 1e-3 <= bandwidth.min() <= bandwidth.max() <= 1e3
        positive = (np.isfinite(durations) & (durations > 0)).all()
        refuse({"a memory longer than its record": model.structure.memory > years * seasons})
        refuse({"a bandwidth outside 0.001 to 1000": not in_range})
        refuse({"a duration that is not positive": not positive})

    def bandwidth_shape(self, model: Any) -> Any:
        return np.shape(model.flows)[1:]

    def restored(self, stored: Stored, signs: Signs, **others: object) -> Any:
        given = stored.structure
        spans = tuple(given["lags"]), tuple(given["windows"])
        structure = Structure(*spans, bool(given["paper"]), bool(given["signed"]), given["start"])
        return built(self.pytree, stored.arrays, structure=structure, signs=signs, **others)


def with_bandwidth(model: Any, bandwidth: Any, factor: Any) -> Any:
    """A kernel model with these bandwidths, or its own times a factor. Either may be by season."""

    def changed(own: jax.Array) -> jax.Array:
        given = jnp.asarray(factor if bandwidth is None else bandwidth, own.dtype)
        given = jnp.broadcast_to(given, own.shape[::-1]).T
        return own * given if bandwidth is None else given

    return model._replace(bandwidth=jax.tree.map(changed, model.bandwidth))


def markov_traits(structure: Structure, signs: Signs) -> Traits:
    """Those of `np` and `npl`, at any number of sites."""
    name, estimator = (
        "npl" if structure.windows else "np",
        {"direct": False, "score": structure.paper},
    )
    return Traits(name, signs, CHANGES, structure.memory, estimator)


def described(structure: Structure, step: Step, bandwidth: object, in_words: str) -> Description:
    """A kernel model, whose lags and windows are counted in `step`."""
    lags, windows = list(structure.lags), list(structure.windows)
    summary = {"paper": structure.paper, "lags": lags, "windows": windows, "bandwidth": bandwidth}
    memory = f"each {step.noun} depends on earlier ones at {'lags' if len(lags) > 1 else 'a lag'}"
    memory += f" of {_steps(lags, step)}"
    if windows:
        memory += f", and on their totals over {_steps(windows, step)}"
    return Description(
        summary, variant(structure.paper), {"Memory": memory}, {"Bandwidth": in_words}
    )


def _steps(counts: list[int], step: Step) -> str:
    """Such as '1, 2 and 12 months'."""
    *first, last = counts
    if not first:
        return counted(last, step.noun)
    return f"{', '.join(map(str, first))} and {last} {step.noun}s"


def notes_on_published(structure: Structure, table: SeasonTable, keeps_zeros: bool) -> list[str]:
    notes = []
    has_zeros = (table.flows[..., ~np.array(table.signed)] == 0).any()
    if structure.paper and has_zeros and not keeps_zeros:
        notes.append(
            "The record has zero flows, which this published model does not keep. To keep them, "
            "leave out paper=True (--paper)."
        )
    if structure.paper and len(structure.lags + structure.windows) > MOST_DIMENSIONS:
        notes.append(
            Diagnostic("With over two lags and windows, a published model uses the slower sampler.")
        )
    return notes
