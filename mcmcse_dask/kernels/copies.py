"""Copies of the draws, shifted and scaled, in the layout that the next step needs."""

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.compiled import compiled, kernel

_TILE = 64  # draws, whose values stay in the cache while each parameter is taken from them


@kernel
def transpose_into(
    values: Floats,
    draws: tuple[int, int],
    first_column: int,
    origin: Floats,
    scale: Floats,
    out: Floats,
    starts: Ints,
) -> None:
    """Write (x - origin)·scale into the (parameter, draw) array `out`, a chain from each start.

    The x are `values[chain, draw, column]`, for the draws from `draws[0]` to `draws[1]`, and as
    many columns from `first_column` as `out` has parameters. `origin` is (chain, parameter), and
    `scale` is by parameter. A scale of 0 gives zeros, whatever the draws hold.
    """
    wanted = values[:, slice(*draws), first_column : first_column + len(out)]
    for chain, start in enumerate(starts):
        standard = (wanted[chain] - origin[chain]) * scale
        standard[:, scale == 0] = 0
        out[:, start : start + len(standard)] = standard.T


@transpose_into.fast
@compiled
def _transpose_loop(
    values: Floats,
    draws: tuple[int, int],
    first_column: int,
    origin: Floats,
    scale: Floats,
    out: Floats,
    starts: Ints,
) -> None:
    """`transpose_into` as a loop, a tile of draws at a time."""
    first, stop = draws
    for chain in range(len(starts)):
        for tile_start in range(first, stop, _TILE):
            tile = values[chain, tile_start : min(tile_start + _TILE, stop)]
            for j in range(len(out)):
                target = out[j, starts[chain] + tile_start - first :]
                column = np.uint64(first_column + j)
                centre, factor = origin[chain, j], scale[j]
                for t in range(len(tile)):
                    target[t] = (tile[t, column] - centre) * factor if factor else 0.0


@kernel
def standardise_into(
    values: Floats,
    draws: tuple[int, int],
    first_column: int,
    origin: Floats,
    scale: Floats,
    out: Floats,
    starts: Ints,
) -> None:
    """As `transpose_into`, but `out` is (draw, parameter), and `origin` is by parameter alone."""
    wanted = values[:, slice(*draws), first_column : first_column + len(scale)]
    for of_chain, start in zip(wanted, starts, strict=True):
        standard = np.subtract(of_chain, origin, out=out[start : start + len(of_chain)])
        standard *= scale
        standard[:, scale == 0] = 0


@standardise_into.fast
@compiled
def _standardise_loop(
    values: Floats,
    draws: tuple[int, int],
    first_column: int,
    origin: Floats,
    scale: Floats,
    out: Floats,
    starts: Ints,
) -> None:
    first, stop = draws
    for chain in range(len(starts)):
        for t in range(first, stop):
            row = starts[chain] + t - first
            for j in range(len(scale)):
                gap = values[chain, t, np.uint64(first_column + j)] - origin[j]
                out[row, j] = gap * scale[j] if scale[j] else 0.0


@kernel
def shift_rows(rows: Floats, origin: Floats, out: Floats) -> Floats:
    """Write (draw, parameter) `rows` less `origin` into `out`, and return each parameter's sum."""
    return np.asarray(np.subtract(rows, origin, out=out).sum(0))


@shift_rows.fast
@compiled
def _shift_loop(rows: Floats, origin: Floats, out: Floats) -> Floats:
    sums = np.zeros(len(origin))
    for i in range(len(rows)):
        for j in range(len(origin)):
            out[i, j] = gap = rows[i, j] - origin[j]
            sums[j] += gap
    return sums
