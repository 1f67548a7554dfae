"""Plots that need only a multivariate result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.base.errors import InputWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.model.layout import Layout
from mcmcse_dask.draws.model.source import Shape
from mcmcse_dask.figures.canvas import (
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
from mcmcse_dask.figures.overview import normal_quantiles
from mcmcse_dask.figures.profiles import MOST_PAIRED, Parameters, chosen
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.results.regions import Region


class _Result(Protocol):
    @property
    def est(self) -> xr.DataArray: ...

    @property
    def corr(self) -> Floats: ...

    def conf_region(self, which: Sequence[int | str], level: float) -> Region: ...

    def qq(self, mean: Any) -> pd.DataFrame: ...


@dataclass(frozen=True)
class ResultPlots:
    """``fit.plot``. Each method draws on `ax`, or on new axes, and returns them."""

    _fit: _Result

    def ellipse(self, which: Parameters = (0, 1), level: float = 0.95, *, ax: Axes = None) -> Axes:
        """The confidence region at `level` of the two means `which`, by label or place.

        More than two, or a vector's name, give an array of axes: one for each pair.
        """
        layout, messages = Layout(tuple(map(Shape, self._fit.est.parameter.values))), Messages()
        places = chosen(layout, which, messages, MOST_PAIRED)
        messages.emit()
        cells = triangle(len(places), ax)
        for x, y, cell in cells:
            region = self._fit.conf_region([places[x], places[y]], level)
            units = list(map(unit_of, region.boundary().T))
            style = {"facecolor": (INK, 0.2), "edgecolor": INK, "label": f"{100 * level:g}% region"}
            cell.fill(*(region.boundary() / units).T, **style)
            cell.plot(*region.centre / units, "+", color=ACCENT, label="estimate")
            finished(cell, *map(in_unit, (f"mean of {name}" for name in region.parameters), units))
        return drawn_on(cells)

    def qq(self, mean: object = None, *, ax: Axes = None) -> Axes:
        """The standardised estimates, less the true `mean`, against normal quantiles.

        Without one it takes 0, and warns.
        """
        if mean is None:
            text = "The estimates are compared with 0. Pass the true mean, or plot qq of the draws."
            Messages([(text, InputWarning)]).emit()
        scores = self._fit.qq(0.0 if mean is None else mean)["sample"].to_numpy()
        return normal_quantiles(scores, "standardised estimate", axes(ax))

    def correlation(self, *, ax: Axes = None) -> Axes:
        """How the Monte Carlo errors are correlated: Σ as a heat map."""
        corr, ax = self._fit.corr, axes(ax)
        image = ax.imshow(corr, cmap="RdBu_r", vmin=-1, vmax=1)
        ax.figure.colorbar(image, ax=ax, label="correlation of errors")
        ticks = np.arange(0, len(corr), -(-len(corr) // 15))
        labels = [literal(name, 24) for name in self._fit.est.parameter.values[ticks]]
        ax.set_xticks(ticks, labels, rotation=90, fontsize="small")
        ax.set_yticks(ticks, labels, fontsize="small")
        return ax
