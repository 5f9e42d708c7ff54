"""A reconstruction of annual flows, checked and lined up with a record's years.

A paleo series is taken as r z + sqrt(1 - r^2) u in standard units, where r and the autocorrelation
of the error u come from the years in common. Its likelihood outside the record weights the
candidates. Its mean joins the record's by their precisions, which allow for the error of that
regression. Its variance, which a reconstruction understates, is not used.
"""

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.conversion import Labelled, as_one_variable
from jaxhydro.data.labels import Labels
from jaxhydro.data.quality import Remedy, padding, remedy_for, screen_for_codes
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.errors import InputError, collecting_warnings, counted, listing, warn
from jaxhydro.metrics import correlation

_FEWEST_COMMON = 10  # years; with fewer, a correlation of 0.6 could be noise
_WEAK = 0.5  # a reconstruction that explains under a quarter of the variance says little


def lined_up(
    paleo: Labelled, totals: np.ndarray, labels: Labels
) -> tuple[dict[str, np.ndarray], str]:
    """The arrays for `Fitted._annual`, and a note. The record's `totals[year, site]` may be NaN."""
    series = as_one_variable(paleo, "A paleo series")
    if series.step is not Step.ANNUAL:
        raise InputError(f"paleo must be an annual series, and this one is {series.step.label}.")
    if len(series.sites) > 1:
        raise InputError(
            f"paleo must be one series, and this has {len(series.sites)}: "
            f"{listing([*map(repr, series.sites)])}. Choose one (--paleo-column)."
        )
    values, month = series.values[:, 0], int(steps.month_of(series.start))
    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        raise InputError("The paleo series has no values: all are missing.")
    _screen(series, remedy_for(paleo))
    values, first = values[known[0] : known[-1] + 1], int(steps.water_year(series.start)) + known[0]
    offset = int(steps.water_year(labels.start)) - first
    rows = offset + np.arange(len(totals))
    common = np.where((rows >= 0) & (rows < len(values)), values.take(rows, mode="clip"), np.nan)
    shared = (~np.isnan(common[:, None] + totals)).sum(axis=0)
    span = f"{first} to {first + len(values) - 1}"
    if shared.min() < _FEWEST_COMMON:
        raise InputError(
            f"The paleo series runs from {span}, and has {counted(shared.min(), 'year')} in common "
            f"with {labels.modelled[shared.argmin()]!r}. It needs {_FEWEST_COMMON}."
        )
    more = int((~np.isnan(values)).sum() - (~np.isnan(common)).sum())
    if more < _FEWEST_COMMON:
        raise InputError(
            f"The paleo series has only {counted(more, 'year')} outside the record. If it is the "
            "observed column of a file, choose the reconstructed one (--paleo-column)."
        )
    found = np.nan_to_num(correlation(*np.broadcast_arrays(common, totals.T)))
    if weak := [
        f"{x!r} ({r:.2f})" for x, r in zip(labels.modelled, found, strict=True) if r < _WEAK
    ]:
        warn(
            f"The paleo series is weakly correlated with {listing(weak)}, and will change little "
            "there. Check that it is of this river, and that its years are numbered alike."
        )
    correlations = " to ".join(dict.fromkeys(f"{end(found):.2f}" for end in (np.min, np.max)))
    naming = (
        " Its years are taken as water years, named for their end."
        if month != labels.start_month and steps.water_year(labels.start) != labels.first_year
        else ""
    )
    note = (
        f"The paleo series, {span}, adds {more:,} years, and has a correlation of {correlations} "
        f"with the record over {shared.min()} years. "
        f"To use it, draw with uncertainty=True (--uncertainty).{naming}"
    )
    # The same square root as the record's, unless it is an index that can be negative.
    scaled = np.sqrt(values) if np.nanmin(values) >= 0 else values
    arrays = {"paleo": np.nan_to_num(scaled).astype("f4"), "paleo_known": ~np.isnan(values)}
    return {**arrays, "paleo_offset": np.asarray(offset, np.int32)}, note


def _screen(series: Record, remedy: Remedy) -> None:
    """Tables of reconstructions fill the years that a column lacks with zeros or with codes."""
    subject = "The paleo series"
    if padded := padding(series):
        value, finding = padded
        raise InputError(
            f"{subject} {finding}, which is padding. To leave it out, {remedy([value])}."
        )
    with collecting_warnings() as said:
        screen_for_codes(series, subject, remedy)
    values = series.values[:, 0]
    low, flows = np.unique(values[values <= 0]), np.unique(values[values > 0])
    if len(low) == 1 < len(flows) and not said:
        chosen = values == low[0]
        warn(
            f"{subject} is {low[0]:g} in {counted(chosen.sum(), 'year')} "
            f"({series.name_steps(chosen)}), and that was used. If it is a code for a gap, "
            f"{remedy(low.tolist())}."
        )
