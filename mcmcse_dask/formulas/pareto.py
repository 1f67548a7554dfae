"""The generalised Pareto tail of importance weights (Vehtari et al. 2024)."""

from typing import Any, NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.kernels.log_sums import log_sums

SHORTEST_TAIL = 5
MOST_SHAPE = 0.7  # however many draws there are
_PRIOR_WEIGHT = 10  # The shape has a weak prior at ½, which is worth this many weights.


def tail_length(draws: int, r_eff: Any = 1.0) -> Any:
    """How many of the largest weights make the tail, for draws of relative efficiency `r_eff`."""
    return np.ceil(np.minimum(0.2 * draws, 3 * np.sqrt(draws / r_eff))).astype(np.int64)


def shape_limit(draws: int) -> float:
    """The Pareto k above which importance sampling cannot be relied on, with so many `draws`."""
    return float(min(MOST_SHAPE, 1 - 1 / np.log10(max(draws, 2))))


class Pareto(NamedTuple):
    """Generalised Pareto distributions: the `shape` k and the `scale` σ of each."""

    shape: Floats
    scale: Floats

    def quantiles(self, shares: Floats) -> Floats:
        """Each distribution's quantiles at its row of `shares`."""
        shape, scale = self.shape[:, None], self.scale[:, None]
        return np.asarray(scale * np.expm1(-shape * np.log1p(-shares)) / shape)


def first_quartile(excesses: Floats, counts: Ints) -> Floats:
    """The first quartile of the last `counts` values in each sorted row of `excesses`."""
    rank = np.maximum(np.floor(counts / 4 + 0.5).astype(np.int64), 1)
    return np.asarray(excesses[np.arange(len(counts)), rank - 1 - counts])


def fit_pareto(excesses: Floats, counts: Ints) -> Pareto:
    """Zhang & Stephens' (2009) fit to each row of sorted `excesses`, with a weak prior on k.

    A row has its one of `counts` excesses, after any zeros that pad it. The fit averages θ = -k/σ
    over a grid, weighted by the profile likelihood.
    """
    count = counts[:, None]
    points = 30 + np.floor(np.sqrt(count))
    # A row with fewer points than the others repeats its last, and gives the repeats no weight.
    j = np.arange(1, points.max() + 1)
    offsets = 1 - np.sqrt(points / (np.minimum(j, points) - 0.5))
    thetas = 1 / excesses[:, -1:] + offsets / (3 * first_quartile(excesses, counts)[:, None])
    shapes = log_sums(excesses, thetas) / count
    profile = np.where(j <= points, count * (np.log(-thetas / shapes) - shapes - 1), -np.inf)
    likelihood = np.exp(profile - profile.max(1, keepdims=True))
    theta = (thetas * likelihood).sum(1) / likelihood.sum(1)
    shape = log_sums(excesses, theta.reshape(-1, 1))[:, 0] / counts
    return Pareto((counts * shape + _PRIOR_WEIGHT / 2) / (counts + _PRIOR_WEIGHT), -shape / theta)
