"""Model files: plain arrays and a JSON header in an .npz archive. See docs/output.md."""

import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.io.atomic import PathLike, writing
from jaxhydro.labels import units
from jaxhydro.labels.fitted import Fitted, Labels, require_sound
from jaxhydro.labels.steps import Step
from jaxhydro.models.markov import Markov, Structure
from jaxhydro.version import __version__

_FORMAT = "jaxhydro model"
_VERSION = 1
_ARRAYS = {"flows": np.float32, "observed": bool, "durations": np.float32, "bandwidth": np.float32}
_MOST_BYTES = 100_000_000  # unpacked; a century of months takes 10 kB


def save(fitted: Fitted, path: PathLike, *, force: bool = False) -> None:
    """Write a model file, which holds the record's flows. Only `force` replaces a file."""
    require_sound(fitted)
    labels = fitted._labels
    header = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "jaxhydro_version": __version__,
        "kind": "markov",
        "structure": asdict(fitted.model.structure),
        "sites": labels.sites,
        "units": labels.unit.name if labels.unit else None,
        "step": labels.step.label,
        "default_step": labels.default_step.label,
        "first_year": labels.first_year,
        "start_month": labels.start_month,
        "record_hash": labels.record_hash,
        "notes": labels.notes,
    }
    arrays: dict[str, Any] = {
        name: np.asarray(getattr(fitted.model, name), dtype) for name, dtype in _ARRAYS.items()
    }
    with writing(path, force) as partial, partial.open("wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def load(path: PathLike) -> Fitted:
    """Read a model file that `save` or `jaxhydro fit` wrote."""
    try:
        header, arrays = _unpack(Path(path).expanduser())
        fitted = _rebuild(header, arrays)
        require_sound(fitted)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{path}: There is no such file.") from None
    # Damage can surface as almost any error of zipfile, zlib, json or NumPy.
    except Exception as error:
        raise InputError(
            f"{path}: This is not a jaxhydro model file, or it is damaged "
            f"({type(error).__name__}: {error})."
        ) from error
    return fitted


def _unpack(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise InputError("This is too large to be a jaxhydro model file.")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as contents:
        header = json.loads(contents["header"].item()) if "header" in contents else {}
        if header.get("format") != _FORMAT:
            raise InputError("This is not a jaxhydro model file.")
        if header["format_version"] != _VERSION or header["kind"] != "markov":
            raise InputError(
                f"This model file is from a newer jaxhydro ({header.get('jaxhydro_version')}, "
                f"format {header['format_version']}). Upgrade to open it."
            )
        return header, {name: contents[name].astype(dtype) for name, dtype in _ARRAYS.items()}


def _rebuild(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fitted:
    shape = header["structure"]
    structure = Structure(
        lags=tuple(shape["lags"]),
        windows=tuple(shape["windows"]),
        paper=bool(shape["paper"]),
        signed=bool(shape["signed"]),
        start=shape["start"],
    )
    labels = Labels(
        sites=tuple(map(str, header["sites"])),
        unit=None if header["units"] is None else units.require(header["units"]),
        step=Step.named(header["step"]),
        default_step=Step.named(header["default_step"]),
        first_year=int(header["first_year"]),
        start_month=range(1, 13).index(header["start_month"]) + 1,
        record_hash=str(header["record_hash"]),
        notes=tuple(map(str, header["notes"])),
    )
    model = Markov(**{name: jnp.asarray(x) for name, x in arrays.items()}, structure=structure)
    return Fitted(model, labels)
