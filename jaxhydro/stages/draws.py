"""What a model hands to the stages that serve every model, and what those are asked to make."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step, relative_lengths, step_start
from jaxhydro.stages.covariates.model import Covariates, Path, without_effect
from jaxhydro.stages.days.analogues import Days
from jaxhydro.stages.forecasts.sampling import Correction, History
from jaxhydro.stages.pipeline import Stage
from jaxhydro.stages.sites import Signs, Values, padded_years, with_years

# For parameter uncertainty: any paleo series, annual totals that a model does not hold, the prior,
# the numbers of the reference period's first and last years, and the sites' effective lengths.
Annual = Mapping[str, Values]
UNSEASONAL = ("persistence", "annual_persistence")  # the changes that hold all year


class Settings(NamedTuple):
    """What a model's stages are to make."""

    start: np.datetime64
    changes: Mapping[str, Values] = {}  # a scenario, by season and site; see `over_time`
    days: Days | None = None  # with which to split months into days
    direct: bool = False  # use the exact sampler
    uncertainty: Annual | None = None  # to draw parameters as well
    path: Path | None = None  # of covariates
    history: History | None = None  # from which to continue
    lead_in: int = 0  # steps before the ensemble's first, which are made and then cut off
    source_dates: bool = False  # say from which recorded day each day comes

    @property
    def over_time(self) -> bool:
        """Whether all changes have a leading axis of years, from the ensemble's first step."""
        return any(x.ndim == (2 if k in UNSEASONAL else 3) for k, x in self.changes.items())


class Draws(NamedTuple):
    """The series that a model draws first: flows or rain, or for weather a few monthly series.

    Attributes:
        model: The model of those series, which for weather is a part of the whole.
        labels: Their labels.
        signs: For each, whether it may be negative.
        stages: Makes the stages that draw them, from `model` or from a changed copy of it.
        holds_volumes: Rates were converted to volumes, because the model adds flows up.
        takes_padding: Years of gaps change nothing, so records of many lengths share a program.
        floor: The part of a positive value that is left alone when a year is scaled.
        correction: Makes what corrects a forecast for the error of the fit.
        weather: Makes the stages from those series to the days of all columns.
        columns: For each column of weather that follows one of the series, that series.
        mean_lengths: The model's volumes are those of steps of their season's mean length.
        in_order: Wraps a sampler that scales years, so that nested gauges stay in their order.
    """

    model: Any
    labels: Labels
    signs: Signs
    stages: Callable[[Any, Settings], list[Stage]]
    holds_volumes: bool = False
    takes_padding: bool = False
    floor: ArrayLike = 0.0
    correction: Callable[[Any], Correction | None] | None = None
    weather: Callable[[Settings], list[Stage]] | None = None
    columns: dict[int, int] | None = None
    mean_lengths: bool = False
    in_order: Callable[[Any], Any] | None = None

    def without_leap_days(self) -> "Draws":
        """With each recorded February's volume brought to that of a February of mean length."""
        flows = self.model.flows
        start = step_start(self.labels.after_record, -len(flows), Step.ANNUAL)
        lengths = np.resize(relative_lengths(start, self.labels.step), flows.shape[:2])
        flows = flows if isinstance(flows, jax.core.Tracer) else np.asarray(flows)
        flows = flows / lengths.reshape(*lengths.shape, *(1,) * (flows.ndim - 2))
        return self._replace(model=self.model._replace(flows=flows), mean_lengths=True)

    def without(self, covariates: Covariates) -> "Draws":
        """With the covariates' effect taken out of the record."""
        return self._replace(model=without_effect(self.model, covariates, self.signs))

    def padded(self, annual: Annual) -> "Draws":
        """A paleo series is lined up by the record's years, so with one there is no padding."""
        if not self.takes_padding or "paleo" in annual:
            return self
        return self._replace(model=with_years(self.model, padded_years(len(self.model.flows))))
