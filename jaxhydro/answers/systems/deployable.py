"""Deployable output: the largest demand at which every level of service is met."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import Array

from jaxhydro.answers.storage.summary import Z_95
from jaxhydro.answers.systems.file import Stated, load
from jaxhydro.answers.systems.inflows import Inflows, Part
from jaxhydro.answers.systems.operation import level_coordinates
from jaxhydro.answers.systems.simulation import annual_demand, inflows_of, level_reached, run
from jaxhydro.answers.systems.system import System, levels_of
from jaxhydro.compilation import Effort, compiled
from jaxhydro.data.sampling import require_some_weight
from jaxhydro.data.timing import Timing
from jaxhydro.engine.host import in_order
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.numerics import bisect

PERIODS = 10  # return periods of years, below which a frequency is mostly sampling error
DEMANDS = 10  # tried in each pass
PRECISION, _MOST_PASSES = 0.005, 8
_LANES, _STEPS = 128, 2**21  # the most realizations in a part, and steps of them all
# Years of one drought are not independent, so the sampling error is that of groups of years:
# realizations if there are this many, and otherwise so many stretches of each.
_GROUPS = 20


class Tally(NamedTuple):
    """Weighted sums over groups of years. A group's `f[demand, level]` is its own frequency."""

    weight: Any  # of w
    first: Any  # of w f
    squares: Any  # of w2, w2 f and w2 f2
    drift: Any  # of w d and w2 d2, where d is f in the later half less f in the earlier
    groups: Any

    @property
    def frequency(self) -> np.ndarray:
        return np.asarray(self.first / self.weight)

    @property
    def variance(self) -> np.ndarray:
        """Of the frequency."""
        f = self.frequency
        spread = self.squares[2] - 2 * f * self.squares[1] + f**2 * self.squares[0]
        return np.asarray(spread / self.weight**2 * self.groups / max(self.groups - 1, 1))


def deployable_output(
    system: Stated, flows: Any, *, warm_up: int | None = None, by_realization: bool = False
) -> xr.Dataset:
    """Find the largest demand at which every level of service is met, to within 0.5%.

    All demands are scaled together. A level is met if it or a severer one is reached in at most
    one year in its return period. A level that states none is not judged.

    Args:
        system: A system from `load`, or what that takes.
        flows: A record, an ensemble, or what `blocks` gives, which is drawn about three times.
            Weights are used.
        warm_up: The first years, which do not count because the reservoirs start as the file says.
            By default 10, or a third of a shorter ensemble; and none of a record or a forecast.
        by_realization: Give each realization a figure of its own, and nothing else. With
            `uncertainty=True` and ten return periods of years, that is the range over the drawn
            parameters.

    Returns:
        The `deployable_output` as a volume a year, and `scale`, that over the system's own demand.
        `lower` and `upper` bound its 95% confidence interval, for the sampling error alone, and are
        NaN where the years are too few. `binding` is the level that is lost first, and `frequency`
        is each level's at the deployable output. `frequency_by_demand` has every demand tried.

    Raises:
        InputError: No level states a return period, or no demand is too large.

    Example:
        >>> answer = jh.systems.deployable_output(system, jh.blocks(fitted, 60, 200))
        >>> answer["binding"].item() in ("hosepipe ban", "failure")
        True
    """
    system = load(system)
    allowed = allowed_frequencies(system)
    inflows = Inflows(system, flows, warm_up, passes=True)
    answer = (_of_each if by_realization else searched)(system, inflows, allowed)
    if not inflows.is_record:
        warn_of_few_years(system, answer.attrs["years" if by_realization else "effective_years"])
    return answer


def allowed_frequencies(system: System) -> np.ndarray:
    """By level. It is 1 for a level that is not judged."""
    periods = [*levels_of(system).values()]
    if all(each is None for each in periods):
        raise InputError(
            "The system states no level of service. Give a restriction a return_period, or add "
            "[failure] with one such as 500; inf allows no failure at all."
        )
    if not annual_demand(system) > 0:
        raise InputError("The system's demands are all zero, so they cannot be scaled.")
    return np.array([1 if each is None else (1 + 1e-9) / each for each in periods])


def rough_limit(system: System, inflows: Inflows) -> float:
    """The scale of the demands that would take all the mean inflow and all the storage."""
    volumes = inflows.sample.values[..., inflows.columns] * inflows.timing.volumes[:, None]
    own = inflows_of(system, list(np.abs(volumes.mean(axis=0).sum(axis=0)))).values()
    water = sum(map(abs, own)) + sum(each.capacity for each in system.reservoirs.values())
    return float(water / inflows.timing.years.sum() / annual_demand(system)) or 1.0


