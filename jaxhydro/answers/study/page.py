"""A study's report: its answer in plain words, and the page that holds the evidence."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import jaxhydro as jh
from jaxhydro.answers.droughts.plots import drought_figure
from jaxhydro.answers.stress.plots import stress_figure
from jaxhydro.answers.stress.text import findings, stress_rows
from jaxhydro.answers.study.plan import StudyPlan
from jaxhydro.answers.study.results import PRIORS, Results
from jaxhydro.answers.study.tables import StudyTable, cells_of
from jaxhydro.answers.systems.inflows import flow_of
from jaxhydro.answers.systems.plots import deployable_figure, rules_figure
from jaxhydro.answers.systems.simulation import annual_demand
from jaxhydro.answers.systems.system import FAILURE_LEVEL, sites_of
from jaxhydro.answers.systems.text import explanations, extent, one_in, spread_of, volume_units
from jaxhydro.answers.validation.provenance import account, plain_note
from jaxhydro.data.conversion import as_record
from jaxhydro.errors import counted
from jaxhydro.io.reading import names_no_site
from jaxhydro.report.axes import COLOURS, PERCENTAGES, literal, titled
from jaxhydro.report.page import embedded, rendered, span_text
from jaxhydro.report.wording import figure, to_digits
from jaxhydro.stages.uncertainty.stationarity import annual_flows, changes_in, evidence_text


def answer(results: Results) -> dict[str, list[str]]:
    """Sentences, under the four questions that a reader has first."""
    leading = results.leading
    output, units = leading["deployable_output"].item(), volume_units(leading)
    demand, binding = annual_demand(results.system), leading["binding"].item()
    # The difference of the figures as they are printed, so that a reader's own sum agrees.
    shown = abs(to_digits(output) - to_digits(demand)) or abs(output - demand)
    gap = f"{'a surplus' if output >= demand else 'a deficit'} of {figure(shown)}"
    supplied = [
        f"The system can supply {figure(output)} {units} and keep every level of service.",
        f"That is {output / demand:.0%} of the stated demand of {figure(demand)}, and leaves "
        f"{gap}.",
    ]
    if conditions := account(results.ensemble, "").get("Conditions"):
        supplied.append(conditions.replace("It ", "The ensemble ", 1))
    level = {"level": binding}
    allowed = one_in(1 / leading["return_period"].sel(level).item())
    found = one_in(results.operation["frequency"].sel(level).item())
    subject = "A failure of supply" if binding == FAILURE_LEVEL else f"The restriction {binding!r}"
    binds = [
        f"{subject} is allowed {allowed}, and with more demand this level is the first to be lost.",
        f"At the stated demand it would come {found}.",
    ]
    return {
        "What can be supplied": supplied,
        "Which level of service binds": binds,
        "How sure that is": _sureness(results),
        "What would change it": _changes(results),
    }


def _sureness(results: Results) -> list[str]:
    leading, verdict, said = results.leading, results.verdict, []
    if "with_uncertainty" not in results.answers:
        said.append("It takes the record's statistics for the truth, and so is too high.")
    if results.draws is not None:
        low, _, high = map(figure, spread_of(results.draws))
        said.append(
            "A record is only a sample of its river. If the river were known exactly, the figure "
            f"would lie between {low} and {high}, with a probability of 90%. The answer allows for "
            "that."
        )
    if np.isfinite(ends := [leading[x].item() for x in ("lower", "upper")]).all():
        said.append(
            "The simulation's own sampling error puts it between {} and {}.".format(
                *map(figure, ends)
            )
        )
    if results.validation.attrs["changes"]:
        said.append("The record seems to have changed over time, and the ensemble does not.")
    doubts = f", with {counted(len(verdict.findings), 'doubt')}" if verdict.findings else ""
    said.append(
        f"The model passes its validation{doubts}."
        if verdict.passed
        else f"The model does not pass its validation. {verdict.headline}"
    )
    if results.warnings:
        said.append(f"The study gave {counted(len(results.warnings), 'warning')}.")
    return said


def _changes(results: Results) -> list[str]:
    cases = results.cases | ({"The tuned rules": results.tuning.answer} if results.tuning else {})
    said = [
        f"With {name[0].lower()}{name[1:]} it is {figure(own['deployable_output'].item())}."
        for name, own in cases.items()
        if name not in PRIORS
    ]
    return said + ([" ".join(findings(results.surface))] if results.surface is not None else [])


def page(plan: StudyPlan, results: Results, tables: Mapping[str, StudyTable]) -> str:
    surface, tuning, record = results.surface, results.tuning, as_record(results.record)
    changes = changes_in(record, results.fitted.summary()["start_month"])
    droughts = results.droughts.sel(site=[results.site])
    figures: dict[str, Callable[[], Figure]] = {
        "supply": partial(deployable_figure, results.answers),
        "record": partial(_record_figure, results),
        "validation": partial(_validation_figure, results),
        "droughts": partial(drought_figure, droughts),
    }
    if surface is not None:
        figures["stress"] = partial(stress_figure, surface)
    if tuning is not None:
        compared = tuning.report.copy()
        if "deployable_output" in compared:  # as the table has it
            own = results.leading, tuning.answer
            compared["deployable_output"] = "system", [x["deployable_output"].item() for x in own]
        figures["rules"] = partial(rules_figure, results.system, [tuning.system], compared)
    made = account(results.ensemble, "")
    made.pop("Numerical safeguards", None)  # which are counted in one block alone
    notes = [plain_note(x) for x in results.fitted.summary()["notes"] if x not in results.warnings]
    made |= {"Notes on the fit": " ".join(notes)} if notes else {}
    return rendered(
        "answers/study/page.html",
        {"image": embedded, "cells": cells_of, "cell": _cell},
        title=plan.options.get("title", "Deployable output"),
        span=span_text(record),
        sites=[site for site in sites_of(results.system) if not names_no_site(site)],
        site="the gauge" if names_no_site(results.site) else results.site,
        extent=extent(results.leading),
        step=results.leading.attrs["step"],
        answer=answer(results),
        is_met=results.leading["scale"].item() >= 1,
        explanations=explanations(results.answers, results.draws),
        verdict=results.verdict,
        has_changed=bool(results.validation.attrs["changes"]),
        changes=changes and evidence_text(changes, True),
        drought_notes=droughts.attrs["notes"].splitlines(),
        findings=surface is not None and findings(surface),
        grid=surface is not None and stress_rows(surface),
        units=volume_units(results.leading),
        account=made,
        figures=figures,
        tables=tables,
    )


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "\N{EN DASH}" if value is None else figure(value, 12 if isinstance(value, int) else 3)


def _record_figure(results: Results) -> Figure:
    sites = sites_of(results.system)[: len(COLOURS)]
    flows = flow_of(results.record).sel(site=sites)
    annual = annual_flows(as_record(flows), results.fitted.summary()["start_month"])
    drawn = Figure(figsize=(9.6, 2.8), layout="constrained")
    ax = drawn.subplots()
    for colour, (_, own) in zip(COLOURS, annual.items(), strict=False):
        ax.plot(own / (abs(own.mean()) or 1), ".-", color=colour, lw=1, ms=3)
    titled(ax, "Annual flow, as a share of each gauge's mean").set_xlabel("Year")
    ax.yaxis.set_major_formatter(PERCENTAGES)
    labels = [*map(literal, sites)]
    ax.legend(ax.lines, labels, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return drawn


def _validation_figure(results: Results) -> Figure:
    table, drawn = results.validation, Figure(figsize=(9.6, 3), layout="constrained")
    chosen: dict[str, Any] = {"site": results.site, "variable": str(flow_of(results.record).name)}
    own = table[(table["site"] == chosen["site"]) & (table["variable"] == chosen["variable"])]
    plots: dict[str, Any] = {"mean": jh.plots.boxes}
    plots |= dict.fromkeys(["lowest_mean", "storage"], jh.plots.curve)
    held = [name for name in plots if name in own["statistic"].values]
    for ax, name in zip(drawn.subplots(1, len(held), squeeze=False)[0], held, strict=True):
        plots[name](table, name, ax, **chosen)
        ax.tick_params(axis="x", labelrotation=90 * (name == "mean"))
    return drawn
