"""The usable parameters as a whole: their correlations, their rank, and determinants."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.kernels import matrices
from mcmcse_dask.kernels.compiled import Bools, Floats


def restricted(matrix: Floats, which: Bools) -> Floats:
    return matrix if which.all() else matrix[np.ix_(which, which)]


@dataclass(frozen=True, eq=False)
class Joint:
    """Determinants are taken on the `independent` parameters."""

    first_pass: FirstPass

    @cached_property
    def sample(self) -> Floats | None:
        """The sample correlation matrix, which is Λ in standard units."""
        state, usable = self.first_pass.scatter, self.first_pass.usable
        return matrices.correlation(restricted(state.scatter.products, usable)) if state else None

    @cached_property
    def independent(self) -> Bools:
        state, usable = self.first_pass.scatter, self.first_pass.usable
        if state is None or self.sample is None:
            return np.ones(usable.sum(), bool)
        origin, scale = self.first_pass.standard
        return matrices.independent_columns(
            self.sample, ((state.sample - origin) * scale)[:, usable]
        )

    @property
    def rank(self) -> int:
        return int(self.independent.sum())

    def log_det(self, matrix: Floats) -> float:
        return matrices.log_det(restricted(matrix, self.independent))
