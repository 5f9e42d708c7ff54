"""A study: its figures against the API, its three documents, and what a check finds."""

import contextlib
import json
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jaxhydro as jh
from jaxhydro.answers import study as studies
from jaxhydro.answers.study.plan import plan_in, sha256
from jaxhydro.cli import main
from rivers import basin, monthly
from supply import lone_reservoir

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")
LEVEL, TITLE = '=1+1 <b>"ban"</b> $x$', "<script>alert(1)</script> & co"
STUDY = f"""
title = "{TITLE}"
seed = 3
system = "system.toml"
[[records]]
file = "data/gauge.csv"
units = "acre-ft"
[ensemble]
years = 30
realizations = 100
draws = 0
"""
MORE = """
[stress]
grid = {mean = [-0.3, 0, 0.1], variability = [0, 0.2]}
projections = "models.csv"
[optimization]
steps = 10
"""


def command(*words):
    with pytest.raises(SystemExit) as stop:
        main(["study", *map(str, words)])
    return stop.value.code


def write_inputs(text=STUDY):
    Path("data").mkdir()
    record = monthly().round(3)
    record.iloc[100:103] = np.nan
    record.to_csv("data/gauge.csv", index_label="date")
    system = lone_reservoir("creek")
    system["restrictions"][0]["name"] = LEVEL
    jh.systems.save(system, "system.toml")
    Path("models.csv").write_text("scenario,mean,variability\n@low,-0.05,0\n@low,-0.9,0\n")
    Path("study.toml").write_text(text)


def contents(folder):
    return {x: x.read_bytes() for x in Path(folder).rglob("*") if x.is_file()}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("study")):
        write_inputs(STUDY + MORE)
        assert command(folder / "study.toml", "-o", "out") == 0
    return folder


@pytest.fixture
def copied(made, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(made, tmp_path / "moved"))
    return json.loads(Path("out/manifest.json").read_text())


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_inputs()


@pytest.mark.slow
def test_its_figures_are_those_of_the_public_api(copied):
    record, figures = jh.read("data/gauge.csv", units="acre-ft"), copied["figures"]
    flows = jh.generate(jh.fit(record), 30, 100, 3, uncertainty=True)
    assert jh.load("out/model.npz")._hash() == flows.attrs["model_hash"]
    larger = lone_reservoir("creek")
    larger["reservoirs"]["dam"]["capacity"] *= 1.1
    for row, system, given in (
        ("Deployable output / With parameter uncertainty", "system.toml", flows),
        ("Deployable output / The record's own", "system.toml", record),
        ("Other assumptions / 10% less flow", "system.toml", 0.9 * flows),
        ("Other assumptions / 10% more capacity", larger, flows),
        ("Stress test / -30.0, 0.0", "system.toml", 0.7 * flows),
        ("Tuned rules / Tuned", "out/tuned.toml", flows),
    ):
        given = given.assign_attrs(units="acre-ft")
        expected = jh.systems.deployable_output(system, given)["deployable_output"].item()
        found = figures[f"{row} / Deployable output (acre-ft a year)"]
        assert found == pytest.approx(expected, rel=0.006), row  # the search's precision
    frequency = jh.systems.operate("system.toml", flows)["frequency"].values[0]
    found = figures[f"Levels of service / {LEVEL} / At the stated demand, once in (years)"]
    assert found == pytest.approx(1 / frequency, rel=1e-4)
    assert figures["Record / flow, creek / Gaps"] == 3
    assert copied["inputs"]["data/gauge.csv"]["sha256"] == sha256(
        Path("data/gauge.csv").read_bytes()
    )


@pytest.mark.slow
def test_the_report_leads_with_the_answer_and_keeps_text_as_text(copied, made):
    page = Path("out/report.html").read_text(encoding="utf-8")
    name = "Deployable output / With parameter uncertainty / Deployable output (acre-ft a year)"
    output = float(f"{copied['figures'][name]:.3g}")
    assert f"The system can supply {output:,.0f} acre-ft a year" in page
    heads = re.findall(r"<h[23][^>]*>([^<]*)", page)
    assert [x.split()[0] for x in heads[:4]] == ["What", "Which", "How", "What"]
    assert {"5. Stress test", "6. Operating rules", "7. Assumptions"} <= set(heads)
    assert "leaves out 1 projection" in page
    assert "&lt;script&gt;alert(1)" in page
    assert not re.search(r"<script|<b>|\bnan\b|\bNone\b", re.sub(r'src="[^"]*"', "", page))
    assert str(made) not in page


