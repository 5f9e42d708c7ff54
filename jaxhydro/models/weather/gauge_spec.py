"""Weather at one gauge: the `spell` model, and the other variables given its rain."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import jax
import numpy as np

from jaxhydro.data import weather_quality
from jaxhydro.data.labels import Diagnostic, Labels
from jaxhydro.data.model_names import model_called, spelt_out
from jaxhydro.data.record import Record
from jaxhydro.data.steps import month_of
from jaxhydro.data.sums import Sums
from jaxhydro.data.variables import PRECIPITATION, daily_range
from jaxhydro.errors import MISSHAPEN, InputError, listing, refuse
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
from jaxhydro.models.spells import calendar
from jaxhydro.models.spells.fitting import wet_threshold
from jaxhydro.models.spells.model import Spells
from jaxhydro.models.spells.spec import SPEC as SPELLS
from jaxhydro.models.weather import kernels
from jaxhydro.models.weather.model import QUANTILES, Kind, Kinds, wet_day_amounts
from jaxhydro.models.weather.spec import changed_climate, climate_changes, kinds_of, outcome_of
from jaxhydro.stages.draws import Draws, Settings
from jaxhydro.stages.pipeline import Flows, Link, Stage
from jaxhydro.stages.sites import Signs, Values


class GaugeWeather(NamedTuple):
    rain: Spells
    others: kernels.DailyKernels | None  # None if precipitation is the only variable
    amounts: Values  # [season, 1, quantile], as in `Weather`
    kinds: Kinds

    @property
    def column(self) -> int:
        """That of precipitation."""
        return self.kinds.index(Kind.PRECIPITATION)


@dataclass(frozen=True, kw_only=True)
class _InOrder(Link):
    """Moves precipitation from the first column to its own."""

    column: int

    def given(self, values: Flows, inputs: None) -> Flows:
        return values.take(np.insert(np.arange(1, values.shape[-1]), self.column, 0), axis=-1)


class GaugeSpec(Spec[GaugeWeather]):
    kind, pytree = "gauge weather", GaugeWeather
    names, options = SPELLS.names, SPELLS.options
    stored_types: ClassVar[dict[str, type]] = SPELLS.stored_types
    takes_datasets, takes_series = True, False

    def takes(self, record: Record, choices: Choices) -> bool:
        return _is_one_gauge(record) and choices.fits_days(record)

    def suits(self, record: Record, choices: Choices) -> tuple[bool, list[str]]:
        if _is_one_gauge(record) and set(choices.options) <= set(self.options):
            return True, [Diagnostic(f"Chose {spelt_out('spell')}: the weather is of one gauge.")]
        return False, []

    def fit(self, record: Record, choices: Choices) -> Outcome:
        variables = record.variables
        record = weather_quality.checked(record, choices.step, choices.start_month)[0]
        if not _is_one_gauge(record):
            held = [f"{x.name} at {listing(x.sites, 3)}" for x in variables]
            raise InputError(
                f"The {model_called('spell')} takes one gauge's precipitation and no flow, and the "
                f"record has {listing(held)}. Use model='weather' (--model weather)"
                + (f", without {listing([*choices.options])}." if choices.options else ".")
            )
        kinds = kinds_of(variables)
        at = kinds.index(Kind.PRECIPITATION)
        alone = Record(
            record.values[:, [at]],
            record.start,
            record.step,
            variables[at].sites,
            variables[at].unit,
        )
        spells = SPELLS.fit(alone, choices._replace(start_month=int(month_of(record.start))))
        if len(spells.record.values) < len(record.values):  # the years that have precipitation
            first = int((spells.record.start - record.start).astype(int))
            values = record.values[first:][: len(spells.record.values)]
            record = replace(record, values=values, start=spells.record.start)
        rain = record.values[:, at]
        rain = np.where(
            rain < wet_threshold(rain, float(spells.model.amounts.threshold))[1], 0, rain
        )
        first = int(record.start.astype(int))
        season = calendar.seasons_of(spells.model.structure.seasons, first, len(rain))
        others = _others(record, rain, at) if len(kinds) > 1 else None
        model = GaugeWeather(spells.model, others, wet_day_amounts(rain[:, None], season), kinds)
        return outcome_of(model, record, record.values, spells.notes)._replace(annual=spells.annual)

    def traits(self, model: GaugeWeather) -> Traits:
        rain = SPELLS.traits(model.rain)
        return rain._replace(changes=(*rain.changes, *climate_changes(model.kinds)))

    def draws(self, model: GaugeWeather, labels: Labels) -> Draws:
        rain = SPELLS.draws(model.rain, _rain_labels(labels, model.column))
        return rain._replace(weather=partial(self._days, model, labels), columns={model.column: 0})

    def _days(self, model: GaugeWeather, labels: Labels, settings: Settings) -> list[Stage]:
        stages = []
        if model.others is not None:
            stages.append(kernels.stage(model.others, int(settings.start.astype(int))))
        if model.column:
            stages.append(Stage(None, _InOrder(column=model.column)))
        return [*stages, *changed_climate(self, model, labels, settings)]

    def seasons(self, model: GaugeWeather, labels: Labels, dates: np.ndarray) -> np.ndarray:
        return SPELLS.seasons(model.rain, labels, dates)

    def check(self, model: GaugeWeather, labels: Labels) -> None:
        others = 0 if model.others is None else np.shape(model.others.bounds)[1]
        shape = len(model.rain.structure.seasons), 1, QUANTILES
        if np.shape(model.amounts) != shape or {len(model.kinds), 1 + others} != {
            len(labels.variables)
        }:
            raise InputError(MISSHAPEN)
        refuse(
            {"values that are not numbers": any(np.isnan(x).any() for x in jax.tree.leaves(model))}
        )
        SPELLS.check(model.rain, _rain_labels(labels, model.column))

    def describe(self, model: GaugeWeather, labels: Labels) -> Description:
        return SPELLS.describe(model.rain, labels)

    def stored(self, model: GaugeWeather) -> Stored:
        rain, structure = SPELLS.stored(model.rain)
        arrays = {f"rain.{name}": x for name, x in rain.items()}
        arrays |= arrays_of(model.others, "others.") | {"amounts": model.amounts}
        return Stored(arrays, {**structure, "kinds": list(model.kinds)})

    def restored(self, stored: Stored, signs: Signs) -> GaugeWeather:
        arrays, structure = stored
        rain = SPELLS.restored(Stored(part_of(arrays, "rain"), structure), signs)
        others = built(kernels.DailyKernels, own) if (own := part_of(arrays, "others")) else None
        return GaugeWeather(rain, others, arrays["amounts"], Kinds(map(int, structure["kinds"])))


def _rain_labels(labels: Labels, column: int) -> Labels:
    rain = labels.variables[column]
    labels = replace(labels, sites=rain.sites, sums=Sums([(0,)]), means=(labels.means[column],))
    return replace(labels, variable=PRECIPITATION, unit=rain.unit, variables=())


def _is_one_gauge(record: Record) -> bool:
    kinds = kinds_of(record.variables)
    one_site = len({site for each in record.variables for site in each.sites}) == 1
    return one_site and kinds.count(Kind.PRECIPITATION) == 1 and Kind.FLOW not in kinds


def _others(record: Record, rain: np.ndarray, at: int) -> kernels.DailyKernels:
    """Temperatures may pass the record's range. What else a variable can be is not known."""
    variables = record.variables[:at] + record.variables[at + 1 :]
    values = np.delete(record.values, at, axis=1)
    free = np.equal(kinds_of(variables), Kind.TEMPERATURE)
    bounds = np.where(free, [[-np.inf], [np.inf]], [np.nanmin(values, 0), np.nanmax(values, 0)])
    pair = daily_range(variables)
    ordered = pair and (variables.index(pair[0]), variables.index(pair[1]))
    try:
        return kernels.fit(values, rain, int(record.start.astype(int)), bounds, ordered)
    except ValueError as error:
        raise InputError(str(error)) from None


SPEC = GaugeSpec()
