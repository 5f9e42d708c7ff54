"""The part of a fitted model's summary that depends on its kind, as data and as text."""

from collections import Counter
from typing import Any

import numpy as np

from jaxhydro.errors import listing
from jaxhydro.labels.seasons import names_of
from jaxhydro.models.disaggregation import Disaggregation
from jaxhydro.models.joint import Joint
from jaxhydro.models.kinds import BASELINES, Baseline, Model
from jaxhydro.models.parametric.autoregression import Autoregression, families
from jaxhydro.models.parametric.marginals import FAMILIES
from jaxhydro.models.spells import Spells

LENGTHS, AMOUNTS = ("independent", "conditional"), ("independent", "split")


def settings(model: Model, seasons: list[str], sites: list[str]) -> dict[str, Any]:
    """Bandwidths are by season for one site, by site for several, and otherwise by their use."""
    if isinstance(model, Spells):
        return {
            "model": "spell",
            "paper": model.structure.paper,
            "threshold": float(f"{model.amounts.threshold:.6g}"),
            "seasons": names_of(model.structure.seasons),
            "lengths": [LENGTHS[each] for each in model.occurrence.conditional.tolist()],
            "amounts": [AMOUNTS[each] for each in model.amounts.split.tolist()],
            "bandwidth": _by_use(model.bandwidth),
        }
    if isinstance(model, Baseline):
        about = {"model": next(k for k, v in BASELINES.items() if v is type(model)), "paper": False}
        if not isinstance(model, Autoregression):
            return about
        chosen = np.array(FAMILIES)[np.asarray(families(model))].T.tolist()
        return {**about, "marginals": dict(zip(sites, chosen, strict=True))}
    structure = model.structure
    if isinstance(model, Disaggregation):
        name, bandwidth = "npd", _by_use(model.bandwidth)
    else:
        name, names = "npl" if structure.windows else "np", seasons
        names = sites if isinstance(model, Joint) else names
        bandwidth = dict(zip(names, np.asarray(model.bandwidth).T.tolist(), strict=True))
    spans = {"lags": list(structure.lags), "windows": list(structure.windows)}
    return {"model": name, "paper": structure.paper, **spans, "bandwidth": bandwidth}


def _by_use(bandwidth: dict[str, Any]) -> dict[str, list[float]]:
    return {name: np.ravel(each).tolist() for name, each in sorted(bandwidth.items())}


def headline(about: dict[str, Any]) -> str:
    name = f"{about['model']}, {'as published' if about['paper'] else 'mended'}; "
    if about["model"] == "spell":
        return f"{name}a wet day has at least {about['threshold']:g} {about['units'] or ''}".strip()
    days = "; months split into days" * about["daily"]
    if about["model"] in BASELINES:
        return f"{about['model']}, a baseline{days}"
    spans = [f"{kind} {listing(about[kind], 12)}" for kind in ("lags", "windows") if about[kind]]
    totals = "annual totals by " * (about["model"] == "npd")
    return name + totals + "; ".join(spans) + days


def details(model: Model, about: dict[str, Any]) -> dict[str, str]:
    """Lines of text, by their titles."""
    if isinstance(model, Baseline):
        chosen = Counter(name for names in about.get("marginals", {}).values() for name in names)
        text = ", ".join(f"{count} {name}" for name, count in chosen.most_common())
        return {"Marginals": text} if text else {}
    bandwidths = about["bandwidth"]
    if isinstance(model, Spells):
        return {
            "Seasons": ", ".join(about["seasons"]),
            "Lengths": "depend on the spell before in " + _where(about, "lengths", "conditional"),
            "Amounts": "are split from a spell's total in " + _where(about, "amounts", "split"),
            "Bandwidth": _spans({k: [x for x in v if x] for k, v in bandwidths.items() if any(v)}),
        }
    if isinstance(model, Disaggregation):
        return {"Bandwidth": _spans(bandwidths)}
    if isinstance(model, Joint):
        return {"Bandwidth": _span(list(bandwidths.values()))}
    return {"Bandwidth": " ".join(f"{value:.2f}" for value in bandwidths.values())}


def _where(about: dict[str, Any], part: str, choice: str) -> str:
    seasons = [name for name, x in zip(about["seasons"], about[part], strict=True) if x == choice]
    return "all seasons" if seasons == about["seasons"] else ", ".join(seasons) or "no season"


def _spans(bandwidths: dict[str, list[float]]) -> str:
    return "; ".join(f"{name.replace('_', ' ')} {_span(x)}" for name, x in bandwidths.items())


def _span(values: Any) -> str:
    return " to ".join(dict.fromkeys(f"{end(values):.2f}" for end in (np.min, np.max)))
