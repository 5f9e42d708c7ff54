"""Other daily variables at one gauge, given yesterday's values and today's rain.

After Rajagopalan, Lall, Tarboton and Bowles (1997), "Multivariate nonparametric resampling scheme
for generation of daily weather variables". With z the normal scores and x the predictors, a day is

    z = intercept + (x - centre) slopes + residual of kernel i + noise

where kernel i is sampled by its weight at yesterday's scores and today's rain. The predictors are
those two, moving averages of the scores, and yesterday's and tomorrow's rain. Tomorrow's is there
because weather changes ahead of a storm, and rain is drawn first.
"""

import itertools
import operator
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.kde.weights import undifferentiated
from jaxhydro.models.spells import calendar
from jaxhydro.models.weather import kernel_density, normal_scores
from jaxhydro.models.weather.kernel_density import ROWS
from jaxhydro.models.weather.normal_scores import MONTH_OF_DAY, NODES, REACH
from jaxhydro.numerics import at_least, interpolate, look_up, matmul, once, uniform
from jaxhydro.stages.pipeline import Stage, WithNext
from jaxhydro.stages.random_bits import normal_variates
from jaxhydro.stages.scan import Plan, in_season, realize
from jaxhydro.stages.sites import Values, in_float32

_MEMORIES = (10, 90)  # days, of moving averages that keep the variance of months and of seasons
_FEWEST_IN_MONTH = 20  # complete days: most of one month, for its table of quantiles
_SAMPLE = 256  # days for a density, over ten to a predictor; nearby dates make up a shortfall
_FEWEST_IN_STATE = 64  # with fewer wet days, or dry, their regression would mostly fit noise
_CALIBRATION_DAYS = 730_000  # 2,000 years give a month's mean to 1% of a day's standard deviation
_STEPS_AT_ONCE = 731  # two years, as for rain
_CHUNK = 16  # rows; near the square root of their number, which makes the search shortest
_STREAM = 6
_LARGEST = float(np.finfo(np.float32).max)  # stands for no bound, so that all arrays are finite


class DailyKernels(NamedTuple):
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
) -> DailyKernels:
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
    model = in_float32(DailyKernels._make([*cycles, floors, mixing, bounds, scale, *tables]))
    return _with_monthly_means(model, values, rain, first, day)


def _with_monthly_means(
    model: DailyKernels, modelled: np.ndarray, rain: np.ndarray, first: int, day: np.ndarray
) -> DailyKernels:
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


@compiled("runs", effort=Effort.MOST)
def _mean_of_runs(sampler: "KernelSampler", rain: Array, runs: int) -> Array:
    keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), runs)
    given = WithNext().given(rain)
    return jax.vmap(lambda key: realize(key, sampler, len(rain), given).flows)(keys).mean(axis=0)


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


class _State(NamedTuple):
    past: tuple[Array, ...]
    # The start is drawn before the rain is seen, so it holds what to add if the first day is wet.
    if_wet: tuple[Array, ...]
    is_first: Array


