"""The notebooks run, cell by cell, and keep small outputs."""

import json
from pathlib import Path

import matplotlib as mpl
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_prints_and_plots(path, tmp_path, monkeypatch, capsys, request):
    if "JAXHYDRO_DATA" in path.read_text(encoding="utf-8"):  # the fixture skips without the folder
        monkeypatch.setenv("JAXHYDRO_DATA", str(request.getfixturevalue("shared_data").resolve()))
    mpl.use("agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    names = {}
    for number, cell in enumerate(json.loads(path.read_text(encoding="utf-8"))["cells"]):
        if cell["cell_type"] == "code":
            exec(compile("".join(cell["source"]), f"{path.name} cell {number}", "exec"), names)
    assert capsys.readouterr().out
    assert pyplot.get_fignums()
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(f"figure{number}.png")
    pyplot.close("all")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_keeps_the_small_outputs_of_one_clean_run(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    cells = [cell for cell in cells if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [each for cell in cells for each in cell["outputs"]]
    assert any("image/png" in each.get("data", ()) for each in outputs)
    # A warning would hold the path of the machine that it was run on.
    assert [each for each in outputs if each.get("name") == "stderr" or "traceback" in each] == []
    assert path.stat().st_size < 150_000
