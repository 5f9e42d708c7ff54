"""The runoff model on real catchments: its calibration, its flows, and its response to climate."""

import argparse
import os
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import differential_evolution

import jaxhydro as jh
from jaxhydro.data.timing import Timing
from jaxhydro.stages.runoff import calibration
from jaxhydro.stages.runoff.sampling import forcing_of
from reproduction.score import Scorecard

GROUPS = ("France", "Britain", "Potomac")
_WARM_UP, _YEARS = 365, 2500  # days; and years that are generated
_CHANGE, _WARMING = 0.1, 3.0


def catchments(folder: Path, group: str) -> xr.Dataset:
    """In whole calendar years, with their units and any elevations."""
    if group == "Potomac":
        table = pd.read_parquet(folder / "rivers" / "potomac_weather.parquet")
        record = table.set_index(["time", "site"]).to_xarray()
    else:
        table = pd.read_parquet(folder / "catchments" / f"{group.lower()}.parquet")
        table.columns = table.columns.str.split("/", expand=True).set_names(["site", None])
        record = table.rename_axis("time").stack("site", future_stack=True).to_xarray()
    if group == "France":
        about = pd.read_csv(folder / "catchments" / "france.csv", index_col=0)
        bands = about.loc[record["site"].values, ["z10", "z30", "z50", "z70", "z90"]]
        record = record.assign_coords(elevations=(("site", "band"), bands.to_numpy()))
    for name, each in record.items():
        each.attrs["units"] = "degC" if str(name).startswith("t") else "mm/day"
    return record.sel(time=slice("1971", "2014")) if group == "Britain" else record


def forcing_in(fitted: jh.Fitted, weather: xr.Dataset) -> calibration.Forcing:
    """Of one series, in the order of the model's columns."""
    names = [*fitted.summary()["variables"]][:-1]
    values = np.hstack([weather[name].transpose("time", "site").values for name in names])
    own = fitted.model.catchments
    day = Timing.of(weather["time"].values, fitted._labels.step, None).first_day
    return forcing_of(values.astype("f4"), day, fitted.model.wiring, own.units, own.radiation)


@jax.jit
def _bare(parameters: jax.Array, forcing: calibration.Forcing, heights: jax.Array) -> jax.Array:
    return calibration.balance(parameters, forcing, heights)[0]


@jax.jit
def _efficiencies(searched: jax.Array, site: tuple, observed: jax.Array) -> jax.Array:
    """Of a population at one site, which takes the place of the sites."""
    wide = jax.tree.map(lambda x: jnp.repeat(x, searched.shape[1], axis=-1), (*site, observed))
    return calibration.efficiency(_bare(calibration.parameters_of(searched), *wide[:2]), wide[2])


def evolved(fitted: jh.Fitted, record: xr.Dataset) -> np.ndarray:
    """The efficiency in each gauge's later days, after SciPy's search on its earlier ones."""
    forcing, found = forcing_in(fitted, record), []
    observed = record["flow"].transpose("time", "site").values.astype("f4")
    observed[:_WARM_UP] = np.nan
    counts = np.cumsum(~np.isnan(observed), axis=0)
    early, late = (
        np.where((counts <= counts[-1] / 2) == x, observed, np.nan) for x in (True, False)
    )
    days = len(observed) * 6 // 10  # which hold the earlier half, whatever the gaps
    for at in range(observed.shape[1]):
        own = jax.tree.map(lambda x, at=at: x[:, [at]], (forcing, fitted.model.catchments.heights))
        first = jax.tree.map(lambda x: x[:days], own[0]), own[1]
        best = differential_evolution(
            lambda x, *given: -np.asarray(_efficiencies(x.astype("f4"), *given), float),
            [*zip(calibration.LOWEST, calibration.HIGHEST, strict=True)],
            (first, early[:days, [at]]),
            popsize=8,
            maxiter=100,
            tol=0.001,
            polish=False,
            seed=0,
            vectorized=True,
            updating="deferred",
        )
        found.append(_efficiencies(best.x[:, None].astype("f4"), own, late[:, [at]])[0])
    return np.array(found)


def months_of(days: xr.DataArray) -> xr.DataArray:
    starts = np.flatnonzero(days["time"].dt.day.values == 1)
    sums = np.add.reduceat(days.values, starts, axis=days.get_axis_num("time"))
    return xr.DataArray(sums, dims=days.dims)


def against(flows: xr.DataArray, rain: xr.DataArray, record: xr.Dataset) -> dict[str, np.ndarray]:
    """Of `flows[realization, time, site]`."""
    seen = record["flow"].transpose("time", "site")
    low = np.median(jh.metrics.low_flow(flows.values.transpose(0, 2, 1)), axis=0)
    made = months_of(flows), months_of(rain).broadcast_like(months_of(flows))
    recorded = months_of(seen), months_of(record["precipitation"])
    return {
        "mean": flows.values.mean(axis=(0, 1), dtype=float) / np.nanmean(seen, axis=0),
        "7Q10": low / jh.metrics.low_flow(seen.values.T),
        "correlation": (
            xr.corr(*made, ["realization", "time"]) - xr.corr(*recorded, "time")
        ).values,
    }


def scores(flows: np.ndarray, record: xr.Dataset) -> np.ndarray:
    """Of monthly totals `[realization, month, site]`. It is NaN for a gauge with gaps."""
    seen = months_of(record["flow"].transpose("time", "site")).values
    return np.array(
        [
            np.nan
            if np.isnan(own).any()
            else Scorecard(own.reshape(-1, 12)).score(made.reshape(len(made), -1, 12))
            for own, made in zip(seen.T, np.moveaxis(flows, 2, 0), strict=True)
        ]
    )


