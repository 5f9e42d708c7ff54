"""Covariates as a part of any fitted flow model."""

from typing import Any

import numpy as np

from jaxhydro.data.labels import Labels
from jaxhydro.data.model_names import model_called
from jaxhydro.errors import InputError, counted, warn
from jaxhydro.models.base import MISSHAPEN, Spec, refuse
from jaxhydro.stages.covariates import fitting
from jaxhydro.stages.covariates.model import Covariates, Names
from jaxhydro.stages.covariates.series import as_series

_FEWEST_YEARS = 10  # so that each of five folds leaves eight
_NOTHING = 0.01  # of the variance; a useless index passes it out of sample in few records


def fit(spec: Spec, model: Any, labels: Labels, given: Any) -> Covariates:
    if not hasattr(model, "flows"):
        raise InputError(
            f"The {model_called(spec.name(model))} takes no covariates. Use model='npl' "
            "(--model npl), which models months and splits them into days."
        )
    series = as_series(given)
    if series.numbers is not None:
        raise InputError("To fit covariates, give one series of each, with no realizations.")
    flows = np.where(np.atleast_3d(model.observed), np.atleast_3d(model.flows), np.nan)
    years, seasons = flows.shape[:2]
    start = labels.start
    values = series.in_steps(start, years * seasons, labels.step)[0].reshape(years, seasons, -1)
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
    found = fitting.fit(flows.astype(float), values, spec.signs(model), Names(series.names))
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


def check(covariates: Covariates, model: Any, labels: Labels) -> None:
    count, sites = len(covariates.names), len(labels.modelled)
    years, seasons = np.shape(getattr(model, "flows", [[]]))[:2]
    record = years * seasons, count
    shapes = (seasons, count), record, record, (seasons, 2 * count, sites), (count, sites)
    if tuple(map(np.shape, covariates[:-1])) != shapes:
        raise InputError(MISSHAPEN)
    refuse(
        {"covariates that are not finite": not all(np.isfinite(x).all() for x in covariates[:-1])}
    )
