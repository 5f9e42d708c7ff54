"""Other daily variables at one gauge, given yesterday's values and today's rain.

After Rajagopalan, Lall, Tarboton and Bowles (1997), "Multivariate nonparametric resampling scheme
for generation of daily weather variables". With z the normal scores and x the predictors, a day is

    z = intercept + (x - centre) slopes + residual of kernel i + noise

where kernel i is sampled by its weight at yesterday's scores and today's rain. The predictors are
those two, moving averages of the scores, and yesterday's and tomorrow's rain. Tomorrow's is there
because weather changes ahead of a storm, and rain is drawn first.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.kde.weights import undifferentiated
from jaxhydro.models.pipeline import Stage, with_next
from jaxhydro.models.precision import in_float32
from jaxhydro.models.scan import Plan, realize
from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.model import Values
from jaxhydro.models.weather import kernel_density, normal_scores
from jaxhydro.models.weather.kernel_density import ROWS
from jaxhydro.models.weather.normal_scores import MONTH_OF_DAY, NODES, REACH
from jaxhydro.numerics import interpolate, look_up, matmul, normal, uniform
from jaxhydro.programs import Effort, program

_MEMORIES = (10, 90)  # days, of moving averages that keep the variance of months and of seasons
_FEWEST_IN_MONTH = 20  # complete days: most of one month, for its table of quantiles
_SAMPLE = 256  # days for a density, over ten to a predictor; nearby dates make up a shortfall
_FEWEST_IN_STATE = 64  # with fewer wet days, or dry, their regression would mostly fit noise
_CALIBRATION_DAYS = 730_000  # 2,000 years give a month's mean to 1% of a day's standard deviation
_STEPS_AT_ONCE = 731  # two years, as for rain
_CHUNK = 16  # rows; near the square root of their number, which makes the search shortest
_STREAM = 6
_LARGEST = float(np.finfo(np.float32).max)  # stands for no bound, so that all arrays are finite


class Kernels(NamedTuple):
    """The fitted densities. `day` is of the year, and `state` is dry, then wet.

    An ordered pair of variables is modelled as its midpoint and its range.

    Attributes:
        mean: `[day, variable]`, the seasonal cycle.
        spread: `[day, variable]`, the standard deviation about it; 0 where all years agree.
        quantiles: `[month, variable, NODES]`, standardized anomalies by normal score.
        floors: `[variable]`, the least modelled value, which is 0 for a range.
        mixing: `[modelled variable, variable]`, from midpoint and range back to the pair.
        bounds: `[2, variable]`.
        rain_scale: The median amount of a wet day.
        centre: `[month, state, predictor]`, the predictors' mean.
        intercept: `[month, state, variable]`, the scores' mean.
        slopes: `[month, state, predictor, variable]`.
        whitening: `[month, state, 1 + variable, 1 + variable]`, from the leading predictors to
            bandwidths.
        positions: `[month, state, ROWS, 1 + variable]`, of the kernels, in bandwidths.
        residuals: `[month, state, ROWS, variable]`, of the kernels from the regression.
        noise: `[month, state, variable, variable]`, a factor of a kernel's covariance.
        starts: `[month, state, ROWS, predictor]`, recorded predictors, from which a run begins.
    """

    mean: Values
    spread: Values
    quantiles: Values
    floors: Values
    mixing: Values
    bounds: Values
    rain_scale: Values
    centre: Values
    intercept: Values
    slopes: Values
    whitening: Values
    positions: Values
    residuals: Values
    noise: Values
    starts: Values


def fit(
    values: np.ndarray,
    rain: np.ndarray,
    first: int,
    bounds: np.ndarray,
    ordered: tuple[int, int] | None,
) -> Kernels:
    """Fit a conditional kernel density for the wet days and the dry days of each month.

    Args:
        values: `[day, variable]`, with NaN in gaps.
        rain: `[day]`, 0 on dry days and NaN in gaps.
        first: The first day, counted from 1 January 1970.
        bounds: `[2, variable]`, the least and greatest values, which may be infinite.
        ordered: The columns of a pair whose first never exceeds its second, such as tmin and tmax.
            On a day when it does, their range counts as 0.

    Raises:
        ValueError: If some month has too few complete days.
    """
    values, rain = np.array(values, float), np.asarray(rain, float)
    count, bounds = values.shape[1], np.clip(np.asarray(bounds, float), -_LARGEST, _LARGEST)
    day = calendar.days_of_year()[(first + np.arange(len(rain))) % calendar.CYCLE].astype(int)
    rows = _complete_days(values, rain, day)

    mixing, floors = np.eye(count), np.full(count, -_LARGEST)
    if ordered is not None:
        low, high = pair = list(ordered)
        middle, extent = values[:, pair].mean(axis=1), values[:, high] - values[:, low]
        values[:, low], values[:, high] = middle, np.maximum(extent, 0)
        mixing[np.ix_(pair, pair)], floors[high] = np.array([[1, 1], [-0.5, 0.5]]), 0
        # With bounds in the same order as the pair, clipping cannot reverse it.
        bounds[0, high], bounds[1, low] = bounds[0, pair].max(), bounds[1, pair].min()

    marginals, columns = zip(*(normal_scores.fit(each, day) for each in values.T), strict=True)
    scores = np.column_stack(columns)
    scale = np.median(rain[rain > 0]) if (rain > 0).any() else 1.0
    rain_terms = np.column_stack([np.log1p(rain / scale), rain > 0])
    past = np.column_stack([scores, _moving_averages(scores), rain_terms])
    predictors = np.column_stack([rain_terms[rows, 0], past[rows - 1], rain_terms[rows + 1]])
    months, wet = range(len(calendar.MONTH_STARTS)), rain[rows] > 0
    samples = [_sample(day[rows], wet == state, month) for month in months for state in (0, 1)]
    densities = [kernel_density.fit(predictors[s], scores[rows[s]], 1 + count) for s in samples]
    cycles = [np.stack(each, axis=1) for each in zip(*marginals, strict=True)]
    tables = [np.reshape(each, (-1, 2, *each[0].shape)) for each in zip(*densities, strict=True)]
    model = in_float32(Kernels._make([*cycles, floors, mixing, bounds, scale, *tables]))
    return _with_monthly_means(model, values, rain, first, day)


def _with_monthly_means(
    model: Kernels, modelled: np.ndarray, rain: np.ndarray, first: int, day: np.ndarray
) -> Kernels:
    """Shift each month by its error in a simulation with the record's rain and fixed keys.

    Persistence multiplies the small errors of each month's regression, and carries them on into
    the next month.
    """
    month, rain = MONTH_OF_DAY[day], rain.astype(np.float32)
    in_month = [month == each for each in range(len(calendar.MONTH_STARTS))]
    for own in in_month:
        gaps = own & np.isnan(rain)
        rain[gaps] = np.resize(rain[own & ~gaps], gaps.sum())
    made = _mean_of_runs(prepare(model, first), rain[:, None], -(-_CALIBRATION_DAYS // len(rain)))
    errors = np.asarray(made, float)[:, 1:] @ np.linalg.inv(model.mixing) - modelled
    used = ~np.isnan(errors) & (model.spread[day] > 0)
    sums = np.array([errors[own].sum(axis=0, where=used[own]) for own in in_month])
    bias = sums / np.maximum([used[own].sum(axis=0) for own in in_month], 1)
    return in_float32(model._replace(mean=model.mean - bias[MONTH_OF_DAY] * (model.spread > 0)))


@program("runs", effort=Effort.MOST)
def _mean_of_runs(sampler: "KernelSampler", rain: Array, runs: int) -> Array:
    keys = jax.random.split(jax.random.key(0, impl="philox4x32"), runs)
    return jax.vmap(lambda key: realize(key, sampler, len(rain), with_next(rain)).flows)(keys).mean(
        0
    )


def _complete_days(values: np.ndarray, rain: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The rows that are known, with the row before and the next day's rain."""
    known = ~np.isnan(values).any(axis=1) & ~np.isnan(rain)
    rows = 1 + np.flatnonzero(known[:-2] & known[1:-1] & ~np.isnan(rain[2:]))
    fewest = np.bincount(MONTH_OF_DAY[day[rows]], minlength=len(calendar.MONTH_STARTS)).min()
    if fewest < _FEWEST_IN_MONTH:
        raise ValueError(
            f"The record is too short: each month of the year needs {_FEWEST_IN_MONTH} days on "
            f"which every variable is known, as it is on the days beside them. One has {fewest}."
        )
    return rows


