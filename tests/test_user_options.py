"""The main paths in a process like a user's: XLA's own options, and none of the tests' settings."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

MODELS = Path(__file__).parent / "io" / "version1" / "models"

FLOWS = """
import jax, jaxhydro as jh
record = jh.example("flat_brook")
fitted, demand = jh.fit(record), 0.7 * float(record.mean())
needed = lambda flows: jh.sequent_peak(flows[:, 0], demand)
flows = jh.generate(fitted, 12, 40, seed=1)
found = {
    "flows": flows.values,
    "storage": jh.storage(jh.blocks(fitted, 12, 40, seed=1), 0.7)["storage"].values,
    "reduced": jh.reduce(needed, fitted, 12, 40, seed=1),
}
"""
FUTURES = """
import jax, jaxhydro as jh
record = jh.example("flat_brook")
fitted, demand = jh.fit(record), 0.7 * float(record.mean())
needed = lambda flows: jh.sequent_peak(flows[:, 0], demand)
mean = lambda x: jh.expectation(needed, jh.keys(1, 40), fitted, 5, jh.Scenario(mean=x))
table = jh.sensitivity(fitted, 0.9, years=5, realizations=40, by_year=False)
found = {
    "uncertain": jh.generate(fitted, 12, 40, seed=1, uncertainty=True).values,
    "forecast": jh.forecast(fitted, record, steps=6, realizations=40).values,
    "derivative": [jax.jit(jax.grad(mean))(0.0)],
    "sensitivity": table[table["part"] == "all"][["derivative", "change"]].to_numpy(),
}
"""
DAYS = f"""
import pathlib, jaxhydro as jh
paths = [x for x in pathlib.Path({str(MODELS)!r}).iterdir() if x.stem in ("days", "spells")]
found = {{x.stem: jh.generate(jh.load(x), 2, 40, seed=1).values for x in paths}}
"""


@pytest.mark.filterwarnings("ignore:The model was fitted under method version")
@pytest.mark.parametrize(
    "code",
    [
        pytest.param(FLOWS, id="flows"),
        pytest.param(FUTURES, id="futures", marks=pytest.mark.slow),
        pytest.param(DAYS, id="days", marks=pytest.mark.slow),
    ],
)
def test_a_users_process_gives_what_the_tests_process_does(code, tmp_path):
    environment = {k: x for k, x in os.environ.items() if not k.startswith(("XLA", "JAX"))}
    saved = f"{code}\nimport numpy; numpy.savez('found.npz', **found)"
    subprocess.run([sys.executable, "-c", saved], cwd=tmp_path, env=environment, check=True)
    exec(code, here := {})
    with np.load(tmp_path / "found.npz") as theirs:
        assert list(theirs) == list(here["found"]) != []
        for name, ours in here["found"].items():
            assert np.abs(ours).max() > 0
            np.testing.assert_allclose(theirs[name], ours, rtol=1e-4, err_msg=name)
