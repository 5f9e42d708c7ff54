"""How the time to fit grows with the number of sites."""

import time
import warnings

import numpy as np
import pandas as pd

import jaxhydro as jh

COUNTS = (100, 1_000)
_YEARS, _REGIONS = 60, 10


def basin(count: int) -> pd.DataFrame:
    """Sites of many sizes, each of which mixes its region's weather with its own."""
    rng, months = np.random.default_rng(0), 12 * _YEARS
    shocks = rng.normal(size=(months, _REGIONS))[:, np.arange(count) % _REGIONS]
    logs = pd.DataFrame(shocks + 0.7 * rng.normal(size=(months, count))).ewm(alpha=0.4).mean()
    logs += np.sin(np.arange(months) * np.pi / 6)[:, None] + rng.normal(size=count)
    return pd.DataFrame(np.exp(logs.to_numpy()), pd.date_range("1961", periods=months, freq="MS"))


def seconds_to_fit(count: int) -> float:
    """Once compiled: any number of sites share one program."""
    record = basin(count)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jh.InputWarning)
        jh.fit(record.iloc[:, :2], units="ML")
        began = time.perf_counter()
        jh.fit(record, units="ML")
    return time.perf_counter() - began
