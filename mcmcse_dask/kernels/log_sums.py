"""The sums of logs over a grid, which are most of the work in fitting a Pareto tail."""

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.kernels.compiled import compiled, inlined, kernel

_LARGEST_LOG = 600.0  # of a product, which then cannot overflow or underflow
_NEAR_ZERO = 0.01  # Below this θ·x, a factor 1 - θ·x has lost too many of its digits.


@kernel
def log_sums(excesses: Floats, thetas: Floats) -> Floats:
    """Σ ln(1 - θ·x) over the x in each row of `excesses`, for each θ in that row of `thetas`.

    The excesses of a row rise, and none is negative. The result is shaped like `thetas`.
    """
    sums = np.empty(thetas.shape)
    for point in range(thetas.shape[1]):
        sums[:, point] = np.log1p(-thetas[:, point, None] * excesses).sum(1)
    return sums


@log_sums.fast
@compiled
def _log_sums_loop(excesses: Floats, thetas: Floats) -> Floats:
    """`log_sums` as the logs of long products, since a log costs far more than a product."""
    sums = np.zeros(thetas.shape)
    products = np.empty(thetas.shape[1])
    for row in range(len(excesses)):
        x, theta = excesses[row], thetas[row]
        factors = _safe_factors(x[-1], theta)
        for first in range(0, len(x), factors):
            for point in range(len(theta)):
                products[point] = 1.0
            for value in x[first : first + factors]:
                for point in range(len(theta)):
                    products[point] *= 1 - theta[point] * value
            for point in range(len(theta)):
                sums[row, point] += np.log(products[point])
        for point in range(len(theta)):
            if abs(theta[point]) * x[-1] < _NEAR_ZERO:
                sums[row, point] = 0.0
                for value in x:
                    sums[row, point] += np.log1p(-theta[point] * value)
    return sums


@inlined
def _safe_factors(largest: float, thetas: Floats) -> int:
    """How many factors 1 - θ·x can be multiplied, for any of these `thetas`, up to `largest` x."""
    most = 1.0
    for theta in thetas:
        size = abs(np.log(1 - theta * largest))
        if size > most:
            most = size
    return max(int(_LARGEST_LOG / most), 1)
