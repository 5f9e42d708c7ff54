"""The code of those layouts that a row of the table cannot describe in full."""

import calendar
import datetime
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from jaxhydro.data.units import recognise
from jaxhydro.data.variables import FLOW, PRECIPITATION, stated_variable
from jaxhydro.errors import InputError, counted
from jaxhydro.io.reading.agencies.series import (
    Element,
    Observation,
    QualityFlag,
    RowBlock,
    StationSeries,
)
from jaxhydro.io.reading.table import rows_by
from jaxhydro.io.reading.values import as_float

FAILED = QualityFlag("failed NOAA's checks")
PRESUMED = QualityFlag("were not recorded, and that NOAA presumes to be zero (flag P)", "kept")
SEVERAL_DAYS = QualityFlag("were gathered over several days")
_MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def _of_rows(block: RowBlock, names: str, rows: Sequence[Sequence[object]]) -> RowBlock:
    """With other rows, each of which starts with the number of its line."""
    lines, *columns = [*zip(*rows, strict=True)] or [()] * (len(names.split()) + 1)
    return replace(block, names=names.split(), columns=columns, lines=lines)


def _noted(block: RowBlock, variable: str, note: str) -> RowBlock:
    """With a warning for whoever reads this variable."""
    elements = {
        name: x._replace(note=f"{x.note} {note}".strip()) if x.variable == variable else x
        for name, x in (block.layout.elements or {}).items()
    }
    return block.laid_out(elements=elements)


def _days_in(year: str, month: str) -> range:
    return range(1, calendar.monthrange(int(year) or 1, int(month))[1] + 1)


def ghcn_months(block: RowBlock) -> list[StationSeries]:
    """A line has a month of days, each a value in five characters and three flags."""
    known = re.compile("|".join([*(block.layout.elements or ()), "MDPR"]))
    rows = [
        (line, site, f"{year}-{month}-{day:02}", name, x[:5].strip(), x[5:6], x[6:7].strip())
        for line, site, year, month, name, days in zip(block.lines, *block.columns, strict=True)
        if known.fullmatch(name)
        for day in _days_in(year, month)
        for x in [days[8 * day - 8 : 8 * day]]
    ]
    return ghcn_days(_of_rows(block, "site date element value measurement quality", rows))


def ghcn_days(block: RowBlock) -> list[StationSeries]:
    values = ["" if value == "-9999" else value for value in block["value"]]
    totals = [x for x, name in zip(values, block["element"], strict=True) if name == "MDPR"]
    found = []
    for each in _with_totals_noted(block, totals).with_columns(value=values).series():
        # Gaps between the values keep their rows, which show that a sparse record is daily.
        own = [*each.observations]
        known = [at for at, x in enumerate(own) if x.text] or [0]
        found.append(replace(each, observations=own[known[0] : known[-1] + 1]))
    return [each for each in found if each.element.unit]


def _with_totals_noted(block: RowBlock, totals: Sequence[str]) -> RowBlock:
    count = sum(total not in ("", "-9999") for total in totals)
    note = f"Left out {counted(count, 'total')} of several days (MDPR), which cannot be split."
    return _noted(block, PRECIPITATION, note) if count else block


def fixed_summary(block: RowBlock) -> list[StationSeries]:
    sites = [*map("".join, zip(block["site"], block["WBAN"], strict=True))]
    return block.with_columns(site=sites).series()


def weather_alone(block: RowBlock) -> list[StationSeries]:
    """A table with flows is someone's own, though it has NOAA's names for the weather."""
    if any(stated_variable([name], None) == FLOW for name in block.names):
        return []
    return block.series() if block.has("STATION") else []


def climate_data_online(block: RowBlock) -> list[StationSeries]:
    """The file does not state its units, but the decimals of precipitation show them."""
    if not block.has("PRCP|TPCP|TMAX"):
        return []
    names, columns = block.names, block.columns
    for at, name in enumerate(names):
        if [*names[at + 1 : at + 3]] == ["Measurement Flag", "Quality Flag"]:
            flags = [*map(",".join, zip(columns[at + 1], columns[at + 2], strict=True))]
            block = block.with_columns(**{f"{name}_ATTRIBUTES": flags})
    # Days have the flags of measurement and quality first. Months put the days missing before them.
    daily = {"{}_ATTRIBUTES": {r"[^,]*, *[^, ].*": FAILED, "P(,.*)?": PRESUMED}}
    monthly = {"(?=PRCP|EVAP|SNOW){}_ATTRIBUTES": {r"([^,]*,){2} *[^, ][^,]*,[^,]*": FAILED}}
    by_day = block.has("Quality Flag") or any(len(x) > len("1990-01") for x in block.dates())
    given = block.options.scale or (block.options.units and "=" not in block.options.units)
    cells = [x for x in block.cells("PRCP", "TPCP") if as_float(x) != -9999]
    decimals = min(2, max((len(re.split("[.,]", x + ".")[1]) for x in cells), default=0))
    raw = given or not block.has("PRCP|TPCP")
    elements = {
        name: x._replace(unit="", scale=1) if raw else _in_units(x, decimals)
        for name, x in (block.layout.elements or {}).items()
    }
    block = block.laid_out(elements=elements, flags=daily if by_day else monthly)
    return weather_alone(_with_totals_noted(block, block.cells("MDPR")))


