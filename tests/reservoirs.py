"""A reservoir as a plain loop in double precision, to check the scans against."""

import numpy as np


def plain_loop(
    flows,
    demand,
    capacity,
    *,
    initial=1.0,
    dead=0.0,
    minimum=0.0,
    pass_by=0.0,
    depth=0.0,
    curve=((0, 1e9), (0, 0)),
    fixed=0.0,
    share=0.0,
):
    """Each term by step, and whether the step `failed`. Seasons start at the first step."""
    seasonal = (flows, demand, minimum, pass_by, depth, fixed, share)
    by_step = [np.resize(np.asarray(each, float), len(flows)) for each in seasonal]
    storage, rows = initial * capacity, []
    for inflow, wanted, required, passing, evaporating, lost, leaking in zip(*by_step, strict=True):
        row = {"pass_by": min(max(inflow, 0), passing)}
        evaporation = evaporating * np.interp(storage, *curve)
        water = max(storage + inflow - row["pass_by"] - min(evaporation, 0), 0)
        row["loss"] = min(lost + leaking * storage, water)
        water -= row["loss"]
        row["evaporation"] = min(evaporation, water)
        water -= max(row["evaporation"], 0)
        for name, owed in (("minimum_release", required), ("release", wanted)):
            row[name] = min(owed, max(water - dead, 0))
            water -= row[name]
        row["spill"], row["storage"] = max(water - capacity, 0), min(water, capacity)
        row["failed"] = row["release"] + row["minimum_release"] < (wanted + required) * (1 - 1e-9)
        storage = row["storage"]
        rows.append(row)
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