class KernelSampler(NamedTuple):
    """A `StageSampler`, whose seasons are the days of the calendar's cycle.

    Its state is the predictors that come from the past. Short vectors are lists of numbers here,
    since under `vmap` an axis of a few entries does not vectorize.
    """

    kernels: DailyKernels
    log_weights: Array  # [month, state, 2 + variable, ROWS]: a place and a 1, times these
    days: Array  # [CYCLE]: the day of the year, from the run's first

    @property
    def plan(self) -> Plan:
        width = 1 + self.kernels.mean.shape[-1]
        plan = Plan(calendar.CYCLE, width, ("bounded",), (1, width), stream=_STREAM)
        return plan._replace(steps_at_once=_STEPS_AT_ONCE)

    def start(self, key: Array) -> _State:
        row = jax.random.randint(key, (), 0, ROWS, "int32")
        dry, wet = jnp.asarray(self.kernels.starts)[_month(self.days[0]), :, row, 1:-2]
        return _State(jnp.unstack(dry), jnp.unstack(wet - dry), jnp.float32(1))

    def step(
        self, state: _State, season: Array, bits: tuple[Array, ...], given: Any
    ) -> tuple[_State, Array, tuple[Array, ...]]:
        model, day = self.kernels, self.days[season]
        month, count = _month(day), model.mean.shape[-1]
        rain, following = (each[0].astype("float32") for each in undifferentiated(given))
        following = jnp.where(jnp.isnan(following), rain, following)  # past the end of given rain
        today, tomorrow = (
            [once(jnp.log(1 + each / model.rain_scale)), (each > 0).astype("float32")]
            for each in (rain, following)
        )
        wet = rain > 0
        past = [x + state.is_first * wet * y for x, y in zip(*state[:2], strict=True)]

        def chosen(by_state: Values) -> list[Array]:
            """The entries of this month's array for today's state of rain."""
            dry, rainy = map(jnp.unstack, in_season(by_state, month))
            return [jnp.where(wet, *pair) for pair in zip(rainy, dry, strict=True)]

        def times(vector: list[Array], by_state: Values) -> list[Array]:
            """Products with both states' matrices cost less than choosing each entry."""
            dry, rainy = (_products(vector, each) for each in in_season(by_state, month))
            return [jnp.where(wet, *pair) for pair in zip(rainy, dry, strict=True)]

        predictors = today[0], *past, *tomorrow
        x = [a - b for a, b in zip(predictors, chosen(model.centre), strict=True)]
        place: list[Any] = [*times(x[: 1 + count], model.whitening), 1.0]
        both = jnp.stack(
            [once(jnp.where(wet == on, at, 0)) for on in (False, True) for at in place]
        )
        logs = matmul(both, self.log_weights[month].reshape(-1, ROWS))
        row = _index(logs, uniform(bits[0])) + (2 * month + wet) * ROWS
        residuals = jnp.reshape(model.residuals, (-1, count)).T
        terms = (
            chosen(model.intercept),
            times(x, model.slopes),
            [look_up(each, row) for each in residuals],
            times([normal_variates(each) for each in bits[1:]], model.noise),
        )
        scores = [
            once(jnp.where(spread > 0, jnp.clip(sum(rest, first), -REACH, REACH), 0))
            for spread, first, *rest in zip(model.spread[day], *terms, strict=True)
        ]

        pairs = zip(past[count:-2], itertools.product(_MEMORIES, scores), strict=True)
        averages = [old + (new - old) / memory for old, (memory, new) in pairs]
        values, bounded = self._values(scores, day)
        state = _State((*scores, *averages, *today), state.if_wet, jnp.float32(0))
        return state, jnp.stack([rain, *values]), (bounded,)

    def _values(self, scores: list[Array], day: Array) -> tuple[list[Array], Array]:
        """The variables that have these scores, and whether any had to be moved to a bound."""
        model, tables = self.kernels, in_season(self.kernels.quantiles, _month(day))
        spots = ((each + REACH) * ((NODES - 1) / (2 * REACH)) for each in scores)
        modelled = [
            once(mean + spread * interpolate(table, 0, spot, NODES))
            for mean, spread, table, spot in zip(
                model.mean[day], model.spread[day], tables, spots, strict=True
            )
        ]
        floored = list(map(at_least, modelled, model.floors))
        values = _products(floored, jnp.asarray(model.mixing))
        kept = [once(jnp.clip(*each)) for each in zip(values, *model.bounds, strict=True)]
        moved = (a != b for a, b in zip(modelled + values, floored + kept, strict=True))
        return kept, reduce(operator.or_, moved)


def _products(vector: list[Array], matrix: Array) -> list[Array]:
    """`vector @ matrix`, written out."""
    columns = (map(operator.mul, vector, jnp.unstack(each)) for each in jnp.unstack(matrix, axis=1))
    return [reduce(operator.add, terms) for terms in columns]


def _month(day: Array) -> Array:
    return jnp.asarray(MONTH_OF_DAY, jnp.int32)[day]


def _index(logs: Array, variate: Array) -> Array:
    """Sample a row by its log weight: a chunk of rows first, and then a row within it.

    The running sums are a matrix product, which on a CPU is much faster than `cumsum`.
    """
    masses, chunks = jnp.exp(logs - logs.max()), ROWS // _CHUNK
    before = matmul(
        np.float32(np.arange(ROWS) < _CHUNK * np.arange(1, chunks + 1)[:, None]), masses
    )
    *ends, total = jnp.unstack(before)
    target = variate * total
    chunk = sum(((end < target).astype("int32") for end in ends), jnp.int32(0))
    left = target - reduce(lambda last, end: jnp.where(end < target, end, last), ends, 0 * total)
    own = jax.lax.dynamic_slice_in_dim(masses, chunk * _CHUNK, _CHUNK, allow_negative_indices=False)
    running = matmul(np.tril(np.ones((_CHUNK - 1, _CHUNK), np.float32)), own)
    return sum(((each < left).astype("int32") for each in jnp.unstack(running)), chunk * _CHUNK)


def prepare(kernels: DailyKernels, first: int) -> KernelSampler:
    """The sampler of realizations that start on day number `first`."""
    return _prepare(kernels, np.roll(calendar.days_of_year(), -first).astype(np.int32))


@compiled(effort=Effort.LEAST, remember=True)
def _prepare(kernels: DailyKernels, days: Array) -> KernelSampler:
    arrays = DailyKernels(*(jnp.asarray(each, "float32") for each in undifferentiated(kernels)))
    positions = jnp.swapaxes(arrays.positions, 2, 3)
    logs = jnp.concatenate([positions, -jnp.square(positions).sum(2, keepdims=True) / 2], axis=2)
    return KernelSampler(arrays, logs, days)


def stage(kernels: DailyKernels, first: int) -> Stage:
    """The stage that turns rain `[..., day, 1]` into `[..., day, 1 + variable]`, rain first.

    Args:
        first: The run's first day, counted from 1 January 1970.
    """
    return Stage(prepare(kernels, first), WithNext("variable_days"))