def largest_scale(system: System, inflows: Inflows) -> float:
    """One at which the first realizations fail in most years, which a limit may keep low."""
    scales = rough_limit(system, inflows) * 0.7 ** np.arange(DEMANDS)
    failing = _tally(system, inflows, scales, pilot=True).frequency[:, -1] > 0.5
    return float(scales[failing].min(initial=scales[0]))


def bracketed(
    system: System, inflows: Inflows, allowed: np.ndarray, first: np.ndarray | None = None
) -> tuple[float, float, dict[float, Tally]]:
    """The last scale that is met, the first that is not, and all that were tried.

    Each pass tries several between those two. The `first` may be a guess.
    """
    scales = first
    if scales is None:
        scales = np.linspace(0, largest_scale(system, inflows), DEMANDS + 1)[1:]
    tried: dict[float, Tally] = {}
    for number in range(_MOST_PASSES):
        tally = _tally(system, inflows, scales)
        tried |= {x: _at(tally, at) for at, x in enumerate(scales.tolist())}
        high = min((x for x in tried if (tried[x].frequency > allowed).any()), default=np.inf)
        low = max((x for x in tried if x < high), default=0)
        if high - low <= PRECISION * low:
            break
        ends = low, min(high, DEMANDS * low or high)
        if first is not None and not number:  # a guess seldom misses by much
            ends = np.clip(
                np.median(first) * (1 + 1.5 * DEMANDS * PRECISION * np.array([-1, 1])), *ends
            )
        scales = np.linspace(*ends, DEMANDS + 2)[1:-1]
    if high == np.inf:
        raise InputError(
            "Every level of service is met at any demand. Give [failure] a return_period."
        )
    return low, high, tried


def binding_level(lost: Tally, allowed: np.ndarray) -> int:
    return int(((lost.frequency - allowed) / np.maximum(allowed, 1e-12)).argmax())


