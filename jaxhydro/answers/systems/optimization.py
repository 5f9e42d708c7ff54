"""Better operating rules, by gradient."""

from collections.abc import Callable, Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import xarray as xr
from jax import Array

from jaxhydro.answers.systems import deployable
from jaxhydro.answers.systems.file import Stated, load, nearest
from jaxhydro.answers.systems.inflows import Inflows
from jaxhydro.answers.systems.objectives import (
    Batch,
    log_frequencies,
    softness_for,
    squared_shortfalls,
)
from jaxhydro.answers.systems.operation import operated
from jaxhydro.answers.systems.rules import Bounds, Free, Rules
from jaxhydro.answers.systems.system import System, levels_of, with_period
from jaxhydro.arguments import one_of, whole_number
from jaxhydro.compilation import Effort, compiled
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.numerics import matmul

OBJECTIVES = {"deployable_output": "deployable_output", "shortage": "mean_squared_shortfall"}
STEPS = 200
_HELD_OUT = 3  # one realization in so many
_BATCH = 2**19  # the time steps of all the realizations in one step of training
_RATE, _DECAY = 0.15, 0.01  # of Adam, on the logits of the rules; it falls to that share of itself
_ADAM = optax.scale_by_adam(b2=0.97)  # it must soon forget the large gradients of a poor start
_SPIKE = 3.0  # times the usual size of the gradient, beyond which it is clipped
_LEAST_ELASTICITY = 1.0  # of a frequency to the demand, so that Newton's step is bounded
_FURTHEST = 0.1  # the most that one step changes the logarithm of the demand
_NEAR = 0.02  # of the deployable output; levels that would bind within it share the gradient
_MULTIPLIER_RATE, _LEAST_MULTIPLIER = 0.1, -7.0


class Training(NamedTuple):
    free: Free
    adam: Any
    scale: Any  # of the demands: the deployable output, as far as it is known
    multipliers: Any  # [level]: the logarithms of Lagrange's
    usual: Any  # the size of recent gradients


def optimize(
    system: Stated,
    flows: Any,
    objective: str = "deployable_output",
    *,
    curves: Bounds | bool = True,
    triggers: Bounds | bool = False,
    savings: Bounds | Mapping[str, Bounds] | None = None,
    steps: int = STEPS,
    warm_up: int | None = None,
    report: bool = False,
    progress: Callable[[int], None] | None = None,
) -> Any:
    """Tune a system's operating rules with Adam. Curves stay in order, smooth and within bounds.

    Every third realization is held out, and the exact simulation of those judges the result. If it
    is no better than the start, a warning says so and the start is returned.

    Args:
        system: A system from `load`, or what that takes.
        flows: An ensemble, or what `blocks` gives, which must fit in memory. Weights are used. On a
            record nothing can be held out, so its figures are in sample.
        objective: "deployable_output" for the greatest, which needs a return period for every level
            and for failure. "shortage" for the least mean squared shortfall from the unrestricted
            demand, which takes no account of return periods.
        curves: Tune the restrictions' rule curves: True, or their lower and upper bound as shares.
        triggers: Tune the curves below which transfers run, in the same way.
        savings: Tune the restrictions' savings within a lower and an upper bound, such as
            (0.05, 0.3); or within those of a dict, by the restriction's name.
        steps: The number of steps of Adam.
        warm_up: The first years, which do not count, as for `operate`.
        report: Return the figures too.
        progress: Called with 1 after each step.

    Returns:
        The tuned system. With `report`, also a Dataset over `system`, which is "start" and "tuned":
        the `deployable_output` with its interval, or the `mean_squared_shortfall`; and each level's
        `frequency`, at the deployable output or at the stated demand.

    Example:
        >>> better = jh.systems.optimize(system, flows, steps=20)
        >>> better.restrictions[0].name
        'hosepipe ban'
    """
    system = load(system)
    one_of("objective", objective, (*OBJECTIVES,))
    rules = Rules.of(system, curves, triggers, savings)
    found = _Tuner(system, flows, rules, steps, warm_up, progress).tuned(system, objective)
    return found if report else found[0]


