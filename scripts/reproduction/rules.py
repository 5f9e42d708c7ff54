"""Rules by gradient: on the Folsom benchmark, on short records, and beside SciPy's search."""

import argparse
import os
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import differential_evolution

import jaxhydro as jh
from jaxhydro.answers.systems.deployable import years_reached
from jaxhydro.answers.systems.inflows import Inflows
from jaxhydro.answers.systems.rules import Rules
from jaxhydro.numerics import bisect
from reproduction.calibration import heading

System = jh.systems.System
_PARTS = ("folsom", "records", "evolution")
_PERIODS = (10, 30, 100)
_YEARS, _REALIZATIONS, _FRESH = 60, 450, 2000
_GROUPS = 10  # of the fresh realizations, whose scatter gives a standard error


def hedging(count: int) -> list[dict[str, Any]]:
    """Levels of restriction that stand in for a smooth hedging rule."""
    curves, savings = np.linspace(0.5, 0.1, count), np.linspace(0.05, 0.5, count)
    return [
        {"name": f"level {k + 1}", "below": curves[k], "saves": savings[k]} for k in range(count)
    ]


def folsom(folder: Path, initial: float = 1) -> dict[str, Any]:
    """As Herman and Giuliani (2018) state it, in thousands of acre-feet, with no hedging."""
    demand = pd.read_csv(folder / "reservoirs" / "folsom_demand.csv")["demand"].to_numpy()
    flood = np.interp(np.arange(366), [0, 50, 151, 200, 243, 366], [975, 400, 400, 750, 975, 975])
    # From water years to a leap year, whose 29 February repeats the day before.
    days = np.insert(np.roll(np.arange(365), -92), 59, 150)
    outlet = {"storage": [90, 100, 400, 600, 975]}
    outlet["flow"] = [f"{x} cfs" for x in (0, 35_000, 40_000, 115_000, 130_000)]
    lake = {"inflow": "inflow", "capacity": 975, "initial": initial, "outlet": outlet}
    lake |= {"flood_curve": flood[days] / 975, "flood_release": 0.2}
    volume = demand[:365].sum() + demand[150] / 4
    return {
        "units": "kaf",
        "reservoirs": {"Folsom": lake},
        "demands": {"release": {"volume": volume, "pattern": demand[days], "from": "Folsom"}},
    }


def cost(system: Any, flows: Any) -> float:
    run = jh.systems.operate(system, flows)
    return float(((run["unrestricted_demand"] - run["supply"]) ** 2).mean())


def folsom_study(folder: Path) -> Iterator[str]:
    table = pd.read_csv(folder / "reservoirs" / "folsom.csv", index_col=0, parse_dates=True)
    record = table[["inflow"]]
    record.attrs["units"] = "kaf/day"
    earlier, test = record[:"1995-09"], record["1995-10":]
    plain = folsom(folder, table.loc["1995-10-01", "storage"] / 975)
    yield f"| No hedging | | {cost(plain, test):.3f} |"
    ensemble = jh.generate(jh.fit(earlier), 30, 90, seed=1)
    for name, flows, sample in (
        ("the test years", test, "In sample"),
        ("the record before them", earlier, "Out of sample"),
        ("an ensemble fitted to that record", ensemble, "Out of sample"),
    ):
        start = plain | {"restrictions": hedging(6)}
        tuned = jh.systems.optimize(start, flows, "shortage", savings=(0, 1), warm_up=0)
        yield f"| Trained on {name} | {sample} | {cost(tuned, test):.3f} |"


def rivers(folder: Path) -> Iterator[tuple[str, pd.DataFrame]]:
    """The months of each US gauge, scaled to a mean of 1,000 a year."""
    months = jh.read(folder / "rivers" / "daily_flows.parquet").to_pandas().resample("MS").sum()
    for name, flows in months.items():
        river = (flows / flows.mean() * 1000 / 12).to_frame("river")
        river.attrs["units"] = "Ml"
        yield str(name), river


def reservoir(demand: float, restrictions: list[dict[str, Any]]) -> System:
    """It holds half a year's mean flow."""
    parts = {"units": "Ml", "reservoirs": {"dam": {"inflow": "river", "capacity": 500}}}
    parts |= {"demands": {"town": {"volume": demand, "from": "dam"}}, "restrictions": restrictions}
    return jh.systems.load(parts | {"failure": {"return_period": _PERIODS[-1]}})


