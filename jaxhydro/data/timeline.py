"""The dates of a request. Stages always run whole years, from which the ensemble is then cut."""

from typing import NamedTuple

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step, step_start


class Timeline(NamedTuple):
    start: np.datetime64  # of the first year that is run
    years: int  # that are run
    first: np.datetime64  # the ensemble's first day
    length: int  # its steps
    step: Step

    @classmethod
    def after_record(cls, labels: Labels, years: int, step: Step) -> "Timeline":
        start = labels.after_record
        return cls(start, years, start, labels.steps_in(years, step), step)

    @classmethod
    def covering(
        cls, labels: Labels, since: np.datetime64, first: np.datetime64, length: int, step: Step
    ) -> "Timeline":
        """For an ensemble from `first`, whose stages run from `since` or earlier."""
        start = step_holding(since, Step.ANNUAL, labels.start_month)
        last = step_start(first, length, step) - steps.DAY
        return cls(start, steps_between(start, last, Step.ANNUAL) + 1, first, length, step)

    @property
    def end(self) -> np.datetime64:
        """The day after the ensemble's last."""
        return step_start(self.first, self.length, self.step)

    def run_in(self, step: Step) -> int:
        """The number of steps in the years that are run."""
        end = step_start(self.start, self.years, Step.ANNUAL)
        return steps_between(self.start, end, step)

    def kept(self, step: Step) -> slice:
        """The steps that are run and that the ensemble reaches into."""
        first, last = (
            steps_between(self.start, x, step) for x in (self.first, self.end - steps.DAY)
        )
        return slice(first, last + 1)

    @property
    def whole_years(self) -> int:
        """The years from the ensemble's first month in which no step is lacking."""
        return steps_between(
            self.first, self.end + ((self.step.days or 1) - 1) * steps.DAY, Step.ANNUAL
        )

    @property
    def ensemble_years(self) -> int:
        """The years from the ensemble's first month, of which the last may be a part year."""
        return steps_between(self.first, self.end - steps.DAY, Step.ANNUAL) + 1


def steps_between(start: np.datetime64, date: np.datetime64, step: Step) -> int:
    """The number of the step that holds `date`, where step 0 starts on `start`."""
    if step.days:
        return int((date - start).astype(int)) // step.days
    return int((date.astype("M8[M]") - start.astype("M8[M]")).astype(int)) // step.value


def step_holding(date: np.datetime64, step: Step, start_month: int) -> np.datetime64:
    """The first day of the step of whole months that holds `date`."""
    months = (int(steps.month_of(date)) - start_month) % step.value
    return (date.astype("M8[M]") - months * steps.MONTH).astype("M8[D]")


def next_step(date: np.datetime64, step: Step, start_month: int) -> np.datetime64:
    """The first day of the first step of whole months that starts on `date` or later."""
    return step_start(step_holding(date - steps.DAY, step, start_month), 1, step)
