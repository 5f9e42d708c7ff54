"""Figures and tables of results, as files."""

import io
import re
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.data.conversion import as_record
from jaxhydro.data.provenance import PROVENANCE
from jaxhydro.data.steps import from_axis
from jaxhydro.errors import InputError, encodable
from jaxhydro.io.atomic import PathLike, writing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMULA_STARTS = ("=", "+", "-", "@")
_HEADING_WIDTH = 14  # in characters
_LEFT, _RIGHT = {"align": "left", "indent": 1}, {"align": "right"}


def read_table(path: PathLike) -> pd.DataFrame:
    """A small table under a header, as a spreadsheet of any locale saves it."""
    try:
        text = Path(path).expanduser().read_text(encoding="utf-8-sig").lstrip()
        delimiter = max(",;\t", key=text.partition("\n")[0].count)
        decimal = "," if delimiter != "," and re.search(r"\d,\d", text) else "."
        form: dict[str, Any] = {"sep": delimiter, "decimal": decimal, "skipinitialspace": True}
        # Rows that are longer than the header would be shifted or cut.
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            return pd.read_csv(io.StringIO(text), index_col=False, **form)
    except pd.errors.ParserWarning:
        raise InputError(f"The rows of {path} have more cells than its header.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} must be a CSV table with a header: {error}") from None


def write_figure(figure: "Figure", path: Path, force: bool) -> None:
    with writing(path, force) as partial, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a letter of a name that the font lacks
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=110)


def write_dataset(results: xr.Dataset, path: PathLike, force: bool) -> None:
    with writing(path, force) as partial:
        results.to_netcdf(partial, engine="h5netcdf")


def write_workbook(sheets: Mapping[str, tuple[str, pd.DataFrame]], path: Path) -> None:
    """A sheet for each table, under its note. Text stays text, and never becomes a formula."""
    import xlsxwriter

    contents = io.BytesIO()
    with xlsxwriter.Workbook(contents, {"in_memory": True}) as book:
        heading = {"bold": True, "text_wrap": True, "bottom": 1}
        over_text, over_numbers = (book.add_format(heading | x) for x in (_LEFT, _RIGHT))
        prose = book.add_format({"text_wrap": True, "valign": "top", **_LEFT})
        sizes = (
            book.add_format({"num_format": x, "valign": "top"})
            for x in ("General", "0.000", "0.0", "#,##0")
        )
        exact, small, middling, large = sizes
        for name, (note, table) in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.write_string(0, 0, encodable(note))
            sheet.freeze_panes(3, 1)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
            sheet.repeat_rows(2)
            # Not every program makes a row as high as its wrapped text.
            lines = max(len(textwrap.wrap(str(title), _HEADING_WIDTH)) for title in table)
            sheet.set_row(2, 15 * lines)
            for column, (title, cells) in enumerate(table.items()):
                texts = [len(x) for x in cells if isinstance(x, str)]
                sheet.set_column(column, column, min(max([_HEADING_WIDTH, *texts]) + 4, 100))
                style = over_text if texts else over_numbers
                sheet.write_string(2, column, encodable(str(title)), style)
                for row, cell in enumerate(cells, 3):
                    if isinstance(cell, str):
                        sheet.write_string(row, column, encodable(cell), prose)
                    elif cell is not None:
                        style = (
                            large if abs(cell) >= 1000 else middling if abs(cell) >= 10 else small
                        )
                        is_plain = abs(cell) < 0.01 or (cell % 1 == 0 and style is not large)
                        sheet.write_number(row, column, cell, exact if is_plain else style)
    path.write_bytes(contents.getvalue())


def as_text(name: str) -> str:
    """A name on one line that a spreadsheet will not run as a formula."""
    name = name.replace("\r", " ").replace("\n", " ")
    return f"'{name}" if name.lstrip().startswith(_FORMULA_STARTS) else name


def write_extended(flows: xr.DataArray, path: PathLike, force: bool) -> None:
    """A record from `extend`. A column of flags follows each site that has estimates."""
    step = as_record(flows).step
    table = {"date": [step.date_text(date) for date in from_axis(flows["time"].values)]}
    units = f" ({flows.attrs['units']})" if "units" in flows.attrs else ""
    for own in flows.transpose("site", "time"):
        name = as_text(str(own["site"].item()))
        table[f"{name}{units}"] = own.values.tolist()
        if own["estimated"].any():
            table[f"{name} flag"] = np.where(own["estimated"], "e", "").tolist()
    with writing(path, force) as partial:
        pd.DataFrame(table).to_csv(partial, index=False, float_format="%.10g")


def write_table(table: pd.DataFrame, path: PathLike, force: bool) -> None:
    """A table of `validate`. CSV has no attributes, so each row ends with its provenance."""
    stated = [table.attrs["provenance"][name] for name in table["ensemble"]]
    table = table.assign(**{x: [str(each.get(x, "")) for each in stated] for x in PROVENANCE})
    guarded = table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
    with writing(path, force) as partial:
        guarded.to_csv(partial, index=False, float_format="%.6g", errors="backslashreplace")
