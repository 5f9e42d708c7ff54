"""Ensembles as HEC-DSS collections: one for each site, with a member for each realization.

Realization 0 at Lees Ferry is `//Lees Ferry/FLOW//1Month/C:000001|JAXHYDRO/`. Each value is stamped
with the end of its period, so January's is at 24:00 on 31 January. Rates have the data type
`PER-AVER`, and totals `PER-CUM`. Precipitation is `PRECIP-INC`, or `PRECIP` for a rate. The
attributes are JSON in the text records under `/JAXHYDRO/ENSEMBLE/ATTRIBUTES/`.

`jh.read_ensemble` also opens another program's file, if its collections differ only in location and
their members have the same dates.
"""

import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.data.variables import FLOW, PRECIPITATION, VARIABLES, Variable
from jaxhydro.errors import InputError, listing
from jaxhydro.io.dss import INTERVALS, dates_of, step_of, unit_of, variable_of
from jaxhydro.io.dss_library import (
    MOST_WEEKS,
    SIGNATURES,
    File,
    Pathname,
    Series,
    creating,
    reading,
    without_gap_codes,
)
from jaxhydro.io.ensembles.base import Format
from jaxhydro.io.ensembles.cf import legal_names, temperature_scale
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.metadata import Json, columns_in, labelled, metadata_of
from jaxhydro.io.ensembles.stream import Labelled, Stream

_RUN = "JAXHYDRO"
_ABOUT = f"/{_RUN}/ENSEMBLE/ATTRIBUTES///"
_MEMBER = re.compile(r"C:(\d{6})\|(.*)", re.IGNORECASE)
_MOST_MEMBERS = 999_999  # they are numbered with six digits
_LONGEST_PART = 64  # of a pathname
_TEXT_SIZE = 1_000_000  # hecdss reads no text of over 2 MB
_FIRST_DAY, _LAST_DAY = np.datetime64("1001-01-01"), np.datetime64("9998-12-31")  # four digits
_SPELLINGS = {"m3/s": "CMS", "acre-ft": "AC-FT", "degC": "DEG C", "degF": "DEG F"}
_BLOCK_BYTES = 6000  # a series is stored in blocks of a year, a decade or a century


def size_of(stream: Stream) -> int:
    return stream.shape[0] * stream.shape[2] * (10 * stream.shape[1] + _BLOCK_BYTES)


def write(stream: Stream, path: Path, target: Path) -> None:
    _require_storable(stream)
    parameters = _parameters(stream.variables)
    kinds = {each.name: _units_and_type(each, stream.is_dataset) for each in stream.variables}
    stamp, interval = steps.step_start(stream.dates[0], 1, stream.step), INTERVALS[stream.step]
    with _with_locks(path) as place, creating(place) as file:
        for rows, values in stream.by_column():
            for number, member in zip(stream.numbers[rows], values, strict=True):
                version = f"C:{number + 1:06d}|{_RUN}"
                for (each, site), own in zip(stream.columns, member.T, strict=True):
                    name = Pathname("", site, parameters[each.name], interval, version)
                    file.put_series(name, Series(own, stamp, *kinds[each.name]))
        # Without spaces, which the library strips from the ends of a text.
        described = metadata_of(stream)
        if stream.is_dataset:
            described["parameters"] = parameters
        about = json.dumps(described, separators=(",", ":")).replace(" ", r"\u0020")
        for piece, at in enumerate(range(0, len(about), _TEXT_SIZE)):
            file.put_text(f"{_ABOUT}{piece:06d}/", about[at : at + _TEXT_SIZE])
    # The library does not report every failure, so the last things that it stored are read back.
    try:
        with reading(path) as file:
            last = file.series(name)
            whole = last.first_stamp == stamp and np.array_equal(last.values, own)
            whole = whole and _about(file, file.catalog()[1]) is not None
    except InputError:
        whole = False
    if not whole:
        raise OSError("HEC-DSS did not store all of it")