def _moving_averages(scores: np.ndarray) -> np.ndarray:
    """`[day, memory * variable]`: exponential moving averages, which hold still through gaps."""
    averages, rates = np.zeros((len(scores) + 1, len(_MEMORIES), scores.shape[1])), _rates()
    gains, filled = rates * ~np.isnan(scores[:, None]), np.nan_to_num(scores)
    for row, today in enumerate(filled):
        averages[row + 1] = averages[row] + gains[row] * (today - averages[row])
    return averages[1:].reshape(len(scores), -1)


def _rates() -> np.ndarray:
    return 1 / np.array(_MEMORIES, np.float32)[:, None]


def _sample(day: np.ndarray, in_state: np.ndarray, month: int) -> np.ndarray:
    """The month's rows in one state of rain, made up to `_SAMPLE` with those of nearby dates."""
    rows = np.flatnonzero(in_state) if in_state.sum() >= _FEWEST_IN_STATE else np.arange(len(day))
    apart = np.abs(np.arange(calendar.YEAR)[:, None] - np.flatnonzero(month == MONTH_OF_DAY))
    distance = np.minimum(apart, calendar.YEAR - apart).min(axis=1)[day[rows]]
    return rows[distance <= np.sort(distance)[:_SAMPLE][-1]]


class KernelSampler(NamedTuple):
    """A `scan.Sampler`, whose seasons are the days of the calendar's cycle.

    Its state is `[state of rain, predictor]`: the predictors that come from the past, if today is
    dry and if it is wet. They differ only at the start, which is drawn before the rain is seen.
    """

    kernels: Kernels
    log_weights: Array  # [month, state, 2 + variable, ROWS]: a place and a 1, times these
    days: Array  # [CYCLE]: the day of the year, from the run's first

    @property
    def plan(self) -> Plan:
        width = 1 + self.kernels.mean.shape[-1]
        plan = Plan(calendar.CYCLE, width, ("bounded",), (1, width), stream=_STREAM)
        return plan._replace(steps_at_once=_STEPS_AT_ONCE)

    def start(self, key: Array) -> Array:
        row = jax.random.randint(key, (), 0, ROWS, "int32")
        return jnp.asarray(self.kernels.starts)[_month(self.days[0]), :, row, 1:-2]

    def step(
        self, state: Array, season: Array, bits: tuple[Array, ...], given: Any
    ) -> tuple[Array, Array, tuple[Array, ...]]:
        model, day = self.kernels, self.days[season]
        month, count = _month(day), model.mean.shape[-1]
        rain, following = (each.astype("float32") for each in undifferentiated(given))
        following = jnp.where(jnp.isnan(following), rain, following)  # past the end of given rain
        today, tomorrow = (
            jnp.concatenate([jnp.log1p(each / model.rain_scale), each > 0])
            for each in (rain, following)
        )

        wet = rain[0] > 0
        past = jnp.where(wet, state[1], state[0])

        def times(vector: Array, by_state: Any) -> Array:
            """One product with both states' matrices spares each realization a copy of its own."""
            both = jnp.concatenate([jnp.where(wet, 0, vector), jnp.where(wet, vector, 0)])
            return matmul(both, by_state.reshape(len(both), -1))

        def chosen(by_state: Any) -> Array:
            return jnp.where(wet, by_state[1], by_state[0])

        x = jnp.concatenate([today[:1], past, tomorrow]) - chosen(model.centre[month])
        place = jnp.append(times(x[: 1 + count], model.whitening[month]), 1)
        row = _index(times(place, self.log_weights[month]), uniform(bits[0]))
        row += (2 * month + wet) * ROWS
        scores = chosen(model.intercept[month]) + times(x, model.slopes[month])
        scores += look_up(jnp.reshape(model.residuals, (-1, count)), row)
        scores += times(normal(uniform(jnp.stack(bits[1:]))), model.noise[month])
        scores = jnp.where(model.spread[day] > 0, jnp.clip(scores, -REACH, REACH), 0)

        averages = past[count:-2].reshape(-1, count)
        averages += _rates() * (scores[None] - averages)
        past = jnp.concatenate([scores, averages.ravel(), today])
        values, bounded = self._values(scores, day)
        return jnp.stack([past, past]), jnp.concatenate([rain, values]), (bounded,)

    def _values(self, scores: Array, day: Array) -> tuple[Array, Array]:
        """The variables that have these scores, and whether any had to be moved to a bound."""
        model, spot = self.kernels, (scores + REACH) * ((NODES - 1) / (2 * REACH))
        tables = (_month(day) * len(scores) + jnp.arange(len(scores), dtype="int32")) * NODES
        anomalies = interpolate(jnp.ravel(model.quantiles), tables, spot, NODES)
        modelled = model.mean[day] + model.spread[day] * anomalies
        values = matmul(jnp.maximum(modelled, model.floors), model.mixing)
        beyond = (modelled < model.floors) | (values < model.bounds[0]) | (values > model.bounds[1])
        return jnp.clip(values, model.bounds[0], model.bounds[1]), beyond.any()


