"""The error of 50 selected realizations, beside that of 50 random ones.

Usage: scripts/selection RECORD [RECORD ...]

Each reservoir has the capacity that suffices in 99% of 10,000 realizations. The figures are the
root-mean-square errors of its probability of failure over 1,000 selections.
"""

import sys

import numpy as np

import jaxhydro as jh

COUNT, REPEATS, YIELDS = 50, 1000, [0.5, 0.7, 0.9]


def study(path: str, uncertainty: bool) -> None:
    fitted = jh.fit(jh.read(path, units="acre-ft"))
    flows = jh.generate(fitted, realizations=10_000, seed=1, uncertainty=uncertainty)
    needed = jh.storage(flows, YIELDS)["storage"].values[:, 0, :, 0]
    fails = needed > np.quantile(needed, 0.99, axis=0)
    truth, random = fails.mean(axis=0), np.random.default_rng(0)
    samples = (random.choice(len(fails), COUNT, replace=False) for _ in range(REPEATS))
    estimates = {"random": [fails[rows].mean(axis=0) for rows in samples]}
    for by, sign in {"storage": 1, "drought": -1}.items():
        # The measure is found once. Given it, a selection depends on the seed alone.
        measure = sign * jh.select(flows, len(flows), by)["measure"].values
        selections = (jh.select(flows[:, :12], COUNT, measure, seed=x) for x in range(REPEATS))
        estimates[by] = [x["weight"].values @ fails[x["realization"].values] for x in selections]
    for name, found in estimates.items():
        errors = np.sqrt(np.mean((np.array(found) - truth) ** 2, axis=0))
        cells = [f"yield {y}: {error:.2%}" for y, error in zip(YIELDS, errors, strict=True)]
        print(path, f"{uncertainty=}", name, *cells, sep="  ", flush=True)


if __name__ == "__main__":
    for record in sys.argv[1:]:
        for drawn in (False, True):
            study(record, drawn)
