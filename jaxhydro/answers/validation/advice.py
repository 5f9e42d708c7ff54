"""What to try when a family of statistics is not kept, for each model and for any generator."""

from jaxhydro.answers.validation.provenance import Maker
from jaxhydro.data.variables import FLOW, PRECIPITATION

_BASELINES = ("ar1", "linear", "knn")
_OF_DAYS = ("wet days", "spells", "amounts")
_OF_YEARS = ("memory", "years", "droughts", "storage")
_LONG_WINDOW, _MANY_LAGS = 36, 3  # as advised below
_MARKOV = "nonparametric Markov model (np)"
_LONG_TERM = "nonparametric Markov model with long-term dependence (npl)"
_DISAGGREGATION = "nonparametric disaggregation model (npd)"

_CHECK_RECORD = "Where this matters to a result, check the result against the record too."
TOO_WIDE = "Years vary or persist more than in the record. Check a design against the record too."
_FOR_ANY_GENERATOR = {
    "means": "Check that units, sites and dates are the record's, and that it has no trend.",
    "spread": "Check whether a trend or one extreme year rules the record's spread.",
    "skew": "Check whether one extreme value rules a season of the record.",
    "years": "Check the record for a trend or a change of gauge, which add to its variation.",
    "low flows": "Check a low-flow design against the record too.",
    "droughts": "Test a design on the record's worst drought too.",
    "storage": "Test a design on the record too.",
    "sites": "Check that the sites were generated together, for the same dates.",
    "total": "Check a design that draws on many sites against the record too.",
    "variables": "Check that the variables were generated together, for the same days.",
    "rain dependence": "Check that the variables were generated together, for the same days.",
    "bounds": "Correct these values before another model takes them as input.",
    "replay": "Mind this if values beyond the recorded ones matter.",
}


def remedy(
    family: str, maker: Maker, kind: str, in_dataset: bool = False, on_model: bool = True
) -> str:
    """Advice on a family of statistics of a variable of this `kind`, and perhaps `on_model`."""
    general = _FOR_ANY_GENERATOR.get(family, _CHECK_RECORD)
    if not maker or family in ("means", "bounds", "total"):
        return general
    if family in ("sites", "variables", "rain dependence"):  # ours generate them together
        general = _CHECK_RECORD
    if not on_model:
        return general
    # A change is advised only where this model can take it.
    if maker["model"] == "spell":
        own = _for_spells(family, maker) if kind == PRECIPITATION else None
    elif maker["model"] == "weather" or in_dataset:
        own = _for_weather(family, maker)
    else:
        own = _for_flow_models(family, maker, kind == FLOW)
    if own and family in ("low flows", "droughts", "storage"):
        return f"{own} {general}"
    return own or general


def _longest(maker: Maker, option: str) -> int:
    return max((int(x) for x in str(maker.get(option, "")).split(",") if x.isdigit()), default=0)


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
    if family == "spells" and "independent" in str(maker.get("lengths")):
        return "Try --lengths conditional."
    if family == "amounts":
        split = "split" in str(maker.get("amounts"))
        return f"Try --amounts {'independent' if split else 'split'}."
    return None


def _for_weather(family: str, maker: Maker) -> str | None:
    if family in (*_OF_DAYS, "days", "weeks", "anomalies", "extremes", "rain dependence"):
        return f"Days are those of recorded months, rescaled. {_CHECK_RECORD}"
    return _more_memory(family, maker)


def _for_flow_models(family: str, maker: Maker, of_flow: bool) -> str | None:
    model = maker["model"]
    if family in ("days", "weeks"):
        step = "Daily" if family == "days" else "Weekly"
        return f"{step} patterns are scaled from the record's. Rely on the months."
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
