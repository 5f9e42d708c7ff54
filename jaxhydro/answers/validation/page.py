"""The report as one HTML page that needs no other file. `sections` says what it shows."""

import re
from collections.abc import Hashable, Iterator, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from jaxhydro.answers.validation import provenance, sections
from jaxhydro.answers.validation.alignment import Comparison, all_sites
from jaxhydro.answers.validation.catalogue import (
    FAMILIES,
    FAMILY_CONTENTS,
    PERCENT,
    quantity_of,
    title,
    typeset,
    unit_of,
)
from jaxhydro.answers.validation.provenance import Cover
from jaxhydro.answers.validation.verdict import WIDER, verdict_of
from jaxhydro.data import steps
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.errors import counted
from jaxhydro.io.reading import LONE_SITE, names_no_site
from jaxhydro.report.axes import COLOURS
from jaxhydro.report.page import embedded, rendered, span_text, step_text
from jaxhydro.report.wording import sentence_case, significant

_UNKNOWN_UNITS = "units"
_MOST_NAMED = 3  # sites in a title
_GENERAL = re.compile(  # words of a file's name that do not name a river
    r"(stream)?flows?|rain(fall)?|precip\w*|weather|daily|weekly|monthly|annual|totals?|record|"
    r"data|gauges?|",
    re.IGNORECASE,
)
# In inches, for the size of font that `embedded` sets.
_WIDTH, _DIGIT, _LINE, _TICKS, _TITLE, _RIGHT = 9.6, 0.08, 0.2, 0.14, 0.3, 0.2


class Profile(NamedTuple):
    """What the page says of one ensemble."""

    label: str
    colour: str
    file: str | None
    model: str
    series: int  # how many there are, each as long as the record
    account: dict[str, str]
    notes: list[str]


class ListedStatistic(NamedTuple):
    """A statistic in one of the page's tables."""

    name: str
    unit: str
    scale: int  # by which its values are multiplied to be in that unit
    record: float
    ensembles: dict[str, dict[Hashable, Any]]  # each one's row of the validation table


def page(
    table: pd.DataFrame,
    comparisons: list[Comparison],
    show: Sequence[str] | None,
    cover: Cover,
    record: Record,
    annual: pd.DataFrame,
) -> str:
    """`record` is all of it, with any years that are not judged, and `annual` its annual flows."""
    comparison = comparisons[0]  # all have the same years and ensembles
    table, families = _with_printed_units(table), set(table["family"])
    sites = all_sites(comparisons)
    if len(sites) == 1 and (sites[0] == LONE_SITE or names_no_site(sites[0])):
        sites = []  # the one site is only called "flow" or the like
    ensembles = dict(_profiles(table, comparison, cover))
    said = {note for each in ensembles.values() for note in each.notes}
    of_one = tuple(f"{name}: " for name in ensembles)
    notes = [provenance.plain_note(x) for x in table.attrs["notes"] if not x.startswith(of_one)]

    return rendered(
        "answers/validation/page.html",
        {"image": _image, "listed": _listed, "significant": significant, "percent": _percent},
        title=report_title(cover, [each.kind for each in comparisons], sites),
        sites=sites,
        record_file=cover.record_file,
        variables=[_variable(table, each.variable.name) for each in comparisons],
        years=comparison.years,
        span=span_text(record),
        period=_period(comparisons, record.step),
        held_out=comparison.allowance > 1,
        ensembles=ensembles,
        verdicts=[verdict_of(table, name, advise_on_model=False) for name in ensembles],
        has_changed=bool(table.attrs["changes"]),
        chapters=[
            *sections.stationarity(table.attrs["changes"], annual),
            *sections.chapters(table, comparisons, show, names_sites=bool(sites)),
        ],
        diagnostics=sections.diagnostics(table, comparison),
        families={FAMILIES[x]: FAMILY_CONTENTS[x] for x in FAMILIES if x in families},
        notes=[note for note in notes if note not in said],
    )


def report_title(cover: Cover, kinds: Sequence[str], sites: Sequence[str]) -> str:
    """It names the sites if they are few. Otherwise the file is the best guide to the river."""
    if cover.title:
        return cover.title
    subjects = {FLOW: "flows", PRECIPITATION: "precipitation"}
    subject = subjects.get(kinds[0], "weather") if len(kinds) == 1 else "weather"
    if 0 < len(sites) <= _MOST_NAMED:
        parts = [*map(sections.site_label, sites)]
    else:
        words = re.split(r"[_\s]+", PurePath(cover.record_file or "").stem)
        river = " ".join(sentence_case(x) for x in words if not _GENERAL.fullmatch(x))
        parts = [*filter(None, [river, f"{len(sites):,} sites" if sites else ""])]
    place = ", ".join(parts)
    return f"Validation of synthetic {subject}" + (f": {place}" if place else "")


def _with_printed_units(table: pd.DataFrame) -> pd.DataFrame:
    printed = table.copy(deep=False)
    variables = {
        name: about | {x: typeset(about[x] or _UNKNOWN_UNITS) for x in ("units", "volume")}
        for name, about in table.attrs["variables"].items()
    }
    printed.attrs = {**table.attrs, "variables": variables}
    return printed


