"""What the commands say of models and ensembles, and what to do where a fallback is common."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxhydro.errors import counted, listing

if TYPE_CHECKING:
    import xarray as xr

    from jaxhydro import Fitted

_USUAL_TOP_UPS = 0.01  # the share of years up to which they are taken not to matter
_UNDERSTATED = (
    "These realizations take the record's mean, variance and annual autocorrelation as exact, and "
    "so understate risk. Add --uncertainty to allow for their sampling error."
)


class _Fallback(NamedTuple):
    outcome: str
    remedy: str = ""  # none where the values do not suffer, or another warning gives it
    usual: float = 0.01  # the share up to which it is taken not to matter


class _Work(NamedTuple):
    title: str
    noun: str
    fallbacks: dict[str, _Fallback]  # by the attribute that counts it


_EXACT = _Fallback("needed the exact sampler, which is only slower")
_VALIDATE = "Check the ensemble against the record with jaxhydro validate."

# By the attribute that counts the work.
_WORK = {
    "draws": _Work(
        "Draws",
        "draws",
        {
            "boundary_draws": _Fallback(
                "fell below zero and were redrawn or set to zero",
                "That distorts low flows. Where they matter, fit with --model auto and no --paper.",
            ),
            "direct_draws": _EXACT,
            "off_grid_draws": _Fallback(
                "were held to the most extreme quantile that the model has", _VALIDATE
            ),
            "capped_draws": _Fallback("were capped"),
        },
    ),
    "splits": _Work(
        "Splits",
        "totals",
        {
            "direct_splits": _EXACT,
            "redrawn_splits": _Fallback(
                "were split again because a part was negative",
                "That distorts low flows. Where they matter, fit --model npd without --paper.",
                0.1,  # one negative month is enough to count a whole year
            ),
            "new_kernel_splits": _Fallback("needed another recorded year as their pattern"),
            "scaled_splits": _Fallback("were split in recorded proportions", _VALIDATE, 0.05),
        },
    ),
    "daily_splits": _Work(
        "To days",
        "months",
        {
            "even_splits": _Fallback(
                "were spread evenly over their days, as similar recorded months were dry",
                "Rely on their monthly totals, and not on their days.",
            ),
            "unjoined_splits": _Fallback("begin with a jump from the day before"),
            "unmet_splits": _Fallback("missed their drawn total of precipitation"),
            "bounded_splits": _Fallback("had a variable held to its bounds"),
        },
    ),
    # A century at one gauge has about 7% and 14% of these, so only far more is a sign of trouble.
    "wet_days": _Work(
        "Wet days",
        "wet days",
        {
            "raised_days": _Fallback(
                "were raised to the wet-day threshold",
                "Where light rain matters, try --amounts independent.",
                0.25,
            ),
            "borrowed_days": _Fallback(
                "took their amounts from other seasons or spell lengths",
                "The record has few wet spells in each season, so try fewer (--seasons 4).",
                0.5,
            ),
        },
    ),
}


def describe_ensemble(flows: "xr.DataArray | xr.Dataset", verbose: bool = False) -> str:
    about, sites = flows.attrs, flows.sizes["site"]
    if hasattr(flows, "data_vars"):
        noun = f"values of {listing([*flows.data_vars], 12)}"
    else:
        noun = "flows" if flows.name == "flow" else "amounts"
    where = f" at {sites} sites" if sites > 1 else ""
    size = (
        f"{counted(flows.sizes['realization'], 'realization')} of {flows.sizes['time']:,} "
        f"{about['step']} {noun}{where}, from seed {about['seed']}"
    )
    notes = [*_notes_on_fallbacks(about), *_notes_on_uncertainty(flows, verbose)]
    lines = [("Ensemble", size), *(_count_lines(about) if verbose else ())]
    lines += [("Note", note) for note in notes]
    return "\n".join(f"{title:11}{text}" for title, text in lines)


def _count_lines(about: Mapping[Any, Any]) -> list[tuple[str, str]]:
    """Every count among an ensemble's attributes, with its title or none."""
    lines = []
    for total, work in _WORK.items():
        if total in about:
            lines.append((work.title, f"{about[total]:,} {work.noun}"))
            lines += [
                ("", f"{about[name]:,} ({_percent(about[name], about[total])}) {each.outcome}")
                for name, each in work.fallbacks.items()
                if name in about
            ]
    return lines


def _notes_on_fallbacks(about: Mapping[Any, Any]) -> list[str]:
    return [
        f"{_percent(about[name], about[total])} of the {work.noun} {each.outcome}. {each.remedy}"
        for total, work in _WORK.items()
        for name, each in work.fallbacks.items()
        if each.remedy and total in about and about.get(name, 0) > each.usual * about[total]
    ]


def _percent(count: int, total: int) -> str:
    return f"{float(f'{100 * count / max(total, 1):.2g}'):g}%"


def _notes_on_uncertainty(flows: "xr.DataArray | xr.Dataset", verbose: bool) -> list[str]:
    from jaxhydro.data.steps import Step

    if flows.attrs.get("uncertainty") == 0:
        return [_UNDERSTATED]
    years = math.ceil(flows.sizes["time"] / Step.named(flows.attrs["step"]).per_year)
    usual = _USUAL_TOP_UPS * years * flows.sizes["realization"] * flows.sizes["site"]
    if (count := flows.attrs.get("topped_up_years", 0)) <= (0 if verbose else usual):
        return []
    return [
        f"In {counted(count, 'year')}, the flow was too low to scale to its drawn annual total, "
        "and the rest was added in the mean seasonal pattern. Where dry months matter, compare "
        "with a run without --uncertainty."
    ]


def describe_model(fitted: "Fitted", shown: list[str], verbose: bool = False) -> str:
    """The model, without the notes that have just been shown as warnings."""
    lines = fitted.describe(verbose=verbose).splitlines()
    return "\n".join(line for line in lines if not line.endswith(tuple(shown)))


@contextmanager
def progress_bar(total: int, title: str = "Generating") -> Iterator[Callable[[int], None] | None]:
    if not total or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done: bar.advance(task, done)
