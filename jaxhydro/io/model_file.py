"""Model files: plain arrays and a JSON header in an .npz archive. See docs/output.md."""

import json
import zipfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import tree
from jax.tree_util import keystr

from jaxhydro.errors import InputError, damaged
from jaxhydro.io.atomic import PathLike, writing
from jaxhydro.labels import units
from jaxhydro.labels.fitted import Fitted, Labels, require_sound
from jaxhydro.labels.soundness import signs_in
from jaxhydro.labels.steps import Step
from jaxhydro.labels.sums import Sums
from jaxhydro.models.daily import Days
from jaxhydro.models.disaggregation import Disaggregation
from jaxhydro.models.joint import Joint
from jaxhydro.models.kinds import BASELINES, Baseline
from jaxhydro.models.markov import Markov, Structure
from jaxhydro.models.sites import Signs
from jaxhydro.models.spells import model as spells
from jaxhydro.version import __version__

_FORMAT = "jaxhydro model"
_VERSION = 1
_KINDS: dict[str, Any] = {
    "markov": Markov,
    "joint": Joint,
    "disaggregation": Disaggregation,
    "spells": spells.Spells,
    **BASELINES,
}
_GROUPS: dict[str, Any] = {
    "occurrence": spells.Occurrence,
    "amounts": spells.Amounts,
    "wetness": spells.Wetness,
}
_TYPES = {  # all other arrays are float32
    **dict.fromkeys(["observed", "conditional", "unmatched", "seen", "split", "borrowed"], bool),
    **dict.fromkeys(["month_starts", "donors"], np.int32),
}
_MOST_BYTES = 1_000_000_000  # unpacked; a century of days takes 150 kB for each site


def save(fitted: Fitted, path: PathLike, *, force: bool = False) -> None:
    """Write a model file, which holds the record's values. Only `force` replaces a file."""
    require_sound(fitted)
    model, labels = fitted.model, fitted._labels
    header = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "jaxhydro_version": __version__,
        "kind": next(name for name, kind in _KINDS.items() if isinstance(model, kind)),
        "structure": None if isinstance(model, Baseline) else asdict(model.structure),
        "signed": signs_in(model).tolist(),
        "sites": labels.sites,
        "sums": labels.sums,
        "means": labels.means,
        "variable": labels.variable,
        "units": labels.unit.name if labels.unit else None,
        "step": labels.step.label,
        "default_step": labels.default_step.label,
        "first_year": labels.first_year,
        "start_month": labels.start_month,
        "years": labels.years,
        "period": labels.period,
        "values": labels.values,
        "record_hash": labels.record_hash,
        "notes": labels.notes,
    }
    leaves = [*tree.leaves_with_path(model), *tree.leaves_with_path({"days": fitted.days})]
    named = {keystr(path, simple=True, separator="."): leaf for path, leaf in leaves}
    arrays: dict[str, Any] = {name: _typed(name, leaf) for name, leaf in named.items()}
    with writing(path, force) as partial, partial.open("wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def load(path: PathLike) -> Fitted:
    """Read a model file that `save` or `jaxhydro fit` wrote."""
    file = Path(path).expanduser()
    try:
        with damaged("a jaxhydro model file"):
            if not file.exists():
                raise InputError("There is no such file.")
            fitted = _rebuild(*_unpack(file))
            require_sound(fitted)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return fitted


def _typed(name: str, array: Any) -> np.ndarray:
    return np.asarray(array, _TYPES.get(name.rpartition(".")[2], np.float32))


def _unpack(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise InputError("This is too large to be a jaxhydro model file.")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as contents:
        header = json.loads(contents["header"].item()) if "header" in contents else {}
        if header.get("format") != _FORMAT:
            raise InputError("This is not a jaxhydro model file.")
        if header["format_version"] != _VERSION or header["kind"] not in _KINDS:
            raise InputError(
                f"This model file is from a newer jaxhydro ({header.get('jaxhydro_version')}, "
                f"format {header['format_version']}). Upgrade to open it."
            )
        return header, {name: _typed(name, contents[name]) for name in contents if name != "header"}


def _rebuild(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fitted:
    labels = Labels(
        sites=tuple(map(str, header["sites"])),
        sums=_sums(header["sums"]),
        means=tuple(map(float, header["means"])),
        variable=str(header["variable"]),
        unit=None if header["units"] is None else units.require(header["units"]),
        step=Step.named(header["step"]),
        default_step=Step.named(header["default_step"]),
        first_year=int(header["first_year"]),
        start_month=range(1, 13).index(header["start_month"]) + 1,
        years=int(header["years"]),
        period=(str(header["period"][0]), str(header["period"][1])),
        values=int(header["values"]),
        record_hash=str(header["record_hash"]),
        notes=tuple(map(str, header["notes"])),
    )
    kind, signs = _KINDS[header["kind"]], Signs(map(bool, header["signed"]))
    fields: dict[str, Any] = {"structure": _structure(kind, header["structure"]), "signs": signs}
    for name, array in arrays.items():
        group, _, leaf = name.rpartition(".")
        (fields.setdefault(group, {}) if group else fields)[leaf] = jnp.asarray(array)
    fields |= {name: group(**fields[name]) for name, group in _GROUPS.items() if name in fields}
    days = Days(**fields["days"], signs=signs) if "days" in fields else None
    return Fitted(kind(*(fields[name] for name in kind._fields)), days, labels)


def _structure(kind: type, shape: dict[str, Any]) -> Structure | spells.Structure | None:
    if kind in BASELINES.values():
        return None
    if kind is spells.Spells:
        return spells.Structure(tuple(map(int, shape["seasons"])), bool(shape["paper"]))
    return Structure(
        lags=tuple(shape["lags"]),
        windows=tuple(shape["windows"]),
        paper=bool(shape["paper"]),
        signed=bool(shape["signed"]),
        start=shape["start"],
    )


def _sums(listed: list[list[int]]) -> Sums:
    sums = Sums(tuple(map(int, parts)) for parts in listed)
    if not all(parts and set(parts) <= set(sums.modelled) for parts in sums):
        raise ValueError("a site is the sum of sites that are not modelled")
    return sums
