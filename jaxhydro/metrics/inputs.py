"""What a user passes to a statistic: its time axis and dates, and whether a value is in range.

Labelled arrays are known by their attributes, so that the core needs neither xarray nor pandas.
"""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

from jaxhydro.errors import InputError, counted, warn
from jaxhydro.metrics.dates import Dates, EvenSteps, dates_in, even_steps

P = ParamSpec("P")
R = TypeVar("R")
Arguments = dict[str, Any]
# It may replace arguments by plain arrays, and returns the text of a warning if it has one.
Check = Callable[[Arguments], str | None]


class _Labelled(NamedTuple):
    values: np.ndarray
    dims: tuple[str, ...]
    indexes: dict[str, Any]
    weighted: tuple[str, ...] = ()  # the dimensions of a coordinate `weight` that varies

    def ordered(self, dims: list[str]) -> np.ndarray:
        """With an axis of length 1 for each of `dims` that it lacks."""
        values = self.values.transpose([self.dims.index(x) for x in dims if x in self.dims])
        lacking = tuple(at for at, x in enumerate(dims) if x not in self.dims)
        return np.expand_dims(values, lacking)


class _TimeAxis(NamedTuple):
    name: str
    dates: Dates | None
    steps: EvenSteps | None  # None where the rows stay as they are
    notes: list[str]  # to add to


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
            doubts: list[str] = []
            try:
                doubts.extend(filter(None, (check(bound.arguments) for check in checks)))
                result = function(*bound.args, **bound.kwargs)
            except InputError as error:  # a doubt may be its cause, as absent rows are of a gap
                raise InputError(" ".join([str(error), *doubts])) from error.__cause__
            for doubt in doubts:
                warn(doubt)
            return result

        return run

    return decorate


def series(
    name: str, *, seasonal: tuple[str, ...] = (), each: tuple[str, ...] = (), sample: bool = False
) -> Check:
    """Put time last in argument `name`, in even steps, and match other labelled arguments to it.

    Args:
        seasonal: The arguments that are `[..., season]`.
        each: The arguments that are `[...]`, with a value for each series.
        sample: The order of the values does not matter, so they need not be over time.
    """
    return lambda arguments: over_time(arguments, name, seasonal, each, sample)[1]


def over_time(
    arguments: Arguments,
    name: str,
    seasonal: tuple[str, ...] = (),
    each: tuple[str, ...] = (),
    sample: bool = False,
    per_year: float | None = None,
) -> tuple[EvenSteps | None, str]:
    """The check of `series`. It gives the steps of dated rows too, and a warning or no text."""
    flows = _labelled(arguments[name])
    if flows is None:
        shape = _shape(arguments[name])
        lone = (
            f"The last axis of {name} is taken as time, but has length 1 (the shape is "
            f"{shape}), so each value counts as a whole series. If that axis is the site, "
            f"pass {name}[..., 0], or pass the DataArray itself."
        )
        return None, lone if shape[-1:] == (1,) else ""
    time = _time_dimension(name, flows.dims, sample)
    leading = [dim for dim in flows.dims if dim != time]
    values, dates = flows.ordered([*leading, time]), dates_in(flows.indexes.get(time))
    steps, notes = None, _of_weights(name, flows, time)
    if dates and not sample:
        steps = even_steps(name, dates, values, per_year)
        values, notes = steps.lay_out(values), notes + steps.notes
    elif dates and (repeats := dates.index.duplicated().sum()):
        notes.append(f"The dates of {counted(repeats, 'row')} of {name} repeat. Each row counts.")
    arguments[name] = values
    for other in (*seasonal, *each):
        axis = _TimeAxis(time, dates, steps, notes) if other in seasonal else None
        arguments[other] = _matched(other, arguments[other], flows, leading, axis)
    if values.shape[-1] == 1:
        notes.append(f"The dimension {time!r} of {name} has length 1, so each series is one value.")
    return steps, " ".join(notes)


def daily_rows(name: str) -> Check:
    """Put the dated rows of `name[day, ...]` on consecutive days.

    A function with a `first_year` and a `start_month` gets those of the earliest date.
    """

    def check(arguments: Arguments) -> str | None:
        if not is_dated(arguments[name]):
            return None
        steps, doubt = over_time(arguments, name)
        values = arguments[name] = np.moveaxis(arguments[name], -1, 0)
        if steps is None:
            return doubt
        if steps.per_year != 365.25 or steps.dates is None:
            return f"{doubt} The rows of {name} count as days of the Gregorian calendar.".strip()
        if "first_year" in arguments:
            first = steps.dates[0].astype("M8[D]")
            year, month, day = map(int, str(first).split("-"))
            if (arguments["first_year"], arguments["start_month"], 1) != (year, month, day):
                doubt += f" The dates of {name} start on {first}, and so set its year and month."
            before = np.full((day - 1, *values.shape[1:]), np.nan)
            arguments.update(
                {name: np.concatenate([before, values])}, first_year=year, start_month=month
            )
        return doubt.strip()

    return check


def _of_weights(name: str, given: _Labelled, along: str | None = None) -> list[str]:
    """A result is a plain array, which cannot carry the weights of a selection."""
    if along in given.weighted:
        return [
            f"The weights of {name} are not used: each realization counts once. Use np.average or "
            "np.quantile with those weights, or the ensemble that these were selected from."
        ]
    kept = (
        f"The result does not keep the weights of {name}. Its realizations are in the same order, "
        f"so give any mean or quantile over them the weights {name}['weight']."
    )
    return [kept] if given.weighted else []


