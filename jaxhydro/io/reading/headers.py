"""What a column's header says that it holds."""

import re
import unicodedata
from enum import Enum, auto
from functools import lru_cache


class Role(Enum):
    DATE = auto()
    YEAR = auto()
    WATER_YEAR = auto()
    MONTH = auto()
    DAY = auto()
    DAY_OF_YEAR = auto()
    TIME_OF_DAY = auto()
    ROW_NUMBER = auto()
    VARIABLE_NAME = auto()  # says what each row is a value of
    UNIT = auto()
    STATION = auto()
    ANNOTATION = auto()
    OTHER_VARIABLE = auto()


TIME_ROLES = frozenset({Role.DATE, Role.YEAR, Role.WATER_YEAR, Role.MONTH, Role.DAY})

_HEADERS = {
    Role.DATE: (
        r"dates?|time|datetime|timestamp|period|(mess)?datum|fecha|yearmonth|"
        r"yyyymm(dd(hh(mm)?)?)?|obsdate"
    ),
    Role.YEAR: r"(calendar)?years?|yr|yyyy|yy|jahr|annee|anno|ano|agno|(age|year)(ad|ce)",
    Role.WATER_YEAR: r"(water|hydro|hydrologic|hydrological)(year|yr)|wy|wyear",
    Role.MONTH: r"months?|mon|mo|mnth|monat|mois|mes|mese",
    Role.DAY: r"days?|dy|dd|tag|jour|dia|giorno",
    Role.DAY_OF_YEAR: r"doy|dayofyear|yday|yearday|jday|julian(day)?",
    Role.TIME_OF_DAY: r"hours?|hr|hh|hhmm|minutes?|hora|heure|stunde|uhrzeit|timeofday",
    Role.VARIABLE_NAME: (
        r"(param(eter)?|variable|element|statistic|stat|sensor)(cd|code|id|name|type|number)?|"
        r"var|datatype|measure"
    ),
    Role.UNIT: r"units?|unitofmeasure|einheit|unidad|unite",
    Role.ROW_NUMBER: r"unnamed0\d?|index|row(id|names?|number)?|x|n|no|nr|id",
    Role.STATION: (
        r"(stations?|site|gauge|gage|stn|(monitoring)?location)(id|no|nr|num|number|code|name)?|"
        r"staid|river|basin|catchment|name|.*station(id|no|number|code)|"
        r"(cod(igo)?)?(estacao|estacion)(codigo)?|messstelle"
    ),
    Role.ANNOTATION: (
        r"lat|latitude|lon|long|longitude|elev|elevation|altitude|easting|northing|"
        r".*(flags?|quality|qualitycode|qualifiers?)|qc|code|grade|status|remarks?|notes?|comments?|"
        r".*attributes|agencycd|timezone|tzcd|symbol|sym|(drainage|catchment)?area"
    ),
    Role.OTHER_VARIABLE: (
        r"((air|water|mean|max|min|maximum|minimum)?temp(erature)?)(max|min|avg|mean|c|f|degc)?|t(max|min|avg|mean|obs)|"
        r"stage(m|ft)?|(water)?level(m|ft)?|ga(u)?geheight|snow(fall|depth)?|snwd|swe|pet|et0?|"
        r"evap\w*|wind(speed|dir\w*)?|humidity|srad|dayl|vp|sun(shine)?|pressure|rh|ph|"
        r"t2m\w*|tas(max|min)?|"
        r"turbidity|conductivity|salinity|wasserstand|temperatura?|nivel|cota|hauteur"
    ),
}
# Longer headers are judged by the word that they start or end with, as in "sample count".
_FIRST_WORDS = {
    Role.ANNOTATION: re.compile(r"qn|qc|qa|flag|quality|num|number|days|count|std|stderr"),
    Role.OTHER_VARIABLE: re.compile(r"temp|temperature|tmax|tmin|swe|pet"),
}
_LAST_WORDS = {
    Role.ANNOTATION: re.compile(
        r"code|cd|id|flag|qc|qual|count|samples|type|status|number|error|lat|lon|latitude|longitude"
    ),
    Role.OTHER_VARIABLE: re.compile(r"temp|temperature|stage|level|height|tmax|tmin|swe|pet"),
}
_MEASURES = re.compile(
    r"(stream)?flows?|discharge|runoff|q|value|data|prec|precip\w*|prcp|ppt|rain(fall)?|"
    r"q?(mean|avg|min|max|median|obs|sim)|average|m(in|ax)imum|observed|simulated|estimated|total|"
    r"daily|monthly|valor|valeur|wert|original|calculated|raw|filled|cfs|cms|m3s?|s|mm|in|day"
)
_PATTERNS = {role: re.compile(pattern) for role, pattern in _HEADERS.items()}


@lru_cache(maxsize=4096)
def role_of(header: str) -> Role | None:
    """The role that a header names, whatever its case, accents, spacing and bracketed note."""
    words = unicodedata.normalize("NFKD", re.split(r"[(\[]", header)[0]).casefold()
    plain = "".join(filter(str.isalnum, words))
    if whole := next((role for role, x in _PATTERNS.items() if x.fullmatch(plain)), None):
        return whole
    parts = re.findall(r"[^\W_]+", words)
    # "Boise, ID" is in Idaho.
    if len(parts) < 2 or re.search(r"[a-z],? ID$", header):
        return None
    river = not {"river", "creek"}.isdisjoint(parts)  # such as Days Creek
    ends = ((_LAST_WORDS, parts[-1]), (_FIRST_WORDS, "" if river else parts[0]))
    return next((role for own, x in ends for role in own if own[role].fullmatch(x)), None)


def names_no_site(header: str) -> bool:
    """Whether a header says only what was measured and how, as "Q max (cfs)" does."""
    words = re.findall(r"[^\W_]+", re.split(r"[(\[]", header)[0].casefold())
    return bool(words) and all(_MEASURES.fullmatch(word) for word in words)
