"""The validation report: one HTML page that needs no other file."""

import calendar
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jinja2
import numpy as np
import pandas as pd

from jaxhydro.answers.validation import joint_sections, provenance
from jaxhydro.answers.validation.comparison import Comparison
from jaxhydro.answers.validation.cover import (
    Cover,
    ensemble_labels,
    report_title,
    site_label,
    variable_label,
)
from jaxhydro.answers.validation.judging import DOUBTFUL, MISSED
from jaxhydro.answers.validation.page_tables import verdict_grid
from jaxhydro.answers.validation.sections import Section, Site, sections
from jaxhydro.answers.validation.statistic_units import typeset
from jaxhydro.answers.validation.verdict import WIDER, verdict_of
from jaxhydro.answers.validation.weather_sections import weather_sections
from jaxhydro.data import steps
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.report.axes import COLOURS
from jaxhydro.report.wording import FAMILIES, FAMILY_CONTENTS, in_prose, significant
from jaxhydro.version import __version__

_SHOWN_SITES = 3
_UNKNOWN_UNITS = "units"


class Chapter(NamedTuple):
    heading: str
    text: str
    sections: list[Section]
    grids: dict[str, pd.DataFrame] | None = None  # of each ensemble's verdicts by site


class Entry(NamedTuple):
    """What the page says of one ensemble."""

    label: str
    colour: str
    file: str | None
    model: str
    series: int  # how many there are, each as long as the record
    account: dict[str, str]
    notes: list[str]


def page(
    table: pd.DataFrame, comparisons: list[Comparison], show: Sequence[str] | None, cover: Cover
) -> str:
    comparison = comparisons[0]  # all have the same years and ensembles
    table, families = _with_printed_units(table), set(table["family"])
    sites = list(dict.fromkeys(site for each in comparisons for site in each.sites))
    ensembles = dict(_entries(table, comparison, cover))
    said = {note for each in ensembles.values() for note in each.notes}
    of_one = tuple(f"{name}: " for name in ensembles)
    notes = [provenance.plain_note(x) for x in table.attrs["notes"] if not x.startswith(of_one)]

    loader = jinja2.PackageLoader("jaxhydro.answers.validation", ".")
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    return pages.get_template("page.html").render(
        title=report_title(cover, comparisons, sites),
        sites=sites if cover.names_sites else [],
        record_file=cover.record_file,
        variables=[_variable(table, each) for each in comparisons],
        years=comparison.years,
        period=_period(comparison),
        held_out=comparison.allowance > 1,
        ensembles=ensembles,
        verdicts=[verdict_of(table, name, advise_on_model=False) for name in ensembles],
        chapters=list(_chapters(table, comparisons, show, cover)),
        diagnostics=joint_sections.diagnostics(table, comparison),
        families={FAMILIES[x]: FAMILY_CONTENTS[x] for x in FAMILIES if x in families},
        notes=[note for note in notes if note not in said],
        version=__version__,
    )


def _with_printed_units(table: pd.DataFrame) -> pd.DataFrame:
    printed = table.copy(deep=False)
    variables = {
        name: about | {x: typeset(about[x] or _UNKNOWN_UNITS) for x in ("units", "volume")}
        for name, about in table.attrs["variables"].items()
    }
    printed.attrs = {**table.attrs, "variables": variables}
    return printed


def _variable(table: pd.DataFrame, comparison: Comparison) -> str:
    about, label = table.attrs["variables"][comparison.name], variable_label(comparison.name)
    if about["units"] != _UNKNOWN_UNITS:
        return f"{label}, in {about['units']}"
    taken = " Its values are taken as totals, not as rates." if about["summed"] else ""
    return f"{label}, in units that the record does not state.{taken}"


def _period(comparison: Comparison) -> str:
    first = comparison.start.astype("M8[M]")
    ends = first, first + steps.MONTH * (12 * comparison.years - 1)
    return " to ".join(
        f"{calendar.month_name[int(steps.month_of(x))]} {int(steps.year_of(x))}" for x in ends
    )


def _entries(
    table: pd.DataFrame, comparison: Comparison, cover: Cover
) -> Iterator[tuple[str, Entry]]:
    labels, variables = ensemble_labels(cover, comparison.about), table.attrs["variables"].values()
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
        file, count = cover.ensemble_files.get(name), len(comparison.ensembles[name].seasonal)
        model = provenance.model_name(about)
        yield name, Entry(labels[name], colour, file, model, count, account, notes)


def _chapters(
    whole: pd.DataFrame, comparisons: list[Comparison], show: Sequence[str] | None, cover: Cover
) -> Iterator[Chapter]:
    if joint := joint_sections.between_variables(whole):
        yield Chapter("Between variables", "", joint)
    count = _SHOWN_SITES if len(comparisons) == 1 else 1
    for comparison in comparisons:
        table, subject = (
            whole[whole["variable"] == comparison.name],
            variable_label(comparison.name),
        )
        chosen = show or _worth_showing(table, comparison)[:count]
        shown = [site for site in chosen if site in comparison.sites]
        if len(comparison.sites) > 1:
            grids = {name: verdict_grid(table, name) for name in comparison.ensembles}
            text = _on_shown(comparison, shown, bool(show))
            yield Chapter(
                f"{subject} at all sites", text, joint_sections.between_sites(table), grids
            )
        of_site = sections if comparison.variable in (FLOW, PRECIPITATION) else weather_sections
        for site in shown:
            heading = f"{subject} at {site_label(site)}" if cover.names_sites else subject
            yield Chapter(heading, "", list(of_site(Site(table, comparison, site))))


def _on_shown(comparison: Comparison, shown: list[str], asked: bool) -> str:
    text = f"The table gives the result at each of the {len(comparison.sites):,} sites."
    if 0 < len(shown) < len(comparison.sites):
        text += f" Details follow for {in_prose([*map(site_label, shown)])}."
        if not asked:
            rule = "Sites are" if comparison.weather else "After the largest, sites are"
            text += f" {rule} chosen for having the most missed or doubtful families."
    return text


def _worth_showing(table: pd.DataFrame, comparison: Comparison) -> list[str]:
    """The largest site, and those that fare worst. Of weather, the worst come first."""
    largest = comparison.sites[np.nanmean(comparison.record.seasonal, axis=(0, 1, 2)).argmax()]
    judged = table[table["family"] != "sites"].drop_duplicates(["ensemble", "site", "family"])
    faults = (
        judged["verdict"].map({MISSED: 10, DOUBTFUL: 1}).groupby(judged["site"], sort=False).sum()
    )
    worst = faults.sort_values(ascending=False, kind="stable").index
    return list(worst if comparison.weather else dict.fromkeys([largest, *worst]))
