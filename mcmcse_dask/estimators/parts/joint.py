"""The usable parameters as a whole: their correlations, their rank, and determinants."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.formulas import matrices
from mcmcse_dask.formulas.matrices import restricted


@dataclass(frozen=True, eq=False)
class Joint:
    """The usable parameters of a first pass, taken together.

    `sample` is their sample correlation matrix, which is Λ in standard units, if it is known.
    `independent` marks those that are no linear function of earlier ones.
    """

    first_pass: FirstPass
    sample: Floats | None
    independent: Bools

    @classmethod
    def of(cls, first_pass: FirstPass) -> Self:
        """The correlations and rank of a first pass. Without Λ, all count as independent."""
        state, usable = first_pass.scatter, first_pass.usable
        if state is None:
            return cls(first_pass, None, np.ones(usable.sum(), bool))
        correlation = matrices.correlation(restricted(state.scatter.products, usable))
        independent = matrices.independent_columns(
            correlation, lambda: state.rounding_variances(*first_pass.standard)[usable]
        )
        return cls(first_pass, correlation, independent)

    @property
    def rank(self) -> int:
        """The number of linearly independent parameters."""
        return int(self.independent.sum())

    def log_det(self, matrix: Floats) -> float:
        """The log-determinant of a matrix of the usable parameters, on the independent ones.

        It is NaN unless that part is positive definite.
        """
        return matrices.log_det(restricted(matrix, self.independent))
