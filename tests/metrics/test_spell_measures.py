import numpy as np
import pytest

import jaxhydro as jh
from rains import spells_in, temperate


@pytest.mark.parametrize("cut", [True, False])
def test_the_measures_are_those_of_a_plain_count(cut):
    record = temperate(years=6)
    record[np.random.default_rng(0).random(len(record)) < 0.03] = np.nan
    season, values = (record.index.month.values - 1) // 3, record.where(~(record < 1), 0).values
    found = jh.spells.measures(record.values, season, 4, 1.0, cut=cut, amount_levels=(2.05, 9.05))

    pieces = np.split(np.arange(len(values)), np.flatnonzero(np.diff(season) * cut) + 1)
    spells = [(season[days[at]], x) for days in pieces for at, x in spells_in(values[days])]
    rates = [np.nanmean(values[season == each]) * (season == each).sum() for each in range(4)]
    for each in range(4):
        own, known = [x for at, x in spells if at == each], values[season == each]
        samples = [[len(x) for x in own if (x[0] > 0) == wet] for wet in (True, False)]
        levels = [(1, 2, 3, 5, 10, 20)] * 2 + [(2.05, 9.05)]
        for sample, at, got in zip([*samples, known[known > 0]], levels, found, strict=False):
            plain = [np.mean(sample), np.std(sample, ddof=1), np.max(sample)]
            plain += [np.mean(np.array(sample) <= level) for level in at]
            np.testing.assert_allclose(np.hstack([x[each] for x in got]), plain, rtol=1e-4)
        assert found.wet_fraction[each] == pytest.approx((known > 0).sum() / (known >= 0).sum())
        assert found.share_of_total[each] == pytest.approx(rates[each] / sum(rates), rel=1e-4)


def test_a_season_with_no_rain_has_no_statistics_of_it():
    found = jh.spells.measures(np.array([1.0, 0, 0, 0]), np.array([0, 0, 1, 1]), 2)
    assert np.isnan([found.amounts.mean[1], found.wet_spells.largest[1]]).all()
    assert (found.wet_fraction[1], found.share_of_total[1], found.dry_spells.mean[1]) == (0, 0, 2)
