"""Synthetic river-flow and rainfall ensembles from one gauge record, by kernel models in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxhydro.errors import InputError as InputError
from jaxhydro.errors import InputWarning as InputWarning
from jaxhydro.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxhydro import kde as kde
    from jaxhydro import metrics as metrics
    from jaxhydro import reservoir as reservoir
    from jaxhydro.api.disaggregating import disaggregate as disaggregate
    from jaxhydro.api.fitting import fit as fit
    from jaxhydro.api.generating import blocks as blocks
    from jaxhydro.api.generating import generate as generate
    from jaxhydro.api.generating import reduce as reduce
    from jaxhydro.api.sensitivities import sensitivity as sensitivity
    from jaxhydro.api.storage import storage as storage
    from jaxhydro.api.tracing import expectation as expectation
    from jaxhydro.api.tracing import keys as keys
    from jaxhydro.api.tracing import simulate as simulate
    from jaxhydro.api.validating import validate as validate
    from jaxhydro.api.writing import write as write
    from jaxhydro.io.ensembles import read_ensemble as read_ensemble
    from jaxhydro.io.model_file import load as load
    from jaxhydro.io.model_file import save as save
    from jaxhydro.io.reading import read as read
    from jaxhydro.labels.fitted import Fitted as Fitted
    from jaxhydro.labels.scenario import Scenario as Scenario
    from jaxhydro.metrics.storage import sequent_peak as sequent_peak
    from jaxhydro.models import daily as daily
    from jaxhydro.models import disaggregation as disaggregation
    from jaxhydro.models import joint as joint
    from jaxhydro.models import linear as linear
    from jaxhydro.models import markov as markov
    from jaxhydro.models import neighbours as neighbours
    from jaxhydro.models import parametric as parametric
    from jaxhydro.models import spells as spells
    from jaxhydro.report import plots as plots
    from jaxhydro.report.verdict import verdict as verdict

# JAX and xarray take a second to import, which `jaxhydro --help` must not wait for.
_MODULES = {
    "daily": "models.daily",
    "disaggregation": "models.disaggregation",
    "joint": "models.joint",
    "kde": "kde",
    "linear": "models.linear",
    "markov": "models.markov",
    "metrics": "metrics",
    "neighbours": "models.neighbours",
    "parametric": "models.parametric",
    "plots": "report.plots",
    "reservoir": "reservoir",
    "spells": "models.spells",
}
_HOMES = {
    "Fitted": "labels.fitted",
    "Scenario": "labels.scenario",
    "blocks": "api.generating",
    "disaggregate": "api.disaggregating",
    "expectation": "api.tracing",
    "fit": "api.fitting",
    "generate": "api.generating",
    "keys": "api.tracing",
    "load": "io.model_file",
    "read": "io.reading",
    "read_ensemble": "io.ensembles",
    "reduce": "api.generating",
    "save": "io.model_file",
    "sensitivity": "api.sensitivities",
    "sequent_peak": "metrics.storage",
    "simulate": "api.tracing",
    "storage": "api.storage",
    "validate": "api.validating",
    "verdict": "report.verdict",
    "write": "api.writing",
}
__all__ = ["InputError", "InputWarning", "__version__", *_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
