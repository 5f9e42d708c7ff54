"""Tables of results, as CSV."""

import pandas as pd

from jaxhydro.io.atomic import PathLike, writing

_FORMULA_STARTS = ("=", "+", "-", "@")


def as_text(name: str) -> str:
    """A name on one line that a spreadsheet will not run as a formula."""
    name = name.replace("\r", " ").replace("\n", " ")
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name


def write_table(table: pd.DataFrame, path: PathLike, force: bool) -> None:
    guarded = table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    with writing(path, force) as partial:
        guarded.to_csv(partial, index=False, float_format="%.6g", errors="backslashreplace")
