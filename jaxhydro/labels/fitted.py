"""A fitted model, with the labels that it needs to make dated ensembles."""

import calendar
import hashlib
from dataclasses import astuple, dataclass, field
from typing import Any

import jax
import numpy as np

from jaxhydro.errors import InputError, listing
from jaxhydro.labels.soundness import Model, require_sound_days, require_sound_model
from jaxhydro.labels.steps import Step, month_start, season_names
from jaxhydro.labels.sums import Sums
from jaxhydro.labels.units import Unit
from jaxhydro.models.daily import Days
from jaxhydro.models.disaggregation import Disaggregation
from jaxhydro.models.joint import Joint
from jaxhydro.models.markov import Markov


@dataclass(frozen=True)
class Labels:
    """What is known of the record besides its values."""

    sites: tuple[str, ...]
    sums: Sums  # how the sites follow from the model's
    means: tuple[float, ...]  # of the record at each site, in the model's step
    unit: Unit | None
    step: Step  # of the model
    default_step: Step  # of ensembles; daily if the model is of a daily record's months
    first_year: int
    start_month: int
    record_hash: str
    notes: tuple[str, ...]  # what fitting chose, adjusted or left out


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Fitted:
    """What `fit` and `load` return. Printing it says what was chosen and what was left out.

    The arrays of its two attributes are this pytree's leaves.

    Attributes:
        model: The core model, for the `simulate` of `jaxhydro.markov`, `jaxhydro.joint` or
            `jaxhydro.disaggregation`.
        days: For a daily record, the donors that `jaxhydro.daily.split` takes.
    """

    model: Model
    days: Days | None
    _labels: Labels = field(metadata={"static": True})

    def summary(self) -> dict[str, Any]:
        """The model's kind, settings and bandwidths, and notes on the fit, as JSON data."""
        model, labels, structure = self.model, self._labels, self.model.structure
        observed = np.flatnonzero(np.atleast_3d(model.observed).any(axis=2))
        first = month_start(labels.first_year, labels.start_month).astype("datetime64[M]")
        markov_name = "npl" if structure.windows else "np"
        return {
            "model": "npd" if isinstance(model, Disaggregation) else markov_name,
            "paper": structure.paper,
            "lags": list(structure.lags),
            "windows": list(structure.windows),
            "sites": list(labels.sites),
            "units": labels.unit.name if labels.unit else None,
            "step": labels.step.label,
            "daily": self.days is not None,
            "start_month": labels.start_month,
            "period": [str(first + observed[end] * labels.step.value) for end in (0, -1)],
            "values": int(np.sum(model.observed)),
            "bandwidth": self._bandwidths(),
            "record_hash": labels.record_hash,
            "notes": list(labels.notes),
        }

    def _bandwidths(self) -> dict[str, Any]:
        """By season for one site, by site for several, and by stage for npd."""
        model, labels = self.model, self._labels
        if isinstance(model, Disaggregation):
            return {name: np.ravel(each).tolist() for name, each in sorted(model.bandwidth.items())}
        names = season_names(labels.start_month, labels.step)
        if isinstance(model, Joint):
            names = [labels.sites[site] for site in labels.sums.modelled]
        return dict(zip(names, np.asarray(model.bandwidth).T.tolist(), strict=True))

    def _hash(self) -> str:
        model = self.model
        signs = () if isinstance(model, Markov) else model.signs
        choices = type(model).__name__, astuple(model.structure), signs, self._labels.sums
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
        spans = [
            f"{kind} {listing(about[kind], 12)}" for kind in ("lags", "windows") if about[kind]
        ]
        settings = ("annual totals by " if about["model"] == "npd" else "") + "; ".join(spans)
        lines = [
            f"Model      {about['model']}, {'as published' if about['paper'] else 'mended'}; "
            + settings
            + ("; months split into days" if about["daily"] else ""),
            f"Record     {listing(about['sites'])}: {about['values']:,} {about['step']} values, "
            f"{' to '.join(about['period'])}, in {about['units'] or 'unknown units'}",
            f"Years      start in {calendar.month_name[about['start_month']]}",
            f"Bandwidth  {_bandwidth_text(self.model, about['bandwidth'])}",
            *(f"Note       {note}" for note in about["notes"]),
        ]
        return "\n".join(lines)


def _bandwidth_text(model: Model, bandwidths: dict[str, Any]) -> str:
    def span(values: Any) -> str:
        return " to ".join(dict.fromkeys(f"{end(values):.2f}" for end in (np.min, np.max)))

    if isinstance(model, Disaggregation):
        return "; ".join(f"{name.replace('_', ' ')} {span(x)}" for name, x in bandwidths.items())
    if isinstance(model, Joint):
        return span(list(bandwidths.values()))
    return " ".join(f"{value:.2f}" for value in bandwidths.values())


def require_sound(fitted: Fitted) -> None:
    """Refuse what is not a model, or one whose leaves were changed or damaged beyond use."""
    if not isinstance(fitted, Fitted):
        raise InputError(f"Expected a model from fit or load, got a {type(fitted).__name__}.")
    labels = fitted._labels
    if not len(labels.sites) == len(labels.sums) == len(labels.means) or not labels.step.value:
        raise InputError("The model's labels do not agree with each other.")
    sites = len(labels.sums.modelled)
    require_sound_model(fitted.model, labels.step.seasons, sites)
    if fitted.days is not None:
        require_sound_days(fitted.days, labels.step.seasons, sites)
