"""Reservoirs on plain arrays. All of it works under `jit` and `vmap`. See docs/storage.md."""

from jaxhydro.metrics.performance import (
    resilience,
    shortfalls,
    time_reliability,
    volume_reliability,
    vulnerability,
)
from jaxhydro.metrics.reservoir import Losses, Operation, firm_yield, operate, required_capacity

__all__ = [
    "Losses",
    "Operation",
    "firm_yield",
    "operate",
    "required_capacity",
    "resilience",
    "shortfalls",
    "time_reliability",
    "volume_reliability",
    "vulnerability",
]