@pytest.mark.slow
def test_the_workbook_holds_every_figure_and_no_formula(copied):
    book = openpyxl.load_workbook("out/tables.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert {LEVEL, TITLE, "@low"} <= {cell.value for cell in cells}
    for key, value in copied["figures"].items():
        name, *_, heading = key.split(" / ")
        _, _, headings, *rows = book[name].values
        column = [row[headings.index(heading)] for row in rows]
        assert (pytest.approx(value, rel=1e-12) if isinstance(value, float) else value) in column
    for sheet in book:  # a heading has room for its letters, on lines of 15 points
        longest = max(len(cell.value) for cell in sheet[3])
        assert (sheet.row_dimensions[3].height or 15) >= 15 * longest / 18


@pytest.mark.slow
def test_a_check_passes_from_the_folder_alone_and_only_tells_of_versions(copied, capsys):
    shutil.rmtree("data")
    copied["versions"]["jax"] = "0.0.1"
    Path("out/manifest.json").write_text(json.dumps(copied))
    assert command("out", "--check") == 0
    assert re.search(r"jax was 0.0.1, and is .*\n.*\nFigures +the same", capsys.readouterr().out)


@pytest.mark.slow
def test_a_check_names_what_has_changed_and_writes_nothing(copied, capsys):
    (0.9 * jh.read("data/gauge.csv").to_pandas()).to_csv("data/gauge.csv")
    Path("study.toml").write_text(STUDY + MORE.replace("steps = 10", "steps = 11"))
    Path("out/report.html").write_text("The system can supply anything.")
    before = contents(".")
    assert command("study.toml", "-o", "out", "--check", "--json") == 1
    found = json.loads(capsys.readouterr().out)
    assert found["inputs"] == ["data/gauge.csv has changed."]
    assert found["options"] == ["optimization.steps was 10, and is 11."]
    assert found["files"] == ["report.html has changed."]
    assert any(x.startswith("Deployable output / With parameter") for x in found["figures"])
    assert contents(".") == before


@pytest.mark.slow
def test_a_run_that_fails_or_is_killed_leaves_the_earlier_study_whole(copied, monkeypatch, capsys):
    before = contents("out")
    assert command("study.toml", "-o", "out") == 2
    Path("study.toml").write_text(STUDY)

    def full_disk(*_):
        raise OSError(28, "")

    with monkeypatch.context() as patch:
        patch.setattr(studies, "write_workbook", full_disk)
        assert command("study.toml", "-o", "out", "--force") == 2
    assert "No space left" in capsys.readouterr().err
    assert not list(Path().glob(".*"))
    killed = (
        "import os; from jaxhydro import cli; from jaxhydro.answers import study\n"
        "study.write_workbook = lambda *_: os.kill(os.getpid(), 9)\n"
        "cli.main('study study.toml -o out --force'.split())"
    )
    assert subprocess.run([sys.executable, "-c", killed], check=False).returncode == -signal.SIGKILL
    assert contents("out") == before

    Path("out/my notes.txt").write_text("These must not be lost.")
    assert command("study.toml", "-o", "out", "--force") == 2
    Path("out/my notes.txt").unlink()
    assert command("study.toml", "-o", "out", "--force") == 0
    assert not [*Path().glob(".*"), *Path("out").glob("tuned.toml")]


@pytest.mark.slow
def test_a_stored_study_of_format_1_is_reproduced():
    """Another processor may round its way to other figures, but not to other kinds of them."""
    folder = Path(__file__).parents[1] / "io" / "version3" / "study"
    plan, old = plan_in(folder), studies.manifest.manifest_in(folder)["figures"]
    found = studies.manifest.before_running(plan, folder)
    assert found["inputs"] == found["options"] == []
    new = studies.manifest.figures_of(studies.tables_of(plan, studies.results_of(plan, print)))
    assert old.keys() <= new.keys()
    for name in (x for x in old if x.startswith("Deployable output") and "/ Deployable" in x):
        assert new[name] == pytest.approx(old[name], rel=0.02)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 3", "", "lacks the key 'seed'"),
        ("units =", "unit =", "records[1].unit is not known. Did you mean 'units'?"),
        ("[ensemble]", "[ensembles]", "Did you mean 'ensemble'?"),
        ("[ensemble]", "[model]\nlag = 2\n[ensemble]", "model.lag is not known. Did you mean"),
        ("draws = 0", "[stress]", "stress lacks the key 'grid'"),
        ("gauge.csv", "gage.csv", "gage.csv, which cannot be read"),
        ('"system.toml"', "3", "system must be text"),
        ("seed = 3", 'seed = 3\nshow = "crek"', "Did you mean 'creek'?"),
        ("units =", 'site_name = "brook"\nunits =', "names the site 'creek', which the flows lack"),
        ("[ensemble]", "[model]\nlags = -1\n[ensemble]", "[model] lags"),
        ("seed = 3", "seed = ", "is not a TOML file"),
    ],
)
def test_a_fault_in_the_file_is_named(inputs, capsys, old, new, message):
    Path("study.toml").write_text(STUDY.replace(old, new))
    assert command("study.toml", "-o", "out") == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("manifest", "message"),
    [
        ("[]", "not a study's folder"),
        ('{"format": "jaxhydro study", "format_version": 2}', "a later version"),
        ('{"format": "jaxhydro study", "format_version": 1}', "damaged"),
    ],
)
def test_a_folder_of_another_kind_is_refused(inputs, capsys, manifest, message):
    Path("data/manifest.json").write_text(manifest)
    assert command("study.toml", "-o", "data", "--check") == 2
    assert message in capsys.readouterr().err
    assert command("study.toml", "-o", "data", "--force") == 2
    assert Path("data/gauge.csv").exists()


