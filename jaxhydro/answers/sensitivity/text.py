"""A table of sensitivities in words, and as JSON data."""

import math
from collections.abc import Hashable
from typing import Any

import pandas as pd

from jaxhydro.answers.sensitivity.experiment import CLEAR
from jaxhydro.answers.storage.text import terms_in_words
from jaxhydro.report.wording import change_name, columns, figure

_YEARS_SHOWN = 8


def sensitivity_summary(table: pd.DataFrame) -> dict[Hashable, Any]:
    rows = table.astype(object).where(table.notna(), None)  # JSON has no NaN
    return {**table.attrs, "derivatives": rows.to_dict("records")}


def in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """With three effects and their standard errors, in percent of the answer.

    `linear` is the derivative times the rise, `true` is from the rerun, and `without` is a year's
    influence. Each is relative to the answer in its own time step, and is NaN if that is zero.
    """
    about = table.attrs
    linear = 100 * about["rise"] / (about["derivative_value"] or math.nan)
    true = 100 / (about["value"] or math.nan)
    return table.assign(
        linear=table["derivative"] * linear,
        linear_error=table["error"] * linear,
        true=table["change"] * true,
        true_error=table["change_error"] * true,
        without=table["influence"] * linear / about["rise"],
        without_error=table["influence_error"] * linear / about["rise"],
    )


def derivative_label(table: pd.DataFrame) -> str:
    about = table.attrs
    label = f"derivative \N{MULTIPLICATION SIGN} {about['rise']:g}"
    same = about["derivative_step"] == about["step"]
    return label if same else f"{about['derivative_step']} {label}"


def headline(table: pd.DataFrame) -> str:
    about = table.attrs
    value = (
        f"{figure(about['value'], 4)} ± {figure(about['error'], 2)} {about['units'] or ''}".strip()
    )
    if about.get("uncertainty"):
        value += ", allowing for the record's length"
    if about["measure"] == "deployable_output":
        return f"Deployable output a year: {value}"
    kind = "Mean" if about["quantile"] is None else f"The {about['quantile']:g} quantile of the"
    if about["measure"] == "storage":
        return f"{kind} storage needed at a yield of {about['demand']:g}: {value}"
    return f"{kind} share of demand not met, at a yield of {about['demand']:g}: {value}"


def reservoir_lines(table: pd.DataFrame) -> list[str]:
    terms = terms_in_words(table.attrs, table.attrs.get("storage_units"))
    return [f"{title}: {text}." for title, text in terms.items()]


def sensitivity_text(table: pd.DataFrame) -> str:
    about, rows = table.attrs, in_percent(table)
    rows = rows.assign(text=_with_errors(rows, "linear"), true_text=_with_errors(rows, "true"))
    linear = derivative_label(table)
    years, climate = rows[rows["parameter"] == "year"], rows[rows["parameter"] != "year"]
    whole, months = climate[climate["part"] == "all"], climate[climate["part"] != "all"]
    lines = [
        f"{about['site'] or 'The system'}: {about['realizations']:,} realizations of "
        f"{about['years']} years, in {about['step']} steps.",
        *reservoir_lines(table),
        headline(table) + ".",
        "",
        "A row is the effect of a rise of 10%, or 0.1 in an autocorrelation, ± one standard error.",
        "The true change is from a rerun with the same random numbers.",
        "The derivative is the slope before the rise, and holds for small changes only.",
    ]
    if about["derivative_step"] != about["step"]:
        lines.append(
            f"Derivatives are of {about['derivative_step']} flows, for which the answer "
            f"is {figure(about['derivative_value'], 4)}."
        )
    cells = [
        [change_name(name, about["step"]), _signed(change), *percents]
        for name, change, *percents in whole[["parameter", "change", "true_text", "text"]].values
    ]
    lines += ["", *columns([["", "true change", "true change, %", f"{linear}, %"], *cells])]
    if not about["derivative_value"]:
        return "\n".join(lines)
    if len(months):
        grid = months.pivot(index="part", columns="parameter", values="text")
        grid = grid.loc[months["part"].unique(), months["parameter"].unique()]
        heading = ["in one month", *(change_name(name, about["step"]) for name in grid.columns)]
        lines += ["", f"By month ({linear}, %):"]
        lines += columns([heading, *([str(month), *row] for month, row in grid.iterrows())])
    if len(years):
        clear = years[years["without"].abs() > CLEAR * years["without_error"]]
        clear = clear.sort_values("without", key=abs, ascending=False)[:_YEARS_SHOWN]
        cells = [*map(list, zip(clear["part"], _with_errors(clear, "without"), strict=True))]
        lines += ["", "The recorded years that matter most (the change if one is left out, %):"]
        lines += columns(cells) or ["  None stands out from the noise. Use more realizations."]
    return "\n".join(lines)


def _with_errors(rows: pd.DataFrame, name: str) -> list[str]:
    pairs = zip(rows[name], rows[f"{name}_error"], strict=True)
    return ["n/a" if math.isnan(x) else f"{x:+.2f} ± {error:.2f}" for x, error in pairs]


def _signed(change: float) -> str:
    if math.isnan(change):
        return "n/a"
    return f"+{figure(change, 3)}" if change > 0 else figure(change, 3)
