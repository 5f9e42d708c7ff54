"""Figures as files."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from jaxhydro.io.atomic import writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def write_figure(figure: "Figure", path: Path, force: bool) -> None:
    with writing(path, force) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a letter of a name that the font lacks
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=110)