def two_records(other, stated):
    other.to_csv("gauge.csv", index_label="date")
    Path("study.toml").write_text(f'{STUDY}[[records]]\nfile = "gauge.csv"\n{stated}')
    return plan_in(Path("study.toml"))


def test_several_files_are_one_record_and_each_has_its_own_copy(inputs):
    other = basin(50).iloc[:, 0].rename("brook")
    plan = two_records(other, 'units = "acre-ft"\nperiod = "1960:"')
    record = plan.record().to_pandas()
    assert [*record] == ["creek", "brook"]
    np.testing.assert_allclose(record["brook"].dropna(), other["1960":])
    assert record["creek"].count() == 477
    assert len({each.copy for each in plan.inputs.values()}) == 4


@pytest.mark.parametrize(
    ("other", "stated", "message"),
    [
        (monthly(), 'units = "acre-ft"', "both give the flow at 'creek'"),
        (monthly().rename("brook"), 'units = "cfs"', "units of flow: acre-ft and cfs"),
        (monthly().rename("brook"), "", "units of flow: acre-ft and none"),
        (monthly().resample("YS").sum().rename("brook"), "", "time step: monthly and annual"),
    ],
)
def test_files_that_do_not_agree_are_refused(inputs, other, stated, message):
    with pytest.raises(jh.InputError, match=message):
        two_records(other, stated).record()


def test_the_example_is_a_study_of_the_bundled_gauges(tmp_path):
    assert command("--example", "-o", tmp_path / "example") == 0
    plan = plan_in(tmp_path / "example" / "study.toml")
    np.testing.assert_array_equal(plan.record(), jh.example("delaware"))
    text = (tmp_path / "example" / "study.toml").read_text()
    (tmp_path / "example" / "study.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    with pytest.raises(jh.InputError, match=r"rings\.csv"):  # so each commented key is known
        plan_in(tmp_path / "example" / "study.toml")
    assert command("--example", "-o", tmp_path / "example") == 2
