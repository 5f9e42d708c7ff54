"""Do the ensemble's probabilities hold in years that it was not fitted to?

A reservoir is sized to a quantile of the storage that an ensemble needs, and then run on other
years of the same river. If the ensemble is right, the 95th percentile is too small 5% of the time.
"""

import argparse
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxhydro as jh
from jaxhydro.answers.inspection import inspection
from jaxhydro.stages.uncertainty.changes import change_in

YIELDS = (0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
USUAL = [YIELDS.index(0.7), YIELDS.index(0.9)]  # pooled, wherever yields are not told apart
LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
_DESIGN = list(LEVELS).index(0.95)
_FUTURES = 500
_PROCESSES = ("Independent", "AR(1)", "Hurst")
_SEASONS = np.exp(0.7 * np.sin(np.arange(12) * np.pi / 6 - 1))
_PARTS = ("gauges", "made-up", "paleo", "changes", "neighbours")


class Trial(NamedTuple):
    record: np.ndarray  # [year, season]
    futures: np.ndarray  # [future, year, season]


class Outcome(NamedTuple):
    exceeded: np.ndarray  # [yield, level]: the share of futures that need more than that quantile
    losses: np.ndarray  # [yield]: the pinball loss of the 95th percentile, in years of mean flow

    @property
    def failures(self) -> float:
        return float(self.exceeded[USUAL, _DESIGN].mean())

    @property
    def loss(self) -> float:
        return float(self.losses[USUAL].mean())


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
    return _SEASONS * np.exp(0.25 * scores[..., None] + 0.4 * noise)


def made_up(process: str, years: int, count: int) -> Iterator[Trial]:
    rng = np.random.default_rng(1)
    rivers = months_of(rng, annual_scores(rng, process, count + _FUTURES, years))
    return (Trial(record, rivers[count:]) for record in rivers[:count])


def in_blocks(rivers: pd.DataFrame, seasons: int, years: int | None = None) -> Iterator[Trial]:
    """Each of a river's latest blocks of `years`, or each half, is the record in turn."""
    for _, river in rivers.items():
        values = river.loc[river.first_valid_index() : river.last_valid_index()].to_numpy()
        length = years or len(values) // (2 * seasons)
        blocks = values[len(values) % (length * seasons) :].reshape(-1, length, seasons)
        # A future needs every month, so its few gaps count at their season's mean.
        whole = np.where(np.isnan(blocks), np.nanmean(blocks, axis=1, keepdims=True), blocks)
        for at in range(len(blocks) if len(blocks) > 1 else 0):
            yield Trial(blocks[at], whole[np.arange(len(blocks)) != at])


def dated(flows: np.ndarray, first_year: int = 1901) -> pd.Series:
    step = "MS" if flows.shape[1] == 12 else "YS"
    return pd.Series(
        flows.ravel(), pd.date_range(str(first_year), periods=flows.size, freq=step, unit="s")
    )


def outcome(fitted: jh.Fitted, trial: Trial, uncertainty: bool = True) -> Outcome:
    """At the model's first site."""
    years, mean = trial.futures.shape[1], np.nanmean(trial.record)
    made = jh.generate(fitted, years, 1000, seed=1, uncertainty=uncertainty).values[..., 0]
    demands = np.float32(mean * np.array(YIELDS))[:, None, None]
    own, needed = (
        np.asarray(jh.sequent_peak(x.reshape(1, len(x), -1).astype("f4"), demands))
        for x in (made, trial.futures)
    )
    excess = needed[..., None] - np.quantile(own, LEVELS, axis=1).T[:, None]
    losses = np.mean(excess[..., _DESIGN] * (0.95 - (excess[..., _DESIGN] < 0)), axis=1)
    return Outcome((excess > 0).mean(axis=1), losses / (mean * trial.record.shape[1]))


def averages(trials: Iterable[Sequence[Outcome]]) -> tuple[Outcome, ...]:
    """Of each alternative, over the trials."""
    return tuple(
        Outcome(*(np.mean(part, axis=0) for part in zip(*each, strict=True)))
        for each in zip(*trials, strict=True)
    )


def study(trials: Iterator[Trial]) -> tuple[Outcome, ...]:
    """Without parameter uncertainty, and with it."""
    fits = ((jh.fit(dated(trial.record), units="mm"), trial) for trial in trials)
    return averages([outcome(*fit, uncertainty) for uncertainty in (False, True)] for fit in fits)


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
    return averages(pairs)


def step_study(process: str, count: int, years: int = 80) -> tuple[Outcome, ...]:
    """Flows drop by 40% halfway. With all years as they are, the later alone, and all adjusted."""
    rng, trials, half = np.random.default_rng(3), [], years // 2
    futures = 0.6 * months_of(rng, annual_scores(rng, process, _FUTURES, half))
    for river in months_of(rng, annual_scores(rng, process, count, years)):
        river[half:] *= 0.6
        whole, later = dated(river), dated(river[half:], 1901 + half)
        fits = [jh.fit(whole, units="mm"), jh.fit(later, units="mm")]
        fits.append(jh.fit(whole, units="mm", reference_period=(1901 + half, 1900 + years)))
        trials.append([outcome(fitted, Trial(river[half:], futures)) for fitted in fits])
    return averages(trials)


def neighbour_study(
    r: float, count: int, process: str = "AR(1)", short: int = 13, years: int = 60
) -> tuple[Outcome, ...]:
    """A short record alone, and beside a long one. Their logarithms have a correlation of r."""
    rng, trials = np.random.default_rng(4), []
    futures = months_of(rng, annual_scores(rng, process, _FUTURES, 40))
    for _ in range(count):
        long, other = months_of(rng, annual_scores(rng, process, 2, years))
        own = _SEASONS * (long / _SEASONS) ** r * (other / _SEASONS) ** np.sqrt(1 - r**2)
        alone = dated(own[-short:], 1901 + years - short)
        both = pd.DataFrame({"short": alone, "long": dated(long)})
        fits = (jh.fit(record, units="mm") for record in (alone, both))
        trials.append([outcome(fitted, Trial(own[-short:], futures)) for fitted in fits])
    return averages(trials)


def detection_study(count: int, years: int = 80) -> Iterator[str]:
    """Rows of how often a change is named, on rivers that have one and on rivers that do not."""
    rng, half = np.random.default_rng(5), years // 2
    changes = {
        "None": np.ones(years),
        "Step of -40%": np.where(np.arange(years) < half, 1, 0.6),
        "Trend of -54%": np.linspace(1.3, 0.6, years),
    }
    for name, factors in changes.items():
        cells = []
        for process in _PROCESSES:
            rivers = months_of(rng, annual_scores(rng, process, count, years))
            found = [x for totals in rivers.sum(axis=2) * factors if (x := change_in(totals))]
            if kind := name.partition(" ")[0].lower().replace("none", ""):
                found = [x for x in found if kind in x.levels]
            near = sum(abs(x.first - half) <= 5 for x in found)
            cells.append(f"{len(found) / count:.0%}" + f" ({near / count:.0%})" * (kind == "step"))
        yield f"| {name} | {' | '.join(cells)} |"


def reliability_diagram(results: dict[str, tuple[Outcome, ...]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, ticks = Figure(figsize=(10, 4.8), layout="constrained"), [1, 2, 5, 10, 20, 50, 100]
    titles = ("The record taken for the truth", "With uncertainty=True")
    for at, axis in enumerate(figure.subplots(1, 2, sharey=True)):
        axis.plot([0.1, 100], [0.1, 100], color="black", lw=0.8)
        for name, outcomes in results.items():
            style = "o-" if "years" not in name else ":"
            axis.plot(
                100 * (1 - LEVELS),
                100 * outcomes[at].exceeded[USUAL].mean(axis=0),
                style,
                ms=3.5,
                label=name,
            )
        axis.set(xscale="log", yscale="log", xlim=(0.8, 100), ylim=(0.3, 100), title=titles[at])
        axis.set_xlabel("Stated probability of failure, % (log scale)")
        axis.set_xticks(ticks, map(str, ticks))
        axis.set_yticks(ticks, map(str, ticks))
    figure.axes[0].set_ylabel("Futures that failed, % (log scale)")
    figure.axes[0].legend(frameon=False, fontsize="small", loc="lower right")
    figure.savefig(path, dpi=100)


def row(name: str, outcomes: tuple[Outcome, ...]) -> str:
    cells = (f"{each.failures:.1%} | {each.loss:.3f}" for each in outcomes)
    return f"| {name} | {' | '.join(cells)} |"


def heading(*columns: str) -> None:
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")


def real_rivers(folder: Path) -> dict[str, pd.DataFrame]:
    """Monthly flows of the gauges in the US, and of those elsewhere."""
    return {
        "US gauges": jh.read(folder / "daily_flows.parquet").to_pandas().resample("MS").sum(),
        "Other gauges": pd.read_parquet(folder / "world_monthly.parquet"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/calibration", description=__doc__)
    parser.add_argument("--data", default=os.environ.get("JAXHYDRO_DATA"), help="the real records")
    parser.add_argument("--records", type=int, default=40, help="of each made-up process")
    parser.add_argument("--plot", type=Path, help="where to save the reliability diagram")
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jh.InputWarning)
    folder, only, count = Path(arguments.data or "") / "rivers", arguments.only, arguments.records
    gauges, cases = real_rivers(folder) if arguments.data else {}, {}
    if gauges and "gauges" in only:
        cases = {name: in_blocks(rivers, 12) for name, rivers in gauges.items()}
        changed = (x[[c["site"] for c in inspection(x)["changes"]]] for x in gauges.values())
        cases["Those that changed"] = (trial for x in changed for trial in in_blocks(x, 12))
        cases["Tree rings"] = in_blocks(pd.read_csv(folder / "tree_rings.csv", index_col=0), 1, 80)
    for years in (30, 80) if "made-up" in only else ():
        cases |= {f"{x}, {years} years": made_up(x, years, count) for x in _PROCESSES}
    results = {}
    if cases:
        heading("Cases", "Failures", "Loss", "Failures with uncertainty", "Loss")
        for name, trials in cases.items():
            results[name] = study(trials)
            print(row(name, results[name]), flush=True)
        heading("With uncertainty, at a yield of", *map(str, YIELDS))
        for name, (_, own) in results.items():
            print(f"| {name} | {' | '.join(f'{x:.1%}' for x in own.exceeded[:, _DESIGN])} |")
            print(f"| Loss | {' | '.join(f'{x:.4f}' for x in own.losses)} |")
    if arguments.plot:
        results.pop("Those that changed", None)  # they are among the other gauges
        reliability_diagram(results, arguments.plot)
    if "paleo" in only:
        heading("Cases", "Failures", "Loss", "Failures with paleo", "Loss")
        print(row("Hurst, 30 years", paleo_study(count)))
    if "changes" in only:
        heading("Change", *_PROCESSES)
        print(*detection_study(25 * count), sep="\n")
        for name, rivers in gauges.items():
            print(f"{name}: {len(inspection(rivers)['changes'])} of {rivers.shape[1]} are flagged.")
        heading("Process", "All years", "Loss", "Later years", "Loss", "Reference period", "Loss")
        for process in _PROCESSES:
            print(row(process, step_study(process, count)), flush=True)
    if "neighbours" in only:
        heading("Correlation", "Alone", "Loss", "With the neighbour", "Loss")
        for r in (0.6, 0.9):
            print(row(str(r), neighbour_study(r, count)), flush=True)


if __name__ == "__main__":
    main()
