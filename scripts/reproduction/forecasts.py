"""Forecasts against a regression and climatology, and covariates against a planted effect."""

import argparse
import os
import warnings
from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd

import jaxhydro as jh
from jaxhydro.answers.hindcast import crps

FITTED_UNTIL, MONTHS, MEMBERS, PLANTED = "1984", 3, 500, 0.3
_SCORES = np.array([NormalDist().inv_cdf((at + 0.5) / MEMBERS) for at in range(MEMBERS)])


def regression(last: pd.Series, volume: pd.Series, now: float) -> np.ndarray:
    """Members from least squares of log volume on the last month's log flow, with normal errors."""
    offset = 0.0 if min(last.min(), volume.min(), now) > 0 else 0.01 * volume.mean()
    x, y = np.log(last + offset / MONTHS), np.log(volume + offset)
    line = np.polyfit(x, y, 1) if x.std() > 1e-9 else np.array([0, y.mean()])
    spread = np.std(y - np.polyval(line, x), ddof=2)
    centre = np.polyval(line, np.log(now + offset / MONTHS))
    return np.maximum(np.exp(centre + spread * _SCORES) - offset, 0)


def within_quantiles(members: np.ndarray, volume: float) -> bool:
    low, high = np.quantile(members, [0.05, 0.95])
    return bool(low <= volume <= high)


def scores(days: pd.Series, every: int = 1) -> pd.DataFrame:
    """Each method's mean CRPS and coverage, over forecasts from every so many later months."""
    months = days.resample("MS").sum()
    table = pd.DataFrame({"last": months.shift(), "volume": months[::-1].rolling(MONTHS).sum()})
    early, late = table[:FITTED_UNTIL][: 1 - MONTHS].dropna(), table[str(int(FITTED_UNTIL) + 1) :]
    fitted, rows = jh.fit(days[:FITTED_UNTIL], "npl", units="mm"), []
    for seed, (date, (last, volume)) in enumerate(late.dropna()[::every].iterrows()):
        alike = early[early.index.month == date.month]
        members = {"Climatology": alike["volume"].to_numpy()}
        members["Regression"] = regression(alike["last"], alike["volume"], last)
        for name, past in {"Monthly history": months, "Daily history": days}.items():
            history = past[date - pd.DateOffset(years=3) : date - pd.DateOffset(days=1)]
            flows = jh.forecast(fitted, history, MONTHS, MEMBERS, seed, step="monthly")
            members[name] = flows.values.sum(axis=(1, 2), dtype=float)
        rows += [(k, crps(x, volume), within_quantiles(x, volume)) for k, x in members.items()]
    cases = pd.DataFrame(rows, columns=["method", "crps", "coverage"])
    return cases.groupby("method", sort=False).mean().astype(float)


def response(months: pd.Series, index: pd.Series) -> tuple[float, float]:
    """The ensemble's slope of log flow on a lasting index, and the larger change in its mean."""
    fitted = jh.fit(months, units="mm", covariates=index)
    dates = pd.date_range("2001", periods=120, freq="MS")
    plain = float(jh.generate(fitted, 10, 1000).mean())
    low, high = (
        float(jh.generate(fitted, None, 1000, covariates=pd.Series(level, dates)).mean())
        for level in (-1.0, 1.0)
    )
    return np.log(high / low) / 2, max(abs(low / plain - 1), abs(high / plain - 1))


def made_up_index(dates: pd.Index, seed: int) -> pd.Series:
    """An AR(1) series with a variance of 1, about as persistent as ENSO."""
    noise = pd.Series(np.random.default_rng(seed).standard_normal(len(dates) + 60))
    index = noise.ewm(alpha=0.1, adjust=False).mean().to_numpy()[60:]
    return pd.Series((index - index.mean()) / index.std(), dates, name="index")


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/forecasts", description=__doc__)
    parser.add_argument("--data", default=os.environ.get("JAXHYDRO_DATA"), help="the real records")
    parser.add_argument("--every", type=int, default=1, help="forecast from every so many months")
    arguments = parser.parse_args()
    if not arguments.data:
        parser.error("Give the folder of real records, or set JAXHYDRO_DATA.")
    warnings.simplefilter("ignore", jh.InputWarning)
    gauges = jh.read(Path(arguments.data) / "rivers" / "daily_flows.parquet").to_pandas()
    found = pd.concat({name: scores(gauges[name], arguments.every) for name in gauges})
    crps_by_gauge, coverage = found["crps"].unstack(), found["coverage"].unstack().mean()
    print("| Forecast | CRPS over climatology's | Over the regression's | Worst gauge | Coverage |")
    print("|---|---|---|---|---|")
    for name, own in crps_by_gauge.items():
        skill, ratio = (own / crps_by_gauge[peer] for peer in ("Climatology", "Regression"))
        figures = f"{skill.mean():.3f} | {ratio.mean():.3f} | {ratio.max():.2f}"
        print(f"| {name} | {figures} | {coverage[name]:.1%} |", flush=True)

    planted, useless = [], []
    for seed, (_, months) in enumerate(gauges.resample("MS").sum().items()):
        index = made_up_index(months.index, seed)
        planted.append(response(months * np.exp(PLANTED * index), index)[0])
        useless.append(response(months, index)[1])
    errors = np.abs(np.array(planted) - PLANTED)
    print(
        f"\nA planted slope of {PLANTED} comes out at {np.mean(planted):.3f} on average, within "
        f"0.08 at {(errors <= 0.08).sum()} of {len(errors)} gauges, and at worst "
        f"{errors.max():.3f} off.\nA useless index at 1 or -1 moves the mean by "
        f"{np.median(useless):.1%} at the median gauge, under 6% at "
        f"{(np.array(useless) < 0.06).sum()}, and at worst {max(useless):.1%}."
    )


if __name__ == "__main__":
    main()
