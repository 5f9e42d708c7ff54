import numpy as np
import pytest
from scipy import stats

import jaxhydro as jh
from jaxhydro.answers.hindcast import crps
from rivers import monthly

pytestmark = pytest.mark.slow

RECORD = monthly()


def test_crps_matches_the_closed_form_of_a_normal():
    members = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    exact = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert crps(members, np.array(0.7)) == pytest.approx(exact, rel=2e-3)


def test_a_hindcast_finds_the_skill_that_the_process_has(fitted):
    scores = jh.hindcast(fitted, RECORD, steps=1, realizations=200).set_index("month")
    assert scores.loc["all", "cases"] == len(RECORD) - 1
    # At best 1 - sqrt(1 - 0.7^2) = 0.29, with a standard error near 0.035.
    assert 0.12 < scores.loc["all", "skill"] < 0.42
    assert 0.78 < scores.loc["all", "coverage"] < 0.95
