"""Blocks, reduction, devices, clusters and resuming all give the bits of a plain `generate`."""

import contextlib
import json
import os
import signal
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.cli import main

SIZES = {"years": 80, "realizations": 10_300, "seed": 5, "first": 300}  # five blocks
FLAGS = [text for name, value in SIZES.items() for text in (f"--{name}", str(value))]


@pytest.fixture(scope="module")
def whole(fitted):
    return jh.generate(fitted, **SIZES)


@pytest.fixture
def model(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    jh.save(fitted, "model.npz")
    return "model.npz"


def command(model, output, *more, prelude="", **keywords):
    # Tests that are run in the background inherit an ignored SIGINT.
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    code += f"{prelude}\nfrom jaxhydro.cli import run; run()"
    arguments = [sys.executable, "-c", code, "generate", model, *FLAGS, "-o", output, *more]
    return subprocess.Popen(
        arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **keywords
    )


def assert_same(found, whole):
    xr.testing.assert_equal(found, whole)
    assert found.attrs == whole.attrs


def test_blocks_join_up_to_the_whole(fitted, whole):
    done = []
    blocks = list(jh.blocks(fitted, **SIZES, progress=done.append))
    assert done == [len(block) for block in blocks] == [2500] * 4 + [300]
    xr.testing.assert_equal(xr.concat(blocks, "realization"), whole)
    assert sum(block.boundary_draws for block in blocks) == whole.boundary_draws


@pytest.mark.parametrize("kind", ["staged", "daily", "rainy"])
@pytest.mark.parametrize("suffix", [".zarr", ".nc", ".parquet"])
def test_every_kind_of_model_streams(request, tmp_path, monkeypatch, kind, suffix):
    for name in ("_LEAST", "_LEAST_WITH_STAGES"):
        monkeypatch.setattr(f"jaxhydro.generation.job.{name}", 1)
    fitted, count, done = request.getfixturevalue(kind), 250 if kind == "daily" else 1100, []
    written = jh.generate(fitted, 2, count, output=tmp_path / f"out{suffix}", progress=done.append)
    assert_same(written, jh.generate(fitted, 2, count))
    assert sum(done) == count > max(done)


def test_reduce_keeps_only_what_the_function_returns(fitted, whole):
    def function(flows):
        return {"storage": jh.sequent_peak(flows[:, 0], 70.0), "ends": flows[jnp.array([0, -1]), 0]}

    found = jh.reduce(function, fitted, **SIZES)
    np.testing.assert_array_equal(found["ends"], whole[:, [0, -1], 0])
    np.testing.assert_array_equal(found["storage"], jh.sequent_peak(whole.values[..., 0], 70.0))


def test_storage_takes_a_model_and_stores_nothing(model, whole, capsys):
    jh.write(whole, "whole.zarr")
    printed = []
    for source in ([model, *FLAGS], ["whole.zarr"]):
        with pytest.raises(SystemExit, match="0"):
            main(["storage", *source, "--yield", "0.7", "--json"])
        printed.append(json.loads(capsys.readouterr().out))
    drawn, stored = ({key: each[key] for key in printed[1]} for each in printed)
    assert drawn["storage"][0].pop("record") > 0  # only a model holds its record
    assert drawn.pop("with_uncertainty")
    assert stored.pop("with_uncertainty") is None
    assert drawn["without_uncertainty"]["storage"][0].pop("record") > 0
    assert drawn == stored
    with pytest.raises(SystemExit, match="2"):
        main(["storage", "whole.zarr", "--years", "3"])


def test_what_cannot_fit_is_refused_with_its_size(fitted, tmp_path):
    with pytest.raises(jh.InputError, match=r"4\.8 TB.*memory.*output="):
        jh.generate(fitted, 100, 10**9)
    for name in ("out.zarr", "out.nc"):
        with pytest.raises(jh.InputError, match=r"4,800\.0 TB.*free.*jaxhydro storage"):
            jh.generate(fitted, 100_000, 10**9, output=tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("device", "message"), [("tpu", "finds no tpu"), ("cpu:9", "0 to 0"), ("x", "cpu, gpu or tpu")]
)
def test_a_device_that_is_not_there(fitted, device, message):
    with pytest.raises(jh.InputError, match=message):
        jh.generate(fitted, 1, 1, device=device)


@pytest.mark.slow
def test_four_devices_give_the_bits_of_one(model, whole):
    spy = (
        "import atexit, sys; from jaxhydro.engine import blocks\n"
        "real, used = blocks._decades, set()\n"
        "blocks._decades = lambda x, *rest: used.update(x.means.devices()) or real(x, *rest)\n"
        "atexit.register(lambda: print(sorted(each.id for each in used), file=sys.stderr))"
    )
    environment = {**os.environ, "JAX_NUM_CPU_DEVICES": "4"}
    for more, used in (([], "[0, 1, 2, 3]"), (["--device", "cpu:2"], "[2]")):
        process = command(model, "out.nc", "--force", *more, prelude=spy, env=environment)
        assert (process.communicate()[1].strip(), process.returncode) == (used, 0)
        with jh.read_ensemble("out.nc") as found:
            assert_same(found, whole)


# Dies as if by SIGKILL from outside, at the given call of a function.
DYING = """
import itertools, os, signal, {module}
calls, real = itertools.count(1), {function}
def dying(*args, **kwargs):
    if next(calls) == {call}:
        os.kill(os.getpid(), signal.{signal})
    return real(*args, **kwargs)
{function} = dying
"""


@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_resumes_to_the_same(model, whole):
    for module, function, call in (
        ("zarr", "zarr.consolidate_metadata", 1),  # before there is a store
        ("pathlib", "pathlib.Path.write_text", 2),  # between a block's chunks and its mark
        ("zarr", "zarr.open_array", 3),  # before a block's chunks
        ("zarr", "zarr.consolidate_metadata", 1),  # while finishing
    ):
        prelude = DYING.format(module=module, function=function, call=call, signal="SIGKILL")
        process = command(model, "out.zarr", "--resume", prelude=prelude)
        assert (process.communicate()[1], process.returncode) == ("", -signal.SIGKILL)
        with pytest.raises(jh.InputError, match=r"unfinished|no such file"):
            jh.read_ensemble("out.zarr")
    fitted = jh.load(model)
    for other, message in (
        ({"seed": 6}, r"seed \(5, not 6\)"),
        ({"years": 20}, "years"),
        ({"realizations": 9}, "number"),
    ):
        with pytest.raises(jh.InputError, match=f"another {message}"):
            jh.generate(fitted, **{**SIZES, **other}, output="out.zarr", resume=True)
    with pytest.raises(jh.InputError, match="Go on with --resume"):
        jh.generate(fitted, **SIZES, output="out.zarr")
    for _ in range(2):
        assert_same(jh.generate(fitted, **SIZES, output="out.zarr", resume=True), whole)


def test_another_model_is_not_resumed(fitted, joint, tmp_path):
    jh.generate(fitted, 1, 1, output=tmp_path / "out.zarr")
    with pytest.raises(jh.InputError, match="another model"):
        jh.generate(joint, 1, 1, output=tmp_path / "out.zarr", resume=True)


@pytest.mark.slow
@pytest.mark.parametrize("output", ["out.zarr", "out.nc"])
@pytest.mark.parametrize("fault", ["full disk", "Ctrl-C"])
def test_a_failed_run_says_why_and_harms_nothing(model, whole, output, fault):
    jh.write(whole[:2], output)
    prelude = DYING.format(
        module="jaxhydro.generation.job as jobs", function="jobs.summed", call=4, signal="SIGINT"
    )
    if fault == "full disk":
        prelude = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (5_000_000,) * 2)"
    process = command(model, output, "--force", prelude=prelude)
    message = process.communicate()[1]
    assert (process.returncode, message.split()[0]) == (
        (2, "Error:") if fault == "full disk" else (130, "Stopped.")
    )
    assert "Traceback" not in message
    xr.testing.assert_equal(jh.read_ensemble(output), whole[:2])
    if output == "out.zarr":
        assert "--resume" in message
        assert_same(jh.generate(jh.load(model), **SIZES, output=output, resume=True), whole)
    assert sorted(path.name for path in os.scandir()) == [model, output]


