"""No ensemble is lost, mixed or misread: two writers, a replaced file, and a full disk."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import jaxlib
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.data.steps import Step, step_starts, to_axis
from jaxhydro.generation.request import Request, checked_job
from jaxhydro.io.ensembles import job_output
from jaxhydro.io.ensembles.hdf5 import deferring_errors
from jaxhydro.version import METHOD_VERSION

FORMATS = ["netcdf", "zarr", "parquet", "csv", "pywr", "synhydro", "riverware"]
pytestmark = pytest.mark.filterwarnings("ignore:Pywr takes flows")


@pytest.fixture(autouse=True)
def _in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def seeds(fitted):
    return {seed: jh.generate(fitted, 2, 3, seed) for seed in (1, 2)}


def assert_same(found, expected):
    xr.testing.assert_equal(found, expected)
    assert found.attrs == expected.attrs


def leave_unfinished(fitted, **options):
    def stop(count):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        jh.generate(fitted, 2, 3, 1, output="out.zarr", progress=stop, **options)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("force", [False, True])
def test_a_second_writer_is_refused_and_the_first_wins_whole(fitted, seeds, format, force):
    options, refused = {"output": "out", "format": format}, []

    def intrude(count):
        for flags in ({"force": True}, {"force": force, "resume": format == "zarr"}):
            with pytest.raises(jh.InputError, match="Another run is writing out"):
                jh.generate(fitted, 2, 3, 2, **options, **flags)
        with pytest.raises(jh.InputError, match="Another run") as refusal:
            jh.write(seeds[2], Path("out").absolute(), format, force=True)
        refused.append(refusal)

    if force:
        jh.write(seeds[2], "out", format)
    assert_same(jh.generate(fitted, 2, 3, 1, **options, force=force, progress=intrude), seeds[1])
    assert refused
    assert {path.name for path in Path().iterdir()} <= {"out", "out.json"}


def test_a_run_that_finishes_first_is_not_replaced(fitted, seeds, monkeypatch):
    from jaxhydro.io import ensembles

    def after_another_run(target):
        monkeypatch.setattr(ensembles, "locked", real)
        jh.write(seeds[2], target)
        return real(target)

    real = ensembles.locked
    monkeypatch.setattr(ensembles, "locked", after_another_run)
    with pytest.raises(jh.InputError, match="already exists"):
        jh.generate(fitted, 2, 3, 1, output="out.zarr")
    assert_same(jh.read_ensemble("out.zarr"), seeds[2])


def test_the_lock_dies_with_its_process(seeds):
    code = (
        "import pathlib; from jaxhydro.io.atomic import locked\n"
        "with locked(pathlib.Path('out.zarr')): print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(jh.InputError, match="Another run"):
            jh.write(seeds[1], "out.zarr")
        holder.kill()
    jh.write(seeds[1], "out.zarr")
    assert [path.name for path in Path().iterdir()] == ["out.zarr"]


@pytest.mark.parametrize("failing", ["out.csv", "out.csv.json"])
def test_values_never_lie_beside_the_attributes_of_others(seeds, monkeypatch, failing):
    def replace(path, target):
        if target.name == failing:
            raise KeyboardInterrupt
        return real(path, target)

    jh.write(seeds[1], "out.csv")
    real = Path.replace
    monkeypatch.setattr(Path, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        jh.write(seeds[2], "out.csv", force=True)
    assert "seed" not in jh.read_ensemble("out.csv").attrs


@pytest.mark.parametrize("name", ["out.zarr", "out.zarr.partial"])
def test_resume_replaces_no_plain_file(fitted, seeds, name):
    Path(name).write_text("keep")
    if name != "out.zarr":
        Path("out.zarr").mkdir()
    with pytest.raises(jh.InputError, match=f"{name} already exists"):
        jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True)
    assert Path(name).read_text() == "keep"
    assert_same(jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True, force=True), seeds[1])


def test_resume_replaces_no_store_that_was_written_since(fitted, seeds):
    jh.write(seeds[2][:1], "out.zarr")
    leave_unfinished(fitted, force=True)
    jh.write(seeds[2], "out.zarr", force=True)
    later = Path("out.zarr").stat().st_mtime + 2  # some file systems keep whole seconds
    os.utime("out.zarr", (later, later))
    with pytest.raises(jh.InputError, match="was written after"):
        jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True)
    assert_same(jh.read_ensemble("out.zarr"), seeds[2])
    assert_same(jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True, force=True), seeds[1])


def test_resume_compares_the_processor_if_the_store_records_it(fitted, seeds):
    def record(**processor):
        marks = json.loads(Path("out.zarr/.zattrs").read_text())
        request = {k: v for k, v in json.loads(marks["request"]).items() if k != "processor"}
        marks["request"] = json.dumps(request | processor)
        Path("out.zarr/.zattrs").write_text(json.dumps(marks))

    leave_unfinished(fitted)
    record(processor="abacus")
    with pytest.raises(jh.InputError, match=r"another processor \(abacus, not"):
        jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True)
    record()
    with pytest.warns(jh.InputWarning, match="does not record the processor"):
        assert_same(jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True), seeds[1])


def rewrite_request(**changes):
    """A change to None takes the entry out."""
    marks = json.loads(Path("out.zarr/.zattrs").read_text())
    request = {k: v for k, v in (json.loads(marks["request"]) | changes).items() if v is not None}
    Path("out.zarr/.zattrs").write_text(json.dumps(marks | {"request": json.dumps(request)}))


@pytest.mark.parametrize(("method", "release"), [(None, "0.1.0"), (2, "0.2.0"), (99, "9.0.0")])
def test_resume_names_the_release_of_another_method_before_force(fitted, method, release):
    leave_unfinished(fitted)
    rewrite_request(method_version=method, jaxhydro_version=release, model_hash="other")
    message = (
        rf"method version \({method or 1}, not {METHOD_VERSION}\).*jaxhydro {release}.*--force"
    )
    with pytest.raises(jh.InputError, match=message):
        jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True)


@pytest.mark.parametrize("name", ["jaxlib_version", "block_size"])
def test_resume_compares_jaxlib_and_the_block_size(fitted, name):
    leave_unfinished(fitted)
    rewrite_request(**{name: 7})
    with pytest.raises(jh.InputError, match=rf"another {name.replace('_', ' ')} \(7, not"):
        jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True)


def test_resume_compares_the_xla_flags_that_may_change_values(fitted, seeds, monkeypatch):
    """XLA has read its flags by now, so these are only recorded."""
    flags = ["--xla_cpu_enable_fast_math=false", "--xla_cpu_enable_fast_min_max=false"]
    monkeypatch.setenv("XLA_FLAGS", " ".join(flags))
    leave_unfinished(fitted)
    for other in ("", flags[0], " ".join([*flags, "--xla_cpu_enable_fast_math=true"])):
        monkeypatch.setenv("XLA_FLAGS", other)
        with pytest.raises(jh.InputError, match=r"another setting of XLA_FLAGS \(--xla_cpu"):
            jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True)
    harmless = ["--xla_dump_to='my dumps'", "--xla_force_host_platform_device_count=1"]
    monkeypatch.setenv("XLA_FLAGS", "  ".join([*harmless, *reversed(flags)]))
    resumed = jh.generate(fitted, 2, 3, 1, output="out.zarr", resume=True)
    xr.testing.assert_equal(resumed, seeds[1])


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    ("flags", "recorded"), [("", "none"), ("--xla_dump_to=Río\udcff", "--xla_dump_to=Río\\udcff")]
)
def test_every_format_records_jaxlib_and_xla_flags(
    fitted, seeds, monkeypatch, format, flags, recorded
):
    monkeypatch.setenv("XLA_FLAGS", flags)
    jh.generate(fitted, 2, 3, 1, output="out", format=format)
    about = jh.read_ensemble("out").attrs
    assert (about["xla_flags"], about["jaxlib_version"]) == (recorded, jaxlib.__version__)


@pytest.mark.parametrize("other_store", [False, True])
def test_a_worker_that_cannot_see_the_store_says_so(fitted, seeds, monkeypatch, other_store):
    def elsewhere(client, work, spans, *rest, **options):
        shutil.rmtree("out.zarr")
        if other_store:
            shutil.copytree("other.zarr", "out.zarr")
        return map(work, spans)

    jh.write(seeds[2], "other.zarr")
    monkeypatch.setattr("jaxhydro.generation.job.on_cluster", elsewhere)
    request = Request(fitted=fitted, years=2, realizations=3, seed=1, first=0, output="out.zarr")
    with pytest.raises(jh.InputError, match="worker cannot see") as refusal:
        job_output.write_job(replace(checked_job(request), client=object()), request)
    assert "--resume" not in str(refusal.value)
    if other_store:
        assert_same(jh.read_ensemble("out.zarr"), seeds[2])


@pytest.mark.parametrize("format", FORMATS)
def test_an_opened_ensemble_never_gives_the_values_of_another(fitted, seeds, format):
    returned = jh.generate(fitted, 2, 3, 1, output="out", format=format)
    opened, loaded = jh.read_ensemble("out"), jh.read_ensemble("out").load()
    jh.write(seeds[2], "out", format, force=True)
    for flows in (returned, opened):
        if format in ("netcdf", "csv"):
            assert_same(flows, seeds[1])
        else:
            with pytest.raises(jh.InputError, match=r"replaced.*after it was opened"):
                flows[1:].load()
    assert_same(loaded, seeds[1])
    assert_same(jh.read_ensemble("out"), seeds[2])


def test_netcdf_is_not_reopened_once_it_is_replaced(seeds):
    jh.write(seeds[1], "out.nc")
    early, opened = jh.read_ensemble("out.nc"), jh.read_ensemble("out.nc")
    early.close()
    opened.close()
    assert_same(early.load(), seeds[1])
    jh.write(seeds[2], "out.nc", force=True)
    with pytest.raises(jh.InputError, match="after it was opened"):
        opened.load()


@pytest.mark.parametrize("format", ["netcdf", "parquet", "pywr", "synhydro", "riverware", "zarr"])
def test_values_that_are_overwritten_in_place_are_refused(seeds, format):
    for seed, flows in seeds.items():
        jh.write(flows, f"seed{seed}", format)
    for path in (Path("seed1"), *Path("seed1").rglob("*")):
        os.utime(path, (0, 0))  # some file systems keep whole seconds
    opened = jh.read_ensemble("seed1")
    if format == "zarr":
        import zarr

        zarr.open_array("seed1/flow", mode="r+")[:] = seeds[2].values
    else:
        inner = "trace2/creek" if format == "riverware" else ""
        shutil.copyfile(Path("seed2", inner), Path("seed1", inner))
    with pytest.raises(jh.InputError, match="after it was opened"):
        opened.load()


@pytest.mark.parametrize("format", FORMATS)
def test_the_working_directory_may_change(fitted, seeds, tmp_path, format):
    Path("other").mkdir()
    jh.write(seeds[2], "other/out", format)
    returned = jh.generate(
        fitted,
        2,
        3,
        1,
        output="out",
        format=format,
        progress=lambda _: os.chdir(tmp_path / "other"),
    )
    opened = jh.read_ensemble("out")
    os.chdir(tmp_path)
    assert_same(returned, seeds[1])
    assert_same(opened, seeds[2])


# Writes each format under limits on file size, from nothing to nearly enough.
FULL_DISK = """
import pathlib, resource, sys, warnings
import jaxhydro as jh
warnings.simplefilter("ignore")
flows, most = jh.read_ensemble("in.nc").load(), resource.getrlimit(resource.RLIMIT_FSIZE)
for format in sys.argv[1:]:
    jh.write(flows, (path := pathlib.Path(format)), format)
    size = max(x.stat().st_size for x in (path, *path.rglob("*")) if x.is_file())
    for limit in (0, size // 100, size // 3, size - 1):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, most[1]))
        try:
            jh.write(flows, path, format, force=True)
        except jh.InputError as error:
            print(error)
        resource.setrlimit(resource.RLIMIT_FSIZE, most)
"""


@pytest.mark.slow
def test_every_writer_reports_a_full_disk_and_keeps_the_old_file(joint):
    flows = jh.generate(joint, 100, 20)
    jh.write(flows, "in.nc")
    run = subprocess.run(
        [sys.executable, "-c", FULL_DISK, *FORMATS], capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.splitlines() == [
        f"Cannot write {Path(format).absolute()}: {os.strerror(errno.EFBIG)}."
        for format in FORMATS
        for _ in range(4)
    ]
    for format in FORMATS:
        assert_same(jh.read_ensemble(format), flows)
    assert not list(Path().glob(".*"))


def test_ctrl_c_waits_until_hdf5_is_between_blocks():
    def write():
        with deferring_errors(Path("out")) as file:
            for block in file.between([b"first", b"second"]):
                signal.raise_signal(signal.SIGINT)
                file.write(block)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert Path("out").read_bytes() == b"first"


def ending_in(flows, month):
    start = (np.datetime64(month) - np.timedelta64(flows.sizes["time"] - 1, "M")).astype("M8[D]")
    return flows.assign_coords(time=to_axis(step_starts(start, flows.sizes["time"], Step.MONTHLY)))


@pytest.mark.parametrize("format", ["pywr", "pywr-drb"])
@pytest.mark.filterwarnings("ignore:Pywr-DRB takes")
def test_dates_that_pandas_timestamps_cannot_hold_bring_a_warning(seeds, format):
    jh.write(ending_in(seeds[1], "2262-03"), "fits", format)
    for month in ("2262-05", "1678-01"):
        with pytest.warns(jh.InputWarning, match="cannot load dates outside .* 2262-04-11"):
            jh.write(ending_in(seeds[1], month), month, format)


@pytest.mark.slow
def test_pywr_drb_is_warned_of_all_but_daily_mgd(seeds, daily):
    days = jh.generate(daily, 1, 1)
    jh.write(days.assign_attrs(units="MGD"), "right", "pywr-drb")
    for flows in (days.assign_attrs(units="cfs"), seeds[1].assign_attrs(units="MGD")):
        with pytest.warns(jh.InputWarning, match="daily flow in MGD"):
            jh.write(flows, "wrong", "pywr-drb", force=True)
