"""How a symmetric p × p matrix is cut into tiles, so that no task need hold it whole."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise
from math import isqrt
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Floats, ceil_divide
from mcmcse_dask.formulas.matrices import symmetric_product

# On a cluster, a matrix of more parameters than this is in tiles. Smaller tiles multiply slowly.
_LEAST_SIDE = 256
_USUAL_COUNT = 8  # tiles along a side, which is enough to keep a factorisation's steps short
# Shares of a task's memory: a matrix that is left whole, a tile, a band, and a block of draws. A
# task holds up to three bands: those of its earlier blocks and of the last, and their sum.
_WHOLE_SHARE, _TILE_SHARE, _BAND_SHARE, _BLOCK_SHARE = 1 / 8, 1 / 32, 1 / 4, 1 / 16

# The rows and the columns of a tile.
Tile = tuple[slice, slice]


@dataclass(frozen=True)
class Tiling:
    """Square tiles with these `edges` along either side, for tasks that may hold `task` values.

    Only the tiles on and above the diagonal are worked out, and they are numbered row by row.
    """

    edges: tuple[int, ...]
    task: int

    @classmethod
    def of(cls, width: int, task: int, on_cluster: bool) -> Self | None:
        """The tiles of a matrix of `width` parameters; or None if it is best left whole."""
        if width**2 <= _WHOLE_SHARE * task and not (on_cluster and width > _LEAST_SIDE):
            return None
        # To solve a triangular system, a task adds up a row of tiles.
        longest_side = max(min(isqrt(int(_TILE_SHARE * task)), task // (2 * width)), 1)
        count = min(ceil_divide(width, _LEAST_SIDE), _USUAL_COUNT)
        count = max(count, ceil_divide(width, longest_side))
        return cls(tuple(i * width // count for i in range(count + 1)), task)

    @property
    def sides(self) -> tuple[int, ...]:
        """The number of parameters in each row of tiles."""
        return tuple(stop - start for start, stop in pairwise(self.edges))

    @property
    def block_rows(self) -> int:
        """The draws in a block. With more of them, less time goes into adding up tiles."""
        return max(int(_BLOCK_SHARE * self.task) // self.edges[-1], 1)

    @property
    def tiles(self) -> list[Tile]:
        """The tiles on and above the diagonal."""
        sides = [slice(start, stop) for start, stop in pairwise(self.edges)]
        return list(combinations_with_replacement(sides, 2))

    def bands(self, layers: int) -> list["Band"]:
        """The tiles in as few bands as memory allows, for so many matrices at once."""
        count = len(self.tiles)
        most_tiles = max(int(_BAND_SHARE * self.task) // (layers * max(self.sides) ** 2), 1)
        band_count = ceil_divide(count, most_tiles)
        firsts = [i * count // band_count for i in range(band_count + 1)]
        return [Band(self.edges, first, stop) for first, stop in pairwise(firsts)]

    def most_layers(self) -> int:
        """How many whole matrices fit in one band."""
        return int(_BAND_SHARE * self.task) // (len(self.tiles) * max(self.sides) ** 2)


@dataclass(frozen=True)
class Band:
    """Tiles first:stop of the tiling with these `edges`: those that one read of the draws gives.

    An array over a band has their values end to end along its last axis.
    """

    edges: tuple[int, ...]
    first: int
    stop: int

    @cached_property
    def tiles(self) -> list[Tile]:
        """The rows and the columns of each tile."""
        return Tiling(self.edges, 0).tiles[self.first : self.stop]

    @cached_property
    def _starts(self) -> list[int]:
        """Where each tile's values begin, and then the number of values."""
        sizes = [(rows.stop - rows.start) * (cols.stop - cols.start) for rows, cols in self.tiles]
        return [0, *np.cumsum(sizes).tolist()]

    @property
    def size(self) -> int:
        """The number of values in the tiles."""
        return self._starts[-1]

    @property
    def on_diagonal(self) -> slice:
        """The parameters whose variances lie in these tiles."""
        sides = [rows for rows, columns in self.tiles if rows == columns]
        return slice(sides[0].start, sides[-1].stop) if sides else slice(0, 0)

    def tile(self, values: Floats, index: int) -> Floats:
        """A view of one tile of the `values` over this band, as (..., row, column)."""
        rows, _ = self.tiles[index]
        flat = values[..., self._starts[index] : self._starts[index + 1]]
        return flat.reshape(*values.shape[:-1], rows.stop - rows.start, -1)

    def filled(self, tile_at: Callable[[slice, slice], Floats], *leading: int) -> Floats:
        """The values over this band, after any `leading` axes, from a function of each tile."""
        values = np.empty((*leading, self.size))
        for index, (rows, columns) in enumerate(self.tiles):
            self.tile(values, index)[:] = tile_at(rows, columns)
        return values

    def product(self, left: Floats, right: Floats) -> Floats:
        """left·rightᵀ over this band, as in `symmetric_product`. Both are (parameter, draw)."""
        values = np.empty(self.size)
        for index, (rows, columns) in enumerate(self.tiles):
            if rows == columns and right is not left:
                self.tile(values, index)[:] = symmetric_product(left[rows], right[rows])
            else:
                np.matmul(left[rows], right[columns].T, out=self.tile(values, index))
        return values
