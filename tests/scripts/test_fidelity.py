"""The fidelity study, its score and its baseline, on made-up records."""

import json

import numpy as np
import pytest
from scipy import stats

import jaxhydro as jh
from reproduction import fidelity
from reproduction.kirsch import kirsch
from reproduction.score import Scorecard, required_storage
from rivers import basin, monthly, storms, table

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("records")
    sites = basin(23)
    sites["spring"] = (sites["spring"] - sites["spring"].quantile(0.2)).clip(lower=0)
    sites.iloc[20, 1] = np.nan  # in 1952
    sites.to_csv(folder / "basin.csv")
    storms(21)["main"].to_csv(folder / "days.csv")
    monthly(8).to_csv(folder / "short.csv")
    monthly(23).rename("precipitation").to_csv(folder / "rain.csv")
    (folder / "notes.txt").write_text("These records are made up.\n")
    return folder


def run(capsys, folder, *options):
    assert fidelity.main([str(folder), "--model", "ar1", "--realizations", "40", *options]) == 0
    return capsys.readouterr().out


def test_every_site_is_a_river_and_other_files_are_named(folder, capsys):
    results = json.loads(run(capsys, folder, "--json"))
    assert [x.split()[0] for x in results["skipped"]] == ["notes.txt:", "rain.csv:", "short.csv"]
    main, fork, spring, days = results["rivers"]
    assert (main["years"], fork["years"]) == ("1951-1972", "1953-1972")
    assert ["lowest_month" in x for x in (main, fork, spring, days)] == [True, True, False, True]
    assert ["7q10" in x for x in (main, fork, spring, days)] == [False, False, False, True]
    assert results["summary"]["figures"]["score"]["mean"] == pytest.approx(
        np.mean([river["score"] for river in results["rivers"]])
    )

    record = jh.read(folder / "basin.csv", "main").sel(time=slice("1951", "1972"))
    flows = jh.generate(jh.fit(record, "ar1"), realizations=40, seed=1)
    assert main["mean"] == pytest.approx(float(flows.mean() / record.mean()), rel=1e-5)
    assert main["lowest_month"] == pytest.approx(float(flows.min("time").median() / record.min()))


def test_markdown_has_the_chosen_river_alone(folder, capsys):
    text = run(capsys, folder, "--only", "basin.csv main")
    assert text.splitlines()[2].startswith("| basin.csv main | 1951-1972 | ")
    assert "fork" not in text
    assert "- rain.csv: It holds precipitation, not flow." in text


def test_sites_together_have_the_correlation_error_of_numpy(folder, capsys):
    options = "--together", "--only", "main,fork", "--json"
    [result] = json.loads(run(capsys, folder / "basin.csv", *options))["basins"]
    record = jh.read(folder / "basin.csv").sel(time=slice("1953", "1972"))[:, :2]
    flows = jh.generate(jh.fit(record, "ar1"), realizations=40, seed=1)

    def correlations(values):
        return [np.corrcoef(values[month::12].T)[0, 1] for month in range(12)]

    made = np.median([correlations(one) for one in flows.values], axis=0)
    assert result["correlation_error"] == pytest.approx(
        abs(made - correlations(record.values)).mean()
    )


def test_a_folder_without_flows_is_an_error(tmp_path, capsys):
    assert fidelity.main([str(tmp_path)]) == 2
    assert "Found nothing to study" in capsys.readouterr().err


def test_the_score_counts_standard_errors_and_replay_counts_copies():
    record = table(40)
    card = Scorecard(record)
    assert card.score(record[None]) == pytest.approx(0, abs=1e-9)
    assert card.replay(np.stack([record, -record])) == 0.5
    errors = card.errors(record[None] + 2 * card.standard_errors["mean"])
    assert (errors["mean"], errors["sd"], errors["lag1"]) == pytest.approx((2, 0, 0), abs=1e-9)
    assert required_storage(np.array([9.0, 1, 0, 3, 0, 9, 0]), 2.0) == 4


def test_kirsch_keeps_zeros_medians_and_the_turn_of_the_year():
    record = table(200)
    record[:, 3] = 0
    record[:, 4] *= record[:, 4] > np.quantile(record[:, 4], 0.3)
    made = kirsch(record[..., None], 50)[..., 0]
    # The tolerances are about four standard errors of 10,000 years.
    np.testing.assert_allclose((made == 0).mean((0, 1)), (record == 0).mean(0), atol=0.02)
    below = (made < np.median(record, axis=0)).mean((0, 1))
    np.testing.assert_allclose(np.delete(below, 3), 0.5, atol=0.025)

    def across(flows):
        return stats.spearmanr(flows[..., :-1, 11].ravel(), flows[..., 1:, 0].ravel()).statistic

    assert across(made) == pytest.approx(across(record), abs=0.1)  # the halves are joined roughly
