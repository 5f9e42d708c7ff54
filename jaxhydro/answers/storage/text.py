"""A summary of storage in words."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.answers.storage.summary import KINDS, MEASURES, PERCENTILES, Summary, level_rows
from jaxhydro.data.sampling import uncertainty_of
from jaxhydro.errors import counted
from jaxhydro.report.wording import change_name, change_size, columns, figure

Case = dict[str, Summary]  # a row of a summary, for each kind of ensemble
Estimate = tuple[float | None, list[float]]  # a figure and its interval, whose ends may be None

_WIDTH = 100
_SPREAD = ["mean", *(f"{level}%" for level in PERCENTILES)]
_KIND = {
    True: "These figures allow for the record's length: each realization drew its own mean, "
    "variance and annual autocorrelation.",
    False: "These figures take the record's mean, variance and annual autocorrelation for the "
    "truth, and so understate risk. An ensemble drawn with --uncertainty allows for the record's "
    "length.",
    None: "The ensemble does not say whether it allows for the record's length. If it does not, "
    "these figures understate risk.",
}
_BOTH = (
    "Figures with uncertainty allow for the record's length, and are the ones to plan on. Those "
    "without take the record's mean, variance and annual autocorrelation for the truth."
)
_DRY = "No restrictions are planned here, so a shortage means that the reservoir has run dry."
# What a table's heading or cell means, which is said only if a table has it.
_LEGEND = {
    "?": "A question mark means that there is no such interval. Draw more realizations to get one.",
    "no size": '"No size" means that no capacity is enough. Lower the demand or the losses.',
    "never fails": '"Never fails" is the share of realizations with no shortage. "Steps met" and '
    '"volume met" are the time-based and the volumetric reliability. Resilience is one over the '
    "mean length of a shortage in steps. Vulnerability is a shortage's worst shortfall as a share "
    f"of the demand, on average. {_DRY}",
}


def terms_in_words(about: Mapping[Any, Any], units: str | None) -> dict[str, str]:
    """Those that were given, by title, from the attributes of `storage` or `sensitivity`."""
    units = units or "units"
    pool = []
    if "initial" in about:
        pool.append(f"starts at {100 * about['initial']:g}% of its capacity")
    if "dead_storage" in about:
        dead = figure(about["dead_storage"], 6)
        pool.append(
            f"has {dead} {units} of dead storage, which capacity and storage needed include"
        )
    river = [
        f"{label} of {_flow(about[name], about.get('release_units'), units)}"
        for name, label in (("minimum_release", "minimum release"), ("pass_by", "pass-by flow"))
        if name in about
    ]
    losses = []
    if "loss" in about:
        losses.append(f"{figure(sum(about['loss']), 6)} {units} a year")
    if "loss_share" in about:
        lost = 1 - np.prod(1 - np.array(about["loss_share"]))
        losses.append(f"{figure(100 * lost)}% of the stored volume a year")
    if "evaporation" in about:
        depth = f"{figure(sum(about['evaporation']), 4)} {about['depth_units']}"
        area = f"{figure(about['curve_area'][-1], 6)} {about['area_units']}"
        volume = f"{figure(about['curve_storage'][-1], 6)} {units}"
        losses.append(f"net evaporation of {depth}/year ({area} at {volume})")
    by_month = any(len(about.get(name, ())) > 1 for name in ("loss", "loss_share", "evaporation"))
    found = {
        "Reservoir": " and ".join(pool),
        "River": " and ".join(river),
        "Losses": " and ".join(losses) + (", varying by month" if by_month else ""),
    }
    return {title: text for title, text in found.items() if text}


def _flow(values: list[float], rate: str | None, units: str) -> str:
    by_month = " (varying by month)" if len(set(values)) > 1 else ""
    if rate is None:
        return f"{figure(sum(values), 6)} {units} a year{by_month}"
    ends = dict.fromkeys(figure(each, 6) for each in (min(values), max(values)))
    return f"{' to '.join(ends)} {rate}{by_month}"


def notes_on_record(answers: xr.Dataset) -> list[str]:
    """For answers to which a model's record was given."""
    if "record_storage" not in answers:
        return [
            "This model file does not hold its record. To see the storage that the record itself "
            "needs, give the record in place of the model."
        ]
    if "scenario" in answers.attrs:
        return [
            "The storage that the record itself needs is without the scenario. Compare it with a "
            "run that has no --change."
        ]
    return []


