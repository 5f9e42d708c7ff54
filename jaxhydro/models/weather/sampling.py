"""From the monthly series to the days of all columns, which come from one analogue."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.weights import undifferentiated
from jaxhydro.models.weather.model import LOCAL_AUTOCORRELATION, Kind, Kinds, Weather, harmonics
from jaxhydro.numerics import matmul, normal, safe_divide, uniform
from jaxhydro.stages.days import sampling as daily
from jaxhydro.stages.days.analogues import LONGEST, SHIFTS
from jaxhydro.stages.scan import Plan
from jaxhydro.stages.scenarios import ChangeOverTime, ChangeSampler

# Weights in the distance to an analogue: of the month, the next, the day before, and of that day's
# being dry. Precipitation is only scaled, so its total must match closely. The flows share theirs.
_EMPHASIS = {
    Kind.PRECIPITATION: (3.0, 0.0, 0.5, 0.0),
    Kind.TEMPERATURE: (0.7, 0.0, 0.7, 0.0),
    Kind.FLOW: (1.0, 0.7, 0.7, 1.0),
}
_MOST_FACTOR = 3.0  # on an analogue's storms; beyond it they would be invented
_CYCLE_FLOOR = 0.05  # of its mean, added to a seasonal cycle so that its ratios stay bounded


class _State(NamedTuple):
    before: Array  # [series]: the last day
    local: Array  # [gauge + temperature]: standard normal
    change: Any  # that of the scenario


class WeatherSampler(NamedTuple):
    """A `StageSampler`, whose step is a month."""

    series: daily.DailySampler
    values: Array  # [day, column]
    weights: Array
    light: Array
    local: Array
    drift: Array
    limits: Array
    ceilings: Array
    decay: Array
    cycle: Array  # [day, other], with the largest shift before the record and after it
    bounds: Array  # [2, other]
    change: ChangeSampler | ChangeOverTime | None  # a scenario of the monthly series
    kinds: Kinds

    @property
    def plan(self) -> Plan:
        fallbacks = ("even", "unjoined", "unmet", "bounded")
        bits, shape = 1 + len(self.local) + len(self.drift), (LONGEST, len(self.kinds))
        return Plan(12, bits, fallbacks, shape, stream=4, timed=True, sourced=True)

    def start(self, key: Array) -> _State:
        local = jax.random.normal(key, (len(self.local) + len(self.drift),), self.weights.dtype)
        return _State(self.series.start(key), local, self.change and self.change.start(key))

    def step(
        self, state: _State, month: Array, bits: tuple[Array, ...], given: tuple[Array, ...]
    ) -> tuple[_State, tuple[Array, Array], tuple[Array, ...]]:
        """`given` is as for a `DailySampler`."""
        (total, _, days), kinds = given, self.kinds.series
        split = self.series.split(state.before, month % 12, bits[0], given)
        inside = (jnp.arange(LONGEST) < days)[:, None]
        window = jax.lax.dynamic_slice_in_dim(self.values, split.start + 1, LONGEST) * inside
        made = {kind: window[:, self.kinds.of(kind)] for kind in Kind}
        series, local, unmet = split.flows, state.local, jnp.int32(0)
        if len(local):
            noise = normal(uniform(jnp.stack(bits[1:])))
            local = LOCAL_AUTOCORRELATION * local + (1 - LOCAL_AUTOCORRELATION**2) ** 0.5 * noise
        of_rain, of_warmth = jnp.split(local, [len(self.local)])
        if Kind.PRECIPITATION in kinds:
            rain, unmet = self._scaled(made[Kind.PRECIPITATION], total[0])
            series = series.at[:, 0].set(matmul(rain, self.weights))
            factor = jnp.exp(matmul(of_rain, self.local) - (self.local**2).sum(axis=0) / 2)
            light = jnp.minimum(rain, self.light[None])
            made[Kind.PRECIPITATION] = light + (rain - light) * self._beyond(rain, light, factor)
        for at in kinds.of(Kind.TEMPERATURE):
            before = state.before[at] * self.series.scale[at]
            added = self._warming(split.analogue[:, at], total[at], before, inside[:, 0])
            series = series.at[:, at].set(split.analogue[1:, at] + added)
            added = added[:, None] + matmul(of_warmth, self.drift)[None]
            made[Kind.TEMPERATURE] = self._moved(made[Kind.TEMPERATURE], added)
        made[Kind.FLOW] = series[:, kinds.of(Kind.FLOW)]
        made[Kind.OTHER], bounded = self._in_season(made[Kind.OTHER], split, inside)
        made, change = self._changed(made, state.change, month, total / days)

        order = np.argsort(np.concatenate([self.kinds.of(kind) for kind in Kind]))
        columns = jnp.concatenate([made[kind] for kind in Kind], axis=1)[:, order]
        met = (each[kinds.of(Kind.FLOW)].sum(dtype=jnp.int32) for each in split.met)
        state = _State(series[days - 1] / self.series.scale, local, change)
        return state, (columns, split.start + 1), (*met, unmet, bounded)

    def _scaled(self, rain: Array, total: Array) -> tuple[Array, Array]:
        """The analogue with the basin's `total`, and whether that is out of reach.

        Only what lies above a light day is scaled, so that wet days stay as many.
        """
        light = jnp.minimum(rain, self.light[None])
        held, free = (matmul(each.sum(axis=0), self.weights) for each in (light, rain - light))
        wanted = safe_divide(jnp.maximum(total - held, 0), free)
        light *= jnp.where(total < held, safe_divide(total, held), 1)
        heavy = (rain - jnp.minimum(rain, self.light[None])) * jnp.minimum(wanted, _MOST_FACTOR)
        return light + heavy, total - held > _MOST_FACTOR * free

    def _warming(self, analogue: Array, total: Array, before: Array, inside: Array) -> Array:
        """`[day]`: what gives the analogue its total, and joins it to the day before.

        The join fades as an anomaly does, and so adds nothing to their variance.
        """
        fading = jnp.where(jnp.isnan(before), 0, self.decay ** jnp.arange(1, 1 + LONGEST)) * inside
        gap, lacking = jnp.nan_to_num(before - analogue[0]), total - (analogue[1:] * inside).sum()
        level = (lacking - gap * fading.sum()) / (inside.sum() - fading.sum())
        return level + (gap - level) * fading

    def _moved(self, temperatures: Array, added: Array) -> Array:
        """A move toward a limit shrinks as it comes near, or extremes would be added to."""
        room = jnp.abs(jnp.where(added > 0, self.limits[1:], self.limits[:1]) - temperatures)
        moved = temperatures + room * jnp.tanh(safe_divide(added, room))
        return jnp.minimum(moved, moved[:, self.ceilings])

    def _beyond(self, rain: Array, light: Array, factor: Array) -> Array:
        """`[1, gauge]`: the factor on what is not light that changes a total by `factor`."""
        share = safe_divide(rain.sum(axis=0), (rain - light).sum(axis=0))
        return (1 + (factor - 1) * jnp.minimum(share, 2)).clip(0)[None]

    def _in_season(
        self, values: Array, split: daily.SplitMonth, inside: Array
    ) -> tuple[Array, Array]:
        """An analogue starts some days off its month, and so in another part of the cycle."""
        first = split.start + 1 + max(SHIFTS)
        own, wanted = (
            jax.lax.dynamic_slice_in_dim(self.cycle, at, LONGEST)
            for at in (first, first - split.shift)
        )
        low, high = self.bounds[:, None]
        moved = jnp.where(low < 0, values + wanted - own, values * safe_divide(wanted, own))
        kept = jnp.clip(moved, low, high)
        return kept, ((kept != moved) & inside).any(axis=0).sum(dtype=jnp.int32)

    def _changed(
        self, made: dict[Kind, Array], state: Any, month: Array, means: Array
    ) -> tuple[dict[Kind, Array], Any]:
        """The scenario comes after the choice of an analogue, so that it has a derivative."""
        if self.change is None:
            return made, state
        kinds = self.kinds.series
        state, changed, _ = self.change.step(
            state, month if self.change.plan.timed else month % 12, (), means
        )
        ratios = self.series.signs.either(1.0, safe_divide(changed, means))
        added = self.series.signs.either(changed - means, 0.0)
        for kind in {Kind.PRECIPITATION, Kind.FLOW} & set(kinds):
            own = kinds.of(Kind(kind))
            made[kind] = made[kind] * ratios[None, own] + added[None, own]
        return made, state


@compiled(effort=Effort.LEAST, remember=True)
def prepare(model: Weather) -> WeatherSampler:
    model = undifferentiated(model)
    kinds, reach = model.kinds.series, max(SHIFTS)
    emphasis = np.array([_EMPHASIS[Kind(kind)] for kind in kinds], np.float32).T
    emphasis[:3, kinds.of(Kind.FLOW)] /= np.sqrt(max(kinds.count(Kind.FLOW), 1))
    others, whole = model.values[:, model.kinds.of(Kind.OTHER)], model.days.observed[:, None]
    low = others.min(axis=0, where=whole, initial=jnp.inf)
    high = others.max(axis=0, where=whole, initial=-jnp.inf)
    cycle = jnp.pad(matmul(harmonics(len(others)), model.cycle), ((reach, reach), (0, 0)), "edge")
    floored = jnp.maximum(cycle, 0) + _CYCLE_FLOOR * model.cycle[:1]
    series = daily.sampler_of(model.days, emphasis)
    arrays = model.values, model.weights, model.light, model.local
    of_temperatures = model.drift, model.limits, model.ceilings, model.decay
    cycle = jnp.where(low[None] < 0, cycle, floored)
    return WeatherSampler(
        series, *arrays, *of_temperatures, cycle, jnp.stack([low, high]), None, model.kinds
    )
