"""What a column's header says that it holds: a part of the date, a label, or a variable."""

import re
import unicodedata
from enum import Enum
from functools import lru_cache

from jaxhydro.data.variables import FLOW, PRECIPITATION, kind_of, stated_variable

_TEMP = r"(air_?)?(t|temp|temperature|tas|tair|t2m)(_2m)?(_air)?"
_USUAL = {
    PRECIPITATION: r"(total_)?(prec|precip[a-z]*|prcp|ppt|rain(fall)?|p|pr|rr|tp)(_sum|_total)?",
    FLOW: r"(stream_?)?flow|discharge(_spec|_vol)?|runoff|q(_?obs)?",
    "tmax": rf"{_TEMP}_?max(imum)?|max(imum)?_?{_TEMP}|txk?",
    "tmin": rf"{_TEMP}_?min(imum)?|min(imum)?_?{_TEMP}|tnk?",
    "tmean": rf"{_TEMP}(_?(mean|avg))?|(mean|avg)_?{_TEMP}|tg|tmk?",
    "pet": r"pet|pe|et[0op]|potential_evap[a-z]*(_sum)?",
}
# Other variables, by their names and by symbols, which on their own may as well name a site.
_OTHERS = {
    "temperature": (r"tobs|tdew|dew_?point|temperatura?", r"ta|tt|tmp"),
    "evaporation": (r"evap[a-z]*|a?et|verdunstung", r"[ev]|e[apv]|et[acr]"),
    "pressure": (r"pressure|luftdruck|press?ion", r"pres{1,2}|patm|p_?atm|ps|slp|msl|sp"),
    "humidity": (r"humidity|rh|vp", r"hum|hmd|hurs|vpd"),
    "wind": (r"wind(speed)?", r"ws|wnd|u(2|10)"),
    "radiation": (r"s?rad|radiation|dayl|sun(shine)?", r"r[ns]|slr|rsds"),
    "snow": (r"snow(fall|depth)?|snwd|swe", ""),
    "soil": (r"soil", ""),
    "stage": (r"stage", r"h"),
    "storage": ("", r"storage"),
    PRECIPITATION: ("", r"r|pp|pre|pcp"),
}
_UNIT_WORDS = re.compile(r"(_(mm|in|m3?|d|day|s|c|f|deg[cf]|[hk]pa|mb|cfs|cms))+$")
_STATION = re.compile(
    r"((?:station|site|gauge)(?:[ _]?(?:id|name|number|no)\b(?=[\s:=;,.])|(?=\s*[:=])))"
    r"[\s:=;,.]+(\w.*)",
    re.IGNORECASE,
)
_DEGREES = {
    "degC": r"(°|º|deg(ree)?s?[ _.]*)?(c|celsius)|℃",
    "degF": r"(°|º|deg(ree)?s?[ _.]*)?(f|fahrenheit)|℉",
    "K": r"(deg(ree)?s?[ _.]*)?(k|kelvin)",
}


class Role(Enum):
    """Each with the headers that name it, in small letters and without spaces."""

    DATE = (
        r"dates?|time|datetime|timestamp|period|(mess)?datum|fecha|yearmonth|"
        r"yyyymm(dd(hh(mm)?)?)?|obsdate"
    )
    YEAR = r"(calendar)?years?|yr|yyyy|yy|jahr|annee|anno|ano|agno|(age|year)(ad|ce)"
    WATER_YEAR = r"(water|hydro|hydrologic|hydrological)(year|yr)|wy|wyear"
    MONTH = r"months?|mon|mo|mnth|monat|mois|mes|mese"
    # Counted from the start of the water year.
    WATER_MONTH = r"(water|hydro\w*|wy)(year)?month|monthof(the)?(wy|(water|hydro\w*)year)"
    DAY = r"days?|dy|dd|tag|jour|dia|giorno"
    DAY_OF_YEAR = r"doy|dayofyear|yday|yearday|jday|julian(day)?"
    TIME_OF_DAY = r"hours?|hr|hh|hhmm|minutes?|hora|heure|stunde|uhrzeit|timeofday"
    VARIABLE_NAME = (  # says what each row is a value of
        r"(param(eter)?|variable|element|statistic|stat|sensor)(cd|code|id|name|type|number)?|"
        r"var|datatype|measure"
    )
    UNIT = r"units?|unitofmeasure|einheit|unidad|unite"
    ROW_NUMBER = r"unnamed0\d?|index|row(id|names?|number)?|x|n|no|nr|id"
    STATION = (
        r"(stations?|site|gauge|gage|stn|(monitoring)?location)(id|no|nr|num|number|code|name)?|"
        r"staid|river|basin|catchment|name|.*station(id|no|number|code)|"
        r"(cod(igo)?)?(estacao|estacion)(codigo)?|messstelle"
    )
    ANNOTATION = (
        r"lat|latitude|lon|long|longitude|elev|elevation|altitude|easting|northing|"
        r".*(flags?|quality|qualitycode|qualifiers?)|qc|code|grade|status|remarks?|notes?|comments?|"
        r".*attributes|agencycd|timezone|tzcd|symbol|sym|(drainage|catchment)?area"
    )
    OTHER_VARIABLE = (
        r"((air|water|mean|max|min|maximum|minimum)?temp(erature)?)(max|min|avg|mean|c|f|degc)?|"
        r"stage(m|ft)?|(water)?level(m|ft)?|ga(u)?geheight|snow(fall|depth)?|snwd|swe|pet|et0?|"
        r"evap\w*|wind(speed|dir\w*)?|humidity|srad|dayl|vp|sun(shine)?|pressure|rh|ph|"
        r"t(max|min|avg|mean|obs)|t2m\w*|tas(max|min)?|"
        r"turbidity|conductivity|salinity|wasserstand|temperatura?|nivel|cota|hauteur"
    )


