"""The limits on the size of a file."""

from jaxhydro.errors import InputError

# A century of days at 100 sites takes about 30 MB, and has under 4 million cells.
MOST_BYTES = 250_000_000
MOST_UNPACKED_BYTES = 500_000_000
MOST_CELLS = 50_000_000
MOST_SITES = 20_000  # a table may also hold an ensemble, with a column for each realization


def require_size(rows: int, columns: int) -> None:
    if columns > MOST_SITES + 10:
        raise InputError(f"It has {columns:,} columns or sites, and the limit is {MOST_SITES:,}.")
    if rows * columns > MOST_CELLS:
        raise InputError(f"The table is larger than the limit of {MOST_CELLS:,} cells.")


def require_unpacked_size(size: int, most: int = MOST_UNPACKED_BYTES) -> None:
    if size > most:
        raise InputError(f"Unpacked, it is larger than the limit of {most // 10**6} MB.")
