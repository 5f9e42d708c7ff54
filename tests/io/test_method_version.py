"""A model keeps its method version, and says so when it draws by another.

The files in `version3` are of formats 2 and 3, from made-up records. Never write them anew.
"""

import json
import warnings
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.io import model_file
from jaxhydro.models.fitted import warn_of_other_method
from jaxhydro.version import EARLIER_METHODS, METHOD_VERSION
from rivers import monthly

FILES = sorted(Path(__file__).parent.glob("version*/models/*.npz"))


def under(version, fitted):
    return replace(fitted, _labels=replace(fitted._labels, method_version=version))


def header_of(path):
    with np.load(path) as contents:
        return json.loads(contents["header"].item())


def warnings_of(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [each for each in caught if "method version" in str(each.message)]


def test_every_earlier_method_has_a_release_and_every_format_a_file(fitted, tmp_path):
    jh.save(fitted, tmp_path / "model.npz")
    header = header_of(tmp_path / "model.npz")
    assert header["method_version"] == fitted.summary()["method_version"] == METHOD_VERSION
    assert list(EARLIER_METHODS) == list(range(1, METHOD_VERSION))
    formats = {header_of(file)["format_version"] for file in FILES}
    assert formats == set(range(1, model_file._VERSION + 1))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parts[-3]}-{file.stem}")
def test_saving_again_keeps_the_method_and_the_format_that_its_release_opens(file, tmp_path):
    first = jh.load(file)
    jh.save(first, tmp_path / "again.npz")
    assert first.summary()["method_version"] == int(file.parts[-3].removeprefix("version"))
    assert jh.load(tmp_path / "again.npz").summary() == first.summary()
    assert header_of(tmp_path / "again.npz")["format_version"] == header_of(file)["format_version"]


@pytest.mark.parametrize(
    ("version", "remedy"), [(1, "use jaxhydro 0.1.0"), (2, "use jaxhydro 0.2.0"), (99, "upgrade")]
)
def test_another_method_warns_and_draws_by_the_current_one(version, remedy, fitted, tmp_path):
    jh.save(under(version, fitted), tmp_path / "model.npz")
    with pytest.warns(jh.InputWarning, match=f"version {version},.*{remedy}.*fit the record again"):
        flows = jh.generate(jh.load(tmp_path / "model.npz"), 2, 3)
    assert flows.identical(jh.generate(fitted, 2, 3))  # with the same hash and method version


def test_the_method_is_in_the_last_leaf_and_not_in_the_structure(fitted):
    old = under(1, fitted)
    assert jax.tree.structure(old) == jax.tree.structure(fitted)
    assert jax.jit(lambda x: x)(old).summary()["method_version"] == 1
    assert not warnings_of(lambda: jax.jit(warn_of_other_method)(old))
    assert len(warnings_of(lambda: warn_of_other_method(jh.stack([old, fitted])))) == 1  # by stack
    assert len(warnings_of(jax.jit(lambda: warn_of_other_method(old)))) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        lambda old: list(jh.blocks(old, 2, 3)),
        lambda old: jh.reduce(lambda flows: flows.sum(), old, 2, 3),
        lambda old: jh.forecast(old, monthly(), 3, 3),
        lambda old: jh.sensitivity(old, years=5, realizations=40, by_year=False),
    ],
    ids=["blocks", "reduce", "forecast", "sensitivity"],
)
def test_each_call_warns_once_at_the_users_line(call, fitted):
    old = under(2, fitted)
    for _ in range(2):
        assert [each.filename for each in warnings_of(lambda: call(old))] == [__file__]


@pytest.mark.slow
def test_disaggregating_warns(published):
    with pytest.warns(jh.InputWarning, match="method version 2"):
        jh.disaggregate(under(2, published), [1200.0, 1300.0])


@pytest.mark.slow
@pytest.mark.parametrize("command", ["generate -o flows.nc", "storage", "sensitivity --no-by-year"])
def test_a_command_warns_once(command, fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    jh.save(under(2, fitted), "model.npz")
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "model.npz", "--years", "5", "--realizations", "40"])
    assert "".join(capsys.readouterr()).count("use jaxhydro 0.2.0") == 1
