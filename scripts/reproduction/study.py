"""The figures of the fidelity study, for one river and for several sites together."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

import jaxhydro as jh
from reproduction.gauges import is_daily, monthly
from reproduction.kirsch import kirsch
from reproduction.score import Scorecard, standardized

Figures = dict[str, float]
CLOSE = 0.9  # the annual correlation above which two sites count as close


@dataclass(frozen=True)
class Study:
    model: str = "auto"
    realizations: int = 1000
    daily_realizations: int = 100  # days cost 30 times as much, and only medians are taken
    seed: int = 1

    def river(self, record: xr.DataArray) -> Figures:
        """The figures of one site. Those of low flows are ratios, so need a perennial river."""
        months, fitted = monthly(record), jh.fit(record, self.model)
        recorded = _by_year(months)
        ours = self._months(fitted)[..., 0]
        theirs = kirsch(recorded, self.realizations, self.seed)[..., 0]
        recorded = recorded[..., 0]
        card = Scorecard(recorded)
        figures = {
            "score": card.score(ours),
            "kirsch_score": card.score(theirs),
            "replay": card.replay(ours),
            "mean": ours.mean() / recorded.mean(),
        }
        middle = 12 * (len(recorded) // 2)
        for name, half in {"first_half": months[:middle], "second_half": months[middle:]}.items():
            made = self._months(jh.fit(half, self.model))
            figures[f"{name}_mean"] = made.mean() / half.values.mean()

        perennial = record.values.min() > 0
        if perennial:
            figures |= _low_months(recorded, ours)
            figures |= {f"kirsch_{k}": v for k, v in _low_months(recorded, theirs).items()}
        if is_daily(record):
            days = jh.generate(fitted, realizations=self.daily_realizations, seed=self.seed)
            if perennial:
                figures["7q10"] = np.median(_7q10(days)) / _7q10(record)
            if (flood := _ten_year_flood(record)) > 0:
                figures["flood"] = np.median(_ten_year_flood(days)) / flood
        return {name: float(value) for name, value in figures.items()}

    def basin(self, record: xr.DataArray) -> Figures:
        """The figures of a record's sites, fitted together by month."""
        months = monthly(record)
        recorded = _by_year(months)
        cards = [Scorecard(site) for site in np.moveaxis(recorded, -1, 0)]
        by_month, by_year = _cross_correlations(recorded)
        close = by_year > CLOSE

        def measured(flows: np.ndarray) -> Figures:
            made_months, made_years = (np.median(x, axis=0) for x in _cross_correlations(flows))
            figures = {
                "score": np.mean([card.score(flows[..., i]) for i, card in enumerate(cards)]),
                "correlation_error": abs(made_months - by_month).mean(),
            }
            made, seen = flows.sum(axis=(2, 3)), recorded.sum(axis=(1, 2))[None]
            figures["total_deviation"] = made.std() / seen.std()
            figures["total_autocorrelation"] = _pooled_lag_one(made) - _pooled_lag_one(seen)
            if close.any():
                figures["correlation_loss"] = (by_year - made_years)[close].max()
            return {name: float(value) for name, value in figures.items()}

        ours = measured(self._months(jh.fit(months, self.model)))
        theirs = measured(kirsch(recorded, self.realizations, self.seed))
        counts = {"sites": len(cards), "close_pairs": int(close.sum())}
        return counts | ours | {f"kirsch_{name}": value for name, value in theirs.items()}

    def _months(self, fitted: jh.Fitted) -> np.ndarray:
        flows = jh.generate(fitted, realizations=self.realizations, seed=self.seed, step="monthly")
        return _by_year(flows)


def _by_year(months: xr.DataArray) -> np.ndarray:
    """Flows over `[..., year, month, site]`."""
    return months.values.reshape(*months.shape[:-2], -1, 12, months.shape[-1]).astype(float)


def _pooled_lag_one(years: np.ndarray) -> float:
    scores = (years - years.mean()) / years.std()
    return float((scores[:, 1:] * scores[:, :-1]).mean())


def _low_months(recorded: np.ndarray, ensemble: np.ndarray) -> Figures:
    months = ensemble.reshape(len(ensemble), -1)
    lowest = months.min(axis=1)
    return {
        "low_quantile": np.median(np.quantile(months, 0.01, axis=1)) / np.quantile(recorded, 0.01),
        "lowest_month": np.median(lowest) / recorded.min(),
        # The margin keeps a rounded copy of the record's lowest month from counting as a new one.
        "new_lowest": np.mean(lowest < (1 - 1e-6) * recorded.min()),
    }


def _7q10(days: xr.DataArray) -> np.ndarray:
    return jh.metrics.low_flow(days.values[..., 0], 7, 10)


def _ten_year_flood(days: xr.DataArray) -> np.ndarray:
    return jh.metrics.flood_frequency(days.values[..., 0], [10])[..., 0]


def _cross_correlations(flows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Correlations between sites, over `[..., month, pair]`, and of years over `[..., pair]`."""
    first, second = np.triu_indices(flows.shape[-1], 1)

    def of_pairs(values: np.ndarray) -> np.ndarray:
        scores = standardized(values, axis=-2)
        return (scores.swapaxes(-1, -2) @ scores)[..., first, second] / scores.shape[-2]

    months = [of_pairs(flows[..., month, :]) for month in range(12)]
    return np.stack(months, axis=-2), of_pairs(flows.sum(axis=-2))
