"""The one way to refuse input, and the one way to say that it was adjusted."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import SupportsInt

MISSHAPEN = "The model's arrays do not have the shapes and types that fit gave them."

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


class InputError(ValueError):
    """A fault in the user's input. The message names the cause, the place and the remedy."""


class InputWarning(UserWarning):
    """Input was usable, but part of it was left out or adjusted."""


def warn(message: str) -> None:
    """Issue an `InputWarning` that points at the caller's line rather than ours."""
    for messages in _collectors.get():
        messages.append(message)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("jaxhydro."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, InputWarning, stacklevel=level)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Keep a copy of the messages given to `warn` in this block. They are still issued."""
    messages: list[str] = []
    token = _collectors.set((*_collectors.get(), messages))
    try:
        yield messages
    finally:
        _collectors.reset(token)


@contextmanager
def damaged(kind: str) -> Iterator[None]:
    """Refuse a file on which a library fails, which it may do with almost any error."""
    try:
        yield
    except (InputError, InputWarning, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        cause = f"{type(error).__name__}: {str(error)[:200]}"
        raise InputError(f"This is not {kind}, or it is damaged ({cause}).") from error


def refuse(faults: Mapping[str, object]) -> None:
    """Name the first of a model's faults that is true."""
    for fault, found in faults.items():
        if found:
            raise InputError(f"The model has {fault}.")


def listing(items: Sequence[object], most: int = 5) -> str:
    """The first few items, for a message."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def in_bytes(size: float) -> str:
    power = min(max(len(str(int(size))) - 1, 3) // 3, 4)
    return f"{size / 1000**power:,.1f} {' kMGT'[power]}B"


def encodable(text: str) -> str:
    """A file's name or an environment variable may hold bytes that are no letters."""
    return text.encode(errors="backslashreplace").decode()


def counted(count: SupportsInt, noun: str) -> str:
    """'1 month' or '2 months'."""
    return f"{int(count):,} {noun}" + ("" if count == 1 else "s")
