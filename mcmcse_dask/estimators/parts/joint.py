"""The usable parameters as a whole: their correlations, their rank, and determinants."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mcmcse_dask.base.arrays import Bools, Floats
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.formulas import matrices


def restricted(matrix: Floats, which: Bools) -> Floats:
    return matrix if which.all() else matrix[np.ix_(which, which)]


@dataclass(frozen=True, eq=False)
class Joint:
    """`sample` is the sample correlation matrix, which is Λ in standard units, if it is known.
    Determinants are taken on the `independent` parameters."""

    first_pass: FirstPass
    sample: Floats | None
    independent: Bools

    @classmethod
    def of(cls, first_pass: FirstPass) -> Self:
        state, usable = first_pass.scatter, first_pass.usable
        if state is None:
            return cls(first_pass, None, np.ones(usable.sum(), bool))
        sample, (origin, scale) = (
            matrices.correlation(restricted(state.scatter.products, usable)),
            first_pass.standard,
        )
        return cls(
            first_pass,
            sample,
            matrices.independent_columns(sample, ((state.sample - origin) * scale)[:, usable]),
        )

    @property
    def rank(self) -> int:
        return int(self.independent.sum())

    def log_det(self, matrix: Floats) -> float:
        return matrices.log_det(restricted(matrix, self.independent))
