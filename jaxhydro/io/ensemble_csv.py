"""Ensembles as CSV: a row for each realization and step, with the metadata in a file beside it."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import xarray as xr

from jaxhydro.errors import InputError
from jaxhydro.io.atomic import writing
from jaxhydro.io.tables import as_text
from jaxhydro.labels.steps import from_axis, to_axis

_KEYS = ["realization", "time"]
_BLOCK_ROWS = 1_000_000


def files(path: Path) -> list[Path]:
    return [path, path.with_name(path.name + ".json")]


def write(flows: xr.DataArray, path: Path, force: bool) -> None:
    import pyarrow as pa
    import pyarrow.csv

    sites = flows["site"].values.tolist()
    header = io.StringIO()
    csv.writer(header).writerow([*_KEYS, *map(as_text, sites)])
    dates = pa.array(from_axis(flows["time"].values).astype(str))
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    about = {
        "format_version": 1,
        "variable": flows.name,
        "sites": sites,
        "record_mean": flows["record_mean"].values.tolist(),
    }

    with writing(files(path)[1], force) as about_file, writing(path, force) as table_file:
        about_file.write_text(json.dumps({**about, "attributes": flows.attrs}, indent=1) + "\n")
        with table_file.open("wb") as file:
            file.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
            block = max(1, _BLOCK_ROWS // len(dates))
            for first in range(0, len(flows), block):
                part = flows[first : first + block]
                columns = [
                    np.repeat(part["realization"].values, len(dates)),
                    pa.concat_arrays([dates] * len(part)),
                    *part.values.reshape(-1, len(sites)).T,
                ]
                names = [str(number) for number in range(len(columns))]
                pyarrow.csv.write_csv(pa.table(columns, names), file, options)


def has_header(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.readline(100).replace('"', "").split(",")[:2] == _KEYS
    except OSError:
        return False


def read(path: Path) -> xr.DataArray:
    import pyarrow as pa
    import pyarrow.csv

    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        header = next(csv.reader([file.readline(1_000_000)]), [])
    if header[:2] != _KEYS or len(header) < 3:
        raise InputError(
            "An ensemble's columns are realization, time and then the sites. "
            "To make one from a record, run jaxhydro generate."
        )
    names = [str(number) for number in range(len(header))]
    types = [pa.int64(), pa.dictionary(pa.int32(), pa.string()), *[pa.float32()] * len(header[2:])]
    table = pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(column_names=names, skip_rows=1),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True))
        ),
    )
    if not len(table):
        raise InputError("The ensemble is empty.")
    numbers, times = table["0"].to_numpy(), table["1"].combine_chunks()
    steps, order = len(times.dictionary), times.indices.to_numpy()
    if (
        len(numbers) % steps
        or (order.reshape(-1, steps) != order[:steps]).any()
        or (numbers.reshape(-1, steps) != numbers[::steps, None]).any()
    ):
        raise InputError("Each realization must have the same dates, in rows that lie together.")
    dates = np.array(times.dictionary.to_pylist(), "datetime64[D]")[order[:steps]]
    values = np.column_stack([table[name].to_numpy() for name in names[2:]])
    flows = xr.DataArray(
        values.reshape(-1, steps, len(header[2:])),
        coords={"realization": numbers[::steps], "time": to_axis(dates), "site": header[2:]},
        dims=(*_KEYS, "site"),
        name="flow",
    )
    return _with_metadata(flows, files(path)[1])


def _with_metadata(flows: xr.DataArray, path: Path) -> xr.DataArray:
    if not path.is_file():
        return flows
    about = json.loads(path.read_text(encoding="utf-8"))
    if [*map(as_text, about["sites"])] != flows["site"].values.tolist():
        raise InputError(f"{path.name} describes other sites. Remove it, or restore the columns.")
    labelled = flows.assign_coords(site=about["sites"], record_mean=("site", about["record_mean"]))
    return labelled.assign_attrs(about["attributes"]).rename(str(about["variable"]))
