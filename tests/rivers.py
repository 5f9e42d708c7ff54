"""Made-up records, and small statistics to judge ensembles by."""

import re

import jax
import numpy as np
import pandas as pd
from scipy import signal

from jaxhydro.engine import blocks
from jaxhydro.models.markov.sampling import prepare
from jaxhydro.stages.pipeline import Steps

YEARS = 40  # one length for most tests, so that they share compiled programs

HALF_AN_ERROR = 0.5 / np.sqrt(YEARS)  # of a weak correlation in such a record


def ar1(count, correlation, seed=0):
    noise = np.random.default_rng(seed).standard_normal(count + 100)
    return signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[100:]


def table(years=YEARS, seasons=12, seed=0, spread=0.4):
    """Seasonal, skewed and persistent flows over [year, season]."""
    cycle = 1 + 0.6 * np.sin(2 * np.pi * np.arange(seasons) / seasons)
    return 100 * cycle * np.exp(spread * ar1(years * seasons, 0.7, seed)).reshape(years, seasons)


def monthly(years=YEARS, start="1950-10", **kwargs):
    dates = pd.date_range(start, periods=12 * years, freq="MS")
    return pd.Series(table(years, **kwargs).ravel(), dates, name="creek")


def basin(years=YEARS, seed=0):
    """Monthly flows at three sites of other sizes and skews, two of them close to each other."""
    common, *own = (np.log(monthly(years, seed=4 * seed + k) / 100) for k in range(4))
    logs = {
        "main": common + 0.2 * own[0],
        "fork": 1.3 * common + 0.5 * own[1] - 1,
        "spring": 0.3 * common + 0.6 * own[2] - 2,
    }
    return 100 * np.exp(pd.DataFrame(logs))


NESTING = {"upper": "middle", "middle": "lower"}


def river(years=YEARS, seed=0):
    """Three gauges on one river. The first reach gains a little, and the second may lose."""
    upper, first, second = basin(years, seed).T.values
    flows = np.cumsum([upper, 0.1 * first, second - 0.05 * upper - 6], axis=0)
    return pd.DataFrame(flows.T, basin(years).index, ["upper", "middle", "lower"])


def storms(years=YEARS, seed=0):
    """Daily flows at two sites: storms, in part shared, that drain away over days and weeks."""
    rng, dates = np.random.default_rng(seed), pd.date_range("1950-10", f"{1950 + years}-09-30")
    chance = 0.15 + 0.1 * np.sin(2 * np.pi * dates.day_of_year.values / 365)
    rain = (rng.random(len(dates)) < chance)[:, None] * rng.gamma(2, size=(len(dates), 2))
    stores = (signal.lfilter([1 - kept], [1, -kept], rain, axis=0) for kept in (0.7, 0.98))
    return pd.DataFrame((0.01 + sum(stores)) * [100, 7], dates, ["main", "fork"])


def here():
    return blocks.Blocking(tuple(jax.local_devices()))


def ensemble(model, years=20, realizations=1000, seed=0, direct=False):
    """A core model's flows over [realization, year, season], and its counts."""
    request = Steps(range(years * model.flows.shape[1]))
    made = blocks.generate(prepare(model, direct), request, np.arange(realizations), seed, here())
    return made.values.reshape(realizations, years, -1).astype(float), made.counts


def calendar_years(record):
    years = record["time.year"].values
    return record[np.bincount(years)[years] == 12]


def site_correlations(flows):
    """`[..., season, pair]` from `flows[..., year, season, site]`."""
    scores = (flows - flows.mean(-3, keepdims=True)) / flows.std(-3, keepdims=True)
    scores = np.moveaxis(scores, -3, -1)
    pairs = np.triu_indices(flows.shape[-1], 1)
    return (scores @ scores.swapaxes(-1, -2))[..., *pairs] / flows.shape[-3]


def in_years(flows):
    """An ensemble of months over [realization, year, month, site]."""
    return flows.values.reshape(len(flows), -1, 12, flows.shape[2]).astype(float)


def busy(function):
    """`jit` for a function that runs long enough to be worth optimising."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 1})


def keys(count, seed=0):
    return jax.random.split(jax.random.key(seed), count)


def correlation(a, b, axis=-1):
    a, b = a - a.mean(axis, keepdims=True), b - b.mean(axis, keepdims=True)
    return (a * b).mean(axis) / (a.std(axis) * b.std(axis))


def lowered(job, *arguments, platforms=("cuda", "tpu")):
    text = jax.export.export(jax.jit(job), platforms=platforms)(*arguments).mlir_module()
    assert not re.search(r"custom_call @\S*callback|stablehlo\.(send|recv)", text)
    assert "f64>" not in text
    products = re.findall(r"stablehlo\.dot_general.*", text)
    assert all("HIGHEST, HIGHEST" in product for product in products)
    return text
