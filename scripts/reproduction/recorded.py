"""The experiments on real records."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import jaxhydro as jh
from reproduction.figures import Figure, estimate

REALIZATIONS = 4000


def _water_years(path: Path, first: int, last: int) -> xr.DataArray:
    return jh.read(path, units="acre-ft").sel(time=slice(f"{first - 1}-10", f"{last}-09"))


def _ensemble(record: xr.DataArray, model: str) -> xr.DataArray:
    return jh.generate(jh.fit(record, model, paper=True), realizations=REALIZATIONS, seed=1)


def _annual_autocorrelation(flows: xr.DataArray) -> np.ndarray:
    """The correlation of Sharma et al. (1997), equation A1, with one mean for both years."""
    totals = flows.values.reshape(*flows.shape[:-2], -1, 12).sum(axis=-1, dtype=float)
    totals -= totals.mean(axis=-1, keepdims=True)
    return (totals[..., 1:] * totals[..., :-1]).mean(axis=-1) / totals.var(axis=-1)


def _storage(
    record: xr.DataArray, flows: xr.DataArray, published: dict[float, tuple[str, str]]
) -> Iterator[Figure]:
    seen, model = np.maximum(record.values[:, 0], 0), flows.attrs["model"]
    for share, (bias, rmse) in published.items():
        needed, made = (
            jh.sequent_peak(x, share * seen.mean()) for x in (seen, flows.values[..., 0])
        )
        errors = np.asarray(1 - made / needed)
        yield estimate(f"`{model}`: storage bias at yield {share}", bias, errors)
        yield estimate("Its RMSE", rmse, errors, lambda x: np.sqrt(np.mean(x**2)))


def beaver(folder: Path) -> Iterator[Figure]:
    record = _water_years(folder / "records/beaver.csv", 1915, 1998)
    name = "1915-98: annual lag-1 correlation of the record"
    yield Figure(name, "0.307", float(_annual_autocorrelation(record)))
    for model, quartiles in (("np", "0.030 0.081 0.189"), ("npl", "0.204 0.306 0.363")):
        found = _annual_autocorrelation(_ensemble(record, model))
        for level, published in zip((25, 50, 75), quartiles.split(), strict=True):
            quartile = partial(np.percentile, q=level)
            yield estimate(
                f"`{model}`: annual lag-1 correlation, {level}% quantile",
                published,
                found,
                quartile,
            )

    record = _water_years(folder / "records/beaver.csv", 1915, 1993)
    scores = jh.metrics.state_correlations(record.values.reshape(-1, 12)).forward_score
    yield Figure(
        "1915-93: months with state dependence at the 5% level", "3", (abs(scores) > 1.96).sum()
    )
    for model, biases, errors in (
        ("np", "0.095 -0.010 -0.029 0.137 0.373", "0.229 0.262 0.287 0.281 0.426"),
        ("ar1", "0.275 0.170 0.111 0.200 0.373", "0.312 0.260 0.250 0.310 0.435"),
    ):
        pairs = zip(biases.split(), errors.split(), strict=True)
        published = dict(zip((0.5, 0.6, 0.7, 0.8, 0.9), pairs, strict=True))
        yield from _storage(record, _ensemble(record, model), published)


def san_juan(folder: Path) -> Iterator[Figure]:
    record = _water_years(folder / "records/san_juan.csv", 1906, 1985)
    flows = _ensemble(record, "npd")
    yield from _storage(record, flows, {0.5: ("-0.387", "0.520"), 0.9: ("0.284", "0.395")})
    share = flows.negative_parts / flows.size
    error = np.sqrt(12 * share / flows.size)  # at most, were a year's months all to fail together
    yield Figure("`npd`: % of months first drawn negative", "0.1", 100 * share, 0, 100 * error)
    linear = _ensemble(record, "linear")
    yield from _storage(record, linear, {0.5: ("-0.192", "0.457"), 0.9: ("0.412", "0.457")})


def dry_river(folder: Path) -> Iterator[Figure]:
    record = jh.read(folder / "records/los_gatos.csv", units="mm")
    models = {name: jh.fit(record, name, paper=True) for name in ("np", "npl")}
    table = jh.validate(record, models, seed=1)
    zeros = table[(table["statistic"] == "zero_share") & (table["season"] != "year")]
    yield Figure("Share of months that are dry in the record", "", zeros["record"].mean())
    for name, rows in zeros.groupby("ensemble", sort=False):
        yield Figure(f"The same under `{name}`", "", rows["mean"].mean())
    for name, rows in table[table["statistic"] == "storage"].groupby("ensemble", sort=False):
        yield Figure(f"`{name}`: storage RMSE, mean of five yields", "", rows["rmse"].mean())


def rain_gauge(folder: Path) -> Iterator[Figure]:
    record = jh.read(folder / "agency/alta_noaa.csv", "PRCP", units="in")
    made = jh.generate(jh.fit(record, paper=True), 40, 500, seed=1)[:, : len(record), 0]
    quarter = pd.DatetimeIndex(record["time"].values).quarter.values - 1

    def figures(values: np.ndarray) -> np.ndarray:
        found = jh.spells.measures(values, quarter, 4)
        return np.ravel([*(x for sample in found[:3] for x in sample[:3]), *found[3:]])

    seen = figures(record.values[:, 0])
    low, high = np.quantile([*map(figures, made.values)], [0.05, 0.95], axis=0)
    inside = (low <= seen) & (seen <= high)
    yield Figure(
        f"Share of the record's {len(seen)} measures within the whiskers", "", inside.mean()
    )
