"""What a run is asked to achieve."""

from dataclasses import dataclass

from mcmcse_dask.checks.evidence import LEAST_ESS
from mcmcse_dask.checks.table import parse_kinds
from mcmcse_dask.estimators.stopping import needed_ess


@dataclass(frozen=True)
class Goal:
    """A relative precision `eps` at the confidence 1 - `alpha`.

    It is for all the parameters together if `multivariate`, for each by itself if not, and with
    None for whichever suits their number. The kinds of problem in `ignore` do not block.
    """

    eps: float = 0.05
    alpha: float = 0.05
    multivariate: bool | None = True
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        needed_ess(1, self.alpha, self.eps)  # It refuses what is out of range.
        object.__setattr__(self, "ignore", parse_kinds(self.ignore))

    @property
    def least_ess(self) -> int:
        """The ESS below which a run is too short to judge. A modest goal lowers it."""
        return min(LEAST_ESS, needed_ess(1, self.alpha, self.eps))
