"""A model made ready to draw from, which is a pytree; and the pure functions that run it."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.arguments import MOST_YEARS, whole_number
from jaxhydro.data import steps
from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step
from jaxhydro.data.timeline import Timeline, steps_between
from jaxhydro.data.variables import by_name
from jaxhydro.errors import InputError, counted
from jaxhydro.generation.labelling import made_step, summed
from jaxhydro.meshes import on_any_mesh, varying_like
from jaxhydro.stages import scan
from jaxhydro.stages.pipeline import Stage, Stages, traced
from jaxhydro.stages.random_bits import Seed, seed_of
from jaxhydro.stages.scan import Noise, Plan, Realization

Variates = dict[str, Array]


class Output(NamedTuple):
    """How the last stage's values become a realization. It holds no name, so rivers share it."""

    labels: Labels
    step: Step
    first: np.datetime64  # the realization's first day

    def timeline(self, years: int) -> Timeline:
        end = steps.step_start(self.first, years, Step.ANNUAL)
        length = steps_between(self.first, end, self.step)
        return Timeline.covering(self.labels, self.first, self.first, length, self.step)

    def of(self, values: Array) -> Any:
        return by_name(summed(values, self.labels, self.first, self.step), self.labels.variables)


class State(NamedTuple):
    """Where a realization has come to."""

    seed: Seed
    year: Array
    stages: tuple[Any, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class Sampler:
    """What `prepare` returns. `simulate` and `expectation` take it in place of a fitted model.

    It is a pytree whose labels are static, so they can be read under `jit`.
    """

    _stages: tuple[Stage, ...]
    _output: Output = field(metadata={"static": True})
    _sites: tuple[str, ...] | None = field(metadata={"static": True})  # None if they were traced
    _first: np.datetime64 = field(metadata={"static": True})  # which `_output` may have left out
    _years: int | None = field(metadata={"static": True})  # that a path or a scenario covers

    @property
    def sites(self) -> tuple[str, ...] | dict[str, tuple[str, ...]]:
        """The names along a realization's last axis; for weather, by variable."""
        variables = self._output.labels.variables
        return {each.name: each.sites for each in variables} or self._known_sites()

    @property
    def units(self) -> str | dict[str, str | None] | None:
        """The units of the values, or None if they are unknown; for weather, by variable."""
        labels = self._output.labels
        return {x.name: x.units for x in labels.variables} or (labels.unit and labels.unit.name)

    def dates(self, years: int) -> np.ndarray:
        """The first day of each time step of a realization, as `generate` labels them.

        Args:
            years: The length of the realization.
        """
        self._known_sites()
        dated = self._output._replace(first=self._first)
        length = dated.timeline(checked_years(self, years)).length
        return steps.to_axis(steps.step_starts(dated.first, length, dated.step))

    def init(self, key: Array) -> State:
        """The state before a realization's first year, after its warm-up.

        Args:
            key: A JAX random key. The years that follow are those of `simulate` with this key.

        Raises:
            InputError: The model cannot be run a year at a time.
        """
        _require_yearly(self)
        return on_any_mesh(_init, key, self._stages)

    def step(self, state: State) -> tuple[State, Array]:
        """Draw the next year, for a scan of your own.

        Past the years of a scenario that changes over time, its last changes hold.

        Args:
            state: That from `init`, or from the step before.

        Returns:
            The next state, and the year's flows over `[time, site]`.
        """
        _require_yearly(self)
        state, flows = on_any_mesh(_next_year, state, self._stages)
        return state, self._output.of(flows)

    def _known_sites(self) -> tuple[str, ...]:
        if self._sites is None:
            raise InputError(
                "This sampler was prepared from a traced or stacked model, whose names and dates "
                "cannot be read. Prepare it outside jit and vmap, and pass the sampler in."
            )
        return self._sites

    def __repr__(self) -> str:
        return (
            f"Sampler({self._output.step.label} values of {len(self._output.labels.sites)} series)"
        )


def checked_years(sampler: Sampler, years: int) -> int:
    years = whole_number("years", years, 1, MOST_YEARS)
    if sampler._years is not None and years > sampler._years:
        raise InputError(
            f"The sampler's path of covariates or its scenario covers "
            f"{counted(sampler._years, 'year')}, and {years:,} are asked for. Prepare it for more."
        )
    return years


@partial(jax.jit, static_argnames=("output", "years"))
def realization(
    key: Array | list[Noise], stages: Stages, output: Output, years: int
) -> Realization:
    timeline = output.timeline(years)

    def run(key: Array | list[Noise], stages: Stages) -> Realization:
        made = traced(key, stages, timeline.years)
        kept = made.flows[timeline.kept(made_step(output.labels, output.step))]
        return made._replace(flows=output.of(kept))

    return on_any_mesh(run, key, stages)


def _require_yearly(sampler: Sampler) -> None:
    stages, output = sampler._stages, sampler._output
    if any(stage.link.lookahead for stage in stages) or output.labels.step is Step.DAILY:
        raise InputError(
            "This sampler cannot be run a year at a time. That takes np, npl, ar1 or knn, in "
            "steps of a month or longer. Use jaxhydro.simulate, which takes any."
        )
    if any(stage.sampler is not None and stage.inputs is not None for stage in stages):
        raise InputError(
            "A sampler with a path of covariates cannot be run a year at a time. Use "
            "jaxhydro.simulate, or prepare it without the path."
        )
    if output.step is not output.labels.step and output.labels.unit and output.labels.unit.is_rate:
        raise InputError(
            f"A {output.step.label} mean of rates depends on the year's calendar. To run a year at "
            "a time, prepare the sampler without a step."
        )


@jax.jit
def _init(key: Array, stages: Stages) -> State:
    seed = seed_of(key)
    states: list[Any] = []
    for sampler in (stage.sampler for stage in stages):
        if sampler is None:
            states.append(None)
            continue
        state, warm_up = scan.begin(seed, sampler), jnp.arange(sampler.plan.first, 0, dtype="int32")
        if len(warm_up):
            state = scan.advance(seed, sampler, state, warm_up, jnp.zeros(2, "int32"))[0]
        states.append(state)
    return varying_like(State(seed, jnp.int32(0), tuple(states)), stages)


@jax.jit
def _next_year(state: State, stages: Stages) -> tuple[State, Array]:
    flows: Any = None
    states, none = [], jnp.zeros(2, "int32")
    for stage, own in zip(stages, state.stages, strict=True):
        if stage.sampler is None:  # that of leap years, whose inputs are by year
            flows = stage.link.given(flows, stage.inputs[state.year % len(stage.inputs)])
            states.append(own)
            continue
        count = stage.link.steps(1) or len(flows)
        numbers = state.year * count + jnp.arange(count, dtype="int32")
        given = None if flows is None else stage.link.given(flows, None)
        own, made = scan.advance(state.seed, stage.sampler, own, numbers, none, given)
        flows = made.flows.reshape(-1, stage.sampler.plan.shape[1])
        states.append(own)
    return State(state.seed, state.year + 1, tuple(states)), flows


def _plans(sampler: Sampler) -> list[Plan]:
    return [stage.sampler.plan for stage in sampler._stages if stage.sampler is not None]


def _require_variates(sampler: Sampler) -> None:
    plans = _plans(sampler)
    if not plans[0].variates or any(plan.bits for plan in plans):
        raise InputError(
            "This sampler makes discrete choices, so it is no function of normal variates alone. "
            "That takes the default np or npl, at any number of sites, in steps of a month or "
            "longer. Use jaxhydro.simulate, which takes any."
        )


def noise_of(key: Array, sampler: Sampler, years: int) -> Variates:
    _require_variates(sampler)
    plan, run = sampler._stages[0].sampler.plan, sampler._output.timeline(years).years

    def draw(key: Array) -> Variates:
        drawn = scan.step_variates(seed_of(key), plan, jnp.arange(plan.first, run * plan.seasons))
        variates = {"warm_up": drawn[: -plan.first], "steps": drawn[-plan.first :]}
        for own in _plans(sampler):
            if own.first_variates:
                drawn = scan.first_variates(seed_of(key), own.stream, own.first_variates)
                variates["parameters"] = drawn.reshape(-1, own.shape[1])
        return variates

    return on_any_mesh(draw, key)


def from_variates(noise: Variates, sampler: Sampler) -> Array:
    _require_variates(sampler)
    seasons = sampler._stages[0].sampler.plan.seasons
    shapes = {k: jnp.shape(x) for k, x in noise.items()} if isinstance(noise, dict) else {}
    # A dated path may begin within one of the model's years, and so reach into one more.
    spare = sampler._output.timeline(1).years - 1
    years = checked_years(sampler, max((shapes.get("steps") or (0,))[0] // seasons - spare, 1))
    wanted = jax.eval_shape(partial(noise_of, years=years), jax.random.key(0), sampler)
    if shapes != (expected := {name: each.shape for name, each in wanted.items()}):
        raise InputError(
            f"The noise must be a dict as jaxhydro.noise gives it for this sampler, in whole "
            f"years: such as {expected}, and not {shapes or type(noise).__name__}."
        )
    drawn = jnp.concatenate([noise["warm_up"], noise["steps"]])
    parameters = jnp.ravel(noise["parameters"]) if "parameters" in noise else None
    each = [Noise(None, drawn), *(Noise(parameters, None) for _ in sampler._stages[1:])]
    return realization(each, sampler._stages, sampler._output, years).flows