def records_study(folder: Path, count: int, years: int = 15) -> Iterator[str]:
    """Train on each river's first years or its last, and run on the others."""
    costs = []
    for _, river in [*rivers(folder)][:: max(58 // count, 1)][:count]:
        for short, rest in (
            (river[: 12 * years], river[12 * years :]),
            (river[-12 * years :], river[: -12 * years]),
        ):
            start = reservoir(0.8 * 12 * short["river"].mean(), hedging(3))
            ensemble = jh.generate(jh.fit(short), 30, 150, uncertainty=True)
            tuned = [
                jh.systems.optimize(start, flows, "shortage", savings=(0, 1), warm_up=0)
                for flows in (short, ensemble)
            ]
            costs.append([cost(x, rest) for x in (replace(start, restrictions=()), *tuned)])
    plain, *tuned_costs = np.transpose(costs)
    for name, own in zip(("The record", "An ensemble with uncertainty"), tuned_costs, strict=True):
        wins = f"{(own < np.max(tuned_costs, axis=0)).sum()} of {len(own)}"
        yield f"| {name} | {own.sum() / plain.sum():.3f} | {wins} |"


def poor_start() -> System:
    """It restricts far too early."""
    levels = [("ban", 0.9, 0.1), ("order", 0.8, 0.3)]
    keys = ("name", "below", "saves", "return_period")
    own = [
        dict(zip(keys, (*x, period), strict=True))
        for x, period in zip(levels, _PERIODS, strict=False)
    ]
    return reservoir(1000, own)


@jax.jit
def _output(system: System, flows: jax.Array, timing: Any, years: jax.Array) -> jax.Array:
    """The exact deployable output, by the same compiled scan and ten bisections."""

    def is_met(scale: jax.Array) -> jax.Array:
        each = jax.vmap(years_reached, (None, 1, None, None, None), 2)
        return (
            each(system, flows, timing, years, scale).mean((0, 2)) <= 1 / np.array(_PERIODS)
        ).all()

    return bisect(is_met, jnp.float32(0), jnp.float32(1), 10)[0]


def judge_on(flows: xr.DataArray) -> Callable[[System], float]:
    inflows = Inflows(poor_start(), flows, None, passes=True)
    given = jax.device_put((flows.values.transpose(2, 0, 1), inflows.timing, inflows.years))
    return lambda system: float(_output(system, *given))


def with_curves(system: System, curves: Any) -> System:
    own = zip(system.restrictions, curves, strict=True)
    return replace(system, restrictions=tuple(replace(x, below=np.ones(12) * y) for x, y in own))


def evolved(system: System, judge: Callable[[System], float], seconds: float) -> System:
    """Among the same smooth and ordered curves, for so much CPU time."""
    rules = Rules.of(system, True, False, None)
    shape = rules.start(system)["curves"].shape
    apply = jax.jit(lambda x: rules.applied(system, {"curves": x.reshape(shape)}))
    judge(apply(np.zeros(shape).ravel()))  # compiles
    end, bounds = time.process_time() + seconds, ([(-3, 3)] + [(-2, 2)] * (shape[1] - 1)) * shape[0]
    found = differential_evolution(
        lambda x: -judge(apply(x)),
        bounds,
        popsize=4,
        tol=0,
        polish=False,
        seed=0,
        callback=lambda *_, **__: time.process_time() > end,
    )
    return rules.rounded(system, {"curves": jnp.asarray(found.x.reshape(shape))})


def best_flat(system: System, judge: Callable[[System], float]) -> System:
    """From a grid in steps of 0.1, and then one in steps of 0.025 around its best."""
    best = np.array([0.45, 0.45])
    for steps in (np.arange(-0.4, 0.51, 0.1), np.arange(-0.075, 0.08, 0.025)):
        grid = [best + np.array([a, b]) for a in steps for b in steps]
        grid = [x for x in grid if 1 >= x[0] >= x[1] >= 0]
        best = max(grid, key=lambda x: judge(with_curves(system, x)))
    return with_curves(system, best)


def contest(river: pd.DataFrame, times: tuple[int, ...] = (10,)) -> tuple[np.ndarray, float]:
    """`[rule, group]`: deployable outputs on fresh realizations; and the CPU time to optimize."""
    fitted, start = jh.fit(river), poor_start()
    flows = jh.generate(fitted, _YEARS, _REALIZATIONS, seed=1)
    jh.systems.optimize(start, flows, steps=1)  # compiles
    began = time.process_time()
    tuned = jh.systems.optimize(start, flows)
    seconds, judge = time.process_time() - began, judge_on(flows[np.arange(_REALIZATIONS) % 3 < 2])
    rules = [start, tuned, best_flat(start, judge)]
    rules += [evolved(start, judge, each * seconds) for each in times]
    fresh = jh.generate(fitted, _YEARS, _FRESH, seed=2)
    judges = [judge_on(fresh[at::_GROUPS]) for at in range(_GROUPS)]
    return 1000 * np.array([[each(rule) for each in judges] for rule in rules]), seconds


def evolution_study(folder: Path, count: int) -> Iterator[str]:
    """On rivers from the least seasonal to the most."""

    def seasonality(river: pd.DataFrame) -> float:
        means = river["river"].groupby(pd.DatetimeIndex(river.index).month).mean()
        return float(means.std() / means.mean())

    ranked = sorted(rivers(folder), key=lambda each: seasonality(each[1]))
    for at in np.linspace(0, len(ranked) - 1, count).round().astype(int):
        name, river = ranked[at]
        (start, tuned, *others), seconds = contest(river)
        gaps = [
            f"{(tuned - x).mean():+.1f} ± {(tuned - x).std(ddof=1) / _GROUPS**0.5:.1f}"
            for x in others[::-1]
        ]
        cells = [
            name,
            f"{seasonality(river):.2f}",
            f"{start.mean():.0f}",
            f"{tuned.mean():.0f}",
            *gaps,
        ]
        yield f"| {' | '.join(cells)} | {seconds:.1f} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/rules", description=__doc__)
    parser.add_argument("--data", default=os.environ.get("JAXHYDRO_DATA"), help="the real records")
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--rivers", type=int, default=10)
    arguments = parser.parse_args()
    if not arguments.data:
        parser.error("give the folder of real records with --data")
    warnings.simplefilter("ignore", jh.InputWarning)
    folder, count = Path(arguments.data), arguments.rivers
    columns = (
        "Gauge",
        "Seasonality",
        "Start",
        "Tuned",
        "Over evolution",
        "Over flat curves",
        "CPU s",
    )
    studies = {
        "folsom": (folsom_study(folder), ("Rule", "", "Cost")),
        "records": (
            records_study(folder, 3 * count),
            ("Trained on", "Cost, over no hedging", "Lower in"),
        ),
        "evolution": (evolution_study(folder, count), columns),
    }
    for name in arguments.only:
        heading(*studies[name][1])
        for row in studies[name][0]:
            print(row, flush=True)


if __name__ == "__main__":
    main()
