"""What the commands say of a system's runs and of its deployable output, as text and as JSON."""

import calendar
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.answers.systems.file import as_tables
from jaxhydro.answers.systems.system import System, curves_of
from jaxhydro.data import steps
from jaxhydro.data.provenance import provenance_summary
from jaxhydro.data.steps import Step
from jaxhydro.data.timing import LEAP_YEAR
from jaxhydro.errors import counted
from jaxhydro.report.wording import columns, figure

KINDS = {
    "record": "The record's own",
    "without_uncertainty": "Without parameter uncertainty",
    "with_uncertainty": "With parameter uncertainty",
    "ensemble": "The ensemble's",
}
PERCENTILES = (5, 50, 95)
_DATES = 24  # the most rows of a table by date
_WIDTH = 100

Summary = dict[str, Any]  # JSON data


def _number(value: Any) -> float | None:
    return float(value) if np.isfinite(value) else None


def one_in(frequency: float) -> str:
    return f"1 year in {figure(1 / frequency)}" if frequency > 0 else "never"


def volume_units(answer: xr.Dataset) -> str:
    return f"{answer.attrs['units']} a year" if "units" in answer.attrs else "a year"


def paragraph(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def _about(answer: xr.Dataset) -> Summary:
    names = ("units", "step", "realizations", "years", "warm_up", "uncertainty", "history_end")
    return {name: answer.attrs.get(name) for name in names} | provenance_summary(answer.attrs)


def _levels(answer: xr.Dataset) -> list[Summary]:
    own = zip(*(answer[x].values for x in ("level", "return_period", "frequency")), strict=True)
    return [
        {"name": str(name), "return_period": _number(period), "frequency": float(frequency)}
        | {"is_met": None if np.isnan(period) else bool(frequency <= (1 + 1e-6) / period)}
        for name, period, frequency in own
    ]


def levels_table(answer: xr.Dataset) -> str:
    rows = [["Level", "Reached", "Level of service", ""]]
    for each in _levels(answer):
        allowed = "" if each["is_met"] is None else one_in(1 / (each["return_period"] or np.inf))
        verdict = {True: "met", False: "not met", None: ""}[each["is_met"]]
        rows.append([each["name"], one_in(each["frequency"]), allowed, verdict])
    return "\n".join(columns(rows))


def extent(answer: xr.Dataset) -> str:
    about = answer.attrs
    text = counted(about["years"], "year")
    if about["realizations"] > 1:
        text = f"{counted(about['realizations'], 'realization')} of {text}"
    return text + (f", after a warm-up of {about['warm_up']}" if about["warm_up"] else "")


def operation_summary(run: xr.Dataset) -> Summary:
    def by(dim: str) -> Summary:
        means = [str(x) for x in run if str(x).startswith("annual_") and dim in run[x].dims]
        return {
            str(name): {x: float(run[x].sel({dim: name})) for x in means}
            for name in run[dim].values
        }

    found = _about(run) | {"levels": _levels(run)}
    found |= {f"{dim}s": by(dim) for dim in ("demand", "reservoir", "transfer")}
    if "history_end" in run.attrs:
        found["time"] = steps.from_axis(run["time"].values).astype(str).tolist()
        found |= {x: run[x].values.tolist() for x in ("probability", "probability_reached")}
    return found


def operation_text(run: xr.Dataset) -> str:
    def table(dim: str, means: Mapping[str, xr.DataArray]) -> str:
        cells = ([figure(x, 4) for x in each.values] for each in means.values())
        rows = zip(map(str, run[dim].values), *cells, strict=True)
        return "\n".join(columns([[dim.title(), *means], *map(list, rows)]))

    whole, supply, unmet = (run[f"annual_{x}"] for x in ("unrestricted_demand", "supply", "unmet"))
    saved = (whole - supply - unmet).where(lambda x: x > 1e-5 * whole, 0)
    demands = {"Unrestricted": whole, "Supplied": supply, "Restricted": saved, "Unmet": unmet}
    flows = {x.title(): run[f"annual_{x}"] for x in ("inflow", "draw", "spill")}
    parts = [f"The system was run for {extent(run)}, in {run.attrs['step']} steps."]
    if "history_end" in run.attrs:
        return "\n\n".join([parts[0].replace(extent(run), _length(run)), _outlook(run)])
    parts += [
        levels_table(run),
        "A level counts in a year in which it or a severer one is reached.",
    ]
    parts += [
        f"Mean volumes, {volume_units(run)}. Restrictions are planned, and unmet demand is not."
    ]
    parts += [table("demand", demands), table("reservoir", flows)]
    if run.sizes["transfer"]:
        parts.append(table("transfer", {"Transferred": run["annual_transferred"]}))
    return "\n\n".join(parts)


def _length(run: xr.Dataset) -> str:
    realizations = counted(run.attrs["realizations"], "realization")
    return f"{realizations} of a forecast from {run.attrs['history_end']}"


def _outlook(run: xr.Dataset) -> str:
    step, count = Step.named(run.attrs["step"]), run.sizes["time"]
    shown = run.isel(time=np.arange(count - 1, -1, count // -_DATES)[::-1])
    rows = [[step.noun.title(), *map(str, run["level"].values)]]
    values = (shown[x].values for x in ("probability_reached", "probability"))
    for date, reached, now in zip(steps.from_axis(shown["time"].values), *values, strict=True):
        cells = (f"{a:.1%} ({b:.1%})" for a, b in zip(reached, now, strict=True))
        rows.append([step.date_text(date), *cells])
    heading = (
        "The probability of having reached each level, or a severer one, by each date. In brackets "
        "is that of being at it then."
    )
    return "\n".join([paragraph(heading), "", *columns(rows)])


def spread_of(draws: xr.Dataset) -> list[float]:
    return np.percentile(draws["deployable_output"], PERCENTILES, method="nearest").tolist()


def deployable_summary(answers: Mapping[str, xr.Dataset], draws: xr.Dataset | None) -> Summary:
    """By kind of flows. A kind that is not at hand is null."""
    found: Summary = dict.fromkeys([*KINDS, "over_drawn_parameters"])
    for kind, answer in answers.items():
        found[kind] = {x: _number(answer[x].item()) for x in ("deployable_output", "scale")}
        found[kind] |= {"interval": [_number(answer[x].item()) for x in ("lower", "upper")]}
        found[kind] |= {"binding": answer["binding"].item(), "levels": _levels(answer)}
        found[kind] |= _about(answer)
    if draws is not None:
        spread = dict(zip(map(str, PERCENTILES), map(_number, spread_of(draws)), strict=True))
        found["over_drawn_parameters"] = {"percentiles": spread, **_about(draws)}
    leading = [*answers][-1]
    about = {"deployable_output": found[leading]["deployable_output"], "kind": leading}
    return about | provenance_summary(answers[leading].attrs) | found


def headline(answer: xr.Dataset) -> str:
    return (
        f"The system can supply {figure(answer['deployable_output'].item())} "
        f"{volume_units(answer)}, which is {answer['scale'].item():.0%} of its stated demand. "
        f"Beyond that, the level of service for {answer['binding'].item()!r} is the first to be "
        "lost."
    )


def deployable_rows(answers: Mapping[str, xr.Dataset]) -> list[list[str]]:
    rows = [["", "Deployable output", "95% interval", "Binding level", "Years"]]
    for kind, answer in answers.items():
        value, *ends = (figure(answer[x].item()) for x in ("deployable_output", "lower", "upper"))
        years = f"{answer.attrs['realizations'] * answer.attrs['years']:,}"
        interval = " to ".join(ends) if all(ends) else ""
        rows.append([KINDS[kind], value, interval, answer["binding"].item(), years])
    return rows


def explanations(answers: Mapping[str, xr.Dataset], draws: xr.Dataset | None) -> list[str]:
    """In plain words, why the figures differ."""
    parts = ["An interval is for the sampling error alone, and more realizations narrow it."]
    if (record := answers.get("record")) is not None:
        periods, years = record["return_period"], record.attrs["years"]
        if rare := [repr(str(x)) for x in periods["level"].values[periods.values > years]]:
            parts.append(
                f"The record's {years} years cannot show how rare {' or '.join(rare)} is, so its "
                "figure only says what could be supplied through its own worst drought."
            )
    if {"with_uncertainty", "without_uncertainty"} <= answers.keys():
        parts.append(
            "Without parameter uncertainty, the record's mean, variability and persistence are "
            "taken for the river's. But a record is only a sample, and the river may be drier, or "
            "have longer droughts, than it shows. With uncertainty each realization draws those "
            "values, and the rare droughts come mostly from its less favourable draws. Plan on "
            "that figure."
        )
    elif [*answers.values()][-1].attrs.get("uncertainty") == 0:
        parts.append(
            "The ensemble takes its record's statistics for the truth, and so overstates what can "
            "be supplied. Draw it with --uncertainty."
        )
    if draws is not None:
        low, middle, high = map(figure, spread_of(draws))
        parts.append(
            f"If the river's true values were known, the deployable output would lie between {low} "
            f"and {high} with a probability of 90%, and its median is {middle}. That is from "
            f"{draws.attrs['realizations']} draws of {draws.attrs['years']:,} years each. Only a "
            "longer record narrows this range."
        )
    return parts


def deployable_text(answers: Mapping[str, xr.Dataset], draws: xr.Dataset | None) -> str:
    """The last of the answers leads."""
    leading = [*answers.values()][-1]
    parts = [paragraph(headline(leading)), "\n".join(columns(deployable_rows(answers)))]
    parts += [f"At that output, in {extent(leading)}:", levels_table(leading)]
    return "\n\n".join([*parts, *map(paragraph, explanations(answers, draws))])


def _cases(report: xr.Dataset) -> list[xr.Dataset]:
    """Those of a trade-off, or the one of an optimization."""
    if "level_of_service" not in report.dims:
        return [report]
    return [report.isel(level_of_service=at) for at in range(report.sizes["level_of_service"])]


def tuning_summary(systems: Sequence[System], report: xr.Dataset) -> Summary:
    def figures(own: xr.Dataset) -> Summary:
        numbers = [str(x) for x in own if not own[x].ndim and own[x].dtype.kind == "f"]
        return {name: _number(own[name].item()) for name in numbers} | {"levels": _levels(own)}

    cases = [
        {x: figures(case.sel(system=x)) for x in ("start", "tuned")}
        | {"improved": bool(case["improved"]), "system": as_tables(system)}
        for system, case in zip(systems, _cases(report), strict=True)
    ]
    about = _about(report) | {x: report.attrs[x] for x in ("objective", "training_realizations")}
    about["in_sample"] = bool(report.attrs["in_sample"])
    return about | ({"trade_off": cases} if "level_of_service" in report.dims else cases[0])


def tuning_rows(report: xr.Dataset) -> list[list[str]]:
    if "level_of_service" in report.dims:
        rows = [[f"Return period of {report.attrs['varied']}", "Start", "Tuned"]]
        for case in _cases(report):
            outputs = map(figure, case["deployable_output"].values)
            rows.append([figure(case["level_of_service"].item()), *outputs])
        return rows
    is_output = "deployable_output" in report
    name = "deployable_output" if is_output else "mean_squared_shortfall"
    title = name.replace("_", " ").capitalize() + f", {volume_units(report)}" * is_output
    rows = [["", "Start", "Tuned"], [title, *map(figure, report[name].values)]]
    if is_output and report["lower"].notnull().all():
        ends = zip(report["lower"].values, report["upper"].values, strict=True)
        rows.append(["95% interval", *(" to ".join(map(figure, each)) for each in ends)])
    levels = zip(report["level"].values, report["frequency"].values.T, strict=True)
    return rows + [[str(name), *map(one_in, own)] for name, own in levels]


def at_month_starts(curve: Any) -> np.ndarray:
    firsts = np.searchsorted(LEAP_YEAR.months[0], np.arange(12))
    return np.asarray(LEAP_YEAR.at_start(np.atleast_1d(curve))[firsts])


def rule_rows(system: System) -> list[list[str]]:
    """The curves at the start of each month, in percent of the capacity."""
    rows = [["Below, %", *calendar.month_abbr[1:], "Saves"]]
    savings = [f"{each.saves:.1%}" for each in system.restrictions]
    savings += [""] * len(system.transfers)
    for (name, curve), saves in zip(curves_of(system), savings, strict=False):
        rows.append([name, *(f"{100 * x:.0f}" for x in at_month_starts(curve)), saves])
    return rows


def how_judged(report: xr.Dataset) -> str:
    if report.attrs["in_sample"]:
        return (
            f"These figures are in sample: they are of the {extent(report)} that were trained on."
        )
    text = (
        "The rules were trained on "
        f"{counted(report.attrs['training_realizations'], 'realization')}. These figures are from "
        f"the exact simulation of others: {extent(report)}."
    )
    if report.attrs.get("uncertainty") == 0:
        text += " They take the record's statistics for the truth; plan with --uncertainty."
    return text


def tuning_text(systems: Sequence[System], report: xr.Dataset) -> str:
    parts = ["\n".join(columns(tuning_rows(report))), paragraph(how_judged(report))]
    if "level_of_service" in report.dims:
        return "\n\n".join([f"Deployable output, {volume_units(report)}:", *parts])
    return "\n\n".join([*parts, "\n".join(columns(rule_rows(systems[0])))])
