"""The contract by which a model describes itself. See docs/extending.md."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, ClassVar, NamedTuple

import jax
import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.data.model_names import model_called
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.errors import InputError
from jaxhydro.stages.covariates.model import Path
from jaxhydro.stages.days.analogues import Days
from jaxhydro.stages.forecasts.sampling import History
from jaxhydro.stages.pipeline import Stage
from jaxhydro.stages.sites import Signs

MISSHAPEN = "The model's arrays do not have the shapes and types that fit gave them."


class Choices(NamedTuple):
    """The arguments of `fit`, as the user gave them."""

    model: str
    paper: bool
    step: Step | None
    start_month: int | None
    options: dict[str, Any]  # those that were given, such as "lags"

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
        return cls(
            model, bool(paper), None if step is None else Step.named(step), start_month, given
        )


class Outcome(NamedTuple):
    """What fitting any model gives."""

    model: Any
    days: Days | None
    record: Record  # the modelled sites' values that were used, in whole years; and all the names
    sums: Sums
    means: np.ndarray  # [modelled site]
    notes: list[str]  # each says what to do or what was done to the data, or is a `Diagnostic`
    annual: Mapping[str, Any] = {}  # the totals, if the model does not hold its record


class Settings(NamedTuple):
    """What a model's stages are to make."""

    start: np.datetime64
    changes: Mapping[str, Any] = {}  # a scenario, by season; see `over_time`
    days: Days | None = None  # with which to split months into days
    direct: bool = False  # use the exact sampler
    uncertainty: dict[str, Any] | None = None  # `Fitted._annual`, to draw parameters as well
    path: Path | None = None  # of covariates
    history: History | None = None  # from which to continue
    lead_in: int = 0  # steps before the ensemble's first, which are made and then cut off
    source_dates: bool = False  # add a last column, as `daily.sampling.Dated` says

    @property
    def over_time(self) -> bool:
        """Whether all changes have a leading axis of years, from the ensemble's first step."""
        return any(x.ndim == (1 if k == "persistence" else 2) for k, x in self.changes.items())