def searched(system: System, inflows: Inflows, allowed: np.ndarray) -> xr.Dataset:
    low, high, tried = bracketed(system, inflows, allowed)
    names, lost = [*levels_of(system)], tried[high]
    binding = binding_level(lost, allowed)
    if not low:
        warn(f"The level of service for {names[binding]!r} is not met even with no demand.")
    _warn_of_drift(inflows, lost, binding, names[binding])
    order, demand = sorted(tried), annual_demand(system)
    curves = np.array([tried[x].frequency for x in order])
    years = float(len(inflows.years) * lost.weight**2 / lost.squares[0].max() / _stretches(inflows))
    ends = np.full(2, np.nan)
    if not inflows.is_record:
        ends = _interval(np.array(order), curves, lost, allowed, years)
    found = {
        "deployable_output": low * demand,
        "lower": np.minimum(ends[0], low) * demand,
        "upper": np.maximum(ends[1], high) * demand,
        "scale": low,
        "binding": names[binding],
        "frequency": ("level", tried[low or high].frequency),
        "frequency_by_demand": (("demand", "level"), curves),
    }
    about = {"realizations": lost.groups // _stretches(inflows), "years": len(inflows.years)}
    about |= {"effective_years": years, **inflows.attributes(system)}
    labels = {"demand": demand * np.array(order), **level_coordinates(system)}
    return xr.Dataset(found, labels, about)


def _at(tally: Tally, demand: int) -> Tally:
    own = (np.asarray(each)[..., demand, :] for each in (tally.first, tally.squares, tally.drift))
    return Tally(tally.weight, *own, tally.groups)  # type: ignore[call-arg, arg-type]


def _stretches(inflows: Inflows) -> int:
    return 1 if inflows.count >= _GROUPS else min(_GROUPS, len(inflows.years))


def _tally(system: System, inflows: Inflows, scales: np.ndarray, pilot: bool = False) -> Tally:
    stretches, count = _stretches(inflows), len(inflows.years)
    # Each year's weight in the frequency of each stretch, and then in the later half's excess.
    groups = np.arange(stretches)[:, None] == np.arange(count) * stretches // count
    later = np.sign(np.arange(count) - (count - 1) / 2) / max(count // 2, 1)
    sums = np.vstack([groups, later]).astype(np.float32)

    def of_part(part: Part) -> Tally:
        counts = _counts(system, part.values, inflows.timing, inflows.years, scales, sums)
        own = np.asarray(counts, float)[: len(part.weights)]
        f, d = own[:, :-1] * stretches / count, own[:, -1]
        w = part.weights
        return Tally(
            w.sum() * stretches,
            np.tensordot(w, f.sum(axis=1), 1),
            np.array([np.tensordot(w**2, (f**power).sum(axis=1), 1) for power in range(3)]),
            np.array([np.tensordot(w**power, d**power, 1) for power in (1, 2)]),
            len(w) * stretches,
        )

    total = Tally(0, 0, 0, 0, 0)
    size = min(_LANES, _STEPS // len(inflows.first.dates))
    for each in in_order(of_part, [inflows.pilot(size)] if pilot else inflows.parts(size)):
        total = Tally(*(a + b for a, b in zip(total, each, strict=True)))
    require_some_weight(np.array([total.weight]))
    return total


def years_reached(system: System, flows: Array, timing: Timing, years: Array, scale: Any) -> Array:
    """`[year, level]`: whether that level or a severer one is reached."""
    worst = level_reached(system, run(system, flows, timing, scale))[years].max(axis=1)
    return worst[:, None] > jnp.arange(len(system.restrictions) + 1, dtype=jnp.int8)[None]


@compiled(effort=Effort.MOST)
def _counts(
    system: System, flows: Array, timing: Timing, years: Array, scales: Array, sums: Array
) -> Array:
    """`[realization, sum, demand, level]`."""
    each = jax.vmap(years_reached, (None, 1, None, None, None), 2)
    reached = jax.vmap(each, (None, None, None, None, 0), 2)(system, flows, timing, years, scales)
    return jnp.einsum("sy,yldr->rsdl", sums, reached.astype(sums.dtype), precision="highest")


def _interval(
    scales: np.ndarray, curves: np.ndarray, near: Tally, allowed: np.ndarray, years: float
) -> np.ndarray:
    """The scales at which a level's frequency is 1.96 standard errors below and above its limit."""
    f, floor = near.frequency, 0.5 / years
    with np.errstate(divide="ignore", invalid="ignore"):
        design_effect = np.fmax(near.variance / (f * (1 - f) / years), 1)
    reach = Z_95 * np.sqrt(design_effect * allowed * (1 - allowed) / years)
    ends = []
    for level in np.flatnonzero(allowed < 1):
        limits = allowed[level] + np.array([-1, 1]) * reach[level]
        if not limits[0] > 0:
            return np.full(2, np.nan)
        rising = np.log(np.maximum.accumulate(curves[:, level]) + floor)
        ends.append(np.interp(np.log(limits + floor), rising, scales))
    return np.min(ends, axis=0)


def _warn_of_drift(inflows: Inflows, near: Tally, level: int, name: str) -> None:
    excess, square = near.drift[:, level]
    # Beyond three standard errors, and by a fifth of the frequency.
    is_clear = excess > max(3 * np.sqrt(square), 0.2 * near.first[level] / _stretches(inflows))
    if is_clear and not inflows.is_forecast:
        warn(
            f"{name!r} is reached more often in the later half of the realizations. Unless the "
            f"climate is meant to change, a warm-up of {counted(inflows.warm_up, 'year')} is too "
            "short for this storage: give a longer one (--warm-up, warm_up=), and more years."
        )


def longest_period(system: System) -> float:
    stated = [each for each in levels_of(system).values() if each is not None and each < np.inf]
    return float(max(stated, default=0))


def warn_of_few_years(system: System, years: float) -> None:
    if years * (1 + 1e-9) < PERIODS * (period := longest_period(system)):
        warn(
            f"{counted(round(years), 'year')} are too few for a return period of {period:,g} "
            "years, so the deployable output is mostly sampling error. Give "
            f"{PERIODS * period:,.0f} or more, after the warm-up."
        )


def _of_each(system: System, inflows: Inflows, allowed: np.ndarray) -> xr.Dataset:
    limit = 4 * rough_limit(system, inflows)  # beyond any that the drawn parameters allow
    most = np.floor(allowed * len(inflows.years)).astype(np.int32)

    def of_part(part: Part) -> xr.DataArray:
        found = _bisected(system, part.values, inflows.timing, inflows.years, most, limit)
        scales = xr.Variable("realization", np.asarray(found, float)[: len(part.weights)])
        return xr.Dataset({"scale": scales}, part.coordinates)["scale"]

    size = min(_LANES, 4 * _STEPS // len(inflows.first.dates))
    scale = xr.concat([*in_order(of_part, inflows.parts(size))], "realization")
    scale = scale.where(scale < 0.999 * limit, np.inf)
    about = {"realizations": len(scale), "years": len(inflows.years), **inflows.attributes(system)}
    found = {"deployable_output": scale * annual_demand(system), "scale": scale}
    return xr.Dataset(found, attrs=about)


@compiled(effort=Effort.MOST)
def _bisected(
    system: System, flows: Array, timing: Timing, years: Array, most: Array, limit: Array
) -> Array:
    def one(flows: Array) -> Array:
        def is_met(scale: Array) -> Array:
            return (years_reached(system, flows, timing, years, scale).sum(axis=0) <= most).all()

        high = jnp.asarray(limit, flows.dtype)
        return bisect(is_met, 0 * high, high, 15)[0]

    return jax.vmap(one, 1)(flows)
