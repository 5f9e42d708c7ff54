"""A published figure beside ours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_ERRORS = 2.5  # of the published figure, within which ours reproduces it
HEADER = "| Figure | Published | Obtained | Sampling error | Result |\n|---|---|---|---|---|"


class Figure(NamedTuple):
    name: str
    published: str  # as printed, so that its rounding is known; empty if the paper gives none
    obtained: float
    error: float = 0.0  # the standard error of an experiment of the paper's size
    own_error: float = 0.0  # that of our own, larger experiment

    @property
    def reproduced(self) -> bool:
        rounding = 0.5 * 10.0 ** -len(self.published.partition(".")[2])
        return abs(self.obtained - float(self.published)) <= _ERRORS * self.error + rounding

    def __str__(self) -> str:
        digits = len(self.published.partition(".")[2]) if self.published else 3
        result = ("reproduced" if self.reproduced else "**missed**") if self.published else ""
        error = f"{self.error:.2g}" if self.error else ""
        return (
            f"| {self.name} | {self.published} | {self.obtained:.{digits}f} | {error} | {result} |"
        )


def estimate(
    name: str, published: str, sample: np.ndarray, statistic: Callable = np.mean, size: int = 100
) -> Figure:
    """The statistic of a large sample, with its error in samples of the paper's `size`."""
    sample, rng = np.asarray(sample, float), np.random.default_rng(0)
    again = [statistic(sample[rng.integers(len(sample), size=size)]) for _ in range(500)]
    error = np.std(again) * np.sqrt(1 + size / len(sample))
    own_error = np.std(again) * np.sqrt(size / len(sample))
    return Figure(name, published, float(statistic(sample)), float(error), float(own_error))
