"""Synthetic river-flow and rainfall ensembles from one gauge record, by kernel models in JAX."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxhydro.errors import InputError, InputWarning
from jaxhydro.version import __version__

if TYPE_CHECKING:
    from jaxhydro import kde
    from jaxhydro.api.disaggregating import disaggregate
    from jaxhydro.api.fitting import fit
    from jaxhydro.api.generating import generate
    from jaxhydro.io.model_file import load, save
    from jaxhydro.io.reading import read
    from jaxhydro.labels.fitted import Fitted
    from jaxhydro.metrics.storage import sequent_peak
    from jaxhydro.models import daily, disaggregation, joint, markov, spells

__all__ = [
    "Fitted",
    "InputError",
    "InputWarning",
    "__version__",
    "daily",
    "disaggregate",
    "disaggregation",
    "fit",
    "generate",
    "joint",
    "kde",
    "load",
    "markov",
    "read",
    "save",
    "sequent_peak",
    "spells",
]

# JAX and xarray take a second to import, which `jaxhydro --help` must not wait for.
_MODULES = {
    "daily": "models.daily",
    "disaggregation": "models.disaggregation",
    "joint": "models.joint",
    "kde": "kde",
    "markov": "models.markov",
    "spells": "models.spells",
}
_HOMES = {
    "Fitted": "labels.fitted",
    "disaggregate": "api.disaggregating",
    "fit": "api.fitting",
    "generate": "api.generating",
    "load": "io.model_file",
    "read": "io.reading",
    "save": "io.model_file",
    "sequent_peak": "metrics.storage",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
