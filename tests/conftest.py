"""The fitted models that tests share, and the settings that keep the suite quick."""

import gc
import json
import os
import shlex
import time
from functools import lru_cache
from pathlib import Path

import jax
import pytest

import jaxhydro as jh
from jaxhydro import compilation
from rains import temperate
from rivers import basin, monthly, storms

jax.config.update("jax_numpy_rank_promotion", "raise")

# Most programs here run once on a small record, so compiling them takes far longer than running
# them. The package's own programs set their own level, and so are compiled as they ship. To test
# the rest with XLA's own settings, set XLA_FLAGS, even to nothing.
HASTE = ["--xla_backend_optimization_level=0"]
if jax.__version_info__ < (0, 11):
    HASTE.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(HASTE))
gc.set_threshold(10_000, 10, 100)  # tracing makes many lasting objects, which full sweeps visit

# The one exception. Sensitivity's programs take by far the longest to compile, and no test compares
# their bits. `test_user_options.py` runs them as they ship.
COMPILED_IN_HASTE = "jaxhydro.answers.sensitivity"

# A process reads these as it starts, so they are set for xdist's workers.
WORKERS_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",  # its idle threads spin on the other workers' cores
    # The compiler's objects lie scattered over gigabytes of heap, which huge pages suit.
    "GLIBC_TUNABLES": ":".join(
        f"glibc.malloc.{each}"
        for each in ("hugetlb=1", f"top_pad={64 * 2**20}", f"mmap_threshold={32 * 2**20}")
    ),
}

# Files that share programs run together, on one worker. The longest group comes first.
GROUPS = {
    "stored models": [
        "io/test_pinned.py",
        "io/test_version1.py",
        "io/test_model_version2.py",
        "test_released.py",
        "models/test_conformance.py",
        "models/test_features.py",
        "engine/test_accelerators.py",
    ],
    "examples": ["test_docs.py", "test_docstrings.py", "test_notebooks.py"],
    "rain and weather": [
        "models/test_spells.py",
        "models/test_precipitation.py",
        "models/test_real_gauges.py",
        "models/test_weather.py",
        "models/test_weather_kernels.py",
    ],
}
GROUP_OF = {f"tests/{file}": name for name, files in GROUPS.items() for file in files}


def pytest_configure(config):
    if config.getoption("numprocesses", None):
        config.option.loadscopereorder = False  # keeps the order that is chosen below
        for name, value in WORKERS_ENVIRONMENT.items():
            os.environ.setdefault(name, value)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """Under `--dist loadfile`, a group counts as one file."""
    from xdist.scheduler import LoadFileScheduling

    class ByGroup(LoadFileScheduling):
        def _split_scope(self, nodeid):
            file = super()._split_scope(nodeid)
            return GROUP_OF.get(file, file)

    return ByGroup(config, log) if config.getoption("dist") == "loadfile" else None


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests on real records are slow, whether or not they say so.

    The groups go first and the files with no slow test last, so that the workers finish together.
    """
    for item in items:
        if "shared_data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)
    places = {file: place for place, file in enumerate(GROUP_OF)}
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}

    def order(item):
        return places.get(item.nodeid.partition("::")[0], len(places)), item.path not in slow_files

    items.sort(key=order)


@pytest.fixture(scope="session", autouse=True)
def _compile_once(tmp_path_factory):
    """Share compiled programs between workers and commands; and runs, if a folder is set."""
    folder = tmp_path_factory.getbasetemp()
    cache = str((folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder) / "compiled")
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR", cache)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.05"
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


@pytest.fixture(scope="session", autouse=True)
def _hold_more_programs():
    """The tests use far more of the package's programs than a user does, and come back to them."""
    make = compilation._jitted.__wrapped__

    @lru_cache(maxsize=256)
    def jitted(function, static, effort, *rest):
        is_hasty = function.__module__.startswith(COMPILED_IN_HASTE)
        return make(function, static, compilation.Effort.LEAST if is_hasty else effort, *rest)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compilation, "_jitted", jitted)
        yield


@pytest.fixture(autouse=True)
def _release_programs():
    """The tests' own jitted functions stay in JAX's caches, and Linux limits memory maps."""
    began, maps = time.perf_counter(), Path("/proc/self/maps")
    yield
    may_have_compiled = time.perf_counter() - began > 0.2  # counting takes longer than many tests
    if may_have_compiled and maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def shared_data():
    folder = os.environ.get("JAXHYDRO_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs real records: set JAXHYDRO_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def fitted():
    return jh.fit(monthly(), units="acre-ft")


@pytest.fixture(scope="session")
def joint():
    return jh.fit(basin(), units="acre-ft")


@pytest.fixture(scope="session")
def staged():
    return jh.fit(basin(), "npd", units="acre-ft")


@pytest.fixture(scope="session")
def published():
    return jh.fit(monthly(), "npd", paper=True, units="acre-ft")


@pytest.fixture(scope="session")
def daily():
    return jh.fit(storms(), units="cfs")


@pytest.fixture(scope="session")
def rainy():
    return jh.fit(temperate(swing=0.15), units="mm")


@pytest.fixture
def save(tmp_path):
    def save(text):
        (tmp_path / "gauge.txt").write_text(text, encoding="utf-8")
        return tmp_path / "gauge.txt"

    return save


@pytest.fixture
def inspect(capsys):
    from jaxhydro.cli import main

    def inspect(path, flags=""):
        """The command's JSON, or its refusal."""
        with pytest.raises(SystemExit) as end:
            main(["inspect", str(path), "--json", *shlex.split(flags)])
        printed = capsys.readouterr()
        return " ".join(printed.err.split()) if end.value.code else json.loads(printed.out)

    return inspect
