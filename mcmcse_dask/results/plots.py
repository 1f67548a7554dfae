"""The ``.plot`` of a multivariate result. What draws is imported only when it is called."""

from dataclasses import dataclass
from typing import Any

from mcmcse_dask.base.lazy import Lazy

drawing = Lazy("mcmcse_dask.plots.errors")


@dataclass(frozen=True)
class ResultPlots:
    """``fit.plot``. Each method draws on the axes `ax`, or on new ones, and returns them."""

    _fit: Any

    def ellipse(self, which: Any = (0, 1), level: float = 0.95, *, ax: Any = None) -> Any:
        """The confidence region at `level` of the two means `which`, by label or place.

        More than two, or a vector's name, give an array of axes: one for each pair.
        """
        return drawing.ellipses(self._fit, which, level, ax)

    def qq(self, mean: object = None, *, ax: Any = None) -> Any:
        """The standardised estimates, less the true `mean`, against normal quantiles.

        Without one it takes 0, and warns.
        """
        return drawing.qq(self._fit, mean, ax)

    def correlation(self, *, ax: Any = None) -> Any:
        """How the Monte Carlo errors are correlated: Σ as a heat map."""
        return drawing.correlation(self._fit, ax)
