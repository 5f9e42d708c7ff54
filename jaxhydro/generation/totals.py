"""The user's totals, checked and lined up with a model's years and sites."""

import calendar
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxhydro.arguments import MOST_REALIZATIONS
from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_record
from jaxhydro.data.ensembles import DIMENSIONS, as_ensemble
from jaxhydro.data.joining import COUNT
from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step
from jaxhydro.data.weeks import STAMP
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.models.registry import SPECS

_FAR_ABOVE, _FAR_BELOW = 1.5, 3.0  # times the record's largest total, and under its smallest
_ABSURD = 1e9  # times the record's largest total; float32 must hold the parts
# The attributes that are true only of the totals' own values, or of the model that drew them.
_NOT_OF_PARTS = {
    *("units", "standard_name", "cell_methods", "valid_min", "valid_max", "valid_range"),
    *("actual_range", "bandwidth", "notes", STAMP),
    *(option for spec in SPECS for option in spec.options),
}


class TotalSeries(NamedTuple):
    flows: np.ndarray  # [realization, time, modelled site or total]
    start: np.datetime64
    step: Step

    @property
    def dates(self) -> np.ndarray:
        return steps.step_starts(self.start, self.flows.shape[1], self.step)


class Totals(NamedTuple):
    series: TotalSeries  # with one site, or with all that are modelled
    numbers: np.ndarray | None  # of the realizations, if they are an ensemble
    coords: Mapping[Hashable, xr.Variable]  # besides the axes
    attributes: Mapping[Hashable, object]


def as_totals(data: Labelled | ArrayLike, labels: Labels) -> Totals:
    attributes = getattr(data, "attrs", {})
    if isinstance(data, xr.DataArray) and "realization" in data.dims:
        ensemble = as_ensemble(data, "total")
        series = TotalSeries(ensemble.flows.values, ensemble.dates[0], ensemble.step)
        names, unit = ensemble.sites, ensemble.unit
        numbers, data = _numbers_of(data["realization"].values), ensemble.flows
    elif isinstance(data, Labelled):
        record = as_record(data, lone=True)
        series = TotalSeries(record.values[None], record.start, record.step)
        names, unit, numbers = list(record.sites), record.unit, None
    else:
        series, names, unit = _of_array(data, labels.after_record), ["total"], None
        numbers = np.arange(len(series.flows)) if np.ndim(data) == 2 else None

    if unit and labels.unit and unit != labels.unit.at(series.step):
        raise InputError(
            f"The totals are in {unit.name} and the record is in {labels.unit.name}. "
            "Convert one to the other's units."
        )
    if len(labels.sites) == 1 < len(names) and numbers is None:
        warn(f"Took the {len(names)} columns of totals as realizations: {listing(names)}.")
        series, numbers, names = series._replace(flows=series.flows.T), np.arange(len(names)), [""]
    _require_finite(series)
    series = _in_model_years(_at_model_sites(series, names, labels), labels)
    coords = _coordinates(data, names, labels.sites) if isinstance(data, xr.DataArray) else {}
    return Totals(series, numbers, coords, attributes)


def _coordinates(
    data: xr.DataArray, names: list[str], sites: tuple[str, ...]
) -> dict[Hashable, xr.Variable]:
    """Those that the parts can have, at `sites`. A realization's total stands for all of them."""
    kept, lost = {}, []
    for name, own in data.coords.variables.items():
        if name in DIMENSIONS or str(name).startswith("record_mean"):
            continue
        if "site" in own.dims and set(sites) <= set(names):
            own = own.isel(site=[names.index(site) for site in sites])
        elif "site" in own.dims and len(names) == 1 and (len(sites) == 1 or own.ndim > 1):
            own = own.isel(site=[0] * len(sites))
        elif "site" in own.dims:
            lost.append(name)
        if not set(own.dims) <= {"realization", "site"}:
            lost.append(name)
        if name not in lost:
            kept[name] = own.compute()
    if lost:
        warn(
            f"The parts have other dates or sites than the totals, and so lack their coordinates: "
            f"{listing([*dict.fromkeys(lost)])}."
        )
    return kept


def with_labels_of(totals: Totals, parts: xr.DataArray) -> xr.DataArray:
    """The parts, with the totals' weights, scenario and whatever else still holds of them."""
    given = totals.attributes
    kept = {
        name: value
        for name, value in given.items()
        if not (name in parts.attrs or name in _NOT_OF_PARTS or COUNT.fullmatch(str(name)))
    }
    origin = {f"totals_{x}": given[x] for x in ("seed", "model_hash") if x in given}
    return parts.assign_coords(totals.coords).assign_attrs({**kept, **origin})


def _name_first(series: TotalSeries, chosen: np.ndarray) -> str:
    """The first of the totals where `chosen[realization, time, site]` holds, for a message."""
    place = np.unravel_index(chosen.argmax(), chosen.shape)
    among = f" of series {place[0] + 1}" if len(chosen) > 1 else ""
    return f"{series.flows[place]:g} in {series.step.step_name(series.dates[place[1]])}{among}"


