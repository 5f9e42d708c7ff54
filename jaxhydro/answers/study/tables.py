"""Every table of a study. The report, the workbook and the manifest all take them from here."""

import calendar
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.answers.inspection import inspection
from jaxhydro.answers.stress.text import axes_of
from jaxhydro.answers.study.plan import StudyPlan, sha256
from jaxhydro.answers.study.results import Results
from jaxhydro.answers.systems.file import as_tables, as_value
from jaxhydro.answers.systems.system import curves_of
from jaxhydro.answers.systems.text import KINDS, PERCENTILES, at_month_starts, extent, spread_of
from jaxhydro.answers.validation.catalogue import FAMILIES, PERCENT, title, unit_of
from jaxhydro.data.variables import ADDED
from jaxhydro.report.wording import change_name, sentence_case
from jaxhydro.version import METHOD_VERSION, __version__

_LIBRARIES = ("jax", "jaxlib", "optax", "numpy", "pandas", "xarray")


class StudyTable(NamedTuple):
    """Its index names the rows, and each column's heading states the units."""

    note: str
    rows: pd.DataFrame
    is_checked: bool = True  # whether the manifest holds its figures


def cells_of(table: StudyTable) -> pd.DataFrame:
    """As text, numbers and None. Only a return period is ever infinite."""

    def plain(cell: Any) -> Any:
        if isinstance(cell, str):
            return str(cell)
        return None if pd.isna(cell) else "never" if cell == np.inf else np.asarray(cell).item()

    rows = table.rows.reset_index()
    return pd.DataFrame({k: pd.Series([*map(plain, x)], dtype=object) for k, x in rows.items()})


def versions() -> dict[str, Any]:
    """Of all that a figure's last digits may depend on."""
    own = {"jaxhydro": __version__, "method": METHOD_VERSION, "python": platform.python_version()}
    machine = f"{platform.system()} {platform.machine()}"
    return own | {x: metadata.version(x) for x in _LIBRARIES} | {"machine": machine}


def flattened(tables: Any, place: str = "") -> dict[str, Any]:
    """The values of nested tables, by keys such as `records[1].units`."""
    if isinstance(tables, dict) and (tables or not place):
        inner = {f"{place}.{key}".lstrip("."): x for key, x in tables.items()}
    elif isinstance(tables, list) and tables and isinstance(tables[0], dict):
        inner = {f"{place}[{at}]": x for at, x in enumerate(tables, 1)}
    else:
        return {place: tables}
    return {k: x for key, own in inner.items() for k, x in flattened(own, key).items()}


def tables_of(plan: StudyPlan, results: Results) -> dict[str, StudyTable]:
    """By the names of their sheets."""
    parts = _of_supply, _of_record, _of_validation, _of_droughts, _of_stress, _of_tuning
    return dict([*(x for part in parts for x in part(results)), *_of_assumptions(plan, results)])


