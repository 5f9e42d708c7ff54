"""Clusters that fail, and processors that differ."""

import contextlib
import os
import platform
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.engine import cluster, devices

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed")

AVX = {"XLA_FLAGS": "--xla_cpu_max_isa=AVX"}
FLAGS = Path("/proc/cpuinfo").read_text().split() if platform.system() == "Linux" else []
needs_avx2 = pytest.mark.skipif("avx2" not in FLAGS, reason="needs two instruction sets")

SCHEDULER = """
import asyncio, distributed
async def main():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Scheduler(port=0, **local) as scheduler:
        print(scheduler.address, flush=True)
        await scheduler.finished()
asyncio.run(main())
"""
WORKER = """
import asyncio, sys, distributed
async def main():
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with distributed.Worker(sys.argv[1], nthreads=1, **local) as worker:
        print(worker.address, flush=True)
        await worker.finished()
asyncio.run(main())
"""


@pytest.fixture
def start():
    """Runs a server until the test ends. Returns its process and its address."""
    with contextlib.ExitStack() as stack:

        def started(code, *arguments, **environment):
            process = subprocess.Popen(
                [sys.executable, "-c", code, *arguments],
                env={**os.environ, **environment},
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            )
            stack.enter_context(process)
            stack.callback(process.kill)
            return process, process.stdout.readline().strip()

        yield started


@needs_avx2
def test_the_processor_is_that_of_the_machine(fitted):
    expected = "AVX512" if "avx512f" in FLAGS else "AVX2"
    assert jh.generate(fitted, 1, 1).attrs["processor"] == expected


def test_an_accelerator_is_known_by_its_kind(monkeypatch):
    present = [SimpleNamespace(device_kind="Large", memory_stats=lambda: {"bytes_limit": 9})]
    monkeypatch.setattr(devices, "chosen", lambda choice: present)
    assert devices.local_hardware("gpu") == ("gpu", "Large", 9)
    present.append(SimpleNamespace(device_kind="Large", memory_stats=lambda: {"bytes_limit": 8}))
    assert devices.local_hardware("gpu").memory == 8
    present.append(SimpleNamespace(device_kind="Small", memory_stats=lambda: None))
    with pytest.raises(jh.InputError, match=r"gpu \(Large\) and gpu \(Small\)"):
        devices.local_hardware("gpu")


def test_the_platform_is_the_workers_and_not_the_clients(fitted, monkeypatch):
    from jaxhydro.generation import request

    monkeypatch.setattr(request, "workers_hardware", lambda *_: devices.Hardware("gpu", "Large"))
    job = request.checked_job(
        request.Request(fitted=fitted, years=1, realizations=1, seed=0, first=0, client=object())
    )
    labels = job.template
    assert (labels.platform, labels.processor) == ("gpu", "Large")


def test_a_lazy_ensemble_for_an_absent_device_says_that_it_is_unchecked(fitted):
    with pytest.warns(jh.InputWarning, match="neither recorded nor checked"):
        assert jh.generate(fitted, 1, 1, lazy=True, device="tpu").processor == "unknown"


@needs_avx2
def test_workers_are_recorded_and_must_be_alike(fitted, start, tmp_path, monkeypatch):
    (tmp_path / "own_rule.py").write_text("SCALE = 1\ndef top(x): return SCALE * x.max()")
    monkeypatch.syspath_prepend(tmp_path)
    import own_rule

    lazy = jh.generate(fitted, 1, 3, lazy=True)
    _, address = start(SCHEDULER, PYTHONPATH=str(tmp_path))
    start(WORKER, address, **AVX, PYTHONPATH=str(tmp_path))
    with distributed.Client(address) as client:
        flows = jh.generate(fitted, 1, 3, client=client)
        assert flows.processor == "AVX"
        np.testing.assert_array_equal(jh.generate(fitted, 1, 3, lazy=True), flows)
        with pytest.raises(jh.InputError, match=r"worker has cpu \(AVX\), and the ensemble is"):
            lazy.compute()

        found = jh.reduce(own_rule.top, fitted, 1, 3, client=client)
        np.testing.assert_array_equal(found, flows.max(["time", "site"]))
        own_rule.SCALE = 2
        with pytest.raises(jh.InputError, match="not the same on a worker"):
            jh.reduce(own_rule.top, fitted, 1, 3, client=client)

        start(WORKER, address)
        with pytest.raises(jh.InputError, match=r"processors differ.*max_isa=AVX\.$"):
            jh.generate(fitted, 1, 3, client=client)


def test_work_waits_for_a_worker_and_says_so(start, monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE_SECONDS", 0.1)
    _, address = start(SCHEDULER)
    said = []
    monkeypatch.setattr(cluster, "warn", lambda x: (said.append(x), start(WORKER, address)))
    with distributed.Client(address, set_as_default=False) as client:
        assert list(cluster.on_cluster(client, abs, [-1, -2])) == [1, 2]
        with pytest.raises(FileNotFoundError):  # the work's own error is no lost connection
            list(cluster.on_cluster(client, os.stat, [""]))
    assert len(said) == 1
    assert "no workers" in said[0]


def test_a_scheduler_that_dies_between_blocks(start):
    scheduler, address = start(SCHEDULER)
    start(WORKER, address)
    with distributed.Client(address, timeout=2, set_as_default=False) as client:
        results = cluster.on_cluster(client, abs, range(100))
        next(results)
        scheduler.kill()
        for attempt in (results, cluster.on_cluster(client, abs, [1])):
            with pytest.raises(jh.InputError, match="scheduler is lost"):
                list(attempt)


def test_the_command_ends_in_one_line_when_its_scheduler_dies(fitted, start, tmp_path):
    jh.save(fitted, tmp_path / "model.npz")
    scheduler, address = start(SCHEDULER)
    code = (
        "from jaxhydro.engine import cluster; cluster._PATIENCE_SECONDS = 0.1\n"
        "from jaxhydro.cli import ensemble_options as e, run; e._CONNECT_SECONDS = 2; run()"
    )
    arguments = ["generate", "model.npz", "-o", "out.nc", "--scheduler", address]
    with subprocess.Popen(
        [sys.executable, "-c", code, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as command:
        first = command.stderr.readline()
        scheduler.kill()
        rest = command.stderr.read().splitlines()
    assert first.startswith("Warning: The Dask scheduler has no workers")
    assert (len(rest), command.returncode) == (1, 2), rest
    assert "scheduler is lost" in rest[0]