def years_by_seasons(arguments: Arguments) -> str | None:
    """Put the year and the season last in `flows`."""
    notes, years = [], getattr(arguments["flows"], "index", None)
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
        arguments["flows"], notes = flows.ordered(dims), _of_weights("flows", flows)
        years = flows.indexes.get(dims[-2]) if len(dims) > 1 else None
    shape = _shape(arguments["flows"])
    if len(shape) < 2:
        raise InputError(f"Expected flows[..., year, season], got the shape {shape}.")
    if dates := dates_in(years):
        values = np.asarray(arguments["flows"])
        steps = even_steps("flows", dates, values.mT)
        arguments["flows"], notes = steps.lay_out(values, -2), notes + steps.notes
    if shape[-2] == 1:
        notes.append(f"Expected flows[..., year, season], and the shape {shape} has only one year.")
    return " ".join(notes)


def by_realization(arguments: Arguments) -> str | None:
    """Put the realization last in `made`, and match `recorded` to it."""
    made = _labelled(arguments["made"])
    if made and "realization" in made.dims:
        leading = [dim for dim in made.dims if dim != "realization"]
        arguments["made"] = made.ordered([*leading, "realization"])
        arguments["recorded"] = _matched("recorded", arguments["recorded"], made, leading, None)
    return " ".join(_of_weights("made", made, "realization")) if made else None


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


def is_dated(values: Any) -> bool:
    labelled = _labelled(values)
    return labelled is not None and any(map(dates_in, labelled.indexes.values()))


def _shape(values: Any) -> tuple[int, ...]:
    if isinstance(values, list | tuple):
        return (len(values), *(_shape(values[0]) if values else ()))
    return np.shape(values)


def _labelled(values: Any) -> _Labelled | None:
    """Read a DataArray, or a pandas object indexed by dates. Anything else gives None."""
    if hasattr(values, "data_vars"):
        raise InputError("Expected an array, got a Dataset. Select one of its variables.")
    if hasattr(values, "dims") and hasattr(values, "indexes") and values.dims:
        weights = values.coords.get("weight")
        weighted = weights.dims if weights is not None and len(np.unique(weights)) > 1 else ()
        return _Labelled(np.asarray(values), tuple(values.dims), dict(values.indexes), weighted)
    if not dates_in(index := getattr(values, "index", None)):
        return None
    if values.ndim == 1:
        return _Labelled(np.asarray(values), ("time",), {"time": index})
    if values.index.dtype.kind in "iu":  # a table of years by seasons
        return None
    return _Labelled(np.asarray(values), ("time", "site"), {"time": index, "site": values.columns})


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


def _matched(
    name: str, given: Any, flows: _Labelled, leading: list[str], time: _TimeAxis | None
) -> Any:
    """`given` with axes that broadcast against `leading`, and then seasons if there is a `time`."""
    if hasattr(given, "_fields"):
        return type(given)(*(_matched(name, part, flows, leading, time) for part in given))
    other = _labelled(given)
    if other is None and hasattr(given, "iloc") and given.ndim == 1:
        if set(given.index) == set(flows.indexes.get("site", ())):  # a DataFrame's means
            other = _Labelled(np.asarray(given), ("site",), {"site": given.index})
        elif time:
            return _on_axis(name, np.asarray(given), given.index, time)
    if other is None:
        return np.asarray(given) if hasattr(given, "to_numpy") else given
    for dim in set(leading) & set(other.indexes) & set(flows.indexes):
        if not other.indexes[dim].equals(flows.indexes[dim]):
            raise InputError(f"The labels of {dim!r} in {name} differ from those of the flows.")
    own = [dim for dim in other.dims if dim not in leading]
    if time is None:
        if "time" in own and hasattr(given, "iloc") and given.index.dtype.kind in "iu":
            return other.values  # a value for each year, as for each series of a table of years
        if "time" in own:
            raise InputError(f"{name} cannot vary over time, but has the dimensions {other.dims}.")
        return other.ordered([*own, *leading])
    season = own[-1] if own and time.name not in own else time.name
    values = other.ordered([*(dim for dim in own if dim != season), *leading, season])
    return _on_axis(name, values, other.indexes.get(season), time)


def _on_axis(name: str, values: np.ndarray, index: Any, time: _TimeAxis) -> np.ndarray:
    """Match `values[..., row]`, whose `index` holds dates or months, to the dates of the flows."""
    if time.dates is None or index is None:
        return values
    if own := dates_in(index):
        if np.array_equal(own.instants, time.dates.instants) and time.steps is None:
            return values
        rows = even_steps(name, own, values).rows
        at = np.searchsorted(own.instants[rows], time.dates.instants).clip(max=len(rows) - 1)
        found, shared = values[..., rows[at]], own.instants[rows[at]] == time.dates.instants
        # As many rows from another date may be a lag, and fewer may be a year that repeats.
        same_start = own.instants.min() == time.dates.instants.min()
        if not shared.all() and not time.steps and (same_start or len(index) != len(shared)):
            return np.where(shared, found, np.nan)
        if not shared.all():
            time.notes.append(
                f"The dates of {name} differ from those that it goes with, so its rows were taken "
                "in turn from the first. To match rows by date, align the two beforehand."
            )
            return values[..., rows] if time.steps else values
    elif len(index) == 12 and set(index) == set(range(1, 13)):
        months = time.dates.months % 12
        if str(index.name).casefold() != "month":
            if time.dates.months.min() % 12 + 1 != index[0]:
                time.notes.append(
                    f"The 12 values of {name} run from the first step. If they are numbered by "
                    "calendar month, name their index 'month'."
                )
            return values
        found = values[..., np.argsort(np.asarray(index))[months]]
    else:
        return values
    # A gap in the flows decides the result, so any value will do beside it.
    return found[..., time.steps.spread(np.arange(found.shape[-1]))] if time.steps else found
