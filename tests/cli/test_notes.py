"""A note says what to do or what was done to the data, or appears only under --verbose."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main
from jaxhydro.cli.terminal import describe_ensemble

FILES = Path(__file__).parents[1] / "io"


def notes_in(text):
    return [line[11:] for line in text.splitlines() if line.startswith("Note ")]


def ensemble(**counts):
    about = {"step": "monthly", "seed": 0, **counts}
    return xr.DataArray(np.ones((10, 120, 1)), None, ("realization", "time", "site"), "flow", about)


def test_diagnostics_print_only_if_verbose_and_survive_a_file_and_a_pytree(fitted, tmp_path):
    notes = fitted.summary()["notes"]
    assert any("bandwidth" in note for note in notes)
    jh.save(fitted, tmp_path / "model.npz")
    for each in (fitted, jh.load(tmp_path / "model.npz"), jax.tree.map(np.asarray, fitted)):
        assert "nonparametric Markov with long-term dependence (npl)" in str(each)
        assert "bandwidth" not in str(each).lower()
        assert notes_in(str(each)) == []
        assert notes_in(each.describe(verbose=True)) == each.summary()["notes"] == notes


def test_a_new_file_says_which_notes_are_diagnostics_whatever_their_words(fitted, tmp_path):
    labels = replace(fitted._labels, notes=("Chose np: to be seen.",), diagnostics=())
    jh.save(replace(fitted, _labels=labels), tmp_path / "model.npz")
    assert notes_in(str(jh.load(tmp_path / "model.npz"))) == ["Chose np: to be seen."]


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("version1/models/markov.npz", []),
        ("version1/models/spells.npz", ["Equal amounts were spread over the gauge's step of 0.1."]),
        ("version2/models/covariates.npz", []),
    ],
)
def test_an_earlier_file_prints_its_diagnostics_only_if_verbose(name, shown):
    fitted = jh.load(FILES / name)
    assert notes_in(str(fitted)) == shown
    assert notes_in(fitted.describe(verbose=True)) == fitted.summary()["notes"] != shown


def test_the_command_gives_bandwidths_and_counts_only_if_verbose(fitted, tmp_path, capsys):
    jh.save(fitted, model := tmp_path / "model.npz")
    for more in ([], ["--verbose"]):
        with pytest.raises(SystemExit, match="0"):
            main(["generate", str(model), "-o", str(tmp_path / "out.nc"), "--force", *more])
        out = capsys.readouterr().out
        assert [x in out for x in ("Bandwidth", "Draws", "exact sampler")] == [bool(more)] * 3
        assert "Add --uncertainty" in out


@pytest.mark.parametrize(
    ("total", "name", "rare", "common", "remedy"),
    [
        ("draws", "boundary_draws", 10, 11, "no --paper"),
        ("draws", "off_grid_draws", 10, 1000, "jaxhydro validate"),
        ("splits", "redrawn_splits", 100, 101, "without --paper"),
        ("daily_splits", "even_splits", 10, 11, "monthly totals"),
        ("wet_days", "borrowed_days", 140, 600, "--seasons"),
        ("draws", "topped_up_years", 1, 2, "without --uncertainty"),
    ],
)
def test_a_common_fallback_is_noted_with_a_remedy(total, name, rare, common, remedy):
    assert notes_in(describe_ensemble(ensemble(**{total: 1000, name: rare}))) == []
    assert f" {rare} " in describe_ensemble(ensemble(**{total: 1000, name: rare}), verbose=True)
    [note] = notes_in(describe_ensemble(ensemble(**{total: 1000, name: common})))
    assert remedy in note
