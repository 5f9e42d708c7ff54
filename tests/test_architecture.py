"""The layering, and what the core promises to JAX users."""

import ast
import importlib
import inspect
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro import markov
from jaxhydro.io import reading
from jaxhydro.models.markov.model import Structure
from jaxhydro.models.registry import SPECS
from rivers import basin, keys, lowered, monthly, table

PACKAGE = Path(jh.__file__).parent
LAYERS = ["cli", "answers", "report", "api", "io", "generation", "engine", "models", "stages"]
LAYERS += ["data", "metrics", "kde"]
CORE_SHARED = {"compilation", "derivatives", "errors", "meshes", "numerics"}
SHARED = {*CORE_SHARED, "arguments", "cache", "version"}
CORE_LAYERS = {"models", "stages", "metrics", "kde"}
# The files of those layers that handle labels.
LABELLED = re.compile(
    r"spec\b|models\.(base|registry|fitted|markov\.structure)\b|stages\.(assembly|draws)\b"
    r"|stages\.\w+\.(stage|series|paleo|stationarity)\b"
)
CORE = [
    path
    for layer in CORE_LAYERS
    for path in (PACKAGE / layer).rglob("*.py")
    if not LABELLED.search(".".join(path.relative_to(PACKAGE).parts))
]


def imports_in(paths):
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (name.name for name in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{name.name}" for name in node.names)


def ours(paths):
    return {name.partition(".")[2] for name in imports_in(paths) if name.startswith("jaxhydro.")}


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_imports_point_down(layer):
    names = ours((PACKAGE / layer).rglob("*.py"))
    assert {name.split(".")[0] for name in names} <= {*LAYERS[LAYERS.index(layer) :], *SHARED}


def test_the_core_knows_no_label_and_needs_only_jax_numpy_and_optax():
    packages = {name.split(".")[0] for name in imports_in(CORE)} - sys.stdlib_module_names
    assert packages <= {"jax", "numpy", "optax", "jaxhydro"}
    layers = {name.split(".")[0] for name in ours(CORE)}
    assert layers <= CORE_LAYERS | CORE_SHARED
    assert not [name for name in ours(CORE) if LABELLED.search(name)]


def test_the_engine_runs_stages_and_knows_no_model_or_label():
    layers = {name.split(".")[0] for name in ours((PACKAGE / "engine").glob("*.py"))}
    assert layers <= {"engine", "stages", *CORE_SHARED}


def test_nothing_imports_the_readers_insides():
    outside = [path for path in PACKAGE.rglob("*.py") if "reading" not in path.parts]
    used = {name for name in ours(outside) if name.startswith("io.reading")}
    assert used <= {f"io.reading.{name}" for name in reading.__all__}


def test_only_released_classes_share_a_name():
    texts = (path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    names = Counter(name for text in texts for name in re.findall(r"(?m)^class ([A-Z]\w*)", text))
    assert {name for name, count in names.items() if count > 1} == {"Moments", "Structure"}


def test_the_command_computes_through_the_public_api_alone():
    """Beside that it only checks paths, reads dates and prints."""
    layers = {name.split(".")[0] for name in ours((PACKAGE / "cli").glob("*.py"))}
    assert layers <= {"cli", "answers", "report", "io", "data", "errors", "version", *jh.__all__}


def test_hardly_any_line_outside_the_models_asks_which_one_it_has():
    names = "|".join(name for spec in SPECS for name in (spec.kind, *spec.names))
    types = "|".join(spec.pytree.__name__ for spec in SPECS)
    asking = re.compile(rf'(==|!=| in) \(?"({names})"|isinstance\(.*\b({types}|\w+Spec)\b')
    paths = [path for path in PACKAGE.rglob("*.py") if PACKAGE / "models" not in path.parents]
    paths.remove(PACKAGE / "answers" / "validation" / "advice.py")  # which is about the models
    lines = [line for path in paths for line in path.read_text(encoding="utf-8").splitlines()]
    assert len([line for line in lines if asking.search(line)]) <= 5


@pytest.mark.parametrize("name", [x for x in jh.__all__ if inspect.ismodule(getattr(jh, x))])
def test_public_modules_can_be_imported(name):
    assert importlib.import_module(f"jaxhydro.{name}") is getattr(jh, name)


def python(code):
    subprocess.run([sys.executable, "-c", code], check=True)


def test_importing_and_using_the_package_changes_no_jax_setting():
    python(
        "import os, jax; before = dict(jax.config.values), dict(os.environ)\n"
        "from jaxhydro import *; import jaxhydro.cli; sequent_peak([1, 0], 1)\n"
        "assert (dict(jax.config.values), dict(os.environ)) == before"
    )


def test_realizations_from_jaxs_own_keys_can_be_sharded():
    python(
        "import jax, numpy as np; from jaxhydro import markov\n"
        "jax.config.update('jax_num_cpu_devices', 2)\n"
        "flows = np.random.default_rng(0).gamma(4, size=(20, 1)).astype('f4')\n"
        "model = markov.Markov(flows, flows > 0, np.ones(1), np.ones(1), markov.Structure())\n"
        "run = jax.jit(jax.vmap(lambda key: markov.simulate(key, model, 2).flows))\n"
        "keys = jax.random.split(jax.random.key(0), 4)\n"
        "split = jax.NamedSharding(jax.sharding.Mesh(jax.devices(), 'x'), jax.P('x'))\n"
        "assert run(jax.device_put(keys, split)).sharding.spec == jax.P('x')"
    )


def test_help_imports_nothing_heavy():
    python(
        "import sys, jaxhydro.cli\n"
        "assert not {'jax', 'numpy', 'pandas', 'xarray', 'matplotlib'} & set(sys.modules)"
    )


def test_the_command_leaves_the_import_system_alone():
    python(
        "import sys; from jaxhydro import cli; before = list(sys.meta_path)\n"
        "cli.main = lambda: None; cli.run(); assert sys.meta_path == before"
    )


STRUCTURES = {
    "np": Structure(paper=True, start="marginal"),
    "npl": Structure(windows=(12,), paper=True),
    "default": Structure(lags=(1, 2), windows=(4, 12)),
}


@pytest.mark.parametrize("name", STRUCTURES)
def test_the_core_lowers_for_accelerators_in_full_float32_with_no_callback(name):
    def whole_job(key, flows):
        model = markov.fit(flows, STRUCTURES[name])
        numbered = jax.random.split(key, 16)
        made = jax.vmap(lambda key: markov.simulate(key, model, 5))(numbered)
        return jh.sequent_peak(made.flows, 50.0), made.counts

    text = lowered(whole_job, jax.random.key(0), table().astype(np.float32))
    assert "stablehlo.custom_call" not in text
    assert "stablehlo.dot_general" in text


def joint_days(key, flows):
    months = jh.joint.simulate(key, jh.joint.fit(flows, STRUCTURES["default"]), 2).flows
    days = jh.daily.fit(jax.numpy.repeat(flows.reshape(-1, 3), 30, axis=0), 30 * np.arange(481))
    return jh.daily.split(key, days, months, np.full(24, 30))


def staged(paper):
    def job(key, flows):
        model = jh.disaggregation.fit(flows, Structure(paper=paper), signed=[False, False, True])
        return jh.disaggregation.simulate(key, model, 5)

    return job


@pytest.mark.slow
@pytest.mark.parametrize("job", [joint_days, staged(False), staged(True)])
def test_the_models_of_several_sites_lower_too(job):
    flows = basin().to_numpy(np.float32).reshape(-1, 12, 3)
    lowered(jax.vmap(job, in_axes=(0, None)), keys(16), flows)


def test_statistics_lower_too():
    def job(flows, rain):
        return jh.metrics.correlation_matrix(flows), jh.spells.measures(
            rain, np.arange(365) // 92, 4
        )

    lowered(job, table().astype(np.float32), np.ones(365, np.float32))


@pytest.mark.slow
@pytest.mark.parametrize("name", STRUCTURES)
def test_float32_agrees_with_float64(name):
    flows = table(spread=0.05) * 1e9
    single = markov.fit(flows, STRUCTURES[name])
    made = jax.vmap(lambda key: markov.simulate(key, single, 10))(keys(300)).flows
    with jax.enable_x64(True):
        assert markov.simulate.eval_shape(keys(1)[0], single, 1).flows.dtype == np.float32
        double = markov.fit(flows, STRUCTURES[name])
        exact = np.asarray(jax.vmap(lambda key: markov.simulate(key, double, 10))(keys(300)).flows)
    assert (made.dtype, exact.dtype) == (np.float32, np.float64)
    np.testing.assert_allclose(single.bandwidth, np.asarray(double.bandwidth), rtol=0.005)
    anomalies = [
        np.reshape(x, (-1, 12)) / flows.mean(axis=0) - 1 for x in (np.asarray(made), exact)
    ]
    assert anomalies[0].std() == pytest.approx(anomalies[1].std(), rel=0.04)


def test_new_sizes_seeds_and_records_compile_nothing(caplog):
    jh.generate(jh.fit(monthly(seed=71), units="acre-ft"), 3, 5)
    with jax.log_compiles():
        jh.generate(jh.fit(monthly(seed=8), units="acre-ft"), 47, 1234, seed=99, first=5)
    assert not [record for record in caplog.records if "Compiling" in record.getMessage()]
