"""The words by which files name weather variables, and their units of temperature."""

import re

from jaxhydro.data.variables import FLOW, OTHER, PRECIPITATION, TEMPERATURE, kind_of

_TEMP = r"(air_?)?(t|temp|temperature|tas|tair|t2m)(_2m)?(_air)?"
_USUAL = {
    PRECIPITATION: r"(total_)?(prec|precip[a-z]*|prcp|ppt|rain(fall)?|p|pr|rr|tp)(_sum|_total)?",
    FLOW: r"(stream_?)?flow|discharge(_spec|_vol)?|runoff|q(_?obs)?",
    "tmax": rf"{_TEMP}_?max(imum)?|max(imum)?_?{_TEMP}|txk?",
    "tmin": rf"{_TEMP}_?min(imum)?|min(imum)?_?{_TEMP}|tnk?",
    "tmean": rf"{_TEMP}(_?(mean|avg))?|(mean|avg)_?{_TEMP}|tg|tmk?",
    "pet": r"pet|pe|et[0op]|potential_evap[a-z]*(_sum)?",
}
_OTHER_WORD = re.compile(
    r"tobs|tdew|dew_?point|evap[a-z]*|a?et|snow(fall|depth)?|snwd|swe|wind(speed)?|humidity|rh|"
    r"s?rad|radiation|dayl|vp|pressure|sun(shine)?|soil|stage"
)
_DEGREES = {
    "degC": r"(°|º|deg(ree)?s?[ _.]*)?(c|celsius)|℃",
    "degF": r"(°|º|deg(ree)?s?[ _.]*)?(f|fahrenheit)|℉",
    "K": r"(deg(ree)?s?[ _.]*)?(k|kelvin)",
}


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.casefold())


def usual_name(name: str) -> str | None:
    """One of precipitation, flow, tmax, tmin, tmean and pet, if `name` is a spelling of it."""
    plain = "_".join(words_of(name))
    return next((usual for usual, x in _USUAL.items() if re.fullmatch(x, plain)), None)


def is_variable(name: str) -> bool:
    """Whether the whole of `name` names a variable."""
    return bool(usual_name(name) or _OTHER_WORD.fullmatch("_".join(words_of(name))))


def kind_named(name: str, units: str | None) -> str:
    """As `kind_of`, which takes no symbol such as P for a variable without its units."""
    usual = usual_name(name)
    if usual in ("tmax", "tmin", "tmean"):
        return TEMPERATURE
    return OTHER if usual == "pet" else usual or kind_of(name, {"units": units})


def degrees(text: str | None) -> str | None:
    """One of degC, degF and K, if `text` is a spelling of it."""
    plain = (text or "").strip().casefold()
    return next((name for name, x in _DEGREES.items() if re.fullmatch(x, plain)), None)
