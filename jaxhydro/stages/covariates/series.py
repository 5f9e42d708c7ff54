"""From the user's dated covariates to values in a model's steps."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.quality import Remedy, padding, remedy_for, screen_for_codes
from jaxhydro.data.record import Record
from jaxhydro.data.sampling import weights_of
from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError, warn

Given = Labelled | Mapping[Any, Any] | Sequence[Any]  # the last two hold more of the same

_UNNAMED = "covariate"
_LEAST_SHARE = 0.8  # of a step's days, for their mean to stand for the step


class CovariateSeries(NamedTuple):
    """Covariates, each as a record whose sites are its realizations."""

    records: dict[str, Record]
    numbers: np.ndarray | None  # of the realizations, if each has a path of its own
    coords: dict[Hashable, xr.Variable]  # with a value for each of those, such as a weight

    @property
    def names(self) -> list[str]:
        return list(self.records)

    @property
    def span(self) -> tuple[np.datetime64, np.datetime64]:
        """The first day that all covariates reach, and the day after the last."""
        ends = [_edges(each)[[0, -1]] for each in self.records.values()]
        return max(first for first, _ in ends), min(end for _, end in ends)

    @property
    def period(self) -> str:
        first, end = self.span
        return f"{first} to {end - steps.DAY}"

    def in_steps(self, start: np.datetime64, count: int, step: Step) -> np.ndarray:
        """`[realization, step, covariate]`: means over time, and NaN where too little is known."""
        edges = steps.step_starts(start, count + 1, step)
        means = [_means(each, edges).T for each in self.records.values()]
        return np.stack(np.broadcast_arrays(*means), axis=2)


def as_series(given: Given, *, is_recorded: bool = False) -> CovariateSeries:
    """From a Series, DataFrame, DataArray or Dataset, or a mapping or list of those.

    A path may be held at one level, but in a series that `is_recorded` that may be padding.
    """
    records, numbers = {}, None
    coords: dict[Hashable, xr.Variable] = {}
    for name, each in _named(given):
        if name in records:
            raise InputError(f"Two covariates are named {name!r}. Give each a name of its own.")
        if isinstance(each, xr.DataArray) and "realization" in each.dims:
            own = each.get_index("realization").to_numpy()
            if numbers is not None and not np.array_equal(own, numbers):
                raise InputError("The covariates' paths must be for the same realizations.")
            weights_of(each)  # refuses any that are not weights
            for key, labels in each.coords.variables.items():
                is_label = labels.dims == ("realization",) and key != "realization"
                if is_label and not coords.setdefault(key, labels.compute()).equals(labels):
                    if key == "weight":
                        raise InputError("The covariates' paths must have the same weights.")
                    warn(f"The covariates' paths differ in {key!r}. The first one's is kept.")
            numbers, each = own, each.drop_vars("site", errors="ignore").rename(realization="site")
        try:
            records[name] = as_record(each)
        except InputError as error:
            raise InputError(f"The covariate {name!r}: {error}") from None
        _screen(name, records[name], remedy_for(each), is_recorded)
    if not records:
        raise InputError("No covariate was given.")
    return CovariateSeries(records, numbers, coords)


def _named(given: Given) -> list[tuple[str, xr.DataArray | pd.Series]]:
    if isinstance(given, Mapping):  # a Dataset is one
        parts = [(str(name), _named(each)) for name, each in given.items()]
        return [
            (name if len(inner) == 1 else f"{name} {own}", each)
            for name, inner in parts
            for own, each in inner
        ]
    if isinstance(given, list | tuple):
        return [pair for each in given for pair in _named(each)]
    if isinstance(given, pd.DataFrame):
        return _named(as_record(given).to_xarray())
    if not isinstance(given, xr.DataArray | pd.Series):
        raise InputError(
            "Covariates are dated series: a pandas Series or DataFrame, an xarray DataArray or "
            f"Dataset, or a dict of those; got a {type(given).__name__}."
        )
    if isinstance(given, xr.DataArray):
        for across in ("covariate", "site"):
            if across in given.dims:
                names = enumerate(given.get_index(across))
                return [(str(name), given.isel({across: at}, drop=True)) for at, name in names]
            if across in given.coords and not given[across].ndim:
                return [(str(given[across].item()), given)]
    return [(_UNNAMED if given.name is None else str(given.name), given)]


def _screen(name: str, record: Record, remedy: Remedy, is_recorded: bool) -> None:
    subject = f"The covariate {name!r}"
    if np.isnan(record.values).all():
        raise InputError(f"{subject} has no values.")
    screen_for_codes(record, subject, remedy)
    if is_recorded and (padded := padding(record)):
        value, finding = padded
        warn(f"{subject} {finding}, and that was used. If it is padding, {remedy([value])}.")


def _edges(record: Record) -> np.ndarray:
    """Of its steps, from the first that is known to the last."""
    known = np.flatnonzero(~np.isnan(record.values).all(axis=1))
    return steps.step_starts(record.start, known[-1] + 2, record.step)[known[0] :]


def _means(record: Record, edges: np.ndarray) -> np.ndarray:
    """`[step, site]`: the record's mean between each pair of edges, weighted by days."""
    own = steps.step_starts(record.start, len(record.values) + 1, record.step)
    cuts = np.union1d(edges, own[(own > edges[0]) & (own < edges[-1])])
    rows = np.searchsorted(own, cuts[:-1], "right") - 1
    inside = (rows >= 0) & (rows < len(record.values))
    values = np.where(inside[:, None], record.values[rows * inside], np.nan)
    days, firsts = np.diff(cuts).astype(float)[:, None], np.searchsorted(cuts, edges[:-1])
    known = np.add.reduceat(days * ~np.isnan(values), firsts)
    means = np.add.reduceat(days * np.nan_to_num(values), firsts) / np.maximum(known, 1)
    return np.where(known >= _LEAST_SHARE * np.diff(edges).astype(float)[:, None], means, np.nan)
