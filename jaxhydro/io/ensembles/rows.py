"""Ensembles as Arrow tables, with a row for each realization and step."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.io.ensembles.stream import NO_DATE, SOURCE_DATE, SOURCE_TYPE, Stream

if TYPE_CHECKING:
    import pyarrow as pa

KEYS = ["realization", "time"]
_VALUES = 1_000_000  # in a table


def tables_of(stream: Stream, dates: "pa.Array") -> Iterator["pa.Table"]:
    """Each of whole realizations."""
    import pyarrow as pa

    size = max(_VALUES // (len(dates) * stream.shape[2]), 1)
    last = stream.streamed_coordinates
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
            if last:
                days = arrays[SOURCE_DATE][first : first + size].ravel()
                columns.append(pa.array(days, pa.date32(), mask=days == NO_DATE))
            yield pa.table(columns, names)


def source_dates_in(column: "pa.ChunkedArray", steps: int) -> np.ndarray:
    return column.to_numpy().astype(SOURCE_TYPE).reshape(-1, steps)


def from_rows(table: "pa.Table", dates: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The realizations' numbers, their dates and their values, given each row's date."""
    numbers = table.column(0).to_numpy()
    steps = int((numbers != numbers[0]).argmax()) or len(numbers)
    if (
        len(numbers) % steps
        or (dates.reshape(-1, steps) != dates[:steps]).any()
        or (numbers.reshape(-1, steps) != numbers[::steps, None]).any()
    ):
        raise InputError("Each realization must have the same dates, in rows that lie together.")
    values = np.column_stack([column.to_numpy() for column in table.columns[2:]])
    return numbers[::steps], dates[:steps], values.reshape(-1, steps, values.shape[1])
