"""What a Markov model is made of."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.kde.reparameterization import Floor
from jaxhydro.stages.scan import DECADE
from jaxhydro.stages.sites import Signs


@jax.tree_util.register_static
@dataclass(frozen=True)
class Structure:
    """The choices that shape a model. They are static under `jit`.

    Attributes:
        lags: How many steps back each conditioning flow lies.
        windows: How many past steps each conditioning sum covers.
        paper: The published algorithm, instead of the bias-corrected default.
        signed: Flows may be negative, so there is no boundary and no zero state.
        start: From the mean flows, discarding a warm-up; or, for the published NPp alone,
            from the marginal density.
    """

    lags: tuple[int, ...] = (1,)
    windows: tuple[int, ...] = ()
    paper: bool = False
    signed: bool = False
    start: Literal["warm-up", "marginal"] = "warm-up"

    def __post_init__(self) -> None:
        spans = self.lags + self.windows
        if not spans or not all(isinstance(span, int) and span >= 1 for span in spans):
            raise ValueError("lags and windows must be whole numbers of steps, 1 or more.")
        if self.start not in ("warm-up", "marginal"):
            raise ValueError(f"start must be 'warm-up' or 'marginal', got {self.start!r}.")
        if self.start == "marginal" and (self.windows or not self.paper):
            raise ValueError("Only the published np model can start from the marginal density.")

    @property
    def memory(self) -> int:
        """How many past flows a step looks at."""
        return max(self.lags + self.windows)

    @property
    def on_square_roots(self) -> bool:
        """Whether the kernels sit on the square roots of flows."""
        return not (self.paper or self.signed)

    @property
    def rooted(self) -> bool:
        """The released name of `on_square_roots`."""
        return self.on_square_roots

    @property
    def floor(self) -> Floor:
        return "cut" if self.paper and not self.signed else "none"

    @property
    def has_zero_state(self) -> bool:
        return self.paper and bool(self.windows) and not self.signed

    def warm_up(self, seasons: int) -> int:
        """Decades to discard: the paper's one, or more if the memory is long."""
        if self.start == "marginal":
            return 0
        return max(1, math.ceil(3 * self.memory / (seasons * DECADE)))


class Markov(NamedTuple):
    """A fitted model: the record and its bandwidths.

    Kernels and tables are derived when it is simulated, so replacing a leaf leaves nothing stale.

    Attributes:
        flows: `[year, season]`, zero in gaps.
        observed: `[year, season]`, false in gaps.
        durations: `[season]`, the weight of a step's flow in a sum.
        bandwidth: `[season]`, the bandwidth factor lambda.
        structure: The lags, windows and variant.
    """

    flows: Array  # [year, season], zero in gaps
    observed: Array  # [year, season]
    durations: Array  # [season], the weight of a step's flow in a sum
    bandwidth: Array  # [season]
    structure: Structure


def each_site(
    function: Callable[..., Any],
    structure: Structure,
    signs: Signs,
    *args: Any,
    in_turn: bool = False,
) -> Any:
    """`function(*args, structure=...)` over the leading axis of `args`, for each site's kind.

    `in_turn` takes one site at a time, which saves memory, and then `args` must be one.
    """
    groups, results = [], []
    for signed in sorted(set(signs)):
        groups.append(np.flatnonzero(np.equal(signs, signed)))
        own = jax.tree.map(partial(jnp.take, indices=groups[-1], axis=0), args)
        of_kind = partial(function, structure=replace(structure, signed=signed))
        results.append(jax.lax.map(of_kind, *own) if in_turn else jax.vmap(of_kind)(*own))
    order = np.argsort(np.concatenate(groups))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[order], *results)
