"""The `runoff` model: the `weather` model, and after it a calibrated water balance."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from math import ceil
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxhydro.compilation import Effort, compiled
from jaxhydro.data import catchments as described
from jaxhydro.data import steps, weather_quality
from jaxhydro.data.labels import Labels
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.data.variables import FLOW, PRECIPITATION, WEATHER
from jaxhydro.errors import MISSHAPEN, InputError, listing, refuse, warn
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
from jaxhydro.models.weather.model import Kind, Kinds, Weather
from jaxhydro.models.weather.spec import SPEC as WEATHER_SPEC
from jaxhydro.models.weather.spec import outcome_of
from jaxhydro.stages.assembly import assembled
from jaxhydro.stages.draws import Draws, Settings
from jaxhydro.stages.pipeline import Stage, Stages, traced
from jaxhydro.stages.random_bits import key_of
from jaxhydro.stages.runoff import calibration, correction, equations
from jaxhydro.stages.runoff.sampling import (
    POWER,
    Catchments,
    RunoffSampler,
    Wiring,
    forcing_of,
    roots,
)
from jaxhydro.stages.sites import Signs, in_float32

_WARM_UP = 365  # days, in which the stores forget how they started
_AFTER_GAP = 30  # days that are not judged after a gap in the weather
_FEWEST_DAYS = 4 * 365  # of flow: two years to calibrate on, and two to judge by
_POOR = 0.7  # an efficiency below which a model explains too little to carry a change of climate
# 6,000 years give the mean flow to about 0.5%. Every fifth day is enough for its distribution.
_PILOT_REALIZATIONS, _PILOT_YEARS, _PILOT_STRIDE = 200, 30, 5


class Runoff(NamedTuple):
    weather: Weather
    catchments: Catchments
    wiring: Wiring

    @property
    def kinds(self) -> Kinds:
        """No scenario governs its flows, which only follow the weather."""
        return Kinds([*self.weather.kinds, *[int(Kind.OTHER)] * len(self.wiring.precipitation)])


class RunoffSpec(Spec[Runoff]):
    kind, pytree = "runoff", Runoff
    names = ("runoff",)
    options = (*WEATHER_SPEC.options, *described.ATTRIBUTES)
    stored_types = WEATHER_SPEC.stored_types
    takes_datasets, takes_series = True, False
    resamples_days = makes_runoff = True

    def takes(self, record: Record, choices: Choices) -> bool:
        return {FLOW, PRECIPITATION} <= {each.kind for each in record.variables}

    def fit(self, record: Record, choices: Choices) -> Outcome:
        record = described.with_flow_last(record)
        record = weather_quality.checked(record, choices.step, choices.start_month)[0]
        record = weather_quality.infilled(record)
        *variables, flow = record.variables
        count = len(record.sites) - len(flow.sites)
        columns, units = described.wired(tuple(variables), flow, choices.options)
        heights, radiation = _surroundings(flow.sites, choices.options, bool(columns["pet"]))
        alone = replace(record.at([*range(count)]), variables=tuple(variables))
        own = {k: x for k, x in choices.options.items() if k in WEATHER_SPEC.options}
        month = int(steps.month_of(record.start))
        weather = WEATHER_SPEC.fit(alone, choices._replace(options=own, start_month=month))

        wiring, day = Wiring(**columns, days=0), _days_from(record.start)[: len(record.values)]
        values, whole = described.without_weather_gaps(alone, _AFTER_GAP)
        forcing = in_float32(forcing_of(values, day, wiring, units, radiation))
        observed = np.maximum(record.values[:, count:], 0) / units[4]
        described.require_balance(flow, observed, np.asarray(forcing.precipitation))
        judged = np.where((whole & (np.arange(len(whole)) >= _WARM_UP))[:, None], observed, np.nan)
        parameters, bare, stores, efficiency = _calibrated(forcing, heights, judged, flow.sites)

        bare, judged = bare ** (1 / POWER), judged ** (1 / POWER)
        starts = (
            steps.step_starts(record.start, len(bare) // 365, Step.ANNUAL) - record.start
        ).astype(int)
        cover = 0 * heights
        if forcing.temperature is not None:
            rain, _, solid = forcing.in_bands(heights)
            cover = equations.covering(rain * solid)
        found = Catchments(
            parameters,
            heights,
            cover,
            units,
            radiation,
            stores[starts[1:][whole[starts[1:]]]],
            **correction.residuals_of(bare, judged, day),
            knots=np.zeros(0),
            efficiency=efficiency,
        )
        wiring = replace(wiring, days=ceil(2 * parameters[3].max()))
        # The model's flows stand in for a gauge's gaps, so that all the weather's years count.
        known = ~np.isnan(judged)
        filled = observed.copy()
        for site, (made, seen, both) in enumerate(zip(bare.T, judged.T, known.T, strict=True)):
            gaps = np.isnan(observed[:, site]) & whole
            filled[gaps, site] = correction.mapped(made[gaps], made[both], seen[both]) ** POWER
        values = np.hstack([alone.values, filled * units[4]])
        model = Runoff(weather.model, in_float32(found), wiring)
        model = model._replace(catchments=self._corrected(model, record, filled))
        return outcome_of(model, record, values, [*weather.notes, _note(flow.sites, efficiency[1])])

    def _corrected(self, model: Runoff, record: Record, flows: np.ndarray) -> Catchments:
        """With the map from a pilot run of today's climate to the record, which then stays."""
        own, month = model.catchments, int(steps.month_of(record.start))
        sites, ones = record.sites, (1.0,) * len(record.sites)
        labels = Labels(
            sites,
            Sums((at,) for at in range(len(sites))),
            ones,
            WEATHER,
            None,
            Step.DAILY,
            Step.DAILY,
            2000,
            month,
            1,
            ("", ""),
            0,
            "",
            (),
            variables=record.variables,
        )
        # A map that only adds 10, so that the pilot's residuals can be read back from its flows.
        ends = np.linspace([-10, 0], [10, 20], correction.KNOTS).T[..., None] * np.ones(
            flows.shape[1]
        )
        plain = in_float32(
            own._replace(knots=ends, units=np.vstack([own.units[:4], np.ones(flows.shape[1])]))
        )
        draws = self.draws(model._replace(catchments=plain), labels)
        pilot = (
            np.asarray(
                _pilot(assembled(draws, Settings(labels.after_record)), flows.shape[1]), float
            )
            - 10
        )
        knots = []
        for made, seen in zip(pilot.reshape(-1, flows.shape[1]).T, flows.T, strict=True):
            found = correction.quantile_map(made, seen[~np.isnan(seen)] ** (1 / POWER))
            knots.append(correction.with_mean(found, made, float(np.nanmean(seen))))
        return own._replace(knots=np.stack(knots, axis=-1).astype("f4"))

    def traits(self, model: Runoff) -> Traits:
        return WEATHER_SPEC.traits(model.weather)._replace(name="runoff")

    def draws(self, model: Runoff, labels: Labels) -> Draws:
        draws = WEATHER_SPEC.draws(model.weather, weather_labels(labels))
        return draws._replace(weather=partial(_with_runoff, model, draws.weather))

    def seasons(self, model: Runoff, labels: Labels, dates: np.ndarray) -> np.ndarray:
        return WEATHER_SPEC.seasons(model.weather, labels, dates)

    def check(self, model: Runoff, labels: Labels) -> None:
        own, wiring = model.catchments, model.wiring
        if not labels.variables or labels.variables[-1].kind != FLOW:
            raise InputError(MISSHAPEN)
        sites, bands = len(labels.variables[-1].sites), len(own.heights)
        shapes = [(6,), (bands,), (bands,), (5,), (366,), (len(own.stores), 2 + bands), (366,)]
        shapes += [(correction.LEVELS,), (2, correction.LEVELS), (2,), (2, sites)]
        shapes += [(2, correction.KNOTS), (2,)]
        lists = wiring.precipitation, wiring.pet or wiring.low, wiring.low or wiring.pet
        if (
            [np.shape(x) for x in own] != [(*shape, sites) for shape in shapes]
            or {len(each) for each in lists} != {sites}
            or len(wiring.high) != len(wiring.low)
            or not set().union(*lists, wiring.high) <= set(range(len(model.weather.kinds)))
        ):
            raise InputError(MISSHAPEN)
        refuse({"values that are not finite": not all(np.isfinite(x).all() for x in own)})
        lag, most = np.asarray(own.parameters)[3], 2 * equations.LONGEST_LAG + 1
        refuse({"a unit hydrograph of another length": not 2 * lag.max() <= wiring.days <= most})
        refuse({"a store with no capacity": np.asarray(own.parameters)[[0, 2, 3]].min() <= 0})
        WEATHER_SPEC.check(model.weather, weather_labels(labels))

    def describe(self, model: Runoff, labels: Labels) -> Description:
        about, own = WEATHER_SPEC.describe(model.weather, weather_labels(labels)), model.catchments
        names = (*calibration.NAMES, "efficiency_in_sample", "efficiency")
        rows = np.vstack([own.parameters, own.efficiency]).T.tolist()
        by_site = {
            site: dict(zip(names, row, strict=True))
            for site, row in zip(labels.variables[-1].sites, rows, strict=True)
        }
        snow = f"snow in {len(own.heights)} bands" if len(own.heights) > 1 else "snow in one band"
        pet = "the record's evaporation" if model.wiring.pet else "Oudin's evaporation"
        details = {
            **about.details,
            "Runoff": f"GR4J, with {snow if model.wiring.low else 'no snow'} and {pet}",
        }
        headline = "which draws the weather and turns it into flow"
        return about._replace(
            summary={**about.summary, "runoff": by_site}, headline=headline, details=details
        )

    def stored(self, model: Runoff) -> Stored:
        arrays, structure = WEATHER_SPEC.stored(model.weather)
        arrays = {**arrays, **arrays_of(model.catchments, "runoff.")}
        return Stored(arrays, {**structure, "wiring": asdict(model.wiring)})

    def restored(self, stored: Stored, signs: Signs) -> Runoff:
        given: dict[str, Any] = dict(stored.structure["wiring"])
        days = int(given.pop("days"))
        wiring = Wiring(**{name: tuple(map(int, each)) for name, each in given.items()}, days=days)
        own = built(Catchments, part_of(stored.arrays, "runoff"))
        return Runoff(WEATHER_SPEC.restored(stored, signs), own, wiring)


