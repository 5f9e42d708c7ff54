"""The parts of a job array, the provenance of every answer, and files of every kind."""

import contextlib
import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from ensembles import made_up
from jaxhydro import cli
from jaxhydro.answers.outlook import exceedance_volumes
from jaxhydro.io.ensembles import FORMATS
from rivers import monthly
from supply import lone_reservoir

YEARS, SEED = 40, 2**63 + 5  # a seed that no float holds
STORED = Path(__file__).parents[1] / "io"
PARTS = "part-0.nc part-10.nc part-2.zarr"  # as a shell sorts them


@pytest.fixture(scope="module")
def flows(fitted):
    return jh.generate(fitted, YEARS, 60, SEED)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, fitted, flows):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("parts")):
        monthly().to_csv("record.csv", date_format="%Y-%m", index_label="month")
        jh.save(fitted, "model.npz")
        jh.systems.save(lone_reservoir(flows["site"].item()), "system.toml")
        jh.write(flows, "whole.nc")
        jh.write(flows[..., [0, 0]].assign_coords(site=["creek", "copy"]), "pair.nc")
        for name, first in {"part-0.nc": 0, "part-2.zarr": 20, "part-10.nc": 40}.items():
            jh.generate(fitted, YEARS, 20, SEED, first, output=name)
        jh.generate(fitted, YEARS, 20, 1, output="seed-1.nc")
    return folder


@pytest.fixture
def run(folder, tmp_path, monkeypatch, capsys):
    """Run a command in a copy of the folder; return its status, output and messages."""
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))

    def run(command):
        with pytest.raises(SystemExit) as stopped:
            cli.main(command.split())
        return stopped.value.code, *capsys.readouterr()

    return run


def printed(run, command):
    status, out, err = run(f"{command} --json")
    assert status == 0, err
    return json.loads(out)


def stated_by(flows):
    names = ("seed", "model_hash", "method_version", "jaxhydro_version")
    return {name: flows.attrs[name] for name in names}


DRAWN = f"--seed {SEED} --realizations 40"
ANSWERS = {
    "inspect": ["whole.nc"],
    "storage": ["whole.nc --yield 0.7", f"model.npz {DRAWN} --yield 0.7"],
    "droughts": ["model.npz whole.nc --duration 12", f"model.npz {DRAWN} --duration 12"],
    "operate": ["system.toml whole.nc", f"system.toml model.npz {DRAWN}"],
    "deployable-output": ["system.toml whole.nc", f"system.toml model.npz {DRAWN} --draws 0"],
    "optimize": ["system.toml whole.nc --steps 2"],
    "stress": [f"system.toml model.npz --grid mean=-0.1,0 {DRAWN}"],
    "select": ["whole.nc --count 5 -o few.nc --force"],
    "gains": ["pair.nc --downstream creek=copy -o gains.nc --force"],
    "validate": ["model.npz whole.nc", f"model.npz --seed {SEED}"],
    "sensitivity": [f"model.npz {DRAWN} --years 5 --no-by-year"],
    "forecast": [f"model.npz {DRAWN}", f"model.npz {DRAWN} --hindcast"],
}
SLOW = ("sensitivity", "forecast", "optimize")


def test_every_command_that_answers_is_listed():
    commands = {each.callback.__name__.replace("_", "-") for each in cli.app.registered_commands}
    others = "demo extend fit generate disaggregate study"
    assert commands - set(ANSWERS) == set(others.split())


@pytest.mark.parametrize(
    "command",
    [
        pytest.param(
            f"{name} {rest}", marks=[pytest.mark.slow] * (name in SLOW or "--realizations" in rest)
        )
        for name, cases in ANSWERS.items()
        for rest in cases
    ],
)
def test_every_command_states_its_ensembles_seed_model_and_version(run, flows, command):
    about = printed(run, command)
    if command.startswith("select"):
        assert about["seed"] == 0  # that of the selection
        about["seed"] = about["ensemble_seed"]
    assert about.items() >= stated_by(flows).items()
    model, version = flows.attrs["model_hash"][:12], jh.__version__
    assert f"seed {SEED}, model {model}, jaxhydro {version}." in run(command)[1]


