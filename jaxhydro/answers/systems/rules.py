"""The parts of a system that can be tuned, as free numbers that keep their order and bounds."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.answers.systems.file import load, nearest
from jaxhydro.answers.systems.system import System
from jaxhydro.data.timing import LEAP_YEAR
from jaxhydro.errors import InputError
from jaxhydro.numerics import matmul

Bounds = tuple[float, float]
Free = dict[str, Array]

_HARMONICS = 3  # of a year: enough for a sharp season of refill, and too few to follow noise
_EDGE = 0.05  # of its range; a value that starts nearer to a bound has hardly any gradient
_DIGITS = 3
_ANGLES = np.outer(np.arange(12) * np.pi / 6, np.arange(1, _HARMONICS + 1))
# Higher harmonics take smaller steps, so that they are used only where they help.
_WAVES = np.hstack([np.cos(_ANGLES), np.sin(_ANGLES)]) / np.tile(np.arange(1, _HARMONICS + 1), 2)
_BASIS = np.hstack([np.ones((12, 1)), _WAVES]).astype("f4")


class Rules(NamedTuple):
    """The bounds of what is tuned. What is None stays as it is."""

    curves: np.ndarray | None  # [2]
    triggers: np.ndarray | None  # [2]
    savings: np.ndarray | None  # [restriction, 2]

    @classmethod
    def of(
        cls,
        system: System,
        curves: Bounds | bool,
        triggers: Bounds | bool,
        savings: Bounds | Mapping[str, Bounds] | None,
    ) -> "Rules":
        if triggers is not False and not _triggered(system):
            raise InputError("No transfer has a trigger to tune. Give one the key `below`.")
        rules = cls(
            None if curves is False or not system.restrictions else _bounds("curves", curves),
            None if triggers is False else _bounds("triggers", triggers),
            None if savings is None else _savings(system, savings),
        )
        if all(each is None for each in rules):
            raise InputError(
                "There is nothing to tune. Give the system a restriction, or ask for its triggers."
            )
        return rules

    def start(self, system: System) -> Free:
        """The free numbers that come nearest to the system's own rules."""
        free = {}
        if self.curves is not None:
            own = [_monthly(each.below) for each in system.restrictions]
            pairs = pairwise([self.curves[1], *np.clip(own, *self.curves)])
            free["curves"] = _smooth([_logit(x, self.curves[0], above) for above, x in pairs])
        if self.triggers is not None:
            own = [_monthly(system.transfers[name].below) for name in _triggered(system)]
            free["triggers"] = _smooth([_logit(each, *self.triggers) for each in own])
        if self.savings is not None:
            saves = np.clip([each.saves for each in system.restrictions], *self.savings.T)
            least = np.maximum(self.savings[:, 0], [0, *saves[:-1]])
            free["savings"] = _logit(saves, least, self.savings[:, 1])
        return {name: jnp.asarray(each, "float32") for name, each in free.items()}

    def applied(self, system: System, free: Free) -> System:
        """Each curve is a share of the way up to the one before, and each saving likewise."""
        levels, transfers = [*system.restrictions], dict(system.transfers)
        if self.curves is not None:
            shares = jnp.cumprod(jax.nn.sigmoid(matmul(free["curves"], _BASIS.T)), axis=0)
            curves = self.curves[0] + (self.curves[1] - self.curves[0]) * shares
            levels = [replace(x, below=own) for x, own in zip(levels, curves, strict=True)]
        if self.triggers is not None:
            shares = jax.nn.sigmoid(matmul(free["triggers"], _BASIS.T))
            for name, own in zip(_triggered(system), shares, strict=True):
                curve = self.triggers[0] + (self.triggers[1] - self.triggers[0]) * own
                transfers[name] = replace(transfers[name], below=curve)
        saves = jnp.zeros(())
        for at, (least, most) in enumerate(() if self.savings is None else self.savings):
            saves = jnp.maximum(saves, least)
            saves += (most - saves) * jax.nn.sigmoid(free["savings"][at])
            levels[at] = replace(levels[at], saves=saves)
        return replace(system, restrictions=tuple(levels), transfers=transfers)

    def rounded(self, system: System, free: Free) -> System:
        """To as many digits as a person would write."""

        def short(value: Any, bounds: Any) -> Any:
            if not isinstance(value, jax.Array):
                return value
            return np.clip(np.asarray(value, float).round(_DIGITS), *bounds)

        tuned = self.applied(system, free)
        savings = [None] * len(tuned.restrictions) if self.savings is None else self.savings
        levels = [
            replace(x, below=short(x.below, self.curves), saves=short(x.saves, bounds))
            for x, bounds in zip(tuned.restrictions, savings, strict=True)
        ]
        moved = {
            k: replace(x, below=short(x.below, self.triggers)) for k, x in tuned.transfers.items()
        }
        return load(replace(tuned, restrictions=tuple(levels), transfers=moved))


def _triggered(system: System) -> list[str]:
    return [name for name, each in system.transfers.items() if each.below is not None]


def _bounds(name: str, given: Any) -> np.ndarray:
    try:
        bounds = np.array((0, 1) if given is True else given, float)
    except (TypeError, ValueError):
        bounds = np.empty(0)
    if bounds.shape != (2,) or not 0 <= bounds[0] <= bounds[1] <= 1:
        raise InputError(
            f"The bounds of {name} are two shares from 0 to 1, the lower first; got {given!r}."
        )
    return bounds


def _savings(system: System, given: Any) -> np.ndarray:
    """A level that is not named keeps its saving."""
    own = {each.name: (each.saves, each.saves) for each in system.restrictions}
    named = given if isinstance(given, Mapping) else dict.fromkeys(own, given)
    if not own:
        raise InputError("The system has no restriction whose saving could be tuned.")
    if unknown := [name for name in named if name not in own]:
        offer = nearest(str(unknown[0]), own, "restrictions")
        raise InputError(f"savings names {unknown[0]!r}, which is no restriction. {offer}")
    bounds = np.array([_bounds("savings", each) for each in (own | dict(named)).values()])
    bounds[:, 1] = np.minimum.accumulate(bounds[::-1, 1])[::-1]
    if (bounds[:, 0] > bounds[:, 1]).any():
        raise InputError("The bounds of savings must let a severer level save as much as a milder.")
    return bounds


def _monthly(curve: Any) -> np.ndarray:
    days, months = LEAP_YEAR.at_start(np.atleast_1d(curve)), LEAP_YEAR.months[0]
    return np.asarray(np.bincount(months, days) / np.bincount(months))


def _logit(values: Any, least: Any, most: Any) -> np.ndarray:
    shares = np.clip((values - least) / np.maximum(most - least, 1e-9), _EDGE, 1 - _EDGE)
    return np.asarray(np.log(shares / (1 - shares)))


def _smooth(curves: list[np.ndarray]) -> np.ndarray:
    return np.linalg.lstsq(_BASIS, np.transpose(curves), rcond=None)[0].T
