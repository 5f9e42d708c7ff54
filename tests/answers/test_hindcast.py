import numpy as np
import pytest
from scipy import stats

import jaxhydro as jh
from jaxhydro.answers.hindcast import covered, crps
from rivers import monthly

RECORD = monthly()


def test_crps_matches_the_closed_form_of_a_normal():
    members = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    exact = 0.7 * (2 * stats.norm.cdf(0.7) - 1) + 2 * stats.norm.pdf(0.7) - np.pi**-0.5
    assert crps(members, np.array(0.7)) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize("dry", [0, 0.3, 0.97])
@pytest.mark.parametrize("size", [5, 20, 33, 200])
def test_a_calibrated_forecast_scores_alike_at_any_size_and_with_zero_flows(size, dry):
    cases, rng = 20_000, np.random.default_rng(size)
    drawn = np.maximum(rng.random((size + 1, cases)) - dry, 0)
    # Half the mean distance between two draws, from the integral of F (1 - F).
    exact = (1 - dry**2) / 2 - (1 - dry**3) / 3
    for scores, mean in (
        (covered(drawn[1:], drawn[0], 0.9), 0.9),
        (crps(drawn[1:], drawn[0]), exact),
    ):
        assert scores.mean() == pytest.approx(mean, abs=4 * scores.std() / cases**0.5)


@pytest.mark.parametrize("size", [20, 200])
def test_an_outcome_is_covered_by_its_rank_and_ties_survive_float32(size):
    members = np.arange(size, dtype=float)
    assert [covered(members, np.array(x), 0.9) for x in (-1, size / 2, size)] == [0, 1, 0]
    constant = np.full(size, 0.1, "f4").astype(float)
    assert covered(constant, np.array(0.1), 0.9) == pytest.approx(0.9)


@pytest.mark.slow
def test_a_hindcast_finds_the_skill_that_the_process_has(fitted):
    scores = jh.hindcast(fitted, RECORD, steps=1, realizations=200).set_index("month")
    assert scores.loc["all", "cases"] == len(RECORD) - 1
    # At best 1 - sqrt(1 - 0.7^2) = 0.29, with a standard error near 0.035.
    assert 0.12 < scores.loc["all", "skill"] < 0.42
    assert 0.78 < scores.loc["all", "coverage"] < 0.95
    few = jh.hindcast(fitted, RECORD, steps=1, realizations=20).set_index("month")
    # Near the ends of the range, the rank among 20 decides about one case in ten by chance.
    error = (0.1 / (len(RECORD) - 1)) ** 0.5
    assert few.loc["all", "coverage"] == pytest.approx(scores.loc["all", "coverage"], abs=3 * error)
