"""What batch means and lag windows share, at given batch sizes."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, dot_products
from mcmcse_dask.engine.statistic import Needs
from mcmcse_dask.formulas.matrices import symmetric_product
from mcmcse_dask.formulas.tiling import Band
from mcmcse_dask.kernels.windows import LagWindow, fourier_filter
from mcmcse_dask.reductions.halo import Series, Windowed


def batch_count(lengths: Ints, sizes: Ints | int) -> Ints:
    """The number of whole batches in all chains of these `lengths`, for each of the `sizes`."""
    distinct, repeats = np.unique(lengths, return_counts=True)
    return np.asarray(distinct // np.asarray(sizes)[..., None] @ repeats)


@dataclass(frozen=True, eq=False)
class Spectral(Windowed):
    """The plain estimate of Σ for each row of `sizes`, which is (estimate, parameter).

    If `joint`, the sizes in a row are equal and the result is (estimate, parameter, parameter).
    Otherwise it is the diagonals, as (estimate, parameter). With a `band`, it is only the values
    in those tiles, as (estimate, value).
    """

    window: LagWindow
    sizes: Ints
    lengths: Ints
    joint: bool
    band: Band | None = None

    @abstractmethod
    def estimate(self, series: Series, sizes: Ints) -> Floats:
        """What the draws of a `series` after its halo add to Σ, at each parameter's batch size."""

    @cached_property
    def reach(self) -> int:
        """The longest batch, or as far as the window reaches within a chain if that is further."""
        size = int(self.sizes.max())
        return max(size, min(size * self.window.support, int(self.lengths.max())))

    @property
    def halo(self) -> int:
        return self.reach

    @property
    def needs(self) -> Needs:
        rows = 4 * self.reach
        if self.joint:  # A block should be larger than the matrix that it gives.
            rows = max(rows, 2 * len(self.scale))
        return Needs(joint=self.joint, rows=rows)

    def measure(self, series: Series) -> Floats:
        """What a `series` adds to each estimate of Σ, stacked along a new first axis."""
        return np.stack([self.estimate(series, sizes[series.columns]) for sizes in self.sizes])

    def product(self, left: Floats, right: Floats, divisor: Any) -> Floats:
        """The sum of left·rightᵀ over chains and draws; only its diagonal unless `joint`.

        It is divided by `divisor`, which may be by parameter, and is one value for all if `joint`.
        `left` and `right` are (parameter, chain, draw). Over a whole run the sum must be symmetric,
        since only one triangle of it is worked out.
        """
        if not self.joint:
            return np.asarray(dot_products(left, right).sum(1) / divisor)
        rows = left.reshape(len(left), -1)
        others = rows if right is left else right.reshape(len(left), -1)
        total = self.band.product(rows, others) if self.band else symmetric_product(rows, others)
        total /= np.ravel(divisor)[0]
        return total


class Filtered(Spectral):
    """Any lag window, as Xᵀ(W X)/N with W a filter along the draws.

    A draw's term looks `reach` draws each way, so it is counted once the later ones have come.
    """

    @property
    def halo(self) -> int:
        return 2 * self.reach

    @property
    def trailing(self) -> int:
        return self.reach

    def filter(self, values: Floats, sizes: Ints) -> Floats:
        """Σ w(|k|/b)·x_(t-k) for all but `reach` draws at each end, with b each parameter's size.

        `values` and the result are (parameter, chain, draw).
        """
        return fourier_filter(self.window, values, self.reach, sizes)

    def estimate(self, series: Series, sizes: Ints) -> Floats:
        """What a `series` adds to Σ: its product with its filtered self."""
        own = series.values[..., self.reach : -self.reach]
        return self.product(own, self.filter(series.values, sizes), self.lengths.sum())
