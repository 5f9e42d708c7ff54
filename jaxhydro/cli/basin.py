"""`jaxhydro extend` and `jaxhydro gains`."""

import json
from pathlib import Path
from typing import Annotated

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Reading
from jaxhydro.errors import counted


def extend(
    record: options.Record,
    output: Annotated[
        Path, option("FILE", "Write the record to this .csv file.", "-o", "--output")
    ],
    method: Annotated[
        str,
        option(
            "residuals|move3",
            "Fill every gap as fit does, or follow Bulletin 17C, which adds only as many years as "
            "the effective length gains.",
        ),
    ] = "residuals",
    *,
    reading: Reading,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Extend short records from their neighbours, and write them with the estimates marked."""
    from jaxhydro.data.infilling import extension_texts
    from jaxhydro.io.results import write_extended

    parsers.require_output(output, (".csv",), force, record)
    flows = jh.extend(parsers.one_variable(reading.record(record), record), method=method)
    write_extended(flows, output, force)
    sites = flows["estimated"].sum("time").rename("estimates").to_dataframe()
    extended = {str(k): x for k, x in sites[sites["neighbour"] != ""].to_dict("index").items()}
    count = int(sites["estimates"].sum())
    if as_json:
        print(
            json.dumps({"extended": extended, "estimates": count, "output": str(output)}, indent=1)
        )
    else:
        written = f"Wrote {output}, with {counted(count, 'estimate')} marked e."
        print(*extension_texts(extended), written, sep="\n")


def gains(
    source: Annotated[
        list[Path],
        typer.Argument(
            metavar="ENSEMBLE...", help="This is an ensemble of nested gauges, or all of its parts."
        ),
    ],
    output: options.Output,
    downstream: options.Downstream = None,
    format: options.Format = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Write the gains between nested gauges, which a system model takes as its inflows."""
    from jaxhydro.data.provenance import provenance_summary, provenance_text

    parsers.require_ensemble_output(output, format, force, False, *source)
    flows = parsers.one_variable(parsers.ensemble_in(source), source[0])
    jh.write(jh.gains(flows, parsers.downstream(downstream)), output, format, force=force)
    if as_json:
        print(json.dumps({**provenance_summary(flows.attrs), "output": str(output)}, indent=1))
    else:
        print(provenance_text(flows.attrs), f"Wrote {output}", sep="\n")
