"""What the commands say of models and ensembles."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from jaxhydro.errors import counted, listing

if TYPE_CHECKING:
    import xarray as xr

    from jaxhydro import Fitted

# For each kind of work, the attribute that counts it, and those that count its fallbacks.
_COUNTS = {
    ("Draws", "draws"): {
        "boundary_draws": "first fell below zero",
        "direct_draws": "left the fast path",
        "off_grid_draws": "lay beyond a table and took its edge",
    },
    ("Splits", "splits"): {
        "redrawn_splits": "were redrawn for a negative part",
        "new_kernel_splits": "needed another kernel",
        "scaled_splits": "took recorded proportions",
    },
    ("To days", "daily_splits"): {
        "even_splits": "were spread evenly",
        "unjoined_splits": "join the day before only in part",
    },
    ("Wet days", "wet_days"): {
        "raised_days": "were raised to the threshold",
        "borrowed_days": "drew on other seasons or spell lengths",
    },
}


def describe_ensemble(flows: "xr.DataArray | xr.Dataset") -> str:
    about, sites = flows.attrs, flows.sizes["site"]
    if hasattr(flows, "data_vars"):
        noun = f"values of {listing([*flows.data_vars], 12)}"
    else:
        noun = "flows" if flows.name == "flow" else "amounts"
    count = flows.sizes["realization"]
    lines = [
        f"Ensemble   {counted(count, 'realization')} of {flows.sizes['time']:,} "
        f"{about['step']} {noun}{f' at {sites} sites' * (sites > 1)}, from seed {about['seed']}"
    ]
    for (title, total), fallbacks in _COUNTS.items():
        if total in about:
            shares = [
                f"{about[name]:,} ({100 * about[name] / max(about[total], 1):.2g}%) {outcome}"
                for name, outcome in fallbacks.items()
                if name in about
            ]
            met = f", of which {', '.join(shares)}" if shares else ""
            lines.append(f"{title:11}{about[total]:,}{met}")
    if about.get("uncertainty") == 0:
        lines.append(
            "Note       This takes the record's mean, variance and autocorrelation for the truth, "
            "and so understates risk. --uncertainty allows for their error."
        )
    elif about.get("topped_up_years"):
        lines.append(
            f"Years      {about['topped_up_years']:,} were too dry to scale to their drawn total, "
            "and took part of it in the mean seasonal pattern"
        )
    return "\n".join(lines)


def describe_model(fitted: "Fitted", shown: list[str]) -> str:
    """The model, without the notes that have just been shown as warnings."""
    lines = repr(fitted).splitlines()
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
