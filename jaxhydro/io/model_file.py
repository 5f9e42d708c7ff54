"""Model files: plain arrays and a JSON header in an .npz archive. See docs/output.md."""

import json
import re
import zipfile
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxhydro.data import units
from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.data.weather import Variable
from jaxhydro.errors import InputError, damaged
from jaxhydro.io.atomic import PathLike, writing
from jaxhydro.models import registry
from jaxhydro.models.base import Spec
from jaxhydro.models.covariates.model import Covariates, Names
from jaxhydro.models.daily.model import Days
from jaxhydro.models.fitted import Fitted, require_valid
from jaxhydro.models.sites import Signs
from jaxhydro.version import __version__

_FORMAT = "jaxhydro model"
_VERSION = 1
_DAYS = {"flows": np.float32, "observed": bool, "month_starts": np.int32}  # stored after "days."
_ANNUAL: dict[str, Any] = {
    "totals": "f4",
    "totals_known": bool,
    "paleo": "f4",
    "paleo_known": bool,
    "paleo_offset": "i4",
}
_COVARIATES: dict[str, Any] = dict.fromkeys(Covariates._fields[:-1], "f4") | {"known": bool}
_MOST_BYTES = 1_000_000_000  # unpacked; a century of days takes 150 kB for each site
# The diagnostics of the releases whose files did not list them, in those releases' words.
_EARLIER_DIAGNOSTIC = re.compile(
    r"(Picked|Chose) \w+: (?!the record (is often dry|has too few))"
    r"|The bandwidth is at the |Cross-validation chose |With over two lags and windows"
)


def save(fitted: Fitted, path: PathLike, *, force: bool = False) -> None:
    """Write a model file, which also holds the record's values.

    Args:
        fitted: A model from `fit` or `load`.
        path: The file to write, usually ending in .npz.
        force: Replace the output if it exists.

    Example:
        >>> jh.save(fitted, "model.npz")
    """
    require_valid(fitted)
    model, labels, spec = fitted.model, fitted._labels, fitted._spec
    header = {
        "format": _FORMAT,
        "format_version": _VERSION,
        "jaxhydro_version": __version__,
        "kind": spec.kind,
        "structure": spec.structure(model),
        "signed": spec.signs(model),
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
        **({"variables": labels.variables} if labels.variables else {}),
    }
    if labels.diagnostics != _earlier_diagnostics(labels.notes):
        header["diagnostics"] = labels.diagnostics
    arrays: dict[str, Any] = {
        name: _typed(spec, name, x) for name, x in spec.to_arrays(model).items()
    }
    if fitted.days is not None:
        arrays |= {
            f"days.{name}": np.asarray(getattr(fitted.days, name), kind)
            for name, kind in _DAYS.items()
        }
    arrays |= {f"annual.{k}": np.asarray(v, _ANNUAL[k]) for k, v in fitted._annual.items()}
    if (held := fitted._covariates) is not None:
        header["covariates"] = held.names
        arrays |= {
            f"covariates.{k}": np.asarray(getattr(held, k), v) for k, v in _COVARIATES.items()
        }
    with writing(path, force) as partial, partial.open("wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def load(path: PathLike) -> Fitted:
    """Read a model file that `save` or `jaxhydro fit` wrote.

    Args:
        path: The file to read.

    Returns:
        The fitted model.

    Example:
        >>> jh.save(fitted, "model.npz")
        >>> jh.load("model.npz").summary()["model"] == fitted.summary()["model"]
        True
    """
    file = Path(path).expanduser()
    try:
        with damaged("a jaxhydro model file"):
            if not file.exists():
                raise InputError("There is no such file.")
            fitted = _rebuild(*_unpack(file))
            require_valid(fitted)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return fitted


def _earlier_diagnostics(notes: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(filter(_EARLIER_DIAGNOSTIC.match, notes))


def _typed(spec: Spec, name: str, array: Any) -> np.ndarray:
    return np.asarray(array, spec.stored_types.get(name.rpartition(".")[2], np.float32))


def _unpack(path: Path) -> tuple[Spec, dict[str, Any], dict[str, np.ndarray]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise InputError("This is too large to be a jaxhydro model file.")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as contents:
        header = json.loads(contents["header"].item()) if "header" in contents else {}
        if header.get("format") != _FORMAT:
            raise InputError("This is not a jaxhydro model file.")
        spec = next((spec for spec in registry.SPECS if spec.kind == header.get("kind")), None)
        if header["format_version"] != _VERSION or spec is None:
            raise InputError(
                f"This model file is from a newer jaxhydro ({header.get('jaxhydro_version')}, "
                f"format {header['format_version']}). Upgrade to open it."
            )
        return spec, header, {name: contents[name] for name in contents if name != "header"}


def _rebuild(spec: Spec, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> Fitted:
    notes = tuple(map(str, header["notes"]))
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
        notes=notes,
        diagnostics=tuple(map(str, header.get("diagnostics", _earlier_diagnostics(notes)))),
        variables=tuple(
            Variable(str(name), str(kind), text and str(text), tuple(map(str, sites)))
            for name, kind, text, sites in header.get("variables", ())
        ),
    )
    signs, days = Signs(map(bool, header["signed"])), None
    if "days.flows" in arrays:
        held = {name: jnp.asarray(arrays.pop(f"days.{name}"), kind) for name, kind in _DAYS.items()}
        days = Days(**held, signs=signs)
    stored = [name for name in _ANNUAL if f"annual.{name}" in arrays]
    annual = {name: jnp.asarray(arrays.pop(f"annual.{name}"), _ANNUAL[name]) for name in stored}
    covariates = None
    if "covariates" in header:
        parts = {k: jnp.asarray(arrays.pop(f"covariates.{k}"), v) for k, v in _COVARIATES.items()}
        covariates = Covariates(**parts, names=Names(map(str, header["covariates"])))
    typed = {name: jnp.asarray(_typed(spec, name, array)) for name, array in arrays.items()}
    model = spec.from_arrays(typed, header["structure"], signs)
    return Fitted(model, days, labels, annual, covariates)


def _sums(listed: list[list[int]]) -> Sums:
    sums = Sums(tuple(map(int, parts)) for parts in listed)
    if not all(parts and set(parts) <= set(sums.modelled) for parts in sums):
        raise ValueError("a site is the sum of sites that are not modelled")
    return sums
