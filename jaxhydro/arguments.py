"""Checks of the arguments that users pass."""

import operator
from numbers import Real
from typing import Any

from jaxhydro.errors import InputError

MOST_YEARS = 100_000
MOST_SEEDS = 2**64
MOST_REALIZATIONS = 4_000_000_000  # their numbers are 32-bit


def whole_number(name: str, value: Any, least: int, most: int) -> int:
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or not least <= number <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return number


def probability(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} is a probability from 0 to 1, such as 0.3; got {value!r}.")
    return float(value)


def seed_number(seed: object) -> int:
    return whole_number("seed", seed, 0, MOST_SEEDS - 1)


def realization_numbers(realizations: object, first: object) -> range:
    count = whole_number("realizations", realizations, 1, MOST_REALIZATIONS)
    first = whole_number("first", first, 0, MOST_REALIZATIONS - count)
    return range(first, first + count)


def one_of(name: str, value: object, choices: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")
