"""Daily and monthly station files of the Global Runoff Data Centre."""

from jaxhydro.data.variables import FLOW
from jaxhydro.errors import InputError
from jaxhydro.io.reading.agencies.series import Quantity, Reading, Series, number
from jaxhydro.io.reading.agencies.sheet import sheet_under

_DISCHARGE = Quantity(FLOW, "m3/s", missing=(-999,))


def from_text(text: str) -> list[Series] | None:
    sheet = sheet_under(text, r"^YYYY-MM-DD; *hh:mm; *(Value|Original)")
    if sheet is None:
        return None
    if text.count("GRDC-No") > 1:
        raise InputError("It joins the files of several GRDC stations. Give each on its own.")
    site = sheet.stated(r"^# *GRDC-No\.?:(.*)")
    dates = [date.removesuffix("-00") for date in sheet.columns[0]]
    monthly = all(date[7:] in ("", "-01") for date in dates)
    # In monthly files the flag counts the days behind a calculated mean, and never reaches 99.
    faults = [
        "the provider advises against (flag 99)" if flag == "99" and not monthly else ""
        for flag in sheet.cells("Flag")
    ]
    columns = {name: sheet[name] for name in sheet.names[2:] if name.lower() != "flag"}
    notes: tuple[str, ...] = ()
    if sheet.has("Original", "Calculated"):
        pairs = [*zip(sheet.cells("Original"), sheet.cells("Calculated"), strict=True)]
        first, second = (0, 1) if monthly else (1, 0)
        best = [x[second] if number(x[first]) in (-999, None) else x[first] for x in pairs]
        if taken := sum(number(x) != number(pair[0]) for x, pair in zip(best, pairs, strict=True)):
            notes = (
                f"Took {taken:,} of the values from the column Calculated. For the provider's "
                "values alone, give --column Original.",
            )
        columns = {FLOW: best, **columns}
    return [
        Series(
            site,
            name,
            _DISCHARGE,
            map(Reading, sheet.lines, dates, cells, faults),
            None if at else 0,
            notes=() if at else notes,
        )
        for at, (name, cells) in enumerate(columns.items())
    ]
