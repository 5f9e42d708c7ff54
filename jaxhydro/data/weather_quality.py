"""Quality control of daily precipitation and weather, and estimates for their gaps."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxhydro.data import steps
from jaxhydro.data.model_names import model_called
from jaxhydro.data.quality import (
    require_flows,
    settle_negatives,
    settle_start_month,
    warn_of_gaps,
    whole_years,
)
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import (
    FLOW,
    PRECIPITATION,
    ROUNDING,
    TEMPERATURE,
    Variable,
    columns_of,
    daily_range,
    millimetre,
)
from jaxhydro.errors import InputError, counted, listing, warn

_SHORT_YEARS = 20
_OUTLYING = 10  # times the next largest amount
_NEIGHBOURS = 3  # as for months: more explain little more, and are less often known
_FEWEST_ANALOGUES = 60  # days of a month of the year, on which a site and its neighbours are known
_CANDIDATES = 10  # analogues on either side, so that one long gap does not repeat a single day
_LONGEST_BRIDGE = 3  # days; a line across more would flatten the weather


def _rounding(variable: Variable) -> float:
    """How far below zero an amount is still a dry day. Unknown units count as mm."""
    return ROUNDING * (millimetre(variable.units) or 1)


def looks_like_rain(record: Record) -> bool:
    """A river mostly falls from one day to the next, and not by much. Rain does neither."""
    values = record.values[:, 0]
    values = np.where((values < 0) & (values >= -_rounding(variables_of(record)[0])), 0, values)
    known, both = values[~np.isnan(values)], (values[1:] > 0) & (values[:-1] > 0)
    if (known == 0).sum() <= len(known) / 10 or (known < 0).sum() > len(known) / 100:
        return False
    if not both.any():
        return True
    logs = np.log([values[:-1][both], values[1:][both]])
    changes, margin = logs[1] - logs[0], 2 / math.sqrt(both.sum())  # about two standard errors
    correlation = 1 - changes.var() / max(2 * logs.var(), 1e-12)
    return bool(-np.sign(changes).mean() < 0.2 + margin and correlation < 0.4 + margin)


def prepare(record: Record, step: Step | None, start_month: int | None) -> Record:
    """One gauge's days in whole years, with a warning for all that is changed or missing."""
    if record.step is not Step.DAILY:
        raise InputError(
            f"The {model_called('spell')} needs a daily record, and this one is "
            f"{record.step.label}. For totals, use --model np or npl, without seasons, "
            "threshold, lengths or amounts."
        )
    if step not in (None, Step.DAILY):
        raise InputError(
            f"The {model_called('spell')} is fitted to days. Give the step to generate instead."
        )
    if len(record.sites) > 1:
        raise InputError(
            f"The {model_called('spell')} is for one gauge, and the record has "
            f"{len(record.sites)}: {listing([*map(repr, record.sites)])}. Choose one with --column."
        )
    values, site = record.values[:, 0], record.sites[0]
    if (tiny := (values < 0) & (values >= -_rounding(variables_of(record)[0]))).any():
        warn(f"{site!r} has {counted(tiny.sum(), 'amount')} just below zero. Taken as dry.")
        values = np.where(tiny, 0, values)
    negative = values < 0
    if negative.any():
        warn(
            f"{site!r} has {counted(negative.sum(), 'negative value')}, down to "
            f"{np.nanmin(values):g} ({record.name_steps(negative)}). Taken as gaps."
        )
    record = replace(record, values=np.where(negative, np.nan, values)[:, None])
    require_flows(record)
    warn_of_gaps(record, " A gap ends a spell, and is not read as dry.")
    amounts = np.unique(values[values > 0])
    if len(amounts) > _OUTLYING and amounts[-1] > _OUTLYING * amounts[-2]:
        warn(
            f"{site!r} reaches {amounts[-1]:g} ({record.name_steps(values == amounts[-1])}), and "
            f"otherwise {amounts[-2]:g} at most. If that is a code for a gap, blank it out."
        )
    return replace(in_whole_years(record, start_month), variable=PRECIPITATION)


