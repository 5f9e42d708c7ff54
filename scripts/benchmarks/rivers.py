"""Fit and draw each river in a folder, in a process that imports one generator and no other."""

import logging
import sys
from pathlib import Path

import pandas as pd

REALIZATIONS = 1000


def by_jaxhydro(record: pd.DataFrame) -> None:
    import jaxhydro as jh

    jh.generate(jh.fit(record), len(record) // 12, REALIZATIONS, seed=1)


def by_synhydro(record: pd.DataFrame) -> None:
    import synhydro

    logging.getLogger("synhydro").setLevel(logging.ERROR)
    generator = synhydro.KirschGenerator()
    generator.preprocessing(record)
    generator.fit()
    generator.generate(n_realizations=REALIZATIONS, n_years=len(record) // 12, seed=1)


if __name__ == "__main__":
    draw = {"jaxhydro": by_jaxhydro, "synhydro": by_synhydro}[sys.argv[1]]
    for path in sorted(Path(sys.argv[2]).glob("*.csv")):
        draw(pd.read_csv(path, index_col=0, parse_dates=True))
