"""What to change of a model that misses a family of the record's statistics."""

from typing import Any

Maker = dict[str, Any]  # the model and its options; empty for another generator

_BASELINES = ("ar1", "linear", "knn")
_OF_DAYS = ("wet days", "spells", "amounts")
_OF_YEARS = ("memory", "years", "droughts", "storage")
_LONG_WINDOW, _MANY_LAGS = 36, 3  # as advised below
_MARKOV = "nonparametric Markov model (np)"
_LONG_TERM = "nonparametric Markov model with long-term dependence (npl)"
_DISAGGREGATION = "nonparametric disaggregation model (npd)"

CHECK_RECORD = "Where this matters to a result, check the result against the record too."
_SCALED = "{} patterns are scaled from the record's. Rely on the months."
_RESCALED = "Days are those of recorded months, rescaled. " + CHECK_RECORD


def change_of_model(
    family: str, maker: Maker, of_flow: bool, of_rain: bool, in_dataset: bool
) -> str | None:
    """Only a change that this model can take, if there is one."""
    if maker["model"] == "spell":
        return _for_spells(family, maker) if of_rain else None
    if maker["model"] == "weather" or in_dataset:
        return _for_weather(family, maker)
    return _for_flow_models(family, maker, of_flow)


def _longest(maker: Maker, option: str) -> int:
    return max((int(x) for x in maker.get(option, "").split(",") if x.isdigit()), default=0)


def _more_memory(family: str, maker: Maker) -> str | None:
    """For a Markov model, the options that it does not have yet."""
    if family == "persistence" and _longest(maker, "lags") < _MANY_LAGS:
        return "Try more lags (--lags 3)."
    if family in _OF_YEARS and _longest(maker, "windows") < _LONG_WINDOW:
        return "Give the model a longer memory (--windows 12,36)."
    return None


def _for_spells(family: str, maker: Maker) -> str | None:
    if maker["paper"] and family != "replay":
        return "Try the default setting, without --paper."
    if family == "wet days":
        return "Try more seasons (--seasons) or a lower threshold (--threshold)."
    if family == "spells" and "independent" in maker.get("lengths", ""):
        return "Try --lengths conditional."
    if family == "amounts":
        split = "split" in maker.get("amounts", "")
        return f"Try --amounts {'independent' if split else 'split'}."
    return None


def _for_weather(family: str, maker: Maker) -> str | None:
    if family in (*_OF_DAYS, "days", "weeks", "anomalies", "extremes", "rain dependence"):
        return _RESCALED
    return _more_memory(family, maker)


def _for_flow_models(family: str, maker: Maker, of_flow: bool) -> str | None:
    model = maker["model"]
    if family in ("days", "weeks"):
        return _SCALED.format("Daily" if family == "days" else "Weekly")
    if not of_flow and family in _OF_DAYS:
        return "This is a model of flows. Try the default for precipitation (--model auto)."
    if model in _BASELINES:
        if family == "state dependence" and model != "knn":
            return f"A linear model cannot keep this. Try the {_MARKOV}."
        return "This is a baseline. Try the default model (--model auto)."
    if maker["paper"] and family in ("spread", "skew", "distribution", "zeros", "low flows"):
        return (
            "The published kernels inflate variance and leak into low flows. Try without --paper."
        )
    if family in ("persistence", *_OF_YEARS) and model != "npl":
        return f"Try the {_LONG_TERM}, which carries dry years into the next."
    if family == "state dependence" and model != "np":
        return f"Try the {_MARKOV} with one lag, which keeps this best."
    if family == "sites" and model != "npd":
        return f"Try the {_DISAGGREGATION}, which keeps annual correlations best."
    if family in ("memory", "years") and not _more_memory(family, maker):
        return f"Try the {_DISAGGREGATION}, which models annual totals."
    return _more_memory(family, maker)
