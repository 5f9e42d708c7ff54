"""What a fitted model knows of its record, besides the values."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.data.units import Unit
from jaxhydro.data.weather import Variable
from jaxhydro.version import METHOD_VERSION


class Diagnostic(str):
    """A note that asks for no action and reports no change to the data: it prints if verbose."""


def diagnostics_in(notes: Iterable[str]) -> tuple[str, ...]:
    return tuple(str(note) for note in notes if isinstance(note, Diagnostic))


@dataclass(frozen=True)
class Labels:
    sites: tuple[str, ...]
    sums: Sums  # how the sites follow from the model's
    means: tuple[float, ...]  # of the record at each site, in the model's step
    variable: str
    unit: Unit | None
    step: Step  # of the model
    default_step: Step  # of ensembles; daily if the model is of a daily record's months
    first_year: int
    start_month: int
    years: int  # that the record reaches into
    period: tuple[str, str]  # its first known step, and its last
    values: int  # that were fitted to
    record_hash: str
    notes: tuple[str, ...]  # what fitting chose, adjusted or left out
    diagnostics: tuple[str, ...] = ()  # those of the notes that were made as a `Diagnostic`
    variables: tuple[Variable, ...] = ()  # as in a `Record`
    method_version: int = METHOD_VERSION  # under which the model was fitted
    leaf: tuple[Any, ...] = ()  # while the labels are traced or stacked: see `label_bytes`

    @property
    def modelled(self) -> list[str]:
        """The sites that are not sums of others."""
        return [self.sites[site] for site in self.sums.modelled]

    @property
    def start(self) -> np.datetime64:
        """The first day of the first year that the record reaches into."""
        return steps.month_start(self.first_year, self.start_month)

    @property
    def after_record(self) -> np.datetime64:
        """The first day of the first whole year after the record."""
        return steps.month_start(self.first_year + self.years, self.start_month)

    def steps_in(self, years: int, step: Step) -> int:
        """The number of steps in so many years after the record. A part week is none."""
        if not step.days:
            return years * step.seasons
        end = steps.month_start(self.first_year + self.years + years, self.start_month)
        return int((end - self.after_record).astype(int)) // step.days

    def season_of(self, date: np.datetime64, step: Step) -> int:
        """The number of the step that starts on `date`, within the model's year."""
        return (int(steps.month_of(date)) - self.start_month) % 12 // step.value

    def volumes(self, start: np.datetime64, step: Step, shape: tuple[int, ...]) -> np.ndarray:
        """Factors that make flows of `shape[..., time, site]` add up over time and sites."""
        copies = self.sums.copies if len(self.sums.copies) == shape[-1] else np.ones(1)
        factors = volume_factors(steps.step_starts(start, shape[-2], step), step, self.unit)
        return np.outer(factors, copies).astype(np.float32)