def _in_units(element: Element, decimals: int) -> Element:
    unit = {"mm": "in", "degC": "degF"}[element.unit] if decimals == 2 else element.unit
    reason = (
        f"tenths, since precipitation has no decimals, and made them {unit}",
        f"{unit}, since precipitation has one decimal",
        f"{'inches' if unit == 'in' else unit}, since precipitation has two decimals",
    )[decimals]
    remedy = "--units" if decimals else "--units and --scale 1"
    note = f"Took the values to be in {reason}. If they are not, give {remedy}."
    return element._replace(unit=unit, scale=1 if decimals else element.scale, note=note)


_STATISTIC = re.compile(
    r"count|samp|depth|err|rmse|uncert|conf|lower|upper|smooth|spline|percentile|anomal|"
    r"standard dev|\b(sd|se|ci|lo|hi|sm)\b",
    re.IGNORECASE,
)
_OBSERVED = re.compile(r"\b(obs|observed|inst|instrumental|gau?ged?)\b", re.IGNORECASE)
_LEGEND_UNITS = {
    "million acre feet": "maf",
    "thousand acre feet": "kaf",
    "million cubic meters": "hm3",
    "cubic meter per second": "m3/s",
    "cubic foot per second": "cfs",
    "acre foot": "acre-ft",
    "millimeter": "mm",
}


def reconstructions(block: RowBlock) -> list[StationSeries]:
    """A column's legend lists what, material, error, units, season and more."""
    legends = {x: block.stated(rf"^#+ *{re.escape(x)}[, ]+(.*)") for x in block.names}
    age, ages = block.names[0], block.columns[0]
    if re.search("BP|b2k", age + legends[age]):
        raise InputError("Its ages are years before the present. Convert them to calendar years.")
    if block.has("months?") or not all(re.fullmatch(r"-?\d+", x) for x in ages):
        return []
    if early := [x for x in ages if int(x) < 1]:
        raise InputError(f"A record cannot start before the year 1, and this one has {early[0]}.")
    years = [year.zfill(4) for year in ages]
    code = as_float(block.stated(r"Missing[ _]Values?:[ ,]*([^\s,]*)"))
    found = []
    for name, cells in zip(block.names[1:], block.columns[1:], strict=True):
        legend, words = legends[name], re.split(r"[-_.(\[]", name.rstrip(")]"))
        what, _, error, units = (legend + ",,,").split(",")[:4]
        # In a name, MAF is as often the mean annual flow as a million acre-feet.
        suffix = words[-1] if not units and words[-1].lower() not in ("maf", "in") else ""
        unit = recognise(_LEGEND_UNITS.get(units.lower().replace("-", " "), units or suffix))
        variable = stated_variable([what], None) or stated_variable([name], unit)
        if error or _STATISTIC.search(" ".join([*words, what])):
            variable = None
        element = Element(variable, unit.name if unit else "", 1, () if code is None else (code,))
        observed = _OBSERVED.search(" ".join(words)) or (
            _OBSERVED.search(legend) and "reconstructed" not in legend.lower()
        )
        rank = None if element.rank is None else element.rank + bool(observed)
        own = map(Observation, block.lines, years, cells)
        found.append(StationSeries("", name, element, own, rank))
    return found


_STATEMOD_UNITS = dict.fromkeys(["ACFT", "AF", "AF/M"], "acre-ft") | {"CFS": "cfs", "CMS": "m3/s"}
_LONGEST_MONTHLY_LINE = 200  # twelve months and a total take 123 characters, and 28 days 245


