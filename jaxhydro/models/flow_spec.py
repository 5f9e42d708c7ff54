"""What all models of `flows[year, season, site]` share: screening, checks and days."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.model_names import model_called
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.table import Table, prepare, warn_of_constant_seasons
from jaxhydro.data.units import UNKNOWN_UNITS
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, warn
from jaxhydro.models.base import MISSHAPEN, Choices, Outcome, Settings, Spec, refuse
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.markov.structure import require_length
from jaxhydro.stages.days import stage as daily
from jaxhydro.stages.days.sampling import prepare as prepare_days
from jaxhydro.stages.padding import padded_days
from jaxhydro.stages.pipeline import Stage, drawing
from jaxhydro.stages.scan import Sampler
from jaxhydro.stages.sites import faults_in, recorded
from jaxhydro.stages.uncertainty.posterior import filled_totals


class FlowSpec(Spec):
    """Its `pytree` has the fields `flows` and `observed`, over `[year, season, site]`."""

    parameters = ("mean", "variability", "persistence")

    @staticmethod
    def prepare(model: Any, direct: bool) -> Sampler:
        """The sampler of a model that draws each step in turn."""
        raise NotImplementedError

    def fit_table(self, table: Table, choices: Choices) -> tuple[Any, list[str]]:
        """The model and notes on it. By default it is `pytree(flows, observed, signs)`."""
        if choices.paper:
            warn_of_one_form(choices.model)
        flows, usable = self.usable(table, choices)
        require_length(usable, Structure())
        return self.pytree(*recorded(flows.astype(np.float32), np.array(table.signed))), []

    def usable(self, table: Table, choices: Choices) -> tuple[np.ndarray, Table]:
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

    def draws(self, model: Any, settings: Settings) -> list[Stage]:
        return [drawing(self.prepare(model, settings.direct))]

    def daily_stages(self, model: Any, labels: Labels, settings: Settings) -> list[Stage]:
        if settings.days is None:
            return []
        sampler = prepare_days(padded_days(settings.days), settings.source_dates)
        return [Stage(sampler, daily.Months(start=settings.start, unit=labels.unit))]

    def annual_totals(self, model: Any, weights: Any, annual: dict[str, Any]) -> tuple[Any, Any]:
        return filled_totals(jnp.atleast_3d(model.flows), jnp.atleast_3d(model.observed), weights)

    def seasons(self, model: Any, labels: Labels, dates: np.ndarray) -> np.ndarray:
        return (steps.month_of(dates) - labels.start_month) % 12 // labels.step.value

    def check(self, model: Any, labels: Labels) -> None:
        flows, observed = np.asarray(model.flows), np.asarray(model.observed)
        signs = self.signs(model)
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
