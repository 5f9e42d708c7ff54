"""What a column's header says that it holds."""

import re
import unicodedata
from enum import Enum, auto


class Role(Enum):
    DATE = auto()
    YEAR = auto()
    WATER_YEAR = auto()
    MONTH = auto()
    DAY = auto()
    ROW_NUMBER = auto()
    STATION = auto()
    ANNOTATION = auto()
    OTHER_VARIABLE = auto()


TIME_ROLES = frozenset({Role.DATE, Role.YEAR, Role.WATER_YEAR, Role.MONTH, Role.DAY})

_HEADERS = {
    Role.DATE: r"dates?|time|datetime|timestamp|period|datum|fecha|yearmonth|yyyymm(dd)?",
    Role.YEAR: r"(calendar)?years?|yr|yyyy|yy|jahr|annee|anno|ano",
    Role.WATER_YEAR: r"(water|hydro|hydrologic|hydrological)(year|yr)|wy|wyear",
    Role.MONTH: r"months?|mon|mo|mnth|monat|mois|mes|mese",
    Role.DAY: r"days?|dy|dd|tag|jour|dia|giorno",
    Role.ROW_NUMBER: r"unnamed0\d?|index|row(id|names?|number)?|x|n|no|nr|id",
    Role.STATION: (
        r"(station|site|gauge|gage|stn|(monitoring)?location)(id|no|nr|num|number|code|name)?|"
        r"staid|river|basin|catchment|name"
    ),
    Role.ANNOTATION: (
        r"lat|latitude|lon|long|longitude|elev|elevation|altitude|hour|minute|doy|dayofyear|"
        r".*(flags?|quality|qualitycode|qualifiers?)|qc|code|grade|status|remarks?|notes?|comments?|"
        r".*attributes|agencycd|hr|time(zone|ofday)|tzcd|symbol|sym|units?|unitofmeasure"
    ),
    Role.OTHER_VARIABLE: (
        r"((air|water|mean|max|min|maximum|minimum)?temp(erature)?)(max|min|avg|mean|c|f|degc)?|t(max|min|avg|mean|obs)|"
        r"stage(m|ft)?|(water)?level(m|ft)?|ga(u)?geheight|snow(fall|depth)?|snwd|swe|pet|et0?|"
        r"evap\w*|wind\w*|humidity|srad|dayl|vp"
    ),
}
_MEASURES = re.compile(
    r"(stream)?flows?|discharge|runoff|q|value|data|prec|precip\w*|prcp|ppt|rain(fall)?|"
    r"q?(mean|avg|min|max|median|obs|sim)|average|m(in|ax)imum|observed|simulated|estimated|total|"
    r"daily|monthly|raw|filled|cfs|cms|m3s?|s|mm|in|day"
)
_PATTERNS = {role: re.compile(pattern) for role, pattern in _HEADERS.items()}


def role_of(header: str) -> Role | None:
    """The role that a header names, whatever its case, accents, spacing and bracketed note."""
    words = unicodedata.normalize("NFKD", re.split(r"[(\[]", header)[0]).casefold()
    plain = "".join(filter(str.isalnum, words))
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(plain)), None)


def names_no_site(header: str) -> bool:
    """Whether a header says only what was measured and how, as "Q max (cfs)" does."""
    words = re.findall(r"[^\W_]+", re.split(r"[(\[]", header)[0].casefold())
    return bool(words) and all(_MEASURES.fullmatch(word) for word in words)
