import os
import subprocess
import sys

import pytest

from jaxhydro.cli.compilation_cache import keep_compiled_programs, remove_damaged_entries

FOLDER = "JAX_COMPILATION_CACHE_DIR"
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the folders are those of Linux")


def folder_given(monkeypatch, **environment):
    monkeypatch.setattr(os, "environ", environment)
    keep_compiled_programs()
    return environment.get(FOLDER)


def test_the_cache_is_private_and_in_the_users_own_folder(monkeypatch, tmp_path):
    chosen = folder_given(monkeypatch, HOME=str(tmp_path), XDG_CACHE_HOME="relative")
    assert chosen == str(tmp_path / ".cache" / "jaxhydro")
    assert (tmp_path / ".cache" / "jaxhydro").stat().st_mode & 0o077 == 0
    assert folder_given(monkeypatch, XDG_CACHE_HOME=str(tmp_path)) == str(tmp_path / "jaxhydro")


@pytest.mark.parametrize("own", ["elsewhere", ""])
def test_a_users_setting_stands(monkeypatch, own):
    assert folder_given(monkeypatch, **{FOLDER: own}) == own


def test_a_folder_that_cannot_be_made_means_no_cache(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    assert folder_given(monkeypatch, XDG_CACHE_HOME=str(tmp_path / "file")) is None


# Two programs of one name, compiled under the command's handling of warnings.
COMPILING = """
import jaxhydro.cli as cli

def compile_two(*_, **__):
    import jax, numpy
    print([float(jax.jit(lambda x: x.sum())(numpy.ones(size))) for size in (2, 3)])

cli.app = compile_two
cli.run()
"""


def test_a_truncated_entry_is_replaced_in_the_same_run(tmp_path):
    def run():
        environment = {**os.environ, FOLDER: str(tmp_path)}
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        done = subprocess.run(
            [sys.executable, "-c", COMPILING], env=environment, capture_output=True, text=True
        )
        assert (done.stdout, done.stderr) == ("[2.0, 3.0]\n", "")
        return {entry: entry.stat().st_mtime_ns for entry in tmp_path.glob("*lambda*-cache")}

    damaged, _ = run()
    damaged.write_bytes(damaged.read_bytes()[:100])
    repaired = run()
    assert damaged.stat().st_size > 100
    assert run() == repaired


def test_an_entry_that_cannot_be_removed_is_reported(monkeypatch, tmp_path):
    monkeypatch.setenv(FOLDER, str(tmp_path))
    (tmp_path / "jit_f-1-cache").mkdir()
    warning = "Error reading persistent compilation cache entry for 'jit_f': error"
    assert f"Delete {tmp_path}" in remove_damaged_entries(warning)
    assert remove_damaged_entries("Another warning.") == "Another warning."
