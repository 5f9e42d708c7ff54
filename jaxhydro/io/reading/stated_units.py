"""The unit that a table's headers state."""

import re
import unicodedata

from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit, recognise
from jaxhydro.data.variables import stated_variable
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.reading.table import Column

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_PERIOD_AFTER = re.compile(
    r"([)\]])\s*(?:/|per )\s*(day|week|month|quarter|year|yr)\b", re.IGNORECASE
)
_TITLED = re.compile(
    r"(?:(?<![a-z])units?(?:symbol| of measure)?|einheit)[\s:=,;]+(.*)|"
    r"(?:flows?|discharge|runoff|rain\w*|precip\w*|values|(?:ab|durch)fluss),? "
    r"(?:\(([^()]*)\)|(?:are )?in ([^,;]*))",
    re.IGNORECASE,
)
_MULTIPLIER = re.compile(r"x?10+|10\^\d+|1e\d+|k|thousands?|millions?", re.IGNORECASE)
_DEPTH = re.compile(r"prec|prcp|ppt|rain|runoff|depth", re.IGNORECASE)
_FRACTION = r"(?i)(?<![\d.])(0[.,]0?1|1/10|tenths of(?: an?)?) ?"  # of the unit that follows
# In their own case, since "(M)" and "(C)" may tell gauges apart.
_OTHER_UNITS = re.compile(
    r"c?m|ft|feet|([°ºo]|deg) ?[CF]|%|[hk]?Pa|mbar|m/s|(W|MJ)/m2|mg/[lL]|hours|days|km2"
)
_MEAN_ANNUAL_FLOW = re.compile(r"mean annual flow \(maf\)", re.IGNORECASE)
_MOST_WORDS = 4


def settle_unit(
    sites: list[Column], given: Unit | None, titles: list[str], step: Step | None
) -> Unit | None:
    """The unit of the record. Values are never converted, so the sites must share one."""
    # Days and weeks are left to `assemble`, so that `given` can correct a unit that it refuses.
    step = None if step is Step.DAILY else step
    given = _at(given, step) if given else None
    stated = {site: _at(unit, step) if (unit := stated_unit(site)) else None for site in sites}
    examples = {unit: site for site, unit in stated.items() if unit}
    if len(examples) > 1:
        each = [f"{site.name!r} is in {unit.name}" for unit, site in examples.items()]
        raise InputError(
            f"The columns are in different units: {listing(each)}. "
            "Choose columns in one unit with --column."
        )
    if not examples:
        return given or _titled_unit(titles, step)
    unit, example = examples.popitem()
    if given and given != unit:
        warn(f"Took the values as {given.name}, though {example.label} says {unit.name}.")
    unstated = [repr(site.name) for site in sites if stated[site] is None]
    if unstated and not given and _titled_unit(titles, step) != unit:
        warn(
            f"The units are unknown: {example.label} is in {unit.name}, but none are stated for "
            f"{listing(unstated)}. If they share them, give --units {unit.name}."
        )
        return None
    return given or unit


def stated_scale(sites: list[Column]) -> tuple[float, Unit] | None:
    """From labels such as "in 0.1 mm", if every site has the same."""
    found = set()
    for site in sites:
        fraction = fraction_in([site.header[-200:], site.unit_text, site.note], r"[a-z][\w/]*")
        found.add((fraction[0], unit) if fraction and (unit := recognise(fraction[1])) else None)
    if len(found) > 1:
        raise InputError(
            "Only some columns are in fractions of a unit. Choose like ones with --column."
        )
    return found.pop()


def fraction_in(labels: list[str], unit: str) -> tuple[float, str] | None:
    """The first fraction before a match of the pattern `unit`, and that match."""
    found = re.search(f"{_FRACTION}({unit})", " ; ".join(labels))
    return (0.01 if "01" in found[1] else 0.1, found[2]) if found else None


def in_other_unit(column: Column) -> bool:
    """Whether a column states a unit that no flow has, such as cm or °C."""
    spellings = [column.unit_text.strip("()[]"), *_BRACKETED.findall(column.header[-200:])]
    return stated_unit(column) is None and any(map(_OTHER_UNITS.fullmatch, spellings))


def _at(unit: Unit, step: Step | None) -> Unit:
    return unit if step is Step.WEEKLY and unit.period is Step.MONTHLY else unit.at(step)


def _titled_unit(titles: list[str], step: Step | None) -> Unit | None:
    """From lines such as "Units: cfs", unless they name several."""
    texts = [_with_period_inside(_MEAN_ANNUAL_FLOW.sub("", title[:300])) for title in titles]
    spellings = [x for text in texts for found in _TITLED.findall(text) for x in found if x != "IN"]
    units = {recognise(text.strip(' .,;"()'), step) for text in spellings} - {None}
    return units.pop() if len(units) == 1 else None


def titled_variable(titles: list[str]) -> str | None:
    words = {word for title in titles for word in re.findall(r"\w+", title[:300])}
    variables = {stated_variable([word], None) for word in words} - {None}
    return variables.pop() if len(variables) == 1 else None


def stated_unit(column: Column) -> Unit | None:
    if unit := recognise(column.unit_text.strip("()[]")):
        return unit
    header = unicodedata.normalize("NFKC", column.header[-200:]).replace("\u2212", "-")
    if brackets := _BRACKETED.findall(_with_period_inside(header)):
        # "(IN)" after a place is Indiana.
        spellings = [text for text in brackets if text != "IN" or _DEPTH.search(header)]
        return next(filter(None, map(recognise, spellings)), None)
    noted = re.findall(r"\bin ([^,;()]+)", column.note)
    if stated_variable([column.note], None):
        noted += _BRACKETED.findall(_MEAN_ANNUAL_FLOW.sub("", column.note))
    return _unit_suffix(header) or next(filter(None, map(recognise, noted)), None)


def _with_period_inside(text: str) -> str:
    """'flow (acre-ft) per year' becomes 'flow (acre-ft/year)'."""
    return _PERIOD_AFTER.sub(r"/\2\1", text)


def _unit_suffix(header: str) -> Unit | None:
    """The unit that ends a header such as flow_cfs, Q_m3_s or 'flow in acre ft'."""
    # A hyphen parts words, unless it belongs to a unit, as in acre-ft and m3s-1.
    words = re.split(r"[_\s,.]+|-(?!1|f[teo])", header.strip("_. "))
    for start in range(max(0, len(words) - _MOST_WORDS), len(words)):
        unit = next(filter(None, (recognise(mark.join(words[start:])) for mark in " /")), None)
        if unit is None:
            continue
        scaled = start > 0 and _MULTIPLIER.fullmatch(words[start - 1])
        means_inflow = words[start].lower() == "in" and not _DEPTH.search(header)
        # The last letter of rain_mm_a may tell gauges apart, and be no period.
        lettered = len(words[-1]) == 1 and unit.period is not None
        return None if scaled or means_inflow or lettered else unit
    return None
