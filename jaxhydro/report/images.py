"""Sheets of plots, as images to embed in a page."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

Draw = Callable[..., Axes]
Marks = Literal["boxes", "bands", "pairs", "traces", "ensembles"]

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "",
    "font.size": 9,
    # A user's own settings must not move the axes from where they are put.
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}
# In inches, for that size of font.
_WIDTH, _DIGIT, _LINE, _TICKS, _TITLE, _RIGHT = 9.6, 0.08, 0.2, 0.14, 0.3, 0.2


class Image(NamedTuple):
    address: str
    marks: Marks  # which key explains it


def image(draws: Sequence[Draw], marks: Marks, columns: int = 2, height: float = 2.5) -> Image:
    """SVG as a data address. In an image element nothing in it can run."""
    rows, file = max(-(-len(draws) // columns), 1), io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the fonts
        sheet = Figure(figsize=(_WIDTH, height * rows))
        axes = [draw(ax=sheet.add_axes((0, 0, 1 / columns, 1 / rows))) for draw in draws]
        _arrange(axes, rows, columns, height)
        sheet.savefig(file, format="svg", metadata={"Date": None})
    return Image("data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode(), marks)


def _arrange(axes: list[Axes], rows: int, columns: int, height: float) -> None:
    """Leave room for labels by counting their letters. A layout engine would draw all twice."""
    below = _TICKS + _LINE * (1 + any(ax.get_xlabel() for ax in axes))
    tall = height - below - _TITLE
    for ax in axes:  # first, since the choice of ticks depends on the height
        ax.set_position((0, 0, 1 / columns, tall / height / rows))
    for column in range(columns):
        own = axes[column::columns]
        numbers = _TICKS + _DIGIT * max((_longest_number(ax.yaxis) for ax in own), default=0)
        left = numbers + _LINE * any(ax.get_ylabel() for ax in own)
        right = max([_RIGHT, *(_DIGIT / 2 * _longest_number(ax.xaxis) for ax in own)])
        wide = _WIDTH / columns - left - right
        for row, ax in enumerate(own):
            x, y = column / columns + left / _WIDTH, 1 - (row + 1 - below / height) / rows
            ax.set_position((x, y, wide / _WIDTH, tall / height / rows))
            ax.xaxis.set_label_coords(0.5, -(_TICKS / 2 + _LINE) / tall)
            ax.yaxis.set_label_coords(-numbers / wide, 0.5)


def _longest_number(axis: Axis) -> int:
    low, high = axis.get_view_interval()
    ticks = [x for x in axis.get_majorticklocs() if low <= x <= high]
    labels = axis.get_major_formatter().format_ticks(ticks)
    return max((len(x) + x.count("%") for x in labels), default=0)  # the sign is a wide one
