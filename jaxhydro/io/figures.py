"""Figures as files."""

import warnings
from pathlib import Path
from typing import Any

from jaxhydro.io.atomic import writing


def write_figure(figure: Any, path: Path, force: bool) -> None:
    with writing(path, force) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a letter of a name that the font lacks
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=110)
