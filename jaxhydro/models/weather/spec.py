"""The `weather` model: several variables at several sites, or precipitation at several gauges."""

import calendar
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from jaxhydro.data import steps, weather_quality
from jaxhydro.data.labels import Diagnostic, Labels
from jaxhydro.data.model_names import model_called, spelt_out
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.data.table import SeasonTable
from jaxhydro.data.units import Unit
from jaxhydro.data.variables import (
    OTHER,
    PRECIPITATION,
    TEMPERATURE,
    WEATHER,
    Variable,
    celsius,
    daily_range,
    mean_temperature,
    millimetre,
    sites_of,
)
from jaxhydro.errors import MISSHAPEN, InputError, counted, refuse, warn
from jaxhydro.models import flow_spec
from jaxhydro.models.base import (
    Choices,
    Description,
    Outcome,
    Spec,
    Stored,
    Traits,
    arrays_of,
    built,
    part_of,
)
from jaxhydro.models.joint.spec import SPEC as JOINT
from jaxhydro.models.markov.structure import choose_structure, is_long_term
from jaxhydro.models.spells.calendar import CYCLE
from jaxhydro.models.weather import climate, sampling
from jaxhydro.models.weather.model import (
    HARMONICS,
    QUANTILES,
    Kind,
    Kinds,
    Weather,
    anomaly_autocorrelation,
    daily_series,
    gauge_weights,
    local_factor,
    seasonal_cycle,
    temperature_limits,
    wet_day_amounts,
)
from jaxhydro.stages import scenarios
from jaxhydro.stages.days import analogues
from jaxhydro.stages.days import stage as daily
from jaxhydro.stages.draws import Draws, Settings
from jaxhydro.stages.pipeline import Flows, Link, Stage
from jaxhydro.stages.sites import Signs, Values, in_float32

_RATE = Unit("a day", "", 1.0)  # the monthly series are means of days
_FEWEST_YEARS = 5  # of analogues; with fewer a month has one or two to choose from


