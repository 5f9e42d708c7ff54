"""Ensembles as Parquet, laid out as the CSV is. A row group holds whole realizations."""

import json
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.base import Format
from jaxhydro.io.ensembles.lazy_arrays import Source
from jaxhydro.io.ensembles.metadata import (
    columns_in,
    labelled,
    metadata_from,
    metadata_of,
    weighted_layout,
)
from jaxhydro.io.ensembles.rows import (
    KEYS,
    RowBatch,
    from_rows,
    source_dates_in,
    tables_of,
    weight_column,
)
from jaxhydro.io.ensembles.stream import SOURCE_DATE, SOURCE_TYPE, WEIGHT, Labelled, Stream

_KEY = b"jaxhydro"
_MOST_METADATA = 99_000_000  # bytes; by default Arrow refuses to read over 100 million


def size_of(stream: Stream) -> int:
    return 4 * math.prod(stream.shape) + 2 * math.prod(stream.shape[:2])


def write(stream: Stream, path: Path, target: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet

    if len(json.dumps(metadata_of(stream))) > _MOST_METADATA:
        raise InputError(
            f"The coordinates {', '.join(stream.per_realization)} are too large for Parquet's "
            "metadata. Write netCDF or Zarr, or fewer realizations to each file."
        )
    if stream.is_dataset and len(set(stream.column_names)) < stream.shape[2]:
        raise InputError("Two columns would have the same name. Rename the variables without '@'.")
    tables = tables_of(stream, pa.array(stream.dates))
    first, repeated = next(tables), KEYS if stream.weights is None else [*KEYS, WEIGHT]
    with pyarrow.parquet.ParquetWriter(path, first.schema, use_dictionary=repeated) as file:
        file.write_table(first, len(first))
        for table in tables:
            file.write_table(table, len(table))
        about = metadata_of(stream, with_source_dates=True) | {"numbers": _spans(stream.numbers)}
        file.add_key_value_metadata({_KEY: json.dumps(about | weighted_layout(stream))})


def _spans(numbers: range | np.ndarray) -> list[list[int]]:
    """As the first and the count of each run."""
    numbers = np.asarray(numbers, np.int64)
    firsts = np.flatnonzero(np.diff(numbers, prepend=numbers[0]) != 1)
    return np.transpose([numbers[firsts], np.diff(firsts, append=len(numbers))]).tolist()


def recognises(path: Path) -> bool:
    import pyarrow.parquet

    return pyarrow.parquet.read_schema(path).names[:2] == KEYS


def read(source: Source) -> Labelled:
    import pyarrow.parquet

    path = source.path
    layout = pyarrow.parquet.read_metadata(path)
    names = layout.schema.names
    last_type = layout.schema.column(len(names) - 1).logical_type.type
    dated = names[-1] == SOURCE_DATE and last_type in ("DATE", "TIMESTAMP")

    about = json.loads(layout.metadata[_KEY]) if _KEY in (layout.metadata or {}) else None
    # The metadata has the weights too, so that no more than the first rows need be read for them.
    names_read = (
        names[: -1 if dated else None] if about is None else names[: 2 + len(columns_in(about))]
    )

    def contents(groups: range) -> RowBatch:
        with pyarrow.parquet.ParquetFile(path) as file:
            table = file.read_row_groups(groups, names_read)
        weighted = weight_column(names_read[2:]) if about is None else None
        return from_rows(table, table.column(1).to_numpy().astype("M8[D]"), weighted)

    def sources_in(groups: range) -> np.ndarray:
        with pyarrow.parquet.ParquetFile(path) as file:
            return source_dates_in(file.read_row_groups(groups, names[-1:]).column(0), len(dates))

    if about is None:
        numbers, dates, values, weights, columns = contents(every := range(layout.num_row_groups))
        days = sources_in(every) if dated else None
        return labelled(metadata_from(columns), numbers, dates, values, days, weights)
    dates = contents(range(1)).dates
    sizes = [layout.row_group(at).num_rows // len(dates) for at in range(layout.num_row_groups)]
    starts = np.cumsum([0, *sizes])

    def part(read: Callable[[range], np.ndarray], rows: slice) -> np.ndarray:
        first, end = rows.start, rows.stop
        groups = range(np.searchsorted(starts, first, "right") - 1, np.searchsorted(starts, end))
        return read(groups)[first - starts[groups[0]] :][: end - first]

    numbers = np.concatenate([first + np.arange(count) for first, count in about["numbers"]])
    shape, sources = (starts[-1], len(dates), len(columns_in(about))), None
    if dated:
        sources = source.array(partial(part, sources_in), shape[:2], SOURCE_TYPE)
    on_disk = source.array(partial(part, lambda groups: contents(groups).values), shape)
    return labelled(about, numbers, dates, on_disk, sources)


FORMAT = Format(write, read, recognises, size_of, suffix=".parquet", has_source_dates=True)
