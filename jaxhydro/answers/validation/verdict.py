"""A validation table in plain words: what an ensemble keeps, and what to try where it does not."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxhydro.answers.validation.advice import TOO_WIDE, remedy
from jaxhydro.answers.validation.catalogue import (
    ACROSS_SITES,
    DOUBTFUL,
    FAMILIES,
    FEWEST_PIECES,
    KEPT,
    MISSED,
    PERCENT,
    POOLED,
    YEAR,
    quantity_of,
    title,
    unit_of,
)
from jaxhydro.data.model_names import spelt_out
from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError, listing
from jaxhydro.report.wording import significant
from jaxhydro.stages.uncertainty.stationarity import evidence_text

WIDER = (
    "It was drawn with parameter uncertainty, so it is wider than the record's sampling error on "
    "purpose. That does not count against it."
)
STATIONARITY = "Stationarity"
UNWEIGHTED = "Weights are not used here. Validate the ensemble that a selection was made from."


@dataclass(frozen=True)
class Finding:
    """A family of statistics that is not kept, with its worst case and what to try.

    `variable` names the variable, if the record is a Dataset.
    """

    family: str
    verdict: str
    evidence: str
    remedy: str
    variable: str = ""

    @property
    def subject(self) -> str:
        return f"{self.family} ({self.variable})" if self.variable else self.family


@dataclass(frozen=True)
class Verdict:
    """What one ensemble keeps of the record. Print it.

    Attributes:
        ensemble: The ensemble's name.
        passed: Whether no family is missed; None if the ensemble is too small to tell.
        kept: The titles of the families of statistics that are kept, for all variables.
        findings: The families that are missed, and then those that are doubtful.
        notes: What to know of the kind of ensemble.
    """

    ensemble: str
    passed: bool | None
    kept: tuple[str, ...]
    findings: tuple[Finding, ...]
    notes: tuple[str, ...] = ()

    @property
    def headline(self) -> str:
        if self.passed is None:
            return f"Too small to judge: that takes {FEWEST_PIECES} series of the record's length."
        if not self.passed:
            names: dict[str, list[str]] = {}
            for each in self.findings:
                if each.verdict == MISSED:
                    names.setdefault(each.family.lower(), []).append(each.variable)
            missed = [f"{x} ({', '.join(own)})" if any(own) else x for x, own in names.items()]
            return f"Not to be trusted for: {'; '.join(missed)}."
        if any(each.family == STATIONARITY for each in self.findings):
            return "No family is missed, but the record has changed, and no realization does."
        doubts = " Mind the doubts below." if self.findings else ""
        return f"The record could pass for one of these realizations.{doubts}"

    def __str__(self) -> str:
        lines = [f"{spelt_out(self.ensemble)}: {self.headline}"]
        for each in self.findings:
            lines += [f"  {each.verdict.title():10}{each.subject}. {each.evidence}"]
            lines += [f"  {'':10}{each.remedy}"]
        if self.kept:
            lines.append(f"  {'Kept':10}{'; '.join(self.kept)}.")
        return "\n".join(lines + [f"  {'Note':10}{note}" for note in self.notes])


def verdict(table: pd.DataFrame, ensemble: str | None = None) -> Verdict:
    """Say in plain words which of the record's statistics an ensemble keeps.

    Args:
        table: A table from `validate`.
        ensemble: The name of the ensemble to judge. By default, the first.

    Returns:
        The verdict, with `passed`, the families that are `kept`, and `findings` on the others.
        Print it to read it.

    Example:
        >>> result = jh.verdict(jh.validate(record, flows))
        >>> "Means" in result.kept
        True
    """
    names = list(table["ensemble"].unique())
    ensemble = names[0] if ensemble is None else ensemble
    if ensemble not in names:
        raise InputError(f"The table has no ensemble {ensemble!r}, but {listing(names)}.")
    return verdict_of(table, ensemble, advise_on_model=True)


def verdict_of(table: pd.DataFrame, ensemble: str, advise_on_model: bool) -> Verdict:
    """Advice on models and options is for whoever ran them, and not for a report's reader."""
    rows = table[(table["ensemble"] == ensemble) & (table["verdict"] != "")]
    kept, findings, several = [], [], table["site"].nunique() > 1
    if changes := table.attrs.get("changes"):
        texts = evidence_text(changes, several), table.attrs["remedy_for_changes"]
        findings.append(Finding(STATIONARITY, DOUBTFUL, *texts))
    if "variable" not in rows:  # a table that an earlier version wrote
        rows = rows.assign(variable=FLOW)
    maker = table.attrs.get("models", {}).get(ensemble, {})
    named = table.attrs.get("dataset", False) or rows["variable"].nunique() > 1
    for family, heading in FAMILIES.items():
        of_family = rows[rows["family"] == family]
        if set(of_family["verdict"]) == {KEPT}:
            kept.append(heading)
        for variable, own in of_family.groupby("variable", sort=False):
            if worst := next((x for x in (MISSED, DOUBTFUL) if x in set(own["verdict"])), ""):
                cases, kind = own[own["verdict"] == worst], quantity_of(own).get("kind", variable)
                advice = remedy(family, maker, str(kind), named, advise_on_model)
                if family == "years" and cases["rank"].mean() < 0.5:
                    advice = TOO_WIDE  # no option narrows years that vary too much
                name = str(variable) if named else ""
                findings.append(Finding(heading, worst, _evidence(cases, several), advice, name))
    findings.sort(key=lambda each: each.verdict != MISSED)
    passed = all(each.verdict != MISSED for each in findings)
    judged = not passed or (~rows["family"].isin(["replay", "bounds"])).any()
    notes = [WIDER] if table.attrs.get("uncertainty", {}).get(ensemble) else []
    if UNWEIGHTED in table.attrs.get("notes", ()):
        notes.append(UNWEIGHTED)
    return Verdict(ensemble, passed if judged else None, tuple(kept), tuple(findings), tuple(notes))


