"""The devices that blocks run on. Their number changes no value, but their kind may."""

import os
import platform as host
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhydro.compilation import at_top_level
from jaxhydro.errors import InputError

Devices = tuple[jax.Device, ...]

_CHOICE = re.compile(r"(cpu|gpu|tpu)(?::(\d+(?:,\d+)*))?")

UNKNOWN = "unknown"
USUAL_MEMORY = 8 * 2**30  # of an accelerator that does not tell; few have less

# Their names in --xla_cpu_max_isa, narrowest first, with those that NumPy has for them. The later
# extensions of AVX512 add only integer and 16-bit arithmetic.
_X86 = {
    "SSE4_2": {"SSE42", "X86_V2"},
    "AVX": {"AVX"},
    "AVX2": {"AVX2", "X86_V3"},
    "AVX512": {"AVX512F", "X86_V4"},
}
_ARM = {"NEON": {"NEON", "ASIMD"}, "SVE": {"SVE"}, "SVE2": {"SVE2"}}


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


def placed(values: Any, device: jax.Device) -> Any:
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


class Hardware(NamedTuple):
    platform: str
    processor: str  # a CPU's instruction set, or an accelerator's device kind
    memory: int | None = None  # of an accelerator, in bytes

    def __str__(self) -> str:
        return f"{self.platform} ({self.processor})"


def local_hardware(choice: str | None) -> Hardware:
    """That of the devices which `choice` names in this process."""
    platform, devices = platform_of(choice), chosen(choice)
    if platform == "cpu":
        return Hardware(platform, _instruction_set())
    return require_alike(Hardware(platform, x.device_kind, _memory_of(x)) for x in devices)


def _memory_of(device: jax.Device) -> int:
    return int((device.memory_stats() or {}).get("bytes_limit", USUAL_MEMORY))


def require_alike(found: Iterable[Hardware]) -> Hardware:
    """Of devices that differ only in memory, that with the least."""
    kinds = list({each[:2]: each for each in sorted(found, reverse=True)}.values())[::-1]
    if len(kinds) > 1:
        raise InputError(
            f"The processors differ: {' and '.join(map(str, kinds))}. {_remedy(kinds)}"
        )
    return kinds[0]


def require_recorded(recorded: Hardware, choice: str | None) -> None:
    """Refuse to compute part of an ensemble on other hardware than its attributes state."""
    found = local_hardware(choice)
    if recorded.processor != UNKNOWN and found[:2] != recorded[:2]:
        raise InputError(
            f"A worker has {found}, and the ensemble is for {recorded}. "
            f"{_remedy([found, recorded])}"
        )


def _remedy(kinds: list[Hardware]) -> str:
    if any(kind.platform != "cpu" for kind in kinds):
        return "They may give other values: use devices of one kind, chosen with --device."
    names = {kind.processor for kind in kinds}
    remedy = "They may give other values: use machines of one kind"
    for family in (list(_X86), list(_ARM)):
        if names <= set(family):
            oldest = min(names, key=family.index)
            return f"{remedy}, or start all with XLA_FLAGS=--xla_cpu_max_isa={oldest}."
    return f"{remedy}."


@cache
def _instruction_set() -> str:
    """The widest that the processor has, and that XLA_FLAGS allows."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    present = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    limits = re.findall(r"--xla_cpu_max_isa=(\w+)", os.environ.get("XLA_FLAGS", ""))
    for family in (_X86, _ARM):
        if had := [name for name, features in family.items() if features & present]:
            allowed = [each.upper() for each in limits[-1:] if each.upper() in family]
            return min([had[-1], *allowed], key=list(family).index)
    return host.machine()
