"""Compare ensembles with their flow records, beside Kirsch's generator, as Markdown tables.

Every site is a river. The study takes its longest run of whole calendar years without a gap, and
sets negative flows to zero.
"""

import argparse
import json
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import xarray as xr

import jaxhydro as jh
from reproduction import fidelity_tables as tables
from reproduction.gauges import flow_files, whole_years
from reproduction.study import Study

DELAWARE = Path(jh.__file__).parent / "data" / "delaware.csv"


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    skipped: list[str] = []
    columns = {"name": "Record", "years": "Years"}
    columns |= tables.BASIN if arguments.together else tables.RIVER
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jh.InputWarning)
        for row in _rows(arguments, skipped):
            if not arguments.json:
                if not rows:
                    print(tables.header(list(columns.values())))
                print(tables.line(row.get(key, "") for key in columns), flush=True)
            rows.append(row)
    if not rows:
        print(f"Found nothing to study in {arguments.folder}.", *skipped, sep="\n", file=sys.stderr)
        return 2

    results = {"basins": rows}
    if not arguments.together:
        results = {"rivers": rows, "summary": tables.summarize(rows)}
    notes = [
        f"{row['name']}: {row['negative_values']} of the values were negative, and were set to 0."
        for row in rows
        if row["negative_values"]
    ]
    if arguments.json:
        settings = vars(_study(arguments))
        print(json.dumps({**settings, **results, "skipped": skipped}, indent=2))
        return 0
    if not arguments.together:
        print("", tables.LEGEND, "", "## Summary", "", sep="\n")
        print(tables.summary_text(results["summary"]))
    for title, lines in {"Adjusted": notes, "Skipped": skipped}.items():
        if lines:
            print(f"\n## {title}\n", *(f"- {line}" for line in lines), sep="\n")
    return 0


def _study(arguments: argparse.Namespace) -> Study:
    days = min(arguments.realizations, arguments.daily_realizations)
    return Study(arguments.model, arguments.realizations, days, arguments.seed)


def _rows(arguments: argparse.Namespace, skipped: list[str]) -> Iterator[tables.Row]:
    study = _study(arguments)
    measure = study.basin if arguments.together else study.river
    for name, record in _records(arguments, skipped):
        try:
            whole = whole_years(record)
            figures = measure(whole)
        except jh.InputError as error:
            skipped.append(f"{name}: {error}")
            continue
        first, last = whole["time.year"].values[[0, -1]]
        negative = int((record.sel(time=whole["time"]) < 0).sum())
        yield {"name": name, "years": f"{first}-{last}", "negative_values": negative, **figures}


def _records(
    arguments: argparse.Namespace, skipped: list[str]
) -> Iterator[tuple[str, xr.DataArray]]:
    """The chosen sites with their names: one at a time, or those of each file together."""
    wanted = arguments.only.lower().split(",")
    for file, record in flow_files(arguments.folder, skipped.append):
        names = [f"{file} {site}" for site in record["site"].values]
        chosen = [i for i, name in enumerate(names) if any(x in name.lower() for x in wanted)]
        chosen = chosen[: arguments.first]
        if not arguments.together:
            yield from ((names[i], record[:, [i]]) for i in chosen)
        elif len(chosen) > 1:
            yield file, record[:, chosen]
        elif chosen:
            skipped.append(f"{file}: --together needs two sites or more.")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="scripts/fidelity", description=__doc__)
    add = parser.add_argument
    add(
        "folder",
        nargs="?",
        type=_existing,
        default=DELAWARE,
        help="a folder of records, or one file (default: the bundled Delaware gauges)",
    )
    add("--model", default=Study.model, help="the model to fit (default: %(default)s)")
    add("--only", default="", help="rivers whose file or site name holds one of these: TEXT,TEXT")
    add("--first", type=_positive, help="take only so many of each file's sites")
    add("--together", action="store_true", help="fit each file's sites together; give correlations")
    add(
        "--realizations",
        type=_positive,
        default=Study.realizations,
        help="the size of each monthly ensemble (default: %(default)s)",
    )
    add(
        "--daily-realizations",
        type=_positive,
        default=Study.daily_realizations,
        help="how many of those are split into days (default: %(default)s)",
    )
    add("--seed", type=int, default=Study.seed, help="the random seed (default: %(default)s)")
    add("--json", action="store_true", help="print JSON instead of Markdown")
    return parser


def _existing(text: str) -> Path:
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"there is no file or folder {text}")
    return Path(text)


def _positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number above zero, not {text}")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