def weather_labels(labels: Labels) -> Labels:
    """Without the flow, which is the last variable."""
    count = len(labels.sites) - len(labels.variables[-1].sites)
    own = {"sites": labels.sites[:count], "means": labels.means[:count]}
    return replace(labels, **own, sums=Sums(labels.sums[:count]), variables=labels.variables[:-1])  # type: ignore[arg-type]


def _days_from(start: np.datetime64) -> np.ndarray:
    return np.roll(calendar.days_of_year(), -int(start.astype(int))).astype(np.int32)


def runoff_stage(model: Runoff, start: np.datetime64) -> Stage:
    columns = np.zeros(len(model.weather.kinds), "f4")
    return Stage(RunoffSampler(model.catchments, _days_from(start), columns, model.wiring))  # type: ignore[arg-type]


def _with_runoff(model: Runoff, weather: Any, settings: Settings) -> list[Stage]:
    return [*weather(settings), runoff_stage(model, settings.start)]


def _surroundings(
    sites: tuple[str, ...], options: Mapping[str, Any], has_pet: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The heights of the bands, and Oudin's evaporation for each degree."""
    elevations = described.by_site("elevations", options.get("elevations", [0]), sites).T
    latitude = described.by_site("latitude", 0 if has_pet else options["latitude"], sites)
    radiation = equations.oudin(
        equations.OUDIN_ZERO + 1, latitude[None], np.arange(1, 367)[:, None]
    )
    return (elevations - elevations.mean(axis=0)).astype("f4"), np.asarray(radiation, "f4")


def _calibrated(
    forcing: calibration.Forcing, heights: np.ndarray, observed: np.ndarray, sites: tuple[str, ...]
) -> tuple[np.ndarray, ...]:
    """The parameters, flows and stores of a fit to all years; and the two efficiencies.

    A second fit, to the first half of each gauge's days, is judged on the other half.
    """
    counts = np.cumsum(~np.isnan(observed), axis=0)
    if short := [repr(x) for x, n in zip(sites, counts[-1], strict=True) if n < _FEWEST_DAYS]:
        raise InputError(
            f"Runoff needs {_FEWEST_DAYS // 365} years of flow with weather, after a first year to "
            f"warm up in, and {listing(short)} has less. Leave that site out."
        )
    is_early = counts <= counts[-1] / 2
    twice = jax.tree.map(lambda x: np.tile(x, 2), (forcing, heights))
    fitted_to = np.hstack([observed, np.where(is_early, observed, np.nan)]).astype("f4")
    parameters = calibration.calibrated(*twice, fitted_to)
    judged = np.hstack([observed, np.where(is_early, np.nan, observed)]).astype("f4")
    *arrays, scores = jax.device_get((parameters, *_judged(parameters, *twice, judged)))
    return *(np.asarray(x[..., : len(sites)], float) for x in arrays), scores.reshape(2, -1)


@compiled()
def _judged(
    parameters: Array, forcing: calibration.Forcing, heights: Array, observed: Array
) -> tuple[Array, Array, Array]:
    flows, stores = calibration.balance(parameters, forcing, heights)
    return flows, stores, calibration.efficiency(flows, observed)


@compiled("sites", effort=Effort.MOST)
def _pilot(stages: Stages, sites: int) -> Array:
    def flows(key: Array) -> Array:
        return roots(traced(key, stages, _PILOT_YEARS).flows[::_PILOT_STRIDE, -sites:])

    keys = jax.random.split(key_of((jnp.uint32(0), jnp.uint32(1))), _PILOT_REALIZATIONS)
    return jax.lax.map(flows, keys, batch_size=_PILOT_REALIZATIONS // 10)


def _note(sites: tuple[str, ...], efficiency: np.ndarray) -> str:
    each = [f"{x:.2f} at {site!r}" for site, x in zip(sites, efficiency, strict=True)]
    if poor := [text for text, x in zip(each, efficiency, strict=True) if not x >= _POOR]:
        warn(
            f"The runoff model fits poorly: its efficiency is {listing(poor)}. It is then no guide "
            "to a change of climate. Check the units and the area, and whether the river is "
            "regulated; where it snows, give elevations."
        )
    return (
        "In years that it was not fitted to, the runoff model's Kling-Gupta efficiency of "
        f"square-root flows is {listing(each, 12)}."
    )


SPEC = RunoffSpec()
