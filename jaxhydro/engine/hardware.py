"""What an ensemble is computed on. Rounding, and so every value, may differ between processors."""

import platform as host
import re
from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxhydro.engine.devices import chosen, placed, platform_of
from jaxhydro.errors import InputError

UNKNOWN = "unknown"

# LLVM's features, widest first, with their names in --xla_cpu_max_isa. The later extensions of
# AVX512 add only integer and 16-bit arithmetic.
_INSTRUCTION_SETS = {
    b"avx512f": "AVX512",
    b"avx2": "AVX2",
    b"avx": "AVX",
    b"sse4.2": "SSE4_2",
    b"sve2": "SVE2",
    b"sve": "SVE",
    b"neon": "NEON",
}


class Hardware(NamedTuple):
    platform: str
    processor: str  # a CPU's instruction set, or an accelerator's device kind

    def __str__(self) -> str:
        return f"{self.platform} ({self.processor})"


def local_hardware(choice: str | None) -> Hardware:
    """That of the devices which `choice` names in this process."""
    platform = platform_of(choice)
    kinds = (
        _instruction_set() if platform == "cpu" else device.device_kind for device in chosen(choice)
    )
    return require_alike(Hardware(platform, kind) for kind in kinds)


def require_alike(found: Iterable[Hardware]) -> Hardware:
    kinds = sorted(set(found))
    if len(kinds) > 1:
        raise InputError(
            f"The processors differ: {' and '.join(map(str, kinds))}. {_remedy(kinds)}"
        )
    return kinds[0]


def require_recorded(recorded: Hardware, choice: str | None) -> None:
    """Refuse to compute part of an ensemble on other hardware than its attributes state."""
    found = local_hardware(choice)
    if recorded.processor != UNKNOWN and found != recorded:
        raise InputError(
            f"A worker has {found}, and the ensemble is for {recorded}. "
            f"{_remedy([found, recorded])}"
        )


def _remedy(kinds: list[Hardware]) -> str:
    if any(kind.platform != "cpu" for kind in kinds):
        return "They may give other values: use devices of one kind, chosen with --device."
    names = {kind.processor for kind in kinds}
    remedy = "They may give other values: use machines of one kind"
    for family in (["SSE4_2", "AVX", "AVX2", "AVX512"], ["NEON", "SVE", "SVE2"]):
        if names <= set(family):
            oldest = min(names, key=family.index)
            return f"{remedy}, or start all with XLA_FLAGS=--xla_cpu_max_isa={oldest}."
    return f"{remedy}."


@cache
def _instruction_set() -> str:
    """Read from a compiled program, since XLA_FLAGS may have changed since XLA read it."""
    value = placed(np.float32(0), chosen("cpu")[0])
    program: Any = jax.jit(jax.lax.neg).lower(value).compile().runtime_executable()
    code = program.serialize()
    for feature, name in _INSTRUCTION_SETS.items():
        if re.search(rb"\+" + re.escape(feature) + rb"[^a-z0-9-]", code):
            return name
    return host.machine()
