"""What to try when a family is not kept. A change of model is advised only where it can be made."""

from collections.abc import Mapping
from typing import Any

from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.models.advice import CHECK_RECORD, Maker, change_of_model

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
