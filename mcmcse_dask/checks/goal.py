"""What a run is asked to achieve."""

from dataclasses import dataclass, replace
from typing import Self

from mcmcse_dask.checks.evidence import LEAST_ESS
from mcmcse_dask.checks.table import parse_kinds
from mcmcse_dask.estimators.stopping import needed_ess


class _Default(float):
    """The `eps` of a call that passed none. It reads as a plain number in a signature."""


DEFAULT_EPS: float = _Default(0.05)


@dataclass(frozen=True)
class Goal:
    """A relative precision `eps` at the confidence 1 - `alpha`.

    It is for every mean by itself, unless it is `multivariate`: then it is for the volume of their
    joint region. False differs from None only in that no p × p matrix is ever formed. The kinds of
    problem in `ignore` do not block.
    """

    eps: float = DEFAULT_EPS
    alpha: float = 0.05
    multivariate: bool | None = None
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        needed_ess(1, self.alpha, self.eps)  # It refuses what is out of range.
        object.__setattr__(self, "ignore", parse_kinds(self.ignore))
        if self.multivariate is not None:
            object.__setattr__(self, "multivariate", bool(self.multivariate))

    @property
    def named(self) -> bool:
        """Whether the user asked for this goal, rather than leaving the default."""
        return not isinstance(self.eps, _Default) or bool(self.multivariate)

    def as_named(self) -> Self:
        """This goal as one that the user asked for, even if it is the default."""
        return replace(self, eps=float(self.eps))

    @property
    def least_ess(self) -> int:
        """The ESS below which a run is too short to judge. A modest goal lowers it."""
        return min(LEAST_ESS, needed_ess(1, self.alpha, self.eps))
