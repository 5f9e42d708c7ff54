"""What the kernel models of flow share: a `markov.Structure`, and bandwidths."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxhydro.data.labels import Diagnostic, Labels
from jaxhydro.data.steps import Step
from jaxhydro.data.table import Table
from jaxhydro.errors import InputError, counted
from jaxhydro.kde.tables import MOST_DIMENSIONS
from jaxhydro.models.base import MISSHAPEN, refuse, variant
from jaxhydro.models.flow_spec import FlowSpec
from jaxhydro.models.markov.model import Structure
from jaxhydro.stages.padding import padded_years, with_years


class KernelSpec(FlowSpec):
    options = ("lags", "windows", "start")

    def name(self, model: Any) -> str:
        return "npl" if model.structure.windows else "np"

    def adds_flows(self, model: Any) -> bool:
        return self.holds_volumes or bool(model.structure.windows)

    def summary(self, model: Any, labels: Labels) -> dict[str, Any]:
        structure = model.structure
        spans = {"lags": list(structure.lags), "windows": list(structure.windows)}
        return {"paper": structure.paper, **spans}

    def describe(self, summary: dict[str, Any]) -> tuple[str, dict[str, str]]:
        return variant(summary), {"Memory": memory_text(summary, Step.named(summary["step"]))}

    def check(self, model: Any, labels: Labels) -> None:
        super().check(model, labels)
        years, seasons = np.shape(model.flows)[:2]
        durations = np.asarray(getattr(model, "durations", np.ones(seasons)))
        shapes = jax.tree.map(np.shape, model.bandwidth)
        if shapes != self.bandwidth_shape(model) or durations.shape != (seasons,):
            raise InputError(MISSHAPEN)
        bandwidth = np.concatenate([np.ravel(each) for each in jax.tree.leaves(model.bandwidth)])
        in_range = 1e-3 <= bandwidth.min() <= bandwidth.max() <= 1e3
        positive = (np.isfinite(durations) & (durations > 0)).all()
        refuse({"a memory longer than its record": model.structure.memory > years * seasons})
        refuse({"a bandwidth outside 0.001 to 1000": not in_range})
        refuse({"a duration that is not positive": not positive})

    def bandwidth_shape(self, model: Any) -> Any:
        return np.shape(model.flows)[1:]

    def rebuilt(self, fields: dict[str, Any], structure: Any) -> dict[str, Any]:
        spans = (tuple(structure[name]) for name in ("lags", "windows"))
        flags = (bool(structure[name]) for name in ("paper", "signed"))
        return {"structure": Structure(*spans, *flags, structure["start"])}  # type: ignore[call-arg, arg-type]


def memory_text(summary: dict[str, Any], step: Step) -> str:
    """The lags and windows in words."""
    lags = f"{'lags' if len(summary['lags']) > 1 else 'a lag'} of {_steps(summary['lags'], step)}"
    text = f"each {step.noun} depends on earlier ones at {lags}"
    if summary["windows"]:
        text += f", and on their totals over {_steps(summary['windows'], step)}"
    return text


def _steps(counts: list[int], step: Step) -> str:
    """Such as '1, 2 and 12 months'."""
    *first, last = counts
    if not first:
        return counted(last, step.noun)
    return f"{', '.join(map(str, first))} and {last} {step.noun}s"


def notes_on_published(structure: Structure, table: Table, keeps_zeros: bool) -> list[str]:
    notes = []
    has_zeros = (table.flows[..., ~np.array(table.signed)] == 0).any()
    if structure.paper and has_zeros and not keeps_zeros:
        notes.append(
            "The record has zero flows, which this published model does not keep. To keep them, "
            "leave out paper=True (--paper)."
        )
    if structure.paper and len(structure.lags + structure.windows) > MOST_DIMENSIONS:
        notes.append(
            Diagnostic("With over two lags and windows, a published model uses the slower sampler.")
        )
    return notes


def padded_record(model: Any, annual: Mapping[str, Any]) -> Any:
    """A published model's tables grow with its rows, and a paleo series is lined up by them."""
    if model.structure.paper or "paleo" in annual:
        return model
    return with_years(model, padded_years(len(model.flows)))
