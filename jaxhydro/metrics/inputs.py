"""What a user passes to a statistic: which axis is time, and whether a value is in range.

Labelled arrays are known by their attributes, so that the core needs neither xarray nor pandas.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

from jaxhydro.errors import InputError, warn

P = ParamSpec("P")
R = TypeVar("R")
Arguments = dict[str, Any]
# It may replace arguments by plain arrays, and returns the text of a warning if it has one.
Check = Callable[[Arguments], str | None]


class _Labelled(NamedTuple):
    values: np.ndarray
    dims: tuple[str, ...]
    indexes: dict[str, Any]

    def ordered(self, dims: list[str]) -> np.ndarray:
        """With an axis of length 1 for each of `dims` that it lacks."""
        values = self.values.transpose([self.dims.index(x) for x in dims if x in self.dims])
        lacking = tuple(at for at, x in enumerate(dims) if x not in self.dims)
        return np.expand_dims(values, lacking)


def checked(*checks: Check) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Run `checks` on a user's arguments.

    The package's own calls skip them: their axes are known, and may rightly have length 1.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        signature = inspect.signature(function)

        @wraps(function)
        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            frame = inspect.currentframe()
            caller = frame.f_back.f_globals.get("__name__", "") if frame and frame.f_back else ""
            if caller.startswith("jaxhydro."):
                return function(*args, **kwargs)
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            doubts = [check(bound.arguments) for check in checks]
            result = function(*bound.args, **bound.kwargs)  # first, as it may refuse the call
            for doubt in filter(None, doubts):
                warn(doubt)
            return result

        return run

    return decorate


def series(
    name: str, *, seasonal: tuple[str, ...] = (), each: tuple[str, ...] = (), sample: bool = False
) -> Check:
    """Put time last in argument `name`, and match other labelled arguments to it by dimension.

    Args:
        seasonal: The arguments that are `[..., season]`.
        each: The arguments that are `[...]`, with a value for each series.
        sample: The order of the values does not matter, so they need not be over time.
    """

    def check(arguments: Arguments) -> str | None:
        flows = _labelled(arguments[name])
        if flows is None:
            shape = _shape(arguments[name])
            if shape[-1:] == (1,):
                return (
                    f"The last axis of {name} is taken as time, but has length 1 (the shape is "
                    f"{shape}), so each value counts as a whole series. If that axis is the site, "
                    f"pass {name}[..., 0], or pass the DataArray itself."
                )
            return None
        time = _time_dimension(name, flows.dims, sample)
        leading = [dim for dim in flows.dims if dim != time]
        arguments[name] = flows.ordered([*leading, time])
        for other in (*seasonal, *each):
            last = time if other in seasonal else None
            arguments[other] = _matched(other, arguments[other], flows, leading, last)
        if arguments[name].shape[-1] == 1:
            return f"The dimension {time!r} of {name} has length 1, so each series is one value."
        return None

    return check


def years_by_seasons(arguments: Arguments) -> str | None:
    """Put the year and the season last in `flows`."""
    if flows := _labelled(arguments["flows"]):
        dims = list(flows.dims)
        year = next((dim for dim in ("year", "time") if dim in dims), None)
        season = next((dim for dim in ("season", "month") if dim in dims), None)
        if year and season:
            dims = [*(dim for dim in dims if dim not in (year, season)), year, season]
        elif dims[-1] == "time" or (
            dims[-1] in ("site", "realization") and flows.values.shape[-1] > 1
        ):
            raise InputError(
                f"Expected flows[..., year, season], got the dimensions {flows.dims}. Select a "
                "site and reshape whole years, as in values.reshape(realizations, -1, 12)."
            )
        arguments["flows"] = flows.ordered(dims)
    shape = _shape(arguments["flows"])
    if len(shape) < 2:
        raise InputError(f"Expected flows[..., year, season], got the shape {shape}.")
    if shape[-2] == 1:
        return f"Expected flows[..., year, season], and the shape {shape} has only one year."
    return None


def by_realization(arguments: Arguments) -> None:
    """Put the realization last in `made`, and match `recorded` to it."""
    made = _labelled(arguments["made"])
    if made and "realization" in made.dims:
        leading = [dim for dim in made.dims if dim != "realization"]
        arguments["made"] = made.ordered([*leading, "realization"])
        arguments["recorded"] = _matched("recorded", arguments["recorded"], made, leading, None)


def within(name: str, least: float, most: float, meaning: str, *, gaps: bool = False) -> Check:
    """Refuse known values that are out of range or infinite; and NaN, unless `gaps`."""

    def check(arguments: Arguments) -> None:
        require_within(name, arguments[name], least, most, meaning, gaps=gaps)

    return check


def require_within(
    name: str, given: Any, least: float, most: float, meaning: str, *, gaps: bool = False
) -> None:
    if not known(given):
        return
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be {meaning}; got {given!r}.") from None
    right = (np.isfinite(values) & (least <= values) & (values <= most)) | (gaps & np.isnan(values))
    if not right.all():
        raise InputError(f"{name} must be {meaning}; got {values[~right][0]:g}.")


def whole(name: str, least: int) -> Check:
    def check(arguments: Arguments) -> None:
        values = np.asarray(arguments[name] if known(arguments[name]) else least)
        if values.dtype.kind not in "iu" or (values < least).any():
            raise InputError(
                f"{name} takes whole numbers from {least} up; got {arguments[name]!r}."
            )

    return check


def require_seasons(name: str, flows: jax.Array, *seasonal: jax.Array) -> None:
    """Refuse arrays `[..., season]` that cannot repeat along `flows[..., time]`."""
    if flows.ndim == 0 or not all(1 <= each.shape[-1] <= flows.shape[-1] for each in seasonal):
        raise InputError(
            f"Expected flows[..., time] and {name} with no more seasons than there are steps, "
            f"got shapes {' and '.join(str(each.shape) for each in (flows, *seasonal))}."
        )


def known(values: Any) -> bool:
    """Whether values are concrete. Under `jit`, `vmap` or `grad` only shapes can be checked."""
    if isinstance(values, list | tuple):
        return all(map(known, values))
    return not isinstance(values, jax.core.Tracer)


def _shape(values: Any) -> tuple[int, ...]:
    if isinstance(values, list | tuple):
        return (len(values), *(_shape(values[0]) if values else ()))
    return np.shape(values)


def _labelled(values: Any) -> _Labelled | None:
    """Read a DataArray, or a pandas object indexed by dates. Anything else gives None."""
    if hasattr(values, "data_vars"):
        raise InputError("Expected an array, got a Dataset. Select one of its variables.")
    if hasattr(values, "dims") and hasattr(values, "indexes") and values.dims:
        return _Labelled(np.asarray(values), tuple(values.dims), dict(values.indexes))
    if hasattr(getattr(values, "index", None), "year"):
        sites = {"site": values.columns} if values.ndim == 2 else {}
        return _Labelled(np.asarray(values), ("time", *sites), sites)
    return None


def _time_dimension(name: str, dims: tuple[str, ...], sample: bool) -> str:
    if sample and dims[-1] == "realization":
        return dims[-1]
    if "time" in dims:
        return "time"
    if dims[-1] not in ("site", "realization"):
        return dims[-1]
    if "year" in dims and not {"season", "month"} & set(dims):
        return "year"
    if sample:
        return dims[-1]
    raise InputError(f"{name} has no dimension 'time', but {dims}. Rename the one that is time.")


def _matched(name: str, given: Any, flows: _Labelled, leading: list[str], time: str | None) -> Any:
    """`given` with axes that broadcast against `leading`, and then seasons if there is a `time`."""
    if hasattr(given, "_fields"):
        return type(given)(*(_matched(name, part, flows, leading, time) for part in given))
    other = _labelled(given)
    is_series = other is None and hasattr(given, "iloc") and given.ndim == 1
    if is_series and set(given.index) == set(flows.indexes.get("site", ())):  # a DataFrame's means
        other = _Labelled(np.asarray(given), ("site",), {"site": given.index})
    if other is None:
        return np.asarray(given) if hasattr(given, "to_numpy") else given
    for dim in set(leading) & set(other.indexes) & set(flows.indexes):
        if not other.indexes[dim].equals(flows.indexes[dim]):
            raise InputError(f"The labels of {dim!r} in {name} differ from those of the flows.")
    own = [dim for dim in other.dims if dim not in leading]
    if time is None:
        if "time" in own:
            raise InputError(f"{name} cannot vary over time, but has the dimensions {other.dims}.")
        return other.ordered([*own, *leading])
    season = own[-1] if own and time not in own else time
    return other.ordered([*(dim for dim in own if dim != season), *leading, season])
