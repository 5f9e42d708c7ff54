"""Ensembles as Arrow tables, with a row for each realization and step."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.stream import NO_DATE, SOURCE_DATE, SOURCE_TYPE, WEIGHT, Stream

if TYPE_CHECKING:
    import pyarrow as pa

KEYS = ["realization", "time"]
_VALUES = 1_000_000  # in a table


class RowBatch(NamedTuple):
    numbers: np.ndarray  # of the realizations
    dates: np.ndarray
    values: np.ndarray  # [realization, time, column]
    weights: np.ndarray | None
    names: list[str]  # of the columns of values


def last_columns(stream: Stream) -> list[str]:
    """Those after the values. Weights are a column, so that they outlast the metadata."""
    return [*([] if stream.weights is None else [WEIGHT]), *stream.streamed_coordinates]


def tables_of(stream: Stream, dates: "pa.Array") -> Iterator["pa.Table"]:
    """Each of whole realizations."""
    import pyarrow as pa

    size = max(_VALUES // (len(dates) * stream.shape[2]), 1)
    last, weights = last_columns(stream), stream.weights
    names = [*KEYS, *(f"site {x}" if x in KEYS + last else x for x in stream.column_names), *last]
    for rows, arrays in stream.by_variable():
        values = stream.side_by_side(arrays)
        for first in range(0, len(values), size):
            part, numbers = values[first : first + size], stream.numbers[rows][first : first + size]
            columns = [
                np.repeat(np.asarray(numbers, np.int64), len(dates)),
                pa.concat_arrays([dates] * len(part)),
                *np.ascontiguousarray(part.reshape(-1, part.shape[2]).T),
            ]
            if weights is not None:
                columns.append(np.repeat(weights[rows][first : first + size], len(dates)))
            if stream.has_source_dates:
                days = arrays[SOURCE_DATE][first : first + size].ravel()
                columns.append(pa.array(days, pa.date32(), mask=days == NO_DATE))
            yield pa.table(columns, names)


def source_dates_in(column: "pa.ChunkedArray", steps: int) -> np.ndarray:
    return column.to_numpy().astype(SOURCE_TYPE).reshape(-1, steps)


def weight_column(names: list[str]) -> int | None:
    """Which of the columns after the keys is named as weights are. It may yet be a site."""
    named = [at for at, name in enumerate(names) if name.strip().lower() == WEIGHT]
    return named[-1] if named and len(names) > 1 else None


def from_rows(table: "pa.Table", dates: np.ndarray, weighted: int | None = None) -> RowBatch:
    """Given each row's date, and any `weight_column`. That is a site if it changes over time."""
    numbers = table.column(0).to_numpy()
    steps = int((numbers != numbers[0]).argmax()) or len(numbers)
    if (
        len(numbers) % steps
        or (dates.reshape(-1, steps) != dates[:steps]).any()
        or (numbers.reshape(-1, steps) != numbers[::steps, None]).any()
    ):
        raise InputError("Each realization must have the same dates, in rows that lie together.")
    columns = [column.to_numpy().reshape(-1, steps) for column in table.columns[2:]]
    names, weights = table.column_names[2:], None
    if weighted is not None:
        own = columns[weighted]
        if np.array_equal(own, np.broadcast_to(own[:, :1], own.shape), equal_nan=True):
            weights = own[:, 0].copy()
            del columns[weighted], names[weighted]
        else:
            columns[weighted] = own.astype(np.float32)
    return RowBatch(numbers[::steps], dates[:steps], np.stack(columns, axis=2), weights, names)
