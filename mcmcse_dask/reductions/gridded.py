"""A smooth lag window that reaches far, worked out on a coarse grid in memory that stays flat.

The estimate is a quadratic form Q of each chain's series on the grid. A partial result has some
`stretches` of that series, and a `total` to which their Q is still to be added. Of a long stretch
only the ends are kept, which are all that its neighbours can reach.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide, dot_products, frozen
from mcmcse_dask.engine.statistic import Block, Needs, Statistic
from mcmcse_dask.formulas.grids import POINTS, grid_steps, on_grid
from mcmcse_dask.formulas.lags import to_series
from mcmcse_dask.formulas.matrices import symmetric_product
from mcmcse_dask.formulas.tiling import Band
from mcmcse_dask.kernels.windows import LagWindow, fourier_filter

_LONG = 8  # times the points that are kept of an end


@dataclass(frozen=True)
class _Stretch:
    """(chain, point, parameter) sums from point `first` on. An open end awaits its neighbour."""

    sums: Floats
    first: int
    open_start: bool
    open_end: bool

    @property
    def stop(self) -> int:
        return self.first + int(self.sums.shape[1])

    def then(self, other: Self) -> Self:
        """This stretch and the next, added where they share points."""
        shared = self.stop - other.first
        sums = np.concatenate([self.sums, other.sums[:, shared:]], axis=1)
        sums[:, other.first - self.first : self.stop - self.first] += other.sums[:, :shared]
        return type(self)(sums, self.first, self.open_start, other.open_end)

    def open_ends(self, points: int) -> list[Self]:
        """So many `points` at each end that is open, as stretches of their own."""
        ends = []
        if self.open_start:
            ends.append(replace(self, sums=self.sums[:, :points].copy(), open_end=False))
        if self.open_end:
            last = self.sums[:, -points:].copy()
            ends.append(replace(self, sums=last, first=self.stop - points, open_start=False))
        return ends


@dataclass(frozen=True)
class _OnGrid:
    """The partial result of one `estimate`, for the parameters at `places` that share a `step`.

    `sizes` are their batch sizes, in steps.
    """

    estimate: int
    step: int
    places: Ints
    sizes: Floats
    total: Any
    stretches: list[_Stretch]


@dataclass(frozen=True, eq=False)
class Gridded(Statistic[list[_OnGrid], Floats]):
    """As `Spectral`, for a window as smooth as the quadratic spectral one."""

    origin: Floats
    scale: Floats
    window: LagWindow
    sizes: Ints
    lengths: Ints
    joint: bool
    band: Band | None = None
    takes_float32 = True

    @cached_property
    def _steps(self) -> Ints:
        """The step of each (estimate, parameter). A grid would only lengthen very short chains."""
        return (
            grid_steps(self.sizes) if self.lengths.mean() > 2 * POINTS else np.ones_like(self.sizes)
        )

    def _reach(self, size: float, step: int) -> int:
        """The most points apart at which the window of a batch of `size` steps has any weight."""
        in_a_chain = ceil_divide(int(self.lengths.max()), step) + POINTS
        return min(int(size * self.window.support) + 1, in_a_chain)

    @property
    def needs(self) -> Needs:
        if self.joint:  # A block should be larger than the matrix that it gives.
            return Needs(joint=True, rows=2 * len(self.scale))
        in_steps = self.sizes / self._steps
        return Needs(kept=len(self.sizes) * _LONG * (self._reach(in_steps.max(), 1) + POINTS))

    def _form(self, stretch: _Stretch, grid: _OnGrid) -> Floats:
        """Q of a stretch: Σ y_i·w(i - j)·y_jᵀ over its chains, or only the diagonal of that."""
        chains, points, width = stretch.sums.shape
        reach = min(self._reach(grid.sizes.max(), grid.step), points)
        zeros, ones = np.zeros((chains, width)), np.ones(width)
        series = to_series(frozen(stretch.sums), zeros, ones, reach, reach)
        filtered = fourier_filter(self.window, series, reach, grid.sizes).reshape(width, -1)
        own = series[..., reach:-reach].reshape(width, -1)
        if self.band:
            return self.band.product(own, filtered)
        return symmetric_product(own, filtered) if self.joint else dot_products(own, filtered)

    def _settled(self, grid: _OnGrid) -> _OnGrid:
        """The `grid` with fewer points kept, and the same sums in the end.

        A stretch that is long, or that no other block will continue, goes into the total. Only the
        points near its open ends are kept, since they have yet to meet their neighbours.
        """
        kept_points = self._reach(grid.sizes.max(), grid.step) + POINTS
        total, stretches = grid.total, []
        for stretch in grid.stretches:
            is_open = stretch.open_start or stretch.open_end
            if is_open and stretch.sums.shape[1] < _LONG * kept_points:
                stretches.append(stretch)
                continue
            ends = stretch.open_ends(kept_points)
            total = total + self._form(stretch, grid) - sum(self._form(end, grid) for end in ends)
            stretches += ends
        return replace(grid, total=total, stretches=stretches)

    def block(self, block: Block) -> list[_OnGrid]:
        origin, scale = self.origin[block.columns], self.scale[block.columns]
        grids = []
        for estimate, sizes in enumerate(self.sizes[:, block.columns]):
            steps = self._steps[estimate, block.columns]
            for step in np.unique(steps).tolist():
                places = np.flatnonzero(steps == step)
                values = block.values
                if len(places) < len(steps):
                    values = frozen(values.take(places, axis=2), keep_float32=True)
                sums = on_grid(values, block.start, origin[places], scale[places], step)
                stretch = _Stretch(
                    sums, block.start // step, block.start > 0, block.stop < block.length
                )
                grid = _OnGrid(estimate, step, places, sizes[places] / step, 0.0, [stretch])
                grids.append(self._settled(grid))
        return grids

    def combine(self, left: list[_OnGrid], right: list[_OnGrid]) -> list[_OnGrid]:
        grids = []
        for earlier, later in zip(left, right, strict=True):
            stretches = earlier.stretches + later.stretches
            if earlier.stretches and earlier.stretches[-1].open_end:
                joined = earlier.stretches[-1].then(later.stretches[0])
                stretches = [*earlier.stretches[:-1], joined, *later.stretches[1:]]
            total = earlier.total + later.total
            grids.append(self._settled(replace(earlier, total=total, stretches=stretches)))
        return grids

    def finish(self, partial: list[_OnGrid], part: slice, columns: slice) -> Floats:
        """Each estimate of Σ. By now every stretch has been closed, and is in the totals."""
        if self.joint:
            return np.stack([grid.total for grid in partial]) / self.lengths.sum()
        width = sum(len(grid.places) for grid in partial) // len(self.sizes)
        estimates = np.empty((len(self.sizes), width))
        for grid in partial:
            estimates[grid.estimate, grid.places] = grid.total
        return np.asarray(estimates[:, part] / self.lengths.sum())
