"""The directions in which the means of pieces of a run vary most: principal components."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.formulas.matrices import lapack

_LEADING = 2
# A direction whose variance is below this share of the mean is an exact relation, and its noise.
_EXACT = 1e-11


def piece_means(means: NDArray[np.float32], starts: Ints) -> Floats:
    """The centred (parameter, piece) means of (parameter, batch) `means`, cut at these `starts`.

    Each is scaled by the root of its length, so that long and short pieces are equally noisy.
    """
    edges = np.append(starts, means.shape[1])
    lengths = np.diff(edges)[:, None]
    sums = np.array([means.T[start:stop].sum(0) for start, stop in pairwise(edges)], np.float64)
    sums -= lengths * (sums.sum(0) / lengths.sum())
    sums /= np.sqrt(lengths)
    return sums.T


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
    A parameter that is an exact function of others gets no weight, since all it adds is rounding.
    """
    covariance = np.cov(means, dtype=np.float64)
    exact = _EXACT * covariance.diagonal().mean()
    # Cholesky's factorisation, taking the largest remaining variance first.
    factor, order, rank, _ = lapack.dpstrf(covariance, tol=exact, lower=True)
    matrix = np.zeros((rank, len(means)))
    if rank:
        inverse, _ = lapack.dtrtri(np.tril(factor[:rank, :rank]), lower=True)
        matrix[:, order[:rank] - 1] = inverse
    return matrix
