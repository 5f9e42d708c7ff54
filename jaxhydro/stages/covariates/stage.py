"""Covariates as a part of any fitted flow model."""

from typing import Any

import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.errors import MISSHAPEN, InputError, counted, refuse, warn
from jaxhydro.stages.covariates import fitting
from jaxhydro.stages.covariates.model import Covariates, Names
from jaxhydro.stages.covariates.series import Given, as_series
from jaxhydro.stages.draws import Draws
from jaxhydro.stages.sites import Recorded, table_of

_FEWEST_YEARS = 10  # so that each of five folds leaves eight
_NOTHING = 0.01  # of the variance; a useless index passes it out of sample in few records


def fit(draws: Draws, given: Given) -> Covariates:
    labels = draws.labels
    series = as_series(given, is_recorded=True)
    if series.numbers is not None:
        raise InputError("To fit covariates, give one series of each, with no realizations.")
    flows = table_of(draws.model)
    years, seasons = flows.shape[:2]
    values = series.in_steps(labels.start, years * seasons, labels.step)[0]
    values = values.reshape(years, seasons, -1)
    gauged = ~np.isnan(flows).all(axis=2)
    common = (~np.isnan(flows) & ~np.isnan(values).any(axis=2, keepdims=True)).sum(axis=0).min()
    if common < _FEWEST_YEARS:
        raise InputError(
            f"The covariates ({series.period}) and the record ({' to '.join(labels.period)}) have "
            f"{counted(common, 'year')} in common in some season, and {_FEWEST_YEARS} are "
            "needed."
        )
    for name, each in zip(series.names, np.moveaxis(values, 2, 0), strict=True):
        if np.nanstd(each, axis=0).max() <= 1e-6 * np.nanmax(np.abs(each)):
            raise InputError(f"The covariate {name!r} is the same in every year. Leave it out.")
    if lacking := int((gauged & np.isnan(values).any(axis=2)).sum()):
        warn(
            f"A covariate is missing in {counted(lacking, labels.step.noun)} of the record. Those "
            "have no say in the slopes, and count as if it were at its mean."
        )
    found = fitting.fit(flows.astype(float), values, draws.signs, Names(series.names))
    for name, shares in zip(found.names, found.explained, strict=True):
        if shares.max() < _NOTHING:
            warn(
                f"The covariate {name!r} explains nothing out of sample ({shares.max():.1%} of the "
                "variance of log flow), so its effect on an ensemble is not to be trusted. "
                "Leave it out."
            )
    return found


def summary(covariates: Covariates, labels: Labels) -> dict[str, Any]:
    """For each covariate and site: the variance explained, and the effect of a lasting unit."""
    count = len(covariates.names)
    lasting = np.asarray(covariates.slopes).mean(axis=0).reshape(2, count, -1).sum(axis=0)
    figures = {"explained": np.asarray(covariates.explained), "slope": lasting}
    return {
        name: {
            k: dict(zip(labels.modelled, v[at].tolist(), strict=True)) for k, v in figures.items()
        }
        for at, name in enumerate(covariates.names)
    }


def description(name: str, about: dict[str, Any]) -> str:
    def span(key: str, form: str) -> str:
        values = about[key].values()
        return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))

    return (
        f"{name} explains {span('explained', '.1%')} of the variance of log flow out of sample; "
        f"a lasting rise of 1 adds {span('slope', '+.3f')} to log flow"
    )


def check(covariates: Covariates, model: object, labels: Labels) -> None:
    count, sites = len(covariates.names), len(labels.modelled)
    years, seasons = np.shape(model.flows)[:2] if isinstance(model, Recorded) else (0, 0)
    record = years * seasons, count
    shapes = (seasons, count), record, record, (seasons, 2 * count, sites), (count, sites)
    if tuple(map(np.shape, covariates[:-1])) != shapes:
        raise InputError(MISSHAPEN)
    refuse(
        {"covariates that are not finite": not all(np.isfinite(x).all() for x in covariates[:-1])}
    )