def _frame(labels: str | list[str], rows: Mapping[Any, Mapping[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame([*rows.values()], pd.Index([*rows])).rename_axis(labels)


def _yearly(results: Results) -> str:
    return f"({results.system.units or 'volume'} a year)"


def _outputs(results: Results, label: str, answers: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    units = _yearly(results)
    rows = {
        name: {
            f"Deployable output {units}": own["deployable_output"].item(),
            f"95% interval, from {units}": own["lower"].item(),
            f"95% interval, to {units}": own["upper"].item(),
            "Binding level": own["binding"].item(),
            "Years simulated": own.attrs["realizations"] * own.attrs["years"],
        }
        for name, own in answers.items()
    }
    return _frame(label, rows)


def _periods(answer: xr.Dataset) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 1 / answer["frequency"].values


def _of_supply(results: Results) -> Iterator[tuple[str, StudyTable]]:
    leading, units = results.leading, _yearly(results)
    answers = {KINDS[kind]: own for kind, own in results.answers.items()}
    note = "The largest demand at which every level of service is met."
    yield "Deployable output", StudyTable(note, _outputs(results, "Flows", answers))

    if results.draws is not None:
        spread = zip(PERCENTILES, spread_of(results.draws), strict=True)
        rows = {f"{share}%": {f"Deployable output {units}": x} for share, x in spread}
        note = "The deployable output of each draw of the river's parameters."
        yield "Drawn parameters", StudyTable(note, _frame("Percentile", rows))

    allowed, found = leading["return_period"].values, _periods(results.operation)
    verdicts = np.where(found * (1 + 1e-6) >= allowed, "met", "not met")
    columns = {
        "Allowed once in (years)": allowed,
        "At the deployable output, once in (years)": _periods(leading),
        "At the stated demand, once in (years)": found,
        "At the stated demand": np.where(np.isnan(allowed), "not judged", verdicts),
    }
    note = "A level counts in a year in which it or a severer one is reached."
    yield "Levels of service", StudyTable(note, pd.DataFrame(columns, _index(leading, "level")))

    base = leading["deployable_output"].item() or np.nan
    rows = {
        name: {
            f"Deployable output {units}": own["deployable_output"].item(),
            "Change (%)": round(100 * (own["deployable_output"].item() / base - 1), 1),
            "Binding level": own["binding"].item(),
        }
        for name, own in results.cases.items()
    }
    note = "Each case changes one thing, and has the same random numbers as the study."
    yield "Other assumptions", StudyTable(note, _frame("Case", rows))


def _index(answer: xr.Dataset, name: str) -> pd.Index:
    return pd.Index(answer[name].values.tolist(), name=sentence_case(name))


def _of_record(results: Results) -> Iterator[tuple[str, StudyTable]]:
    about = inspection(results.record)
    names = {x: x.title() for x in ("values", "gaps", "zeros", "negatives")}
    names |= {"least": "Minimum", "mean": "Mean", "most": "Maximum"}
    rows = {
        (own["variable"], site["site"]): {"Units": own["units"] or "unknown"}
        | {heading: site[key] for key, heading in names.items()}
        for own in about.get("variables", {"": about}).values()
        for site in own["sites"]
        if site["values"]
    }
    note = f"The {about['step']} values as they were read, from {' to '.join(about['period'])}."
    yield "Record", StudyTable(note, _frame(["Variable", "Site"], rows))


def _of_validation(results: Results) -> Iterator[tuple[str, StudyTable]]:
    table, verdict = results.validation, results.verdict
    rows: dict[Any, Any] = {x.subject: {"Result": x.verdict} for x in verdict.findings}
    rows |= {family: {"Result": "kept"} for family in verdict.kept}
    yield "Validation", StudyTable(verdict.headline, _frame("Family of statistics", rows))

    names = {"record": "Record", "q05": "5%", "q50": "Median", "q95": "95%"}
    statistics = []
    for row in table.to_dict("records"):
        quantity = table.attrs["variables"][row["variable"]]
        unit = unit_of(row["statistic"], row["season"], quantity)
        name = title(row["statistic"], row["level"], quantity["kind"])
        labels = {"Variable": row["variable"], "Site": row["site"], "Statistic": name}
        labels |= {x.title(): row[x] for x in ("season", "other", "level")}
        values = {x: row[key] * (100 if unit == PERCENT else 1) for key, x in names.items()}
        judged = {"Rank (%)": 100 * row["rank"], "Family": FAMILIES.get(row["family"], "")}
        statistics.append(labels | {"Units": unit} | values | judged)
    note = "Each statistic of the record, and its percentiles and rank among the realizations."
    yield (
        "Validation statistics",
        StudyTable(note, pd.DataFrame(statistics).set_index("Variable"), False),
    )


def _of_droughts(results: Results) -> Iterator[tuple[str, StudyTable]]:
    found, labels = results.droughts, ["Site", "Duration (months)"]
    own = found.drop_dims("curve").to_dataframe(["site", "duration"]).rename_axis(labels)
    columns = {
        "From": own["start"].str[:7],
        "To": own["end"].str[:7],
        "Flow (% of normal)": 100 * own["share_of_normal"],
        "Deficit (years of mean flow)": own["deficit"],
        "Return period (years)": own["return_period"].mask(own["is_bound"]),
        "90% interval, from (years)": own["lower"],
        "90% interval, to (years)": own["upper"].replace(np.inf, np.nan),
        f"Risk in {found.attrs['horizon']} years (%)": 100 * own["probability"],
    }
    note = "The record's worst drought of each duration, and how often one as severe occurs."
    yield "Recorded droughts", StudyTable(note, pd.DataFrame(columns))

    curves = found["severity"].to_series().unstack("curve").reindex(own.index)
    curves.columns = [f"Once in {x:,g} years (years of mean flow)" for x in curves.columns]
    note = "The deficit below the record's means for the same months, by return period."
    yield "Drought curves", StudyTable(note, curves)


def _of_stress(results: Results) -> Iterator[tuple[str, StudyTable]]:
    if (surface := results.surface) is None:
        return
    axes = axes_of(surface)

    def changes(values: pd.DataFrame) -> pd.DataFrame:
        units = {x: ADDED[x].strip() or "added" if x in ADDED else "%" for x in axes}
        scales = {x: 1 if x in ADDED else 100 for x in axes}
        return pd.DataFrame(
            {
                f"Change in {change_name(x)} ({units[x]})": (values[x] * scales[x]).round(9)
                for x in axes
            }
        )

    own = surface[["deployable_output", "binding"]].to_dataframe(axes).reset_index()
    rows = changes(own).assign(
        **{f"Deployable output {_yearly(results)}": own["deployable_output"]}
    )
    rows["Binding level"] = own["binding"]
    periods = _periods(surface.transpose(*axes, ...)).reshape(len(rows), -1)
    for level, values in zip(surface["level"].values, periods.T, strict=True):
        rows[f"At the stated demand, {level} once in (years)"] = values
    note = f"From {extent(surface)} in each climate."
    yield "Stress test", StudyTable(note, rows.set_index([*rows][: len(axes)]))

    if "share_failing" in surface:
        rows = changes(pd.DataFrame({x: surface[f"projected_{x}"].values for x in axes}))
        rows["Emissions"] = surface["projected_emissions"].values
        rows["Deployable output (% of demand)"] = 100 + 100 * surface["projection_margin"].values
        note = "Interpolated on the stress test. A projection outside its grid has no figure."
        yield (
            "Projections",
            StudyTable(note, rows.set_axis(rows.index + 1).rename_axis("Projection")),
        )


def _of_tuning(results: Results) -> Iterator[tuple[str, StudyTable]]:
    if (tuning := results.tuning) is None:
        return
    rows = _outputs(results, "Rules", {"As stated": results.leading, "Tuned": tuning.answer})
    note = "Both are run on the study's ensemble. The rules were tuned on other realizations."
    if (name := "mean_squared_shortfall") in tuning.report:
        rows["Mean squared shortfall, held out in tuning"] = tuning.report[name].values
    yield "Tuned rules", StudyTable(note, rows)

    curves: dict[Any, Any] = {}
    for label, system in (("As stated", results.system), ("Tuned", tuning.system)):
        savings = [100 * each.saves for each in system.restrictions]
        for at, (level, curve) in enumerate(curves_of(system)):
            months = zip(calendar.month_abbr[1:], 100 * at_month_starts(curve), strict=True)
            saves = savings[at] if at < len(savings) else np.nan
            curves[label, level] = {f"{k} (%)": x for k, x in months} | {"Saves (%)": saves}
    note = "The share of the capacity below which each level begins, at the start of each month."
    if curves:
        yield "Rule curves", StudyTable(note, _frame(["Rules", "Level"], curves))


def _of_assumptions(plan: StudyPlan, results: Results) -> Iterator[tuple[str, StudyTable]]:
    def listed(note: str, values: Mapping[str, Any], key: str = "Key") -> StudyTable:
        rows = {k: {"Value": x if isinstance(x, str) else as_value(x)} for k, x in values.items()}
        return StudyTable(note, _frame(key, rows), False)

    units = results.system.units or "the units of the flows"
    note = f"Volumes are in {units}. A flow without units is a volume a year, or in each month."
    yield "System", listed(note, flattened(as_tables(results.system)))
    options = {
        key: plan.inputs[x].copy if isinstance(x, str) and x in plan.inputs else x
        for key, x in flattened(plan.options).items()
    }
    yield "Options", listed("As the study's file states them.", options)
    hashes = {x.copy: {"SHA-256": sha256(x.contents)} for x in plan.inputs.values()}
    yield (
        "Inputs",
        StudyTable("The study's folder holds a copy of each.", _frame("File", hashes), False),
    )
    yield "Versions", listed("What the study was run with.", versions(), "Software")
    if results.warnings:
        warnings = pd.DataFrame({"Warning": [*results.warnings]}, [*results.warnings.values()])
        note = "All that was doubted, adjusted or left out."
        yield "Warnings", StudyTable(note, warnings.rename_axis("While"), False)
