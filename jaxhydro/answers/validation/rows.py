"""Choosing rows of a validation table, and finding what they are of."""

from typing import Any

import pandas as pd

from jaxhydro.errors import InputError


def require(rows: pd.DataFrame, what: str) -> pd.DataFrame:
    if rows.empty:
        raise InputError(f"The table has no {what}.")
    return rows


def of_variable(rows: pd.DataFrame, variable: str | None) -> pd.DataFrame:
    if rows.empty or "variable" not in rows:
        return rows
    variable = rows["variable"].iloc[0] if variable is None else variable
    return require(rows[rows["variable"] == variable], f"such statistic of {variable!r}")


def of_statistic(
    table: pd.DataFrame, statistic: str, site: str | None, variable: str | None
) -> pd.DataFrame:
    """At one site and of one variable; by default the first."""
    rows = require(table[table["statistic"] == statistic], f"statistic {statistic!r}")
    rows = of_variable(rows, variable)
    site = rows["site"].iloc[0] if site is None else site
    return require(rows[rows["site"] == site], f"{statistic} at {site!r}")


def about_variable(table: pd.DataFrame, rows: pd.DataFrame) -> dict[Any, Any]:
    """The kind and units of the variable that `rows` are of."""
    name = rows["variable"].iloc[0] if "variable" in rows else None
    return dict(table.attrs.get("variables", {}).get(name, table.attrs))
