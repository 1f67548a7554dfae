"""The shape of the upper tail of importance weights."""

import numpy as np

from mcmcse_dask.kernels.compiled import Floats

_FEWEST = 5
# A weak prior at ½, worth this many weights, as in Pareto smoothed importance sampling.
_PRIOR_WEIGHT = 10


def pareto_shape(weights: Floats) -> float:
    """k̂ of the generalised Pareto distribution that fits the largest min(N/5, 3√N), by the
    posterior mean of Zhang & Stephens (2009). It is -inf for a tail that is mostly ties."""
    count = int(np.ceil(min(len(weights) / 5, 3 * np.sqrt(len(weights)))))
    top = np.sort(np.partition(weights, -min(count + 1, len(weights)))[-count - 1 :])
    excess = top[1:] - top[0]
    if (
        count < _FEWEST
        or not excess[-1] > 0
        or (top[0] > 0 and np.mean(np.diff(top) <= 1e-12 * top[1:]) > 0.9)
    ):
        return -np.inf
    if not (quartile := excess[int(count / 4 + 0.5) - 1]) > 1e-300:
        return np.inf if top[0] < 1e-300 else -np.inf
    points = 30 + int(np.sqrt(count))
    grid = 1 / excess[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(grid, excess)).mean(1)
    log_likelihood = count * (np.log(-grid / shapes) - shapes - 1)
    posterior = np.exp(log_likelihood - log_likelihood.max())
    shape = np.log1p(-(grid @ posterior / posterior.sum()) * excess).mean()
    return float((count * shape + _PRIOR_WEIGHT / 2) / (count + _PRIOR_WEIGHT))
