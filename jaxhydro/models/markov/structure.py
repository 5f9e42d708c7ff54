"""Which Markov model to fit: from the user's choices, the record, and cross-validation."""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from jaxhydro.arguments import one_of, whole_number
from jaxhydro.data.labels import Diagnostic
from jaxhydro.data.model_names import model_called, spelt_out
from jaxhydro.data.steps import Step
from jaxhydro.data.table import SeasonTable
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.models.markov.fitting import prediction_errors
from jaxhydro.models.markov.kernels import usable
from jaxhydro.models.markov.model import Structure

Spans = int | Sequence[int] | Literal["auto"] | None

_SPARE_ROWS = 7  # beyond one for each conditioning variable
_SHORT_ROWS = 19  # twenty years, less the one that only conditions the next
_LONGEST_SPAN = 120
_MOST_SPANS = 12


def choose_structure(
    table: SeasonTable,
    long_term: bool | None,
    paper: bool,
    lags: Spans = None,
    windows: Spans = None,
    start: Any = None,
) -> tuple[Structure, list[str]]:
    """The structure to fit, and notes on what was chosen automatically.

    Args:
        long_term: Whether the model has windows, as `npl` does. None leaves that to the record.
    """
    notes = []
    if long_term is None:
        long_term, note = is_long_term(table, paper, windows, start)
        notes.append(note)
    lag_options = _lag_options(lags, long_term and not paper, table.step)
    window_options = _window_options(windows, long_term, paper, table.step)
    if start is None:
        start = "marginal" if paper and not long_term else "warm-up"
    one_of("start", start, ("warm-up", "marginal"))
    if start == "marginal" and (long_term or not paper):
        raise InputError(
            f"Only the published {model_called('np')} can start from the marginal density."
        )

    candidates = [
        Structure(*spans, paper, table.signed == (True,), start)
        for spans in itertools.product(lag_options, window_options)
    ]
    structure = candidates[0]
    if len(candidates) > 1:
        structure = _cross_validate(table, candidates)
        notes.append(
            Diagnostic(f"Cross-validation chose among {len(candidates)} sets of lags and windows.")
        )
    require_length(table, structure)
    return structure, notes


def require_length(table: SeasonTable, structure: Structure) -> None:
    """Refuse a record that is too short, and warn of one that is short."""
    _require_rows(table, structure)
    for site, rows in zip(table.sites, _rows(table, structure), strict=False):
        if rows.min() < _SHORT_ROWS:
            whose = repr(site) if table.flows.shape[2] > 1 else "The record"
            warn(
                f"{whose} is short: {_scarcest(table, rows)} rests on {rows.min()} years. Every "
                f"realization inherits their sampling error, and their lack of long droughts. "
                "Use a longer record if there is one, and draw with uncertainty=True "
                "(--uncertainty)."
            )


def is_long_term(
    table: SeasonTable, paper: bool, windows: Spans, start: str | None
) -> tuple[bool, str]:
    """Whether the model is to have windows, where the user named no model, and a note on why."""
    plain, long = f"Chose {spelt_out('np')}", f"Chose {spelt_out('npl')}"
    if windows is not None and np.size(windows):
        return True, Diagnostic(f"{long}: windows were given.")
    if windows is not None:
        return False, Diagnostic(f"{plain}: the list of windows is empty.")
    if start == "marginal":
        return False, Diagnostic(f"{plain}: only it starts from the marginal density.")
    if table.step is Step.ANNUAL:
        return False, Diagnostic(f"{plain}: the record is annual.")
    lags = _lag_options(None, not paper, table.step)[0]
    long_term = Structure(lags, _window_options(None, True, paper, table.step)[0], paper)
    if _longest(table, long_term).min() < _SHORT_ROWS:
        return False, (
            f"{plain}: the record has too few usable years to show dependence between years. "
            "Droughts of several years may be understated, so use a longer record if there is one."
        )
    return True, Diagnostic(f"{long}: the record is long enough to show dependence between years.")


