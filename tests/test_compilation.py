"""Programs are shared between records, and kept between processes."""

import dataclasses
import os
import subprocess
import sys
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from pathlib import Path

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jaxhydro as jh
from jaxhydro import cache, compilation
from jaxhydro.compilation import compiled
from jaxhydro.numerics import ordered, safe_sqrt
from jaxhydro.stages.sites import in_float32
from rivers import basin, monthly


def spy_on(monkeypatch, module, name):
    """The first arguments of its calls."""
    seen, original = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *x: seen.append(x[0]) or original(*x))
    return seen


@pytest.fixture
def traced(monkeypatch):
    return spy_on(monkeypatch, compilation, "traced_once")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_chosen", [])
    of_jax = jax.config.values["jax_compilation_cache_dir"]
    compilation_cache.set_cache_dir(None), compilation_cache.reset_cache()
    yield jh.keep_programs(tmp_path / "programs")
    jh.keep_programs(False)
    compilation_cache.set_cache_dir(of_jax), compilation_cache.reset_cache()


def afresh(count=3):
    """Run a program of the package, as a new process would."""
    compilation._jitted.cache_clear()
    assert compiled()(safe_sqrt)(np.full(count, 4, "f4")).tolist() == [2] * count


def test_a_record_of_another_length_needs_no_new_program(traced):
    scenario = jh.Scenario(mean=0.1)
    jh.generate(
        jh.fit(monthly(seed=72), units="acre-ft"), 3, 5, scenario=scenario, uncertainty=True
    )
    traced.clear()
    other = jh.fit(monthly(53, seed=1).rename("brook"), units="acre-ft")
    jh.generate(other, 7, 9, scenario=scenario, uncertainty=True)
    assert (traced, other.model.flows.shape) == ([], (53, 12))


@pytest.mark.slow
def test_padding_changes_no_statistic():
    fitted = jh.fit(monthly(33))
    plain = jh.markov.fit(fitted.model.flows, fitted.model.structure)
    np.testing.assert_allclose(fitted.model.bandwidth, plain.bandwidth, rtol=0.01)
    drawn = jax.vmap(lambda key: jh.markov.simulate(key, plain, 3).flows)(jh.keys(0, 20))
    np.testing.assert_allclose(jh.generate(fitted, 3, 20)[..., 0], drawn, rtol=0.01)


def test_rivers_share_a_structure_but_keep_their_own_labels(fitted):
    other = jh.fit(3 * monthly(seed=1, start="1901-10").rename("brook"), units="acre-ft")
    assert jax.tree.structure(other) == jax.tree.structure(fitted)
    same = jax.jit(lambda each: dataclasses.replace(each, model=each.model))
    assert [repr(same(each)) for each in (fitted, other)] == [repr(fitted), repr(other)]
    with pytest.raises(jh.InputError, match="names and notes"):
        jh.generate(jax.tree.map(lambda leaf: leaf[::-1], fitted))


def test_stacked_rivers_give_what_each_gives_alone(fitted, joint):
    rivers, key = [fitted, jh.fit(3 * monthly(35, seed=1), units="acre-ft")], jh.keys(0, 1)[0]
    together = jax.vmap(partial(jh.simulate, key, years=2))(jh.stack(rivers))
    np.testing.assert_allclose(together, [jh.generate(x, 2, 1)[0] for x in rivers], rtol=0.01)
    with pytest.raises(jh.InputError, match="Model 1 differs"):
        jh.stack([fitted, joint])


def test_a_kept_program_is_not_traced_unless_it_is_damaged_or_stale(folder, monkeypatch):
    exported = spy_on(monkeypatch, cache, "_exported")
    afresh(), afresh()
    (entry,) = folder.glob("*.traced")
    assert len(exported) == 1
    whole = entry.read_bytes()
    for damaged in (whole[:100], whole[:-9] + bytes(9) + b"x", b""):
        entry.write_bytes(damaged)
        afresh(), afresh()
    assert len(exported) == 4
    monkeypatch.setattr(cache, "_source", lambda: "another")
    afresh()
    with jax.enable_x64(True):
        afresh()
    with jax.threefry_partitionable(False):
        afresh()
    assert len(exported) == len(list(folder.glob("*.traced"))) + 3 == 7


def test_a_users_function_or_container_is_never_kept(folder):
    assert compiled()(lambda x: 2 * x)(1.0) == 2
    assert compiled()(in_float32)(OrderedDict()) == {}
    assert not list(folder.glob("*.traced"))


