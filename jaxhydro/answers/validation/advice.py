"""What to try when a family is not kept. A change of model is advised only where it can be made."""

from collections.abc import Mapping
from typing import Any

from jaxhydro.data.variables import FLOW, PRECIPITATION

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


_OPTIONS = ("model", "lags", "windows", "lengths", "amounts")

_FOR_ANY_GENERATOR = {
    "means": "Check that units, sites and dates are the record's, and that it has no trend.",
    "spread": "Check whether a trend or one extreme year rules the record's spread.",
    "skew": "Check whether one extreme value rules a season of the record.",
    "years": "Check the record for a trend or a change of gauge, which add to its variation.",
    "low flows": "Check a low-flow design against the record too.",
    "droughts": "Test a design on the record's worst drought too.",
    "storage": "Test a design on the record too.",
    "sites": "Check that the sites were generated together, for the same dates.",
    "variables": "Check that the variables were generated together, for the same days.",
    "rain dependence": "Check that the variables were generated together, for the same days.",
    "bounds": "Correct these values before another model takes them as input.",
    "replay": "Mind this if values beyond the recorded ones matter.",
}


def maker_of(about: Mapping[str, Any]) -> Maker:
    """What advice depends on, from an ensemble's attributes. Others may use `model` too."""
    if "jaxhydro_version" not in about or "model" not in about:
        return {}
    options = {name: str(about[name]) for name in _OPTIONS if name in about}
    return {**options, "paper": bool(about.get("paper"))}


def remedy(
    family: str, maker: Maker, kind: str, in_dataset: bool = False, on_model: bool = True
) -> str:
    """Advice on a family of statistics of a variable of this `kind`, and perhaps `on_model`."""
    general = _FOR_ANY_GENERATOR.get(family, CHECK_RECORD)
    if not maker or family in ("means", "bounds"):
        return general
    own = change_of_model(family, maker, kind == FLOW, kind == PRECIPITATION, in_dataset)
    if family in ("sites", "variables", "rain dependence"):  # ours generate them together
        general = CHECK_RECORD
    if not on_model:
        return general
    if own and family in ("low flows", "droughts", "storage"):
        return f"{own} {general}"
    return own or general
