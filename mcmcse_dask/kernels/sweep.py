"""The one look at every draw that the first pass takes: moments, batch sums and repeats."""

from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints, ceil_divide
from mcmcse_dask.kernels.compiled import compiled, inlined, kernel


@dataclass(frozen=True)
class Sweep:
    """What one look at a block found.

    Attributes
    ----------
    mean, squares, low, high
        Of each (piece, chain, parameter): the mean, the centred sum of squares, and the range.
    batch_sums
        Of each (chain, batch, parameter). The first and the last batch may be partial, and the
        neighbouring blocks then hold the rest.
    has_repeats
        Whether any value equals the one before it in its chain.
    """

    mean: Floats
    squares: Floats
    low: Floats
    high: Floats
    batch_sums: Floats
    has_repeats: bool


@kernel
def sweep(values: Floats, edges: Ints, batch_size: int, lead: int) -> Sweep:
    """Summarise (chain, draw, parameter) `values`, which may be float32.

    The pieces are the draws between neighbouring `edges`, which run from 0 to the last draw. The
    block begins `lead` draws into a batch of `batch_size`.
    """
    values = values.astype(np.float64, copy=False)
    starts, counts = edges[:-1], np.diff(edges)

    def by_piece(ufunc: np.ufunc, x: Floats) -> Floats:
        return np.asarray(ufunc.reduceat(x, starts, axis=1).swapaxes(0, 1))

    # Sums of raw values would cancel where the mean dwarfs the spread.
    origins = values[:, starts]
    gaps = values - np.repeat(origins, counts, axis=1)
    gap_sums = by_piece(np.add, gaps)
    shifts = gap_sums / counts[:, None, None]
    batch_starts = np.arange(-lead, values.shape[1], batch_size).clip(0)
    return Sweep(
        mean=origins.swapaxes(0, 1) + shifts,
        squares=by_piece(np.add, np.square(gaps, out=gaps)) - gap_sums * shifts,
        low=by_piece(np.minimum, values),
        high=by_piece(np.maximum, values),
        batch_sums=np.add.reduceat(values, batch_starts, axis=1),
        has_repeats=bool((values[:, 1:] == values[:, :-1]).any()),
    )


@sweep.fast
def _fast_sweep(values: Floats, edges: Ints, batch_size: int, lead: int) -> Sweep:
    chains, draws, width = values.shape
    mean, squares, low, high = np.empty((4, len(edges) - 1, chains, width))
    sums = np.zeros((chains, ceil_divide(lead + draws, batch_size), width))
    repeats = _sweep_loop(values, edges, batch_size, lead, sums, mean, squares, low, high)
    return Sweep(mean, squares, low, high, sums, repeats and draws > 1)


@inlined
def _least(a: float, b: float) -> float:
    """The smaller of two numbers. Unlike `min`, it lets a loop be vectorised."""
    return a if a < b else b


@inlined
def _most(a: float, b: float) -> float:
    """The larger of two numbers. Unlike `max`, it lets a loop be vectorised."""
    return a if a > b else b


@compiled
def _sweep_loop(
    x: Floats,
    edges: Ints,
    batch_size: int,
    lead: int,
    batch_sums: Floats,
    means: Floats,
    sums_of_squares: Floats,
    lows: Floats,
    highs: Floats,
) -> bool:
    """Fill the arrays of a `Sweep` of (chain, draw, parameter) x, and say if it has repeats.

    Two things bring this loop to the speed of memory. It takes four draws at a time; and it adds
    into arrays of its own, which the compiler knows to overlap nothing.
    """
    width, pieces, repeats = x.shape[2], len(edges) - 1, 0
    origin, low, high = np.empty(width), np.empty(width, x.dtype), np.empty(width, x.dtype)
    batch_gaps, piece_gaps, squares = np.empty(width), np.empty(width), np.empty(width)
    for place in range(len(x) * pieces):
        chain, piece = place // pieces, place % pieces
        start, stop = edges[piece], edges[piece + 1]
        for j in range(width):
            origin[j] = low[j] = high[j] = x[chain, start, j]
            piece_gaps[j] = squares[j] = batch_gaps[j] = 0.0
        for batch in range((start + lead) // batch_size, (stop - 1 + lead) // batch_size + 1):
            first = max(batch * batch_size - lead, start)
            end = min((batch + 1) * batch_size - lead, stop)
            for t in range(first, end - 3, 4):
                before = t - 1 if t else 1  # The first draw is only compared with the second.
                for j in range(width):
                    a, b = x[chain, t, j], x[chain, t + 1, j]
                    c, d = x[chain, t + 2, j], x[chain, t + 3, j]
                    repeats += (x[chain, before, j] == a) | (a == b) | (b == c) | (c == d)
                    # Taken last, the range so far would be stored on a condition, which is slow.
                    low[j] = _least(_least(_least(a, low[j]), b), _least(c, d))
                    high[j] = _most(_most(_most(a, high[j]), b), _most(c, d))
                    a, b, c, d = a - origin[j], b - origin[j], c - origin[j], d - origin[j]
                    batch_gaps[j] += (a + b) + (c + d)
                    squares[j] += (a * a + b * b) + (c * c + d * d)
            for t in range(end - (end - first) % 4, end):  # the draws that are left over
                before = t - 1 if t else min(1, x.shape[1] - 1)
                for j in range(width):
                    a = x[chain, t, j]
                    repeats += x[chain, before, j] == a
                    low[j], high[j] = _least(a, low[j]), _most(a, high[j])
                    gap = a - origin[j]
                    batch_gaps[j] += gap
                    squares[j] += gap * gap
            for j in range(width):
                batch_sums[chain, batch, j] += batch_gaps[j] + (end - first) * origin[j]
                piece_gaps[j] += batch_gaps[j]
                batch_gaps[j] = 0.0
        for j in range(width):
            shift = piece_gaps[j] * (1 / (stop - start))
            means[piece, chain, j] = origin[j] + shift
            sums_of_squares[piece, chain, j] = squares[j] - piece_gaps[j] * shift
        for j in range(width):
            lows[piece, chain, j], highs[piece, chain, j] = low[j], high[j]
    return repeats > 0
