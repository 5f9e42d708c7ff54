"""`jaxhydro droughts`."""

import json
import warnings
from contextlib import ExitStack
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import jaxhydro as jh
from jaxhydro.cli import options, parsers
from jaxhydro.cli.ensemble_options import Drawing
from jaxhydro.cli.flow_variable import blocks_of, name_in, variable_of
from jaxhydro.cli.options import option
from jaxhydro.cli.record_options import Fitting, Reading, refuse_options
from jaxhydro.cli.terminal import describe_model
from jaxhydro.errors import InputWarning, collecting_warnings
from jaxhydro.io.file_kinds import is_model

if TYPE_CHECKING:
    import xarray as xr

_REALIZATIONS, _YEARS = 2000, 200  # each end of an interval then rests on over 10,000 years


def droughts(
    source: options.Record,
    ensemble: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[ENSEMBLE]...",
            help="This is a stored ensemble, or all of its parts. Without one, 2,000 realizations "
            "of 200 years are drawn from the record, always with --uncertainty.",
        ),
    ] = None,
    event: Annotated[
        str | None,
        option("FROM-TO", "Judge this period too, such as 2000-2020 or 1999-10:2020-09."),
    ] = None,
    duration: Annotated[
        list[int] | None,
        option(
            "MONTHS",
            "Report droughts of this length. This option may be repeated. The default is a "
            "range from 3 to 360 months.",
        ),
    ] = None,
    return_period: Annotated[
        list[float] | None,
        option(
            "YEARS",
            "Report the deficit that has this return period. This option may be repeated. The "
            "default is a range from 10 to 1,000 years.",
        ),
    ] = None,
    horizon: Annotated[
        int | None,
        option(
            "YEARS",
            "Give each drought's probability within this planning horizon. The default is 50.",
        ),
    ] = None,
    output: options.Plot = None,
    *,
    drawing: Drawing,
    fitting: Fitting,
    resampled: options.Resampled = None,
    force: options.Force = False,
    as_json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Report how often droughts as severe as the record's recur, from months to decades."""
    from jaxhydro.answers.droughts.text import drought_summary, drought_text
    from jaxhydro.data.provenance import provenance_text

    if output is not None:
        parsers.require_output(output, parsers.FIGURES, force, source, *ensemble or ())
    asked: dict[str, Any] = {"durations": duration or None, "event": event, "horizon": horizon}
    if return_period:
        asked["return_periods"] = return_period
    fitting, name = fitting.choosing_variable(source)
    fitted = None
    with ExitStack() as stack, collecting_warnings() as shown:
        if not ensemble:
            parsers.refuse_resampled(resampled)
            fitted = fitting.fit_or_load(source)
            with warnings.catch_warnings(action="ignore", category=InputWarning):  # said by the fit
                record = _record(source, fitting, name)
            given = {
                **stack.enter_context(drawing.arguments(_REALIZATIONS, fitting)),
                "uncertainty": True,
            }
            if drawing.years is None and given["covariates"] is None:  # a path sets the length
                given["years"] = max(_YEARS, horizon or 0, *(x // 3 for x in duration or [0]))
            flows: Any = blocks_of(fitted, name_in(fitted, name), **given)
        else:
            reading = tuple(field.name for field in fields(Reading))
            for group in (drawing, fitting):
                refuse_options(group, f"{ensemble[0]} is already drawn", but=reading)
            record, flows = _record(source, fitting, name), parsers.ensemble_in(ensemble, resampled)
            if hasattr(flows, "data_vars"):
                flows = variable_of(flows, name or str(getattr(record, "name", "flow")))
        found = jh.droughts(flows, record, **asked)
    summary = drought_summary(found)
    if fitted is not None and not as_json:
        print(describe_model(fitted, shown, verbose), end="\n\n")
    print(json.dumps(summary, indent=1) if as_json else drought_text(summary))
    if not as_json:
        print(f"\n{provenance_text(found.attrs)}")
    if output is not None:
        from jaxhydro.answers.droughts.plots import drought_figure
        from jaxhydro.io.results import write_figure

        write_figure(drought_figure(found), output, force)


def _record(source: Path, fitting: Fitting, name: str | None) -> "xr.DataArray | jh.Fitted":
    """A model is passed on as it is, since it may hold more of its months than of their days."""
    if is_model(source) and fitting.period is None:
        return fitting.holder(source)
    return variable_of(fitting.record(source), name)
