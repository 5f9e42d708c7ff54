"""The contract by which a model describes itself. See docs/extending.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.stages.days.analogues import Days
from jaxhydro.stages.draws import Draws
from jaxhydro.stages.sites import Recorded, Signs, Values

Model = TypeVar("Model")
Arrays = Mapping[str, Values]  # by their paths, such as "bandwidth.index"
Json = dict[str, Any]


class Choices(NamedTuple):
    """The arguments of `fit`, as the user gave them."""

    model: str
    paper: bool
    step: Step | None
    start_month: int | None
    options: dict[str, Any]  # those that were given, such as "lags"
    # The rest serve every model.
    reference_period: Sequence[int] | None = None
    long_memory: float | None = None
    progress: Callable[[int], None] | None = None

    @classmethod
    def of(
        cls,
        model: str,
        paper: bool = False,
        start_month: int | None = None,
        step: str | None = None,
        **options: Any,
    ) -> "Choices":
        given = {name: value for name, value in options.items() if value is not None}
        asked = None if step is None else Step.named(step)
        shared = {name: given.pop(name, None) for name in cls._field_defaults}
        return cls(model, bool(paper), asked, start_month, given, **shared)

    def fits_days(self, record: Record) -> bool:
        return record.step is Step.DAILY and self.step in (None, Step.DAILY)


class Outcome(NamedTuple):
    """What fitting any model gives."""

    model: Any
    days: Days | None
    record: Record  # the modelled sites' values that were used, in whole years; and all the names
    sums: Sums
    means: np.ndarray  # [modelled site]
    notes: list[str]  # each says what to do or what was done to the data, or is a `Diagnostic`
    annual: Mapping[str, Values] = {}  # the totals, if the model does not hold its record


class Traits(NamedTuple):
    """What may be asked of a model. None of it depends on an array's values."""

    name: str  # as `fit(model=)` takes it
    signs: Signs  # for each series that it draws, whether that may be negative
    changes: tuple[str, ...]  # the fields of `Scenario` that it takes
    # The past steps on which the next depends, if its sampler is `Continuable` for a forecast.
    memory: int | None = None
    # The arguments of `expectation` for derivatives by the record, if it has any.
    record_estimator: dict[str, bool] | None = None


class Description(NamedTuple):
    """What a model says of itself."""

    summary: Mapping[str, Any] = {"paper": False}  # its own entries in `Fitted.summary`
    headline: str = "a baseline for comparison"  # printed after its name
    details: Mapping[str, str] = {}  # further lines, by their titles
    diagnostics: Mapping[str, str] = {}  # and those that print if verbose


class Stored(NamedTuple):
    """A model as its file holds it."""

    arrays: Arrays
    structure: Any  # its static choices, as JSON data


class Spec(ABC, Generic[Model]):
    """One kind of model."""

    kind: ClassVar[str]  # its name in model files
    pytree: ClassVar[Any]  # the type of `Model`: a NamedTuple of arrays and static fields
    names: ClassVar[tuple[str, ...]] = ()  # by which `fit(model=)` asks for it
    options: ClassVar[tuple[str, ...]] = ()  # the arguments of `fit` that it takes
    holds_volumes: ClassVar[bool] = False  # rates are converted, because its flows are added up
    takes_series: ClassVar[bool] = True  # records of one variable
    takes_datasets: ClassVar[bool] = False  # whose variables at their sites are its columns
    resamples_days: ClassVar[bool] = False  # in its own stages, so that they have source dates
    makes_runoff: ClassVar[bool] = False  # so that its flows follow a change of the weather
    hashed_as: ClassVar[str] = ""  # in `model_hash`, which must not change with a name in the code
    # The arrays that are not float32.
    stored_types: ClassVar[dict[str, type]] = {"observed": bool, "month_starts": np.int32}

    @abstractmethod
    def fit(self, record: Record, choices: Choices) -> Outcome: ...

    @abstractmethod
    def traits(self, model: Model) -> Traits: ...

    @abstractmethod
    def draws(self, model: Model, labels: Labels) -> Draws: ...

    @abstractmethod
    def check(self, model: Model, labels: Labels) -> None:
        """Refuse arrays that were edited, or damaged in a file, beyond use."""

    def takes(self, record: Record, choices: Choices) -> bool:
        """Whether it can be fitted to this kind of record. A refusal advises no other model."""
        return self.takes_datasets if record.variables else self.takes_series

    def suits(self, record: Record, choices: Choices) -> tuple[bool, list[str]]:
        """Whether `model="auto"` should choose this spec, and notes on why."""
        return False, []

    def seasons(self, model: Model, labels: Labels, dates: np.ndarray) -> np.ndarray:
        """The season in which each date lies."""
        return (steps.month_of(dates) - labels.start_month) % 12 // labels.step.value

    def holds_record(self, model: Model) -> bool:
        """Whether its `flows` that are `observed` are those that were measured."""
        return isinstance(model, Recorded)

    def overwrote(self, model: Model) -> bool:
        """Whether releases up to 0.2 changed measurements to fit such a model."""
        return False

    def describe(self, model: Model, labels: Labels) -> Description:
        return Description()

    def stored(self, model: Model) -> Stored:
        structure = getattr(model, "structure", None)
        return Stored(arrays_of(model), structure and asdict(structure))

    def restored(self, stored: Stored, signs: Signs) -> Model:
        """The inverse of `stored`."""
        return built(self.pytree, stored.arrays, signs=signs)


def arrays_of(pytree: object, prefix: str = "") -> dict[str, Values]:
    paths = jax.tree.leaves_with_path(pytree)
    return {prefix + jax.tree_util.keystr(k, simple=True, separator="."): x for k, x in paths}


def part_of(arrays: Arrays, name: str) -> dict[str, Values]:
    prefix = f"{name}."
    return {k.removeprefix(prefix): x for k, x in arrays.items() if k.startswith(prefix)}


def built(pytree: Any, arrays: Arrays, **others: object) -> Any:
    """A NamedTuple, from the arrays that have its fields' names and from its other fields."""
    fields = {**arrays, **others}
    return pytree(*(fields[name] for name in pytree._fields))


def variant(paper: bool) -> str:
    return "as published" if paper else "bias-corrected"


def bandwidth_range(values: ArrayLike) -> str:
    return " to ".join(dict.fromkeys(f"{end(values):.2f}" for end in (np.min, np.max)))


def bandwidth_ranges(by_use: dict[str, list[float]]) -> str:
    return "; ".join(f"{use.replace('_', ' ')} {bandwidth_range(x)}" for use, x in by_use.items())


def bandwidth_lists(bandwidth: Arrays) -> dict[str, list[float]]:
    return {use: np.ravel(each).tolist() for use, each in sorted(bandwidth.items())}
