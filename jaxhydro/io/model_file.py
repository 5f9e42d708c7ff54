"""Model files: plain arrays and a JSON header in an .npz archive.

Format 1 may lack `method_version`, `diagnostics` and `variables`; the method version then follows
from `jaxhydro_version`. The entries are:

- `header`: JSON: `format`, `format_version`, `jaxhydro_version`, `method_version`, `kind`,
  `structure`, `signed`, `sites`, `sums`, `means`, `variable`, `units`, `step`, `default_step`,
  `first_year`, `start_month`, `years`, `period`, `values`, `record_hash`, `notes`; `diagnostics`,
  the notes that print only under `--verbose`; `variables`, empty unless the record has several; and
  `covariates`, only if the model has any.
- `flows`, `observed`: Flows as float32, zero in gaps; and where they were recorded.
- `annual.paleo`, `annual.paleo_known`, `annual.paleo_offset`: Only with a paleo series: its square
  roots, or its values if any is negative; where it is known; and the place in it of the record's
  first year.
- `annual.long_memory`, `annual.reference_period`, `annual.effective_years`: Format 3, each only if
  there is one: the prior; the period's first and last year, counted from the record's first; and
  `[2, site]`, the effective lengths for the mean and the variance of a record with estimates.
- `annual.totals`, `annual.totals_known`: Only for `spell`: the record's annual totals, and which
  are known.
- `days.flows`, `days.observed`, `days.month_starts`: For a daily record, or the days made from a
  weekly one: `[day, site]`; the days known at all sites; and the day on which each month starts.

`sums` lists, for each site, the sites that add up to it. One that lists just itself is modelled,
and only those are in the arrays and in `signed`.

Each `kind` has these arrays. Unless it says otherwise, `flows` is `[year, season, site]`.

- `markov` has `flows[year, season]`, `bandwidth[season]`, and `durations[season]`, the weight of
  each season in a sum.
- `joint` has the same by site, with estimates in the gaps of `flows`.
- `nested`, in format 3, has those of `joint` for the totals and for the gains. Its `structure` has
  `downstream`, each site's next one or -1; `above`, the modelled sites that join above each; and
  the gains' `signs`.
- `runoff`, in format 3, has those of `weather` and `runoff.*`, the fields of `Catchments`. Its
  `structure` has `wiring`, each catchment's columns of the weather.
- `disaggregation` has `flows` times the days of a rate, and times the number of sites that each is
  part of; `bandwidth.index`; and those of `bandwidth.sites`, `bandwidth.seasons` and
  `bandwidth.sites_by_season` that the record allows.
- `spells` has no `flows`, but the fields of `Spells`, such as `occurrence.hazards`.
- `ar1`, `knn` and `linear` have no others, and no `structure`. The `flows` of `linear` are those of
  `disaggregation`.
"""

import json
import re
import zipfile
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxhydro.data import units
from jaxhydro.data.labels import Labels
from jaxhydro.data.steps import Step
from jaxhydro.data.sums import Sums
from jaxhydro.data.variables import Variable
from jaxhydro.errors import InputError, damaged, listing, warn
from jaxhydro.io.atomic import PathLike, writing
from jaxhydro.io.file_kinds import MODEL, cause_of
from jaxhydro.models import registry
from jaxhydro.models.base import Arrays, Json, Spec, Stored, arrays_of, built, part_of
from jaxhydro.models.fitted import OVERWRITTEN, Fitted, require_valid
from jaxhydro.stages.covariates.model import Covariates, Names
from jaxhydro.stages.days.analogues import Days
from jaxhydro.stages.sites import Signs
from jaxhydro.version import __version__

_FORMAT = "jaxhydro model"
_VERSION = 3
# Releases that read only format 1 draw by these methods, and must open the models that they remake.
_METHODS_OF_FORMAT_1 = (1, 2)
# The arrays that any model may have, and that are not float32.
_TYPES: dict[str, type] = {
    **dict.fromkeys(["days.observed", "covariates.known"], bool),
    **dict.fromkeys(["annual.totals_known", "annual.paleo_known"], bool),
    **dict.fromkeys(["days.month_starts", "annual.paleo_offset"], np.int32),
    "annual.reference_period": np.int32,
}
_ANNUAL = {"totals", "totals_known", "paleo", "paleo_known", "paleo_offset"}
# Two kinds, and three arrays.
_OF_FORMAT_3 = {"nested", "runoff", "long_memory", "reference_period", "effective_years"}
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
    header, arrays = _contents(fitted)
    with writing(path, force) as partial, partial.open("wb") as file:
        np.savez(file, header=np.array(json.dumps(header)), **arrays)


def _format_of(fitted: Fitted) -> int:
    """The earliest that holds the model, so that as many releases as possible open it."""
    if _OF_FORMAT_3 & {fitted._spec.kind, *fitted._annual}:
        return 3
    return 1 if fitted._labels.method_version in _METHODS_OF_FORMAT_1 else 2


