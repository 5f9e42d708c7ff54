"""Run notebooks and store their outputs. Each one's last figure goes to the gallery."""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

ROOT = Path(__file__).parents[1]


def small(encoded: str) -> bytes:
    """A plot has few colours, and a palette makes its file a third of the size."""
    image, buffer = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
    image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(
        buffer, "png", optimize=True
    )
    return buffer.getvalue()


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, record_timing=False, coalesce_streams=True).execute(cwd=folder)
    outputs = (each for cell in notebook.cells for each in cell.get("outputs", ()))
    for data in (each.data for each in outputs if "image/png" in each.get("data", ())):
        picture = small(data["image/png"])
        data["image/png"] = base64.b64encode(picture).decode()
        (ROOT / "docs" / "images" / f"{path.stem}.png").write_bytes(picture)
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for each in map(Path, sys.argv[1:] or sorted((ROOT / "notebooks").glob("*.ipynb"))):
        run(each)
