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
    source: Annotated[
        Path,
        typer.Argument(metavar="ENSEMBLE", help="This is the file of the ensemble to select from."),
    ],
    output: options.Output,
    count: Annotated[int, option("N", "Select this many realizations.")] = 50,
    by: Annotated[
        str,
        option(
            "storage|drought",
            "Rank the realizations by the storage that they need, or by their worst drought.",
        ),
    ] = "storage",
    storage_yield: Annotated[
        float | None,
        option(
            "SHARE",
            "Set the demand to this share of the record's mean flow. The default is 0.7.",
            "--yield",
        ),
    ] = None,
    duration: Annotated[
        int | None, option("MONTHS", "Rank by droughts of this length. The default is 36.")
    ] = None,
    site: Annotated[
        str | None, option("NAME", "Rank the realizations at this site. The default is the first.")
    ] = None,
    seed: Annotated[
        int, option("N", "Use the same seed to select the same realizations again.")
    ] = 0,
    format: options.Format = None,
    *,
    variable: Annotated[
        str | None,
        option("NAME", "Rank by this one of several variables. The default is the flow."),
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
    ranking = few["measure"].attrs["long_name"]
    print(f"Selected {len(few):,} of {len(flows):,} realizations by the {ranking}.")
    print(f"{'Realization':>11}{'Weight':>12}{_heading(flows, by):>24}")
    for number, weight, measure in rows:
        print(f"{number:>11}{weight:>12.6f}{measure:>24,.7g}")
    print(f"Wrote {output}. Weight every result: dry realizations are over-represented.")


def _heading(flows: Any, by: str) -> str:
    """That of the measure. Storage is a volume even where the flows are rates."""
    from jaxhydro.data.units import recognise

    unit = recognise(flows.attrs.get("units"))
    if by == "storage":
        return f"Storage ({unit.volume})" if unit else "Storage"
    return f"Lowest mean ({unit.name})" if unit else "Lowest mean"
