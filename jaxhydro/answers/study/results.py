"""What a study computes. It holds no method of its own: each figure is from the public API."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import jaxhydro as jh
from jaxhydro.answers.study.plan import StudyPlan
from jaxhydro.answers.systems import comparison
from jaxhydro.answers.systems.file import as_tables, nearest
from jaxhydro.answers.systems.inflows import columns_for, flow_of
from jaxhydro.answers.systems.system import System, levels_of, sites_of, with_period
from jaxhydro.answers.validation.verdict import Verdict, verdict_of
from jaxhydro.errors import InputError, collecting_warnings, warn
from jaxhydro.io.results import read_table
from jaxhydro.report.wording import figure

Announce = Callable[[str], None]  # is told of each part as it begins
PRIORS = {"Long memory ruled out": 0, "Long memory certain": 1}
_DROUGHTS = (6, 12, 24, 60)  # months
_CHANGE, _WARMING = 0.1, 2  # of the cases that show what would change the answer


class Tuning(NamedTuple):
    system: System
    report: xr.Dataset  # of `optimize`
    answer: xr.Dataset  # its deployable output on the study's ensemble, which it was not trained on


@dataclass(frozen=True)
class Results:
    """`answers` holds the deployable output of each kind of flows, and the last of them leads."""

    system: System
    record: xr.DataArray | xr.Dataset
    site: str  # the one that is plotted
    fitted: jh.Fitted
    ensemble: dict[Any, Any]  # its attributes
    answers: comparison.Answers
    draws: xr.Dataset | None
    operation: xr.Dataset  # at the stated demand
    cases: dict[str, xr.Dataset]
    validation: pd.DataFrame
    droughts: xr.Dataset
    surface: xr.Dataset | None
    tuning: Tuning | None
    warnings: dict[str, str]  # each with the part of the study that first gave it

    @property
    def leading(self) -> xr.Dataset:
        return [*self.answers.values()][-1]

    @cached_property
    def verdict(self) -> Verdict:
        table = self.validation
        return verdict_of(table, table["ensemble"].iloc[0], advise_on_model=False)


def results_of(plan: StudyPlan, announce: Announce) -> Results:
    warned: dict[str, str] = {}

    @contextmanager
    def part(title: str, table: str = "") -> Iterator[None]:
        announce(title)
        try:
            with collecting_warnings() as texts:
                yield
        except InputError as error:
            raise InputError(f"[{table}] {error}" if table else str(error)) from None
        for text in texts:
            for each in plan.inputs.values():  # a reader is not told of the author's folders
                text = text.replace(str(each.path), each.copy)
            warned.setdefault(text, title)

    options, seed = plan.options, plan.options["seed"]
    drawing = {"years": comparison.YEARS, "realizations": comparison.REALIZATIONS, "seed": seed}
    drawing |= options.get("ensemble", {})
    warm_up, count = drawing.pop("warm_up", None), drawing.pop("draws", None)
    with part("Reading the inputs"):
        system, record = jh.systems.load(plan.path(options["system"])), plan.record()
        site = _shown_site(system, flow_of(record), options.get("show"))
        stress = dict(options.get("stress", {}))
        if "projections" in stress:
            stress["projections"] = read_table(plan.path(stress["projections"]))

    with part("Fitting the model", "model"):
        model = dict(options.get("model", {}))
        model |= {"paleo": plan.read(model["paleo"])} if "paleo" in model else {}
        fit = partial(jh.fit, record, **model)
        fitted = fit()
    # The record is run at the level that the model has.
    history = fitted if "reference_period" in model else record
    with part("Finding the deployable output", "ensemble"):
        if "scenario" in drawing:
            drawing["scenario"] = jh.Scenario(**drawing["scenario"])
        answers, draws = comparison.of_model(system, fitted, history, drawing, warm_up, count)
        drawing["uncertainty"] = "with_uncertainty" in answers
        blocks = partial(jh.blocks, fitted, **drawing)
        operation = jh.systems.operate(system, blocks(), warm_up=warm_up, traces=False)

    def output_of(other: System, model: jh.Fitted = fitted) -> xr.Dataset:
        return jh.systems.deployable_output(other, jh.blocks(model, **drawing), warm_up=warm_up)

    stress_test = partial(jh.stress_test, fitted, system, warm_up=warm_up, **drawing)
    surface = tuning = None
    if stress:
        with part("Running the stress test", "stress"):
            surface = stress_test(**stress)
    if "optimization" in options:
        with part("Tuning the rules", "optimization"):
            asked = dict(options["optimization"])
            sizes = {x: asked.pop(x) for x in ("years", "realizations") if x in asked}
            others = blocks(first=drawing["realizations"], **sizes)
            tuned, report = jh.systems.optimize(
                system, others, warm_up=warm_up, report=True, **asked
            )
            tuning = Tuning(tuned, report, output_of(tuned))
    with part("Trying other assumptions"):
        binding = [*answers.values()][-1]["binding"].item()
        cases = {name: stress_test(grid=grid).squeeze() for name, grid in _climates(fitted).items()}
        cases |= {name: output_of(other) for name, other in _other_systems(system, binding)}
        for name, prior in PRIORS.items() if drawing["uncertainty"] else ():
            cases[name] = output_of(system, fit(long_memory=prior))
    with part("Validating the model"):
        validation = jh.validate(record, fitted, seed=seed)
    with part("Counting droughts"):
        sites, flows = sites_of(system), blocks()
        months = [x for x in _DROUGHTS if x <= 4 * drawing["years"]]
        droughts = jh.droughts(
            (flow_of(block).sel(site=sites) for block in flows),
            history if history is fitted else flow_of(record).sel(site=sites),
            durations=[x for x in months if x % 12 == 0 or operation.step != "annual"],
        )
        ensemble = dict(next(blocks()).attrs)
    found = answers, draws, operation, cases, validation, droughts, surface, tuning
    return Results(system, record, site, fitted, ensemble, *found, warned)


def _shown_site(system: System, flows: xr.DataArray, asked: str | None) -> str:
    """By default the gauge of the largest reservoir."""
    columns_for(system, [*map(str, flows["site"].values)])
    if asked not in (None, *(sites := sites_of(system))):
        offer = nearest(str(asked), sites, "system's sites")
        raise InputError(f"show is {asked!r}, which is no inflow of the system. {offer}")
    fed = [each for each in system.reservoirs.values() if each.inflow]
    return asked or max(fed, key=lambda each: each.capacity).inflow[0].site


def _climates(fitted: jh.Fitted) -> dict[str, dict[str, list[float]]]:
    if "runoff" not in fitted.summary():
        return {f"{_CHANGE:.0%} less flow": {"mean": [-_CHANGE]}}
    grids = {f"{_CHANGE:.0%} less precipitation": {"precipitation": [-_CHANGE]}}
    if "temperature" in fitted._traits.changes:
        grids[f"{_WARMING} degrees of warming"] = {"temperature": [_WARMING]}
    return grids


def _other_systems(system: System, binding: str) -> Iterator[tuple[str, System]]:
    """With more storage, and with the binding level allowed twice as often."""
    tables = as_tables(system)
    for each in tables["reservoirs"].values():
        each["capacity"] *= 1 + _CHANGE
    try:
        if any(each.capacity for each in system.reservoirs.values()):
            yield f"{_CHANGE:.0%} more capacity", jh.systems.load(tables)
    except InputError as error:
        warn(f"The case of {_CHANGE:.0%} more capacity is left out. {error}")
    if 2 < (period := levels_of(system)[binding]) < float("inf"):
        name = f"{binding!r} allowed 1 year in {figure(period / 2)}"
        yield name, with_period(system, binding, period / 2)
