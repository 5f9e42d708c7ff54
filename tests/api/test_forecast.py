import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxhydro as jh
from rivers import basin, monthly, storms

pytestmark = pytest.mark.slow

RECORD, DAYS = monthly(), storms()


def ending(record, end, factor=1.0):
    history = record[:end].copy()
    history.iloc[-1:] *= factor
    return history


def test_the_first_months_follow_the_true_process():
    """The made-up river's log flow is AR(1), so its conditional distribution is known."""
    record = monthly(400, start="1700-10")
    fitted, cycle = jh.fit(record, "np"), 100 * (1 + 0.6 * np.sin(np.pi * np.arange(12) / 6))
    for anomaly in (-1.2, 1.2):
        history = record[:"2050-02"].copy()
        history.iloc[-1] = cycle[4] * np.exp(0.4 * anomaly)
        flows = jh.forecast(fitted, history, 3, 2000, 1)
        assert str(flows["time"].values[0])[:10] == "2050-03-01"
        assert flows.attrs["history_end"] == "2050-02-28"
        scores, left = np.log(flows.values[..., 0] / cycle[5:8]) / 0.4, 0.7 ** np.arange(1, 4)
        # Four standard errors of a local mean, which rests on about a quarter of the 400 years.
        np.testing.assert_allclose(scores.mean(axis=0), anomaly * left, atol=0.3)
        np.testing.assert_allclose(scores.std(axis=0), np.sqrt(1 - left**2), rtol=0.25)


@pytest.mark.parametrize("uncertainty", [False, True])
def test_far_ahead_it_has_the_distribution_of_generate(fitted, uncertainty):
    history = ending(RECORD, "1988-09", 0.4)
    far = jh.forecast(fitted, history, 240, 2000, 1, uncertainty=uncertainty).values[:, -12:, 0]
    usual = jh.generate(fitted, 20, 2000, 2, uncertainty=uncertainty).values[:, -12:, 0]
    assert stats.ks_2samp(far.sum(axis=1), usual.sum(axis=1)).pvalue > 1e-3
    assert stats.ks_2samp(far[:, 7], usual[:, 7]).pvalue > 1e-3


def test_uncertainty_comes_in_as_the_history_is_forgotten(fitted):
    plain, unsure = (jh.forecast(fitted, RECORD, 36, 1000, uncertainty=x) for x in (False, True))
    change = np.log(unsure / plain).std("realization").values[:, 0]
    assert 0 < change[0] < change[12:].mean() / 2


def test_a_realization_depends_on_its_number_alone_and_can_be_written(fitted, tmp_path):
    history = RECORD[:"1980-02"]
    whole = jh.forecast(fitted, history, 30, 20, 3)
    part = jh.forecast(fitted, history[-30:], 7, 5, 3, 10, output=tmp_path / "outlook.nc")
    np.testing.assert_array_equal(part, whole[10:15, :7])
    drier = jh.forecast(fitted, history, 30, 20, 3, scenario=jh.Scenario(mean=-0.2))
    np.testing.assert_allclose(drier, 0.8 * whole, rtol=1e-3)
    years = jh.forecast(fitted, history, 2, 20, 3, step="annual")
    np.testing.assert_allclose(years[:, 1], whole[:, 12:24].sum("time"), rtol=1e-5)


def test_another_history_cannot_resume_a_store(fitted, tmp_path):
    path = tmp_path / "outlook.zarr"
    jh.forecast(fitted, RECORD, 6, 5, output=path)
    with pytest.raises(jh.InputError, match="history"):
        jh.forecast(fitted, ending(RECORD, None, 0.5), 6, 5, output=path, resume=True)
    with pytest.raises(jh.InputError, match="steps"):
        jh.forecast(fitted, RECORD, 7, 5, output=path, resume=True)


def test_a_gap_at_the_end_is_drawn(fitted):
    history = ending(RECORD, "1985-06", 0.5)
    gapped = history.reindex(RECORD[:"1985-08"].index)
    with pytest.warns(jh.InputWarning, match="lacks 2 months.*1985-07 to 1985-08"):
        late = jh.forecast(fitted, gapped, 4, 50)
    np.testing.assert_array_equal(late, jh.forecast(fitted, history, 6, 50)[:, 2:])


def test_each_site_continues_its_own_history(joint):
    history = basin()[:"1985-03"]
    low = history.copy()
    low.loc[low.index[-1], "spring"] = basin()["spring"][5::12].min()
    usual, lowered = (jh.forecast(joint, x[x.columns[::-1]], 1, 1000) for x in (history, low))
    assert (lowered.median("realization") < usual.median("realization")).sel(site="spring")
    assert np.corrcoef(usual.values[:, 0, :2].T)[0, 1] > 0.7
    with pytest.raises(jh.InputError, match="lacks 'fork'"):
        jh.forecast(joint, history[["main", "spring"]])


def test_a_published_model_continues_too():
    fitted = jh.fit(RECORD, "np", paper=True)
    low, high = (
        jh.forecast(fitted, ending(RECORD, None, x / RECORD.iloc[-1]), 1, 1000).mean()
        for x in RECORD[11::12].quantile([0.1, 0.9])
    )
    assert high > 1.3 * low


@pytest.mark.parametrize("end", ["1985-03-31", "1985-03-12", "1985-03-30", "1985-02-01"])
def test_days_join_the_last_day_and_add_up_to_the_months(daily, end):
    history = DAYS[:end]
    days = jh.forecast(daily, history, 150, 200, 1)
    assert days["time"].values[0] == np.datetime64(end) + np.timedelta64(1, "D")
    assert days.min() > 0
    # The river cannot fall by more than 30% in a day, and on most days it does not rain.
    ratios = days.values[:, 0] / history.to_numpy()[-1]
    assert (np.abs(np.log(np.median(ratios, axis=0))) < -np.log(0.65)).all()
    months = jh.forecast(daily, history, 2, 200, 1, step="monthly")
    summed = days.resample(time="MS").mean().sel(time=months["time"])
    np.testing.assert_allclose(summed, months, rtol=1e-4)


def test_the_rest_of_a_month_is_calibrated(daily):
    """On another record of the same river, ranks are uniform."""
    other, ranks = storms(seed=5), []
    for date in pd.date_range("1953-01-10", periods=100, freq=pd.DateOffset(months=4)):
        drawn = jh.forecast(daily, other[:date][-800:], 18, 100).values[..., 0].mean(axis=1)
        ranks.append((drawn < other["main"][date:].iloc[1:19].mean()).mean())
    assert stats.kstest(ranks, "uniform").pvalue > 1e-3


def test_a_monthly_history_gives_months(daily):
    flows = jh.forecast(daily, DAYS.resample("MS").mean(), realizations=10)
    assert (flows.attrs["step"], flows.sizes["time"]) == ("monthly", 12)


def test_what_cannot_be_continued_is_refused(fitted, staged, rainy):
    for model in (staged, rainy):
        with pytest.raises(jh.InputError, match="cannot continue from a history"):
            jh.forecast(model, RECORD)
    in_cfs = RECORD.copy()
    in_cfs.attrs["units"] = "cfs"
    faults = {
        "in acre-ft, and the history in cfs": in_cfs,
        "no values": RECORD * np.nan,
        "annual steps": RECORD.resample("YS-OCT").sum(),
    }
    for message, history in faults.items():
        with pytest.raises(jh.InputError, match=message):
            jh.forecast(fitted, history)
    with pytest.warns(jh.InputWarning, match="far outside the record"):
        jh.forecast(fitted, 60 * RECORD)
