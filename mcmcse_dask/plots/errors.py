"""Drawing how the errors of a multivariate result go together."""

import numpy as np

from mcmcse_dask.base.arrays import ceil_divide
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.plots.canvas import (
    ACCENT,
    INK,
    Axes,
    axes,
    drawn_on,
    finished,
    in_unit,
    literal,
    triangle,
    unit_of,
)
from mcmcse_dask.plots.overview import normal_quantiles
from mcmcse_dask.plots.profiles import MOST_PAIRED, Parameters, chosen
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.layout import Layout
from mcmcse_dask.run.variables import Shape

_MOST_TICKS = 15


def ellipses(fit: MCSEResult, which: Parameters, level: float, ax: Axes) -> Axes:
    """The confidence region at `level` of each pair of the means `which`."""
    layout, messages = Layout(tuple(map(Shape, fit.est.parameter.values))), Messages()
    places = chosen(layout, which, messages, MOST_PAIRED)
    messages.emit()
    cells = triangle(len(places), ax)
    for x, y, cell in cells:
        region = fit.conf_region([places[x], places[y]], level)
        units = list(map(unit_of, region.boundary().T))
        style = {"facecolor": (INK, 0.2), "edgecolor": INK, "label": f"{100 * level:g}% region"}
        cell.fill(*(region.boundary() / units).T, **style)
        cell.plot(*region.centre / units, "+", color=ACCENT, label="estimate")
        finished(cell, *map(in_unit, (f"mean of {name}" for name in region.parameters), units))
    return drawn_on(cells)


def qq(fit: MCSEResult, mean: object, ax: Axes) -> Axes:
    """The standardised estimates, less the true `mean`, against normal quantiles."""
    if mean is None:
        text = "The estimates are compared with 0. Pass the true mean, or plot qq of the draws."
        Messages([(text, InputWarning)]).emit()
    scores = fit.qq(0.0 if mean is None else mean)["sample"].to_numpy()
    return normal_quantiles(scores, "standardised estimate", axes(ax))


def correlation(fit: MCSEResult, ax: Axes) -> Axes:
    """The correlations of the Monte Carlo errors, as a heat map."""
    corr, ax = fit.corr, axes(ax)
    image = ax.imshow(corr, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="correlation of errors")
    ticks = np.arange(0, len(corr), ceil_divide(len(corr), _MOST_TICKS))
    labels = [literal(name, 24) for name in fit.est.parameter.values[ticks]]
    ax.set_xticks(ticks, labels, rotation=90, fontsize="small")
    ax.set_yticks(ticks, labels, fontsize="small")
    return ax
