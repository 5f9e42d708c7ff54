"""The files beside a record take options of their own, and the advice about them works."""

import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.api.fit import with_paleo
from jaxhydro.cli import main
from jaxhydro.cli.input_file import InputFile
from jaxhydro.cli.record_options import Fitting
from jaxhydro.stages.covariates.series import as_series
from rivers import ar1, monthly

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.InputWarning")

RECORD = monthly().round(3)
MONTHS = pd.date_range("1950-01", "1991-12", freq="MS", name="date")
INDEX = pd.Series(ar1(len(MONTHS), 0.8, 9), MONTHS, name="enso").round(2).mask(MONTHS > "1991-05")
TOTALS = RECORD.to_numpy().reshape(-1, 12).sum(axis=1)
EARLIER = np.random.default_rng(1).normal(TOTALS.mean(), TOTALS.std(), 200)
RINGS = pd.Series(np.append(EARLIER, TOTALS), range(1751, 1991)).round(1)
RINGS = RINGS.reindex(pd.RangeIndex(1600, 1996, name="Year"))


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    RECORD.to_csv("creek.csv")


def covariates(*given, **record):
    found = as_series(Fitting(covariates=list(given), **record).series())
    return np.column_stack([each.values for each in found.records.values()]).squeeze()


def advice(message, flag):
    """The argument that a message says to give, as a shell would pass it."""
    return shlex.split(re.search(rf'{flag} "[^"]*"', str(message))[0])[-1]


def refusal(function, *arguments, **keywords):
    with pytest.raises(jh.InputError) as refused:
        function(*arguments, **keywords)
    return str(refused.value)


def run(*words):
    with pytest.raises(SystemExit) as stopped:
        main(list(words))
    return stopped.value.code


@pytest.mark.parametrize("name", ["index.csv", "an index's file.csv"])
@pytest.mark.parametrize("code", [99.99, -9.9, 9.99])
def test_the_advice_about_a_code_gives_the_clean_index(code, name):
    INDEX.fillna(code).to_csv(name)
    advised = advice(refusal(covariates, name), "--covariates")
    assert advised == f"{name} --missing {code}"
    np.testing.assert_array_equal(covariates(advised), INDEX)


def test_the_advice_names_the_file_at_fault_and_allows_for_its_scale():
    INDEX.rename("pdo").to_csv("sound.csv")
    (100 * INDEX).round().fillna(999).to_csv("coded.csv")
    message = refusal(lambda: as_series(Fitting().series(["sound.csv", "coded.csv --scale=0.01"])))
    advised = advice(message, "--covariate-path")
    assert advised == "coded.csv --scale=0.01 --missing 999"
    np.testing.assert_allclose(covariates(advised), INDEX)


@pytest.mark.parametrize("code", [-99.99, 99.99, -9.9])
def test_a_table_of_years_and_months_with_a_trailer(code):
    rows = enumerate(INDEX.fillna(code).to_numpy().reshape(-1, 12), 1950)
    lines = [f" {year}" + "".join(f"{x:8.2f}" for x in row) for year, row in rows]
    Path("enso.data").write_text("\n".join([" 1950 1991", *lines, f"  {code}", "  An index\n"]))
    found = covariates(f"enso.data --skip 1 --last-line 43 --missing {code}")
    np.testing.assert_array_equal(found, INDEX)


@pytest.mark.parametrize("code", ["99.99", "-7", "void"])
def test_the_records_codes_reach_the_other_files(code):
    INDEX.to_csv("index.csv", na_rep=code)
    np.testing.assert_array_equal(covariates("index.csv", missing=[code]), INDEX)


def test_the_records_codes_spare_real_values_and_hide_no_other_code():
    phases = np.sign(INDEX.round())
    phases.fillna(-999).to_csv("phases.csv")
    with pytest.warns(jh.InputWarning, match=r"Kept \d+ values of -1.*\"phases.csv --missing -1"):
        found = covariates("phases.csv", missing=["-1", "0", "void"])
    np.testing.assert_array_equal(found, phases)


def test_each_file_has_its_own_sheet_columns_dates_and_period():
    with pd.ExcelWriter("book.xlsx") as book:
        for sheet, sign in (("old", -1), ("sea surface", 1)):
            pd.DataFrame({"pdo": -INDEX, "enso": sign * INDEX}).to_excel(book, sheet_name=sheet)
    (2 * INDEX).rename("nao").to_csv("nao.csv", date_format="%m/%d/%Y")
    found = covariates(
        "book.xlsx --sheet 'sea surface' --column enso --column pdo --period :1990",
        "nao.csv --date-order mdy --period :1990",
        date_order="dmy",
    )
    np.testing.assert_allclose(found, np.outer(INDEX[:"1990"], [1, -1, 2]))


