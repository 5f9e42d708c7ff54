"""Supply systems: reservoirs, intakes, demands and restrictions. See docs/systems.md."""

from jaxhydro.answers.systems.deployable import deployable_output
from jaxhydro.answers.systems.file import load, save
from jaxhydro.answers.systems.operation import operate, simulate
from jaxhydro.answers.systems.optimization import optimize, trade_off
from jaxhydro.answers.systems.pywr import to_pywr
from jaxhydro.answers.systems.simulation import Run
from jaxhydro.answers.systems.system import System

__all__ = [
    "Run",
    "System",
    "deployable_output",
    "load",
    "operate",
    "optimize",
    "save",
    "simulate",
    "to_pywr",
    "trade_off",
]