@contextlib.contextmanager
def cluster(workers):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=1, scheduler_kwargs=scheduler, **local
        ) as started,
        distributed.Client(started, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_one_worker_and_the_command(model, fitted, whole):
    with cluster(1) as client:
        assert_same(jh.generate(fitted, **SIZES, client=client), whole)
        largest = jh.reduce(jnp.max, fitted, **SIZES, client=client)
        np.testing.assert_array_equal(largest, whole.max(["time", "site"]))
        with pytest.raises(SystemExit, match="0"):
            main(
                [
                    "generate",
                    model,
                    *FLAGS,
                    "-o",
                    "out.zarr",
                    "--scheduler",
                    client.scheduler.address,
                ]
            )
    assert_same(jh.read_ensemble("out.zarr"), whole)


@pytest.mark.slow
def test_two_workers_of_which_one_is_killed(fitted, whole, tmp_path):
    with cluster(2) as client:
        assert_same(
            jh.generate(fitted, **SIZES, output=tmp_path / "two.zarr", client=client), whole
        )
        victims = list(client.run(os.getpid).values())[:1]

        def kill(done):
            while done and victims:
                os.kill(victims.pop(), signal.SIGKILL)

        found = jh.generate(
            fitted, **SIZES, output=tmp_path / "one.zarr", client=client, progress=kill
        )
    assert not victims
    assert_same(found, whole)


def test_a_lazy_ensemble_makes_only_what_is_used(fitted, whole):
    pytest.importorskip("dask")
    lazy = jh.generate(fitted, **{**SIZES, "realizations": 3_000_000}, lazy=True)
    assert lazy.nbytes > 10**10
    xr.testing.assert_equal(lazy[990:1010].compute(scheduler="threads"), whole[990:1010])


@pytest.mark.parametrize("terms", [{}, {"capacity": [900, 2000], "levels": 0.5, "loss": 20.0}])
def test_storage_of_blocks_runs_on_the_device_with_the_same_answers(fitted, terms, monkeypatch):
    request = {"years": 13, "realizations": 1100, "first": 950, "uncertainty": True}
    expected = jh.storage(jh.generate(fitted, **request), [0.5, 0.8], **terms)
    monkeypatch.setattr("jaxhydro.engine.blocks.generate", None)  # which copies flows to the host
    monkeypatch.setattr("jaxhydro.engine.blocks.stays_on_device", lambda platform: True)
    done = []
    blocks = jh.blocks(fitted, **request, progress=done.append)
    found = jh.storage(blocks, [0.5, 0.8], **terms)
    xr.testing.assert_allclose(found, expected, rtol=1e-4)
    assert (found.attrs, sum(done)) == (expected.attrs, 1100)


def test_storage_takes_all_blocks_though_some_were_taken(fitted):
    blocks = jh.blocks(fitted, 100, 3000)
    taken = len(next(blocks))
    with pytest.warns(jh.InputWarning, match="already been taken"):
        assert jh.storage(blocks, 0.7)["realization"].values.tolist() == list(range(3000))
    assert sum(map(len, blocks)) == 3000 - taken