def statemod(block: RowBlock) -> list[StationSeries]:
    """A line for each station and year of months, or month of days, in fields of 8."""
    period = r"^ *\d\d?/ *{} +(?:- +)?\d\d?/ *\d+ *{} *{}YR\b"
    if block.stated(period.format("0+", r"\S*?", "[CWI]")):
        raise InputError("This StateMod file holds average months, and no record.")
    unit = block.stated(period.format(r"\d+", r"(\S*?)", "[CWI]")).upper()
    kind = block.stated(period.format(r"\d+", r"\S*?", "([CWI])")).upper()
    first_month = {"C": 1, "W": 10, "I": 11}[kind]
    stations: dict[str, dict[str, Observation]] = defaultdict(dict)
    for at, year, rest in zip(block.lines, block["year"], block["fields"], strict=True):
        line = year + rest
        if len(line) <= _LONGEST_MONTHLY_LINE:
            # Water years and irrigation years have the number of the year in which they end.
            first = 12 * (int(year) - (first_month > 1)) + first_month - 1
            start, dates = 17, [f"{x // 12}-{x % 12 + 1:02}" for x in range(first, first + 12)]
        elif month := re.match(r" +(0?[1-9]|1[0-2]) ", rest):  # in the calendar year, always
            start, dates = 21, [f"{year}-{month[1]:0>2}-{x:02}" for x in _days_in(year, month[1])]
        else:
            raise InputError(f"Line {at} does not start with a date, as StateMod's lines do.")
        station = line[start - 12 : start].strip()
        if dates[0] in stations[station]:
            raise InputError(f"Line {at} starts a second series of {station}. Keep one of them.")
        for k, date in enumerate(dates):
            cell = line[start + 8 * k :][:8]
            if len(cell) < 8 or (as_float(cell) is None and cell.strip("* ")):
                raise InputError(f"Line {at} lacks StateMod's {len(dates)} numbers in fields of 8.")
            stations[station][date] = Observation(at, date, cell.strip())
    known = _STATEMOD_UNITS.get(unit)
    element = Element(FLOW if known else None, known or unit.lower(), 1, block.layout.missing)
    return [StationSeries(site, "values", element, x.values(), 0) for site, x in stations.items()]


def _with_dates_of_days(block: RowBlock) -> RowBlock:
    """From the year, and the day of the year."""
    dates = []
    for line, year, day in zip(block.lines, block["year"], block["day"], strict=True):
        known = re.fullmatch(r"[1-9]\d{3} \d{1,3}", f"{year} {day}", re.ASCII)
        if not known or not 0 < int(day) <= 365 + calendar.isleap(int(year)):
            raise InputError(f"Line {line} has day {day} of {year}, which is no date.")
        dates.append(str(datetime.date(int(year), 1, 1) + datetime.timedelta(int(day) - 1)))
    return block.with_columns(date=dates)


def swat(block: RowBlock) -> list[StationSeries]:
    """Each gauge has a field of 5 in a .pcp file, and a maximum and a minimum in a .tmp file."""
    block, width = _with_dates_of_days(block), len(block["fields"][0]) // 5
    title = re.sub(r"(?i)^\s*Stations?", "", block.stated(r"\A(.*)\n *Lat"))
    sites = [name.strip() for name in title.split(",") if name.strip()]
    paired = width == 2 * len(block.stated("^ *Elev(.*)").split()) and len(sites) != width
    kinds = ["tmax", "tmin"] if paired else [PRECIPITATION]
    count = width // len(kinds)
    if not len(set(sites)) == len(sites) == count:
        sites = [f"gauge {at + 1}" for at in range(count)]
    rows = []
    for line, date, text in zip(block.lines, block["date"], block["fields"], strict=True):
        cells = [text[k : k + 5].strip() for k in range(0, len(text), 5)]
        if len(cells) != width or None in map(as_float, cells):
            raise InputError(f"Line {line} is not a whole line of daily values for SWAT.")
        step = len(kinds)
        rows += [(line, x, date, *cells[step * k :][:step]) for k, x in enumerate(sites)]
    return _of_rows(block, " ".join(["site date", *kinds]), rows).series()


def swat_plus(block: RowBlock) -> list[StationSeries]:
    """Radiation, humidity and wind are laid out alike, and only the free title may say so."""
    block = _with_dates_of_days(block).with_columns(site=["gauge 1"] * len(block.lines))
    if block.stated("pcp|precip"):
        return block.series()
    other = block.stated(r"\.(slr|hmd|wnd|pet)\b|solar|radiation|humid|wind speed")
    if other or 0 not in map(as_float, block[PRECIPITATION]):
        why = "its title names another variable" if other else "no day is dry"
        raise InputError(
            f"This SWAT+ file does not seem to hold precipitation, since {why}. If it does, write "
            "pcp in its title."
        )
    note = "Took this SWAT+ file to hold precipitation, though its title does not say so."
    return _noted(block, PRECIPITATION, note).series()


# Sensor 2 is absent: it is precipitation accumulated over the season, except in monthly data.
_SENSORS = {"65": FLOW, "66": FLOW, "45": PRECIPITATION, "30": "tmean", "31": "tmax", "32": "tmin"}
_CDEC_UNITS = {"CFS": "cfs", "AF": "acre-ft", "INCHES": "in", "DEG F": "degF"}


