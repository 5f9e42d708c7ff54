"""The one function that assembles a model's stages."""

from dataclasses import dataclass, replace

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit
from jaxhydro.stages import scenarios
from jaxhydro.stages.covariates import model as covariates
from jaxhydro.stages.days import stage as days
from jaxhydro.stages.draws import Draws, Settings
from jaxhydro.stages.forecasts.sampling import Faded, Joined, continued
from jaxhydro.stages.pipeline import Flows, Link, Stage, Stages
from jaxhydro.stages.sites import Recorded, Values
from jaxhydro.stages.uncertainty import stage as uncertainty


def assembled(draws: Draws, settings: Settings, splits: list[Stage] | None = None) -> Stages:
    """The stages that make values at the modelled sites, in the record's units.

    In order they are the model's draws, uncertainty and annual persistence, covariates, a scenario
    of flows, leap years, and days or weather. With `splits` they start from given totals.
    """
    labels, signs, history = draws.labels, draws.signs, settings.history
    if settings.path is not None:
        draws = draws.without(settings.path.covariates)
    draws = draws.padded(settings.uncertainty or {})
    daily = draws.weather(settings) if draws.weather else days.stages(settings, labels.unit)
    stages = draws.stages(draws.model, settings) if splits is None else [*splits]
    if settings.uncertainty is not None or "annual_persistence" in settings.changes:
        stages.append(uncertainty.stage(draws, settings, bool(daily)))
    lengths = steps.relative_lengths(settings.start, labels.step) if draws.mean_lengths else None
    if history is not None and lengths is not None:
        own = np.resize(lengths, (len(history.flows), 1, 1))
        history = history._replace(flows=history.flows / own, to_come=history.to_come / own)
    if history is not None:
        first, *rest = stages
        correction = draws.correction(draws.model) if draws.correction else None
        stages = [replace(first, sampler=continued(history, first.sampler, correction))]
        stages += [replace(x, sampler=Faded(history.memory, x.sampler)) for x in rest]
        if daily and history.last_day is not None:
            daily = [replace(daily[0], sampler=Joined(history.last_day, daily[0].sampler))]
    if settings.path is not None:
        stages.append(covariates.stage(settings.path, signs))
    # Spells and weather take a scenario inside their own stages.
    changes = {name: x for name, x in settings.changes.items() if name in scenarios.CHANGES}
    if changes and isinstance(draws.model, Recorded) and not draws.weather:
        lead_in = settings.lead_in if settings.over_time else None
        stages.append(Stage(scenarios.sampler_of(draws.model, signs, changes, lead_in)))
    if lengths is not None:
        stages.append(Stage(None, _LeapYears(keeps_totals=splits is not None), lengths))
    is_rate, copies = bool(labels.unit and labels.unit.is_rate), tuple(labels.sums.copies.tolist())
    if stages and draws.holds_volumes and (is_rate or max(copies) > 1):
        link = _InRecordUnits(
            start=settings.start, step=labels.step, unit=labels.unit, copies=copies
        )
        stages.append(Stage(None, link))
    return [*stages, *daily]


@dataclass(frozen=True, kw_only=True)
class _LeapYears(Link):
    """From the volumes of steps of mean length. The stage's inputs are `steps.relative_lengths`."""

    keeps_totals: bool  # of years, which were given

    def given(self, flows: Flows, inputs: Values) -> Flows:
        seasons, (*lead, count, sites) = inputs.shape[-1], flows.shape
        lengths = inputs.ravel()[np.arange(count) % inputs.size].reshape(*(1,) * len(lead), -1, 1)
        if not self.keeps_totals:
            flows *= lengths
            return flows

        def total(values: Flows) -> Flows:
            """Added in turn, so that rounding does not depend on the ensemble's size."""
            return sum(values[..., at::seasons, None, :] for at in range(seasons))

        # The year's other steps make up for the change, each by its size: flows may be signed.
        scaled = flows * lengths
        sizes, years = total(abs(scaled)), scaled.reshape(*lead, -1, seasons, sites)
        share = (total(flows) - total(scaled)) / (sizes + (sizes == 0))
        return (years + share * abs(years)).reshape(flows.shape)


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