def own_elasticity(record: xr.Dataset) -> np.ndarray:
    """The slope of the logarithms of annual flow on those of precipitation, in water years."""
    whole = record[["precipitation", "flow"]].isel(time=slice(273, -92))
    years = np.log(whole.resample(time="YS-OCT").mean(skipna=False))
    rain = years["precipitation"].where(years["flow"].notnull())
    return (xr.cov(rain, years["flow"], "time") / rain.var("time", ddof=1)).values


def study(record: xr.Dataset) -> pd.DataFrame:
    """A row for each catchment."""
    fitted, years = jh.fit(record, runoff=True), record.sizes["time"] // 365
    sites, count = fitted.summary()["runoff"], -(-_YEARS // years)
    found = {
        "efficiency": [x["efficiency"] for x in sites.values()],
        "evolved": evolved(fitted, record),
    }
    made = jh.generate(fitted, years, count, seed=1)
    found |= against(made["flow"], made["precipitation"], record)
    found["score"] = scores(months_of(made["flow"]).values, record)
    direct = jh.fit(
        months_of(record["flow"])
        .to_pandas()
        .set_axis(pd.date_range("1901", periods=12 * years, freq="MS")),
        units="mm",
    )
    found["direct score"] = scores(jh.generate(direct, years, count).values, record)
    del made

    half = str(int(record["time"].dt.year[0]) + years // 2)
    earlier, later = (
        record.sel(time=slice(None, str(int(half) - 1))),
        record.sel(time=slice(half, None)),
    )
    driven = jh.runoff.from_weather(jh.fit(earlier, runoff=True), record, 20).sel(
        time=later["time"]
    )
    found |= {f"later {k}": x for k, x in against(driven, later["precipitation"], later).items()}

    def under(**change: float) -> xr.Dataset:
        return jh.generate(
            fitted,
            30,
            8,
            scenario=jh.Scenario(**{"temperature": 0.0, "precipitation": 0.0} | change),
        )

    def bare(made: xr.Dataset) -> np.ndarray:
        own = fitted.model.catchments
        each = [forcing_in(fitted, made.isel(realization=at)) for at in range(8)]
        return np.mean(
            [_bare(own.parameters, x, own.heights)[5 * 365 :] for x in each], axis=(0, 1)
        )

    ends = [under(precipitation=x) for x in (-_CHANGE, _CHANGE)]
    span = np.log((1 + _CHANGE) / (1 - _CHANGE))
    means = [x["flow"].values[:, 5 * 365 :].mean(axis=(0, 1)) for x in ends]
    found["elasticity"] = np.log(means[1] / means[0]) / span
    found["bare elasticity"] = np.log(bare(ends[1]) / bare(ends[0])) / span
    found["own elasticity"] = own_elasticity(record)
    for name, degrees in (("peak", 0.0), ("warm peak", _WARMING)):
        days = (
            under(temperature=degrees)["flow"].mean("realization").groupby("time.dayofyear").mean()
        )
        found[name] = days.rolling(dayofyear=21, center=True).mean().idxmax("dayofyear").values

    def mean_flow(degrees: jax.Array) -> jax.Array:
        scenario = jh.Scenario(temperature=degrees)
        return jh.expectation(lambda x: x["flow"].mean(axis=0), jh.keys(0, 4), fitted, 10, scenario)

    with_slope = jax.jit(lambda x: jax.jvp(mean_flow, (x,), (jnp.ones_like(x),)))
    (low, _), (_, slope), (high, _) = map(with_slope, jnp.array([-0.25, 0, 0.25]))
    found["slope"] = slope / ((high - low) / 0.5)
    return pd.DataFrame(found, [*sites])


def rows(table: pd.DataFrame) -> dict[str, str]:
    def within(errors: pd.Series, limit: float) -> str:
        return f"{(errors.abs() <= limit).sum()} of {len(errors)} (worst {errors.abs().max():.2f})"

    def medians(*names: str) -> str:
        return ", ".join(f"{table[name].median():.2f}" for name in names)

    found = {"Median efficiency in other years; and SciPy's": medians("efficiency", "evolved")}
    for title, prefix in (("Generated", ""), ("Unfitted years", "later ")):
        found[f"{title}: mean within 3%"] = within(table[f"{prefix}mean"] - 1, 0.03)
        found[f"{title}: 7Q10 within 20%"] = within(table[f"{prefix}7Q10"] - 1, 0.2)
        found[f"{title}: correlation within 0.06"] = within(table[f"{prefix}correlation"], 0.06)
    return found | {
        "Median score; and the direct flow model's": medians("score", "direct score"),
        "Elasticity within 15% of the bare model's": within(
            table["elasticity"] / table["bare elasticity"] - 1, 0.15
        ),
        "Median elasticity; and the record's own": medians("elasticity", "own elasticity"),
        "Slope by warming within 5% of a difference": within(table["slope"] - 1, 0.05),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/runoff", description=__doc__)
    parser.add_argument("--data", default=os.environ.get("JAXHYDRO_DATA"), help="the real records")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
    arguments = parser.parse_args()
    if not arguments.data:
        parser.error("give the folder of real records with --data")
    warnings.simplefilter("ignore", jh.InputWarning)
    for group in arguments.only:
        table = study(catchments(Path(arguments.data), group))
        print(f"## {group}\n\n{table.round(3).to_string()}\n")
        print(*(f"{name}: {text}" for name, text in rows(table).items()), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
