"""Compiling a scan over many realizations, which is where nearly all running time goes."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax

_CPU_OPTIONS = {
    # XLA drops optimization barriers before it fuses loops, and splits loops across threads that
    # are already busy with other blocks. Both are slow.
    "xla_disable_hlo_passes": "cse_barrier_expander,cpu-parallel-task-assigner",
    "xla_cpu_prefer_vector_width": 512,  # where the processor has such vectors
    # XLA's defaults, which hold here even if XLA_FLAGS has all else compiled in haste.
    "xla_backend_optimization_level": 3,
    **({"xla_cpu_use_fusion_emitters": True} if jax.__version_info__ < (0, 11) else {}),
}


@cache
def compiled(function: Callable[..., Any], platform: str, static: tuple[str, ...] = ()) -> Any:
    """The jitted function. It runs on its arguments' device, and cannot be called under `jit`."""
    options = _CPU_OPTIONS if platform == "cpu" else None
    return jax.jit(function, static_argnames=static, compiler_options=options)
