"""Statistics whose result is a matrix in tiles, which stay on the workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.workers import active_client
from mcmcse_dask.engine.nested import join_columns
from mcmcse_dask.engine.scheduling import budget
from mcmcse_dask.engine.statistic import Analysis, Block, Needs, Resident, Span, Statistic, ask
from mcmcse_dask.formulas import tiled
from mcmcse_dask.formulas.moments import Scatter
from mcmcse_dask.formulas.rounding import rounding_variance
from mcmcse_dask.formulas.tiling import Band, Tiling
from mcmcse_dask.reductions.scatter import ScatterState, sampled_draws
from mcmcse_dask.run.draws import Draws


def tiling_for(draws: Draws) -> Tiling | None:
    """The tiles of a p × p matrix of these `draws`, on the active scheduler; or None for none."""
    limits = budget(active_client())
    return Tiling.of(draws.width, limits.task, on_cluster=limits.cores > 0)


def _needs_of(band: Band, layers: int, rows: int) -> Needs:
    """What it takes to work out so many matrices over a `band`, in blocks of so many `rows`."""
    return Needs(
        joint=True, rows=rows, tiles=len(band.tiles), matrix=layers * band.size, resident=True
    )


def _band_by_band(
    draws: Draws, tiling: Tiling, layers: int, statistic_of: Callable[[Band], Statistic[Any, Any]]
) -> Analysis[tuple[list[Any], Any]]:
    """So many tiled matrices, and the `rest` of their statistics' results. Each band is a read."""
    results = []
    for band in tiling.bands(layers):
        results.append((yield from ask(draws, statistic_of(band))))
    whole: Resident = join_columns(results)
    matrices = [tiled.symmetric(whole.arrays, tiling.sides, layer) for layer in range(layers)]
    return matrices, whole.rest


@dataclass(frozen=True, eq=False)
class _InTiles(Statistic[Any, Resident]):
    """A `statistic` whose result is (layer, value) over a `band`, finished tile by tile."""

    statistic: Statistic[Any, Floats]
    band: Band
    layers: int
    rows: int

    @property
    def needs(self) -> Needs:
        return _needs_of(self.band, self.layers, self.rows)

    def block(self, block: Block) -> Any:
        return self.statistic.block(block)

    def combine(self, left: Any, right: Any) -> Any:
        return self.statistic.combine(left, right)

    def finish(self, partial: Any, part: slice, columns: slice) -> Resident:
        values = self.statistic.finish(partial, slice(None), slice(None))
        return Resident.of(None, self.band.tile(values, part.start).copy())


def in_tiles(
    draws: Draws,
    tiling: Tiling,
    layers: int,
    statistic_of: Callable[[Band], Statistic[Any, Floats]],
) -> Analysis[list[Any]]:
    """So many tiled matrices of the `draws`, from a statistic that gives them over any band."""

    def of_band(band: Band) -> _InTiles:
        return _InTiles(statistic_of(band), band, layers, tiling.block_rows)

    matrices, _ = yield from _band_by_band(draws, tiling, layers, of_band)
    return matrices


@dataclass(frozen=True)
class BandScatter(Scatter):
    """A `Scatter` whose `products` are only those over a `band`."""

    band: Band

    @classmethod
    def over(cls, band: Band, rows: Floats) -> Self:
        """The scatter of (draw, parameter) `rows`."""
        # Rows are taken about the first, so that they keep their digits far from 0.
        first = rows[0].astype(np.float64)
        centred = rows - first
        shift = centred.mean(0)
        centred -= shift
        series = centred.T
        return cls(len(rows), first + shift, band.product(series, series), band)

    def merge(self, other: Self) -> Self:
        """The scatter of both sets of draws together, by Chan's update."""
        count = self.count + other.count
        gap = other.mean - self.mean
        weighted_gap = gap * np.sqrt(self.count * other.count / count)
        products = self.products + other.products
        for index, (rows, columns) in enumerate(self.band.tiles):
            self.band.tile(products, index)[:] += np.outer(
                weighted_gap[rows], weighted_gap[columns]
            )
        return type(self)(count, self.mean + gap * (other.count / count), products, self.band)


@dataclass(frozen=True)
class OfDiagonal:
    """Each parameter's `mean`, and the variance that `rounding` added to it, in standard units."""

    mean: Floats
    rounding: Floats


@dataclass(frozen=True)
class _ScatterTiles(Statistic[ScatterState, Resident]):
    """`ScatterReduction` over a `band`. It samples the parameters on the band's diagonal."""

    band: Band
    stride: int
    rows: int
    grows = takes_float32 = True

    @property
    def name(self) -> str:
        return f"{type(self).__name__} of {self.band}"

    @property
    def needs(self) -> Needs:
        return _needs_of(self.band, 1, self.rows)

    def block(self, block: Block) -> ScatterState:
        sample = sampled_draws(block, self.stride, self.band.on_diagonal)
        return ScatterState(BandScatter.over(self.band, block.rows), self.stride, sample)

    def carried(self, partial: ScatterState, spans: Sequence[Span]) -> ScatterState | None:
        return partial.carried(self.stride)

    def combine(self, left: ScatterState, right: ScatterState) -> ScatterState:
        return left.merge(right)

    def finish(self, partial: ScatterState, part: slice, columns: slice) -> Resident:
        scatter = partial.scatter
        tile = self.band.tile(scatter.products[None], part.start).copy()
        rows, across = self.band.tiles[part.start]
        if rows != across:
            return Resident.of(OfDiagonal(np.zeros(0), np.zeros(0)), tile)
        first_sampled = self.band.on_diagonal.start
        sample = partial.sample[:, rows.start - first_sampled : rows.stop - first_sampled]
        mean, sd = scatter.mean[rows], np.sqrt(np.diag(tile[0]) / (scatter.count - 1))
        return Resident.of(OfDiagonal(mean, rounding_variance((sample - mean) / sd)), tile)


@dataclass(frozen=True)
class TiledScatter:
    """A `scatter` whose products are in tiles, and the variance that `rounding` added to each
    parameter, in standard units."""

    scatter: Scatter
    rounding: Floats

    def rounding_variances(self, origin: Floats, scale: Floats) -> Floats:
        """As that of a `ScatterState`. These were worked out where the sample was."""
        return self.rounding


def scatter_in_tiles(draws: Draws, tiling: Tiling, stride: int) -> Analysis[TiledScatter]:
    """The cross-products of the `draws`, and their rounding in a sample at this `stride`."""
    [products], diagonal = yield from _band_by_band(
        draws, tiling, 1, lambda band: _ScatterTiles(band, stride, tiling.block_rows)
    )
    return TiledScatter(Scatter(draws.total, diagonal.mean, products), diagonal.rounding)
