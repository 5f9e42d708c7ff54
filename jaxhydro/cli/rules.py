"""`jaxhydro optimize`."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.ensemble_options import Drawing
from jaxhydro.cli.options import Text, option
from jaxhydro.cli.record_options import Fitting
from jaxhydro.cli.systems import SystemFile, WarmUp, stored_flows
from jaxhydro.cli.terminal import progress_bar
from jaxhydro.errors import InputError

_YEARS, _REALIZATIONS = 110, 1500


def optimize(
    system_file: SystemFile,
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="FLOWS...",
            help="This is an ensemble, or else a record or model from which to draw 1,500 "
            "realizations of 110 years.",
        ),
    ],
    output: Annotated[
        Path | None, option("FILE", "Write the tuned system to this .toml file.", "-o", "--output")
    ] = None,
    plot: Annotated[
        Path | None,
        option("FILE", "Draw the curves before and after in this .png, .svg or .pdf file."),
    ] = None,
    objective: Annotated[
        str,
        option(
            "NAME",
            "Choose deployable-output for the greatest, or shortage for the least mean squared "
            "shortfall.",
        ),
    ] = "deployable-output",
    curves: Annotated[
        str, option("LOW:HIGH|none", "Tune the rule curves within these shares of the capacity.")
    ] = "0:1",
    triggers: Annotated[
        Text, option("LOW:HIGH", "Tune the transfers' triggers within these shares, such as 0:1.")
    ] = None,
    savings: Annotated[
        list[str] | None,
        option(
            "[NAME=]LOW:HIGH",
            "Tune all savings, or one restriction's, within these bounds. This option may be "
            "repeated.",
        ),
    ] = None,
    trade_off: Annotated[
        Text,
        option(
            "LEVEL=LIST",
            "Find the best deployable output for each of a level's return periods, such as "
            "failure=100,200,500.",
        ),
    ] = None,
    steps: Annotated[int | None, option("N", "Take this many steps. The default is 200.")] = None,
    warm_up: WarmUp = None,
    *,
    drawing: Drawing,
    fitting: Fitting,
    resampled: options.Resampled = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Tune a supply system's rule curves, triggers or savings by gradient."""
    from jaxhydro.answers.systems import text
    from jaxhydro.answers.systems.optimization import STEPS
    from jaxhydro.data.provenance import provenance_text

    for path, suffixes in ((output, (".toml",)), (plot, parsers.FIGURES)):
        if path is not None:
            parsers.require_output(path, suffixes, force, system_file, *sources)
    objective = objective.replace("-", "_")
    if trade_off is not None and (output or objective != "deployable_output"):
        raise InputError("--trade-off compares deployable outputs, and writes no one system.")
    level, _, listed = (trade_off or "").rpartition("=")
    periods = parsers.numbers("--trade-off", listed, float)
    system, steps = jh.systems.load(system_file), STEPS if steps is None else steps
    asked: dict[str, Any] = {"steps": steps, "warm_up": warm_up, "savings": _savings(savings)}
    asked |= {"curves": _bounds("--curves", curves), "triggers": _bounds("--triggers", triggers)}

    if (flows := stored_flows(sources, resampled, drawing, fitting)) is None:
        fitted = fitting.fit_or_load(sources[0])
        drawing = replace(drawing, years=drawing.years or _YEARS)
        with drawing.arguments(_REALIZATIONS, fitting) as given:
            flows = jh.generate(fitted, **given)
    with progress_bar(steps * max(len(periods), 1), "Tuning") as asked["progress"]:
        if trade_off is None:
            tuned, report = jh.systems.optimize(system, flows, objective, report=True, **asked)
            systems = [tuned]
        else:
            systems, report = jh.systems.trade_off(system, flows, level, periods, **asked)

    if output is not None:
        jh.systems.save(systems[0], output, force=force)
    if plot is not None:
        from jaxhydro.answers.systems.plots import rules_figure
        from jaxhydro.io.results import write_figure

        write_figure(rules_figure(system, systems, report), plot, force)
    if as_json:
        print(json.dumps(text.tuning_summary(systems, report), indent=1))
        return
    print(text.tuning_text(systems, report), provenance_text(report.attrs), sep="\n\n")
    for path in filter(None, (output, plot)):
        print(f"Wrote      {path}")


def _bounds(flag: str, text: str | None) -> Any:
    if text in (None, "none"):
        return False
    try:
        low, high = map(float, str(text).split(":"))
    except ValueError:
        raise InputError(
            f"{flag} takes two shares as LOW:HIGH, such as 0:0.5, not {text!r}."
        ) from None
    return low, high


def _savings(given: list[str] | None) -> Any:
    named = {x.rpartition("=")[0]: _bounds("--savings", x.rpartition("=")[2]) for x in given or ()}
    if "" in named and len(given or ()) > 1:
        raise InputError("Give --savings once for all levels, or with a name each time.")
    return named.get("", named or None)