class WeatherSpec(Spec[Weather]):
    kind, pytree = "weather", Weather
    names = ("weather",)
    options = ("lags", "windows")
    stored_types: ClassVar[dict[str, type]] = {**Spec.stored_types, "ceilings": np.int32}
    takes_datasets = resamples_days = True

    def takes(self, record: Record, choices: Choices) -> bool:
        is_weather = bool(record.variables) or record.variable == PRECIPITATION
        return is_weather and choices.fits_days(record)

    def suits(self, record: Record, choices: Choices) -> tuple[bool, list[str]]:
        if record.variables:
            return True, []
        plain = not (choices.paper or choices.options) and choices.step in (None, Step.DAILY)
        gauges = record.variable == PRECIPITATION and len(record.sites) > 1
        if plain and gauges and record.step is Step.DAILY:
            reason = "the record is of daily precipitation at several gauges"
            return True, [Diagnostic(f"Chose {spelt_out('weather')}: {reason}.")]
        return False, []

    def fit(self, record: Record, choices: Choices) -> Outcome:
        if not record.variables and record.variable not in (None, PRECIPITATION):
            raise InputError(
                f"The {model_called('weather')} takes a Dataset, or precipitation. For flows, use "
                "model='npl' (--model npl)."
            )
        if choices.paper:
            flow_spec.warn_of_one_form("weather")
        variables = weather_quality.variables_of(record)
        if not (kinds := kinds_of(variables)).series:
            raise InputError(
                "None of the variables is known as precipitation, temperature or flow. Name one "
                "'precipitation', 'tmax' or 'flow', or give its attribute 'units'."
            )
        record, signed = weather_quality.checked(record, choices.step, choices.start_month)
        values, gauges = weather_quality.infilled(record).values, kinds.of(Kind.PRECIPITATION)
        weights = gauge_weights(values[:, gauges])
        series = daily_series(values, kinds, weights)
        signs = np.equal(kinds.series, Kind.TEMPERATURE)
        signs[kinds.series.of(Kind.FLOW)] = signed[kinds.of(Kind.FLOW)]
        years = round(len(values) / Step.DAILY.per_year)
        starts = steps.step_starts(record.start, 12 * years + 1, Step.MONTHLY) - record.start
        starts = starts.astype(np.int32)
        whole = ~np.isnan(values).any(axis=1, keepdims=True)
        days = analogues.fit(np.where(whole, series, np.nan).astype("f4"), starts, signs)
        _require_analogues(days, record, years)

        table = _months(record, series, starts, kinds, signs)
        long_term = is_long_term(table, False, choices.options.get("windows"), None)[0]
        structure, notes = choose_structure(table, long_term, False, **choices.options)
        totals = np.add.reduceat(values, starts[:-1]).reshape(years, 12, -1)
        warm = kinds.of(Kind.TEMPERATURE)
        means = totals[..., warm] / np.diff(starts).reshape(years, 12, 1)
        months = steps.month_of(record.dates) - 1
        light = [
            millimetre(x.units) or 0  # the usual threshold of a rain day
            for x in variables
            if x.kind == PRECIPITATION
            for _ in x.sites
        ]
        arrays = (
            np.where(whole, values, 0),
            weights,
            np.array(light, float),
            local_factor(totals[..., gauges], weights, relative=True),
            local_factor(means, np.ones(len(warm)), relative=False),
            temperature_limits(values[:, warm], starts[:-1:12]),
            _ceilings(variables),
            anomaly_autocorrelation(series[:, kinds.series.of(Kind.TEMPERATURE)]),
            seasonal_cycle(values[:, kinds.of(Kind.OTHER)]),
            wet_day_amounts(values[:, gauges], months),
        )
        joint = JOINT.fit_structure(table, structure, None)[0]
        model = Weather(joint, days, *in_float32([*map(np.asarray, arrays)]), kinds)  # type: ignore[call-arg, arg-type]
        return outcome_of(model, record, values, notes)

    def traits(self, model: Weather) -> Traits:
        of_water = flow_spec.CHANGES if {Kind.PRECIPITATION, Kind.FLOW} & set(model.kinds) else ()
        return Traits("weather", model.months.signs, (*of_water, *climate_changes(model.kinds)))

    def draws(self, model: Weather, labels: Labels) -> Draws:
        kinds = model.kinds
        flows = zip(kinds.of(Kind.FLOW), kinds.series.of(Kind.FLOW), strict=True)
        columns = {**dict.fromkeys(kinds.of(Kind.PRECIPITATION), 0), **dict(flows)}
        months = JOINT.draws(model.months, _monthly_labels(labels, kinds))
        return months._replace(weather=partial(self._days, model, labels), columns=columns)

    def _days(self, model: Weather, labels: Labels, settings: Settings) -> list[Stage]:
        sampler, months = sampling.prepare(model), model.months
        changes = {
            name: each if name == "persistence" else _from_month(each, labels.start_month)
            for name, each in settings.changes.items()
            if name in scenarios.CHANGES
        }
        if changes:
            lead_in = settings.lead_in if settings.over_time else None
            change = scenarios.sampler_of(months, months.signs, changes, lead_in)
            sampler = sampler._replace(change=change)
        days = Stage(sampler, daily.Months(start=settings.start, unit=_RATE))
        return [days, *changed_climate(self, model, labels, settings)]

    def seasons(self, model: Weather, labels: Labels, dates: np.ndarray) -> np.ndarray:
        return steps.month_of(dates) - 1

    def check(self, model: Weather, labels: Labels) -> None:
        gauges, warm, _, others = map(model.kinds.count, Kind)
        shapes = [(len(model.days.observed), len(labels.sites)), (gauges,), (gauges,)]
        shapes += [(gauges, gauges), (warm, warm), (2, warm), (warm,), ()]
        shapes += [(1 + 2 * HARMONICS, others), (12, gauges, QUANTILES)]
        if [np.shape(x) for x in model[2:-1]] != shapes or len(model.kinds) != len(labels.sites):
            raise InputError(MISSHAPEN)
        refuse({"values that are not finite": not all(np.isfinite(x).all() for x in model[2:-1])})
        monthly = _monthly_labels(labels, model.kinds)
        JOINT.check(model.months, monthly)
        daily.check(model.days, monthly)

    def describe(self, model: Weather, labels: Labels) -> Description:
        headline = "which draws months and takes their days from similar recorded months"
        months = JOINT.describe(model.months, _monthly_labels(labels, model.kinds))
        return months._replace(headline=headline)

    def stored(self, model: Weather) -> Stored:
        """The arrays have a prefix, since a model file keeps "days" for a flow model's."""
        structure = {**JOINT.stored(model.months).structure, "kinds": list(model.kinds)}
        return Stored(arrays_of(model, "weather."), structure)

    def restored(self, stored: Stored, signs: Signs) -> Weather:
        arrays, kinds = (
            part_of(stored.arrays, "weather"),
            Kinds(map(int, stored.structure["kinds"])),
        )
        months = JOINT.restored(Stored(part_of(arrays, "months"), stored.structure), signs)
        days = built(analogues.Days, part_of(arrays, "days"), signs=signs)
        return built(Weather, arrays, months=months, days=days, kinds=kinds)


def kinds_of(variables: tuple[Variable, ...]) -> Kinds:
    return Kinds(int(Kind[each.kind.upper()]) for each in variables for _ in each.sites)


def climate_changes(kinds: Kinds) -> tuple[str, ...]:
    needs = Kind.TEMPERATURE, Kind.PRECIPITATION, Kind.PRECIPITATION
    return tuple(name for name, kind in zip(climate.CHANGES, needs, strict=True) if kind in kinds)


