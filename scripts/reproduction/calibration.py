"""Do the ensemble's probabilities hold in years that it was not fitted to?

A reservoir is sized to a quantile of the storage that an ensemble needs, and then run on other
years of the same river. If the ensemble is right, the 95th percentile is too small 5% of the time.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxhydro as jh

YIELDS = (0.7, 0.9)
LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
_DESIGN = list(LEVELS).index(0.95)
_FUTURES = 500


class Trial(NamedTuple):
    record: np.ndarray  # [year, season]
    futures: np.ndarray  # [future, year, season]


class Outcome(NamedTuple):
    exceeded: np.ndarray  # [level]: the share of futures that need more than that quantile
    loss: float  # the pinball loss of the 95th percentile, in years of mean flow


def annual_scores(rng: np.random.Generator, process: str, count: int, years: int) -> np.ndarray:
    """`[count, year]`, standard normal: independent, AR(1) of 0.3, or Hurst with H = 0.75."""
    lags = np.arange(years, dtype=float)
    if process == "Hurst":
        powers = np.abs(lags + np.array([[-1], [0], [1]])) ** 1.5
        correlations = np.array([0.5, -1, 0.5]) @ powers
    else:
        correlations = (0.3 if process == "AR(1)" else 0.0) ** lags
    covariance = correlations[np.abs(lags[:, None] - lags).astype(int)]
    return rng.multivariate_normal(np.zeros(years), covariance, count, method="cholesky")


def months_of(rng: np.random.Generator, scores: np.ndarray) -> np.ndarray:
    """Lognormal months `[count, year, 12]`, with a wet season and a month's memory of their own."""
    shocks = rng.normal(size=(scores.size * 12 + 60))
    noise = np.convolve(shocks, 0.8 * 0.6 ** np.arange(61), "valid").reshape(*scores.shape, 12)
    return np.exp(
        0.7 * np.sin(np.arange(12) * np.pi / 6 - 1) + 0.25 * scores[..., None] + 0.4 * noise
    )


def made_up(process: str, years: int, count: int) -> Iterator[Trial]:
    rng = np.random.default_rng(1)
    rivers = months_of(rng, annual_scores(rng, process, count + _FUTURES, years))
    return (Trial(record, rivers[count:]) for record in rivers[:count])


def in_blocks(rivers: pd.DataFrame, seasons: int, years: int) -> Iterator[Trial]:
    """Each of a river's latest blocks of `years` is the record, and the others its futures."""
    for _, river in rivers.items():
        values, size = river.dropna().to_numpy(), years * seasons
        blocks = values[len(values) % size :].reshape(-1, years, seasons)
        for at in range(len(blocks) if len(blocks) > 1 else 0):
            yield Trial(blocks[at], blocks[np.arange(len(blocks)) != at])


def dated(flows: np.ndarray, first_year: int = 1901) -> pd.Series:
    step = "MS" if flows.shape[1] == 12 else "YS"
    return pd.Series(
        flows.ravel(), pd.date_range(str(first_year), periods=flows.size, freq=step, unit="s")
    )


def outcome(fitted: jh.Fitted, trial: Trial, uncertainty: bool) -> Outcome:
    made = jh.generate(fitted, realizations=1000, seed=1, uncertainty=uncertainty).values[..., 0]
    futures, exceeded, losses = trial.futures.reshape(len(trial.futures), -1), [], []
    for share in YIELDS:
        own, needed = (
            np.asarray(jh.sequent_peak(x, share * trial.record.mean())) for x in (made, futures)
        )
        excess = needed[:, None] - np.quantile(own, LEVELS)
        exceeded.append((excess > 0).mean(axis=0))
        losses.append(np.mean(excess[:, _DESIGN] * (0.95 - (excess[:, _DESIGN] < 0))))
    return Outcome(
        np.mean(exceeded, axis=0), float(np.mean(losses) / trial.record.sum(axis=1).mean())
    )


def average(outcomes: list[Outcome]) -> Outcome:
    exceeded, losses = zip(*outcomes, strict=True)
    return Outcome(np.mean(exceeded, axis=0), float(np.mean(losses)))


