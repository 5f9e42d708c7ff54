"""The notebooks run, cell by cell."""

import json
from pathlib import Path

import matplotlib as mpl
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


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
            assert not cell["outputs"]
            exec(compile("".join(cell["source"]), f"{path.name} cell {number}", "exec"), names)
    assert capsys.readouterr().out
    assert pyplot.get_fignums()
    for number in pyplot.get_fignums():
        pyplot.figure(number).savefig(f"figure{number}.png")
    pyplot.close("all")
