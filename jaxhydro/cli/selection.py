"""`jaxhydro select`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.flow_variable import variable_of
from jaxhydro.cli.options import option


def select(
    source: Annotated[Path, typer.Argument(metavar="ENSEMBLE", help="An ensemble's file.")],
    output: options.Output,
    count: Annotated[int, option("N", "The number of realizations to select.")] = 50,
    by: Annotated[str, option("storage|drought", "What to rank the realizations by.")] = "storage",
    storage_yield: Annotated[
        float | None,
        option("SHARE", "Demand as a share of the record's mean flow.  [default: 0.7]", "--yield"),
    ] = None,
    duration: Annotated[
        int | None, option("MONTHS", "The length of the drought.  [default: 36]")
    ] = None,
    site: Annotated[
        str | None, option("NAME", "The site to rank them at.  [default: the first]")
    ] = None,
    seed: Annotated[int, option("N", "The same seed selects the same realizations.")] = 0,
    format: options.Format = None,
    *,
    variable: Annotated[
        str | None, option("NAME", "Which of several variables to rank by.  [default: the flow]")
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Select a few realizations with weights, for a model too slow to run them all."""
    parsers.require_ensemble_output(output, format, force, False, source)
    whole = jh.read_ensemble(source)
    flows = variable_of(whole, variable)
    few = jh.select(
        flows, count, by, storage_yield=storage_yield, duration=duration, site=site, seed=seed
    )
    kept: Any = few
    if whole is not flows:  # the other variables come along
        kept = whole.sel(realization=few["realization"].values)
        kept = kept.assign_coords({name: few[name].variable for name in ("weight", "measure")})
        kept = kept.assign_attrs(selection=few.attrs["selection"])
    jh.write(kept, output, format, force=force)
    names = ("realization", "weight", "measure")
    rows = list(zip(*(few[name].values.tolist() for name in names), strict=True))
    if as_json:
        selected = [dict(zip(names, row, strict=True)) for row in rows]
        about = {**json.loads(few.attrs["selection"]), "output": str(output), "selected": selected}
        print(json.dumps(about, indent=1))
        return
    print(f"Selected {len(few):,} of {len(flows):,} by the {few['measure'].attrs['long_name']}.")
    print(f"{'Realization':>11}{'Weight':>12}{'Measure':>14}")
    for number, weight, measure in rows:
        print(f"{number:>11}{weight:>12.6f}{measure:>14,.7g}")
    print(f"Wrote {output}. Weight every result: dry realizations are over-represented.")
