"""From the chosen series to a table, with the format's scale, gap codes and flags applied."""

from collections import defaultdict
from dataclasses import replace

from jaxhydro.data.units import recognise, warn_of_unknown
from jaxhydro.data.variables import PRECIPITATION, VARIABLES
from jaxhydro.errors import InputError, counted, listing, warn
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series, number
from jaxhydro.io.reading.layout import Layout
from jaxhydro.io.reading.table import Column, Table

_NO_FLOW = ("dry", "zfl")


def table_of(chosen: list[Series], stated: Layout, noun: str) -> Table:
    """A stated scale takes the place of the format's, and is applied when the table is read."""
    events: dict[str, list[int]] = defaultdict(list)
    codes = {*(stated.missing or ()), *map(number, stated.missing or ())} - {None}
    rows = []
    for series in chosen:
        quantity = series.quantity
        quantity = quantity._replace(scale=1) if stated.scale else quantity
        quantity = quantity._replace(missing=()) if "none" in codes else quantity
        for reading in series.readings:
            text, event = _decode(reading, quantity, codes)
            if event:
                events[event].append(reading.line)
            rows.append((series.site or series.name, reading.date, text, reading.line))
    for event, numbers in events.items():
        places = listing([f"{noun} {line}" for line in dict.fromkeys(numbers)])
        warn(f"{event.format(counted(len(numbers), 'value'))}: {places}.")

    sites, dates, cells, lines = zip(*rows, strict=True)
    variable, unit = chosen[0].quantity[:2]
    if variable in VARIABLES and unit and not stated.units and not recognise(unit):
        warn_of_unknown(unit)
    # So that a name which chose these values still finds them in the table.
    names = tuple(name for name in stated.columns or () if name not in sites)[:1]
    values = Column(3, variable if variable in VARIABLES else "value", cells, unit, names)
    return replace(Table.of_stations(sites, dates, values, list(lines)), noun=noun)


def _decode(
    reading: Reading, quantity: Quantity, codes: set[str | float | None]
) -> tuple[str, str]:
    """The value as text, and a sentence about what was done to it, if anything."""
    text, value = reading.text, number(reading.text)
    if not text or text in codes or value in codes:
        return "", ""
    if value in quantity.missing:
        return "", f"Read {{}} marked {value:g} as missing"
    if reading.fault:
        return "", f"Took {{}} that {reading.fault} as gaps"
    if text.lower() in _NO_FLOW:
        return "0", "Read {} marking a dry bed as zero"
    if value is not None and value == quantity.trace:
        dry = quantity.variable == PRECIPITATION
        return "0", f"Read {{}} marking a trace as {'dry' if dry else 'zero'}"
    if quantity.scale == 1:
        return text, ""
    # A copy of a file may keep its header after someone has divided its values by ten.
    if (number(text.replace(",", ".")) or 0) % 1 > 0:
        raise InputError(
            f"This format has whole multiples of {quantity.scale:g} {quantity.unit}, but the value "
            f"of {reading.date} is {text}. Give --scale 1 if the values were converted, or else "
            f"--scale {quantity.scale:g}."
        )
    if value is None:
        return text, ""
    scaled = f"{value * quantity.scale:.12g}"  # without the binary remainder of 3 * 0.1
    if float(scaled) in codes:
        raise InputError(
            f"The value of {reading.date} is {text}, which the format's scale turns into the code "
            f"given with --missing. Give --scale {quantity.scale:g} too."
        )
    return scaled, ""
