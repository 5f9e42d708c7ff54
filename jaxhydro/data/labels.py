"""What a fitted model knows of its record, besides the values; and that as a pytree.

So two rivers have one structure, and share whatever JAX compiles for it. Yet each keeps its own
names and notes through `jit`, which it would not if the structure merely ignored them.
"""

import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.resampling import volume_factors
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.data.units import Unit
from jaxhydro.data.variables import Variable
from jaxhydro.version import METHOD_VERSION

_PAGE = 4096  # bytes, to a multiple of which the leaf is padded
_SEQUENCES = ("sites", "means", "period", "notes", "diagnostics")
_SINGLES = ("first_year", "years", "values", "record_hash", "method_version")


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
    leaf: tuple[Any, ...] = ()  # while the labels are traced or stacked: see `as_leaf`

    @property
    def modelled(self) -> list[str]:
        """The sites that are not sums of others."""
        return [self.sites[site] for site in self.sums.modelled]

    @property
    def held(self) -> tuple[Variable, ...]:
        """Its variables; or for a record of one, that as a Dataset would hold it."""
        units = self.unit.name if self.unit else None
        return self.variables or (Variable(self.variable, self.variable, units, self.sites),)

    @property
    def to_refit(self) -> str:
        """What a remedy tells the user to fit a model of flows to."""
        return "one of the record's variables" if self.variables else "the record"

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


def as_leaf(labels: Labels, dated: bool) -> tuple[Any, Labels]:
    """The leaf, and the labels that are static. If `dated`, those include the record's end."""
    if labels.leaf:
        return labels.leaf[0], replace(labels, leaf=())
    parts = {name: getattr(labels, name) for name in (*_SEQUENCES, *_SINGLES)}
    packed = zlib.compress(json.dumps([parts, labels.default_step.label]).encode())
    count, end = len(labels.sites), labels.first_year + labels.years if dated else 2001
    static = replace(
        labels,
        sites=tuple(f"site {number + 1}" for number in range(count)),
        means=(1.0,) * count,
        default_step=labels.step,
        first_year=end - 1,
        years=1,
        period=("", ""),
        values=0,
        record_hash="",
        notes=(),
        diagnostics=(),
        method_version=METHOD_VERSION,
    )
    return np.frombuffer(packed + bytes(-len(packed) % _PAGE), np.uint8), static


def from_leaf(leaf: Any, static: Labels) -> Labels:
    """A leaf that is traced, stacked or changed stays as it is, in the labels' field `leaf`."""
    is_array = isinstance(leaf, np.ndarray | jax.Array) and not isinstance(leaf, jax.core.Tracer)
    if is_array and leaf.ndim == 1 and leaf.dtype.kind in "uif":
        values = np.asarray(leaf)
        try:
            if not ((values >= 0) & (values < 256)).all():
                raise zlib.error
            parts, step = json.loads(zlib.decompress(values.astype(np.uint8).tobytes()))
        except zlib.error:
            pass
        else:
            parts |= {name: tuple(parts[name]) for name in _SEQUENCES}
            return replace(static, **parts, default_step=Step.named(step))
    return replace(static, leaf=(leaf,))
