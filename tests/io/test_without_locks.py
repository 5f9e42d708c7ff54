"""Files are written and read where locks fail, and a rerun clears what a killed run left."""

import errno
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from pathlib import Path

import pytest
import xarray as xr

import jaxhydro as jh
from ensembles import made_up
from jaxhydro.io import atomic
from jaxhydro.io.ensembles import FORMATS

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs flock")

# It stops in the middle of a file or a folder, until it is given a line.
WRITER = """
import fcntl, pathlib, sys, warnings
from jaxhydro.io import atomic
warnings.simplefilter("ignore")
def unsupported(*arguments): raise OSError(524, "Unknown error")
if "no locks" in sys.argv: fcntl.flock = unsupported
if "elsewhere" in sys.argv: atomic._machine = lambda: "another"
target, same_kind = pathlib.Path(sys.argv[1]), bool if "folder" in sys.argv else None
with atomic.locked(target), atomic.writing(target, True, same_kind) as partial:
    if same_kind: partial.mkdir()
    (partial / "inner" if same_kind else partial).write_text("theirs")
    print(flush=True); input()
"""


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fail_to_lock(monkeypatch, number=524):
    def unsupported(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr("fcntl.flock", unsupported)


@contextmanager
def another_run(*words):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", WRITER, *words], **pipes) as child:
        assert child.stdout.readline()
        yield child


def killed_run(*words):
    with another_run(*words) as child:
        child.kill()
    assert partials()


def partials():
    return sorted(Path().glob(".jaxhydro-*"))


@pytest.mark.parametrize(
    "number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524]
)
def test_a_file_system_without_locks_brings_a_warning(monkeypatch, number):
    fail_to_lock(monkeypatch, number)
    with pytest.warns(jh.InputWarning, match="has no locks"):
        jh.write(made_up(), "out.csv")
    xr.testing.assert_equal(jh.read_ensemble("out.csv"), made_up())
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("kind", ["file", "folder"])
@pytest.mark.parametrize("where", ["locks", "no locks", "elsewhere"])
def test_a_rerun_clears_what_a_killed_run_left(monkeypatch, where, kind):
    killed_run("out", where, kind)
    if where == "no locks":
        fail_to_lock(monkeypatch)
    usage = shutil.disk_usage(".")  # the disk is full until the partial file has gone
    monkeypatch.setattr(
        "shutil.disk_usage", lambda _: usage._replace(free=0 if partials() else 1e9)
    )
    with pytest.warns(match="has no locks") if where == "no locks" else nullcontext():
        jh.write(made_up(), "out", "netcdf" if kind == "file" else "riverware")
    assert [path.name for path in Path().iterdir()] == ["out"]


def test_files_that_take_no_lock_are_cleared_too_but_only_by_their_own_rerun():
    killed_run("model.npz")
    for name, left in (("other.npz", 1), ("model.npz", 0)):
        with atomic.writing(name, False) as partial:
            partial.touch()
        assert len(partials()) == left


@pytest.mark.parametrize("has_locks", [False, True])
@pytest.mark.filterwarnings("ignore:.* has no locks")
def test_the_partial_file_of_a_live_run_is_left(monkeypatch, has_locks):
    if not has_locks:
        fail_to_lock(monkeypatch)
    with another_run("out.nc", "no locks") as child:
        jh.write(made_up(), "out.nc")
        child.communicate(b"\n")
    assert (child.returncode, Path("out.nc").read_text()) == (0, "theirs")


@pytest.mark.filterwarnings("ignore:.* has no locks")
def test_without_locks_the_partial_file_of_another_machine_is_named_and_left(monkeypatch):
    killed_run("out.nc", "no locks", "elsewhere")
    fail_to_lock(monkeypatch)
    [left] = partials()
    with pytest.warns(jh.InputWarning, match=f"If it has ended, remove {left.name}"):
        jh.write(made_up(), "out.nc")
    assert left.exists()


def test_xarray_opens_a_file_that_is_open_here():
    jh.write(made_up(), "out.nc")
    with jh.read_ensemble("out.nc") as ours, xr.open_dataarray("out.nc") as theirs:
        assert (ours.values == theirs.values).all()


# Locks fail in any folder named "shared".
NO_LOCKS = """
#include <errno.h>
#include <stdio.h>
#include <string.h>
long readlink(const char *, char *, unsigned long);
int flock(int file, int how) {
    char link[64], path[4096] = {0};
    sprintf(link, "/proc/self/fd/%d", file);
    readlink(link, path, sizeof path - 1);
    return strstr(path, "/shared/") ? (errno = ENOLCK, -1) : 0;
}
int lockf(int file, int how, long size) { return flock(file, how); }
int lockf64(int file, int how, long size) { return flock(file, how); }
"""
ROUND_TRIPS = """
import os, sys, warnings, h5py, pytest, xarray as xr, jaxhydro as jh
from ensembles import made_up
from jaxhydro.io.ensembles import is_ensemble
warnings.simplefilter("ignore")
for format in sys.argv[1:]:
    jh.write(made_up(), format, format)
    assert is_ensemble(format)
    for flows in (jh.read_ensemble(format), jh.read_ensemble(format)):
        xr.testing.assert_equal(flows, made_up())
with pytest.raises(OSError, match="lock"):
    h5py.File("pywr")
assert "HDF5_USE_FILE_LOCKING" not in os.environ
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs Linux and cc")
def test_every_format_is_written_and_read_where_native_libraries_cannot_lock(monkeypatch):
    build = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", "no_locks.so"]
    subprocess.run(build, input=NO_LOCKS, text=True, check=True)
    monkeypatch.setenv("LD_PRELOAD", str(Path("no_locks.so").absolute()))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    Path("shared").mkdir()
    monkeypatch.chdir("shared")
    formats = [name for name in FORMATS if name != "dss" or find_spec("hecdss")]
    run = subprocess.run([sys.executable, "-c", ROUND_TRIPS, *formats], capture_output=True)
    assert (run.returncode, run.stderr.decode()) == (0, "")