def _evidence(rows: pd.DataFrame, several: bool) -> str:
    family, sites = rows["family"].iloc[0], list(rows["site"].unique())
    named = f"site {sites[0]}" if len(sites) == 1 else f"sites {listing(sites, 3)}"
    where = f" at {named}" if several and family not in ACROSS_SITES else ""
    if family == "replay":
        return f"{rows['mean'].mean():.0%} of values{where} merely repeat the record."
    if family == "bounds":
        row = rows.iloc[int(np.argmax(rows["mean"] - rows["record"]))]
        made, seen = (significant(100 * row[x]) for x in ("mean", "record"))
        name = title(row["statistic"], row["level"])
        site = f" at site {row['site']}" if several else ""
        return f"{name}{site}: {made}% against the record's {seen}%."
    rows = rows.dropna(subset="rank")
    errors, widths = (rows["record"] - rows["q50"]).abs(), rows["q95"] - rows["q05"]
    row = rows.iloc[int(np.argmax(errors / (widths + errors / 100 + 1e-300)))]
    low, high = int((rows["rank"] > 0.95).sum()), int((rows["rank"] < 0.05).sum())
    counts = [f"too {side} in {count:,}" for side, count in (("low", low), ("high", high)) if count]
    sides = " and ".join(counts)
    share = f"The ensemble is {sides} of {len(rows):,} statistics{where}. " if counts else ""
    season = "annual values" if row["season"] == YEAR else row["season"]
    labels = [f"site {row['site']}" if several else "", season, row["other"]]
    if family == "sites":
        labels = [f"{row['site']} with {row['other']}", season]
    elif family == "total":
        labels, (mean, own) = [], (rows[rows["statistic"] == x].iloc[0] for x in POOLED)
        between = (mean["rmse"] ** 2 - mean["bias"] ** 2) * (mean["record"] / own["record"]) ** 2
        pooled = np.sqrt(own["rmse"] ** 2 + 1 - 2 * own["bias"] + between)
        share += f"Its standard deviation, pooled, is {pooled:.2f} times the record's. "
    elif family == "variables":
        labels[2] = f"with {row['other']}"
    within = f" ({', '.join(filter(None, labels))})" if any(labels) else ""
    quantity = quantity_of(rows)
    name = title(row["statistic"], row["level"], quantity.get("kind", FLOW))
    name = re.sub(r"q(?=\d)", "Q", name.lower()).replace("hurst", "Hurst")  # as in 7Q10 and Q95
    unit = unit_of(row["statistic"], row["season"], quantity)
    scale, unit = (100, unit) if unit == PERCENT else (1, f" {unit}".rstrip())
    least, most, seen = (significant(scale * row[x]) or "n/a" for x in ("q05", "q95", "record"))
    spread = least if least == most else f"{least} to {most}"
    return (
        f"{share}The largest departure is in the {name}{within}: the record has {seen}{unit}, and "
        f"90% of realizations have {spread}{unit}."
    )
