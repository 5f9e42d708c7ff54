"""Ensembles as CSV: a row for each realization and step, with the metadata in a file beside it."""

import csv
import io
import json
from pathlib import Path

import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.base import Format, sidecar
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.metadata import (
    Json,
    columns_in,
    labelled,
    metadata_from,
    metadata_of,
    weighted_layout,
)
from jaxhydro.io.ensembles.rows import (
    KEYS,
    from_rows,
    last_columns,
    source_dates_in,
    tables_of,
    weight_column,
)
from jaxhydro.io.ensembles.stream import (
    SEPARATOR,
    SOURCE_DATE,
    VERSION,
    Labelled,
    Stream,
    require_version,
)
from jaxhydro.io.results import as_text


def size_of(stream: Stream) -> int:
    columns = stream.shape[2] + 2 * (stream.weights is not None) + stream.has_source_dates
    return stream.shape[0] * stream.shape[1] * (16 + 10 * columns)


def write(stream: Stream, path: Path, target: Path) -> Json:
    import pyarrow as pa
    import pyarrow.csv

    header = io.StringIO()
    csv.writer(header).writerow([*KEYS, *map(as_text, stream.column_names), *last_columns(stream)])
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    with path.open("wb") as file:
        file.write(header.getvalue().removesuffix("\r\n").encode(errors="replace") + b"\n")
        # As `str`, each date would take 112 bytes.
        for table in tables_of(stream, pa.array(stream.dates.astype("S13")).cast(pa.string())):
            pyarrow.csv.write_csv(table, file, options)
    return metadata_of(stream, with_source_dates=True) | weighted_layout(stream)


def _header(path: Path) -> list[str]:
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return next(csv.reader([file.readline(1_000_000)]), [])


def recognises(path: Path) -> bool:
    return _header(path)[:2] == KEYS


def read(source: Source) -> Labelled:
    import pyarrow as pa
    import pyarrow.csv

    path = source.path
    header = _header(path)
    if header[:2] != KEYS or len(header) < 3:
        raise InputError(
            "An ensemble's columns are realization, time and then the sites. "
            "To make one from a record, run jaxhydro generate."
        )
    about, dated, weighted = _about(path, header[2:])
    names = [str(number) for number in range(len(header))]
    types = [pa.int64(), pa.dictionary(pa.int32(), pa.string()), *[pa.float32()] * len(header[2:])]
    if dated:
        types[-1] = pa.date32()
    if weighted is not None:
        types[2 + weighted] = pa.float64()
    table = pyarrow.csv.read_csv(
        path,
        pyarrow.csv.ReadOptions(column_names=names, skip_rows=1),
        convert_options=pyarrow.csv.ConvertOptions(
            column_types=dict(zip(names, types, strict=True))
        ),
    )
    if not len(table):
        raise InputError("The ensemble is empty.")
    times = table["1"].combine_chunks()
    dates = np.array(times.dictionary.to_pylist(), "M8[D]")[times.indices.to_numpy()]
    sources = table[names[-1]] if dated else None
    table = table.rename_columns(header).select(range(len(header) - dated))
    numbers, dates, values, weights, columns = from_rows(table, dates, weighted)
    if about is not None and weighted is not None and weights is None:
        raise InputError("The column weight must have one value for each realization.")
    source_dates = None if sources is None else source_dates_in(sources, len(dates))
    return labelled(about or metadata_from(columns), numbers, dates, values, source_dates, weights)


def _about(path: Path, names: list[str]) -> tuple[Json | None, bool, int | None]:
    """Any metadata, whether the last column is of source dates, and which may be of weights."""
    dated = len(names) > 1 and names[-1] == SOURCE_DATE
    if not sidecar(path).is_file():
        return None, dated, weight_column(names[:-1] if dated else names)
    about = json.loads(sidecar(path).read_text(encoding="utf-8"))
    require_version(about.get("format_version", VERSION))  # a later format may have other columns
    dated = dated and SOURCE_DATE in about
    names = names[:-1] if dated else names
    described = [SEPARATOR.join(x) if "variables" in about else x.site for x in columns_in(about)]
    weighted = weight_column(names) if len(names) > len(described) else None
    if [*map(as_text, described)] != [name for at, name in enumerate(names) if at != weighted]:
        raise InputError(
            f"{sidecar(path).name} describes other sites. Remove it, or restore the columns."
        )
    return about, dated, weighted


FORMAT = Format(
    write, read, recognises, size_of, suffix=".csv", has_sidecar=True, has_source_dates=True
)
