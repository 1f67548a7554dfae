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
_EXTREME = 250  # powers of ten, beyond which matplotlib cannot set an axis
_ALONE = (6.4, 4)
_LINE, _LINES = 24, 3  # of a name
_CHARACTERS = 17.5  # in an inch of a legend


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def new_figure(size: tuple[float, float]) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(NO_MATPLOTLIB) from error
    return pyplot.figure(figsize=size, layout="constrained")


def axes(ax: Axes | None) -> Axes:
    return new_figure(_ALONE).subplots() if ax is None else ax


def _given(ax: Any, count: int) -> Any:
    given = np.asarray(ax, object).ravel()
    if len(given) < count:
        raise InputError(f"ax has {len(given)} axes, but there are {count} plots to draw.")
    return given[:count]


def grid(count: int, ax: Any = None) -> Any:
    """An array of so many axes: those given, or new ones."""
    if ax is not None or count == 1:
        return _given(axes(ax), count)
    columns = count if count <= 3 else ceil(sqrt(count))
    rows = ceil(count / columns)
    figure = new_figure((PANEL[0] * columns, PANEL[1] * rows))
    return _given([figure.add_subplot(rows, columns, i + 1) for i in range(count)], count)


def triangle(count: int, ax: Any = None) -> list[tuple[int, int, Axes]]:
    """For each pair among so many: the one along x, the one along y, and their axes."""
    pairs = [(x, y) for y in range(count) for x in range(y)]
    if not pairs:
        raise InputError(
            "This plot needs two parameters; for a region, two that are finite and vary."
        )
    if ax is not None or count == 2:
        cells = _given(axes(ax), len(pairs))
    else:
        side = count - 1
        figure = new_figure((PANEL[1] * 1.2 * side, PANEL[1] * side))
        cells = [figure.add_subplot(side, side, (y - 1) * side + x + 1) for x, y in pairs]
    return [(x, y, cell) for (x, y), cell in zip(pairs, cells, strict=True)]


def drawn_on(cells: list[tuple[int, int, Axes]]) -> Any:
    """The axes of a `triangle`, finished, as users get them."""
    found = _given([cell for _, _, cell in cells], len(cells))
    for cell in found[1:]:  # One legend serves all.
        if legend := cell.get_legend():
            legend.remove()
    return found if len(found) > 1 else found[0]


def literal(name: object, most: int = _LINE * _LINES) -> str:
    """A name that matplotlib will not read as mathematics. A long one is wrapped, and a very long
    one loses its middle, since its end holds the index."""
    text = "".join(c if c.isprintable() else " " for c in printable(name))
    text = text if len(text) <= most else f"{text[: most // 2 - 1]}…{text[-(most // 2) :]}"
    return "\n".join(textwrap.wrap(text, _LINE)).replace("$", r"\$")


def unit_of(values: Any) -> float:
    """The power of ten in which to draw them: 1, unless they are extreme."""
    power = np.log10(np.nan_to_num(np.abs(values)).max() or 1)
    return float(10.0 ** int(power)) if abs(power) > _EXTREME else 1.0


def in_unit(label: str, unit: float) -> str:
    return literal(label) + f" / {unit:g}" * (unit != 1)


def counted(axis: Any) -> None:
    """Label an axis of counts as 500, 1k, 1.5M."""
    axis.set_major_locator(ticker.MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(ticker.EngFormatter(sep=""))


def _key(ax: Axes) -> None:
    """A legend above the axes, where it hides nothing. It reads row by row."""
    handles, labels = ax.get_legend_handles_labels()
    if not labels:
        return
    room = _CHARACTERS * ax.bbox.width / ax.figure.dpi
    widths = [len(label) + 4 for label in labels]
    columns = len(labels) if sum(widths) < room else max(int(room // max(widths)), 1)
    order = sorted(range(len(labels)), key=lambda i: i % columns)
    formatter = ax.yaxis.get_major_formatter()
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
        borderaxespad=1.6 if formatter.get_offset() else 0.2,  # Such as 1e-6, at the axis's end.
    )


def note(ax: Axes, text: str) -> None:
    """In the place of what cannot be drawn."""
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")
    ax.set(xticks=[], yticks=[])


def finished(ax: Axes, x: str, y: str) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_locator(), ticker.AutoLocator):
            axis.get_major_locator().set_params(nbins=4 if axis is ax.xaxis else 5)
        if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter):
            axis.get_major_formatter().set_powerlimits((-3, 5))
    _key(ax)
    return ax
