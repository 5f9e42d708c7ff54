"""Codes and padding in the series that stand beside a record."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.api.fit import with_paleo
from jaxhydro.data.conversion import as_record
from jaxhydro.data.quality import padding, remedy_for, screen_for_codes
from jaxhydro.generation.history import Observed
from jaxhydro.stages.covariates.series import as_series
from rivers import ar1, monthly

RECORD = monthly()
INDEX = pd.Series(ar1(len(RECORD), 0.8, 9), RECORD.index, name="enso").round(2)
LAST = np.arange(len(INDEX)) >= len(INDEX) - 7
TOTALS = RECORD.to_numpy().reshape(-1, 12).sum(axis=1)
EARLIER = np.random.default_rng(1).normal(TOTALS.mean(), TOTALS.std(), 200)
RINGS = pd.Series(np.append(EARLIER, TOTALS), range(1751, 1991)).round(1)


def recorded(given):
    return as_series(given, is_recorded=True)


@pytest.mark.parametrize("code", [99.99, -99.99, -9.9, 999, -999.9, -32768, 1e20, 9.96921e36])
@pytest.mark.parametrize("form", ["series", "float32", "frame", "dict", "paths"])
def test_a_code_in_a_covariate_is_refused_with_its_dates(code, form):
    coded = INDEX.mask(LAST, code)
    paths = xr.DataArray([INDEX, coded], {"time": INDEX.index.values}, ("realization", "time"))
    given = {
        "series": coded,
        "float32": coded.astype("f4"),
        "frame": pd.DataFrame({"pdo": INDEX, "enso": coded}),
        "dict": {"enso": coded},
        "paths": paths.rename("enso"),
    }
    with pytest.raises(jh.InputError, match=r"'enso' has .* \(1990-03 to 1990-09\).*make it NaN"):
        as_series(given[form])


def test_one_code_does_not_hide_another():
    coded = INDEX.mask(LAST, 99.99).mask(INDEX.index.year == 1960, -9999)
    with pytest.raises(jh.InputError, match=r"missing=\[-9999, 99.99\]"):
        recorded(coded)


@pytest.mark.parametrize(
    ("series", "said"),
    [
        (INDEX.mask(LAST, -77), "has -77"),
        ((INDEX + 27).mask(LAST, 0), "has 0"),
        ((2 * INDEX).clip(-6, 6).mask(LAST, -9.9), "has -9.9"),
        (INDEX.mask(INDEX.index.year < 1955, 0), r"0 for 51 months \(1950-10 to 1954-12\)"),
    ],
)
def test_a_doubtful_value_is_used_with_a_warning(series, said):
    with pytest.warns(jh.InputWarning, match=said):
        found = recorded(series)
    np.testing.assert_array_equal(found.records["enso"].values[:, 0], series)


def test_real_series_pass_without_a_word():
    rng, days = np.random.default_rng(0), pd.date_range("1950", "1990")
    rain = (rng.gamma(0.6, 9, len(days)) * (rng.random(len(days)) < 0.3)).round(1)
    for series in (
        INDEX,
        (INDEX * 10).round(),
        (INDEX * 60).round(),
        np.sign(INDEX.round()),
        (INDEX * 5 + 95).round().clip(upper=99),
        INDEX.reindex(days, method="ffill"),
        pd.Series(INDEX.index.year > 1970, INDEX.index, dtype=float),
        pd.Series(rain, days),
    ):
        recorded(series)
    as_series(INDEX.mask(INDEX.index.year > 1980, 1))  # a path that is held


@pytest.mark.parametrize("filler", [0, -1, -99, -9999, 500])
@pytest.mark.parametrize("years", [(1751, 1850), (1800, 1830), (1985, 1990)])
def test_a_padded_reconstruction_is_refused(fitted, filler, years):
    padded = RINGS.mask(RINGS.index.to_series().between(*years), filler)
    with pytest.raises(jh.InputError, match=rf"{years[0]}.* to {years[1]}.*missing=\[{filler}\]"):
        with_paleo(fitted, padded)


def test_one_negative_code_among_reconstructed_flows_is_refused(fitted):
    with pytest.raises(jh.InputError, match=r"has -99 \(1800"):
        with_paleo(fitted, (1000 * RINGS).mask(RINGS.index == 1800, -99))


def test_dry_years_of_a_reconstruction_are_kept_with_a_warning(fitted):
    dry = (RINGS - RINGS.quantile(0.3)).clip(lower=0)
    with pytest.warns(jh.InputWarning, match="is 0 in 72 years"):
        assert with_paleo(fitted, dry)._annual["paleo_known"].all()
    with_paleo(fitted, RINGS - RINGS.mean())  # and an index may be negative


def test_a_code_in_a_history_brings_a_warning(fitted):
    history = RECORD[-6:].copy()
    history.iloc[-2] = 9999
    with pytest.warns(jh.InputWarning, match=r"history has 9999 \(1990-08\)"):
        Observed.of(fitted, history)
    history.iloc[-2] = 99
    Observed.of(fitted, history)


def test_real_indices_and_reconstructions_pass_and_their_padding_does_not(shared_data):
    recorded([jh.read(shared_data / f"records/{name}.csv") for name in ("nino34", "pdo")])
    for _, rings in pd.read_csv(shared_data / "rivers/tree_rings.csv", index_col=0).items():
        screen_for_codes(as_record(rings), "It", remedy_for(rings))
        assert padding(as_record(rings)) is None
        assert padding(as_record(rings.fillna(0)))[0] == 0
