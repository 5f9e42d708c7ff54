"""A response over an ensemble: its gradients, and reruns after a finite change."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.answers.sensitivity.responses import Draw, Response
from jaxhydro.api.generate import blocks
from jaxhydro.api.simulate import expectation, keys
from jaxhydro.compilation import Effort, compiled
from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.engine.host import in_order
from jaxhydro.errors import InputError, warn
from jaxhydro.generation.scenario import Scenario, shifted
from jaxhydro.models.fitted import Fitted
from jaxhydro.models.flow_spec import with_bandwidth
from jaxhydro.stages.draws import UNSEASONAL

RISE = 0.1  # large enough to stand out from sampling error, and small enough to be plausible
BATCHES = 20  # at least; the scatter between them gives the standard errors
_RECORD_BATCHES = 10  # fewer by recorded year, where each costs a pass back through the pilot run
_BATCH_VALUES = 3_000_000  # bounds the memory that one gradient takes
CLEAR = 3.0  # standard errors, since the largest of many years are shown
_AGREEMENT = 0.8  # of two runs' slopes by year; below it, over a fifth of their variance is noise
_MONTHS = [name[:3] for name in steps.season_names(1, Step.MONTHLY)]

Samples = dict[tuple[str, str], np.ndarray]  # by parameter and part, as in the table's rows


class Changes(NamedTuple):
    """Those by which a gradient is taken, or that gradient. What is None does not vary."""

    climate: Scenario | None = None
    sizes: np.ndarray | None = None  # as for `Response.measure`
    years: np.ndarray | None = None  # relative, in the flows of each recorded year
    bandwidth: np.ndarray | None = None  # relative, in all of them


@dataclass(frozen=True)
class Experiment:
    """The realizations to average over. Every run of them has the same random numbers."""

    fitted: Fitted
    scenario: Scenario | None
    years: int
    realizations: int
    seed: int
    uncertainty: bool

    @property
    def values(self) -> float:
        """In one realization."""
        labels = self.fitted._labels
        return self.years * labels.step.per_year * len(labels.sites)

    @property
    def batches(self) -> int:
        wanted = max(BATCHES, int(self.realizations * self.values // _BATCH_VALUES))
        return min(wanted, self.realizations // 2)

    @property
    def changes(self) -> list[str]:
        """Annual persistence adds a stage, so it is varied only in a scenario that has it."""
        is_given = self.scenario is not None and self.scenario.annual_persistence is not None
        return [x for x in self.fitted._traits.changes if x != "annual_persistence" or is_given]

    def by_climate(self, response: Response) -> tuple[np.ndarray, Samples]:
        """Each batch's response, and its derivatives by the reservoir's sizes and the climate."""
        names = self.changes
        zeros = {name: np.zeros(() if name in UNSEASONAL else 12, "f4") for name in names}
        at = Changes(Scenario(**zeros), np.zeros(2, "f4"))
        answers, (climate, sizes, *_) = self._gradients(
            response, at, self.realizations, self.batches
        )
        _require_enough(answers)
        found = {(name, "all"): sizes[:, at] for name, at in response.sizes.items()}
        for name, each in climate.given.items():
            found[name, "all"] = each.reshape(self.batches, -1).sum(axis=1)
            if each.ndim == 2 and self.fitted._labels.step is not Step.ANNUAL:
                found |= {(name, month): own for month, own in zip(_MONTHS, each.T, strict=True)}
        return answers, found

    def by_bandwidth(self, response: Response) -> Samples:
        """Each batch's derivative by a factor on all the model's bandwidths."""
        estimator, at = self.fitted._traits.record_estimator, Changes(bandwidth=np.zeros((), "f4"))
        if not estimator or self.uncertainty:
            raise InputError(
                "The slope by the bandwidth needs a kernel model of flows that has derivatives by "
                "its record, and no uncertainty. Compare fits with bandwidth_factor instead."
            )
        slopes = self._gradients(response, at, self.realizations, self.batches, **estimator)[1]
        return {("bandwidth", "all"): slopes.bandwidth}

    def without_years(self, response: Response) -> Samples:
        """Each realization's change when a recorded year is made a gap. The bandwidths stay."""
        model: Any = self.fitted.model
        (base,), found = response.sampled(self.draw(response), [(0, 0)]), {}
        for at, name in enumerate(self._year_names):
            kept = np.array(model.observed)
            kept[at] = False
            flows = np.array(model.flows)
            flows[at] = 0
            fitted = replace(self.fitted, model=model._replace(flows=flows, observed=kept))
            draw = replace(self, fitted=fitted).draw(response)
            found["year", name] = response.sampled(draw, [(0, 0)])[0] - base
        return found

    @property
    def _year_names(self) -> list[str]:
        labels = self.fitted._labels
        starts = steps.step_starts(labels.start, labels.years, Step.ANNUAL)
        return [str(year) for year in steps.water_year(starts)]

    def by_year(self, response: Response) -> tuple[Samples, list[str]]:
        """Each batch's derivatives by the scale of each recorded year, if the model has any.

        The list names the years that stand out in a rerun with other random numbers too.
        """
        labels, count = self.fitted._labels, self.realizations
        if not (estimator := self.fitted._traits.record_estimator):
            return {}, []
        if self.uncertainty:
            warn(
                "Derivatives by recorded year are left out: with uncertainty each realization "
                "draws its process from a discrete set, which would bias them. Pass by_year=False "
                "(--no-by-year), or find them without uncertainty."
            )
            return {}, []
        if estimator["direct"]:  # the exact sampler of several sites is slow
            count = min(count, max(count // len(labels.sites), 5 * self.batches))
        batches = min(max(_RECORD_BATCHES, int(count * self.values // _BATCH_VALUES)), self.batches)
        at = Changes(years=np.zeros(labels.years, "f4"))
        slopes, rerun = (
            self._gradients(response, at, count, batches, number, **estimator)[1].years
            for number in (0, 1)
        )
        slopes, clear = confirmed_slopes(slopes, rerun)
        found = {("year", x): own for x, own in zip(self._year_names, slopes.T, strict=True)}
        return found, [name for (_, name), kept in zip(found, clear, strict=True) if kept]

    def reruns(self, response: Response, bandwidth: bool) -> tuple[np.ndarray, Samples]:
        """Each realization's response, and its change when each parameter in turn rises by `RISE`.

        These are of the ensemble that `generate` gives, with as many realizations as the batches.
        """
        rises = [[(RISE, 0.0), (0.0, RISE)][at] for at in response.sizes.values()]
        base, *resized = response.sampled(self.draw(response), [(0, 0), *rises])
        _require_enough(base)
        changes = {name: each - base for name, each in zip(response.sizes, resized, strict=True)}
        others = {
            name: replace(self, scenario=shifted(self.scenario, Scenario(**{name: RISE})))
            for name in self.changes
        }
        if bandwidth:
            others["bandwidth"] = replace(self, fitted=_with_wider_kernels(self.fitted, 1 + RISE))
        for name, other in others.items():
            try:
                changes[name] = response.sampled(other.draw(response), [(0, 0)])[0] - base
            except InputError as error:
                warn(f"There is no true change for a rise of {RISE:g} in {name}. {error}")
        for name in [name for name, each in changes.items() if np.isinf(each).any()]:
            del changes[name]
            warn(
                f"There is no true change for a rise of {RISE:g} in {name}. After it, no capacity "
                "is enough in some realizations."
            )
        return base, {(name, "all"): each for name, each in changes.items()}

    def draw(self, response: Response) -> Draw:
        count = -(-self.realizations // self.batches) * self.batches
        given = {"scenario": self.scenario, "uncertainty": self.uncertainty, "step": response.step}
        return partial(blocks, self.fitted, self.years, count, self.seed, **given)  # type: ignore[arg-type]

    def _gradients(
        self,
        response: Response,
        at: Changes,
        count: int,
        batches: int,
        repeat: int = 0,
        **estimator: bool,
    ) -> tuple[np.ndarray, Any]:
        """`_value_and_gradient` for `count` realizations, each result over `[batch, ...]`.

        Each `repeat` takes the realizations that follow those of the one before.
        """
        # Batches in one call share the model's tables, which take longer to build than they to run.
        fitting = (x for x in (10, 5, 2) if count * self.values * x <= _BATCH_VALUES * batches)
        together = next((x for x in fitting if batches % x == 0 and batches > x), 1)
        drawn = -(-count // batches) * together
        # A list would be a pytree of twelve numbers, and a Series no pytree at all.
        scenario = jax.tree.map(
            partial(np.asarray, dtype="f4"),
            self.scenario,
            is_leaf=lambda x: type(x) in (list, tuple),
        )
        given = at, response, self.fitted, scenario, self.years, self.uncertainty, together

        def run(call: int) -> tuple[Array, Changes]:
            own = keys(self.seed, drawn, call * drawn)
            return jax.device_get(_value_and_gradient(own, *given, **estimator))

        calls = in_order(
            run, range(repeat * batches // together, (repeat + 1) * batches // together)
        )
        return jax.tree.map(lambda *x: np.concatenate(x, dtype=float), *calls)


@compiled("years", "uncertainty", "batches", "direct", "score", effort=Effort.MOST)
def _value_and_gradient(
    keys: Array,
    at: Changes,
    response: Response,
    fitted: Fitted,
    scenario: Scenario | None,
    years: int,
    uncertainty: bool,
    batches: int,
    direct: bool = False,
    score: bool = False,
) -> tuple[Array, Changes]:
    """Each batch's mean response, and its gradient."""

    def mean(at: Changes, keys: Array) -> Array:
        measure = partial(response.measure, jnp.zeros(2) if at.sizes is None else at.sizes)
        climate = scenario if at.climate is None else shifted(scenario, at.climate)
        scaled = fitted if at.years is None else _with_scaled_years(fitted, 1 + at.years)
        scaled = scaled if at.bandwidth is None else _with_wider_kernels(scaled, 1 + at.bandwidth)
        options = {"uncertainty": uncertainty, "direct": direct, "score": score}
        return expectation(measure, keys, scaled, years, climate, **options)

    return jax.vmap(jax.value_and_grad(mean), (None, 0))(at, keys.reshape(batches, -1))


def confirmed_slopes(slopes: np.ndarray, rerun: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`slopes[batch, year]`, NaN where they are noise; and the years that stand out in both runs.

    A few batches understate the error of an estimator with rare huge terms, so one run cannot tell.
    """
    both = np.array([slopes, rerun])
    means, errors = both.mean(axis=1), both.std(axis=1, ddof=1) / np.sqrt(len(slopes))
    clear = (abs(means) > CLEAR * errors).all(axis=0) & (means[0] * means[1] > 0)
    if np.var(means[0] - means[1]) <= (1 - _AGREEMENT) * means.var(axis=1).sum():
        return slopes, clear
    warn(
        "The derivatives by recorded year are noisy: a rerun with other random numbers confirms "
        f"{clear.sum()} of {len(clear)}, and the others are left out. Use more realizations or "
        "shorter ones, or pass by_year=False (--no-by-year)."
    )
    return np.where(clear, slopes, np.nan), clear


def _with_scaled_years(fitted: Fitted, factors: np.ndarray) -> Fitted:
    model: Any = fitted.model
    flows = model.flows * jnp.expand_dims(factors, range(1, model.flows.ndim))
    return replace(fitted, model=model._replace(flows=flows))


def _with_wider_kernels(fitted: Fitted, factor: Any) -> Fitted:
    return replace(fitted, model=with_bandwidth(fitted.model, None, factor))


def _require_enough(answers: np.ndarray) -> None:
    if np.isinf(answers).any():
        raise InputError(
            "In some realizations no capacity is enough, given the losses and the initial storage, "
            "so the mean storage needed is infinite. Lower the demand, or give a capacity."
        )
