"""`jaxhydro.generate`."""

import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxhydro.api.arguments import whole_number
from jaxhydro.ensemble import blocks
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.labels import steps
from jaxhydro.labels.coarsening import combine_steps, require_whole
from jaxhydro.labels.fitted import Fitted, require_sound
from jaxhydro.labels.steps import Step
from jaxhydro.labels.units import UNKNOWN_UNITS
from jaxhydro.models.markov import Markov
from jaxhydro.models.markov.sampling import CEILING, MarkovSampler, prepare
from jaxhydro.version import __version__

_MOST_YEARS = 100_000


def generate(
    fitted: Fitted,
    years: int | None = None,
    realizations: int = 100,
    seed: int = 0,
    first: int = 0,
    *,
    step: str | None = None,
    direct: bool = False,
    progress: Callable[[int], None] | None = None,
) -> xr.DataArray:
    """Draw synthetic histories, on all cores.

    Realization r depends on the model, the seed and r alone, and a longer run begins with the
    shorter one. Dates start with the first whole year after the record, and are only labels.

    Args:
        fitted: From `fit` or `load`.
        years: The length of each realization. By default, that of the record.
        realizations: How many to draw.
        seed: Any whole number below 2**64.
        first: The number of the first realization, so that any slice can be made again alone.
        step: Sum the flows to this step, such as "annual". By default, the record's step.
        direct: Use the exact, slow reference sampler instead of tables. Its ensemble has the same
            distribution, but other values.
        progress: Called with a number of realizations each time that so many more are done.

    Returns:
        `flow[realization, time, site]` in float32. Its attributes record how it was made, and
        how many values met each fallback.

    Raises:
        InputError: An argument is out of range, or the ensemble would not fit in memory.
    """
    require_sound(fitted)
    years = len(fitted.model.flows) if years is None else years
    years = whole_number("years", years, 1, _MOST_YEARS)
    realizations = whole_number("realizations", realizations, 1, blocks.MOST_REALIZATIONS)
    first = whole_number("first", first, 0, blocks.MOST_REALIZATIONS - realizations)
    seed = whole_number("seed", seed, 0, blocks.MOST_SEEDS - 1)
    out_step = _settle_step(fitted, step)
    _require_memory(realizations * years * fitted._labels.step.seasons)

    ensemble = blocks.generate(
        _sampler(fitted.model, bool(direct)),
        years=years,
        realizations=realizations,
        seed=seed,
        first=first,
        on_progress=progress,
    )
    if capped := ensemble.counts["capped"]:
        warn(
            f"Capped {counted(capped, 'value')} at {CEILING:g} times the record's largest flow. "
            "The model is unstable: fit it with fewer lags and windows, or to a longer record."
        )
    flows = _label(fitted, ensemble.flows[..., None], out_step)
    counts = {f"{name}_draws": count for name, count in ensemble.counts.items()}
    flows.attrs.update(_provenance(fitted, seed, direct), draws=ensemble.flows.size, **counts)
    flows.coords["realization"] = np.arange(first, first + realizations)
    return flows


def _settle_step(fitted: Fitted, asked: str | None) -> Step:
    labels = fitted._labels
    step = labels.default_step if asked is None else Step.named(asked)
    if step is Step.DAILY:
        raise InputError(
            f"The model makes {labels.step.label} flows, and cannot split them into days. "
            f"Ask for --step {labels.step.label} (step={labels.step.label!r})."
        )
    require_whole(step, labels.step)
    if step is not labels.step and labels.unit is None:
        warn(f"Summed {labels.step.label} flows to {step.label} ones. {UNKNOWN_UNITS}")
    return step


def _require_memory(values: int) -> None:
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows; it refuses too large an array by itself
        return
    if 4 * values > memory / 2:
        raise InputError(
            f"The ensemble would take {4 * values / 1e9:,.1f} GB, over half of this machine's "
            f"memory ({memory / 1e9:.1f} GB). Make it in parts, with --realizations and --first."
        )


def _sampler(model: Markov, direct: bool) -> MarkovSampler:
    """The model's sampler. It is cached under the bytes of the leaves, so it cannot be stale."""
    leaves, structure = jax.tree.flatten(model)
    arrays = [
        np.asarray(x, bool if x.dtype == bool else np.float32) for x in map(np.asarray, leaves)
    ]
    return _sampler_of(structure, tuple((x.shape, x.dtype, x.tobytes()) for x in arrays), direct)


@lru_cache(maxsize=4)
def _sampler_of(structure: Any, leaves: tuple[Any, ...], direct: bool) -> MarkovSampler:
    return prepare(jax.tree.unflatten(structure, [np.ndarray(*leaf) for leaf in leaves]), direct)


def _label(fitted: Fitted, flows: np.ndarray, step: Step) -> xr.DataArray:
    model, labels = fitted.model, fitted._labels
    start = steps.month_start(labels.first_year + len(model.flows), labels.start_month)
    dates = steps.step_starts(start, flows.shape[1], labels.step)

    # Season by season, so that gaps in the wet season do not bias it.
    observed = np.asarray(model.observed)
    season_means = np.asarray(model.flows, np.float64).mean(axis=0, where=observed)
    mean = np.average(season_means, weights=np.asarray(model.durations, np.float64))
    if step is not labels.step:
        group = step.value // labels.step.value
        firsts = np.arange(0, len(dates), group)
        flows = combine_steps(flows, steps.days_in(dates, labels.step), firsts, labels.unit)
        dates, mean = dates[firsts], mean * (1 if labels.unit and labels.unit.is_rate else group)
    units = {"units": labels.unit.name} if labels.unit else {}
    return xr.DataArray(
        flows,
        coords={
            "time": steps.to_axis(dates),
            "site": list(labels.sites),
            "record_mean": ("site", [mean], {"long_name": "mean flow of the record", **units}),
        },
        dims=("realization", "time", "site"),
        name="flow",
        attrs={"long_name": "synthetic flow", **units, "step": step.label},
    )


def _provenance(fitted: Fitted, seed: int, direct: bool) -> dict[str, Any]:
    about = fitted.summary()
    return {
        "seed": seed,
        "model": about["model"],
        "paper": int(about["paper"]),
        "lags": ",".join(map(str, about["lags"])),
        "windows": ",".join(map(str, about["windows"])),
        "sampler": "direct" if direct else "tables",
        "model_hash": fitted._hash(),
        "record_hash": about["record_hash"],
        "jaxhydro_version": __version__,
        "jax_version": jax.__version__,
        "platform": jax.default_backend(),
    }
