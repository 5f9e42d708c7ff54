"""What an ensemble is computed on. Rounding, and so every value, may differ between processors."""

import os
import platform as host
import re
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxhydro.engine.devices import chosen, platform_of
from jaxhydro.errors import InputError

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


def _memory_of(device: Any) -> int:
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
