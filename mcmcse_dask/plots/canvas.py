"""Axes to draw on, colours, and labels that show users' names as they are."""

import textwrap
from importlib.util import find_spec
from math import ceil, sqrt
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, printable
from mcmcse_dask.base.lazy import Lazy

ticker = Lazy("matplotlib.ticker")

Axes = Any
INK, ACCENT, GREY = "#1f5f8b", "#c2452d", "#9aa1a8"
# Okabe and Ito's, which colour-blind readers can tell apart; with a darker yellow, and for black
# a grey that shows on a dark page too.
CHAINS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#d9cb2b", "#6b6b6b")
PANEL = (3.7, 2.6)  # inches
NO_MATPLOTLIB = 'Plots need matplotlib: pip install "mcmcse-dask[plots]"'
_EXTREME_POWER = 250  # powers of ten, beyond which matplotlib cannot set an axis
_SINGLE_PLOT = (6.4, 4)  # inches
_NAME_WIDTH, _NAME_LINES = 24, 3  # characters on a line of a name, and its most lines
_CHARACTERS_PER_INCH = 17.5  # in a legend


def can_draw() -> bool:
    """Whether matplotlib is installed."""
    return find_spec("matplotlib") is not None


def new_figure(size: tuple[float, float]) -> Any:
    """An empty pyplot figure of `size`, which is (width, height) in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(NO_MATPLOTLIB) from error
    return pyplot.figure(figsize=size, layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    """The user's `ax`, or if that is None, the axes of a new figure."""
    return new_figure(_SINGLE_PLOT).subplots() if ax is None else ax


def _first_axes(ax: Any, count: int) -> Any:
    """The first `count` axes of `ax`, as a flat array. `ax` is one Axes, or an array or list."""
    given = np.asarray(ax, object).ravel()
    if len(given) < count:
        raise InputError(f"ax has {len(given)} axes, but there are {count} plots to draw.")
    return given[:count]


def grid(count: int, ax: Any = None) -> Any:
    """A flat array of `count` axes: the user's `ax`, or a nearly square grid in a new figure."""
    if ax is not None or count == 1:
        return _first_axes(axes_or_new(ax), count)
    columns = count if count <= 3 else ceil(sqrt(count))
    rows = ceil(count / columns)
    figure = new_figure((PANEL[0] * columns, PANEL[1] * rows))
    return _first_axes([figure.add_subplot(rows, columns, i + 1) for i in range(count)], count)


def axes_for_pairs(count: int, ax: Any = None) -> list[tuple[int, int, Axes]]:
    """For each pair among `count` parameters: the index of the one along x, of the one along y,
    and the axes to draw them on.

    The axes are the user's `ax`, or else the lower triangle of a grid in a new figure.
    """
    pairs = [(x, y) for y in range(count) for x in range(y)]
    if not pairs:
        raise InputError(
            "This plot needs two parameters; for a region, two that are finite and vary."
        )
    if ax is not None or count == 2:
        subplots = _first_axes(axes_or_new(ax), len(pairs))
    else:
        side = count - 1
        figure = new_figure((PANEL[1] * 1.2 * side, PANEL[1] * side))
        subplots = [figure.add_subplot(side, side, (y - 1) * side + x + 1) for x, y in pairs]
    return [(x, y, subplot) for (x, y), subplot in zip(pairs, subplots, strict=True)]


def finish_pairs(pairs: list[tuple[int, int, Axes]]) -> Any:
    """Leave one legend among the plots from `axes_for_pairs`, and return their axes for the user:
    an array, or the one Axes of a single pair."""
    subplots = _first_axes([subplot for _, _, subplot in pairs], len(pairs))
    for subplot in subplots[1:]:
        if legend := subplot.get_legend():
            legend.remove()
    return subplots if len(subplots) > 1 else subplots[0]


def literal(name: object, longest: int = _NAME_WIDTH * _NAME_LINES) -> str:
    """A user's name as a label that matplotlib will not read as mathematics, wrapped into lines.

    A name of more than `longest` characters loses its middle, since its end holds the index.
    """
    text = "".join(c if c.isprintable() else " " for c in printable(name))
    if len(text) > longest:
        half = longest // 2
        text = f"{text[: half - 1]}…{text[-half:]}"
    return "\n".join(textwrap.wrap(text, _NAME_WIDTH)).replace("$", r"\$")


def unit_of(values: Any) -> float:
    """The power of ten to divide `values` by: 1, unless they are too large or small to draw."""
    power = np.log10(np.nan_to_num(np.abs(values)).max() or 1)
    return float(10.0 ** int(power)) if abs(power) > _EXTREME_POWER else 1.0


def in_unit(label: str, unit: float) -> str:
    """The label of an axis whose values were divided by `unit`: "x / 1e+300", or just "x"."""
    return literal(label) if unit == 1 else f"{literal(label)} / {unit:g}"


def tick_as_counts(axis: Any) -> None:
    """Label an axis of counts as 500, 1k, 1.5M."""
    axis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.EngFormatter(sep=""))


def _add_legend(ax: Axes) -> None:
    """Put a legend above the axes, where it hides nothing, in as many columns as fit."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    line_length = _CHARACTERS_PER_INCH * ax.bbox.width / ax.figure.dpi
    widths = [len(label) + 4 for label in labels]
    columns = len(labels) if sum(widths) < line_length else max(int(line_length // max(widths)), 1)
    # matplotlib fills a legend column by column, but it is read row by row.
    order = sorted(range(len(labels)), key=lambda i: i % columns)
    formatter = ax.yaxis.get_major_formatter()
    # An offset, such as 1e-6, is printed above the axis, and is known only once there are ticks.
    formatter.set_locs(ax.get_yticks())
    ax.legend(
        [handles[i] for i in order],
        [labels[i] for i in order],
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize="small",
        handlelength=1.2,
        handletextpad=0.4,
        columnspacing=0.9,
        labelspacing=0.1,
        borderpad=0,
        borderaxespad=1.6 if formatter.get_offset() else 0.2,
    )


def note(ax: Axes, text: str) -> None:
    """Write `text` in the middle of the axes, without ticks, to say why nothing is drawn."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")
    ax.set(xticks=[], yticks=[])


def finished(ax: Axes, x_label: str, y_label: str) -> Axes:
    """Give `ax` its labels, its legend and the plain style that all plots share, and return it."""
    ax.set(xlabel=x_label, ylabel=y_label)
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_locator(), ticker.AutoLocator):
            axis.get_major_locator().set_params(nbins=4 if axis is ax.xaxis else 5)
        if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
            axis.get_major_formatter().set_powerlimits((-3, 5))
    _add_legend(ax)
    return ax
