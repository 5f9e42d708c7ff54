"""Ensembles for RiverWare: a folder for each trace, with a file for each site.

Realization r is trace r + 1, so that the parts of a job array can be put in one folder. But
RiverWare runs traces in sequence, so a weighted selection is traces 1 to N, whatever its numbers.

Each file is a data file for a control file-executable DMI: `start_date`, the end of the first step;
`units`; `scale`; then a value on each line. A step's total is stated as a rate, and a multiple of a
unit as a scale. The values are not converted.
"""

import json
import re
from pathlib import Path

import numpy as np

from jaxhydro.data import steps
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit, recognise
from jaxhydro.data.variables import VARIABLES, Variable, kind_of
from jaxhydro.errors import InputError, listing, warn
from jaxhydro.io.ensembles.base import Format, safe_names
from jaxhydro.io.ensembles.cf import temperature_scale
from jaxhydro.io.ensembles.lazy_arrays import Source, signature_of
from jaxhydro.io.ensembles.metadata import (
    Json,
    columns_in,
    labelled,
    metadata_from,
    metadata_of,
    weighted_layout,
)
from jaxhydro.io.ensembles.stream import WEIGHT, WEIGHTED_VERSION, Labelled, Stream

Header = dict[str, str]  # of a file, by keyword

_ABOUT = "jaxhydro.json"
_WEIGHT = "weight.txt"  # in each trace's folder, which may be copied without the JSON file
_TRACE = re.compile(r"trace([1-9]\d*)")
_START = re.compile(r"(\d+)-(\d+)-(\d+)\s+24:00")
_KEYWORD = re.compile(r"\s*([a-z_]+)\s*:(.*)", re.IGNORECASE)
_SPELLINGS = {"m3/s": "cms", "MGD": "mgd"}
# RiverWare's units are one word, and a multiple of them goes on the line `scale`.
_MULTIPLES = {
    "kaf": ("acre-ft", 1e3),
    "maf": ("acre-ft", 1e6),
    "ML": ("m3", 1e3),
    "hm3": ("m3", 1e6),
    "GL": ("m3", 1e6),
    "km3": ("m3", 1e9),
    "L": ("m3", 1e-3),
}
_PERIODS = {"week": ("day", 1 / 7), "quarter": ("year", 4.0)}
_DEGREES = {"degC": "C", "degF": "F"}
_STEPS = (Step.DAILY, Step.MONTHLY, Step.ANNUAL)
_SMALLEST_FILE = 4096


def size_of(stream: Stream) -> int:
    return stream.shape[0] * stream.shape[2] * (10 * stream.shape[1] + _SMALLEST_FILE)


def write(stream: Stream, path: Path, target: Path) -> None:
    import pyarrow as pa
    import pyarrow.csv

    headers = [_header(stream, each) for each, _ in stream.columns]
    numbers, weights = np.asarray(stream.numbers), stream.weights
    names = safe_names(stream.column_names, [] if weights is None else [_WEIGHT])
    traces = numbers + 1 if weights is None else np.arange(1, len(numbers) + 1)
    if np.ptp(traces) >= len(traces):
        warn(
            "RiverWare runs traces in sequence, and these realizations' numbers have gaps. For "
            f"trace1 to trace{len(traces)}, first assign_coords(realization=range({len(traces)}))."
        )
    options = pyarrow.csv.WriteOptions(include_header=False)
    path.mkdir()
    for rows, values in stream.by_column():
        for row, trace in enumerate(values, rows.start):
            (folder := path / f"trace{traces[row]}").mkdir()
            if weights is not None:
                (folder / _WEIGHT).write_text(f"{weights[row]}\n")
            columns = np.ascontiguousarray(trace.T)
            for name, header, series in zip(names, headers, columns, strict=True):
                with (folder / name).open("xb") as file:
                    file.write(header)
                    pyarrow.csv.write_csv(pa.table([series], ["value"]), file, options)
    listed = {f"trace{trace}": int(number) for trace, number in zip(traces, numbers, strict=True)}
    about = {**metadata_of(stream), **weighted_layout(stream), "files": names, "traces": listed}
    (path / _ABOUT).write_text(json.dumps(about, indent=1) + "\n")


