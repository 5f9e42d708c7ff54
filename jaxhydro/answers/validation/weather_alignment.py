"""Lining up a record and ensembles of several variables: one comparison for each variable."""

import numpy as np
import xarray as xr

from jaxhydro.answers.validation.alignment import align
from jaxhydro.answers.validation.comparison import Comparison
from jaxhydro.data.ensembles import Ensemble, as_ensemble, first_month
from jaxhydro.data.record import Record
from jaxhydro.data.units import Unit, recognise
from jaxhydro.data.variables import FLOW, PRECIPITATION
from jaxhydro.data.weather import Variable, kind_of
from jaxhydro.errors import InputError, listing, warn

WATER = (PRECIPITATION, FLOW)
_DEGREE_WORDS = ("degrees", "degree", "deg", "°", "º", "_", " ", "elsius", "ahrenheit", "elvin")


def by_variable(record: Record) -> dict[Variable, Record]:
    """Each variable's record, in a unit that says whether its days are summed or averaged."""
    ends = np.cumsum([len(each.sites) for each in record.variables])
    parts = np.split(record.values, ends[:-1], axis=1)
    return {
        each: Record(values, record.start, record.step, each.sites, _unit(each), each.kind)
        for each, values in zip(record.variables, parts, strict=True)
    }


def _unit(variable: Variable) -> Unit | None:
    if variable.kind in WATER:
        return variable.unit
    name = variable.units or ""
    return Unit(name, name, None if variable.adds_up else 1.0)


def align_weather(
    record: Record, given: dict[str, xr.Dataset], start_month: int | None, source: Record | None
) -> tuple[list[Comparison], list[str]]:
    """As `align`. Piece i of every variable is of the same years of the same realization."""
    records = {
        variable: own
        for variable, own in by_variable(record).items()
        if all(variable.name in each for each in given.values())
    }
    names = [each.name for each in record.variables]
    if not records:
        held = "; ".join(f"{name} has {_names(each)}" for name, each in given.items())
        raise InputError(f"No variable is in all: the record has {listing(names)}; {held}.")
    offered = [str(x) for each in given.values() for x in _series(each)]
    judged = [each.name for each in records]
    if left := [repr(x) for x in dict.fromkeys(names + offered) if x not in judged]:
        warn(f"Left out {listing(left)}, which the record or an ensemble lacks.")

    known = np.concatenate([~np.isnan(each.values) for each in records.values()], axis=1)
    span = np.where(known.any(axis=1, keepdims=True), 0.0, np.nan)
    frame = Record(span, record.start, record.step, ("",), None, PRECIPITATION)
    alone = len({site for each in records for site in each.sites}) == 1
    sources = {} if source is None else by_variable(source)
    comparisons, notes = [], []
    for variable, own in records.items():
        try:
            made = {name: _ensemble(name, x, variable, alone) for name, x in given.items()}
            if start_month is None:
                start_month = first_month(next(iter(made.values())))
            comparison, more = align(
                own, made, start_month, sources.get(variable), frame, known.shape[1]
            )
        except InputError as error:
            raise InputError(f"{variable.name}: {error}") from None
        about = {name: dict(each.attrs) for name, each in given.items()}
        comparisons.append(comparison._replace(weather=variable, about=about))
        notes += more
    return comparisons, notes


def _series(data: xr.Dataset) -> list[str]:
    return [str(x) for x, own in data.items() if "time" in own.dims and own.dtype.kind in "fiu"]


def _names(data: xr.Dataset) -> str:
    return listing(_series(data)) or "none"


def _ensemble(name: str, data: xr.Dataset, variable: Variable, alone: bool) -> Ensemble:
    values = data[variable.name]
    units = values.attrs.get("units")
    if variable.kind not in WATER:
        if units and variable.units and _spelling(units) != _spelling(variable.units):
            raise InputError(f"{name} is in {units}, and the record in {variable.units}.")
        # The record's unit alone decides whether days are summed.
        values = values.drop_vars("record_mean", errors="ignore").copy(deep=False)
        values.attrs = {key: x for key, x in values.attrs.items() if key != "units"}
    ensemble = as_ensemble(values.rename(variable.kind), variable.sites[0])
    has = ensemble.flows[0].notnull().any("time").values
    if alone and has.tolist() == [True]:
        return ensemble
    if not set(np.array(ensemble.sites)[has]) & set(variable.sites):
        raise InputError(f"{name} has it at none of the sites {listing(variable.sites)}.")
    return ensemble if has.all() else ensemble._replace(flows=ensemble.flows[..., has])


def _spelling(units: object) -> object:
    """What is alike for degC, °C and Celsius, or for mm/d and mm/day."""
    text = str(units).casefold()
    for word in _DEGREE_WORDS:
        text = text.replace(word, "")
    return recognise(units) or text


def as_dataset(data: object, record: Record) -> xr.Dataset:
    """An ensemble for a record of several variables. A DataArray is the one that it names."""
    names = [each.name for each in record.variables]
    if isinstance(data, xr.DataArray) and (data.name in names or len(names) == 1):
        name = data.name if data.name in names else names[0]
        return data.to_dataset(name=name).assign_attrs(data.attrs)
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"The record has the variables {listing(names)}, so an ensemble is a Dataset of them, "
            f"or a DataArray named after one; got a {type(data).__name__}."
        )
    return data


def only_variable(data: xr.Dataset, record: Record) -> xr.DataArray:
    """The variable of a Dataset that a record of one variable is to be compared with."""
    names = _series(data)
    if len(names) > 1:
        names = [x for x in names if kind_of(x, data[x].attrs) == record.variable]
    if len(names) != 1:
        raise InputError(
            f"The ensemble has the variables {_names(data)}, and the record has one. "
            "Choose one of them, or give the record as a Dataset."
        )
    own = data[names[0]]
    if "site" in own.dims and "realization" in own.dims:
        own = own.isel(site=own.isel(realization=0).notnull().any("time").values)
    if kind_of(names[0], own.attrs) == PRECIPITATION:
        own = own.rename(PRECIPITATION)
    return own.assign_attrs({**data.attrs, **own.attrs})
