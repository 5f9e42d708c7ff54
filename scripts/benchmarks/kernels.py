"""The gathers and fused kernels in one step of each stage, as this machine's XLA compiles it."""

import re
from collections import Counter
from collections.abc import Iterator

import jax
import numpy as np

import jaxhydro as jh
from benchmarks.cases import basin, record
from jaxhydro.compilation import Effort
from jaxhydro.engine.blocks import realization_seeds
from jaxhydro.stages import scan

KINDS = ("gather", "fusion", "copy")
SAMPLERS = {
    "Default": lambda: jh.prepare(jh.fit(record())),
    "Default at 29 sites": lambda: jh.prepare(jh.fit(basin())),
    "NP1": lambda: jh.prepare(jh.fit(record(), "np", paper=True)),
}


def in_a_step(name: str, lanes: int = 1000) -> Counter[str]:
    sampler = SAMPLERS[name]()._stages[0].sampler

    def decade(seed: tuple[jax.Array, jax.Array], sampler: scan.StageSampler) -> jax.Array:
        steps, state = np.arange(sampler.plan.decade, dtype="i4"), scan.begin(seed, sampler)
        return scan.advance(seed, sampler, state, steps, np.int32([0, len(steps)]))

    options = Effort.MOST.options(jax.default_backend())
    program = jax.jit(jax.vmap(decade, (0, None)), compiler_options=options)
    return in_loops(program.lower(realization_seeds(0, range(lanes)), sampler).compile().as_text())


def in_loops(text: str) -> Counter[str]:
    """Count the instructions of each kind that a compiled program's loops hold, each loop once."""
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?(%\S+) [^\n]*\{\n(.*?)^\}", text))

    def kinds(name: str) -> Iterator[str]:
        for line in bodies[name].splitlines():
            yield from re.findall(rf"^.*? = .*? ({'|'.join(KINDS)})\(", line)
            for fused in re.findall(r"calls=(%[\w.-]+)", line):
                yield from (kind for kind in kinds(fused) if kind == "gather")

    return Counter(kind for name in re.findall(r"body=(%[\w.-]+)", text) for kind in kinds(name))