def _lag_options(lags: Spans, default_long_term: bool, step: Step) -> list[tuple[int, ...]]:
    if isinstance(lags, str) and lags == "auto":
        return [(1,), (1, 2), (1, 2, 3)]
    if lags is None:
        return [(1, 2) if default_long_term and step is Step.MONTHLY else (1,)]
    if isinstance(lags, Iterable):
        return [_spans("lags", lags, 1)]
    return [tuple(range(1, whole_number("lags", lags, 1, _MOST_SPANS) + 1))]


def _window_options(
    windows: Spans, long_term: bool, paper: bool, step: Step
) -> list[tuple[int, ...]]:
    if not long_term:
        if windows is not None and np.size(windows):
            raise InputError(
                f"The {model_called('np')} has no windows. Leave them out, or use --model npl."
            )
        return [()]
    year = step.seasons if step.seasons > 1 else 3
    if isinstance(windows, str) and windows == "auto":
        lengths = sorted({year // 3, year // 2, year, 2 * year, 3 * year} - {0, 1})
        return [*itertools.combinations(lengths, 1), *itertools.combinations(lengths, 2)]
    if windows is None:
        return [(4, 12) if not paper and step is Step.MONTHLY else (year,)]
    return [_spans("windows", windows if isinstance(windows, Iterable) else [windows], 2)]


def _spans(name: str, spans: Iterable[object], shortest: int) -> tuple[int, ...]:
    if isinstance(spans, str):
        raise InputError(f"{name} must be 'auto', a number or a list of numbers, not {spans!r}.")
    steps = {whole_number(f"Each of {name}", span, shortest, _LONGEST_SPAN) for span in spans}
    if not 1 <= len(steps) <= _MOST_SPANS:
        raise InputError(f"Give from 1 to {_MOST_SPANS} {name}, not {len(steps)}.")
    return tuple(sorted(steps))


def _cross_validate(table: SeasonTable, candidates: list[Structure]) -> Structure:
    lags = tuple(sorted({lag for candidate in candidates for lag in candidate.lags}))
    windows = tuple(sorted({window for candidate in candidates for window in candidate.windows}))
    widest = replace(candidates[0], lags=lags, windows=windows)
    _require_rows(table, widest)
    subsets = np.array(
        [[*np.isin(lags, each.lags), *np.isin(windows, each.windows)] for each in candidates]
    )
    flows, needed = table.flows.astype(np.float32), len(lags + windows) + _SPARE_ROWS
    errors = [
        prediction_errors(
            flows[..., site], replace(widest, signed=signed), subsets, table.durations
        )
        for site, (signed, rows) in enumerate(zip(table.signed, _rows(table, widest), strict=True))
        if rows.min() >= needed
    ]
    return candidates[int(np.sum(errors, axis=0).argmin())]


def _rows(table: SeasonTable, structure: Structure) -> np.ndarray:
    """`[site, season]`: the years that can be fitted to."""
    known = np.moveaxis(~np.isnan(table.flows), 2, 0)
    return np.array([usable(site, structure).sum(axis=1) for site in known])


def _longest(table: SeasonTable, structure: Structure) -> np.ndarray:
    """The counts of usable rows at the site whose scarcest season has most."""
    return max(_rows(table, structure), key=min)


def _scarcest(table: SeasonTable, rows: np.ndarray) -> str:
    return "the model" if table.step is Step.ANNUAL else table.season_names[rows.argmin()]


def _require_rows(table: SeasonTable, structure: Structure) -> None:
    spans = structure.lags + structure.windows
    needed, rows = len(spans) + _SPARE_ROWS, _longest(table, structure)
    if rows.min() >= needed:
        return
    unseen = np.array(table.season_names)[np.isnan(table.flows).all(axis=(0, 2))].tolist()
    if unseen and len(table.flows) > needed and table.step is not Step.ANNUAL:
        raise InputError(f"The record never has a value for {listing(unseen, 12)}.")
    remedy = "" if spans == (1,) else ", or fewer and shorter lags and windows (--model np)"
    raise InputError(
        f"The record is too short: {_scarcest(table, rows)} has "
        f"{counted(rows.min(), 'year')} in which the flow and those that it depends on are known, "
        f"and needs {needed}. Use a longer record with fewer gaps{remedy}."
    )
