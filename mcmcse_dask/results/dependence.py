"""How the errors of a multivariate result go together."""

from dataclasses import dataclass

from mcmcse_dask.base.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Dependence:
    """What a multivariate result knows free of units, where Σ itself might underflow."""

    corr: Floats  # Σ as a correlation matrix
    region_shape: Floats  # takes the place of `corr` in a region of more than two parameters
    kept: Bools  # which of all the parameters of the draws are in the result
    independent: Bools  # which of those kept are linearly independent
    plain_dof: float  # the degrees of freedom of the plain estimate of Σ, without a lugsail
    multi_ess: float | None  # corrected for bias; None without the sample covariance
    uncorrected_ess: float | None
