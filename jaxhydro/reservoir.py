"""Reservoirs on plain arrays. All of it works under `jit` and `vmap`. See docs/storage.md."""

from jaxhydro.metrics.performance import (
    resilience,
    shortfalls,
    time_reliability,
    volume_reliability,
    vulnerability,
)
from jaxhydro.metrics.reservoir import Operation, WaterBalance, operate, water_balance
from jaxhydro.metrics.storage import firm_yield, required_capacity
from jaxhydro.metrics.terms import Evaporation, Losses

__all__ = [
    "Evaporation",
    "Losses",
    "Operation",
    "WaterBalance",
    "firm_yield",
    "operate",
    "required_capacity",
    "resilience",
    "shortfalls",
    "time_reliability",
    "volume_reliability",
    "vulnerability",
    "water_balance",
]
