"""Compiling a scan over many realizations, which is where nearly all running time goes."""

from collections.abc import Callable
from functools import cache
from typing import Any

from jaxhydro.programs import Effort, program


@cache
def compiled(function: Callable[..., Any], platform: str, static: tuple[str, ...] = ()) -> Any:
    return program(*static, effort=Effort.MOST)(function)
