"""How a table is laid out, as a plain value."""

import math
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import groupby
from numbers import Integral, Real
from typing import Any

from jaxhydro.data.record import REPEATS
from jaxhydro.data.steps import Step
from jaxhydro.data.units import Unit, recognise, require
from jaxhydro.data.variables import VARIABLES
from jaxhydro.data.weeks import STAMPS
from jaxhydro.errors import InputError
from jaxhydro.io.reading.headers import degrees

_CHOICES = {
    "date_order": ("dmy", "mdy"),
    "decimal": (".", ","),
    "water_year": ("start", "end"),
    "repeats": REPEATS,
    "absent": ("gap", "zero"),
    "week_stamp": STAMPS,
    "time_step": tuple(step.label for step in Step),
}
_LISTS = ("date_columns", "columns", "missing", "where", "names", "variables")
_FLAGS = {"columns": "--column", "date_columns": "--date-column"}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MOST_FIELDS = 20_000


@dataclass(frozen=True, kw_only=True)
class Layout:
    """A part that is None is still to be detected. Any other is applied as it stands.

    Lines count from 1. A column is given by its name, or else by its number from 1.
    """

    encoding: str | None = None
    sheet: str | None = None
    skip: int | None = None  # lines at the top that hold no data
    header: int | None = None  # the line of the names, which may be a skipped one; 0 for none
    last_line: int | None = None  # of the data
    delimiter: str | None = None  # " " is any run of white space
    widths: tuple[int, ...] | None = None  # of fixed-width fields; the rest of a line is ignored
    names: tuple[str, ...] | None = None  # of the first columns, in place of the header's
    where: tuple[str, ...] | None = None  # "COLUMN=TEXT": only such rows are read
    across: str | None = None  # "FIRST:LAST" of 12 columns of months, or of 31 of days
    first_month: int | None = None  # of 12 such columns, or of a water year's numbered months
    date_columns: tuple[str, ...] | None = None  # the date; or year, month and perhaps day
    date_format: str | None = None  # for strptime, of those cells joined by spaces
    date_order: str | None = None
    water_year: str | None = None
    week_stamp: str | None = None
    utc_offset: float | None = None  # hours to add to each stamp
    first_date: str | None = None  # of values that have no dates
    time_step: str | None = None
    site_column: str | None = None  # says whose each row is; "none" if no column does
    site_name: str | None = None  # the name of a lone site
    columns: tuple[str, ...] | None = None  # of values; or stations of the site column
    decimal: str | None = None
    missing: tuple[str, ...] | None = None  # codes before scaling; "none" if there are none
    absent: str | None = None  # what a day without a row stands for
    scale: float | None = None
    variable: str | None = None
    variables: tuple[str, ...] | None = None  # to read as a Dataset; or "all"
    units: str | None = None  # after scaling; or "NAME=UNITS,..." by variable
    repeats: str | None = None

    @property
    def unit(self) -> Unit | None:
        if units_by_variable(self.units):
            raise InputError("Units by variable need --variables, which says what to read.")
        of_water = self.variable in (None, *VARIABLES)
        return require(self.units) if self.units and of_water else recognise(self.units)

    @property
    def named_variables(self) -> tuple[str, ...]:
        return () if self.variables in (None, ("all",)) else self.variables or ()

    def parts(self) -> dict[str, Any]:
        """Those that are settled, as keywords of `read`."""
        return {x.name: own for x in fields(self) if (own := getattr(self, x.name)) is not None}

    def over(self, other: "Layout") -> "Layout":
        """This layout, with its open parts taken from `other`."""
        return replace(other, **self.parts())

    def refuse(self, names: Iterable[str], source: str) -> None:
        """A stated part that cannot be applied must not be ignored."""
        if stated := [name for name in names if getattr(self, name) is not None]:
            raise InputError(f"{_flag(stated[0])} does not apply to {source}.")

    def flags(self) -> str:
        """The command's flags that state this layout, quoted for a shell."""
        words = []
        for name, value in self.parts().items():
            if name == "widths":
                runs = [(len([*run]), width) for width, run in groupby(value)]
                value = ",".join(f"{n}x{width}" if n > 1 else str(width) for n, width in runs)
            elif name in ("names", "variables"):
                value = ",".join(value)
            elif name == "delimiter":
                value = {"\t": "tab", " ": "space"}.get(value, value)
            for each in value if isinstance(value, tuple) else [value]:
                words += [_flag(name), str(each)]
        return shlex.join(words)


