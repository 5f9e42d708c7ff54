"""Fields of fixed width, where some touch or are blank, so that spaces cannot part them."""

import re
from itertools import pairwise

from jaxhydro.io.reading.layout import Layout

_FIELD = re.compile(r"\S+")


def detect_widths(lines: list[str]) -> Layout | None:
    """From lines of numbers of one length, whose fields all end where the fullest line's do."""
    filled = [(number, line.rstrip()) for number, line in enumerate(lines, 1) if line.strip()]
    first = next((at for at, (_, line) in enumerate(filled) if _is_numbers(line)), len(filled))
    data = [line for _, line in filled[first:]]
    if len({len(line) for line in data}) != 1 or not all(map(_is_numbers, data)):
        return None
    patterns = {tuple(field.end() for field in _FIELD.finditer(line)) for line in data}
    ends = max(patterns, key=len, default=())
    if len(patterns) == 1 or not all(set(pattern) <= set(ends) for pattern in patterns):
        return None
    headed = first > 0 and len(filled[first - 1][1].split()) == len(ends)
    return Layout(
        widths=tuple(end - start for start, end in pairwise((0, *ends))),
        skip=filled[first][0] - 1,
        header=filled[first - 1][0] if headed else 0,
    )


def _is_numbers(line: str) -> bool:
    return not line.strip("-+0123456789. ") and any(map(str.isdigit, line))