def conditions(about: Summary) -> dict[str, str]:
    """What was asked for, from a summary."""
    units = about["units"] or "the units of the flows"
    shares = list(dict.fromkeys(each["reliability"] for each in about["storage"]))
    met = " or ".join("all" if share == 1 else f"{100 * share:g}% of" for share in shares)
    demand = ["in a monthly pattern"] if "pattern" in about else []
    demand.append(f"met in {met} {about['step']} steps")
    if about.get("cycles") == 2:
        demand.append("over two cycles of each realization")
    terms = terms_in_words(about, about["units"])
    changes = [_change(name, each) for name, each in (about["scenario"] or {}).items()]
    return {
        "Units": units,
        "Scenario": ", ".join(changes) or "none",
        "Demand": ", ".join(demand),
        **terms,
        "Losses": terms.get("Losses", "none"),
    }


def _change(name: str, values: float | list | dict) -> str:
    varies = not isinstance(values, dict) and np.ptp(values) > 0
    how = (" over the years" if np.ndim(values) == 2 else " by season") if varies else ""  # type: ignore[arg-type]
    return f"{change_name(name)} {change_size(name, values)}{how}"


def storage_text(summary: Summary) -> str:
    both = all(summary[key] for key in KINDS.values())
    kinds = {"": summary}
    if both:
        kinds = {"with": summary[KINDS[True]], "without": summary[KINDS[False]]}
    noun = "weighted realization" if summary["weighted"] else "realization"
    facts = [
        (
            "Storage",
            f"for {summary['years']:g} years, over {counted(summary['realizations'], noun)}",
        ),
        *conditions(summary).items(),
        ("Yield", f"is the demand as a share of the {summary['mean_of']}'s mean flow"),
        ("Risk", _BOTH if both else _KIND[summary["uncertainty"]]),
        *(("Note", note) for note in summary["notes"]),
    ]
    lines = [_wrapped(text, f"{title:11}") for title, text in facts]
    start = f"{100 * summary['initial']:g}% full" if "initial" in summary else "full"
    for site in dict.fromkeys(each["site"] for each in summary["storage"]):
        own = {
            key: [
                dict(zip(kinds, case, strict=True))
                for case in zip(*(each.get(key, ()) for each in kinds.values()), strict=True)
                if case[0]["site"] == site
            ]
            for key in ("storage", "firm_yield", "behaviour")
        }
        lines += ["", site, *_lead(own["storage"], summary), *_tables(own, both, start)]
    closing = (
        "Under each figure is half its 95% confidence interval, which more realizations narrow."
    )
    if summary["weighted"]:
        closing += " It is that of a random sample, and so too wide for a stratified one."
    cells = {cell for line in lines for cell in re.split(r"\s{2,}", line)}
    legend = [closing, *(meaning for cell, meaning in _LEGEND.items() if cell in cells)]
    return "\n".join([*lines, "", *(_wrapped(text, "") for text in legend)])


def levels_table(answers: xr.Dataset) -> str:
    """The probabilities of low storage and of shortage by step, from `storage` with `levels`."""
    kinds = {True: ", with uncertainty", False: ", without uncertainty", None: ""}
    lines = [
        _wrapped(
            "Probability that the storage at the end of each step is below a share of the "
            f"capacity, and of a shortage in the step{kinds[uncertainty_of(answers.attrs)]}. "
            + _DRY,
            "",
        )
    ]
    units = f" {answers.attrs['units']}" if "units" in answers.attrs else ""
    for case in level_rows(answers):
        demand = f"yield {figure(case['yield'], 4)}"
        if "demand" in case:
            demand = f"demand {figure(case['demand'], 6)}{units} a year"
        headings = ["step from", *(f"below {100 * x:g}%" for x in case["levels"]), "shortage"]
        by_step = case["time"], case["probability_below"], case["probability_of_shortage"]
        rows = [
            [date, *map(_percent, [*below, short])]
            for date, below, short in zip(*by_step, strict=True)
        ]
        title = f"{case['site']}: capacity {figure(case['capacity'], 6)}{units}, {demand}"
        lines += ["", title, *columns([headings, *rows])]
    return "\n".join(lines)


def _percent(probability: float) -> str:
    """A rare event must not read as an impossible one."""
    if 0 < probability < 0.001:
        return "<0.1%"
    return ">99.9%" if 0.999 < probability < 1 - 1e-12 else f"{100 * probability:.1f}%"


def _wrapped(text: str, start: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=start, subsequent_indent=" " * len(start))


def _first(case: Case) -> Summary:
    return next(iter(case.values()))


def _volume(value: float | None) -> str:
    """Four significant digits, which is more than an ensemble knows."""
    return "no size" if value is None else figure(value, 4)