def cdec(block: RowBlock) -> list[StationSeries]:
    labels = ("STATION_ID", "SENSOR_NUMBER", "DURATION", "SENSOR_TYPE", "UNITS")
    if not block.has(*labels, "DATE.TIME", "VALUE"):
        return []
    dates, flags, codes = block.dates(), block.flags("VALUE"), block.cells("DATA_FLAG")
    values = block.cells("VALUE")
    found = []
    groups = rows_by(zip(*map(block.cells, labels), strict=True))
    for (site, sensor, duration, name, unit), rows in groups.items():
        variable = _SENSORS.get(sensor, FLOW if unit.upper() == "CFS" else None)
        variable = PRECIPITATION if (sensor, duration) == ("2", "M") else variable
        element = Element(variable, _CDEC_UNITS.get(unit.upper(), unit), 1, block.layout.missing)
        own = [Observation(block.lines[at], dates[at], values[at], flags[at]) for at in rows]
        for k, before in enumerate(rows[:-1], 1):
            # What fell on a blank day with flag A is in the next value.
            if codes[before] == "A" and not values[before].strip("-"):
                own[k] = own[k]._replace(flag=SEVERAL_DAYS)
        aliases = (sensor, "VALUE", f"{name} ({duration})")
        version = f"{sensor} {duration}"
        found.append(StationSeries(site, name, element, own, element.rank, aliases, version))
    return found


def imgw_flows(block: RowBlock) -> list[StationSeries]:
    """The year and the first of two months are those of a water year that begins in November."""
    labels = [*zip(block["water_year"], block["index"], block["month"], strict=True)]
    _, index, month = labels[0]
    if not all(map(str.isdecimal, labels[0])) or (int(index) + 10 - int(month)) % 12:
        return []
    years = [str(int(x) - (y in ("11", "12"))) if x.isdecimal() else x for x, _, y in labels]
    block = block.with_columns(year=years)
    days = [day.lstrip("0") for day in block["day"]]
    if not {*days} <= {"1", "2", "3"}:
        return block.series()
    # In monthly files, 1, 2 and 3 stand for the month's minimum, mean and maximum.
    series = block.with_columns(version=days, day=[""] * len(days)).series()
    return [each for each in series if each.version == "2"]


def imgw_rain(block: RowBlock) -> list[StationSeries]:
    """A day is dry if it has no row in a month that has some."""
    dry = QualityFlag("are zero because the IMGW gives dry days no row", "kept")
    found = []
    for each in block.series():
        own = [*each.observations]
        dates, months = {x.date for x in own}, {x.date[:-3]: x.line for x in own}
        for month, line in months.items():
            if re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", month):  # the table refuses any other
                days = (f"{month}-{day:02}" for day in _days_in(*month.split("-")))
                own += [Observation(line, day, "0", dry) for day in days if day not in dates]
        found.append(replace(each, observations=own))
    return found


def bureau_climate(block: RowBlock) -> list[StationSeries]:
    """Monthly products may have a column for each month."""
    if not block.has("Year", *_MONTHS):
        return block.series() if block.has("Month") else []
    keys = [*zip(block.lines, block.cells(block.layout.site), block.cells("Year"), strict=True)]
    rows = [
        (*key, str(month), value)
        for month, name in enumerate(_MONTHS, 1)
        for key, value in zip(keys, block.cells(name), strict=True)
    ]
    block = _of_rows(block, f"site year month {block.columns[0][0]}", rows)
    return block.laid_out(site="site").series()


def grdc(block: RowBlock) -> list[StationSeries]:
    """Of two columns, Calculated leads for days and Original for months."""
    monthly = all(date[7:] in ("", "-01") for date in block.dates())
    if monthly:  # the flag then counts the days behind a calculated mean
        block = block.laid_out(flags=None)
    if not block.has("Original", "Calculated"):
        return block.series()
    pairs = [*zip(block.cells("Original"), block.cells("Calculated"), strict=True)]
    ranked = pairs if monthly else [pair[::-1] for pair in pairs]
    best = [y if as_float(x.replace(",", ".")) in (-999, None) else x for x, y in ranked]
    taken = sum(as_float(x) != as_float(pair[0]) for x, pair in zip(best, pairs, strict=True))
    note = (
        f"Took {taken:,} of the values from the column Calculated. For the provider's values "
        "alone, give --column Original."
    )
    merged, *others = block.with_columns(flow=best).series()
    merged = replace(merged, element=merged.element._replace(note=note if taken else ""))
    return [merged, *(replace(each, rank=None) for each in others)]
