"""The seasons of the spell model, between days of a leap year and what users write and read."""

import calendar
import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxhydro.errors import InputError
from jaxhydro.models.spells.calendar import MONTH_STARTS, YEAR

_NEW_YEAR = datetime.date(2000, 1, 1)
_MOST = 24


def first_days(seasons: Any) -> list[int]:
    """Return the first days of seasons, given their number or their first months or days."""
    if isinstance(seasons, str) or not isinstance(seasons, Iterable):
        if not _is_whole(seasons) or seasons not in (1, 2, 3, 4, 6, 12):
            raise InputError(
                f"seasons must be 1, 2, 3, 4, 6 or 12, or a list of the months or days on which "
                f"they start, such as [6, 10] or ['06-15', '10-01']; got {seasons!r}."
            )
        return list(MONTH_STARTS[:: 12 // seasons])
    days = [_first_day(start) for start in seasons]
    if not 1 <= len(days) <= _MOST or len(set(days)) < len(days):
        raise InputError(f"Give from 1 to {_MOST} seasons, each with a start of its own.")
    return days


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def _first_day(start: Any) -> int:
    found = re.fullmatch(r"(\d\d?)(?:-(\d\d?))?", str(start).strip())
    if found and (_is_whole(start) or isinstance(start, str)):
        month, day = int(found[1]), int(found[2] or 1)
        # Not 29 February, which most years lack.
        if 1 <= month <= 12 and 1 <= day <= calendar.monthrange(2001, month)[1]:
            return MONTH_STARTS[month - 1] + day - 1
    raise InputError(
        f"A season starts in a month from 1 to 12, or on a month and day such as '06-15'; "
        f"got {start!r}."
    )


def names_of(starts: tuple[int, ...]) -> list[str]:
    """Name the seasons, as in 'Jan', 'Jan-Mar' or '15 Jun-30 Sep'."""
    names = []
    for start, following in zip(starts, [*starts[1:], starts[0]], strict=True):
        ends = [_NEW_YEAR + datetime.timedelta(day % YEAR) for day in (start, following - 1)]
        whole = start in MONTH_STARTS and following in MONTH_STARTS
        texts = [("" if whole else f"{x.day} ") + calendar.month_abbr[x.month] for x in ends]
        names.append("-".join(dict.fromkeys(texts)))
    return names