TIME_ROLES = frozenset({Role.DATE, Role.YEAR, Role.WATER_YEAR, Role.MONTH, Role.DAY})
# Longer headers are judged by the word that they start or end with, as in "sample count".
_FIRST_WORDS = {
    Role.ANNOTATION: "qn qc qa flag quality num number days count std stderr",
    Role.OTHER_VARIABLE: "temp temperature tmax tmin swe pet",
}
_LAST_WORDS = {
    Role.ANNOTATION: "code cd id flag qc qual count samples type status number error lat lon "
    "latitude longitude",
    Role.OTHER_VARIABLE: "temp temperature stage level height tmax tmin swe pet",
}
_MEASURES = re.compile(
    r"(stream)?flows?|discharge|runoff|q|value|data|prec|precip\w*|prcp|ppt|rain(fall)?|"
    r"q?(mean|avg|min|max|median|obs|sim)|average|m(in|ax)imum|observed|simulated|estimated|total|"
    r"daily|monthly|valor|valeur|wert|original|calculated|raw|filled|cfs|cms|m3s?|s|mm|in|day"
)


@lru_cache(maxsize=4096)
def role_of(header: str) -> Role | None:
    """The role that a header names, whatever its case, accents, spacing and bracketed note."""
    words = unicodedata.normalize("NFKD", re.split(r"[(\[]", header)[0]).casefold()
    plain = "".join(filter(str.isalnum, words))
    if whole := next((role for role in Role if re.fullmatch(role.value, plain)), None):
        return whole
    parts = re.findall(r"[^\W_]+", words)
    # "Boise, ID" is in Idaho.
    if len(parts) < 2 or re.search(r"[a-z],? ID$", header):
        return None
    river = not {"river", "creek"}.isdisjoint(parts)  # such as Days Creek
    ends = ((_LAST_WORDS, parts[-1]), (_FIRST_WORDS, "" if river else parts[0]))
    return next((role for own, x in ends for role in own if x in own[role].split()), None)


def names_no_site(header: str) -> bool:
    """Whether a header says only what was measured and how, as "Q max (cfs)" does."""
    words = words_of(re.split(r"[(\[]", header)[0])
    return bool(words) and all(_MEASURES.fullmatch(word) for word in words)


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def usual_name(name: str) -> str | None:
    """One of precipitation, flow, tmax, tmin, tmean and pet, if `name` is a spelling of it."""
    plain = "_".join(words_of(name))
    return next((usual for usual, x in _USUAL.items() if re.fullmatch(x, plain)), None)


def is_variable(name: str) -> bool:
    """Whether the whole of `name` names a variable."""
    plain = "_".join(words_of(name))
    return bool(usual_name(name) or any(x and re.fullmatch(x, plain) for x, _ in _OTHERS.values()))


@lru_cache(maxsize=4096)
def symbolised(header: str) -> str | None:
    """The variable whose name or symbol is all that a header has besides its units."""
    plain = _UNIT_WORDS.sub("", "_".join(words_of(re.split(r"[(\[]", header)[0])))
    found = (name for name, forms in _OTHERS.items() if re.fullmatch("|".join(forms), plain))
    worded = plain.isalpha() and plain not in ("river", "creek") and stated_variable([plain], None)
    return (usual_name(plain) or worded or next(found, None)) if plain else None


def titled_station(title: str) -> tuple[str, str] | None:
    """The key and the name in a title such as "Station ID: 0123"."""
    found = _STATION.match(title[:200])
    return (found[1].casefold(), found[2].strip()) if found else None


def kind_named(name: str, units: str | None) -> str:
    """As `kind_of`, which takes no symbol such as P for a variable without its units."""
    return kind_of(usual, {}) if (usual := usual_name(name)) else kind_of(name, {"units": units})


def degrees(text: str | None) -> str | None:
    """One of degC, degF and K, if `text` is a spelling of it."""
    plain = (text or "").strip().casefold()
    return next((name for name, x in _DEGREES.items() if re.fullmatch(x, plain)), None)
