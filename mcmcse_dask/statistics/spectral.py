"""Batch means, overlapping batch means and lag windows, at given batch sizes."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mcmcse_dask.engine.statistic import Needs
from mcmcse_dask.kernels.compiled import Floats, Ints
from mcmcse_dask.kernels.windows import WINDOWS, cosine_filter, fourier_filter, moving_sums
from mcmcse_dask.statistics.halo import Series, Windowed

_FILTERS: dict[str, Callable[[Floats, int, Ints], Floats]] = {
    "tukey": cosine_filter,
    "parzen": partial(fourier_filter, WINDOWS["parzen"]),
    "qs": partial(fourier_filter, WINDOWS["qs"]),
}


def batch_count(lengths: Ints, sizes: Ints | int) -> Ints:
    """A, the number of whole batches in all chains."""
    distinct, repeats = np.unique(lengths, return_counts=True)
    return np.asarray(distinct // np.asarray(sizes)[..., None] @ repeats)


@dataclass(frozen=True, eq=False)
class Spectral(Windowed):
    """The plain estimate of Σ for each row of `sizes`, which is (estimate, parameter).

    It is (estimate, p, p) if `joint`, and then the sizes in a row are equal; else its diagonal.
    """

    method: str
    sizes: Ints
    lengths: Ints
    joint: bool

    @cached_property
    def halo(self) -> int:
        size = int(self.sizes.max())
        return max(size, min(size * WINDOWS[self.method].support, int(self.lengths.max())))

    @property
    def trailing(self) -> int:
        return self.halo if self.method == "bartlett" else 0

    @property
    def needs(self) -> Needs:
        return Needs(self.joint, rows=max(4 * self.halo, 2 * len(self.scale) * self.joint))

    def measure(self, series: Series) -> Floats:
        return np.stack([self._estimate(series, sizes[series.columns]) for sizes in self.sizes])

    def _product(self, left: Floats, right: Floats) -> Floats:
        if not self.joint:
            return np.asarray(np.vecdot(left, right).sum(1))
        rows = left.reshape(len(left), -1)
        return rows @ (rows if right is left else right.reshape(len(left), -1)).T

    def _estimate(self, series: Series, sizes: Ints) -> Floats:
        halo, total = self.halo, self.lengths.sum()
        if self.method in _FILTERS:
            filtered = _FILTERS[self.method](series.values, halo, sizes)
            half = self._product(series.values[..., halo:], filtered) / total
            return np.asarray(half + half.T)
        sums = moving_sums(series.values, halo, sizes)
        # How many draws the chain has had by the end of the first window.
        seen = series.start + halo + 1
        if self.method == "obm" and seen < sizes.max():
            sums[..., :halo] *= (seen + np.arange(min(halo, sums.shape[2])) >= sizes[:, None])[
                :, None
            ]
        if self.method == "bm":
            ends = (-seen % sizes)[:, None] + sizes[:, None] * np.arange(
                -(-sums.shape[2] // sizes.min())
            )
            inside = (ends < sums.shape[2])[:, None]
            sums = np.take_along_axis(sums, ends[:, None] * inside, axis=2) * inside
            total = batch_count(self.lengths, sizes) - 1
        return np.asarray(self._product(sums, sums) / (sizes * total))