def trade_off(
    system: Stated,
    flows: Any,
    level: str,
    return_periods: Sequence[float],
    *,
    curves: Bounds | bool = True,
    triggers: Bounds | bool = False,
    savings: Bounds | Mapping[str, Bounds] | None = None,
    steps: int = STEPS,
    warm_up: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> tuple[list[System], xr.Dataset]:
    """Find the greatest deployable output for each of several levels of service.

    Args:
        system: A system from `load`, or what that takes.
        flows: As for `optimize`. All cases share its realizations, and one compiled program.
        level: The name of a restriction, or "failure".
        return_periods: Those to try for that level, in place of its own.
        curves: As for `optimize`, as are the arguments that follow.
        triggers: Whether to tune the transfers' triggers, or their bounds.
        savings: The bounds within which to tune the savings.
        steps: The number of steps of Adam for each case.
        warm_up: The first years, which do not count.
        progress: Called with 1 after each step.

    Returns:
        The tuned system for each return period, and the reports of `optimize` along a dimension
        `level_of_service`.
    """
    system = load(system)
    if level not in (levels := levels_of(system)):
        raise InputError(f"There is no level {level!r}. {nearest(str(level), levels, 'levels')}")
    if np.ndim(return_periods) != 1 or not len(return_periods):
        raise InputError("return_periods is a list of numbers of years, such as [10, 20, 50].")
    cases = [load(with_period(system, level, each)) for each in return_periods]
    rules = Rules.of(system, curves, triggers, savings)
    tuner = _Tuner(system, flows, rules, steps, warm_up, progress)
    systems, reports = zip(*(tuner.tuned(x, "deployable_output") for x in cases), strict=True)
    periods = xr.DataArray(np.array(return_periods, float), dims="level_of_service")
    joined = xr.concat(reports, periods, "all", "different", "equals")
    return [*systems], joined.assign_attrs(varied=level)


class _Tuner:
    """The realizations to train on and to judge by, with the user's choices."""

    def __init__(
        self,
        system: System,
        flows: Any,
        rules: Rules,
        steps: int,
        warm_up: int | None,
        progress: Callable[[int], None] | None,
    ) -> None:
        self.rules, self.steps = rules, whole_number("steps", steps, 1, 100_000)
        self.progress = progress
        inflows = Inflows(system, flows, warm_up, passes=False)
        held = inflows.held()
        held = held[held["weight"].values > 0]
        if not len(held):
            raise InputError("The coordinate weight is zero for every realization.")
        self.in_sample = len(held) < _HELD_OUT
        is_judged = np.arange(len(held)) % _HELD_OUT == _HELD_OUT - 1
        self.training = inflows.among(held[~is_judged])
        self.judging = self.training if self.in_sample else inflows.among(held[is_judged])
        if self.in_sample:
            warn(
                "No realization can be held out, so the rule is judged on the flows that it was "
                "trained on, which flatters it. Give an ensemble to judge it fairly."
            )

    def tuned(self, system: System, objective: str) -> tuple[System, xr.Dataset]:
        if is_output := objective == "deployable_output":
            _require_periods(system)
        start = self._figures(system, is_output)
        if is_output and not self.training.is_record:
            deployable.warn_of_few_years(system, start.attrs["effective_years"])
        scale = (
            float(start["scale"]) or 0.1 * deployable.rough_limit(system, self.training)
            if is_output
            else 1
        )
        better = self.rules.rounded(system, self._trained(system, is_output, scale))
        result, name = self._figures(better, is_output), OBJECTIVES[objective]
        if not (
            improved := bool(
                result[name] > start[name] if is_output else result[name] < start[name]
            )
        ):
            warn("No better rule was found, so the starting system is returned unchanged.")
            better, result = system, start
        report = xr.concat([start, result], xr.DataArray(["start", "tuned"], dims="system"))
        about = {"objective": objective, "in_sample": int(self.in_sample)}
        about["training_realizations"] = self.training.count
        return better, report.assign(improved=improved).assign_attrs(about)

    def _figures(self, system: System, is_output: bool) -> xr.Dataset:
        if is_output:
            found = deployable.searched(
                system, self.judging, deployable.allowed_frequencies(system)
            )
            return found.drop_dims("demand")
        samples = self._samples(self.judging, 0)
        cost = sum(share * float(_shortage(system, each)) for share, each in samples)
        run = operated(system, self.judging, traces=False)
        return run[["frequency"]].assign(mean_squared_shortfall=cost)

    def _samples(self, inflows: Inflows, softness: float) -> list[tuple[float, Batch]]:
        """Batches of one size, each with its share of the weight."""
        parts, found = [*inflows.parts(_BATCH // len(inflows.first.dates))], []
        timing, years = jax.device_put((inflows.timing, inflows.years))
        for values, own, _ in parts:
            weights = np.pad(own / own.sum(), (0, values.shape[1] - len(own))).astype("f4")
            sample = Batch(jax.device_put(values), weights, timing, years, softness or None)
            found.append((own.sum() / sum(each.weights.sum() for each in parts), sample))
        return found

    def _trained(self, system: System, is_output: bool, scale: float) -> Free:
        saves = 0 if self.rules.savings is None else self.rules.savings.max()
        softness = softness_for(system, self.training.timing, scale, saves)
        samples, free = self._samples(self.training, softness), self.rules.start(system)
        multipliers = np.zeros(len(levels_of(system)), "f4")
        state: Any = Training(
            free,
            _ADAM.init(free),
            np.float32(scale),
            multipliers,
            np.float32(np.inf),
        )
        rates = _RATE * (_DECAY + (1 - _DECAY) * np.cos(np.linspace(0, np.pi / 2, self.steps)) ** 2)
        failed = 0
        for rate, (_, sample) in zip(rates.astype("f4"), cycle(samples), strict=False):
            sample = sample._replace(softness=softness * 2.0 ** min(failed, 5))
            after, size = _step(state, system, self.rules, sample, rate, is_output)
            state, failed = (after, failed) if np.isfinite(size) else (state, failed + 1)
            if self.progress:
                self.progress(1)
        if failed:
            warn(
                f"The gradient was not finite in {counted(failed, 'step')} of {self.steps:,}. "
                "Those were skipped, and the thresholds were softened further. Look for a limit "
                "that changes steeply with the storage."
            )
        return state.free


def _require_periods(system: System) -> None:
    if lacking := [k for k, x in levels_of(system).items() if x is None or x == np.inf]:
        raise InputError(
            f"The greatest deployable output needs a finite return_period for {lacking[0]!r}, as "
            "for every level and for [failure]. Otherwise a rule could win by restricting always, "
            "or never."
        )


@compiled(effort=Effort.MOST)
def _shortage(system: System, sample: Batch) -> Array:
    return matmul(squared_shortfalls(sample.run(system), sample.years), sample.weights)


@compiled("is_output", effort=Effort.MOST)
def _step(
    state: Training, system: System, rules: Rules, sample: Batch, rate: Array, is_output: bool
) -> tuple[Training, Array]:
    """One of Adam, and the size of the gradient."""
    if is_output:
        gradient, state = _toward_output(state, system, rules, sample, rate / _RATE)
    else:
        cost, gradient = jax.value_and_grad(lambda x: _shortage(rules.applied(system, x), sample))(
            state.free
        )
        gradient = jax.tree.map(lambda x: x / jnp.where(cost > 0, cost, 1), gradient)
    size = optax.tree.norm(gradient)
    kept = jnp.minimum(size, _SPIKE * state.usual)
    gradient = jax.tree.map(lambda x: x * jnp.where(size > kept, kept / size, 1), gradient)
    usual = jnp.where(jnp.isinf(state.usual), kept, 0.9 * state.usual + 0.1 * kept)
    direction, adam = _ADAM.update(gradient, state.adam)
    free = jax.tree.map(lambda x, toward: x - rate * toward, state.free, direction)
    after = state._replace(free=free, adam=adam, usual=jnp.where(usual > 0, usual, jnp.inf))
    return jax.tree.map(
        lambda new, old: new.astype(old.dtype), after, state
    ), size + 0 * state.scale


def _toward_output(
    state: Training, system: System, rules: Rules, sample: Batch, pace: Array
) -> tuple[Free, Training]:
    """The gradient of minus the logarithm of the deployable output.

    A level alone would allow the demand at which its frequency meets its limit, and the implicit
    function theorem gives that demand's gradient. The least of them is the deployable output. At
    the best rule several bind at once, so their gradients are mixed by the exponential method of
    multipliers (Tseng and Bertsekas 1993).
    """

    def frequencies(free: Free, change: Array) -> Array:
        return log_frequencies(rules.applied(system, free), state.scale * jnp.exp(change), sample)

    none = jnp.zeros_like(state.scale)
    slopes = jax.jvp(lambda change: frequencies(state.free, change), (none,), (none + 1,))[1]
    slopes = jnp.maximum(slopes, _LEAST_ELASTICITY)
    logs, pull = jax.vjp(lambda free: frequencies(free, none), state.free)
    # By Newton's method: how much each level would let the logarithm of the demand rise.
    room = (-jnp.log(jnp.array([*levels_of(system).values()])) - logs) / slopes
    beyond = (room - room.min()) / _NEAR
    shares = jax.nn.softmax(state.multipliers - beyond)
    multipliers = jax.nn.log_softmax(state.multipliers - _MULTIPLIER_RATE * jnp.minimum(beyond, 1))
    change = jnp.clip(matmul(shares, room), -_FURTHEST, _FURTHEST) * jnp.sqrt(pace)
    after = state._replace(
        scale=state.scale * jnp.exp(change), multipliers=jnp.maximum(multipliers, _LEAST_MULTIPLIER)
    )
    return pull((shares / slopes).astype(logs.dtype))[0], after
