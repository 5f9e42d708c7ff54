"""What a report is of: its title, and the names of its sites, variables, ensembles and files."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

from jaxhydro.answers.validation.advice import maker_of
from jaxhydro.answers.validation.comparison import Comparison
from jaxhydro.data.model_names import FULL_NAMES
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.report.wording import sentence_case

_MOST_NAMED = 3  # sites in a title
_GENERAL = re.compile(  # words of a file's name that do not name a river
    r"(stream)?flows?|rain(fall)?|precip\w*|weather|daily|weekly|monthly|annual|totals?|record|"
    r"data|gauges?|",
    re.IGNORECASE,
)
_VARIABLES = {
    "tmax": "Maximum temperature",
    "tmin": "Minimum temperature",
    "tmean": "Mean temperature",
    "pet": "Potential evapotranspiration",
}


class Cover(NamedTuple):
    """What the caller knows, and the values do not say. Files are given by their base names."""

    title: str | None
    record_file: str | None
    ensemble_files: Mapping[str, str]
    names_sites: bool = True  # False if the one site is only called "flow" or the like


def report_title(cover: Cover, comparisons: Sequence[Comparison], sites: Sequence[str]) -> str:
    if cover.title:
        return cover.title
    subjects = {FLOW: "flows", PRECIPITATION: "precipitation"}
    alone = len(comparisons) == 1
    subject = subjects.get(comparisons[0].variable, "weather") if alone else "weather"
    place = _place(cover, sites)
    return f"Validation of synthetic {subject}" + (f": {place}" if place else "")


def _place(cover: Cover, sites: Sequence[str]) -> str:
    """The sites if they are few and named. Otherwise the file is the best guide to the river."""
    if cover.names_sites and len(sites) <= _MOST_NAMED:
        return ", ".join(map(site_label, sites))
    words = re.split(r"[_\s]+", PurePath(cover.record_file or "").stem)
    river = " ".join(sentence_case(x) for x in words if not _GENERAL.fullmatch(x))
    return ", ".join(filter(None, [river, f"{len(sites):,} sites" if len(sites) > 1 else ""]))


def site_label(site: str) -> str:
    return f"site {site}" if site.isdigit() else site


def variable_label(name: str) -> str:
    """A customary short name is spelt out, and kept beside that since the verdict uses it."""
    if name.lower() in _VARIABLES:
        return f"{_VARIABLES[name.lower()]} ({name})"
    return sentence_case(name) if name in (FLOW, PRECIPITATION) else name


def ensemble_labels(cover: Cover, abouts: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """Each ensemble's name, but with a model's code spelt out and a path cut to its file."""
    labels = {name: _ensemble_label(cover, name, about) for name, about in abouts.items()}
    counts = Counter(labels.values())
    return {
        name: label if counts[label] == 1 else f"{label} ({number})"
        for number, (name, label) in enumerate(labels.items(), 1)
    }


def _ensemble_label(cover: Cover, name: str, about: Mapping[str, Any]) -> str:
    if PurePath(name).name == cover.ensemble_files.get(name):
        return cover.ensemble_files[name]
    maker = maker_of(about)
    model = maker.get("model", "")
    if model in FULL_NAMES and re.fullmatch(rf"(auto|{model})( as published)?( \d)?", name):
        return sentence_case(FULL_NAMES[model]) + (", as published" if maker["paper"] else "")
    return name
