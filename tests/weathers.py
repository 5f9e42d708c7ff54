"""Made-up daily weather whose true statistics are known."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import jaxhydro as jh
from rivers import YEARS, ar1


def basin_weather(years=YEARS, seed=0, sites=("ridge", "vale", "ford"), flow=False):
    """Storms that the sites share in part. Wet days have a daily range that is 4 degrees less."""
    dates = pd.date_range("1961", f"{1960 + years}-12-31")

    def field(correlation, shared, number):
        parts = [ar1(len(dates), correlation, 100 * seed + 10 * number + k) for k in range(5)]
        return shared**0.5 * parts[0][:, None] + (1 - shared) ** 0.5 * np.array(parts[1:]).T

    cycle = -np.cos(2 * np.pi * dates.day_of_year.values / 365.25)[:, None]
    rain = (6 * np.maximum(field(0.4, 0.8, 1) - 0.3 - 0.2 * cycle, 0) ** 1.5).round(1)
    mean = 10 + 10 * cycle + 3 * field(0.7, 0.95, 2) + np.arange(4)
    spread = (10 - 4 * (rain > 0)) * np.exp(0.2 * field(0.3, 0.7, 3))
    variables = {
        "precipitation": (rain, "mm"),
        "tmax": (mean + spread / 2, "degC"),
        "tmin": (mean - spread / 2, "degC"),
        "pet": (np.maximum(2 + 2 * cycle + 0.4 * field(0.5, 0.9, 4), 0), "mm"),
    }
    if flow:
        variables["flow"] = 0.1 + signal.lfilter([0.05], [1, -0.95], rain, axis=0), "m3/s"
    return xr.Dataset(
        {
            k: (("time", "site"), x[:, : len(sites)], {"units": u})
            for k, (x, u) in variables.items()
        },
        {"time": dates, "site": list(sites)},
    )


PARAMETERS = np.array([[250, 0.8, 60, 1.6, 0.3, 3.5], [600, -1.0, 150, 2.8, 0.3, 3.5]]).T
HEIGHTS, AREAS = np.array([-300.0, 0, 300]), {"ridge": 86.4, "vale": 432.0}


def catchment_weather(years=12, seed=0):
    """Two snowy catchments, whose flows in m3/s are GR4J's with errors of a tenth."""
    record = basin_weather(years, seed, sites=tuple(AREAS))
    rain = record["precipitation"].values * 3
    record["precipitation"] = record["precipitation"].copy(data=rain)
    warmth = (record["tmax"].values + record["tmin"].values) / 2
    water = jh.runoff.cemaneige(PARAMETERS[4:], rain, warmth, heights=HEIGHTS)
    depths = np.asarray(jh.runoff.gr4j(PARAMETERS[:4], water, record["pet"].values), float)
    errors = np.array([ar1(len(rain), 0.95, seed + k) for k in range(2)]).T
    flows = depths * np.exp(0.1 * errors) * np.array([*AREAS.values()]) / 86.4
    record["flow"] = ("time", "site"), flows, {"units": "m3/s"}
    return record.assign_coords(
        area=("site", [*AREAS.values()]), elevations=("band", 900 + HEIGHTS)
    )
