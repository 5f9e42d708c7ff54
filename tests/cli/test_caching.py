import os
import sys

import pytest

from jaxhydro.cli.caching import keep_compiled_programs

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
