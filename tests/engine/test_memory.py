import subprocess
import sys
import tracemalloc

import jax
import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.engine import host

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="the limits are those of Linux"),
]

# 0.96 GB is far below half of the limit, but over half of what is left of it.
LIMITED = """
import mmap, re, resource, sys, jaxhydro as jh
fitted = jh.load(sys.argv[1])
reserved = mmap.mmap(-1, 10**9, mmap.MAP_PRIVATE)
jh.generate(fitted, 1, 1)
for kind, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
    used = 1024 * int(re.search(field + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (used + 15 * 10**8, before[1]))
    jh.generate(fitted, 100, 100)
    try:
        jh.generate(fitted, 100, 200_000)
    except jh.InputError as error:
        print(error)
    resource.setrlimit(kind, before)
"""


def test_a_request_over_what_ulimit_leaves_is_refused(fitted, tmp_path):
    jh.save(fitted, tmp_path / "model.npz")
    arguments = [sys.executable, "-c", LIMITED, tmp_path / "model.npz"]
    first, second = subprocess.check_output(arguments, text=True).splitlines()
    assert "961.8 MB, over half of the memory left under ulimit -v" in first
    assert "ulimit -d" in second


@pytest.mark.parametrize(
    ("group", "kind", "root", "limits"),
    [
        ("0::/job/step", "cgroup2", "/", {"job/step/memory.max": "2000000"}),
        (
            "0::/job/step",
            "cgroup2",
            "/",
            {"job/step/memory.max": "max", "job/memory.max": "2000000"},
        ),
        ("0::/", "cgroup2", "/", {"memory.max": "2000000", "other/memory.max": "1"}),
        ("4:memory:/job\n1:cpu:/", "cgroup", "/", {"job/memory.limit_in_bytes": "2000000"}),
        ("4:memory:/docker/a", "cgroup", "/docker/a", {"memory.limit_in_bytes": "2000000"}),
    ],
)
def test_the_limit_of_the_cgroup_or_one_above_it(monkeypatch, tmp_path, group, kind, root, limits):
    monkeypatch.setattr(host, "_PROCESS", tmp_path)
    (tmp_path / "cgroup").write_text(f"{group}\n")
    (tmp_path / "mountinfo").write_text(f"36 32 0:33 {root} {tmp_path}/fs rw - {kind} cgroup rw\n")
    for name, limit in limits.items():
        (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "fs" / name).write_text(f"{limit}\n")
    host.require_memory(1_000_000, "")
    with pytest.raises(jh.InputError, match=r"job or container \(2\.0 MB\)"):
        host.require_memory(1_000_001, "")


def test_what_the_process_holds_counts_against_a_container(monkeypatch, tmp_path):
    monkeypatch.setattr(host, "_PROCESS", tmp_path)
    monkeypatch.setattr(host, "_cgroups", lambda: [(2_048_000, "the container")])
    (tmp_path / "status").write_text("RssAnon:\t 1500 kB\n")
    host.require_memory(512_000, "")
    with pytest.raises(jh.InputError, match=r"already holds 1\.5 MB of the container"):
        host.require_memory(512_001, "")


def test_one_long_realization_does_not_take_the_memory_of_a_block(daily):
    jh.generate(daily, 1, 1)
    tracemalloc.start()
    try:
        flows = jh.generate(daily, 250, 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.5 * (flows.nbytes + flows["time"].nbytes)


BILLIONS = {"years": 1, "realizations": 4_000_000_000}
TOO_LARGE = {
    "in memory": lambda x, _: jh.generate(x, **BILLIONS),
    "lazy": lambda x, _: jh.generate(x, **BILLIONS, lazy=True),
    "file": lambda x, path: jh.generate(x, **BILLIONS, output=path),
    "reduce": lambda x, _: jh.reduce(lambda flows: flows.min(), x, **BILLIONS),
    "storage": lambda x, _: jh.storage(jh.blocks(x, **BILLIONS)),
    "droughts": lambda x, _: jh.droughts(jh.blocks(x, **BILLIONS), x),
    "keys": lambda *_: jh.keys(0, 4_000_000_000),
    "block": lambda x, _: jh.generate(x, 1, 1, block_size=10_000_000),
}


@pytest.mark.parametrize("name", TOO_LARGE)
def test_what_cannot_fit_is_refused_at_once(fitted, tmp_path, monkeypatch, name):
    monkeypatch.setattr(host, "_physical", lambda: [(16 * 10**9, "this machine's memory")])
    with pytest.raises(jh.InputError, match="would take"):
        TOO_LARGE[name](fitted, tmp_path / "flows.nc")


def test_the_last_realization_has_a_number_and_a_key_of_its_own(fitted):
    last = jh.generate(fitted, 1, 2, first=3_999_999_998)
    assert last["realization"].values.tolist() == [3_999_999_998, 3_999_999_999]
    expected = jax.random.fold_in(jax.random.key(0), np.uint32(3_999_999_999))
    assert jh.keys(0, 1, first=3_999_999_999)[0] == expected
    assert (last[0] != last[1]).all()
