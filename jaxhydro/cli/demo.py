"""`jaxhydro demo`."""

import itertools
import json
import os
from pathlib import Path
from typing import Annotated

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.terminal import describe_ensemble

_NAME = "Flat Brook, New Jersey (USGS 01440000)"


def demo(
    output: Annotated[
        Path | None,
        options.option(
            "FILE",
            "Draw the plot in this file. The default is jaxhydro-demo.png.",
            "-o",
            "--output",
        ),
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Size a reservoir on a bundled USGS record, and save a plot."""
    from jaxhydro.answers.overview import overview
    from jaxhydro.answers.storage.summary import storage_summary
    from jaxhydro.answers.storage.text import storage_text
    from jaxhydro.data.provenance import provenance_text
    from jaxhydro.io.results import write_figure

    output = output or _default_name(force)
    parsers.require_output(output, parsers.FIGURES, force)
    record = jh.example("flat_brook").assign_coords(site=[_NAME])

    fitted = jh.fit(record)
    flows = jh.generate(fitted, realizations=10_000, seed=1, uncertainty=True)
    answers = jh.storage(flows, record=fitted)
    plain = jh.storage(jh.blocks(fitted, realizations=10_000, seed=1), record=fitted)
    summary = storage_summary(plain, answers)
    write_figure(overview(record, flows, answers, plain), output, force)

    if as_json:
        print(json.dumps({"fit": fitted.summary(), **summary, "output": str(output)}, indent=1))
    else:
        print(fitted, describe_ensemble(flows), "", storage_text(summary), sep="\n")
        exceeded = (answers["storage"] > answers["record_storage"]).mean("realization").values
        print(
            "\nThe record holds the severe drought of the 1960s. The share of realizations with "
            "uncertainty\nthat need more storage than the record does is, by yield: "
            + ", ".join(f"{share:.1%}" for share in exceeded.ravel())
        )
        print(f"\n{provenance_text(answers.attrs)}\nWrote {output}")


def _default_name(force: bool) -> Path:
    """A name that is free, so that the demo can be run twice and replace nothing."""
    names = (f"jaxhydro-demo{f'-{n}' if n > 1 else ''}.png" for n in itertools.count(1))
    return Path(next(name for name in names if force or not os.path.lexists(name)))
