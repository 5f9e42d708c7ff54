"""Where an ensemble came from and how it was made, in plain words, from its attributes.

The attributes come from a file that anyone may have written, so none is assumed to be well formed.
"""

import json
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping
from numbers import Real
from pathlib import PurePath
from typing import Any, NamedTuple, TypeVar

from jaxhydro.data.model_names import FULL_NAMES
from jaxhydro.data.sampling import long_memory_of, uncertainty_of
from jaxhydro.report.wording import change_name, change_size, in_prose, sentence_case, significant

About = Mapping[Hashable, Any]  # an ensemble's attributes
Maker = dict[str, str | bool]  # the model and its options; empty for another generator
Json = TypeVar("Json", list, dict)

_OPTIONS = ("model", "lags", "windows", "lengths", "amounts")  # what advice depends on
_FROM_KERNELS = "Each value is drawn from a kernel density estimate of the record, given the past."
_METHODS = {
    "np": _FROM_KERNELS,
    "npl": _FROM_KERNELS,
    "npd": "Annual totals are drawn from a kernel density estimate of the record, and then split "
    "among the seasons and sites.",
    "spell": "The lengths of wet and dry spells, and the amounts on wet days, are drawn from "
    "kernel density estimates of the record.",
    "weather": "The months of all variables and sites are drawn together, from kernel density "
    "estimates of the record.",
    "runoff": "The weather is drawn from kernel density estimates of the record. The runoff "
    "model GR4J turns it into flow, which is then given residuals and the record's distribution.",
    "ar1": "This is a classical baseline, in which each value depends linearly on the one before.",
    "linear": "This is a classical baseline, which splits annual totals by linear regression.",
    "knn": "This is a baseline that resamples the record, and makes no new values.",
}
_MEMORY_STEPS = {
    "npd": "year",
    "weather": "month",
    "runoff": "month",
}  # whatever the ensemble's step
_FALLBACKS = {
    "boundary_draws": "Draws that first fell below zero",
    "off_grid_draws": "Extreme draws that were held at the edge of the model's table of quantiles",
    "capped_draws": "Draws held at the ceiling of 100 times the record's largest flow",
    "negative_parts": "Parts of a total that were first drawn negative",
    "redrawn_splits": "Totals that were split again",
    "new_kernel_splits": "Totals that were split with another kernel",
    "scaled_splits": "Totals that were split in recorded proportions",
    "even_splits": "Months spread evenly over their days",
    "unjoined_splits": "Months that join the day before only in part",
    "bounded_splits": "Months in which a variable met its bounds",
    "unmet_splits": "Months whose days do not add up to the total that was drawn",
    "raised_days": "Wet days raised to the threshold",
    "borrowed_days": "Wet days drawn with the help of other seasons or spell lengths",
    "pieced_spells": "Long wet spells that were split in pieces",
    "renewed_spells": "Spells that followed one of their own kind",
    "unmatched_spells": "Spells drawn without regard to the one before",
}
_TOTALS = {"draws": "draws", "splits": "daily_splits", "days": "wet_days"}  # by a count's last word
_OF_YEARS = ("redrawn_splits", "new_kernel_splits", "scaled_splits")  # out of "splits"


class Cover(NamedTuple):
    """What the caller says of a report, and the values do not. Files have no folders."""

    title: str | None
    record_file: str | None
    ensemble_files: Mapping[str, str]


def maker_of(about: About) -> Maker:
    """Other generators may have an attribute `model` too."""
    if "jaxhydro_version" not in about or "model" not in about:
        return {}
    options = {name: str(about[name]) for name in _OPTIONS if name in about}
    return {**options, "paper": bool(about.get("paper"))}


def parsed(about: About, name: str, kind: type[Json]) -> Json:
    """An attribute that holds JSON, unless another generator has used its name."""
    try:
        value = json.loads(about[name])
    except (KeyError, TypeError, ValueError):
        return kind()
    return value if isinstance(value, kind) else kind()


def model_name(about: About) -> str:
    """Empty if the ensemble does not say. Another generator's model keeps the name it was given."""
    if not (maker := maker_of(about)):
        return str(about.get("model", ""))
    code = str(maker["model"])
    name = sentence_case(FULL_NAMES.get(code, code))
    return f"{name}, as published" if maker["paper"] else name


def ensemble_labels(abouts: Mapping[str, About], files: Mapping[str, str]) -> dict[str, str]:
    """Each ensemble's name, but with a model's code spelt out and a path cut to its file."""
    labels = {name: _label(name, about, files.get(name)) for name, about in abouts.items()}
    counts = Counter(labels.values())
    return {
        name: label if counts[label] == 1 else f"{label} ({number})"
        for number, (name, label) in enumerate(labels.items(), 1)
    }


