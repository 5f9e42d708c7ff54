"""The manual's examples run, on made-up records, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
import typer
from matplotlib import pyplot

import jaxhydro as jh
from jaxhydro.cli import app, main
from rains import temperate
from rivers import ar1, basin, monthly, storms
from supply import made_up
from weathers import basin_weather, catchment_weather

ROOT = Path(__file__).parents[1]
HOW_TO = sorted((ROOT / "docs" / "how-to").glob("*.md"))  # whose Python the site's build runs
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md")), *HOW_TO]
pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.errors.InputWarning")


def blocks_in(page, language):
    text = page.read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def commands_in(page):
    lines = "".join(blocks_in(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("jaxhydro ")]


def each_page(holding):
    pages = [page for page in PAGES if holding(page)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.stem)


@pytest.fixture(scope="module")
def files(fitted, tmp_path_factory):
    folder, rings = tmp_path_factory.mktemp("examples"), monthly(seed=3).resample("YS-OCT").sum()
    tables = {"gauge": monthly(), "basin": basin(), "gains": basin(), "daily": storms()}
    tables["index"] = (np.log(monthly() / 100) + ar1(480, 0.5, 7)).rename("index")
    tables["valley"] = made_up(1, 40)[0, :, :2].to_pandas().set_axis(["hill", "valley"], axis=1)
    (folder / "system.toml").write_text(blocks_in(ROOT / "docs" / "systems.md", "toml")[0])
    for name, table in {**tables, "tree_rings": rings, "rain": temperate().rename("PRCP")}.items():
        table.to_csv(folder / f"{name}.csv", index_label="date")
    basin_weather().to_dataframe().to_csv(folder / "weather.csv")
    catchment_weather(10).to_netcdf(folder / "catchments.nc", engine="h5netcdf")
    jh.save(fitted, folder / "model.npz")
    for name in ("theirs.csv", "flows.nc"):
        jh.write(jh.generate(fitted, realizations=50), folder / name)
    return folder


@pytest.fixture
def given(fitted, files, tmp_path, monkeypatch):
    """The files and names that the examples take for granted."""
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "examples"))
    mpl.use("agg")
    flows = jh.generate(fitted, realizations=50)
    record, totals = jh.read("gauge.csv", units="acre-ft"), jh.read("tree_rings.csv")
    return {"jh": jh, "record": record, "fitted": fitted, "flows": flows, "totals": totals}


@pytest.mark.slow
@each_page(lambda page: blocks_in(page, "python") and page not in HOW_TO)
def test_python_examples_run(page, given):
    before = len(given)
    for block in blocks_in(page, "python"):
        exec(compile(block, page.name, "exec"), given)
    pyplot.close("all")
    assert len(given) > before


@pytest.mark.slow
@each_page(commands_in)
def test_commands_run(page, given, capsys):
    for words in commands_in(page):
        output = Path(words[words.index("-o") + 1]) if "-o" in words else None
        if output and not output.is_dir():
            output.unlink(missing_ok=True)
        with pytest.raises(SystemExit) as stop:
            main(words)
        assert stop.value.code == 0, capsys.readouterr().err
        assert output is None or output.exists()


def test_batch_recipes_expand_to_commands_that_parse():
    """They ask for a cluster, so the programs that they call only print their arguments."""
    stubs = 'dask() { :; }; srun() { :; }; hostname() { echo node; }; jaxhydro() { echo "$@"; }\n'
    recipes = [block for page in PAGES for block in blocks_in(page, "bash")]
    assert recipes
    for recipe in recipes:
        script = f"{stubs}SLURM_ARRAY_TASK_ID=7\n{recipe}"
        name, *words = subprocess.check_output(["bash", "-euc", script], text=True).split()
        given = typer.main.get_command(app).commands[name].make_context(name, words).params
        assert given["resume"]
        assert given["scheduler"] == "tcp://node:8786" or given["first"] == 700_000


def test_links_lead_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            assert target.exists(), (page.name, link)
            if anchor:
                heads = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", head.lower()).replace(" ", "-") for head in heads]
                assert anchor in anchors, (page.name, link)


def test_every_public_name_is_in_the_manual():
    listed = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in jh.__all__ if not re.search(rf"`{name}[`.]", listed)] == []
    indexed = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8").split()
    assert set(jh.__all__) - set(indexed) <= {"__version__"}


def test_the_citation_is_of_this_version():
    assert f"\nversion: {jh.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
