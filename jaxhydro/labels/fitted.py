"""A fitted model, with the labels that it needs to make dated ensembles."""

import calendar
import hashlib
from dataclasses import astuple, dataclass, field
from typing import Any

import jax
import numpy as np

from jaxhydro.errors import InputError, listing
from jaxhydro.labels import describing
from jaxhydro.labels.soundness import require_sound_days, require_sound_model
from jaxhydro.labels.steps import Step, season_names
from jaxhydro.labels.sums import Sums
from jaxhydro.labels.units import Unit
from jaxhydro.labels.variables import VARIABLES
from jaxhydro.models.daily import Days
from jaxhydro.models.kinds import Baseline, Model


@dataclass(frozen=True)
class Labels:
    """What is known of the record besides its values."""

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


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """What `fit` and `load` return. Printing it says what was chosen and what was left out.

    The arrays of its two attributes are this pytree's leaves.

    Attributes:
        model: The core model, for the `simulate` of its module, such as `jaxhydro.markov`.
        days: For a daily record, the donors that `jaxhydro.daily.split` takes.
    """

    model: Model
    days: Days | None
    _labels: Labels = field(metadata={"static": True})

    def summary(self) -> dict[str, Any]:
        """The model's kind, settings and bandwidths, and notes on the fit, as JSON data."""
        labels = self._labels
        seasons = season_names(labels.start_month, labels.step) if labels.step.value else []
        modelled = [labels.sites[site] for site in labels.sums.modelled]
        return {
            **describing.settings(self.model, seasons, modelled),
            "sites": list(labels.sites),
            "variable": labels.variable,
            "units": labels.unit.name if labels.unit else None,
            "step": labels.step.label,
            "daily": self.days is not None or labels.step is Step.DAILY,
            "start_month": labels.start_month,
            "period": list(labels.period),
            "values": labels.values,
            "record_hash": labels.record_hash,
            "notes": list(labels.notes),
        }

    def _hash(self) -> str:
        model = self.model
        structure = () if isinstance(model, Baseline) else astuple(model.structure)
        choices = type(model).__name__, structure, getattr(model, "signs", ()), self._labels.sums
        digest = hashlib.sha256(repr(choices).encode())
        for leaf in jax.tree.leaves(self):
            digest.update(np.asarray(leaf, "<f4").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        try:
            require_sound(self)
        except (InputError, TypeError):  # JAX also fills pytrees with tracers, shapes and axes
            return f"Fitted({self.model!r})"
        about = self.summary()
        lines = {
            "Model": describing.headline(about),
            "Record": f"{listing(about['sites'])}: {about['values']:,} {about['step']} values, "
            f"{' to '.join(about['period'])}, in {about['units'] or 'unknown units'}",
            "Years": f"start in {calendar.month_name[about['start_month']]}",
            **describing.details(self.model, about),
        }
        notes = [("Note", note) for note in about["notes"]]
        return "\n".join(f"{title:11}{text}" for title, text in [*lines.items(), *notes])


def require_fitted(fitted: object) -> None:
    if not isinstance(fitted, Fitted):
        raise InputError(f"Expected a model from fit or load, got a {type(fitted).__name__}.")


def require_sound(fitted: Fitted) -> None:
    """Refuse what is not a model, or one whose leaves were changed or damaged beyond use."""
    require_fitted(fitted)
    labels = fitted._labels
    counts = {len(labels.sites), len(labels.sums), len(labels.means)}
    if len(counts) > 1 or labels.variable not in VARIABLES or labels.years < 1:
        raise InputError("The model's labels do not agree with each other.")
    sites = len(labels.sums.modelled)
    require_sound_model(fitted.model, labels.step, sites)
    if fitted.days is not None:
        require_sound_days(fitted.days, labels.step, sites)