def _demands(cases: list[Case]) -> tuple[list[str], list[list[str]]]:
    """The headings and cells that tell the cases of storage apart."""
    rows = [_first(case) for case in cases]
    headings = ["yield", "demand/year"]
    cells = [[figure(x["yield"], 4), figure(x["annual_demand"], 4)] for x in rows]
    if {each["reliability"] for each in rows} != {1}:
        headings.append("steps met")
        cells = [[*own, f"{x['reliability']:g}"] for own, x in zip(cells, rows, strict=True)]
    return headings, cells


def _lead(cases: list[Case], summary: Summary) -> list[str]:
    """The 95th percentile of each kind, and the record's own need."""
    first, years = _first(cases[0]), f"{summary.get('record_years', 0):g} years"
    needs = [[_volume(x["percentiles"]["95"]) for x in case.values()] for case in cases]
    if "record" in first:
        needs = [[*x, _volume(_first(c)["record"])] for x, c in zip(needs, cases, strict=True)]
    if len(cases) == 1:
        units = f" {summary['units']}" if summary["units"] else ""
        sizes = [x if x == _volume(None) else x + units for x in needs[0]]
        text = (
            f"At a yield of {figure(first['yield'], 4)} "
            f"({figure(first['annual_demand'], 4)}{units} a year), "
            f"{sizes[0]} is enough in 95% of realizations"
        )
        both = len(cases[0]) == 2
        text += f" with uncertainty, and {sizes[1]} without." if both else "."
        if "record" in first:
            text += f" The record's own {years} need {sizes[-1]}."
        return [_wrapped(text, "  ")]
    if len(needs[0]) == 1:
        return []
    headings, cells = _demands(cases)
    headings += [f"{kind} uncertainty" if kind else "ensemble" for kind in cases[0]]
    if "record" in first:
        headings.append(f"record's {years}")
    rows = [labels + sizes for labels, sizes in zip(cells, needs, strict=True)]
    return ["Storage that is enough in 95% of realizations.", *columns([headings, *rows])]


def _tables(own: dict[str, list[Case]], both: bool, start: str) -> list[str]:
    def table(
        title: str, headings: list[str], labels: list[list[str]], cases: list[Case]
    ) -> list[str]:
        measures = "never_fails" in _first(cases[0])
        names = ["never fails", *MEASURES.values()] if measures else _SPREAD
        rows = [[*headings, *(["uncertainty"] if both else []), *names]]
        for cells, case in zip(labels, cases, strict=True):
            for kind, each in case.items():
                rows += _two_rows([*cells, kind] if both else cells, _estimates(each))
        return ["", title, *columns(rows)]

    title = "Storage needed, by percentile. The figure under 95% is enough in 95% of realizations."
    lines = table(title, *_demands(own["storage"]), own["storage"])
    if priors := list(_first(own["storage"][0]).get("by_long_memory", ())):
        title = (
            "Storage that is enough in 95% of realizations, by the prior probability of long "
            "memory. A record can hardly tell that probability, and --long-memory sets it."
        )
        headings, cells = _demands(own["storage"])
        rows = [
            [*labels, *map(_volume, _first(case)["by_long_memory"].values())]
            for labels, case in zip(cells, own["storage"], strict=True)
        ]
        lines += ["", _wrapped(title, ""), *columns([[*headings, *priors], *rows])]
    if cases := own["firm_yield"]:
        title = "Firm yield, by percentile. The yield under 5% never fails in 95% of realizations."
        sizes = [[figure(_first(case)["capacity"], 6)] for case in cases]
        lines += table(title, ["capacity"], sizes, cases)
        cases = sorted(own["behaviour"], key=lambda case: _first(case)["capacity"])
        sizes = [[figure(x["capacity"], 6), figure(x["yield"], 4)] for x in map(_first, cases)]
        title = f"Behaviour under the standard operating policy, starting {start}."
        lines += table(title, ["capacity", "yield"], sizes, cases)
    return lines


def _estimates(each: Summary) -> list[Estimate]:
    if "never_fails" in each:
        return [(each[x]["mean"], each[x]["interval"]) for x in ("never_fails", *MEASURES)]
    levels = zip(each["percentiles"].values(), each["percentile_intervals"].values(), strict=True)
    return [(each["mean"], each["interval"]), *levels]


def _two_rows(labels: list[str], estimates: list[Estimate]) -> list[list[str]]:
    halves = [
        "?" if None in ends else f"±{figure((ends[1] - ends[0]) / 2, 2)}" for _, ends in estimates
    ]
    return [labels + [_volume(value) for value, _ in estimates], [""] * len(labels) + halves]