def _header(stream: Stream, variable: Variable) -> bytes:
    """RiverWare dates a step by its end."""
    if (stated := _stated(variable, stream.step)) is None:
        if variable.name in VARIABLES and not stream.is_dataset:
            raise InputError("RiverWare files state their units. Fit the model with --units.")
        raise InputError(
            "RiverWare files state their units, which must be of water or degrees C or F, and "
            f"{variable.name!r} is in {variable.units or 'unknown units'}. Set its units; or write "
            f"the others with jaxhydro.write(ensemble.drop_vars({variable.name!r}), ...)."
        )
    if stream.step is Step.WEEKLY:
        raise InputError(
            "Weeks are not written for RiverWare, since a trace's file would not tell them from "
            "days. Choose days, months or years, or another format."
        )
    if stream.step not in _STEPS:
        raise InputError(
            f"RiverWare has no {stream.step.label} step. Choose days, months or years."
        )
    end = steps.step_start(stream.dates[0], 1, stream.step) - steps.DAY
    date = "-".join(str(int(part)) for part in str(end).split("-"))
    units, scale = stated
    return f"start_date: {date} 24:00\nunits: {units}\nscale: {scale:.12g}\n".encode()


def _stated(variable: Variable, step: Step) -> tuple[str, float] | None:
    """The units and scale of a variable's files, if RiverWare has such units."""
    if degrees := _DEGREES.get(temperature_scale(variable.units) or ""):
        return degrees, 1.0
    if (unit := variable.unit) is None:
        return None
    if unit.is_rate or variable.adds_up:
        return _units_and_scale(unit, step)
    return _MULTIPLES.get(unit.name, (unit.name, 1.0))  # a state, such as a depth of snow


def _units_and_scale(unit: Unit, step: Step) -> tuple[str, float]:
    """A value times the scale is in these units. RiverWare takes a step's total as a rate."""
    if unit.is_rate and "/" not in unit.name:
        return _SPELLINGS.get(unit.name, unit.name), 1.0
    volume, _, period = unit.name.partition("/")
    volume, scale = _MULTIPLES.get(volume, (volume, 1.0))
    period, factor = _PERIODS.get(period, (period or step.noun, 1.0))
    return _SPELLINGS.get(f"{volume}/{period}", f"{volume}/{period}"), scale * factor


def recognises(path: Path) -> bool:
    """Whether a folder holds traces and nothing else."""
    names = [each.name for each in path.iterdir() if each.name != _ABOUT and each.name[0] != "."]
    return bool(names) and all(map(_TRACE.fullmatch, names))


def read(source: Source) -> Labelled:
    path, source = source.path, source.watching(source.path / _ABOUT)
    numbers = sorted(int(x[1]) for each in path.iterdir() if (x := _TRACE.fullmatch(each.name)))
    if (path / _ABOUT).is_file():
        about = json.loads((path / _ABOUT).read_text(encoding="utf-8"))
        files, realizations = safe_names(about["files"]), _realizations(about, numbers)
        weights = None
    else:
        files = sorted(each.name for each in (path / f"trace{numbers[0]}").iterdir())
        if (weights := _weights(path, numbers)) is not None:
            files.remove(_WEIGHT)
        about, realizations = metadata_from(files), [number - 1 for number in numbers]

    def signature(number: int) -> int:
        """A hash of the state of a trace's files, which are too many to check all at each read."""
        return hash(tuple(signature_of(path / f"trace{number}" / name) or 0 for name in files))

    signatures = [*map(signature, numbers)]

    def contents(number: int, name: str) -> tuple[Header, np.ndarray]:
        return _parsed((path / f"trace{number}" / name).read_text(encoding="utf-8-sig"))

    header, sample = contents(numbers[0], files[0])
    columns = dict(zip(files, columns_in(about), strict=True))
    firsts = {column.variable: name for name, column in reversed(columns.items())}
    headers = {variable: contents(numbers[0], name)[0] for variable, name in firsts.items()}
    if "attributes" in about:
        step, factors = _agreed_step(about, headers), dict.fromkeys(headers, 1.0)
    else:
        step, factors = _add_attributes(about, headers)
    if len({_end_of_first(own) for own in headers.values()}) > 1:
        raise InputError("The files of the first trace start on different dates.")
    start = steps.step_start(_end_of_first(header) + steps.DAY, -1, step)

    def series(number: int, name: str) -> np.ndarray:
        own, values = contents(number, name)
        if own != headers[columns[name].variable] or len(values) != len(sample):
            raise InputError(
                f"trace{number}/{name} differs from the first file in its header or length."
            )
        return values * factors[columns[name].variable]

    def part(rows: slice) -> np.ndarray:
        try:
            return np.array([[series(n, name) for name in files] for n in numbers[rows]]).mT
        finally:
            if [*map(signature, numbers[rows])] != signatures[rows]:
                raise source.changed()

    values = source.array(part, (len(numbers), len(sample), len(files)))
    dates = steps.step_starts(start, len(sample), step)
    return labelled(about, realizations, dates, values, weights=weights)