class Spec(ABC):
    """One kind of model. Its methods take `model`, an instance of `pytree`."""

    kind: ClassVar[str]  # its name in model files
    pytree: ClassVar[Any]  # a NamedTuple of arrays and static fields
    names: ClassVar[tuple[str, ...]] = ()  # by which `fit(model=)` asks for it
    options: ClassVar[tuple[str, ...]] = ()  # the arguments of `fit` that it takes
    parameters: ClassVar[tuple[str, ...]] = ()  # the fields of `Scenario` that it takes
    holds_volumes: ClassVar[bool] = False  # rates are converted, because its flows are added up
    takes_series: ClassVar[bool] = True  # records of one variable
    takes_datasets: ClassVar[bool] = False  # whose variables at their sites are its columns
    resamples_days: ClassVar[bool] = False  # in its own stages, so that they have source dates
    # Model files and `model_hash` keep their names when those in the code change.
    hashed_as: ClassVar[str] = ""
    stored_as: ClassVar[dict[str, str]] = {}  # by the path of an array, where its name differs
    # The arrays that are not float32.
    stored_types: ClassVar[dict[str, type]] = {"observed": bool, "month_starts": np.int32}

    def __repr__(self) -> str:
        """The same in every process, since it is part of the key of a kept program."""
        return f"{type(self).__name__}()"

    def suits(self, record: Record, choices: Choices) -> tuple[bool, list[str]]:
        """Whether `model="auto"` should choose this spec, and notes on why."""
        return False, []

    @abstractmethod
    def fit(self, record: Record, choices: Choices) -> Outcome: ...

    def draws(self, model: Any, settings: Settings) -> list[Stage]:
        """The model's own stages. One that names a part of itself in `of_totals` needs none."""
        raise NotImplementedError

    def daily_stages(self, model: Any, labels: Labels, settings: Settings) -> list[Stage]:
        """Any stages that make the days of all columns from what was drawn."""
        return []

    def splits(self, model: Any, seasons: int, sites: int, settings: Settings) -> list[Stage]:
        """The stages that split totals which have so many seasons and sites."""
        raise InputError(
            f"The {model_called(self.name(model))} cannot split these totals. "
            "Fit the record with model='npd' (--model npd), or with --model linear."
        )

    @abstractmethod
    def check(self, model: Any, labels: Labels) -> None:
        """Refuse arrays that were edited, or damaged in a file, beyond use."""

    @abstractmethod
    def seasons(self, model: Any, labels: Labels, dates: np.ndarray) -> np.ndarray:
        """The season in which each date lies."""

    def annual_totals(self, model: Any, weights: Any, annual: dict[str, Any]) -> tuple[Any, Any]:
        """The record's totals `[year, site]`, and whether each is known. It may be traced."""
        if "totals" not in annual:
            raise InputError(
                "This model file is from before parameter uncertainty, and lacks its record's "
                "annual totals. Fit the record again."
            )
        return annual["totals"], annual["totals_known"]

    def padded(self, model: Any, annual: Mapping[str, Any]) -> Any:
        """The model with arrays of a size that other records share, if it has such a form."""
        return model

    def of_totals(self, model: Any, labels: Labels) -> tuple["Spec", Any, Labels]:
        """The model whose annual totals are uncertain, which may be a part of this one."""
        return self, model, labels

    def totals_of_columns(self, model: Any) -> dict[int, int] | None:
        """For each column that follows one of that part's sites, the site."""
        return None

    def changeable(self, model: Any) -> tuple[str, ...]:
        """Those of `parameters` that this model has the variables for."""
        return self.parameters

    def memory(self, model: Any) -> int:
        """The past steps on which the next depends. With it, the sampler must be `Continuable`."""
        raise InputError(
            f"The {model_called(self.name(model))} cannot continue from a history. Fit the record "
            "with model='npl' (--model npl), or with --model np."
        )

    @staticmethod
    def calibration(model: Any) -> Any:
        """What corrects a forecast for the error of the fit, if anything does."""
        return None

    def floor(self, model: Any) -> Any:
        """The part of a positive value that is left alone when a year is scaled."""
        return 0.0

    def name(self, model: Any) -> str:
        return self.names[0]

    def signs(self, model: Any) -> Signs:
        """For each modelled site, whether its values may be negative."""
        return model.signs

    def summary(self, model: Any, labels: Labels) -> dict[str, Any]:
        """Its own entries in `Fitted.summary`."""
        return {"paper": False}

    def describe(self, summary: dict[str, Any]) -> tuple[str, dict[str, str]]:
        """What a printed model says after its name, and further lines by their titles."""
        return "a baseline for comparison", {}

    def diagnostics(self, summary: dict[str, Any]) -> dict[str, str]:
        """The further lines of a verbose description, by their titles."""
        return {}

    def record_estimator(self, model: Any) -> dict[str, bool] | None:
        """The arguments of `expectation` for derivatives by the record, if it has any."""
        return None

    def structure(self, model: Any) -> dict[str, Any] | None:
        """Its static choices, as JSON data."""
        return asdict(model.structure) if hasattr(model, "structure") else None

    def to_arrays(self, model: Any) -> dict[str, Any]:
        leaves = jax.tree.leaves_with_path(model)
        paths = {jax.tree_util.keystr(path, simple=True, separator="."): x for path, x in leaves}
        return {self.stored_as.get(path, path): leaf for path, leaf in paths.items()}

    def from_arrays(self, arrays: dict[str, Any], structure: Any, signs: Signs) -> Any:
        """The inverse of `to_arrays`. `structure` is as the method of that name gave it."""
        paths = {name: path for path, name in self.stored_as.items()}
        fields: dict[str, Any] = {"signs": signs}
        for name, array in arrays.items():
            group, _, leaf = paths.get(name, name).rpartition(".")
            (fields.setdefault(group, {}) if group else fields)[leaf] = array
        fields |= self.rebuilt(fields, structure)
        return self.pytree(*(fields[name] for name in self.pytree._fields))

    def rebuilt(self, fields: dict[str, Any], structure: Any) -> dict[str, Any]:
        """The fields of a stored model that are not arrays or dictionaries of them."""
        return {}


def refuse(faults: dict[str, Any]) -> None:
    """Name the first of the faults that is true."""
    for fault, found in faults.items():
        if found:
            raise InputError(f"The model has {fault}.")


def variant(summary: dict[str, Any]) -> str:
    return "as published" if summary["paper"] else "bias-corrected"


def bandwidth_range(values: Any) -> str:
    return " to ".join(dict.fromkeys(f"{end(values):.2f}" for end in (np.min, np.max)))


def bandwidth_ranges(by_use: dict[str, list[float]]) -> str:
    return "; ".join(f"{use.replace('_', ' ')} {bandwidth_range(x)}" for use, x in by_use.items())


def bandwidth_lists(bandwidth: dict[str, Any]) -> dict[str, list[float]]:
    return {use: np.ravel(each).tolist() for use, each in sorted(bandwidth.items())}
