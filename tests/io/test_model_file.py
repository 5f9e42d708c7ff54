import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxhydro as jh
from rivers import monthly

FILES = sorted(Path(__file__).parent.glob("version*/models/*.npz"))


@pytest.fixture
def saved(fitted, tmp_path):
    jh.save(fitted, tmp_path / "model.npz")
    return tmp_path / "model.npz"


@pytest.mark.parametrize("options", [{}, {"model": "np", "paper": True, "units": "cfs"}])
def test_a_loaded_model_gives_the_same_ensemble(options, tmp_path):
    with pytest.warns(jh.InputWarning, match="gaps"):
        fitted = jh.fit(monthly().drop("1960-01-01").rename("Río 007"), **options)
    jh.save(fitted, tmp_path / "model")
    loaded = jh.load(tmp_path / "model")
    assert str(loaded) == str(fitted)
    assert jh.generate(loaded, 3, 5, 1).identical(jh.generate(fitted, 3, 5, 1))


@pytest.mark.parametrize("kind", ["joint", "staged", "published", "daily"])
def test_every_kind_of_model_is_kept_whole(kind, request, tmp_path):
    fitted = request.getfixturevalue(kind)
    jh.save(fitted, tmp_path / "model.npz")
    loaded = jh.load(tmp_path / "model.npz")
    assert loaded.summary() == fitted.summary()
    assert jh.generate(loaded, 3, 5, 1).identical(jh.generate(fitted, 3, 5, 1))


@pytest.mark.parametrize(
    ("kind", "damage", "message"),
    [
        ("joint", {"header": {"signed": [False]}}, "shapes"),
        ("joint", {"header": {"sums": [[0], [1], [7]]}}, "damaged"),
        ("staged", {"bandwidth.sites": np.ones(3)}, "shapes"),
        ("staged", {"observed": np.zeros((40, 12, 3), bool)}, "under two flows"),
        ("daily", {"days.month_starts": np.arange(481)}, "shapes"),
        ("daily", {"days.observed": np.zeros(14610, bool)}, "no daily analogue"),
    ],
)
def test_damage_to_the_other_kinds_is_refused(kind, damage, message, request, tmp_path):
    jh.save(request.getfixturevalue(kind), tmp_path / "model.npz")
    rewrite(tmp_path / "model.npz", **damage)
    with pytest.raises(jh.InputError, match=message):
        jh.load(tmp_path / "model.npz")


def test_the_file_is_plain_arrays_and_versioned_json(saved):
    with np.load(saved, allow_pickle=False) as contents:
        assert json.loads(contents["header"].item())["format_version"] == 2
        assert {contents[name].dtype.kind for name in contents} == {"U", "f", "b"}


def rewrite(path, header=None, **arrays):
    with np.load(path) as contents:
        old = dict(contents)
    old["header"] = json.dumps({**json.loads(old["header"].item()), **(header or {})})
    np.savez(path, **{**old, **arrays})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "no such file"),
        (lambda path: path.write_text("month,flow"), "not a jaxhydro model"),
        (lambda path: np.savez(path, x=[1]), "not a jaxhydro model"),
        (lambda path: rewrite(path, {"format_version": 4}), "newer jaxhydro"),
        (lambda path: rewrite(path, {"kind": "glacier"}), "not know: the kind 'glacier'"),
        (lambda path: rewrite(path, remark="dry"), "not know: the array 'remark'"),
        (lambda path: rewrite(path, {"method_version": "3"}), "damaged"),
        (lambda path: rewrite(path, {"start_month": 0}), "damaged"),
        (lambda path: rewrite(path, {"step": "annual"}), "shapes"),
        (lambda path: rewrite(path, bandwidth=np.full(12, np.nan)), "bandwidth"),
        (lambda path: rewrite(path, flows=np.array([print], object)), "allow_pickle"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused(saved, damage, message):
    damage(saved)
    with pytest.raises(jh.InputError, match=message):
        jh.load(saved)


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parts[-3]}-{file.stem}")
def test_unknown_parts_are_refused_by_name(file, tmp_path):
    with np.load(file) as contents:
        structure = json.loads(contents["header"].item())["structure"] or {}
        groups = {name[: name.rfind(".") + 1] for name in contents}
    additions = {
        "header key 'new'": {"header": {"new": 1}},
        "structure key 'new'": {"header": {"structure": structure | {"new": 1}}},
        **{f"array '{x}new'": {f"{x}new": np.ones(2)} for x in {*groups, "days.", "annual."}},
    }
    for part, addition in additions.items():
        path = shutil.copyfile(file, tmp_path / "model.npz")
        rewrite(path, **addition)
        with pytest.raises(jh.InputError, match=f"does not know: the {re.escape(part)}"):
            jh.load(path)


def test_flipped_or_missing_bytes_load_rightly_or_are_refused(saved, fitted):
    rng, whole, refused = np.random.default_rng(0), saved.read_bytes(), 0
    for _ in range(200):
        damaged = bytearray(whole[: rng.choice([len(whole), rng.integers(1, len(whole))])])
        damaged[rng.integers(len(damaged))] ^= 1 << rng.integers(8)
        saved.write_bytes(damaged)
        try:
            np.testing.assert_array_equal(jh.load(saved).model.flows, fitted.model.flows)
        except jh.InputError:
            refused += 1
    assert refused > 150


def test_saving_replaces_a_file_only_by_force(saved, fitted):
    saved.write_text("precious")
    with pytest.raises(jh.InputError, match="already exists"):
        jh.save(fitted, saved)
    assert saved.read_text() == "precious"
    jh.save(fitted, saved, force=True)
    assert jh.load(saved).summary() == fitted.summary()
