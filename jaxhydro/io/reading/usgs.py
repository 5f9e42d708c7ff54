"""USGS NWIS RDB files, and the USGS flows of CAMELS, with a row for each site and date."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.table import Column, Table

_FORMATS = re.compile(r"^\d+[sdn](\t\d+[sdn])+[ \t]*$", re.MULTILINE | re.IGNORECASE)
_SERIES = re.compile(r"(?:.*_)?(?P<parameter>\d{5})_(?P<statistic>\d{5})|.*_(?P<instant>\d{5})")
# In the order of preference: the header that a general table would have, by parameter code.
_PARAMETERS = {
    "00060": "flow (cfs)",
    "30208": "flow (m3/s)",
    "72137": "flow (cfs)",
    "00045": "precipitation (in)",
}
_MEAN_OR_SUM = ("00003", "00006", None)
_NO_FLOW = ("dry", "zfl")
_CAMELS = re.compile(r"(\d{8}) (\d{4}) (\d\d) (\d\d) +(-?\d+\.\d\d) +[AMP]\S*\s*")


class _Value(NamedTuple):
    line: int
    date: str
    text: str


def is_rdb(text: str) -> bool:
    return _FORMATS.search(text) is not None and "site_no" in text.lower()


def rdb_table(text: str, wanted: list[str] | None) -> Table:
    """Daily values or monthly or annual statistics. `wanted` names sites, series or parameters."""
    series: dict[tuple[str, str, str], list[_Value]] = defaultdict(list)
    sites: dict[str, None] = {}
    for line, row in _rows(text):
        site = row.get("site_no", "")
        sites[site] = None
        if "mean_va" in row:
            if "year_nu" not in row:
                raise InputError(
                    "These are statistics of many years. Ask for daily or monthly values."
                )
            date = row["year_nu"] + (f"-{row['month_nu']:0>2}" if "month_nu" in row else "")
            name = row.get("ts_id") or row.get("dd_nu", "")
            series[site, row.get("parameter_cd", ""), name].append(
                _Value(line, date, row["mean_va"])
            )
            continue
        for name, cell in row.items():
            if (code := _SERIES.fullmatch(name)) and (
                code["statistic"] in _MEAN_OR_SUM or name in (wanted or ())
            ):
                value = _Value(line, row.get("datetime", ""), cell)
                series[site, code["parameter"] or code["instant"], name].append(value)
    filled = [key for key, values in series.items() if any(value.text for value in values)]
    chosen = _choose(filled, list(sites), wanted or [])
    rows = [(key[0], *value) for key in chosen for value in series[key]]
    if dry := [f"line {row[1]}" for row in rows if row[3].lower() in _NO_FLOW]:
        warn(f"Read {counted(len(dry), 'mark')} of a dry bed as zero: {listing(dry)}.")
    rows = [(*row[:3], "0" if row[3].lower() in _NO_FLOW else row[3]) for row in rows]
    return _table(rows, _PARAMETERS.get(chosen[0][1], chosen[0][2]))


def _rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """Each site's block has a header of its own, with a row of formats under it."""
    lines = [
        (n, x) for n, x in enumerate(text.split("\n"), 1) if x.strip() and x.lstrip('"')[:1] != "#"
    ]
    header: list[str] = []
    for at, (number, line) in enumerate(lines):
        cells = [cell.strip(' "') for cell in line.split("\t")]
        if at + 1 < len(lines) and _FORMATS.match(lines[at + 1][1]):
            header = [cell.lower() for cell in cells]
        elif header and not _FORMATS.match(line):
            if any(cells[len(header) :]) or len(cells) < 3:
                raise InputError(
                    f"Line {number} has {counted(len(cells), 'cell')}, but its header has "
                    f"{len(header)}."
                )
            yield number, dict(zip(header, cells + [""] * len(header), strict=False))


def _choose(
    series: list[tuple[str, str, str]], sites: list[str], wanted: list[str]
) -> list[tuple[str, str, str]]:
    """One series, as (site, parameter, name), for each site."""
    known = [*sites, *(part for key in series for part in key[1:])]
    if unknown := [name for name in wanted if name not in known]:
        raise InputError(
            f"There is no site or series {unknown[0]!r}, but "
            f"{listing([*dict.fromkeys(known)], 20)}."
        )
    sites = [name for name in wanted if name in sites] or sites
    own = [key for site in sites for key in series if key[0] == site]
    if not (chosen := [key for key in own if key[1] in wanted or key[2] in wanted]):
        parameter = next((code for code in _PARAMETERS if any(key[1] == code for key in own)), None)
        chosen = [key for key in own if key[1] == parameter]
    if not chosen:
        found = listing(sorted({key[1] for key in own})) or "none"
        raise InputError(
            f"There is no mean discharge (00060) or precipitation. Its parameters are: {found}."
        )
    for site in sites:
        if len(names := [key[2] for key in chosen if key[0] == site]) > 1:
            raise InputError(
                f"Site {site} has {len(names)} such series. Choose with --column from "
                f"{listing(names)}."
            )
    if len({key[1] for key in chosen}) > 1:
        raise InputError("The chosen series are of different parameters. Choose one kind.")
    if lacking := [site for site in sites if all(key[0] != site for key in chosen)]:
        warn(f"Left out {listing(lacking, 30)}, which has no values of parameter {chosen[0][1]}.")
    return chosen


def camels_table(text: str) -> Table | None:
    """Its lines are a gauge, year, month, day, flow in cfs and a quality code, with no header."""
    if not _CAMELS.fullmatch(text[:200].partition("\n")[0]):
        return None
    matches = [
        (n, _CAMELS.fullmatch(line)) for n, line in enumerate(text.split("\n"), 1) if line.strip()
    ]
    rows = [(x[1], n, f"{x[2]}-{x[3]}-{x[4]}", x[5]) for n, x in matches if x]
    return _table(rows, "flow (cfs)") if len(rows) == len(matches) else None


def _table(rows: list[tuple[str, int, str, str]], header: str) -> Table:
    sites, lines, dates, values = zip(*rows, strict=True)
    return Table.of_stations(sites, dates, Column(3, header, values), list(lines))
