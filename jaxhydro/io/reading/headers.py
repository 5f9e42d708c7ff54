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


TIME_ROLES = frozenset({Role.DATE, Role.YEAR, Role.WATER_YEAR, Role.MONTH, Role.DAY})

_HEADERS = {
    Role.DATE: r"dates?|time|datetime|timestamp|period|datum|fecha|yearmonth|yyyymm(dd)?",
    Role.YEAR: r"(calendar)?years?|yr|yyyy|yy|jahr|annee|anno|ano",
    Role.WATER_YEAR: r"(water|hydro|hydrologic|hydrological)(year|yr)|wy|wyear",
    Role.MONTH: r"months?|mon|mo|mnth|monat|mois|mes|mese",
    Role.DAY: r"days?|dy|dd|tag|jour|dia|giorno",
    Role.ROW_NUMBER: r"unnamed0\d?|index|row(id|names?|number)?|x|n|no|nr|id",
    Role.STATION: r"(station|site|gauge|gage|stn)(id|no|nr|num|number|code|name)?|staid",
    Role.ANNOTATION: (
        r"lat|latitude|lon|long|longitude|elev|elevation|altitude|hour|minute|doy|dayofyear|"
        r".*(flags?|quality|qualitycode|qualifiers?)|qc|code|grade|status|remarks?|notes?|comments?"
    ),
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _HEADERS.items()}


def role_of(header: str) -> Role | None:
    """The role that a header names, whatever its case, accents, spacing and bracketed note."""
    words = unicodedata.normalize("NFKD", re.split(r"[(\[]", header)[0]).casefold()
    plain = "".join(filter(str.isalnum, words))
    return next((role for role, pattern in _PATTERNS.items() if pattern.fullmatch(plain)), None)