def study(trials: Iterator[Trial]) -> tuple[Outcome, ...]:
    """Without parameter uncertainty, and with it."""
    fits = ((jh.fit(dated(trial.record), units="mm"), trial) for trial in trials)
    pairs = [[outcome(*fit, uncertainty) for uncertainty in (False, True)] for fit in fits]
    return tuple(average(list(each)) for each in zip(*pairs, strict=True))


def paleo_study(count: int, years: int = 30, length: int = 800) -> tuple[Outcome, ...]:
    """On a Hurst river: without a reconstruction, and with one of correlation 0.7."""
    rng, pairs = np.random.default_rng(2), []
    futures = months_of(rng, annual_scores(rng, "Hurst", _FUTURES, years))
    for river in months_of(rng, annual_scores(rng, "Hurst", count, length)):
        totals, trial = river.sum(axis=1), Trial(river[-years:], futures)
        noisy = (
            totals - totals.mean() + totals.std() * rng.normal(size=length)
        ) / 2 + totals.mean()
        rings = dated(np.maximum(noisy, 0)[:, None], 1901 + years - length)
        fits = [jh.fit(dated(trial.record), units="mm", paleo=paleo) for paleo in (None, rings)]
        pairs.append([outcome(fitted, trial, True) for fitted in fits])
    return tuple(average(list(each)) for each in zip(*pairs, strict=True))


def reliability_diagram(results: dict[str, tuple[Outcome, ...]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, ticks = Figure(figsize=(10, 4.8), layout="constrained"), [1, 2, 5, 10, 20, 50, 100]
    titles = ("The record taken for the truth", "With uncertainty=True")
    for at, axis in enumerate(figure.subplots(1, 2, sharey=True)):
        axis.plot([0.1, 100], [0.1, 100], color="black", lw=0.8)
        for name, outcomes in results.items():
            style = "o-" if "years" not in name else ":"
            axis.plot(100 * (1 - LEVELS), 100 * outcomes[at].exceeded, style, ms=3.5, label=name)
        axis.set(xscale="log", yscale="log", xlim=(0.8, 100), ylim=(0.3, 100), title=titles[at])
        axis.set_xlabel("Stated probability of failure, % (log scale)")
        axis.set_xticks(ticks, map(str, ticks))
        axis.set_yticks(ticks, map(str, ticks))
    figure.axes[0].set_ylabel("Futures that failed, % (log scale)")
    figure.axes[0].legend(frameon=False, fontsize="small", loc="lower right")
    figure.savefig(path, dpi=100)


def row(name: str, outcomes: tuple[Outcome, ...]) -> str:
    cells = (f"{each.exceeded[_DESIGN]:.1%} | {each.loss:.3f}" for each in outcomes)
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/calibration", description=__doc__)
    parser.add_argument("--data", default=os.environ.get("JAXHYDRO_DATA"), help="the real records")
    parser.add_argument("--records", type=int, default=40, help="of each made-up process")
    parser.add_argument("--plot", type=Path, help="where to save the reliability diagram")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jh.InputWarning)
    cases = {}
    if arguments.data:
        folder = Path(arguments.data) / "rivers"
        months = jh.read(folder / "daily_flows.parquet").to_pandas().resample("MS").sum()
        cases["Gauges' halves"] = in_blocks(months, 12, len(months) // 24)
        cases["Tree rings"] = in_blocks(pd.read_csv(folder / "tree_rings.csv", index_col=0), 1, 80)
    for years in (30, 80):
        for process in ("Independent", "AR(1)", "Hurst"):
            cases[f"{process}, {years} years"] = made_up(process, years, arguments.records)
    print("| Cases | Failures | Loss | Failures with uncertainty | Loss |\n|---|---|---|---|---|")
    results = {}
    for name, trials in cases.items():
        results[name] = study(trials)
        print(row(name, results[name]), flush=True)
    if arguments.plot:
        reliability_diagram(results, arguments.plot)
    print("\n| Cases | Failures | Loss | Failures with paleo | Loss |\n|---|---|---|---|---|")
    print(row("Hurst, 30 years", paleo_study(arguments.records)))


if __name__ == "__main__":
    main()