@dataclass(frozen=True, kw_only=True)
class _WithRows(Link):
    """Gives each day's row in the raveled changes of climate."""

    start: np.datetime64
    seasons: bytes  # that of each day in the calendar's cycle, from the start
    per_year: int  # rows, if the changes differ between years

    def given(self, values: Flows, inputs: None) -> tuple[Flows, np.ndarray]:
        days = values.shape[-2]
        years = np.diff(steps.step_starts(self.start, days // 365 + 2, Step.ANNUAL)).astype(int)
        rows = np.repeat(self.per_year * np.arange(len(years), dtype=np.int32), years)[:days]
        rows += np.resize(np.frombuffer(self.seasons, np.int16), days)
        return values, np.broadcast_to(rows, values.shape[:-1])


def changed_climate(spec: Spec[Any], model: Any, labels: Labels, settings: Settings) -> list[Stage]:
    """The stage, if any of its changes is given."""
    if not (changes := {k: x for k, x in settings.changes.items() if k in climate.CHANGES}):
        return []
    cycle = spec.seasons(model, labels, steps.step_starts(settings.start, CYCLE, Step.DAILY))
    seasons, per_year = cycle.astype(np.int16).tobytes(), settings.over_time * len(model.amounts)
    link = _WithRows(start=settings.start, seasons=seasons, per_year=per_year)
    return [Stage(climate.prepare(model.amounts, changes, model.kinds, _columns(labels)), link)]


def _columns(labels: Labels) -> climate.Columns:
    """An evaporation follows its own site's temperature, or else the first site's."""
    sites, columns = sites_of(labels.held), [(x, site) for x in labels.held for site in x.sites]
    pair, evaporation = mean_temperature(labels.held), []
    for at, (variable, site) in enumerate(columns):
        if pair and variable.is_evaporation and variable.kind == OTHER:
            own = (columns.index((x, site if site in x.sites else x.sites[0])) for x in pair)
            evaporation.append((at, *own))
    places = tuple(sites.index(site) for _, site in columns)
    return climate.Columns(places, tuple(evaporation), celsius(pair and pair[0].units))


def outcome_of(model: Any, record: Record, values: np.ndarray, notes: list[str]) -> Outcome:
    """Means are taken month by month, so that gaps in one season do not bias them."""
    months = steps.month_of(record.dates)
    by_month = [np.nanmean(values[months == month], axis=0) for month in range(1, 13)]
    means = np.average(by_month, axis=0, weights=np.bincount(months)[1:])
    record = replace(record, variable=WEATHER if record.variables else PRECIPITATION)
    return Outcome(model, None, record, _apart(len(record.sites)), means, notes)


def _monthly_labels(labels: Labels, kinds: Kinds) -> Labels:
    names = _series_names(labels.sites, kinds)
    sums, means = _apart(len(names)), (1.0,) * len(names)
    return replace(labels, sites=names, sums=sums, means=means, step=Step.MONTHLY, unit=_RATE)


def _apart(count: int) -> Sums:
    return Sums((each,) for each in range(count))


def _series_names(columns: tuple[str, ...], kinds: Kinds) -> tuple[str, ...]:
    means = [f"mean {Kind(x).name.lower()}" for x in kinds.series if x != Kind.FLOW]
    return (*means, *(columns[at] for at in kinds.of(Kind.FLOW)))


def _months(
    record: Record, series: np.ndarray, starts: np.ndarray, kinds: Kinds, signs: np.ndarray
) -> SeasonTable:
    lengths, names = np.diff(starts), _series_names(record.sites, kinds)
    means = (np.add.reduceat(series, starts[:-1]) / lengths[:, None]).reshape(-1, 12, len(names))
    timing = Step.MONTHLY, int(steps.year_of(record.start)), int(steps.month_of(record.start))
    durations, signed = lengths.reshape(-1, 12).mean(axis=0), tuple(signs.tolist())
    return SeasonTable(means, durations, *timing, names, signed, _RATE, names, _apart(len(names)))


def _require_analogues(days: analogues.Days, record: Record, years: int) -> None:
    counts = daily.analogue_years(days)
    month = calendar.month_name[
        (int(steps.month_of(record.start)) + int(counts.argmin()) - 1) % 12 + 1
    ]
    scarcest = record.sites[np.isnan(record.values).sum(axis=0).argmax()]
    text = (
        f"Days come from months that are whole in all variables, and {month} is so in "
        f"{counted(counts.min(), 'year')} of {years}. {scarcest!r} has the most gaps"
    )
    if counts.min() < _FEWEST_YEARS:
        raise InputError(f"{text}. Leave it out, or give a longer record.")
    if counts.min() < years / 2:
        warn(f"{text}. Leave it out, and the ensemble may draw on more years.")


def _ceilings(variables: tuple[Variable, ...]) -> np.ndarray:
    temperatures = tuple(each for each in variables if each.kind == TEMPERATURE)
    columns = [(each, site) for each in temperatures for site in each.sites]
    lowest, highest = daily_range(variables) or (None, None)
    above = [(highest if each == lowest else each, site) for each, site in columns]
    return np.array([columns.index(x) if x in columns else at for at, x in enumerate(above)], int)


def _from_month(by_month: Values, month: int) -> Values:
    return by_month[..., (np.arange(12) + month - 1) % 12, :]


SPEC = WeatherSpec()
