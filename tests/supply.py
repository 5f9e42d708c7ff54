"""Supply systems for the tests, and a plain simulation of them in NumPy."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

SITES = ["a", "b", "c", "d"]


def made_up(realizations, years, seed=0, freq="MS", units="Ml"):
    """Seasonal and persistent flows at four sites, each with a mean of about 100 a month."""
    rng, per_year = np.random.default_rng(seed), {"MS": 12, "7D": 53, "D": 366}[freq]
    dates = pd.date_range("2001-01-01", periods=years * per_year, freq=freq, unit="s")
    shocks = rng.normal(size=(realizations, len(dates), 1))
    memory = 0.8 ** (12 / per_year)
    shocks = lfilter([(1 - memory**2) ** 0.5], [1, -memory], shocks, axis=1)
    logs = 0.5 * shocks + 0.5 * rng.normal(size=(realizations, len(dates), 4))
    logs += 0.7 * np.cos(dates.dayofyear.to_numpy() / 58)[:, None] + np.log(70 * 12 / per_year)
    coords = {"realization": np.arange(realizations), "time": dates, "site": SITES}
    return xr.DataArray(np.exp(logs).astype("f4"), coords, name="flow", attrs={"units": units})


def town(volume=2900):
    """Three reservoirs, an intake and two levels of restriction."""
    return {
        "units": "Ml",
        "reservoirs": {
            "upper": {"inflow": "a", "capacity": 900, "to": "lower", "dead_storage": 50},
            "lower": {"inflow": "b", "capacity": 400, "to": "weir", "minimum_release": 120},
            "side": {"inflow": {"site": "c", "factor": 0.5}, "capacity": 600, "loss_share": 0.05},
            "weir": {"inflow": "d", "capacity": 0, "pass_by": "2 Ml/d", "draw_limit": "3 Ml/d"},
        },
        "demands": {
            "city": {
                "volume": 0.8 * volume,
                "from": ["weir", "lower", "upper", "side"],
                "pattern": [7, 7, 8, 8, 9, 10, 11, 10, 8, 8, 7, 7],
            },
            "farms": {"volume": 0.2 * volume, "from": "side"},
        },
        "transfers": {"pump": {"from": "weir", "to": "side", "limit": "1 Ml/d", "below": 0.7}},
        "restrictions": [
            {
                "name": "hosepipe ban",
                "below": [0.4, 0.5, 0.6, 0.6, 0.6, 0.5, 0.45, 0.4, 0.35, 0.3, 0.3, 0.35],
                "saves": 0.1,
                "return_period": 20,
            },
            {"name": "rationing", "below": 0.2, "saves": 0.25, "return_period": 100},
        ],
        "failure": {"return_period": 200},
    }


def random_system(seed, count=4):
    """A tree with every kind of term."""
    rng, names, reservoirs = np.random.default_rng(seed), [f"r{k}" for k in range(count)], {}
    lake = {"area_curve": [[0, 0], [100, 9], [900, 30]], "depth_units": "mm", "area_units": "ha"}
    for at in rng.permutation(count):
        size = float(rng.uniform(100, 800)) * (at == 0 or rng.random() < 0.7)
        terms = [
            {"to": names[rng.integers(at)]} if at else {},
            {"initial": rng.random()},
            {"dead_storage": 0.1 * size},
            {"minimum_release": rng.uniform(0, 20, 12)},
            {"pass_by": f"{rng.random():.2f} Ml/d"},
            {"loss": 30, "loss_share": 0.1},
            {"evaporation": rng.uniform(-40, 90, 12), **lake},
            {"draw_limit": rng.uniform(500, 2000)},
        ]
        own = {"inflow": {"site": SITES[at % 4], "factor": rng.random()}, "capacity": size}
        if rng.random() < 0.2:
            own["inflow"] = {"site": "a", "less": "b"}  # which is negative half the time
        for chance, term in zip([0.8, *[0.4] * 7], terms, strict=True):
            own |= term if rng.random() < chance else {}
        reservoirs[names[at]] = own
    sources = [rng.permutation(names)[: rng.integers(1, 4)].tolist() for _ in range(2)]
    curves = np.sort(rng.random((2, 12)), axis=0)[::-1]
    return {
        "units": "Ml",
        "reservoirs": reservoirs,
        "demands": {
            name: {"volume": rng.uniform(500, 1500), "from": own, "pattern": rng.random(12)}
            for name, own in zip("yx", sources, strict=True)
        },
        "transfers": {"t": {"from": names[-1], "to": "r0", "limit": 300, "below": rng.random()}},
        "restrictions": [
            {"name": f"level {k}", "below": curves[k], "saves": 0.15 * (k + 1)} for k in range(2)
        ],
    }


CAPACITIES, SAVINGS = (700, 300), (0.1, 0.25)
CURVES = np.array([4, 5, 6, 6, 6, 5, 4.5, 4, 3.5, 3, 3, 3.5]) / 10, 0.2


def in_series(volume=1500, periods=(10, 40, 100)):
    levels = zip(("ban", "order"), CURVES, SAVINGS, periods, strict=False)
    return {
        "units": "Ml",
        "reservoirs": {
            "upper": {"inflow": "a", "capacity": CAPACITIES[0], "to": "lower"},
            "lower": {"inflow": "b", "capacity": CAPACITIES[1]},
        },
        "demands": {"city": {"volume": volume, "from": ["lower", "upper"]}},
        "restrictions": [
            dict(zip(("name", "below", "saves", "return_period"), own, strict=True))
            for own in levels
        ],
        "failure": {"return_period": periods[-1]},
    }


def levels_in_series(flows, demand, capacities=CAPACITIES, curves=CURVES, savings=SAVINGS):
    """`[realization, time]`: the level that `in_series` reaches, of which 3 is failure."""
    upper, lower = (np.full(len(flows), float(size)) for size in capacities)
    levels = np.zeros(flows.shape[:2], int)
    for at in range(flows.shape[1]):
        share = (upper + lower) / sum(capacities)
        level = sum(share < np.broadcast_to(curve, 12)[at % 12] for curve in curves)
        wanted = demand / 12 * (1 - np.array([0, *savings])[level])
        upper = upper + flows[:, at, 0]
        lower = lower + flows[:, at, 1] + np.maximum(upper - capacities[0], 0) - wanted
        upper = np.minimum(upper, capacities[0]) + np.minimum(lower, 0)
        levels[:, at] = np.where(upper < 0, len(curves) + 1, level)
        upper, lower = np.maximum(upper, 0), np.clip(lower, 0, capacities[1])
    return levels


def lone_reservoir(site):
    """For the made-up river of `rivers.monthly`."""
    return {
        "units": "acre-ft",
        "reservoirs": {"dam": {"inflow": site, "capacity": 400}},
        "demands": {"town": {"volume": 900, "from": "dam"}},
        "restrictions": [{"name": "hosepipe ban", "below": 0.4, "saves": 0.1, "return_period": 10}],
        "failure": {"return_period": 50},
    }
