"""What all models of `flows[year, season, site]` share: screening, scenarios and days."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.model_names import model_called
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.units import UNKNOWN_UNITS
from jaxhydro.data.variables import PRECIPITATION
from jaxhydro.errors import InputError, warn
from jaxhydro.models import scenarios
from jaxhydro.models.base import MISSHAPEN, Choices, Outcome, Settings, Spec, refuse
from jaxhydro.models.covariates import model as covariates
from jaxhydro.models.daily import spec as daily
from jaxhydro.models.forecasting.sampling import Faded, Joined, continued
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.pipeline import Flows, Stage, Stages
from jaxhydro.models.scan import Sampler
from jaxhydro.models.sites import Signs, faults_in, recorded
from jaxhydro.models.uncertainty import spec as uncertainty
from jaxhydro.models.uncertainty.posterior import filled_totals
from jaxhydro.preprocess.selection import require_length
from jaxhydro.preprocess.table import Table, prepare, warn_of_constant_seasons
from jaxhydro.programs import Effort, program


class FlowSpec(Spec):
    """Its `pytree` has the fields `flows` and `observed`, over `[year, season, site]`."""

    parameters = ("mean", "variability", "persistence")

    @staticmethod
    def prepare(model: Any, direct: bool) -> Sampler:
        """The sampler of a model that draws each step in turn."""
        raise NotImplementedError

    @staticmethod
    def calibration(model: Any) -> Any:
        """What corrects a forecast for the error of the fit, if anything does."""
        return None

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
        """The stages that make the record's seasons and sites."""
        return [Stage(self.prepare, (model,), (settings.direct,), "draws", settings.steps)]

    def stages(self, model: Any, labels: Labels, settings: Settings) -> Stages:
        if settings.path is not None:
            model = covariates.without_effect(model, settings.path.covariates, self.signs(model))
        model = self.padded(model, settings.uncertainty or {})
        made = self.draws(model, settings)
        if settings.history is not None:
            stage, adapt = made[0], partial(continued, settings.history)
            options = self, stage.prepare, *stage.options
            made = [stage._replace(prepare=_calibrated, options=options, adapt=adapt)]
        return self.finished(made, model, labels, settings)

    def finished(self, made: list[Stage], model: Any, labels: Labels, settings: Settings) -> Stages:
        """The stages that follow those of the model itself, appended to them."""

        def in_record_units(flows: Flows) -> Flows:
            if ((factors := labels.volumes(settings.start, labels.step, flows.shape)) != 1).any():
                flows /= factors
            return flows

        stages: list[Any] = [*made]
        history, signs = settings.history, self.signs(model)
        if settings.uncertainty is not None:
            stages.append(uncertainty.stage(self, model, labels, settings))
            if history is not None:
                stages[-1] = stages[-1]._replace(adapt=partial(Faded, history.memory))
        if settings.path is not None:
            stages.append(covariates.stage(settings.path, signs))
        if settings.changes:
            stages.append(scenario_stage(model, signs, settings))
        if made and self.holds_volumes:
            stages.append(in_record_units)
        if settings.days is not None:
            stages.append(daily.stage(settings.days, labels, settings))
            if history is not None and history.last_day is not None:
                stages[-1] = stages[-1]._replace(adapt=partial(Joined, history.last_day))
        return stages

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


def scenario_stage(model: Any, signs: Signs, settings: Settings) -> Stage:
    arrays = (model.flows, model.observed), signs, dict(settings.changes)
    if settings.over_time:
        return Stage(_scenario_over_time, (*arrays, np.int32(settings.lead_in)))
    return Stage(_scenario, arrays)


def _calibrated(model: Any, spec: FlowSpec, prepare: Any, *options: Any) -> Any:
    return prepare(model, *options), spec.calibration(model)


@program(effort=Effort.LEAST)
def _scenario(
    record: tuple[Any, Any], signs: Signs, changes: dict[str, Any]
) -> scenarios.ChangeSampler:
    none = jnp.zeros(record[0].shape[1])
    seasonal = changes.get("mean", none), changes.get("variability", none)
    tables = jnp.atleast_3d(record[0]), jnp.atleast_3d(record[1])
    return scenarios.prepare(tables, signs, *seasonal, changes.get("persistence", none[0]))


@program()
def _scenario_over_time(
    record: tuple[Any, Any], signs: Signs, changes: dict[str, Any], lead_in: Any
) -> Sampler:
    years = jax.lax.map(partial(_scenario, record, signs), changes)
    return scenarios.ChangeOverTime(years, lead_in)
