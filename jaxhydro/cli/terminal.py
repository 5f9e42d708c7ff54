"""What the commands say of models and ensembles."""

import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from jaxhydro.cli.fallbacks import count_lines, notes_on_fallbacks
from jaxhydro.errors import counted, listing

if TYPE_CHECKING:
    import xarray as xr

    from jaxhydro import Fitted

_USUAL_TOP_UPS = 0.01  # the share of years up to which they are taken not to matter
_UNDERSTATED = (
    "These realizations take the record's mean, variance and autocorrelation as exact, and so "
    "understate risk. Add --uncertainty to allow for their sampling error."
)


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
    notes = [*notes_on_fallbacks(about), *_notes_on_uncertainty(flows, verbose)]
    lines = [("Ensemble", size), *(count_lines(about) if verbose else ())]
    lines += [("Note", note) for note in notes]
    return "\n".join(f"{title:11}{text}" for title, text in lines)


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
def progress_bar(total: int) -> Iterator[Callable[[int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Generating", total=total)
        yield lambda done: bar.advance(task, done)
