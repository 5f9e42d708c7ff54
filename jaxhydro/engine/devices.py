"""The devices that blocks run on. Each takes whole blocks, so their number changes no value."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import jax

from jaxhydro.compilation import at_top_level
from jaxhydro.errors import InputError

Devices = tuple[Any, ...]

_CHOICE = re.compile(r"(cpu|gpu|tpu)(?::(\d+(?:,\d+)*))?")


def platform_of(choice: str | None) -> str:
    if choice is None:
        return jax.default_backend()
    if not (isinstance(choice, str) and (found := _CHOICE.fullmatch(choice.lower()))):
        raise InputError(
            f"A device is cpu, gpu or tpu, or some by number such as gpu:0,1; got {choice!r}."
        )
    return found[1]


def chosen(choice: str | None) -> Devices:
    """All of this process's devices of the best kind, or those named as "gpu" or "gpu:0,1"."""
    platform = platform_of(choice)
    try:
        present = jax.local_devices(backend=platform)
    except RuntimeError:
        extra = {"gpu": "cuda"}.get(platform, platform)
        raise InputError(
            f"JAX finds no {platform} here. If there is one, install jaxhydro[{extra}]."
        ) from None
    numbers = [int(x) for x in (choice or "").partition(":")[2].split(",") if x]
    if any(number >= len(present) for number in numbers):
        raise InputError(f"The {platform} devices here are numbered 0 to {len(present) - 1}.")
    return tuple(present[number] for number in dict.fromkeys(numbers)) or tuple(present)


def placed(values: Any, device: Any) -> Any:
    return jax.device_put(values, jax.sharding.make_single_device_sharding(device))


@contextmanager
def preparing_on(choice: str | None) -> Iterator[None]:
    """Compute in 32 bits on the first of these devices; or here, if only workers have them."""
    with ExitStack() as contexts:
        with suppress(InputError):
            contexts.enter_context(jax.default_device(chosen(choice)[0]))
        contexts.enter_context(jax.enable_x64(False))
        contexts.enter_context(at_top_level())
        yield