def test_a_file_may_give_several_variables():
    pd.DataFrame({"tmax": INDEX + 20, "precipitation": INDEX + 5}).to_csv("weather.csv")
    found = covariates("weather.csv --variables tmax,precipitation")
    np.testing.assert_allclose(found, np.add.outer(INDEX.to_numpy(), [20, 5]))


def test_the_readers_advice_is_for_the_file_and_not_the_record():
    INDEX.to_csv("index.csv", na_rep="void")
    message = refusal(covariates, "index.csv")
    assert "--missing void" in message
    advised = advice(message, "--covariates").replace("OPTIONS", "--missing void")
    np.testing.assert_array_equal(covariates(advised), INDEX)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--colum enso", "--colum after index.csv is no option"),
        ("--lags 2", "--lags after index.csv is no option"),
        ("--skip one", "takes a whole number"),
        ("--missing", "needs a value"),
        ("--missing 9 99", "'99' after index.csv is no option"),
        ("--column 'enso", "not closed"),
    ],
)
def test_faulty_options_are_refused(options, message):
    INDEX.to_csv("index.csv")
    assert message in refusal(covariates, f"index.csv {options}")


def test_a_name_that_looks_like_options_is_still_a_name():
    INDEX.to_csv("index --final.csv")
    np.testing.assert_array_equal(covariates("index --final.csv"), INDEX)


def test_a_padded_reconstruction_gives_the_clean_model_by_the_advice_or_the_records_code(fitted):
    table = pd.DataFrame({"Recon": RINGS, "Gauge": RINGS.loc[1951:]})
    table.fillna(0).to_csv("rings.txt", sep="\t")

    def informed(paleo, **more):
        rings = Fitting(paleo=paleo, paleo_column="Recon", **more).reconstruction()
        return with_paleo(fitted, rings)._annual

    advised = advice(refusal(informed, "rings.txt"), "--paleo")
    for found in (informed(advised), informed("rings.txt", missing=["0"])):
        np.testing.assert_equal(found, with_paleo(fitted, RINGS)._annual)
    assert "in two ways" in refusal(informed, "rings.txt --column Gauge")


def test_a_history_has_the_records_layout_or_else_its_own():
    pd.DataFrame({"a": RECORD, "b": 2 * RECORD}).to_csv("recent.csv")
    record = Fitting(column=["a"], scale=10, period="1960:1970")

    def history(given, has_record=True):
        return record.history(InputFile.of(given, "--history"), has_record).squeeze()

    np.testing.assert_allclose(history("recent.csv"), 10 * RECORD)
    np.testing.assert_allclose(history("recent.csv --column b", has_record=False), 20 * RECORD)
    with pytest.warns(jh.InputWarning, match="--scale did not apply") as warned:
        np.testing.assert_allclose(history("recent.csv --column b"), 2 * RECORD)
    np.testing.assert_allclose(history(advice(warned[0].message, "--history")), 20 * RECORD)


def test_the_command_fits_the_clean_index_by_the_advice_or_the_records_code(capsys):
    INDEX.fillna(99.99).to_csv("index.csv")
    fit = ["fit", "creek.csv", "-o", "model.npz", "--force", "--covariates"]
    assert run(*fit, "index.csv") == 2
    advised = advice(capsys.readouterr().err, "--covariates")
    expected = jh.fit(jh.read("creek.csv"), covariates=INDEX).summary()["covariates"]
    for given in ([advised], ["index.csv", "--missing", "99.99"]):
        assert run(*fit, *given) == 0
        assert jh.load("model.npz").summary()["covariates"] == expected


@pytest.mark.parametrize(
    "command",
    [
        "forecast model.npz --history",
        "generate model.npz -o out.nc --covariate-path",
        "generate model.npz -o out.nc --date-order dmy --missing -7 --covariates",
        "validate creek.csv --paleo",
        "validate creek.csv",
        "disaggregate --record model.npz -o out.nc",
    ],
)
def test_every_command_gives_a_file_its_options(fitted, capsys, command):
    jh.save(fitted, "model.npz")
    INDEX.to_csv("other.csv")
    assert run(*command.split(), "other.csv --column absent") == 2
    assert re.search("other.csv: .*'absent'", capsys.readouterr().err)


@pytest.mark.parametrize(
    "given",
    [
        ["disaggregate", "creek.csv --skip 0", "--record", "other.csv"],
        ["generate", "other.csv", "--covariates", "creek.csv --skip 0"],
        ["generate", "other.csv", "--change-file", "creek.csv"],
        ["forecast", "other.csv", "--covariate-path", "creek.csv"],
        ["forecast", "other.csv", "--paleo", "creek.csv"],
    ],
)
def test_another_file_is_not_written_over(capsys, given):
    assert run(*given, "-o", "creek.csv", "--force") == 2
    assert "is the input" in capsys.readouterr().err
