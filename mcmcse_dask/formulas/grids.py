"""Draws gathered on a coarse grid, for a lag window that is smooth on the scale of its step.

Such a window is w(s - t) = Σ_ij L_i(s)·L_j(t)·w(step·(i - j)), where the L are Lagrange's weights
for interpolating between the points of the grid. So its estimate from the draws x_t can be had
from the far fewer sums y_i = Σ_t L_i(t)·x_t.
"""

from functools import lru_cache

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.kernels.copies import standardise_into

# With four steps to the batch size, so many points give the quadratic spectral window to 1e-11.
# Only its cut, where the weight falls by 2e-5 at once, is blurred.
POINTS, _STEPS_IN_A_BATCH = 32, 4
_LONGEST_STEP = 1024  # beyond which the table of weights would outgrow what it saves
_TILE = 128  # draws, or more, that one small matrix product takes to the grid


def grid_steps(sizes: Ints) -> Ints:
    """The draws between neighbouring points of the grid, for each batch size: 1, 2, 3, 4, 6, 8, ...

    They are few, so that many parameters share each.
    """
    longest = np.clip(sizes // _STEPS_IN_A_BATCH, 1, _LONGEST_STEP)
    unit = 2 ** np.maximum(np.log2(longest).astype(np.int64) - 1, 0)
    return np.asarray(longest // unit * unit)


@lru_cache(maxsize=32)
def _weights_of_tile(step: int) -> Floats:
    """The L_i(t) of a tile of whole steps, as (point, draw). Its first draw lies on point 15."""
    nodes = np.arange(POINTS) - (POINTS // 2 - 1)
    places = np.arange(step) / step
    lagrange = np.empty((POINTS, step))
    for i, node in enumerate(nodes):
        others = np.delete(nodes, i)[:, None]
        lagrange[i] = ((places - others) / (node - others)).prod(0)
    steps = min(ceil_divide(_TILE, step), POINTS)
    weights = np.zeros((ceil_divide(steps + POINTS - 1, steps) * steps, steps * step))
    for k in range(steps):
        weights[k : k + POINTS, k * step : (k + 1) * step] = lagrange
    return weights


def on_grid(values: Floats, start: int, origin: Floats, scale: Floats, step: int) -> Floats:
    """The sums y of (x - origin)·scale, for (chain, draw, parameter) `values` from draw `start`.

    They are (chain, point, parameter). With points numbered so that none is negative, the first
    is number start // step. Neighbouring blocks share up to `POINTS` points, where their sums add.
    """
    chains, draws, width = values.shape
    weights = _weights_of_tile(step) if step > 1 else np.ones((1, 1))
    lead, tile = start % step, weights.shape[1]
    tiles = ceil_divide(lead + draws, tile)
    padded = np.empty((chains, tiles * tile, width))
    padded[:, :lead] = padded[:, lead + draws :] = 0
    starts = lead + padded.shape[1] * np.arange(chains)
    standardise_into(values, (0, draws), 0, origin, scale, padded.reshape(-1, width), starts)
    if step == 1:
        return padded
    steps = tile // step
    by_tile = weights @ padded.reshape(chains, tiles, tile, width)
    # The points of a tile reach on into those of the next few.
    reached = len(weights) // steps
    sums = np.zeros((chains, tiles + reached - 1, steps, width))
    for i in range(reached):
        sums[:, i : i + tiles] += by_tile[:, :, i * steps : (i + 1) * steps]
    return sums.reshape(chains, -1, width)[:, : ceil_divide(lead + draws, step) + POINTS - 1]
