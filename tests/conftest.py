import gc
import os
from pathlib import Path

import jax
import pytest

import jaxhydro as jh
from rains import temperate
from rivers import basin, monthly, storms

jax.config.update("jax_numpy_rank_promotion", "raise")

# Most programs here run once on a small record, so compiling them takes far longer than running
# them. The package's own programs set their own options, and so are compiled as they ship. To test
# the rest with XLA's own settings, set XLA_FLAGS, even to nothing.
HASTE = ["--xla_backend_optimization_level=0"]
if jax.__version_info__ < (0, 11):
    HASTE.append("--xla_cpu_use_fusion_emitters=false")
os.environ.setdefault("XLA_FLAGS", " ".join(HASTE))
gc.set_threshold(10_000, 10, 100)  # tracing makes many lasting objects, which full sweeps visit


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The tests on real records are slow, whether or not they say so."""
    for item in items:
        if "shared_data" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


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


@pytest.fixture(autouse=True)
def _release_programs():
    """The tests' own jitted functions stay in JAX's caches, and Linux limits memory maps."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 45_000:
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