def test_jaxs_cache_is_turned_on_only_if_it_is_off_and_is_restored(folder, tmp_path):
    afresh()
    assert jax.config.values["jax_compilation_cache_dir"] == str(folder)
    assert list(folder.glob("*-cache"))
    jh.keep_programs(False)
    assert jax.config.values["jax_compilation_cache_dir"] is None
    compilation_cache.set_cache_dir(str(tmp_path / "theirs"))
    before = dict(jax.config.values)
    jh.keep_programs(folder)
    assert dict(jax.config.values) == before


def test_the_folder_and_the_memory_are_bounded(folder, monkeypatch):
    for age, name in enumerate(["new.traced", "used-cache", "old.program", "notes.txt"]):
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (1e9 - age, 1e9 - age))
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    jh.keep_programs(folder)
    assert {path.name for path in folder.iterdir()} == {"new.traced", "used-cache", "notes.txt"}
    monkeypatch.setattr(compilation, "_jitted", lru_cache(2)(compilation._jitted.__wrapped__))
    traces, double = spy_on(monkeypatch, compilation, "traced_once"), compiled()(lambda x: 2 * x)
    assert [double(np.ones(size)).sum() for size in (1, 2, 1, 3, 1, 2)] == [2, 4, 2, 6, 2, 4]
    assert len(traces) == 4


def test_a_remembered_result_is_never_stale():
    double, values = compiled(remember=True)(lambda x: 2 * x), np.ones(3, "f4")
    assert double(values) is double(values.copy())
    values[0] = 5
    assert double(values).tolist() == [10, 2, 2]


def test_writers_at_once_leave_a_whole_entry(folder):
    def write_and_read(number):
        cache._write(folder / "shared.traced", bytes([number]) * 100_000)
        return len(set(cache._read(folder / "shared.traced"))) == 1

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(40)))


def test_the_source_uses_no_private_part_of_jax():
    source = "".join(x.read_text(encoding="utf-8") for x in Path(jh.__file__).parent.rglob("*.py"))
    private = ["jax._src", "disable_hlo_passes", "runtime_executable", "serialize_executable"]
    assert [name for name in private if name in source] == []


@pytest.mark.slow
def test_the_command_keeps_programs_privately_and_gives_the_same_bits(tmp_path):
    """Several sites need LAPACK, which a kept program must find in a new process."""
    basin(20).to_csv(tmp_path / "creek.csv", index_label="date")
    environment = {k: x for k, x in os.environ.items() if "CACHE" not in k}
    environment |= {"HOME": str(tmp_path), "LOCALAPPDATA": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    logs, traces = [], []
    for name in ("first.nc", "again.nc"):
        command = f"generate creek.csv --units af --years 3 -o {name}".split()
        run = partial(subprocess.run, cwd=tmp_path, env=environment, capture_output=True, text=True)
        logs.append(run([sys.executable, "-m", "jaxhydro", *command], check=True).stderr)
        traces.append({path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.traced")})
    assert ["cache hit for 'jit_prepare'" in log for log in logs] == [False, True]
    assert traces[0] == traces[1] != {}
    assert jh.read_ensemble(tmp_path / "first.nc").identical(
        jh.read_ensemble(tmp_path / "again.nc")
    )
    kept = next(tmp_path.rglob("*.traced")).parent
    assert sys.platform == "win32" or kept.stat().st_mode & 0o077 == 0


def test_the_fast_sort_and_its_derivative_are_those_of_numpy():
    values = np.random.default_rng(0).normal(size=(3, 50)).astype("f4")
    found, moved = jax.jvp(ordered, (values,), (2 * values,))
    np.testing.assert_array_equal([found, moved], [np.sort(values), 2 * np.sort(values)])


def test_results_are_tied_to_no_device_unless_an_argument_was(fitted):
    assert not any(x.committed for x in (*jax.tree.leaves(fitted.model), jh.keys(0, 2)))
    assert jh.sequent_peak(jax.device_put(np.ones(3), jax.devices()[0]), 2.0).committed


def test_nor_are_those_of_a_kept_program_among_several_devices(folder, monkeypatch):
    monkeypatch.setattr(jax, "device_count", lambda: 2)
    compilation._jitted.cache_clear()
    root = compiled()(safe_sqrt)
    assert not root(np.ones(5, "f4")).committed
    assert root(jax.device_put(np.ones(5, "f4"), jax.devices()[0])).committed
    assert list(folder.glob("*.traced"))