def _contents(fitted: Fitted) -> tuple[Json, dict[str, Any]]:
    """The header and the arrays of a model's file."""
    labels, spec = fitted._labels, fitted._spec
    stored = spec.stored(fitted.model)
    header = {
        "format": _FORMAT,
        "format_version": _format_of(fitted),
        "jaxhydro_version": __version__,
        "method_version": labels.method_version,
        "kind": spec.kind,
        "structure": stored.structure,
        "signed": fitted._traits.signs,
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
        "diagnostics": labels.diagnostics,
        "variables": labels.variables,
    }
    if fitted._covariates is not None:
        header["covariates"] = fitted._covariates.names
    shared = {"days": fitted.days, "annual": fitted._annual, "covariates": fitted._covariates}
    arrays = {**stored.arrays, **arrays_of(shared)}
    return header, {name: _typed(spec, name, each) for name, each in arrays.items()}


def load(path: PathLike) -> Fitted:
    """Read a model file that `save` or `jaxhydro fit` wrote.

    Args:
        path: The file to read.

    Returns:
        The fitted model.

    Raises:
        InputError: The file is damaged, or has parts that this release does not know.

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
            spec, header, arrays = _unpack(file)
            fitted = _rebuild(spec, header, arrays)
            _require_all_used(fitted, header, arrays)
            require_valid(fitted)
    except InputError as error:
        raise InputError(f"{path}: {cause_of(error, path, MODEL)}") from None
    if fitted._was_overwritten:
        warn(f"{path}: {OVERWRITTEN}")
    return fitted


def _from_format_1(header: Json, arrays: dict[str, np.ndarray]) -> None:
    header.setdefault("method_version", 1 if header["jaxhydro_version"].startswith("0.1.") else 2)
    header.setdefault("diagnostics", [*filter(_EARLIER_DIAGNOSTIC.match, header["notes"])])
    header.setdefault("variables", [])


# Each changes the contents of a file of its format into those of the next. Format 3 only adds.
_MIGRATIONS = {1: _from_format_1, 2: lambda header, arrays: None}


def _typed(spec: Spec[Any], name: str, array: ArrayLike) -> np.ndarray:
    own = spec.stored_types.get(name.rpartition(".")[2], np.float32)
    return np.asarray(array, _TYPES.get(name, own))


def _unpack(path: Path) -> tuple[Spec[Any], Json, dict[str, np.ndarray]]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
            raise InputError("This is too large to be a jaxhydro model file.")
    with path.open("rb") as file, np.load(file, allow_pickle=False) as contents:
        header = json.loads(contents["header"].item()) if "header" in contents else {}
        if header.get("format") != _FORMAT:
            raise InputError("This is not a jaxhydro model file.")
        if header["format_version"] not in (*_MIGRATIONS, _VERSION):
            raise InputError(
                f"This model file is from a newer jaxhydro ({header.get('jaxhydro_version')}, "
                f"format {header['format_version']}). Upgrade to open it."
            )
        arrays = {name: contents[name] for name in contents if name != "header"}
    for version in range(header["format_version"], _VERSION):
        _MIGRATIONS[version](header, arrays)
    specs = {spec.kind: spec for spec in registry.SPECS}
    unknown = [f"the kind {header['kind']!r}"] if header["kind"] not in specs else []
    unknown += [f"the array {k!r}" for k, x in arrays.items() if np.asarray(x).dtype.kind in "SU"]
    _refuse_unknown(header, unknown)
    return specs[header["kind"]], header, arrays


def _require_all_used(fitted: Fitted, header: Json, arrays: Arrays) -> None:
    """Whatever saving the model again would leave out was not understood."""
    known_header, known_arrays = _contents(fitted)
    parts = {
        "header key": (header, known_header),
        "structure key": (header["structure"] or (), known_header["structure"] or ()),
        "array": (arrays, known_arrays),
    }
    for noun, (stored, known) in parts.items():
        _refuse_unknown(header, [f"the {noun} {name!r}" for name in stored if name not in known])


def _refuse_unknown(header: Json, parts: list[str]) -> None:
    if parts:
        raise InputError(
            f"This model file has parts that jaxhydro {__version__} does not know: "
            f"{listing(parts)}. It was written by jaxhydro {header.get('jaxhydro_version')}. "
            "Upgrade to open it, or fit the record again."
        )


def _rebuild(spec: Spec[Any], header: Json, arrays: dict[str, np.ndarray]) -> Fitted:
    if not (isinstance(header["method_version"], int) and header["method_version"] >= 1):
        raise ValueError("the method version is not a positive whole number")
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
        diagnostics=tuple(map(str, header["diagnostics"])),
        variables=tuple(
            Variable(str(name), str(kind), text and str(text), tuple(map(str, sites)))
            for name, kind, text, sites in header["variables"]
        ),
        method_version=header["method_version"],
    )
    typed = {name: jnp.asarray(_typed(spec, name, each)) for name, each in arrays.items()}
    signs, days, covariates = Signs(map(bool, header["signed"])), None, None
    if "days.flows" in typed:
        days = built(Days, part_of(typed, "days"), signs=signs)
    if "covariates" in header:
        names = Names(map(str, header["covariates"]))
        covariates = built(Covariates, part_of(typed, "covariates"), names=names)
    annual = {k: x for k, x in part_of(typed, "annual").items() if k in _ANNUAL | _OF_FORMAT_3}
    model = spec.restored(Stored(typed, header["structure"]), signs)
    return Fitted(model, days, labels, annual, covariates)


def _sums(listed: list[list[int]]) -> Sums:
    sums = Sums(tuple(map(int, parts)) for parts in listed)
    if not all(parts and set(parts) <= set(sums.modelled) for parts in sums):
        raise ValueError("a site is the sum of sites that are not modelled")
    return sums
