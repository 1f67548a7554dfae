"""Axes to draw on, and labels that show users' names as they are."""

from typing import Any

from mcmcse_dask.base.errors import printable

Axes = Any
INK, ACCENT = "#1f5f8b", "#c2452d"


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Plots need matplotlib: pip install "mcmcse-dask[plots]"') from error
    return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]


def literal(name: object) -> str:
    """A name that matplotlib will not read as mathematics, cut to a length that fits."""
    text = printable(name)
    return (text if len(text) <= 40 else f"{text[:39]}…").replace("$", r"\$")


def finished(ax: Axes, x: str, y: str, legend: bool = False) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        ax.legend(frameon=False, fontsize="small")
    return ax
