"""A study's TOML file, and the files that it names."""

import hashlib
import inspect
import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import xarray as xr

import jaxhydro as jh
from jaxhydro.answers.systems.file import nearest, read_toml
from jaxhydro.data.conversion import as_record, in_period
from jaxhydro.errors import InputError, listing

STUDY, MANIFEST, INPUTS = "study.toml", "manifest.json", "inputs"
FORMAT, FORMAT_VERSION = "jaxhydro study", 1
_SIZES = ("years", "realizations")

Tables = dict[str, Any]  # JSON data


class Input(NamedTuple):
    path: Path
    copy: str  # its name in the study's folder
    contents: bytes


@dataclass(frozen=True)
class StudyPlan:
    """The checked tables of a study's file.

    Attributes:
        inputs: By the path that the file states. The file itself comes first, under "".
    """

    options: Tables
    inputs: dict[str, Input]

    def path(self, stated: str) -> Path:
        return self.inputs[stated].path

    def read(self, table: Tables) -> Any:
        keywords = {key: x for key, x in table.items() if key not in ("file", "period")}
        try:
            found = jh.read(self.path(table["file"]), **keywords)
            return in_period(found, str(table["period"])) if "period" in table else found
        except InputError as error:
            named = "" if table["file"] in str(error) else f"{table['file']}: "
            raise InputError(f"{named}{error}") from None

    def record(self) -> xr.DataArray | xr.Dataset:
        """Those of all the files, side by side."""
        parts = [(x["file"], self.read(x)) for x in self.options["records"]]
        return parts[0][1] if len(parts) == 1 else _joined(parts)


def sha256(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()


def plan_in(source: Path) -> StudyPlan:
    """From a study's file; or from a study's folder, with its copies of the inputs."""
    source, copies = source.expanduser(), {}
    if source.is_dir():
        copies = {
            name: PurePath(x["copy"]).name for name, x in manifest_in(source)["inputs"].items()
        }
        source = source / INPUTS / STUDY
    tables = json.loads(json.dumps(read_toml(source), default=str))  # with TOML's dates as text
    try:
        files = _checked(tables)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    inputs = {"": Input(source, STUDY, source.read_bytes())}
    for stated in dict.fromkeys(files):
        path = source.parent / copies.get(stated, Path(stated).expanduser())
        try:
            contents = path.read_bytes()
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise InputError(f"{source} names {path}, which cannot be read: {cause}.") from None
        copy = PurePath(stated).name
        while copy.lower() in (x.copy.lower() for x in inputs.values()):
            copy = f"{len(inputs)}-{copy}"
        inputs[stated] = Input(path, copy, contents)
    return StudyPlan(tables, inputs)


def manifest_in(folder: Path) -> Tables:
    path = folder.expanduser() / MANIFEST
    try:
        found = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        found = None
    if not isinstance(found, dict) or found.get("format") != FORMAT:
        raise InputError(f"{folder} is not a study's folder: it has no readable {MANIFEST}.")
    if found.get("format_version") != FORMAT_VERSION:
        raise InputError(f"{path} is from a later version of jaxhydro. Upgrade to open it.")
    parts = [found.get(x) for x in ("inputs", "options", "versions", "files", "figures")]
    if not all(isinstance(x, dict) for x in parts) or not all(
        isinstance(x, dict) and {"copy", "sha256"} <= x.keys() for x in found["inputs"].values()
    ):
        raise InputError(f"{path} is damaged.")
    return dict(found)


def _keywords(function: Callable[..., Any], *but: str) -> list[str]:
    """A study's keys are those of the functions that it calls."""
    return [x for x in inspect.signature(function).parameters if x not in (*but, "progress")]


def _table(value: Any, place: str, keys: Iterable[str], needed: Iterable[str] = ()) -> Tables:
    if not isinstance(value, dict):
        raise InputError(f"{place} must be a table of keys; got {value!r}.")
    for key in value.keys() - set(keys):
        name = f"{place}.{key}".lstrip(".")
        raise InputError(f"The key {name} is not known. {nearest(key, keys, 'keys')}")
    if lacking := [repr(x) for x in needed if x not in value]:
        raise InputError(f"{place or 'The study'} lacks the key {listing(lacking)}.")
    return value


def _checked(tables: Tables) -> list[str]:
    """Refuse a key that is misspelt or lacking. Returns the files that are named."""
    top = ("title", "seed", "system", "show", "records", "model", "ensemble", "stress")
    _table(tables, "", (*top, "optimization"), ("seed", "system", "records"))
    if isinstance(tables["records"], dict):
        tables["records"] = [tables["records"]]
    if not isinstance(tables["records"], list) or not tables["records"]:
        raise InputError('Give each record a table [[records]], with a key such as file = "q.csv".')
    read = {f"records[{at}]": x for at, x in enumerate(tables["records"], 1)}
    model = _table(tables.get("model", {}), "model", _keywords(jh.fit, "record", "covariates"))
    read |= {"model.paleo": model["paleo"]} if "paleo" in model else {}
    keys = ("file", "period", *_keywords(jh.read, "path"))
    files = {f"{k}.file": _table(x, k, keys, ["file"])["file"] for k, x in read.items()}
    files["system"] = tables["system"]

    keys = (*_SIZES, "step", "warm_up", "draws", "scenario")
    ensemble = _table(tables.get("ensemble", {}), "ensemble", keys)
    if not isinstance(ensemble.get("scenario", {}), dict):
        raise InputError("ensemble.scenario must be a table of changes, such as {mean = -0.1}.")
    if "stress" in tables:
        stress = _table(tables["stress"], "stress", (*_SIZES, "grid", "projections"), ["grid"])
        files |= {"stress.projections": stress["projections"]} if "projections" in stress else {}
    keys = (*_SIZES, *_keywords(jh.systems.optimize, "system", "flows", "warm_up", "report"))
    _table(tables.get("optimization", {}), "optimization", keys)
    for place, text in (files | {x: tables[x] for x in ("title", "show") if x in tables}).items():
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"{place} must be text in quotation marks; got {text!r}.")
    return [*files.values()]


def _joined(parts: list[tuple[str, Any]]) -> xr.DataArray | xr.Dataset:
    """Each file adds sites or variables, and none may change or repeat another's."""
    sets = [(file, x if isinstance(x, xr.Dataset) else x.to_dataset()) for file, x in parts]
    stated: dict[str, tuple[str, Any]] = {}  # what all files must share, and the first to state it
    held: dict[tuple[str, str], str] = {}
    for file, own in sets:
        record = as_record(own)
        weekday = record.start.astype(int) % 7 if record.step.label == "weekly" else None
        shared = {"time step": record.step.label, "day on which weeks start": weekday}
        shared |= {f"units of {x.name}": x.units or "none" for x in record.variables}
        for name, value in shared.items():
            other, first = stated.setdefault(name, (file, value))
            if first != value:
                values = f": {first} and {value}" if isinstance(value, str) else ""
                raise InputError(f"{other} and {file} differ in the {name}{values}.")
        for pair in ((x.name, site) for x in record.variables for site in x.sites):
            if pair in held:
                raise InputError(
                    f"{held[pair]} and {file} both give the {pair[0]} at {pair[1]!r}. Name each "
                    "site with site_name, or choose among them with columns."
                )
            held[pair] = file
    whole = xr.merge([x for _, x in sets], compat="no_conflicts", join="outer")
    whole = as_record(whole.sel(site=[*dict.fromkeys(site for _, site in held)])).to_xarray()
    return whole if len(whole) > 1 else next(iter(whole.values()))
