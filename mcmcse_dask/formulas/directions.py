"""The directions in which the means of pieces of a run vary most: principal components."""

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints

_LEADING = 2
# A direction whose variance is below this share of the mean is an exact relation, and its noise.
_EXACT = 1e-11


def piece_means(means: NDArray[np.float32], starts: Ints) -> Floats:
    """The centred (parameter, piece) means of (parameter, batch) `means`, cut at these `starts`.

    Each is scaled by the root of its length, so that long and short pieces are equally noisy.
    """
    lengths = np.diff(starts, append=means.shape[1])
    sums = np.add.reduceat(means, starts, axis=1).astype(np.float64)
    sums -= np.outer(sums.sum(1), lengths / lengths.sum())
    return np.asarray(sums / np.sqrt(lengths))


def leading_directions(pieces: Floats) -> Floats:
    """The two leading singular vectors of centred (parameter, piece) means, as (vector, parameter).

    They come from the Gram matrix of the pieces, which is small however many the parameters.
    """
    values, vectors = np.linalg.eigh(pieces.T @ pieces)
    leading = np.flatnonzero(values > _EXACT * values[-1])[::-1][:_LEADING]
    return np.asarray((pieces @ (vectors[:, leading] / np.sqrt(values[leading]))).T)


def whitening(means: NDArray[np.float32]) -> Floats:
    """A (component, parameter) matrix that makes (parameter, batch) `means` uncorrelated.

    Each component has unit variance, so a thin direction counts for as much as a wide one.
    """
    values, vectors = np.linalg.eigh(np.cov(means, dtype=np.float64))
    kept = values > _EXACT * values.mean()
    return np.asarray((vectors[:, kept] / np.sqrt(values[kept])).T)
