"""Drawing how the errors of a multivariate result go together."""

import numpy as np

from mcmcse_dask.base.arrays import ceil_divide
from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.plots.canvas import (
    ACCENT,
    INK,
    Axes,
    axes_for_pairs,
    axes_or_new,
    finish_pairs,
    finished,
    in_unit,
    literal,
    unit_of,
)
from mcmcse_dask.plots.overview import normal_quantiles
from mcmcse_dask.plots.profiles import MOST_PAIRED, Parameters, chosen
from mcmcse_dask.results.result import MCSEResult
from mcmcse_dask.run.layout import Layout
from mcmcse_dask.run.variables import Shape

_MOST_TICKS = 15


def ellipses(fit: MCSEResult, which: Parameters, level: float, ax: Axes) -> Axes:
    """Draw the confidence region at `level` of each pair of the means `which`."""
    layout = Layout(tuple(map(Shape, fit.est.parameter.values)))
    messages = Messages()
    places = chosen(layout, which, messages, MOST_PAIRED)
    messages.emit()
    pairs = axes_for_pairs(len(places), ax)
    for x, y, subplot in pairs:
        region = fit.conf_region([places[x], places[y]], level)
        boundary = region.boundary()
        units = [unit_of(coordinates) for coordinates in boundary.T]
        label = f"{100 * level:g}% region"
        subplot.fill(*(boundary / units).T, facecolor=(INK, 0.2), edgecolor=INK, label=label)
        subplot.plot(*(region.centre / units), "+", color=ACCENT, label="estimate")
        x_name, y_name = region.parameters
        finished(
            subplot, in_unit(f"mean of {x_name}", units[0]), in_unit(f"mean of {y_name}", units[1])
        )
    return finish_pairs(pairs)


def qq(fit: MCSEResult, mean: object, ax: Axes) -> Axes:
    """Draw the standardised estimates, less the true `mean`, against normal quantiles."""
    if mean is None:
        text = "The estimates are compared with 0. Pass the true mean, or plot qq of the draws."
        Messages([(text, InputWarning)]).emit()
    scores = fit.qq(0.0 if mean is None else mean)["sample"].to_numpy()
    return normal_quantiles(scores, "standardised estimate", axes_or_new(ax))


def correlation(fit: MCSEResult, ax: Axes) -> Axes:
    """Draw the correlations of the Monte Carlo errors, as a heat map."""
    corr, ax = fit.corr, axes_or_new(ax)
    image = ax.imshow(corr, cmap="RdBu_r", vmin=-1, vmax=1)
    ax.figure.colorbar(image, ax=ax, label="correlation of errors")
    ticks = np.arange(0, len(corr), ceil_divide(len(corr), _MOST_TICKS))
    labels = [literal(name, 24) for name in fit.est.parameter.values[ticks]]
    ax.set_xticks(ticks, labels, rotation=90, fontsize="small")
    ax.set_yticks(ticks, labels, fontsize="small")
    return ax
