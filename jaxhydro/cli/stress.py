"""`jaxhydro stress`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.ensemble_options import Drawing
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Fitting, refuse_options
from jaxhydro.cli.systems import SystemFile, WarmUp
from jaxhydro.cli.terminal import progress_bar
from jaxhydro.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_TAKEN = ("years", "realizations", "seed", "step", "uncertainty")


def stress(
    system_file: SystemFile,
    source: options.Source,
    grid: Annotated[
        list[str],
        option(
            "NAME=LIST|NAME=FROM:TO:N",
            "Use these values of a change, such as mean=-30%:10%:9 or temperature=0,1,2. Repeat "
            "the option for each axis.",
        ),
    ],
    projections: Annotated[
        Path | None,
        option(
            "FILE",
            "Read climate projections from this CSV table. Give it a column for each axis, and "
            "perhaps one named scenario for the emissions.",
        ),
    ] = None,
    output: Annotated[
        Path | None, option("FILE", "Write the surface to this netCDF file.", "-o", "--output")
    ] = None,
    plot: Annotated[
        Path | None, option("FILE", "Draw the surface in this .png, .svg or .pdf file.")
    ] = None,
    warm_up: WarmUp = None,
    *,
    drawing: Drawing,
    fitting: Fitting,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find a supply system's deployable output over a grid of climates."""
    from jaxhydro.answers.stress.text import stress_summary, stress_text
    from jaxhydro.data.provenance import provenance_text
    from jaxhydro.io.results import read_table, write_dataset, write_figure

    for path, suffixes in ((output, (".nc",)), (plot, parsers.FIGURES)):
        if path is not None:
            parsers.require_output(path, suffixes, force, system_file, source)
    taken = (*_TAKEN, "change", "change_file", "scheduler")
    refuse_options(drawing, "a stress test draws its own realizations", taken)
    fitting.refuse_covariates("stress")
    axes, system = dict(map(_axis, grid)), jh.systems.load(system_file)
    if len(axes) < len(grid):
        raise InputError("--grid gives one name twice. List its values once.")
    table: pd.DataFrame | None = None if projections is None else read_table(projections)
    fitted = fitting.fit_or_load(source)
    with (
        drawing.arguments(0, fitting, passes=0) as given,
        progress_bar(math.prod(map(len, axes.values())), "Climates") as progress,
    ):
        asked = {name: getattr(drawing, name) for name in _TAKEN}
        asked |= {"scenario": given["scenario"], "client": given["client"], "progress": progress}
        surface = jh.stress_test(fitted, system, axes, warm_up=warm_up, projections=table, **asked)
    if output is not None:
        write_dataset(surface, output, force)
    if plot is not None:
        from jaxhydro.answers.stress.plots import stress_figure

        write_figure(stress_figure(surface), plot, force)
    if as_json:
        print(json.dumps(stress_summary(surface), indent=1))
        return
    print(stress_text(surface), provenance_text(surface.attrs), sep="\n\n")
    for path in filter(None, (output, plot)):
        print(f"Wrote      {path}")


def _axis(text: str) -> tuple[str, list[float]]:
    name, _, listed = text.replace(" ", "").partition("=")
    name, parts = name.replace("-", "_"), listed.split(":" if ":" in listed else ",")
    try:
        values = [float(x.removesuffix("%")) / (100 if x.endswith("%") else 1) for x in parts]
        if ":" in listed:
            (first, last, _), count = values, int(parts[-1])
            values = [first + (last - first) * at / (count - 1) for at in range(count)]
    except (ValueError, ZeroDivisionError):
        raise InputError(
            f"--grid takes NAME=LIST or NAME=FROM:TO:N, such as mean=-30%:10%:9, not {text!r}."
        ) from None
    if name == "temperature" and "%" in listed:
        raise InputError(f"A change of temperature is in degrees, and {text!r} has a percentage.")
    return name, values
