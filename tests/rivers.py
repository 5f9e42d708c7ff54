"""Made-up records, and small statistics to judge ensembles by."""

import jax
import numpy as np
import pandas as pd
from scipy import signal

from jaxhydro.ensemble import blocks
from jaxhydro.models.markov.sampling import prepare

YEARS = 40  # one length for most tests, so that they share compiled programs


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


def ensemble(model, years=20, realizations=1000, seed=0, direct=False):
    """A core model's flows over [realization, year, season], and its counts."""
    made = blocks.generate(
        prepare(model, direct), years=years, realizations=realizations, seed=seed
    )
    return made.flows.reshape(realizations, years, -1).astype(float), made.counts


def keys(count, seed=0):
    return jax.random.split(jax.random.key(seed), count)


def correlation(a, b, axis=-1):
    a, b = a - a.mean(axis, keepdims=True), b - b.mean(axis, keepdims=True)
    return (a * b).mean(axis) / (a.std(axis) * b.std(axis))