@contextmanager
def _with_locks(path: Path) -> Iterator[Path]:
    """The library writes only where it can lock, so the file may be made elsewhere and moved."""
    if _has_locks(path.parent):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        if not _has_locks(Path(folder)):
            raise InputError(
                "The HEC-DSS library needs file locks, which neither the output's folder nor the "
                "temporary one has. Set TMPDIR to a folder on a local disk."
            )
        yield (place := Path(folder, "ensemble"))
        shutil.copyfile(place, path)


def _has_locks(folder: Path) -> bool:
    if sys.platform != "win32":
        with tempfile.TemporaryFile(dir=folder) as file:
            try:
                os.lockf(file.fileno(), os.F_TLOCK, 0)
            except OSError:
                return False
    return True


def _parameters(variables: list[Variable]) -> dict[str, str]:
    """The C part of each: HEC's own for a lone flow or precipitation, and otherwise its name."""
    usual, kinds = {}, [each.kind for each in variables]
    for each in variables:
        if each.kind == FLOW and kinds.count(FLOW) == 1:
            usual[each.name] = "FLOW"
        elif each.kind == PRECIPITATION and kinds.count(PRECIPITATION) == 1:
            usual[each.name] = "PRECIP-INC" if each.adds_up else "PRECIP"
    others = legal_names(
        [each.name for each in variables if each.name not in usual], usual.values()
    )
    for name, legal in others.items():
        if len(legal) > _LONGEST_PART:
            raise InputError(f"The name {name!r} is too long for a HEC-DSS pathname. Shorten it.")
    return usual | {name: legal.upper() for name, legal in others.items()}


def _units_and_type(variable: Variable, in_dataset: bool) -> tuple[str, str]:
    if variable.unit is None and variable.name in VARIABLES and not in_dataset:
        raise InputError("HEC-DSS files state their units. Fit the model with --units.")
    units = variable.unit.name if variable.unit else temperature_scale(variable.units)
    text = _SPELLINGS.get(units, units.upper()) if units else (variable.units or "").strip()
    if not (text and text.isascii() and text.isprintable()):
        raise InputError(
            f"HEC-DSS files state their units in ASCII, and {variable.name!r} is in "
            f"{variable.units or 'unknown units'}. Set its units; or write the others with "
            f"jaxhydro.write(ensemble.drop_vars({variable.name!r}), ...)."
        )
    return text, "PER-CUM" if variable.adds_up else "PER-AVER"


def _require_storable(stream: Stream) -> None:
    if stream.step not in INTERVALS:
        raise InputError(
            f"HEC-DSS has no {stream.step.label} interval. Choose days, weeks, months or years."
        )
    if stream.step is Step.WEEKLY and len(stream.dates) > MOST_WEEKS:
        raise InputError(
            f"The HEC-DSS library cannot store over {MOST_WEEKS:,} weeks in a series, and these "
            f"have {len(stream.dates):,}. Choose days or months, or 19 years at most."
        )
    last = steps.step_start(stream.dates[-1], 1, stream.step) - steps.DAY
    if stream.dates[0] < _FIRST_DAY or last > _LAST_DAY:
        raise InputError(
            f"HEC-DSS holds dates from {_FIRST_DAY} to {_LAST_DAY}, and these run from "
            f"{stream.dates[0]} to {last}. Use fewer years and more realizations, or give the "
            "ensemble other dates."
        )
    if (highest := int(np.max(stream.numbers))) >= _MOST_MEMBERS:
        raise InputError(
            f"A HEC-DSS collection has room for realizations 0 to {_MOST_MEMBERS - 1:,}, and not "
            f"for {highest:,}."
        )
    seen = set()
    for site in stream.sites:
        plain = site.isascii() and site.isprintable() and "/" not in site and site == site.strip()
        if not (plain and 0 < len(site) <= _LONGEST_PART):
            raise InputError(
                f"The site {site!r} cannot be part of a HEC-DSS pathname. Rename it with 1 to "
                f"{_LONGEST_PART} ASCII characters, no slash, and no space at either end."
            )
        if site.lower() in seen:
            raise InputError(f"Two sites are named {site!r} to HEC-DSS, which ignores case.")
        seen.add(site.lower())


