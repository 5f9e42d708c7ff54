"""A peer that is timed must do the whole job, and a count must find what it counts."""

import runpy
from pathlib import Path

import numpy as np

import jaxhydro as jh
from benchmarks import kernels

ROOT = Path(__file__).parents[2]


def lag_one(logs):
    """The correlation of each month with the next, from `[..., year, month]`."""
    series = logs.reshape(*logs.shape[:-2], -1)
    months, following = (series[..., n : n - 12].reshape(-1, 12) for n in (0, 1))
    return np.diag(np.corrcoef(months, following, rowvar=False), 12)


def test_the_numpy_kirsch_generator_keeps_means_and_lag_one_correlations():
    kirsch = runpy.run_path(str(ROOT / "scripts" / "benchmarks" / "numpy_kirsch.py"))
    record = jh.read(ROOT / "jaxhydro" / "data" / "delaware.csv").to_pandas()["01440000"]
    record = record.to_numpy().reshape(-1, 12)
    flows = kirsch["simulate"](kirsch["fit"](record), 80, 500).astype(float)
    np.testing.assert_allclose(np.log(flows).mean((0, 1)), np.log(record).mean(0), atol=0.02)
    np.testing.assert_allclose(flows.mean((0, 1)), record.mean(0), rtol=0.1)
    # July follows a June that came from the other factor, so that pair is only near.
    np.testing.assert_allclose(lag_one(np.log(flows)), lag_one(np.log(record)), atol=0.08)


def test_the_count_of_kernels_finds_the_gathers_of_np1_and_none_in_the_default():
    default, published = (kernels.in_a_step(name) for name in ("Default", "NP1"))
    assert default["fusion"] > 0 == default["gather"] < published["gather"]
