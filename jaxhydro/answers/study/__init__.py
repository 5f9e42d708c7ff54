"""A study: from one TOML file to a folder that can be handed in, checked and run again.

`plan` reads the file, and `results` calls the public API. `tables` holds every figure once, for the
`page`, the workbook and the `manifest`.
"""

import json
from importlib import resources
from pathlib import Path

import jaxhydro as jh
from jaxhydro.answers.study import manifest
from jaxhydro.answers.study.page import answer, page
from jaxhydro.answers.study.plan import INPUTS, MANIFEST, STUDY, StudyPlan
from jaxhydro.answers.study.results import Announce, results_of
from jaxhydro.answers.study.tables import cells_of, tables_of
from jaxhydro.io.atomic import require_writable, sync, writing
from jaxhydro.io.results import write_workbook

REPORT, WORKBOOK = "report.html", "tables.xlsx"


def run(plan: StudyPlan, output: Path, force: bool, announce: Announce) -> dict[str, list[str]]:
    """Write the study's folder, whole or not at all. Returns the answer, by its headings."""
    require_writable(output, force, manifest.is_study)
    results = results_of(plan, announce)
    announce("Writing the report")
    tables = tables_of(plan, results)
    text = page(plan, results, tables)
    with writing(output, force, manifest.is_study) as folder:
        (folder / INPUTS).mkdir(parents=True)
        for each in plan.inputs.values():
            (folder / INPUTS / each.copy).write_bytes(each.contents)
        (folder / REPORT).write_text(text, encoding="utf-8", errors="backslashreplace")
        write_workbook({k: (x.note, cells_of(x)) for k, x in tables.items()}, folder / WORKBOOK)
        jh.save(results.fitted, folder / "model.npz")
        if results.tuning:
            jh.systems.save(results.tuning.system, folder / "tuned.toml")
        stated = manifest.manifest_of(plan, tables, folder)
        (folder / MANIFEST).write_text(json.dumps(stated, indent=1) + "\n", encoding="utf-8")
        for path in filter(Path.is_file, folder.rglob("*")):
            sync(path)
    return answer(results)


def write_example(output: Path, force: bool) -> None:
    """A commented study of the bundled gauges, with its record and its system."""
    data = resources.files("jaxhydro") / "data"
    flows = jh.example("delaware").to_pandas().to_period("M")
    credit = "# Monthly mean discharge. Credit: U.S. Geological Survey. Public domain.\n"
    files = {
        STUDY: (data / STUDY).read_text("utf-8"),
        "system.toml": (data / "delaware.toml").read_text("utf-8"),
        "delaware.csv": credit + flows.to_csv(index_label="month", lineterminator="\n"),
    }
    with writing(output, force, lambda x: {y.name for y in x.iterdir()} <= files.keys()) as folder:
        folder.mkdir()
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