def _of_array(data: ArrayLike, start: np.datetime64) -> TotalSeries:
    try:
        values = np.asarray(data, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            "Totals are a DataArray, Series or DataFrame indexed by date, or annual values over "
            f"[year] or [realization, year]; got a {type(data).__name__} that is neither. "
            "Read a file with jaxhydro.read."
        )
    return TotalSeries(np.atleast_2d(values)[..., None], start, Step.ANNUAL)


def _numbers_of(named: np.ndarray) -> np.ndarray:
    """Realizations keep their numbers if they have them, so that a slice gives the same parts."""
    numbered = named.dtype.kind in "iu" and 0 <= named.min() <= named.max() < MOST_REALIZATIONS
    if numbered and (np.diff(named.astype(np.int64)) > 0).all():
        return named.astype(np.int64)
    warn(f"Numbered the realizations from 0, in the order {listing(named.tolist())}.")
    return np.arange(len(named))


def _require_finite(series: TotalSeries) -> None:
    if (missing := ~np.isfinite(series.flows)).any():
        raise InputError(
            f"The totals lack {counted(missing.sum(), 'value')}: the first is "
            f"{_name_first(series, missing)}. Fill them in, or split each stretch on its own."
        )


def _at_model_sites(series: TotalSeries, names: list[str], labels: Labels) -> TotalSeries:
    sites, sums = labels.sites, labels.sums
    modelled = [sites[site] for site in sums.modelled]
    if len(sites) == len(names) == 1 or (len(names) == 1 and names[0] not in sites):
        # The copies of a lone site are all that share its total.
        return (
            series._replace(flows=series.flows / len(sites))
            if len(modelled) == 1 < len(sites)
            else series
        )
    if set(modelled) <= set(names) <= set(sites):
        flows = series.flows[..., [names.index(site) for site in modelled]]
        implied = sums.expand(flows)[..., [sites.index(name) for name in names]]
        if not np.allclose(implied, series.flows, rtol=1e-3, atol=1e-3 * abs(flows).mean()):
            warn("Sites that are sums in the record are not so in the totals, and were recomputed.")
        return series._replace(flows=flows)
    copies = sums.copies
    if len(names) == 1 and len(sums[sites.index(names[0])]) == len(copies) and not np.ptp(copies):
        return series._replace(flows=series.flows * copies[0])  # a main stem, beside its parts
    raise InputError(
        f"The totals are for {listing([*map(repr, names)])}, and the model's sites are "
        f"{listing([*map(repr, sites)])}. Give a column for each site, or one for the sum of them "
        "all under another name, such as 'total'."
    )


def _in_model_years(series: TotalSeries, labels: Labels) -> TotalSeries:
    if series.step not in (Step.ANNUAL, labels.step):
        either = " or ".join(dict.fromkeys(["annual", labels.step.label]))
        raise InputError(f"The totals are {series.step.label}, and the model splits {either} ones.")
    month, wanted = int(steps.month_of(series.start)), labels.start_month
    if (month - wanted) % series.step.value == 0:
        return series
    if month != 1 or series.step is not Step.ANNUAL:
        raise InputError(
            f"The totals start in {calendar.month_name[month]}, and the model's years in "
            f"{calendar.month_name[wanted]}. Fit it with --start-month {month}."
        )
    year = int(steps.year_of(series.start))
    start = steps.water_year_start(year, wanted)
    warn(
        f"The model's years start in {calendar.month_name[wanted]}, so the total for {year} is "
        f"taken as the water year that starts in {Step.MONTHLY.date_text(start)}. If the totals "
        "are calendar years, fit with --start-month 1."
    )
    return series._replace(start=start)


def check_sizes(
    series: TotalSeries,
    totals: np.ndarray,
    recorded: np.ndarray,
    signed: np.ndarray,
    labels: Labels,
) -> None:
    """Compare `totals`, the series as the model takes it, with `recorded[year, season, site]`."""
    if series.step is not labels.step:
        recorded = recorded.sum(axis=1, keepdims=True)
    if totals.shape[2] == 1:
        recorded, signed = recorded.sum(axis=2, keepdims=True), np.array([signed.any()])
    seasons = (
        labels.season_of(series.start, series.step) + np.arange(totals.shape[1])
    ) % recorded.shape[1]
    least, most = np.nanmin(recorded, axis=0)[seasons], np.nanmax(recorded, axis=0)[seasons]

    if (negative := (totals < 0) & ~signed).any():
        raise InputError(
            f"The totals have {counted(negative.sum(), 'negative value')}, such as "
            f"{_name_first(series, negative)}, but the record's flows cannot be. Set them to zero."
        )
    if (absurd := abs(totals) > _ABSURD * np.nanmax(abs(recorded))).any():
        raise InputError(
            f"The total of {_name_first(series, absurd)} is over a billion times any in the "
            "record. Blank out a missing-value code, or check the units."
        )
    high = np.where(most > 0, most * _FAR_ABOVE, most / _FAR_BELOW)
    low = np.where(least > 0, least / _FAR_BELOW, least * _FAR_ABOVE)
    if (far := ((totals > high) | (totals < low)) & (totals != 0)).any():
        warn(
            f"Far outside the record: {far.sum():,} of {counted(far.size, 'total')}, such as "
            f"{_name_first(series, far)}. The parts still add up, but their pattern is a guess. "
            "Check that the totals are in the record's units."
        )