FUNCTIONS = {
    "storage": lambda fitted, flows: jh.storage(flows, 0.7),
    "storage of blocks": lambda fitted, flows: jh.storage(jh.blocks(fitted, YEARS, 60, SEED), 0.7),
    "droughts": lambda fitted, flows: jh.droughts(flows, fitted, durations=12),
    "select": lambda fitted, flows: jh.select(flows, 5),
    "validate": lambda fitted, flows: jh.validate(fitted, flows),
    "outlook": lambda fitted, flows: exceedance_volumes(flows),
    "reduce": lambda fitted, flows: jh.reduce(jnp.min, fitted, YEARS, 60, SEED, labelled=True),
    "sensitivity": lambda fitted, flows: jh.sensitivity(
        fitted, years=5, realizations=40, seed=SEED, by_year=False
    ),
    "hindcast": lambda fitted, flows: jh.hindcast(fitted, realizations=40, seed=SEED),
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(x, marks=[pytest.mark.slow] * (x in ("sensitivity", "hindcast")))
        for x in FUNCTIONS
    ],
)
def test_every_function_does_too_and_its_file_keeps_them(fitted, flows, name, tmp_path):
    answer = FUNCTIONS[name](fitted, flows)
    assert answer.attrs.items() >= stated_by(flows).items()
    if isinstance(answer, pd.DataFrame):
        answer.astype(str).to_parquet(tmp_path / "answer")
        kept = pd.read_parquet(tmp_path / "answer").attrs
    else:
        answer.to_netcdf(tmp_path / "answer")
        kept = xr.load_dataset(tmp_path / "answer")
        kept = kept.attrs if isinstance(answer, xr.Dataset) else next(iter(kept.values())).attrs
    assert kept.items() >= stated_by(flows).items()


def test_labelled_results_of_reduce_are_those_of_each_realization(fitted, flows):
    found = jh.reduce(jnp.min, fitted, YEARS, 20, SEED, 40, labelled=True)
    xr.testing.assert_equal(found, flows[40:].min(("time", "site")))


def test_the_table_of_validate_has_each_ensembles_own(run, flows):
    made_up(length=480, units="acre-ft")[..., 0].drop_vars("weight").drop_attrs().to_netcdf(
        "other.nc"
    )
    about = printed(run, "validate model.npz whole.nc seed-1.nc other.nc --table table.csv")
    table = pd.read_csv("table.csv", dtype=str, keep_default_na=False)
    assert list(table.columns[-5:]) == ["variable", *stated_by(flows)]
    seeds = {"whole.nc": SEED, "seed-1.nc": 1, "other.nc": None}
    assert {name: x["seed"] for name, x in about["provenance"].items()} == seeds
    assert set(zip(table["ensemble"], table["seed"], strict=True)) == {
        (name, str(seed or "")) for name, seed in seeds.items()
    }


@pytest.mark.parametrize(
    "command",
    [
        "storage {} --yield 0.7 --capacity 500",
        "droughts model.npz {} --duration 12",
        "select {} --count 5 -o few.csv --force",
        "inspect {}",
    ],
)
def test_parts_give_the_answer_of_the_whole(run, command):
    assert printed(run, command.format(PARTS)) == printed(run, command.format("whole.nc"))


def test_validate_judges_parts_as_one(run):
    (parts,), (whole,) = (
        printed(run, f"validate model.npz {x}")["verdicts"] for x in (PARTS, "whole.nc")
    )
    assert json.dumps(parts).replace("part-0.nc and 2 more", "whole.nc") == json.dumps(whole)


def test_validate_says_why_overlapping_files_are_judged_apart(run):
    _, out, err = run("validate model.npz part-0.nc whole.nc --json")
    assert len(json.loads(out)["verdicts"]) == 2
    assert "part-0.nc, whole.nc repeat realizations" in err


def test_validate_joins_seeds_that_are_too_many_to_compare(run, fitted):
    for seed in range(7):
        jh.generate(fitted, YEARS, 5, seed, output=f"s{seed}.nc")
    about = printed(run, f"validate model.npz {' '.join(f's{x}.nc' for x in range(7))}")
    assert (len(about["verdicts"]), about["seed"]) == (1, "0,1,2,3,4,5,6")


def test_disaggregate_takes_parts(run, fitted, staged):
    jh.save(staged, "npd.npz")
    totals = jh.generate(staged, 3, 4, step="annual")
    for name, part in {"all.nc": totals, "a.nc": totals[:2], "b.nc": totals[2:]}.items():
        jh.write(part, name)
    assert run("disaggregate b.nc a.nc --record npd.npz -o parts.nc")[0] == 0
    assert run("disaggregate all.nc --record npd.npz -o one.nc")[0] == 0
    xr.testing.assert_equal(jh.read_ensemble("parts.nc"), jh.read_ensemble("one.nc"))