def in_whole_years(record: Record, start_month: int | None) -> Record:
    """Days, padded with gaps."""
    month = (record.start - steps.DAY).astype("M8[M]") + steps.MONTH  # the first whole one
    months = int(((record.dates[-1] + steps.DAY).astype("M8[M]") - month).astype(int))
    start_month = settle_start_month(month, months, Step.MONTHLY, start_month)
    return whole_years(record, start_month, pad=True)


def wet_days(record: Record, threshold: float, reached: float) -> np.ndarray:
    """`reached` is the least recorded amount that is taken to reach the threshold."""
    values, site = record.values[:, 0], record.sites[0]
    wet = values >= reached
    if not wet.any():
        raise InputError(
            f"No day of {site!r} reaches the threshold of {threshold:g}: "
            f"the largest has {np.nanmax(values):g}."
        )
    if (wet | np.isnan(values)).all():
        raise InputError(
            f"{site!r} has no dry day. If the file lists wet days only, give the others as 0; "
            "if small amounts stand for dry days, give --threshold."
        )
    return wet


def known_days(
    values: np.ndarray, wet: np.ndarray, season: np.ndarray, names: list[str]
) -> np.ndarray:
    """How many each season has. It refuses a season with none, and warns of scarce ones."""
    days, rainy = (np.bincount(season, each, len(names)) for each in (~np.isnan(values), wet))
    if unseen := np.array(names)[days == 0].tolist():
        raise InputError(f"The record never has a value for {listing(unseen, 24)}.")
    if rainless := listing(np.array(names)[rainy == 0].tolist(), 24):
        warn(
            f"The record has no wet day in {rainless}, so no spell of rain starts there. If rain "
            "can fall then, use fewer and longer seasons (--seasons)."
        )
    years = days.sum() / 365.25
    if round(years) < _SHORT_YEARS:
        warn(
            f"The record is short: it has {years:.1f} years of known days. Every realization "
            "inherits their sampling error, and their lack of long droughts. Use a longer record "
            "if there is one, and draw with uncertainty=True (--uncertainty)."
        )
    return days


def variables_of(record: Record) -> tuple[Variable, ...]:
    """A record that is no Dataset holds precipitation."""
    units = record.unit.name if record.unit else None
    return record.variables or (Variable(PRECIPITATION, PRECIPITATION, units, record.sites),)


def checked(
    record: Record, step: Step | None, start_month: int | None
) -> tuple[Record, np.ndarray]:
    """The record in whole years, and whether each column is a signed flow."""
    if record.step is not Step.DAILY:
        raise InputError(
            f"Weather is modelled by days, and this record is {record.step.label}. Fit its "
            "variables one at a time, or give days."
        )
    if step not in (None, Step.DAILY):
        raise InputError("Weather is fitted to days. Give the step to generate instead.")
    require_flows(record)
    variables, values = variables_of(record), record.values.copy()
    columns, signed = columns_of(variables), np.zeros(values.shape[1], bool)
    scales = {x.units[-1].lower() in "ft" for x in variables if x.kind == TEMPERATURE and x.units}
    if len(scales) > 1:
        raise InputError("Some temperatures are in Fahrenheit and some are not. Convert them.")
    for variable in variables:
        own = columns[variable.name]
        if variable.kind == FLOW:
            flows, signed[own] = settle_negatives(record.at(list(range(own.start, own.stop))))
            values[:, own] = flows.values
        elif variable.kind == PRECIPITATION:
            if (negative := values[:, own] < -_rounding(variable)).any():
                days = record.name_steps(negative.sum(axis=1) > 0)
                warn(f"Took negative {variable.name} as gaps: {days}.")
            values[:, own] = np.where(negative, np.nan, np.maximum(values[:, own], 0))
            if dry := np.array(variable.sites)[~(values[:, own] > 0).any(axis=0)].tolist():
                raise InputError(f"There is no {variable.name} at {listing(dry)}. Leave that out.")
    if (swapped := _put_in_order(values, variables)).any():
        warn(
            f"The minimum temperature exceeds the maximum on {counted(swapped.sum(), 'day')}, "
            f"on which the two were swapped: {record.name_steps(swapped)}."
        )
    return in_whole_years(replace(record, values=values), start_month), signed


