"""HTML pages that need no other file, and in which a user's text stays text."""

import base64
import calendar
import io
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from jaxhydro.data import steps
from jaxhydro.data.record import Record
from jaxhydro.data.steps import Step
from jaxhydro.version import __version__

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "",
    "font.size": 9,
    # A user's own settings must not move the axes from where they are put.
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}


def rendered(template: str, filters: Mapping[str, Callable[..., Any]], **values: Any) -> str:
    """`template` is a path within the package, and extends report/page.html."""
    loader = jinja2.PackageLoader("jaxhydro", ".")
    pages = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True
    )
    pages.filters.update(filters)
    return pages.get_template(template).render(version=__version__, **values)


def embedded(draw: Callable[[], Figure]) -> str:
    """SVG as a data address. In an image element nothing in it can run."""
    file = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the browser supplies the fonts
        draw().savefig(file, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()


def step_text(date: np.datetime64, step: Step) -> str:
    """A year by its name, and a shorter step by its month."""
    if step is Step.ANNUAL:
        return step.step_name(date)
    return f"{calendar.month_name[int(steps.month_of(date))]} {int(steps.year_of(date))}"


def span_text(record: Record) -> str:
    """From its first value to the end of its last."""
    first, last = record.dates[~np.isnan(record.values).all(axis=1)][[0, -1]]
    if record.step is not Step.ANNUAL:
        last = steps.step_start(last, 1, record.step) - steps.DAY
    return f"{step_text(first, record.step)} to {step_text(last, record.step)}"
