"""The look that all plots share: colours, titles, numbers and logarithmic axes."""

from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from jaxhydro.report.wording import figure

RECORD = "#1a1a1a"
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9")
NUMBERS = FuncFormatter(lambda value, _: figure(round(value, 12), 6))
PERCENTAGES = FuncFormatter(lambda share, _: f"{figure(round(100 * share, 10), 6)}%")


def or_current(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    return ax


def literal(text: str) -> str:
    """With dollars escaped, which Matplotlib would read as mathematics."""
    return text.replace("$", r"\$")


def titled(ax: Axes, heading: str) -> Axes:
    # A stated height spares Matplotlib from measuring every tick label to find one.
    ax.set_title(heading, loc="left", y=1, fontsize="medium", parse_math=False)
    ax.yaxis.set_major_formatter(NUMBERS)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def log_scale(ax: Axes, lowest: float, ratio: float) -> None:
    """Make the y axis logarithmic, and say so. `ratio` is that of the largest and least values."""
    ax.set(yscale="log", ylabel=f"{ax.get_ylabel() or 'Value'} (log scale)")
    ax.set_ylim(lowest, None)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 3) if ratio < 1e3 else (1,)))
    ax.yaxis.set(major_formatter=NUMBERS, minor_formatter=NullFormatter())
