"""Checks of a model's arrays, which may have been edited or have come from a damaged file."""

import jax
import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.labels.steps import Step
from jaxhydro.models.daily.model import Days, donor_starts
from jaxhydro.models.disaggregation import Disaggregation
from jaxhydro.models.disaggregation.model import bandwidth_shapes
from jaxhydro.models.kinds import STAGED, Baseline, FlowModel, KernelModel, Model
from jaxhydro.models.markov import Markov
from jaxhydro.models.neighbours import Neighbours
from jaxhydro.models.spells.model import Spells, has_its_shapes

_MISSHAPEN = "The model's arrays do not have the shapes and types that fit gave them."


def signs_in(model: Model) -> np.ndarray:
    """`[site]`: whether its flows may be negative."""
    if isinstance(model, Spells):
        return np.array([False])
    return np.array([model.structure.signed] if isinstance(model, Markov) else model.signs)


def require_sound_model(model: Model, step: Step, sites: int) -> None:
    if isinstance(model, Spells) != (step is Step.DAILY):
        raise InputError(_MISSHAPEN)
    if isinstance(model, Spells):
        _require_sound_spells(model, sites)
    else:
        _require_sound_flows(model, step.seasons, sites)


def _require_sound_spells(model: Spells, sites: int) -> None:
    if sites != 1 or not has_its_shapes(model):
        raise InputError(_MISSHAPEN)
    hazards, amounts, wetness = np.asarray(model.occurrence.hazards), model.amounts, model.wetness
    sizes = (amounts.threshold, amounts.totals, amounts.wet_days, amounts.means, wetness.usual)
    _refuse(
        {
            "values that are not finite": not all(
                np.isfinite(leaf).all() for leaf in jax.tree.leaves(model)
            ),
            "a chance outside 0 to 1": not 0 <= hazards.min() <= hazards.max() <= 1,
            "an amount that is not positive": any(np.min(each) <= 0 for each in sizes),
            "a negative scale": bool(np.min(amounts.scales) < 0),
            "a persistence outside -1 to 1": abs(float(wetness.persistence)) > 1,
        }
    )


def _require_sound_flows(model: FlowModel, seasons: int, sites: int) -> None:
    flows, observed = np.asarray(model.flows), np.asarray(model.observed)
    year = (seasons,) if isinstance(model, Markov) else (seasons, sites)
    if not (
        flows.shape == observed.shape
        and flows.shape[1:] == year
        and observed.dtype == bool
        and len(signs_in(model)) == sites
    ):
        raise InputError(_MISSHAPEN)
    if type(model) in STAGED:
        observed = np.asarray(observed.all(axis=(1, 2)))
    elif isinstance(model, Neighbours):
        whole = np.ravel(observed.all(axis=2))
        observed = np.append(False, whole[1:] & whole[:-1]).reshape(-1, seasons)
    scarce = {"a season with under two flows": observed.sum(axis=0).min() < 2}
    _refuse({**_faults_in(np.atleast_3d(flows), signs_in(model)), **scarce})
    if not isinstance(model, Baseline):
        _require_sound_kernels(model)


def _require_sound_kernels(model: KernelModel) -> None:
    years, *year = np.shape(model.flows)
    if isinstance(model, Disaggregation):
        shapes = {name: np.shape(each) for name, each in model.bandwidth.items()}
        fitting, durations = shapes == bandwidth_shapes(model), np.ones(1)
    else:
        durations = np.asarray(model.durations)
        fitting = np.shape(model.bandwidth) == tuple(year) and durations.shape == (year[0],)
    if not fitting:
        raise InputError(_MISSHAPEN)
    bandwidth = np.concatenate([np.ravel(each) for each in jax.tree.leaves(model.bandwidth)])
    _refuse(
        {
            "a memory longer than its record": model.structure.memory > years * year[0],
            "a bandwidth outside 0.001 to 1000": not (
                1e-3 <= bandwidth.min() <= bandwidth.max() <= 1e3
            ),
            "a duration that is not positive": not (np.isfinite(durations) & (durations > 0)).all(),
        }
    )


def require_sound_days(days: Days, step: Step, sites: int) -> None:
    flows, observed, starts = map(np.asarray, days[:3])
    if not (
        step is Step.MONTHLY
        and flows.shape == (observed.size, sites)
        and observed.shape == flows.shape[:1]
        and observed.dtype == bool
        and len(days.signs) == sites
        and starts.ndim == 1
        and starts.dtype.kind == "i"
        and len(starts) % 12 == 1 < len(starts)
        and np.isin(np.diff(starts), range(28, 32)).all()
    ):
        raise InputError(_MISSHAPEN)
    lacking = donor_counts(days).min() == 0
    _refuse({**_faults_in(flows, np.array(days.signs)), "a month with no daily donor": lacking})


def donor_counts(days: Days) -> np.ndarray:
    """`[month]`: how many years of the record can lend their days."""
    return np.asarray(donor_starts(days)[1]).any(axis=1).sum(axis=1)


def _faults_in(flows: np.ndarray, signed: np.ndarray) -> dict[str, bool]:
    return {
        "flows that are not finite": not np.isfinite(flows).all(),
        "negative flows, but is not signed": bool((flows[..., ~signed] < 0).any()),
    }


def _refuse(faults: dict[str, bool]) -> None:
    for fault, found in faults.items():
        if found:
            raise InputError(f"The model has {fault}.")
