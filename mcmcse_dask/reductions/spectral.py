"""What batch means and lag windows share, at given batch sizes."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.engine.statistic import Needs
from mcmcse_dask.kernels.windows import LagWindow, fourier_filter
from mcmcse_dask.reductions.halo import Series, Windowed


def batch_count(lengths: Ints, sizes: Ints | int) -> Ints:
    """A, the number of whole batches in all chains."""
    distinct, repeats = np.unique(lengths, return_counts=True)
    return np.asarray(distinct // np.asarray(sizes)[..., None] @ repeats)


@dataclass(frozen=True, eq=False)
class Spectral(Windowed):
    """The plain estimate of Σ for each row of `sizes`, which is (estimate, parameter).

    It is (estimate, p, p) if `joint`, and then the sizes in a row are equal; else its diagonal.
    """

    window: LagWindow
    sizes: Ints
    lengths: Ints
    joint: bool

    @abstractmethod
    def estimate(self, series: Series, sizes: Ints) -> Floats:
        """What the draws after the halo add to Σ."""

    @cached_property
    def halo(self) -> int:
        size = int(self.sizes.max())
        return max(size, min(size * self.window.support, int(self.lengths.max())))

    @property
    def needs(self) -> Needs:
        return Needs(self.joint, rows=max(4 * self.halo, 2 * len(self.scale) * self.joint))

    def measure(self, series: Series) -> Floats:
        return np.stack([self.estimate(series, sizes[series.columns]) for sizes in self.sizes])

    def product(self, left: Floats, right: Floats) -> Floats:
        """The sum of left·rightᵀ over chains and draws, or its diagonal."""
        if not self.joint:
            return np.asarray(np.vecdot(left, right).sum(1))
        rows = left.reshape(len(left), -1)
        return rows @ (rows if right is left else right.reshape(len(left), -1)).T


class Filtered(Spectral):
    """Any lag window, as Xᵀ(W X)/N with W a filter along the draws."""

    def filter(self, values: Floats, sizes: Ints) -> Floats:
        """x_t/2 + Σ w(k/b)·x_(t-k), for each draw after the halo."""
        return fourier_filter(self.window, values, self.halo, sizes)

    def estimate(self, series: Series, sizes: Ints) -> Floats:
        filtered = self.filter(series.values, sizes)
        half = self.product(series.values[..., self.halo :], filtered) / self.lengths.sum()
        return np.asarray(half + half.T)
