"""What a study was made from and what it found, and how another run of it differs."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxhydro.answers.study.plan import (
    FORMAT,
    FORMAT_VERSION,
    MANIFEST,
    StudyPlan,
    Tables,
    manifest_in,
    sha256,
)
from jaxhydro.answers.study.tables import StudyTable, cells_of, flattened, versions
from jaxhydro.errors import InputError
from jaxhydro.report.wording import figure

# Another processor rounds otherwise. This is finer than the three digits that a report gives.
TOLERANCE = 1e-3
_LITTER = (".DS_Store", "Thumbs.db")  # which a file browser leaves in a folder


def manifest_of(plan: StudyPlan, tables: Mapping[str, StudyTable], folder: Path) -> Tables:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "inputs": {
            k: {"copy": x.copy, "sha256": sha256(x.contents)} for k, x in plan.inputs.items()
        },
        "options": plan.options,
        "versions": versions(),
        "files": _hashes(folder),
        "figures": figures_of(tables),
    }


def _files(folder: Path) -> dict[str, Path]:
    paths = (x for x in sorted(folder.rglob("*")) if not x.is_dir() and x.name not in _LITTER)
    return {x.relative_to(folder).as_posix(): x for x in paths if x != folder / MANIFEST}


def _hashes(folder: Path) -> dict[str, str]:
    return {name: sha256(x.read_bytes()) for name, x in _files(folder).items() if x.is_file()}


def figures_of(tables: Mapping[str, StudyTable]) -> dict[str, Any]:
    """By table, row and column."""
    found: dict[str, Any] = {}
    for name, table in tables.items():
        if not table.is_checked:
            continue
        cells, count = cells_of(table), table.rows.index.nlevels
        for row in cells.to_numpy().tolist():
            label = ", ".join(map(str, row[:count]))
            own = zip(cells.columns[count:], row[count:], strict=True)
            found |= {f"{name} / {label} / {column}": cell for column, cell in own}
    return found


def is_study(folder: Path) -> bool:
    """Whether it holds a study and nothing else, so that to replace it loses no one's files."""
    try:
        files = manifest_in(folder)["files"]
    except InputError:
        return False
    return _files(folder).keys() <= files.keys()


def before_running(plan: StudyPlan, folder: Path) -> dict[str, list[str]]:
    """Sentences on how the plan, this installation and the folder differ from its manifest."""
    old = manifest_in(folder)

    def changed(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
        return [
            f"{name} "
            f"{'is new' if name not in before else 'has changed' if name in now else 'is gone'}."
            for name in {**before, **now}
            if before.get(name) != now.get(name)
        ]

    # The study's own file is compared by its options, so that its comments may be edited.
    hashes = {name: sha256(x.contents) for name, x in plan.inputs.items() if name}
    files = {name: x for name, x in _hashes(folder.expanduser()).items() if name in old["files"]}
    return {
        "inputs": changed({k: x["sha256"] for k, x in old["inputs"].items() if k}, hashes),
        "options": _differences(flattened(old["options"]), flattened(plan.options), repr),
        "versions": _differences(old["versions"], versions(), str),
        "files": changed(old["files"], files),
    }


def after_running(tables: Mapping[str, StudyTable], folder: Path) -> list[str]:
    """The same for the figures."""

    def shown(cell: Any) -> str:
        return figure(cell, 5) if isinstance(cell, float) else str(cell)

    return _differences(manifest_in(folder)["figures"], figures_of(tables), shown, TOLERANCE)


def _differences(
    before: Mapping[str, Any],
    now: Mapping[str, Any],
    shown: Callable[[Any], str],
    tolerance: float = 0,
) -> list[str]:
    def same(a: Any, b: Any) -> bool:
        are_numbers = isinstance(a, float) and isinstance(b, float)
        return math.isclose(a, b, rel_tol=tolerance) if are_numbers else bool(a == b)

    pairs = {name: (before.get(name), now.get(name)) for name in {**before, **now}}
    return [
        "{} was {}, and is {}.".format(name, *("absent" if x is None else shown(x) for x in pair))
        for name, pair in pairs.items()
        if not same(*pair)
    ]