def _put_in_order(values: np.ndarray, variables: tuple[Variable, ...]) -> np.ndarray:
    """Swap minima and maxima in place, and give the days on which any were."""
    swapped, columns = np.zeros(len(values), bool), columns_of(variables)
    if pair := daily_range(variables):
        for site in set(pair[0].sites) & set(pair[1].sites):
            both = [columns[x.name].start + x.sites.index(site) for x in pair]
            wrong = np.flatnonzero(values[:, both[0]] > values[:, both[1]])
            values[np.ix_(wrong, both)] = values[np.ix_(wrong, both[::-1])]
            swapped[wrong] = True
    return swapped


def infilled(record: Record) -> Record:
    """With estimates from other sites; and for a few days of a smooth variable, from either side.

    Flows get none, since days from other years would make no hydrograph.
    """
    variables, values = variables_of(record), record.values.copy()
    columns, months = columns_of(variables), steps.month_of(record.dates)
    for variable in variables:
        own = columns[variable.name]
        if variable.kind != FLOW and np.isnan(values[:, own]).any():
            values[:, own] = _from_other_sites(values[:, own], months)
            if variable.kind != PRECIPITATION:
                values[:, own] = _bridged(values[:, own])
    _put_in_order(values, variables)
    counts = (np.isnan(record.values) & ~np.isnan(values)).sum(axis=0)
    if where := [f"{n:,} of {name!r}" for name, n in zip(record.sites, counts, strict=True) if n]:
        warn(f"Missing days were estimated from other sites and days: {listing(where, 12)}.")
    return replace(record, values=values)


def _from_other_sites(values: np.ndarray, months: np.ndarray) -> np.ndarray:
    """A hot deck: a site's own value, from a day of that month when its neighbours were alike.

    Unlike a regression it keeps the site's dry days and extremes, and its correlations.
    """
    table, filled = pd.DataFrame(values), values.copy()
    scores = table.groupby(months).rank(pct=True).to_numpy()
    likeness = np.nan_to_num(pd.DataFrame(scores).corr(min_periods=_FEWEST_ANALOGUES).to_numpy())
    rng, known = np.random.default_rng(0), ~np.isnan(values)
    for site in np.flatnonzero(~known.all(axis=0)):
        order = [k for k in np.argsort(-likeness[site]) if k != site and likeness[site, k] > 0]
        used = known[:, order] & (known[:, order].cumsum(axis=1) <= _NEIGHBOURS)
        gaps = np.flatnonzero(~known[:, site] & used.any(axis=1))
        sets, which = np.unique(used[gaps], axis=0, return_inverse=True)
        for number, neighbours in enumerate(np.array(order)[each] for each in sets):
            both = known[:, site] & known[:, neighbours].all(axis=1)
            if both.sum() < _FEWEST_ANALOGUES:
                continue
            terms = np.column_stack([np.ones(len(values)), scores[:, neighbours]])
            index = terms @ np.linalg.lstsq(terms[both], scores[both, site])[0]
            index += 1e-6 * rng.random(len(index))  # dry days are ties, and any of them will do
            for month in range(1, 13):
                days = gaps[(which.ravel() == number) & (months[gaps] == month)]
                analogues = np.flatnonzero(both & (months == month))
                if len(days) and len(analogues) >= _FEWEST_ANALOGUES:
                    analogues = analogues[np.argsort(index[analogues])]
                    places = np.searchsorted(index[analogues], index[days])
                    # Fewer near the ends, so that the wettest days are not drawn toward the middle.
                    reach = np.clip(np.minimum(places, len(analogues) - places), 1, _CANDIDATES)
                    places = np.clip(places + rng.integers(-reach, reach), 0, len(analogues) - 1)
                    filled[days, site] = values[analogues[places], site]
    return filled


def _bridged(values: np.ndarray) -> np.ndarray:
    table = pd.DataFrame(values)
    days = pd.DataFrame(np.where(table.isna(), np.nan, np.arange(len(values))[:, None]))
    short = days.bfill() - days.ffill() <= _LONGEST_BRIDGE + 1
    return table.interpolate().where(short).to_numpy()