def _about(file: File, texts: list[str]) -> Json | None:
    pieces = [file.text(name) for name in texts if name.upper().startswith(_ABOUT)]
    return json.loads("".join(pieces)) if pieces else None


def recognises(path: Path) -> bool:
    """Whether it is ours, or holds collections and no other series."""
    with path.open("rb") as raw:
        if not raw.read(8).startswith(SIGNATURES):
            return False
    with reading(path) as file:
        names, texts = file.catalog()
    ours = any(name.upper().startswith(_ABOUT) for name in texts)
    return ours or (bool(names) and all(_MEMBER.fullmatch(name.version) for name in names))


def _members(names: list[Pathname], about: Json | None) -> dict[tuple[int, str, str], Pathname]:
    """By number, location and, in a Dataset, parameter. A model may have added its results."""
    ours, several = about is not None, "parameters" in (about or {})
    found = [(name, x) for name in names if (x := _MEMBER.fullmatch(name.version))]
    found = [(name, x) for name, x in found if not ours or x[2].upper() == _RUN]
    if not found:
        raise InputError(
            "This HEC-DSS file holds no collection, so it is not an ensemble. "
            "To make one from a record, run jaxhydro generate."
        )
    kinds = {str(name._replace(location="*", version=f"C:*|{x[2]}")).upper() for name, x in found}
    if len(kinds) > (len(about["parameters"]) if about and several else 1):
        raise InputError(
            f"The collections are of several kinds: {listing(sorted(kinds))}. "
            "Copy those of one kind to a file of their own."
        )
    return {
        (int(x[1]), name.location.lower(), name.parameter.upper() if several else ""): name
        for name, x in found
    }


def read(source: Source) -> Labelled:
    with reading(source.path) as file:
        names, texts = file.catalog()
        about = _about(file, texts)
        members, ours = _members(names, about), about is not None
        firsts = {parameter: name for (*_, parameter), name in reversed(members.items())}
        samples = {parameter: file.series(name) for parameter, name in firsts.items()}
    first, sample = next(iter(firsts.values())), next(iter(samples.values()))
    dates = dates_of(first, sample)
    numbers = sorted({number for number, *_ in members})
    about = about or _described(list(members.values()), sample)
    parameters = about.get("parameters", {})
    columns = [(x.site.lower(), parameters.get(x.variable, "")) for x in columns_in(about)]
    if absent := [(n, *x) for n in numbers for x in columns if (n, *x) not in members]:
        raise InputError(f"The collection at {absent[0][1]!r} has no member {absent[0][0]}.")

    def values_of(file: File, number: int, site: str, parameter: str) -> np.ndarray:
        series = file.series(name := members[number, site, parameter])
        alike = series[1:] == samples[parameter][1:] and series.first_stamp == sample.first_stamp
        if not alike or len(series.values) != len(dates):
            raise InputError(
                f"{name} differs from {firsts[parameter]} in start, units, type or length."
            )
        return series.values if ours else without_gap_codes(series.values)

    def part(rows: slice) -> np.ndarray:
        with reading(source.path) as file:
            return np.array([[values_of(file, n, *x) for x in columns] for n in numbers[rows]]).mT

    values = source.array(part, (len(numbers), len(dates), len(columns)))
    # Other programs may number their members from zero.
    return labelled(about, np.array(numbers) - min(numbers[0], 1), dates, values)


def _described(names: list[Pathname], sample: Series) -> Json:
    """The metadata of another program's collections."""
    unit = unit_of(sample.units)
    units = {"units": unit.name if unit else sample.units} if sample.units else {}
    return {
        "variable": variable_of(names[0]) or FLOW,
        "sites": list({name.location.lower(): name.location for name in names}.values()),
        "attributes": {"step": step_of(names[0]).label, **units},
    }


FORMAT = Format(write, read, recognises, size_of, suffix=".dss")
