"""A fitted model, with the labels that it needs to make dated ensembles."""

import calendar
import hashlib
from dataclasses import astuple, dataclass, field
from typing import Any

import jax
import numpy as np

from jaxhydro.errors import InputError, listing
from jaxhydro.labels.steps import Step, month_start, season_names
from jaxhydro.labels.units import Unit
from jaxhydro.models.markov import Markov


@dataclass(frozen=True)
class Labels:
    """What is known of the record besides its values."""

    sites: tuple[str, ...]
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

    Attributes:
        model: The core model, for `jaxhydro.markov.simulate`. Its arrays are this pytree's leaves.
    """

    model: Markov
    _labels: Labels = field(metadata={"static": True})

    def summary(self) -> dict[str, Any]:
        """The model's kind, settings and bandwidths, and notes on the fit, as JSON data."""
        structure, labels = self.model.structure, self._labels
        observed = np.flatnonzero(self.model.observed)
        first = month_start(labels.first_year, labels.start_month).astype("datetime64[M]")
        bandwidths = np.asarray(self.model.bandwidth).tolist()
        return {
            "model": "npl" if structure.windows else "np",
            "paper": structure.paper,
            "lags": list(structure.lags),
            "windows": list(structure.windows),
            "sites": list(labels.sites),
            "units": labels.unit.name if labels.unit else None,
            "step": labels.step.label,
            "start_month": labels.start_month,
            "period": [str(first + observed[end] * labels.step.value) for end in (0, -1)],
            "values": len(observed),
            "bandwidth": dict(
                zip(season_names(labels.start_month, labels.step), bandwidths, strict=True)
            ),
            "record_hash": labels.record_hash,
            "notes": list(labels.notes),
        }

    def _hash(self) -> str:
        digest = hashlib.sha256(repr(astuple(self.model.structure)).encode())
        for leaf in jax.tree.leaves(self.model):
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
        lines = [
            f"Model      {about['model']}, {'as published' if about['paper'] else 'mended'}; "
            + "; ".join(spans),
            f"Record     {listing(about['sites'])}: {about['values']:,} {about['step']} values, "
            f"{' to '.join(about['period'])}, in {about['units'] or 'unknown units'}",
            f"Years      start in {calendar.month_name[about['start_month']]}",
            f"Bandwidth  {' '.join(f'{value:.2f}' for value in about['bandwidth'].values())}",
            *(f"Note       {note}" for note in about["notes"]),
        ]
        return "\n".join(lines)


def require_sound(fitted: Fitted) -> None:
    """Refuse what is not a model, or one whose leaves were changed or damaged beyond use."""
    if not isinstance(fitted, Fitted):
        raise InputError(f"Expected a model from fit or load, got a {type(fitted).__name__}.")
    labels, structure = fitted._labels, fitted.model.structure
    flows, observed, durations, bandwidth = map(np.asarray, fitted.model[:4])
    seasons = (labels.step.seasons if labels.step.value else 0,)
    if not (
        flows.ndim == 2
        and flows.shape == observed.shape
        and flows.shape[1:] == durations.shape == bandwidth.shape == seasons
        and observed.dtype == bool
        and len(labels.sites) == 1
    ):
        raise InputError("The model's arrays do not have the shapes and types that fit gave them.")
    faults = {
        "flows that are not finite": not np.isfinite(flows).all(),
        "negative flows, but is not signed": not structure.signed and (flows < 0).any(),
        "a season with under two flows": observed.sum(axis=0).min() < 2,
        "a memory longer than its record": structure.memory > flows.size,
        "a bandwidth outside 0.001 to 1000": not ((bandwidth >= 1e-3) & (bandwidth <= 1e3)).all(),
        "a duration that is not positive": not (np.isfinite(durations) & (durations > 0)).all(),
    }
    for fault, found in faults.items():
        if found:
            raise InputError(f"The model has {fault}.")