def _realizations(about: Json, traces: list[int]) -> list[int]:
    """The number of the realization in each trace's folder. None that is listed may be missing."""
    listed, stored = about.get("traces", {}), about.get("per_realization", {})
    remedy = f'take its line out of "traces" in {_ABOUT} to read the others'
    if "traces" not in about and WEIGHT in stored.get("coordinates", ()):  # a selection of format 2
        listed = {f"trace{number + 1}": number for number in stored["numbers"]}
        remedy = f"remove {_ABOUT} to read the others without their weights"
    found = {f"trace{trace}": trace - 1 for trace in traces}
    if missing := [name for name in listed if name not in found]:
        raise InputError(
            f"{_ABOUT} lists folders that are missing: {listing(missing)}. "
            f"Restore each, or {remedy}."
        )
    added = [name for name in found if name not in listed]
    if added and about.get("format_version") == WEIGHTED_VERSION:
        raise InputError(
            f"{added[0]} was not written with the others, and so has no weight among them. "
            "Remove it, or write the ensemble again."
        )
    return [listed.get(name, number) for name, number in found.items()]


def _weights(path: Path, traces: list[int]) -> np.ndarray | None:
    """Those in the traces' own folders. A site's file of that name would have a header."""
    files = [path / f"trace{trace}" / _WEIGHT for trace in traces]
    if not files[0].is_file() or _parsed(files[0].read_text(encoding="utf-8-sig"))[0]:
        return None
    return np.array([float(file.read_text(encoding="utf-8-sig")) for file in files])


def _parsed(text: str) -> tuple[Header, np.ndarray]:
    """The lines `keyword: value`, which come first, and then the values."""
    lines, header, count = text.strip().splitlines(), {}, 0
    while count < len(lines) and (found := _KEYWORD.fullmatch(lines[count])):
        header[found[1].lower()] = found[2].strip()
        count += 1
    return header, np.array(lines[count:], np.float32)


def _end_of_first(header: Header) -> np.datetime64:
    if not (found := _START.match(header.get("data_date", header.get("start_date", "")))):
        raise InputError(
            "A trace's file must begin with a line such as 'start_date: 2027-1-31 24:00'."
        )
    return steps.month_start(int(found[1]), int(found[2])) + steps.DAY * (int(found[3]) - 1)


def _agreed_step(about: Json, headers: dict[str, Header]) -> Step:
    """That of the metadata, whose units must be those of each variable's files."""
    step = Step.named(about.get("step") or about["attributes"]["step"])
    for name, header in headers.items():
        attributes = about.get("variables", {}).get(name, about["attributes"])
        kind = name if name in VARIABLES else kind_of(name, attributes)
        variable = Variable(name, kind, attributes.get("units"), ())
        # Files of format 1 have no scale, and spell some units otherwise.
        if "scale" in header and (stated := _stated(variable, step)):
            units, scale = stated
            if header.get("units") != units or not np.isclose(float(header["scale"]), scale):
                raise InputError(
                    f"The traces' units and scale are not the {variable.units} that {_ABOUT} "
                    "states. Remove that file to read them as they are."
                )
    return step


def _add_attributes(about: Json, headers: dict[str, Header]) -> tuple[Step, dict[str, float]]:
    """Take them from the files. It gives the step, and each variable's factor to its units."""
    factors = {}
    for name, header in headers.items():
        attributes, factors[name] = _attributes(header)
        if "variables" in about:
            about["variables"][name] = {"units": header.get("units", ""), **attributes}
    about["attributes"] = {"step": attributes["step"]} if "variables" in about else attributes
    return Step.named(attributes["step"]), factors


def _attributes(header: Header) -> tuple[dict[str, str], float]:
    """With the factor that puts the values in their units.

    A rate does not name its step, which is then a month if it ends with one.
    """
    text, after = header.get("units", ""), _end_of_first(header) + steps.DAY
    scale = float(header.get("scale", 1))
    text = text.replace("1000 acre-ft", "kaf").replace("liters/sec", "L/s")  # of format 1
    stated = [step for step in _STEPS[1:] if text.endswith(f"/{step.noun}")]
    step = next(iter(stated), Step.MONTHLY if after == after.astype("M8[M]") else Step.DAILY)
    if "timestep" in header:
        named = {f"1 {each.noun}": each for each in _STEPS}
        if (key := " ".join(header["timestep"].lower().split())) not in named:
            raise InputError(f"The timestep must be 1 DAY, 1 MONTH or 1 YEAR, not {key.upper()}.")
        step = named[key]
    unit = recognise(text, step)
    if unit and scale != 1:
        volume, slash, period = unit.name.partition("/")
        for name, multiple in _MULTIPLES.items():
            if multiple == (volume, scale) and (scaled := recognise(name + slash + period, step)):
                unit, scale = scaled, 1.0
                break
    return {"step": step.label, **({"units": unit.name} if unit else {})}, scale


FORMAT = Format(write, read, recognises, size_of, is_folder=True)
