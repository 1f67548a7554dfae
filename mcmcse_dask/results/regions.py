"""Confidence regions and simultaneous intervals."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri, fdtri, ndtr, stdtrit

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Region:
    """The ellipsoid of θ with zᵀ·corr⁻¹·z ≤ threshold, where z = (θ - centre)/se.

    As an array, a region of two parameters is its boundary.
    """

    parameters: tuple[str, ...]
    centre: Floats
    se: Floats
    corr: Floats
    threshold: float
    level: float

    def contains(self, theta: Any) -> Any:
        """Whether each point, along the last axis of `theta`, lies in the region."""
        z = (np.asarray(theta, float) - self.centre) / self.se
        return (z * np.linalg.solve(self.corr, z[..., None])[..., 0]).sum(-1) <= self.threshold

    def boundary(self, points: int = 200) -> Floats:
        """Points around the ellipse of a region of two parameters, as (point, 2)."""
        if len(self.parameters) != 2:
            raise InputError(
                "Only a region of two parameters has a boundary to draw: pass `which`."
            )
        angles = np.linspace(0, 2 * np.pi, points)
        circle = np.sqrt(self.threshold) * np.column_stack([np.cos(angles), np.sin(angles)])
        return np.asarray(self.centre + circle @ np.linalg.cholesky(self.corr).T * self.se)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return np.asarray(self.boundary(), dtype)


def threshold(level: float, p: int, dof: float) -> float:
    """The `level` quantile of Hotelling's T² in `p` dimensions; of χ², if `dof` is infinite."""
    if np.isinf(dof):
        return float(chdtri(p, 1 - level))
    return float(p * dof / (dof - p + 1) * fdtri(p, dof - p + 1, level))


def simultaneous_multiplier(corr: Floats | None, dof: Floats, level: float, rng: Any) -> Floats:
    """Each parameter's half-width, in errors, for intervals that all hold with probability `level`.

    The `level` quantile of max|Z_j| is simulated for normal Z with the correlations `corr`, or
    without those, is Šidák's bound. Student's t with each `dof` is then taken at the same tail.
    """
    if corr is None:
        count = max(int(np.isfinite(dof).sum()), 1)
        return np.asarray(stdtrit(dof, (1 + level ** (1 / count)) / 2))
    # Unlike a Cholesky factor, this square root exists when `corr` is singular.
    eigenvalues, eigenvectors = np.linalg.eigh(corr)
    root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    generator = np.random.default_rng(rng)
    rounds = int(np.clip(4000 // len(corr), 4, 40))
    maxima = [
        np.abs(generator.standard_normal((2500, len(corr))) @ root.T).max(1) for _ in range(rounds)
    ]
    return np.asarray(stdtrit(dof, ndtr(np.quantile(maxima, level))))
