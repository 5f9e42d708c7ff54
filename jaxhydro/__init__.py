"""Synthetic river-flow and rainfall ensembles from one gauge record, by kernel models in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxhydro.errors import InputError as InputError
from jaxhydro.errors import InputWarning as InputWarning
from jaxhydro.version import __version__ as __version__

if TYPE_CHECKING:
    from jaxhydro import daily as daily
    from jaxhydro import disaggregation as disaggregation
    from jaxhydro import joint as joint
    from jaxhydro import kde as kde
    from jaxhydro import linear as linear
    from jaxhydro import markov as markov
    from jaxhydro import metrics as metrics
    from jaxhydro import neighbours as neighbours
    from jaxhydro import parametric as parametric
    from jaxhydro import plots as plots
    from jaxhydro import reservoir as reservoir
    from jaxhydro import spells as spells
    from jaxhydro.api.blocks import blocks as blocks
    from jaxhydro.api.disaggregate import disaggregate as disaggregate
    from jaxhydro.api.fit import fit as fit
    from jaxhydro.api.generate import generate as generate
    from jaxhydro.api.reduce import reduce as reduce
    from jaxhydro.api.sensitivity import sensitivity as sensitivity
    from jaxhydro.api.simulate import expectation as expectation
    from jaxhydro.api.simulate import keys as keys
    from jaxhydro.api.simulate import simulate as simulate
    from jaxhydro.api.storage import storage as storage
    from jaxhydro.api.validate import validate as validate
    from jaxhydro.api.write import write as write
    from jaxhydro.engine.scenario import Scenario as Scenario
    from jaxhydro.io.ensembles import read_ensemble as read_ensemble
    from jaxhydro.io.model_file import load as load
    from jaxhydro.io.model_file import save as save
    from jaxhydro.io.reading import read as read
    from jaxhydro.metrics.storage import sequent_peak as sequent_peak
    from jaxhydro.models.fitted import Fitted as Fitted
    from jaxhydro.report.verdict import verdict as verdict

# JAX and xarray take a second to import, which `jaxhydro --help` must not wait for.
_MODULES = (
    "daily",
    "disaggregation",
    "joint",
    "kde",
    "linear",
    "markov",
    "metrics",
    "neighbours",
    "parametric",
    "plots",
    "reservoir",
    "spells",
)
_HOMES = {
    "Fitted": "models.fitted",
    "Scenario": "engine.scenario",
    "blocks": "api.blocks",
    "disaggregate": "api.disaggregate",
    "expectation": "api.simulate",
    "fit": "api.fit",
    "generate": "api.generate",
    "keys": "api.simulate",
    "load": "io.model_file",
    "read": "io.reading",
    "read_ensemble": "io.ensembles",
    "reduce": "api.reduce",
    "save": "io.model_file",
    "sensitivity": "api.sensitivity",
    "sequent_peak": "metrics.storage",
    "simulate": "api.simulate",
    "storage": "api.storage",
    "validate": "api.validate",
    "verdict": "report.verdict",
    "write": "api.write",
}

__all__ = ["InputError", "InputWarning", "__version__", *_MODULES, *_HOMES]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
