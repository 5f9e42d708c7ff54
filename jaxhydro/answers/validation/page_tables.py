"""The tables of the report: statistics with their units, and each site's verdicts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxhydro.answers.validation.rows import about_variable
from jaxhydro.answers.validation.statistic_units import PERCENT, unit_of
from jaxhydro.report.wording import FAMILIES, significant, title


class Cells(NamedTuple):
    """One ensemble's part of a row."""

    median: str = ""
    low: str = ""
    high: str = ""
    rank: str = ""
    outside: bool = False  # whether the record is beyond the 5% or the 95% quantile
    bias: str = ""
    rmse: str = ""


class Row(NamedTuple):
    name: str
    unit: str
    record: str
    ensembles: dict[str, Cells]


class Table(NamedTuple):
    rows: list[Row]
    zeros: list[str]  # the statistics that are zero throughout, and get no row
    has_errors: bool  # whether bias and RMSE are shown


def statistics_table(rows: pd.DataFrame, errors: bool = False) -> Table:
    """Each statistic's unit and recorded value, and for each ensemble its range and rank."""
    found, zeros = [], []
    for _, own in rows.groupby(["statistic", "season", "level"], sort=False, dropna=False):
        about, each = about_variable(rows, own), own.to_dict("records")
        statistic, season, level = (each[0][x] for x in ("statistic", "season", "level"))
        name, unit = title(statistic, level, about["kind"]), unit_of(statistic, season, about)
        if statistic == "storage":  # its table is wide, and holds nothing else
            name = f"At {level:.0%} yield"
        if is_zero(own):
            zeros.append(name)
            continue
        scale = 100 if unit == PERCENT else 1
        cells = {row["ensemble"]: _cells(row, scale) for row in each}
        found.append(Row(name, unit, significant(scale * each[0]["record"]), cells))
    return Table(found, zeros, errors)


def is_zero(rows: pd.DataFrame) -> bool:
    """Whether the record and the ensembles' 5% to 95% ranges are all zero."""
    return bool((rows[["record", "q05", "q95"]].to_numpy() == 0).all())


def _cells(row: dict[Any, Any], scale: float) -> Cells:
    median, low, high = (significant(scale * row[x]) for x in ("q50", "q05", "q95"))
    rank, outside = _percent(row["rank"]), row["rank"] < 0.05 or row["rank"] > 0.95
    return Cells(
        median, low, high, rank, outside, _percent(row["bias"], "+"), _percent(row["rmse"])
    )


def _percent(share: float, sign: str = "") -> str:
    if not np.isfinite(share):
        return ""
    return f"{whole:{sign},}%" if (whole := round(100 * share)) else "0%"


def verdict_grid(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """One ensemble's verdict at each site, with a column for each family."""
    rows = table[(table["ensemble"] == name) & ~table["family"].isin(["", "sites"])]
    grid = rows.groupby(["site", "family"], sort=False)["verdict"].first().unstack(fill_value="")
    grid = grid.loc[rows["site"].unique(), [family for family in FAMILIES if family in grid]]
    return grid.rename(columns=lambda family: FAMILIES[family])
