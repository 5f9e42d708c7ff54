"""Severity-duration-frequency curves of droughts: `jaxhydro.droughts`.

`deficits` puts the record and the ensemble on one scale, `counts` searches the realizations with
the statistics in `frequency`, and `text` and `plots` show the result.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import xarray as xr

from jaxhydro.answers.droughts.counts import count_droughts
from jaxhydro.answers.droughts.deficits import Deficits, deficits
from jaxhydro.arguments import MOST_YEARS, whole_number
from jaxhydro.data.conversion import Labelled, as_one_variable
from jaxhydro.data.ensembles import first_and_rest
from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.models.fitted import Fitted

_DURATIONS = (3, 6, 12, 24, 36, 60, 120, 240, 360)  # months
_HORIZON = 50  # years, a usual design life
_FEWEST_DURATIONS = 4  # in a curve's return period; nearer, droughts crowd each other out
_SELECTED = (
    "The record's worst drought was selected for being the worst, as a named one usually is. Its "
    "return period is often longer than the record, which alone is no evidence of change. "
    "Design from the curves instead."
)


def droughts(
    flows: xr.DataArray | Iterable[xr.DataArray],
    record: Labelled | Fitted,
    *,
    durations: int | Sequence[int] | None = None,
    event: str | tuple[int, int] | None = None,
    horizon: int | None = None,
    return_periods: float | Sequence[float] = (10, 25, 50, 100, 500, 1000),
) -> xr.Dataset:
    """Find severity-duration-frequency curves, and how often the record's droughts recur.

    A window's severity is its deficit below the record's means for the same months, in years of
    mean flow. A drought is a window that is more severe than all of its length that overlap it, so
    that no two droughts share a month. A return period is the number of years searched, divided by
    the number of droughts found that are at least as severe.

    The record's worst drought is selected for being the worst, as a named one usually is. Expect a
    long return period of it even if the climate has not changed.

    Args:
        flows: An ensemble, or one in blocks, best drawn with `uncertainty=True`. A coordinate
            `weight` weights its realizations. Days are summed to months; rates count by days.
        record: The record, which sets the means and has the droughts to look for; or a model
            that holds it. If it states other units than the ensemble, it is converted.
        durations: In months, up to a third of a realization. By default, from 3 to 360.
        event: A period of the record, such as "2000-2020" or "1999-10:2020-09". Bare years start
            in the ensemble's first month; from July on, they are named for their end.
        horizon: The years of a plan. By default 50, or a realization's length if that is less.
        return_periods: Those of the curves, in years.

    Returns:
        The curves, as `severity` over (site, duration, curve); NaN where too few droughts occur.
        Over (site, duration), for the record's worst drought: its `start`, `end`, `deficit` and
        `share_of_normal`; its `return_period`, with a 90% interval from `lower` to `upper`; the
        number of `droughts` found as severe; and the `probability` that one lies wholly within the
        first `horizon` years. Where `is_bound` is true none was found, and the return period is a
        95% lower bound. The same names after `event_` describe the event. The attribute `interval`
        is "parameters" if the interval covers the drawn parameters, and otherwise "monte_carlo".

    Example:
        >>> flows = jh.generate(fitted, years=100, realizations=200)
        >>> found = jh.droughts(flows, record, durations=[12, 60], event="1961-1963")
        >>> found["return_period"].dims, found["event_return_period"].dims
        (('site', 'duration'), ('site',))
    """
    first, blocks = first_and_rest(flows)
    curves = _curves(return_periods)
    if isinstance(record, Fitted):  # which may hold more of its months than of their days
        basis = deficits(record._record(Step.MONTHLY), first)
    else:
        basis = deficits(as_one_variable(record, "The record here"), first)
    step, size = basis.record.step, basis.size
    span = None if event is None else basis.span(event)
    lengths, notes = _lengths(durations, span, basis)
    if "covariates" in first.flows.attrs:
        notes.append(
            f"These figures hold under the given path of {first.flows.attrs['covariates']}."
        )
    if horizon is None:
        horizon = max(min(_HORIZON, size // step.seasons), 1)
    if (horizon := whole_number("horizon", horizon, 1, MOST_YEARS)) * step.seasons > size:
        raise InputError(
            f"The horizon of {counted(horizon, 'year')} is longer than the realizations, which "
            f"have {size / step.seasons:g}."
        )
    found = basis.recorded_droughts(lengths, span)
    counts = count_droughts(basis, blocks, lengths, found["deficit"], horizon * step.seasons)
    interval, note = counts.interval(bool(first.flows.attrs.get("uncertainty")))
    found |= counts.recurrence(~np.isnan(found["deficit"]), interval)
    found["probability"][:, np.array(lengths) > horizon * step.seasons] = np.nan
    severity = counts.severity(curves)
    severity[:, curves * step.seasons < _FEWEST_DURATIONS * np.array(lengths)[:, None]] = np.nan

    months, sites = np.array(lengths) * step.value, basis.record.sites
    if missed := [f"{months[k]} months at {sites[i]!r}" for i, k in np.argwhere(found["is_bound"])]:
        warn(
            f"No drought was found as severe as the record's of {listing(missed)}, so the "
            "return period is a lower bound. Draw more realizations, or longer ones."
        )
    plain = slice(len(lengths) - (span is not None))
    result = xr.Dataset(
        {name: (("site", "duration"), values[:, plain]) for name, values in found.items()},
        {"site": list(sites), "duration": ("duration", months[plain], {"units": "months"})},
        {
            "realizations": len(counts.weights),
            "effective_realizations": counts.effective,
            "years": size / step.seasons,
            "horizon": horizon,
            "interval": interval,
            "notes": "\n".join([note, _SELECTED, *notes]),
            **blocks.provenance,
        },
    ).assign_coords(curve=("curve", curves, {"long_name": "return period", "units": "years"}))
    result["severity"] = ("site", "duration", "curve"), severity[:, plain]
    if span is not None:
        result = result.assign({f"event_{name}": ("site", x[:, -1]) for name, x in found.items()})
        result.attrs["event_duration"] = int(months[-1])
    return result


def _curves(return_periods: float | Sequence[float]) -> np.ndarray:
    try:
        years = np.unique(np.asarray(return_periods, float))
    except (TypeError, ValueError):
        years = np.empty(0)
    if not len(years) or not (np.isfinite(years) & (years > 0)).all():
        raise InputError(f"Return periods are positive numbers of years, not {return_periods!r}.")
    return years


def _lengths(
    durations: int | Sequence[int] | None, span: slice | None, basis: Deficits
) -> tuple[list[int], list[str]]:
    """The steps in each duration and then in any event; and notes."""
    step, size, recorded, notes = basis.record.step, basis.size, len(basis.record.values), []
    if durations is None:
        usual = [x for x in _DURATIONS if not x % step.value and x <= recorded * step.value / 2]
        months = [x for x in usual if 4 * x <= size * step.value] or [step.value]
        if left := [x for x in usual if x not in months]:
            notes = [f"Durations from {left[0]} months were left out: the realizations are short."]
    else:
        given = np.ravel(np.asarray(durations, object))
        most = recorded * step.value
        months = sorted({whole_number("A duration in months", x, 1, most) for x in given})
        if not months or any(x % step.value for x in months):
            raise InputError(
                f"Durations are in months, and must be whole {step.noun}s; got {durations!r}."
            )
    lengths = [x // step.value for x in months] + ([span.stop - span.start] if span else [])
    if 3 * max(lengths) > size:
        raise InputError(
            f"To tell droughts of {max(lengths) * step.value} months apart, realizations need at "
            f"least {-(-3 * max(lengths) // step.seasons)} years, and these have "
            f"{size / step.seasons:g}. Draw longer ones (--years)."
        )
    return lengths, notes