def stated_layout(**given: Any) -> Layout:
    """A layout from what a user gave, checked."""
    layout = Layout(**{name: _part(name, x) for name, x in given.items() if x is not None})
    _require_consistent(layout)
    return layout


def _part(name: str, value: Any) -> Any:
    if name == "variable" and value not in VARIABLES:
        raise InputError(
            f"--variable must be 'flow' or 'precipitation', not {value!r}. To read other "
            "variables, give --variables."
        )
    if name in _CHOICES and value not in _CHOICES[name]:
        raise _refused(name, " or ".join(map(repr, _CHOICES[name])), value)
    if name in ("skip", "header", "last_line", "first_month"):
        if isinstance(value, bool) or not isinstance(value, Integral) or value < 0:
            raise _refused(name, "a whole number, 0 or more", value)
        return int(value)
    if name == "scale" and not (isinstance(value, Real) and math.isfinite(value) and value):
        raise _refused(name, "a finite number other than 0", value)
    if name == "utc_offset" and not (isinstance(value, Real) and abs(float(value)) <= 24):
        raise _refused(name, "a number of hours from -24 to 24", value)
    if name in _LISTS:
        if isinstance(value, str) or not isinstance(value, Iterable):
            value = str(value).split(",") if name in ("names", "variables") else [value]
        return tuple(str(x).strip() for x in value)
    if name == "units" and isinstance(value, Mapping):
        return ",".join(f"{key}={x}" for key, x in value.items()) or None
    if name == "delimiter":
        return _DELIMITERS.get(str(value), str(value))
    if name == "widths":
        return _widths(value)
    return float(value) if name in ("scale", "utc_offset") else str(value)


def units_by_variable(text: object) -> dict[str, str]:
    """From "precipitation=mm,tmax=degC". Empty for the units of one variable."""
    if not isinstance(text, str) or "=" not in text:
        return {}
    pairs = [[x.strip() for x in part.split("=")] for part in text.split(",")]
    if any(len(x) != 2 or not all(x) for x in pairs) or len({x[0] for x in pairs}) < len(pairs):
        raise _refused("units", "NAME=UNITS once for each, as in precipitation=mm,tmax=degC", text)
    return {pair[0]: pair[1] for pair in pairs}


def _require_consistent(layout: Layout) -> None:
    units = layout.units
    if units is not None and not (units_by_variable(units) or degrees(units) or layout.variables):
        require(units)
    if (names := layout.variables) is not None:
        if not names or not all(names) or len(set(names)) < len(names):
            raise _refused("variables", "'all' or distinct names", ",".join(names))
        if layout.variable:
            raise InputError("Give --variable for a record of one, or --variables, and not both.")
    delimiter = layout.delimiter
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise _refused("delimiter", "one character, 'tab' or 'space'", delimiter)
    if delimiter and layout.widths:
        raise InputError("Give --delimiter or --widths, and not both.")
    if layout.first_month not in (None, *range(1, 13)):
        raise _refused("first_month", "from 1 to 12", layout.first_month)
    if (layout.first_date is None) != (layout.time_step is None):
        raise InputError("Values without dates need both --first-date and --time-step.")
    if layout.first_date and (layout.date_columns or layout.date_format or layout.across):
        raise InputError("--first-date is for values without dates, so give no column of dates.")
    if layout.date_columns == ():
        raise InputError("--date-column needs a column.")
    if faulty := [x for x in layout.where or () if "=" not in x]:
        raise _refused("where", "COLUMN=TEXT", faulty[0])


def _widths(value: Any) -> tuple[int, ...]:
    """From numbers, or from text such as "4,2,12x5", which ends in twelve fields of five."""
    texts = value.split(",") if isinstance(value, str) else value
    texts = texts if isinstance(texts, Iterable) else [texts]
    found = [re.fullmatch(r"(?:(\d{1,4})x)?([1-9]\d{0,3})", str(x).strip()) for x in texts]
    widths = [int(x[2]) for x in found if x for _ in range(int(x[1] or 1))]
    if not all(found) or not 0 < len(widths) <= _MOST_FIELDS:
        raise _refused("widths", "numbers of characters, such as 4,2,2,10 or 4,12x5", value)
    return tuple(widths)


def _flag(name: str) -> str:
    return _FLAGS.get(name, "--" + name.replace("_", "-"))


def _refused(name: str, allowed: str, value: Any) -> InputError:
    return InputError(f"{_flag(name)} must be {allowed}, not {value!r}.")
