"""Each estimator of a gradient beside central finite differences, as a Markdown table."""

import argparse
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxhydro as jh
from jaxhydro.engine.host import in_order

Change = Callable[[jh.Fitted, Array], tuple[jh.Fitted, jh.Scenario | None]]
_BATCH = 2000


def bandwidths(fitted: jh.Fitted, x: Array) -> tuple[jh.Fitted, None]:
    wider = jax.tree.map(lambda each: each * jnp.exp(x), fitted.model.bandwidth)
    return replace(fitted, model=fitted.model._replace(bandwidth=wider)), None


def dry_years(fitted: jh.Fitted, x: Array) -> tuple[jh.Fitted, None]:
    """Scale the flows of the drier half of the record's years."""
    flows = fitted.model.flows
    totals = flows.sum(axis=range(1, flows.ndim), keepdims=True)
    scaled = flows * jnp.exp(x * (totals < jnp.median(totals)))
    return replace(fitted, model=fitted.model._replace(flows=scaled)), None


def scenario(name: str) -> Change:
    return lambda fitted, x: (fitted, jh.Scenario(**{name: x}))


class Case(NamedTuple):
    name: str
    record: str
    change: Change
    years: int
    realizations: int  # for the gradient; each side of the difference has `more` times as many
    step: float
    fit: dict[str, Any] = {}  # noqa: RUF012
    manner: dict[str, bool] = {}  # noqa: RUF012
    more: int = 2


NP, NPL, SCORE = {"model": "np", "paper": True}, {"model": "npl", "paper": True}, {"score": True}
BEAVER, DRY, RAIN = "beaver.csv", "los_gatos.csv", "fort_collins_rain.csv"
CASES = [
    Case("Default, bandwidths", BEAVER, bandwidths, 40, 10_000, 0.2, more=10),
    Case("Default, dry years", BEAVER, dry_years, 40, 8_000, 0.05),
    Case("Published `np`, dry years", BEAVER, dry_years, 10, 60_000, 0.05, NP),
    Case("The same, score-function estimator", BEAVER, dry_years, 10, 200_000, 0.05, NP, SCORE, 0),
    Case(
        "Published `npl`, dry years, score-function estimator",
        BEAVER,
        dry_years,
        10,
        200_000,
        0.05,
        NPL,
        SCORE,
        0,
    ),
    Case("Published `np`, bandwidths", BEAVER, bandwidths, 10, 240_000, 0.2, NP),
    Case(
        "Published `npl`, bandwidths, score-function estimator",
        BEAVER,
        bandwidths,
        10,
        800_000,
        0.2,
        NPL,
        SCORE,
        0,
    ),
    Case("Los Gatos, dry years", DRY, dry_years, 10, 40_000, 0.1),
    Case("`npd`, dry years", BEAVER, dry_years, 10, 40_000, 0.05, {"model": "npd"}),
    Case("Two sites, dry years", "colorado_total.csv", dry_years, 10, 16_000, 0.05),
    Case("Default, monthly autocorrelation", BEAVER, scenario("persistence"), 40, 8_000, 0.02),
    Case("Fort Collins, dry spells", RAIN, scenario("dry_spells"), 4, 80_000, 0.1),
]


def compare(case: Case, folder: Path) -> str:
    record = jh.read(folder / "records" / case.record)[:, :2]
    fitted, mean = jh.fit(record, **case.fit), float(record[:, 0].mean())
    year = mean * (365.25 if case.record == RAIN else 12)

    def storage(x: Array, keys: Array) -> Array:
        model, changed = case.change(fitted, x)
        return jh.expectation(
            lambda flows: jh.sequent_peak(flows[:, 0], 0.7 * mean) / year,
            keys,
            model,
            case.years,
            changed,
            **case.manner,
        )

    def estimate(function: Callable[[Array], Array], seed: int, count: int) -> tuple[float, float]:
        size, compiled = min(_BATCH * (1 + 4 * (count > 200_000)), count // 20), jax.jit(function)
        batches = [jh.keys(seed, size, first) for first in range(0, count, size)]
        found = [float(compiled(batches[0])), *in_order(lambda x: float(compiled(x)), batches[1:])]
        return np.mean(found), np.std(found, ddof=1) / np.sqrt(len(found))

    def derivative(keys: Array) -> Array:
        return jax.jvp(lambda x: storage(x, keys), (0.0,), (1.0,))[1]

    def difference(keys: Array) -> Array:
        ends = jax.lax.map(lambda x: storage(x, keys), jnp.array([-case.step, case.step]))
        return (ends[1] - ends[0]) / (2 * case.step)

    ours = estimate(derivative, 1, case.realizations)
    theirs = estimate(difference, 2, case.realizations * case.more or case.realizations // 10)
    error = np.hypot(ours[1], theirs[1])
    cells = [
        case.name,
        f"{case.realizations:,} of {case.years}",
        *(f"{value:.4f} ± {spread:.4f}" for value, spread in (ours, theirs)),
        f"{abs(ours[0] - theirs[0]) / error:.1f}",
        f"{3 * error / abs(theirs[0]):.0%}",
    ]
    return f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/gradients", description=__doc__)
    parser.add_argument("--only", default="", help="cases whose name holds this text")
    parser.add_argument("--data", default=os.environ.get("JAXHYDRO_DATA"), help="the real records")
    arguments = parser.parse_args()
    if not arguments.data:
        parser.error("give the folder of real records with --data")
    warnings.simplefilter("ignore", jh.InputWarning)
    heads = (
        "Case",
        "Realizations, years",
        "Gradient",
        "Difference",
        "Errors apart",
        "Bias that shows",
    )
    print(f"| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for case in CASES:
        if arguments.only.lower() in case.name.lower():
            print(compare(case, Path(arguments.data)), flush=True)


if __name__ == "__main__":
    main()
