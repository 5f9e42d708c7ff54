"""Parquet files, which are read as any other table."""

import io
from typing import Any

from jaxhydro.errors import damaged
from jaxhydro.io.reading.limits import require_size, require_unpacked_size
from jaxhydro.io.reading.table import Column, Table, cell_text

SIGNATURES = (b"PAR1",)


def table_of(data: bytes) -> Table:
    import pyarrow.parquet

    with damaged("a Parquet file"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        require_size(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        require_unpacked_size(sum(group.total_byte_size for group in groups))
        return frame_table(file.read().to_pandas())


def frame_table(table: Any) -> Table:
    """A pandas DataFrame as a table of text."""
    columns = []
    with damaged("a table"):
        table = table.reset_index(
            drop=table.index.dtype.kind == "i" and table.index.name is None and 0 in table.index
        )
        for number, (name, values) in enumerate(table.items(), 1):
            # By way of NumPy's own text, a float32 of 0.1 stays 0.1.
            cells = (
                values.to_numpy().astype(str).astype(float) if values.dtype == "float32" else values
            )
            columns.append(
                Column(number, "" if name == "index" else str(name), tuple(map(cell_text, cells)))
            )
    units = table.attrs.get("units")
    titles = [f"units: {units}"] if isinstance(units, str) else []
    return Table(columns, list(range(1, len(table) + 1)), ",", titles, "row")
