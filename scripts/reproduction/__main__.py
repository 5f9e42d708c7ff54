"""Print the papers' figures beside ours, as Markdown tables."""

import argparse
import os
import warnings
from functools import partial
from pathlib import Path

import jaxhydro as jh
from reproduction import recorded, synthetic
from reproduction.figures import HEADER

SYNTHETIC = {"AR1": synthetic.ar1, "SETAR": synthetic.setar, "Three Gaussians": synthetic.mixture}
RECORDED = {
    "Beaver River": recorded.beaver,
    "San Juan River": recorded.san_juan,
    "A dry river": recorded.dry_river,
    "A rain gauge": recorded.rain_gauge,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/reproduce", description=__doc__)
    parser.add_argument("--only", default="", help="experiments whose name holds this text")
    parser.add_argument("--data", default=os.environ.get("JAXHYDRO_DATA"), help="the real records")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", jh.InputWarning)
    on_records = {name: partial(run, Path(arguments.data or "")) for name, run in RECORDED.items()}
    for name, experiment in {**SYNTHETIC, **on_records}.items():
        if arguments.only.lower() not in name.lower():
            continue
        if name in RECORDED and not (arguments.data and Path(arguments.data).is_dir()):
            print(f"## {name}\n\nSkipped: give the folder of real records with --data.\n")
        else:
            print(f"## {name}\n", HEADER, *experiment(), "", sep="\n", flush=True)


if __name__ == "__main__":
    main()
