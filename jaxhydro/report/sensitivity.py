"""A table of sensitivities in words."""

import pandas as pd

from jaxhydro.report.wording import columns, figure

CHANGE = 0.1
LABELS = {
    "demand": "demand",
    "capacity": "capacity",
    "mean": "mean flow",
    "variability": "variability",
    "persistence": "persistence",
    "amounts": "wet-day amounts",
    "wet_spells": "wet spells",
    "dry_spells": "dry spells",
}
_YEARS_SHOWN = 8
_CLEAR = 3.0  # standard errors, since the largest of many years are picked


def in_percent(table: pd.DataFrame) -> pd.DataFrame:
    """With the `percent` by which a rise of `CHANGE` would move the answer, and its `reach`."""
    scale = 100 * CHANGE / table.attrs["value"] if table.attrs["value"] else 0
    return table.assign(percent=table["derivative"] * scale, reach=table["error"] * scale)


def headline(table: pd.DataFrame) -> str:
    about = table.attrs
    value = (
        f"{figure(about['value'], 4)} ± {figure(about['error'], 2)} {about['units'] or ''}".strip()
    )
    if about["measure"] == "storage":
        return f"Mean storage needed at a yield of {about['demand']:g}: {value}"
    return f"Mean share of demand not met, at a yield of {about['demand']:g}: {value}"


def sensitivity_text(table: pd.DataFrame) -> str:
    about, rows = table.attrs, in_percent(table)
    rows = rows.assign(
        text=[f"{x:+.2f} ± {e:.2f}" for x, e in zip(rows["percent"], rows["reach"], strict=True)]
    )
    years, climate = rows[rows["parameter"] == "year"], rows[rows["parameter"] != "year"]
    whole, months = climate[climate["part"] == "all"], climate[climate["part"] != "all"]
    lines = [
        f"{about['site']}: {about['realizations']:,} realizations of {about['years']} years.",
        headline(table) + ".",
        "",
        "Percent change in that for a rise of 10%, or of 0.1 in persistence; ± one standard error.",
        *columns(
            [
                [LABELS[name], text]
                for name, text in zip(whole["parameter"], whole["text"], strict=True)
            ]
        ),
    ]
    if len(months):
        grid = months.pivot(index="part", columns="parameter", values="text")
        grid = grid.loc[months["part"].unique(), months["parameter"].unique()]
        heading = ["in one month", *(LABELS[name] for name in grid.columns)]
        lines += ["", *columns([heading, *([str(month), *row] for month, row in grid.iterrows())])]
    if len(years):
        clear = years[years["percent"].abs() > _CLEAR * years["reach"]]
        clear = clear.sort_values("percent", key=abs, ascending=False)[:_YEARS_SHOWN]
        lines += ["", "The recorded years that matter most, had their flows been 10% higher:"]
        lines += columns(clear[["part", "text"]].to_numpy().tolist()) or [
            "  None stands out from the sampling error. Use more realizations, or shorter ones."
        ]
    return "\n".join(lines)
