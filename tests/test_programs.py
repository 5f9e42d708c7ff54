"""Programs are shared between records, and kept between processes."""

import dataclasses
import os
import subprocess
import sys
import threading
from collections import OrderedDict
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache import compilation_cache

import jaxhydro as jh
from jaxhydro import program_store
from jaxhydro.engine.blocks import realization_keys
from jaxhydro.models.sites import Signs
from jaxhydro.numerics import ordered
from jaxhydro.programs import executables, program, trees
from jaxhydro.programs.preloading import preloading
from rivers import basin, monthly

PROGRAMS = sys.modules["jaxhydro.programs.program"]
BITS = np.array([0, 7], np.uint32)


@pytest.fixture
def traced(monkeypatch):
    """The names of the programs that are traced."""
    names, original = [], executables.Lowered.__init__

    def counting(self, function, *more):
        names.append(function.__name__)
        original(self, function, *more)

    monkeypatch.setattr(executables.Lowered, "__init__", counting)
    return names


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(program_store, "_chosen", [])
    of_jax = jax.config.values["jax_compilation_cache_dir"]
    compilation_cache.set_cache_dir(None), compilation_cache.reset_cache()
    yield jh.keep_programs(tmp_path / "programs")
    compilation_cache.set_cache_dir(of_jax), compilation_cache.reset_cache()


@pytest.fixture
def afresh(monkeypatch):
    """Make some keys, as a new process would."""

    def run(count=3):
        monkeypatch.setattr(PROGRAMS, "_recent", OrderedDict())
        numbers = np.arange(count, dtype=np.uint32)
        found = program()(realization_keys)(BITS, numbers)
        assert (found == realization_keys(BITS, numbers)).all()

    return run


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


def test_a_kept_program_is_not_traced_unless_it_is_damaged_or_stale(
    folder, afresh, traced, monkeypatch
):
    afresh(), afresh()
    (entry,) = folder.iterdir()
    assert len(traced) == 1
    keys = program()(realization_keys)  # loaded by now, and given constants under a trace
    assert jax.jit(lambda: keys(BITS, np.arange(3, dtype=np.uint32)))().shape == (3,)
    whole = entry.read_bytes()
    for damaged in (whole[:100], whole[:-9] + bytes(9) + b"x", b""):
        entry.write_bytes(damaged)
        afresh(), afresh()
    assert len(traced) == 4
    monkeypatch.setattr(executables, "_source", lambda: "another")
    afresh()
    with jax.enable_x64(True):
        afresh()
    assert len(traced) == len(list(folder.iterdir())) + 3 == 6


def test_the_folder_and_the_memory_are_bounded(folder, afresh, monkeypatch):
    afresh()
    monkeypatch.setattr(program_store, "MOST_BYTES", 2.5 * next(folder.iterdir()).stat().st_size)
    for count in (5, 6, 7):
        afresh(count)
    assert len(list(folder.iterdir())) == 2
    monkeypatch.setattr(PROGRAMS, "MOST_PROGRAMS", 2)
    double = program()(lambda x: 2 * x)
    assert [double(np.ones(size)).sum() for size in (1, 2, 3)] == [2, 4, 6]
    assert len(PROGRAMS._recent) == 2


def test_writers_at_once_leave_a_whole_entry(folder):
    entry = folder / "shared.program"

    def write_and_read(number):
        program_store.write(entry, {"writer": number}, bytes([number]) * 100_000)
        header, data = program_store.read(entry)
        return set(data) == {header["writer"]}

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(write_and_read, range(40)))


def test_only_the_packages_own_containers_are_kept_or_built():
    tree = jax.tree.structure({"a": (jh.markov.Structure((1, 2)), Signs([True]), [1, None])})
    assert trees.from_outline(trees.outline(tree)) == tree
    assert trees.stable_text(jax.tree.structure(OrderedDict(a=1))) is None
    with pytest.raises(trees._Foreign):
        trees.from_outline(["os:system", ["true"]])


@pytest.mark.slow
def test_the_command_keeps_programs_privately_and_gives_the_same_bits(tmp_path):
    """Several sites need LAPACK, which a kept program must find in a new process."""
    basin(20).to_csv(tmp_path / "creek.csv", index_label="date")
    environment = {k: x for k, x in os.environ.items() if "CACHE" not in k}
    environment |= {"HOME": str(tmp_path), "LOCALAPPDATA": str(tmp_path), "JAX_LOG_COMPILES": "1"}
    logs = []
    for name in ("first.nc", "again.nc"):
        command = f"generate creek.csv --units af --years 3 -o {name}".split()
        run = partial(subprocess.run, cwd=tmp_path, env=environment, capture_output=True, text=True)
        logs.append(run([sys.executable, "-m", "jaxhydro", *command], check=True).stderr)
    assert ["jit(prepare)" in log for log in logs] == [True, False]
    assert jh.read_ensemble(tmp_path / "first.nc").identical(
        jh.read_ensemble(tmp_path / "again.nc")
    )
    kept = next(tmp_path.rglob("*.program")).parent
    assert sys.platform == "win32" or kept.stat().st_mode & 0o077 == 0


def test_the_fast_sort_and_its_derivative_are_those_of_numpy():
    values = np.random.default_rng(0).normal(size=(3, 50)).astype("f4")
    found, moved = jax.jvp(ordered, (values,), (2 * values,))
    np.testing.assert_array_equal([found, moved], [np.sort(values), 2 * np.sort(values)])


def test_results_are_tied_to_no_device_unless_an_argument_was(fitted):
    assert not any(x.committed for x in (*jax.tree.leaves(fitted.model), jh.keys(0, 2)))
    assert jh.sequent_peak(jax.device_put(np.ones(3), jax.devices()[0]), 2.0).committed


def test_a_command_loads_its_last_runs_programs_in_the_background(folder, afresh, monkeypatch):
    with preloading("a command"):
        afresh()
    threads, load, ready = [], executables.load, threading.Event()

    def watched(*arguments):
        threads.append(threading.current_thread())
        ready.set()
        return load(*arguments)

    monkeypatch.setattr(executables, "load", watched)
    with preloading("a command"):
        assert ready.wait(60)
        afresh()
    assert [each is threading.current_thread() for each in threads] == [False]
    monkeypatch.setattr(executables, "_source", lambda: "another")
    with preloading("a command"):
        pass
    assert len(threads) == 1