def _month(day: Array) -> Array:
    return jnp.asarray(MONTH_OF_DAY, jnp.int32)[day]


def _index(logs: Array, variate: Array) -> Array:
    """Sample a row by its log weight: a chunk of rows first, and then a row within it.

    The running sums are matrix products, which on a CPU are much faster than `cumsum`.
    """
    masses, chunks = jnp.exp(logs - logs.max()), ROWS // _CHUNK
    before = matmul(masses, np.float32(np.arange(ROWS)[:, None] < _CHUNK * np.arange(chunks + 1)))
    target = variate * before[-1]
    chunk = (before[1:-1] < target).sum(dtype="int32")
    own = look_up(masses.reshape(chunks, _CHUNK), chunk)
    running = matmul(own, np.triu(np.ones((_CHUNK, _CHUNK - 1), np.float32)))
    return chunk * _CHUNK + (running < target - look_up(before, chunk)).sum(dtype="int32")


def prepare(kernels: Kernels, first: int) -> KernelSampler:
    """The sampler of realizations that start on day number `first`."""
    arrays = Kernels(*(jnp.asarray(each, "float32") for each in undifferentiated(kernels)))
    positions = jnp.swapaxes(arrays.positions, 2, 3)
    logs = jnp.concatenate([positions, -jnp.square(positions).sum(2, keepdims=True) / 2], axis=2)
    days = jnp.asarray(np.roll(calendar.days_of_year(), -first), "int32")
    return KernelSampler(arrays, logs, days)


def stage(kernels: Kernels, first: int) -> Stage:
    """The stage that turns rain `[..., day, 1]` into `[..., day, 1 + variable]`, rain first.

    Args:
        first: The run's first day, counted from 1 January 1970.
    """
    return Stage(prepare, (kernels,), (first,), "variable_days", given=with_next, lookahead=1)