def test_a_selection_from_two_seeds_says_where_each_realization_came_from(run, fitted):
    about = printed(run, "select seed-1.nc part-0.nc --count 6 -o few.nc")
    assert (about["realizations"], about["ensemble_seed"]) == (40, f"1,{SEED}")
    for row, trace in zip(about["selected"], jh.read_ensemble("few.nc"), strict=True):
        again = jh.generate(fitted, YEARS, 1, row["seed"], row["original_realization"])
        np.testing.assert_array_equal(trace, again[0])


@pytest.mark.parametrize(
    "command", ["storage", "droughts model.npz", "select -o few.nc", "inspect"]
)
def test_commands_refuse_files_that_are_not_one_ensemble(run, flows, command):
    jh.write(flows[20:].assign_attrs(scenario='{"mean": -0.2}'), "dry.nc")
    jh.write(flows[20:].assign_attrs(model_hash="0"), "other.nc")
    for files, cause in {
        "part-0.nc part-0.nc": "part-0.nc has 20 repeated realizations",
        "part-10.nc whole.nc": "whole.nc has 20 repeated realizations",
        "part-0.nc dry.nc": "dry.nc differs from the first part in its scenario",
        "part-0.nc other.nc": "other.nc differs from the first part in its model",
    }.items():
        status, _, err = run(f"{command} {files}")
        assert status == 2
        assert cause in err


@pytest.mark.parametrize("format", FORMATS)
def test_inspect_describes_an_ensemble_of_any_format(run, format):
    if format == "dss":
        pytest.importorskip("hecdss")
    flows = (
        made_up(step="daily", units="MGD").drop_vars("weight").assign_coords(realization=range(3))
    )
    jh.write(flows, "ensemble.dss" if format == "dss" else "ensemble", format)
    about = printed(run, f"inspect {'ensemble.dss' if format == 'dss' else 'ensemble'}")
    assert (about["holds"], about["realizations"], about["seed"]) == ("ensemble", 3, 1)
    assert (about["period"], about["units"]) == (["2001-10-01", "2001-10-24"], "MGD")
    assert [x["mean"] for x in about["sites"]] == pytest.approx(flows[0].mean("time").values)


def test_inspect_describes_weather(run):
    shutil.copy(STORED / "version2/ensembles/weather.nc", ".")
    stored, about = jh.read_ensemble("weather.nc"), printed(run, "inspect weather.nc")
    assert list(about["variables"]) == list(stored)
    assert f"{stored.sizes['realization']} realizations" in run("inspect weather.nc")[1]


def test_inspect_describes_a_model_whatever_its_name(run, fitted, flows):
    shutil.copy("model.npz", "model")
    about = printed(run, "inspect model")
    assert about.items() >= json.loads(json.dumps(fitted.summary())).items()
    assert (about["holds"], about["model_hash"]) == ("model", flows.attrs["model_hash"])
    assert run("inspect model")[1].startswith(fitted.describe(verbose=True))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit whole.nc -o new.npz", "whole.nc: This is an ensemble"),
        ("generate part-2.zarr -o new.nc", "part-2.zarr: This is an ensemble"),
        ("sensitivity whole.nc", "whole.nc: This is an ensemble"),
        ("droughts whole.nc", "whole.nc: This is an ensemble"),
        ("validate whole.nc record.csv", "record.csv is one series"),
        ("forecast model.npz --history whole.nc", "whole.nc: This is an ensemble"),
        ("select model.npz -o few.nc", "model.npz: This is a model file"),
        ("droughts record.csv model.npz", "model.npz: This is a model file"),
        ("select record.csv -o few.nc", "To make one from a record"),
        ("storage record.csv whole.nc", "To make one from a record"),
        ("droughts model.npz whole.nc --units cfs", "model.npz is a model"),
    ],
)
def test_a_file_of_the_wrong_kind_is_named(run, command, cause):
    status, _, err = run(command)
    assert status == 2
    assert cause in err


@pytest.mark.parametrize(
    ("command", "figures"),
    [
        ("droughts {} whole.nc --duration 12", lambda x: x["sites"][0]["worst"][0]["deficit"]),
        ("fit {} --model ar1 -o ar1.npz --force", lambda x: x["values"]),
        ("forecast {} --realizations 40", lambda x: [row["volume"] for row in x["volumes"]]),
    ],
)
def test_a_model_file_serves_for_its_record(run, command, figures):
    held, read = (
        printed(run, command.format(x)) for x in ("model.npz", "record.csv --units acre-ft")
    )
    assert figures(held) == pytest.approx(figures(read), rel=1e-4)