def _variable(table: pd.DataFrame, name: str) -> str:
    about, label = table.attrs["variables"][name], sections.variable_label(name)
    if about["units"] != _UNKNOWN_UNITS:
        return f"{label}, in {about['units']}"
    taken = " Its values are taken as totals, not as rates." if about["summed"] else ""
    return f"{label}, in units that the record does not state.{taken}"


def _period(comparisons: list[Comparison], step: Step) -> str:
    """The whole years that are judged. An annual record does not say in which month they start."""
    first, years = comparisons[0].start, comparisons[0].years
    step = step if step is Step.ANNUAL else Step.MONTHLY
    ends = steps.step_starts(first, years * step.seasons, step)[[0, -1]]
    text = f"{counted(years, 'whole year')}, {' to '.join(step_text(x, step) for x in ends)}"
    empty = [np.isnan(each.record[each.step][0]).all(axis=(1, 2)) for each in comparisons]
    count = np.all(empty, axis=0).sum()
    return text + (f", with no values in {count:,} of them" if count else "")


def _profiles(
    table: pd.DataFrame, comparison: Comparison, cover: Cover
) -> Iterator[tuple[str, Profile]]:
    labels = provenance.ensemble_labels(comparison.about, cover.ensemble_files)
    variables = table.attrs["variables"].values()
    rain = next((x["units"] for x in variables if x["kind"] == PRECIPITATION), _UNKNOWN_UNITS)
    for colour, (name, about) in zip(COLOURS, comparison.about.items(), strict=False):
        account = provenance.account(about, rain)
        replay = table.loc[(table["ensemble"] == name) & (table["statistic"] == "replay"), "mean"]
        if len(replay):
            share = significant(100 * replay.mean())
            account["Repeated values"] = f"{share}% of its values repeat a recorded one."
        prefix = f"{name}: "
        own = [x.removeprefix(prefix) for x in table.attrs["notes"] if x.startswith(prefix)]
        account["Compared"] = " ".join(x for x in own if x != WIDER)
        notes = [*map(provenance.plain_note, provenance.parsed(about, "notes", list))]
        file, model = cover.ensemble_files.get(name), provenance.model_name(about)
        count = len(comparison.ensembles[name][comparison.step])
        yield name, Profile(labels[name], colour, file, model, count, account, notes)


def _listed(rows: pd.DataFrame) -> tuple[list[ListedStatistic], list[str]]:
    """A table's rows, and the names of the statistics that are zero throughout and get none."""
    found, zeros = [], []
    for _, own in rows.groupby(["statistic", "season", "level"], sort=False, dropna=False):
        quantity, each = quantity_of(own), own.to_dict("records")
        statistic, season, level = (each[0][x] for x in ("statistic", "season", "level"))
        name, unit = title(statistic, level, quantity["kind"]), unit_of(statistic, season, quantity)
        if statistic == "storage":  # its table is wide, and holds nothing else
            name = f"At {level:.0%} yield"
        if sections.is_zero(own):
            zeros.append(name)
        else:
            scale, ensembles = 100 if unit == PERCENT else 1, {x["ensemble"]: x for x in each}
            found.append(ListedStatistic(name, unit, scale, each[0]["record"], ensembles))
    return found, zeros


def _percent(share: float, sign: str = "") -> str:
    if not np.isfinite(share):
        return ""
    return f"{whole:{sign},}%" if (whole := round(100 * share)) else "0%"


def _image(sheet: sections.Sheet) -> str:
    _, draws, columns, height = sheet
    rows = -(-len(draws) // columns)

    def figure() -> Figure:
        drawn = Figure(figsize=(_WIDTH, height * rows))
        axes = [draw(ax=drawn.add_axes((0, 0, 1 / columns, 1 / rows))) for draw in draws]
        _arrange(axes, rows, columns, height)
        return drawn

    return embedded(figure)


def _arrange(axes: list[Axes], rows: int, columns: int, height: float) -> None:
    """Leave room for labels by counting their letters. A layout engine would draw all twice."""
    below = _TICKS + _LINE * (1 + any(ax.get_xlabel() for ax in axes))
    tall = height - below - _TITLE
    for ax in axes:  # first, since the choice of ticks depends on the height
        ax.set_position((0, 0, 1 / columns, tall / height / rows))
    for column in range(columns):
        own = axes[column::columns]
        numbers = _TICKS + _DIGIT * max((_longest_number(ax.yaxis) for ax in own), default=0)
        left = numbers + _LINE * any(ax.get_ylabel() for ax in own)
        right = max([_RIGHT, *(_DIGIT / 2 * _longest_number(ax.xaxis) for ax in own)])
        wide = _WIDTH / columns - left - right
        for row, ax in enumerate(own):
            x, y = column / columns + left / _WIDTH, 1 - (row + 1 - below / height) / rows
            ax.set_position((x, y, wide / _WIDTH, tall / height / rows))
            ax.xaxis.set_label_coords(0.5, -(_TICKS / 2 + _LINE) / tall)
            ax.yaxis.set_label_coords(-numbers / wide, 0.5)


def _longest_number(axis: Axis) -> int:
    low, high = axis.get_view_interval()
    ticks = [x for x in axis.get_majorticklocs() if low <= x <= high]
    labels = axis.get_major_formatter().format_ticks(ticks)
    return max((len(x) + x.count("%") for x in labels), default=0)  # the sign is a wide one
