"""Rainfall-runoff models. Those on plain arrays work under `jit`, `vmap` and `grad`."""

from jaxhydro.api.runoff import from_weather
from jaxhydro.stages.runoff.equations import cemaneige, gr4j, oudin

__all__ = ["cemaneige", "from_weather", "gr4j", "oudin"]
