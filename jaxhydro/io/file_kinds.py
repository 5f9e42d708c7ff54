"""Whether a file is a model, an ensemble or a record, and what to say where it is the wrong one."""

import re
import zipfile
from pathlib import Path

from jaxhydro.io.atomic import PathLike

MODEL, ENSEMBLE = "model", "ensemble"
MODEL_SUFFIX = ".npz"
_URL = re.compile(r"[A-Za-z][A-Za-z0-9]+:[/\\]")  # a Path has lost the second slash

_WHAT = {
    MODEL: "This is a model file, which jaxhydro.load opens. To draw an ensemble from it, run "
    "jaxhydro generate.",
    ENSEMBLE: "This is an ensemble, which jaxhydro.read_ensemble opens. To see what it holds, run "
    "jaxhydro inspect.",
}


def kind_of_file(path: PathLike) -> str | None:
    """By its contents. A record has no mark of its own, and gives None."""
    from jaxhydro.io.ensembles import is_ensemble

    if _has_model_header(Path(path).expanduser()):
        return MODEL
    return ENSEMBLE if is_ensemble(path) else None


def is_model(path: PathLike) -> bool:
    """A damaged file counts by its suffix, so that `load` says what is wrong with it."""
    file = Path(path).expanduser()
    return file.suffix.lower() == MODEL_SUFFIX or _has_model_header(file)


def _has_model_header(file: Path) -> bool:
    try:
        if not file.is_file():  # a pipe would lose what is read here
            return False
        with zipfile.ZipFile(file) as archive:
            return "header.npy" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def cause_of(error: Exception, path: PathLike, wanted: str | None) -> str:
    """Why a file could not be opened as the `wanted` kind: the error, unless it is another kind."""
    if _URL.match(str(path)) and not Path(path).exists():
        return "A URL cannot be read. Download the file, and give its path."
    kind = kind_of_file(path)
    return str(error) if kind in (None, wanted) else _WHAT[kind]
