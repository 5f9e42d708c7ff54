"""`jaxhydro select`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.flow_variable import variable_of
from jaxhydro.cli.options import option

if TYPE_CHECKING:
    import xarray as xr


def select(
    source: Annotated[
        list[Path],
        typer.Argument(
            metavar="ENSEMBLE...", help="This is the ensemble to select from, or all of its parts."
        ),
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
    resampled: options.Resampled = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Select a few realizations with weights, for a model too slow to run them all."""
    from jaxhydro.answers.selection import selection_summary, selection_text

    parsers.require_ensemble_output(output, format, force, False, *source)
    whole = parsers.ensemble_in(source, resampled)
    flows = variable_of(whole, variable)
    few = jh.select(
        flows, count, by, storage_yield=storage_yield, duration=duration, site=site, seed=seed
    )
    kept: xr.DataArray | xr.Dataset = few
    if whole is not flows:  # the other variables come along
        kept = whole.sel(realization=few["realization"].values)
        kept = kept.assign_coords({name: few[name].variable for name in ("weight", "measure")})
        kept = kept.assign_attrs(selection=few.attrs["selection"])
    jh.write(kept, output, format, force=force)
    if as_json:
        print(json.dumps(selection_summary(few, str(output)), indent=1))
    else:
        print(selection_text(few, str(output)))