def _label(name: str, about: About, file: str | None) -> str:
    if PurePath(name).name == file:
        return file
    model = maker_of(about).get("model")
    if model in FULL_NAMES and re.fullmatch(rf"(auto|{model})( as published)?( \d)?", name):
        return model_name(about)
    return name


def account(about: About, units: str) -> dict[str, str]:
    """Sentences by their headings. `units` are those of precipitation, if there is any."""
    if not (maker := maker_of(about)):
        named = f"It names its model as {about['model']}, but" if "model" in about else "It"
        return {"Model": f"{named} does not say how it was generated."}
    method = [f"{model_name(about)}.", _METHODS.get(str(maker["model"]), "")]
    if maker["paper"]:
        method.append("The published algorithm was followed without bias correction.")
    if about.get("daily_splits"):
        method.append("Days are those of similar recorded months, rescaled.")
    seed = f", with the random seed {about['seed']}" if "seed" in about else ""
    found = {
        "Model": " ".join(method),
        "Memory": _memory(about),
        "Wet days": " ".join(_wet_days(about, units)),
        "Parameter uncertainty": _uncertainty(about),
        "Conditions": " ".join(_conditions(about)),
        "Numerical safeguards": " ".join(_fallbacks(about)),
        "Software": f"Generated by jaxhydro {about['jaxhydro_version']}{seed}.",
    }
    return {heading: text for heading, text in found.items() if text}


def plain_note(note: object) -> str:
    """A note or a warning, without model codes or advice on options, which a reader cannot use."""
    text = re.sub(r" \([^()]*--[a-z][^()]*\)", "", str(note))
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", text)
    text = " ".join([first, *(x for x in rest if not re.search(r" --[a-z]", x))])
    text = re.sub(rf" \(({'|'.join(FULL_NAMES)})\)", "", text)
    return re.sub(r"^(Chose|Picked) [^:]+:", "The model was chosen automatically. Reason:", text)


def _memory(about: About) -> str:
    lags, windows = (re.findall(r"\d+", str(about.get(x, ""))) for x in ("lags", "windows"))
    # An ensemble of longer steps may have been summed from the model's own.
    step = "month" if about.get("step") in ("daily", "weekly", "monthly") else "model time step"
    step = _MEMORY_STEPS.get(str(about["model"]), step)
    parts = []
    if lags:
        parts.append(
            f"the {step} before" if lags == ["1"] else f"those {in_prose(lags)} {step}s earlier"
        )
    if windows:
        totals = "totals" if len(windows) > 1 else "total"
        parts.append(f"the {totals} of the last {in_prose(windows)} {step}s")
    return f"Each {step} depends on {', and on '.join(parts)}." if parts else ""


def _wet_days(about: About, units: str) -> Iterator[str]:
    if isinstance(threshold := about.get("threshold"), Real):
        least = (
            f"at least {significant(float(threshold))} {units}"
            if threshold
            else "any precipitation"
        )
        yield f"A wet day has {least}."
    if "seasons" in about:
        yield f"The seasons fitted are {in_prose(str(about['seasons']).split(','))}."
    for option, choice, text in (
        ("lengths", "conditional", "A spell's length depends on the spell before"),
        ("amounts", "split", "Daily amounts are split from their spell's total"),
    ):
        if choice in (choices := str(about.get(option, "")).split(",")):
            yield f"{text}{'' if set(choices) == {choice} else ' in some seasons'}."


def _uncertainty(about: About) -> str:
    if (drawn := uncertainty_of(about)) is None:
        return ""
    if drawn:
        text = "Included. Each realization has its own parameters, as far as the record allows."
        if (prior := long_memory_of(about)) is not None:
            text += f" Long memory has a prior probability of {prior:g}."
        return text
    return "Not included. All realizations share the parameters that were fitted to the record."


def _conditions(about: About) -> Iterator[str]:
    if scenario := parsed(about, "scenario", dict):
        changes = in_prose([_change(*each) for each in scenario.items()])
        yield f"It departs from the record on purpose, under a scenario that changes {changes}."
    if "reference_period" in about:
        years = str(about["reference_period"]).replace(",", " to ")
        yield f"It has the level of {years}, to which the record's other years were scaled."
    if "covariates" in about:
        yield f"It follows a given path of {about['covariates']}."
    if "history_end" in about:
        yield f"It is a forecast from the observations up to {about['history_end']}."
    if "selection" in about:
        yield "Its realizations were selected from a larger ensemble."


def _change(name: str, values: object) -> str:
    try:
        return f"{change_name(name)} by {change_size(name, values)}"
    except (TypeError, ValueError):
        return change_name(name)


def _fallbacks(about: About) -> Iterator[str]:
    for name, text in _FALLBACKS.items():
        if isinstance(count := about.get(name), Real) and count:
            total = about.get(
                "splits" if name in _OF_YEARS else _TOTALS.get(name.split("_")[-1], "")
            )
            yield f"{text}: {count:,}" + (f" of {total:,}." if isinstance(total, Real) else ".")
