"""The sums behind a Gaussian kernel density at a point that is known."""

from typing import Any, NamedTuple

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.kernels.compiled import compiled, inlined, kernel

_REACH = 8.0  # bandwidths, beyond which the Gaussian kernel is taken as level


class DensitySums(NamedTuple):
    """For each parameter, sums over its draws x, with u = (x - centre)/bandwidth."""

    mass: Floats  # Σ weight·exp(-u²/2)
    moment: Floats  # Σ weight·exp(-u²/2)·u
    ties: Floats  # Σ weight, where x is the centre itself


@inlined
def _gaussian(u: Any) -> Any:
    """exp(-u²/2) to 1e-7, for |u| ≤ 8, as the 32nd power of a short series.

    Unlike `exp`, this vectorises in a compiled loop.
    """
    v = u * u * (1 / 64)
    root = 1 - v * (1 - v * (1 / 2 - v * (1 / 6 - v * (1 / 24 - v * (1 / 120)))))
    return ((((root * root) ** 2) ** 2) ** 2) ** 2


@kernel
def density_sums(rows: Floats, weights: Floats, centre: Floats, bandwidth: Floats) -> DensitySums:
    """The sums behind a Gaussian kernel density at `centre`, of weighted (draw, parameter) rows."""
    u = (rows - centre) * (1 / bandwidth)
    u[~(np.abs(u) < _REACH)] = _REACH
    heights = _gaussian(u)

    def total(terms: Any) -> Floats:
        return np.asarray(np.einsum("t,tj->j", weights, terms))

    return DensitySums(total(heights), total(heights * u), total(u == 0))


@density_sums.fast
def _fast_density_sums(
    rows: Floats, weights: Floats, centre: Floats, bandwidth: Floats
) -> DensitySums:
    return DensitySums(*_density_loop(rows, weights, centre, 1 / bandwidth))


@compiled
def _density_loop(
    rows: Floats, weights: Floats, centre: Floats, per_bandwidth: Floats
) -> tuple[Floats, Floats, Floats]:
    """The three `DensitySums` as a loop. `per_bandwidth` is one over the bandwidth."""
    width = len(centre)
    mass, moment, ties = np.zeros(width), np.zeros(width), np.zeros(width)
    for t in range(len(rows)):
        for j in range(width):
            u = (rows[t, j] - centre[j]) * per_bandwidth[j]
            u = u if abs(u) < _REACH else _REACH
            height = _gaussian(u) * weights[t]
            mass[j] += height
            moment[j] += height * u
            ties[j] += weights[t] if u == 0 else 0.0
    return mass, moment, ties
