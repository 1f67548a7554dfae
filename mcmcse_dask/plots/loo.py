"""Drawing the Pareto k of each observation."""

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.plots.canvas import (
    ACCENT,
    GREY,
    INK,
    Axes,
    axes_or_new,
    finished,
    literal,
    note,
    tick_as_counts,
)
from mcmcse_dask.plots.overview import one_per_square
from mcmcse_dask.run.layout import Layout

_MOST_NAMED = 3
_MOST_TICKED = 12  # observations, up to which each has its label on the axis
_GRID = 250  # squares along an axis, of which each shows one point
_LINE = 0.05  # of the plot's height, which a name takes


def pareto_k(shapes: Floats, limit: float, layout: Layout, ax: Axes | None) -> Axes:
    """Draw each observation's Pareto k among `shapes` against its place, with the `limit`."""
    ax = axes_or_new(ax)
    if np.isnan(shapes).all():
        note(ax, "no observation has a k")
        return finished(ax, "observation", "Pareto k")
    # An infinite k is drawn above all the others.
    top = 1.1 * shapes[np.isfinite(shapes)].max(initial=1)
    points = np.column_stack([np.arange(len(shapes)), np.minimum(shapes, top)])
    is_infinite = np.isposinf(shapes)
    is_high = (shapes > limit) & ~is_infinite
    for which, marker, colour, label in (
        (shapes <= limit, "o", INK, ""),
        (is_high, "D", ACCENT, f"{is_high.sum():,} too high"),
        (is_infinite, "^", ACCENT, f"{is_infinite.sum():,} infinite"),
    ):
        if which.any():
            shown = points[which][one_per_square(points[which], _GRID)]
            size = 5 if which.sum() < 200 and (label or len(shapes) < 200) else 2.5
            ax.plot(*shown.T, marker, ms=size, mew=0, color=colour, alpha=0.75, label=label)
    ax.margins(y=0.12)  # so that no name is taken for a part of the legend
    ax.axhline(limit, color=GREY, lw=1, ls="--", label=f"limit {limit:.2f}")
    if len(shapes) <= _MOST_TICKED:
        labels = [literal(label, 24) for label in layout.labels]
        ax.set_xticks(range(len(shapes)), labels, rotation=30, ha="right", rotation_mode="anchor")
    else:
        tick_as_counts(ax.xaxis)
        too_high = np.flatnonzero(shapes > limit)
        _name(too_high[np.argsort(-shapes[too_high])[:_MOST_NAMED]], points, layout, ax)
    return finished(ax, "observation", "Pareto k")


def _name(places: Ints, points: Floats, layout: Layout, ax: Axes) -> None:
    """Write the label beside the point at each of some `places`, unless it would cover another."""
    line = _LINE * np.ptp(ax.get_ylim())
    named: list[tuple[float, float]] = []
    for (x, y), label in zip(points[places], layout.labels_at(places), strict=True):
        if any(
            abs(y - other_y) < line and abs(x - other_x) < len(points) / 2
            for other_x, other_y in named
        ):
            continue
        named.append((x, y))
        is_left = x < len(points) / 2
        ax.annotate(
            literal(label, 24),
            (x, y),
            xytext=(5 if is_left else -5, 0),
            textcoords="offset points",
            ha="left" if is_left else "right",
            va="center",
            fontsize="small",
        )
