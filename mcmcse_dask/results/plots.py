"""Plots that need only a multivariate result."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.results.canvas import ACCENT, INK, Axes, axes, finished, literal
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

    def ellipse(
        self, which: Sequence[int | str] = (0, 1), level: float = 0.95, *, ax: Axes = None
    ) -> Axes:
        """The confidence region at `level` of the two means `which`, by label or place."""
        region = self._fit.conf_region(which, level)
        boundary, ax = region.boundary(), axes(ax)
        ax.fill(*boundary.T, facecolor=(INK, 0.2), edgecolor=INK, label=f"{100 * level:g}% region")
        ax.plot(*region.centre, "+", color=ACCENT, label="estimate")
        x, y = (f"mean of {literal(name)}" for name in region.parameters)
        ax.legend(
            frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 1), ncols=2
        )
        return finished(ax, x, y)

    def qq(self, mean: object = 0.0, *, ax: Axes = None) -> Axes:
        """The standardised estimates, less `mean`, against normal quantiles."""
        points, ax = self._fit.qq(mean), axes(ax)
        ax.plot(points["theoretical"], points["sample"], "o", color=INK, ms=4)
        ax.axline((0, 0), slope=1, color=ACCENT, lw=1)
        return finished(ax, "normal quantile", "standardised estimate")

    def correlation(self, *, ax: Axes = None) -> Axes:
        """How the Monte Carlo errors are correlated: Σ as a heat map."""
        corr, ax = self._fit.corr, axes(ax)
        image = ax.imshow(corr, cmap="RdBu_r", vmin=-1, vmax=1)
        ax.figure.colorbar(image, ax=ax, label="correlation of errors")
        ticks = np.arange(0, len(corr), -(-len(corr) // 15))
        labels = [literal(name) for name in self._fit.est.parameter.values[ticks]]
        ax.set_xticks(ticks, labels, rotation=90, fontsize="small")
        ax.set_yticks(ticks, labels, fontsize="small")
        return ax
