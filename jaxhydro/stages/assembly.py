"""The one function that assembles a model's stages."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit
from jaxhydro.models.base import Settings, Spec
from jaxhydro.models.flow_spec import FlowSpec
from jaxhydro.models.weather.spec import changed_climate
from jaxhydro.stages import scenarios
from jaxhydro.stages.covariates import model as covariates
from jaxhydro.stages.forecasts.sampling import Faded, Joined, continued
from jaxhydro.stages.pipeline import Flows, Link, Stage, Stages
from jaxhydro.stages.uncertainty import stage as uncertainty


def assembled(
    spec: Spec, model: Any, labels: Labels, settings: Settings, splits: list[Stage] | None = None
) -> Stages:
    """The stages that make values at the modelled sites, in the record's units.

    In order they are the model's draws, uncertainty, covariates, a scenario of flows, days and a
    change of climate. With `splits` they start from given totals, and not from draws.
    """
    # Weather draws monthly series or rain first, by a model of its own.
    drawer, core, own = spec.of_totals(model, labels)
    signs, history = drawer.signs(core), settings.history
    if settings.path is not None:
        core = covariates.without_effect(core, settings.path.covariates, signs)
    core = drawer.padded(core, settings.uncertainty or {})
    later = spec.daily_stages(model, labels, settings)
    stages = drawer.draws(core, settings) if splits is None else [*splits]
    if settings.uncertainty is not None:
        stages.append(uncertainty.stage(drawer, core, own, settings, bool(later)))
    if history is not None:
        first, *rest = stages
        stages = [replace(first, sampler=continued(history, first.sampler, spec.calibration(core)))]
        stages += [replace(x, sampler=Faded(history.memory, x.sampler)) for x in rest]
        if later and history.last_day is not None:
            later = [replace(later[0], sampler=Joined(history.last_day, later[0].sampler))]
    if settings.path is not None:
        stages.append(covariates.stage(settings.path, signs))
    if settings.changes and isinstance(spec, FlowSpec):
        lead_in = settings.lead_in if settings.over_time else None
        stages.append(Stage(scenarios.sampler_of(core, signs, settings.changes, lead_in)))
    is_rate, copies = bool(labels.unit and labels.unit.is_rate), tuple(labels.sums.copies.tolist())
    if stages and spec.holds_volumes and (is_rate or max(copies) > 1):
        link = _InRecordUnits(
            start=settings.start, step=labels.step, unit=labels.unit, copies=copies
        )
        stages.append(Stage(None, link))
    return [*stages, *later, *changed_climate(spec, model, labels, settings)]


@dataclass(frozen=True, kw_only=True)
class _InRecordUnits(Link):
    """From the volumes that add up over time and sites, as `Labels.volumes` makes them."""

    start: np.datetime64
    step: Step
    unit: Unit | None
    copies: tuple[float, ...]

    def given(self, flows: Flows, inputs: None) -> Flows:
        dates = steps.step_starts(self.start, flows.shape[-2], self.step)
        factors = np.outer(volume_factors(dates, self.step, self.unit), self.copies)
        flows /= factors.astype(np.float32).reshape(*(1,) * (flows.ndim - 2), *factors.shape)
        return flows
