"""The summary of the fidelity study, and its tables in Markdown."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]

RIVER = {
    "score": "Score",
    "kirsch_score": "Kirsch's score",
    "replay": "Replay",
    "mean": "Mean",
    "first_half_mean": "Mean, first half",
    "second_half_mean": "Mean, second half",
    "low_quantile": "1% quantile of months",
    "lowest_month": "Lowest month",
    "new_lowest": "Share with a new lowest month",
    "7q10": "7Q10",
    "flood": "10-year flood",
}
SUMMARY = RIVER | {
    f"kirsch_{key}": f"{RIVER[key]}, Kirsch"
    for key in ("low_quantile", "lowest_month", "new_lowest")
}
BASIN = {
    "sites": "Sites",
    "score": "Mean score",
    "kirsch_score": "Kirsch's",
    "correlation_error": "Error in monthly correlations",
    "kirsch_correlation_error": "Kirsch's",
    "close_pairs": "Pairs over 0.9",
    "correlation_loss": "Largest loss of annual correlation",
    "kirsch_correlation_loss": "Kirsch's",
    "total_deviation": "Standard deviation of the annual total, over the record's",
    "total_autocorrelation": "Error in its lag-1 autocorrelation",
}
_QUANTILES = {"min": 0, "10%": 0.1, "median": 0.5, "90%": 0.9, "max": 1}
_TESTS = {
    "The score is below Kirsch's": ("score", lambda row: row["score"] < row["kirsch_score"]),
    "Replay is under 0.05": ("replay", lambda row: row["replay"] < 0.05),
    "The mean is within 3%": ("mean", lambda row: abs(row["mean"] - 1) <= 0.03),
    "The means of both halves are within 5%": (
        "mean",
        lambda row: all(abs(row[f"{half}_half_mean"] - 1) <= 0.05 for half in ("first", "second")),
    ),
    "30% to 75% of realizations set a new lowest month": (
        "new_lowest",
        lambda row: 0.3 <= row["new_lowest"] <= 0.75,
    ),
    "7Q10 is within 20%": ("7q10", lambda row: abs(row["7q10"] - 1) <= 0.2),
}
LEGEND = (
    "A lower score is better. Means, low flows and floods are ratios of the ensemble to the "
    "record; low flows and floods use the median realization. Each half of the record is fitted "
    "alone. Low flows are given for rivers that are never dry."
)


def summarize(rivers: Sequence[Row]) -> Row:
    """Each figure's distribution over the rivers that have it, and how many pass each test."""
    figures, counts = {}, {}
    for key in SUMMARY:
        if values := [row[key] for row in rivers if key in row]:
            spread = {name: float(np.quantile(values, q)) for name, q in _QUANTILES.items()}
            figures[key] = {"rivers": len(values), "mean": float(np.mean(values)), **spread}
    for name, (key, passes) in _TESTS.items():
        if results := [passes(row) for row in rivers if key in row]:
            counts[name] = {"rivers": sum(results), "of": len(results)}
    return {"figures": figures, "counts": counts}


def summary_text(summary: Row) -> str:
    lines = [header(["Figure", "Rivers", "Mean", *map(str.capitalize, _QUANTILES)])]
    lines += [line([SUMMARY[key], *row.values()]) for key, row in summary["figures"].items()]
    lines += ["", header(["Test", "Rivers", "Of"])]
    lines += [line([name, *row.values()]) for name, row in summary["counts"].items()]
    return "\n".join(lines)


def header(names: Sequence[str]) -> str:
    return f"{line(names)}\n|{'---|' * len(names)}"


def line(cells: Iterable[object]) -> str:
    texts = (f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells)
    return "| " + " | ".join(text.replace("|", r"\|") for text in texts) + " |"
