"""The one way to refuse input, and the one way to say that it was adjusted."""

import inspect
import warnings
from collections.abc import Sequence


class InputError(ValueError):
    """A fault in the user's input. The message names the cause, the place and the remedy."""


class InputWarning(UserWarning):
    """Input was usable, but part of it was left out or adjusted."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's line rather than ours."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jaxhydro."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items, for a message."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def counted(count: int, noun: str) -> str:
    """'1 month' or '2 months'."""
    return f"{count:,} {noun}" + ("" if count == 1 else "s")
