"""How the errors of a multivariate result go together."""

from dataclasses import dataclass

from mcmcse_dask.base.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Dependence:
    """What a multivariate result knows free of units, where Σ itself might underflow."""

    corr: Floats
    region_shape: Floats  # takes the place of `corr` in a large region
    kept: Bools  # among all the parameters of the draws
    independent: Bools  # among those kept
    plain_dof: float
    multi_ess: float | None
    uncorrected_ess: float | None
