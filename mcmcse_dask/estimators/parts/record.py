"""What an estimator is, what the user chose of it, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats, Ints
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.joint import Joint
from mcmcse_dask.estimators.parts.lugsail import Lugsail
from mcmcse_dask.kernels.windows import BATCHES, LagWindow
from mcmcse_dask.reductions.first_pass import DEFAULT_R
from mcmcse_dask.reductions.gridded import Gridded
from mcmcse_dask.reductions.spectral import Spectral

Size = int | str


def least_tau(total: int) -> float:
    """The least τ of `total` draws: one draw more or less moves their mean by about sd/N."""
    return 1 / total


@dataclass(frozen=True)
class Variances:
    """For each parameter, the autocorrelation time τ = Σ_jj/Λ_jj and its degrees of freedom.

    `size` is the batch size behind it (or the lags, or the order), and `c` the lugsail's weight.
    `adjusted` says that another estimate stood in for some parameter.
    """

    tau: Floats
    dof: Floats
    size: Ints
    c: Floats
    adjusted: bool = False


@dataclass(frozen=True)
class Covariance:
    """An estimate `sigma` of Σ for the usable parameters, in standard units.

    `plain` is the estimate without a lugsail, and `log_det` the log-determinant corrected for bias.
    `dof` are the degrees of freedom of one variance, or of each, and `plain_dof` those of the plain
    matrix. `c` is the lugsail's weight. `adjusted` says that Σ was repaired or replaced.
    """

    sigma: Floats
    plain: Floats
    log_det: float
    dof: float | Floats
    plain_dof: float
    method: str
    size: int
    c: float = 0.0
    adjusted: bool = False


@dataclass(frozen=True)
class Plain:
    """An estimate of Σ at a given batch size, on which a lugsail can be built.

    `dof` takes the window, the chains' lengths, the sizes, and the lugsail's r and c. It gives
    those of the χ² with the mean and variance of one variance's estimate. `log_det_bias` takes
    the window, the lengths, the size and p.
    """

    reduction: type[Spectral | Gridded]
    dof: Callable[[LagWindow, Ints, Ints, float, Floats], Floats]
    log_det_bias: Callable[[LagWindow, Ints, int, int], float]


@dataclass(frozen=True, eq=False)
class Estimator:
    """A method. Its forms work in standard units, where Σ_jj is the autocorrelation time.

    Attributes
    ----------
    name
        What users pass as `method`.
    variances, covariance
        The per-parameter form and the matrix form, if there is one.
    window
        What sets the batch size and the lugsail's weight.
    plain
        The estimate at a given size. Only methods that have one take a lugsail.
    batched
        Whether its batches are end to end, so that the first pass can supply them.
    has_size
        Whether `size` means anything to it.
    multiscale
        Whether it rests on the first pass's own estimate, rather than on its batch sizes.
    fallback
        The method whose plain estimate stands in where this one's is not positive.
    quantile_error
        Its own error of a quantile, from the first pass of the draws and of their indicator, q,
        and the indicator's variances. A method that has one is for quantiles alone.
    """

    name: str
    variances: Callable[[FirstPass, "EstimatorSpec", Messages], Analysis[Variances]]
    covariance: Callable[[Joint, "EstimatorSpec", Messages], Analysis[Covariance]] | None = None
    window: LagWindow = BATCHES
    plain: Plain | None = None
    batched: bool = False
    has_size: bool = True
    multiscale: bool = False
    fallback: "Estimator | None" = None
    quantile_error: (
        Callable[
            [FirstPass, FirstPass, float, Variances, "EstimatorSpec", Messages],
            Analysis[tuple[Floats, Variances]],
        ]
        | None
    ) = None


@dataclass(frozen=True)
class SizeRule:
    """How a batch size is found. Unless it is a root of n, it comes from autoregressions."""

    root: int | None = None
    automatic: bool = False  # Free of units, and sees slow modes and all the chains.
    first_order: bool = False  # Every window is treated as if its q were 1.
    like_r: bool = False  # The pilot run, recursion and cap of R's mcmcse.


RULES = {
    "auto": SizeRule(automatic=True),
    "liu": SizeRule(first_order=True),
    "andrews": SizeRule(),
    "mcmcse": SizeRule(first_order=True, like_r=True),
    "sqroot": SizeRule(root=2),
    "cuberoot": SizeRule(root=3),
}


@dataclass(frozen=True)
class EstimatorSpec:
    """A method, with the user's choices for it."""

    estimator: Estimator
    size: Any
    lugsail: Lugsail
    repair: str | None = None

    @property
    def rule(self) -> SizeRule | None:
        """The rule that `size` names; None if it is a number, or no known name."""
        return RULES.get(self.size) if isinstance(self.size, str) else None

    @property
    def automatic(self) -> bool:
        """Whether the batch size is left to the rule "auto"."""
        return self.rule is not None and self.rule.automatic

    @property
    def sizing_r(self) -> int | None:
        """The `r` for which the first pass should find batch sizes; None if none are needed."""
        return None if self.estimator.multiscale else self.r

    @property
    def r(self) -> int:
        """The lugsail's r rounded up, or the usual r if there is no lugsail.

        Automatic batch sizes are multiples of it, so that b/r is whole.
        """
        return DEFAULT_R if self.lugsail.r == 1 else int(np.ceil(self.lugsail.r))
