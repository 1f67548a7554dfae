"""Is the run long enough? The answer, and what it means in words."""

from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np

from mcmcse_dask.diagnostics.short_run import short_for_a_matrix, too_short
from mcmcse_dask.diagnostics.stuck import stuck
from mcmcse_dask.estimators.multivariate import JointEstimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.stopping import needed_ess, precision_reached
from mcmcse_dask.kernels.compiled import Floats


@dataclass(frozen=True)
class Goal:
    """A relative precision, and whether it is for all parameters together or for each."""

    eps: float = 0.05
    alpha: float = 0.05
    multivariate: bool = True

    def __post_init__(self) -> None:
        needed_ess(1, self.alpha, self.eps)


@dataclass(frozen=True)
class Verdict:
    """`ess` is the multivariate one, over `p` parameters, or else the least of their own."""

    goal: Goal
    draws: int
    ess: float = np.nan
    p: int = 1
    multivariate: bool = False
    chains_agree: bool = True
    long_enough: bool = False

    @classmethod
    def of(
        cls, goal: Goal, first_pass: FirstPass, tau: Floats, joint: JointEstimate | None
    ) -> Self:
        total = first_pass.draws.total
        agree = not (first_pass.chains_differ.any() or stuck(first_pass).any())
        long_enough = not too_short(first_pass, tau).any()
        if joint is not None and joint.ess is not None and np.isfinite(joint.ess):
            long_enough &= not short_for_a_matrix(joint)
            return cls(goal, total, joint.ess, joint.joint.rank, True, agree, long_enough)
        return cls(goal, total, float(np.fmin.reduce(total / tau)), 1, False, agree, long_enough)

    @property
    def needed_ess(self) -> int:
        return needed_ess(self.p, self.goal.alpha, self.goal.eps)

    @property
    def precision(self) -> float:
        return (
            precision_reached(self.p, self.ess, self.goal.alpha)
            if 0 < self.ess < np.inf
            else np.nan
        )

    @property
    def reached(self) -> bool:
        return self.ess >= self.needed_ess and self.chains_agree and self.long_enough

    @property
    def more_draws(self) -> int:
        """In all chains together. Where the ESS cannot be trusted yet, at least as many again."""
        if self.reached:
            return 0
        if not self.ess > 0:
            return max(self.draws, self.needed_ess)
        projected = ceil(self.draws * (self.needed_ess / self.ess - 1))
        return max(projected, 1 if self.chains_agree and self.long_enough else self.draws)

    @property
    def headline(self) -> str:
        if not self.chains_agree:
            return "The chains disagree. Do not rely on these estimates."
        if np.isnan(self.ess):
            return "No verdict: no parameter has an error that can be measured."
        if self.reached:
            return "The run is long enough."
        more = float(f"{self.more_draws:.2g}")
        how = "about" if self.long_enough else "at least"
        return f"Not long enough yet: run {how} {more:,.0f} more draws, over all chains."

    @property
    def details(self) -> list[str]:
        if np.isnan(self.ess):
            return []
        count = f"{self.p:,} parameter{'s' * (self.p > 1)}"
        what = f"The multivariate ESS of {count}" if self.multivariate else "The smallest ESS"
        return [
            f"{what} is {self.ess:,.0f}, from {self.draws:,} draws.",
            f"A precision of {100 * self.goal.eps:g}% at {100 - 100 * self.goal.alpha:g}% "
            f"confidence needs {self.needed_ess:,}; the precision reached is {self.precision:.1%}.",
        ]

    def to_json(self) -> dict[str, object]:
        return {
            "text": self.headline,
            "reached": self.reached,
            "chains_agree": self.chains_agree,
            "multivariate": self.multivariate,
            "multi_ess" if self.multivariate else "smallest_ess": self.ess,
            "p": self.p,
            "min_ess": self.needed_ess,
            "eps": self.goal.eps,
            "alpha": self.goal.alpha,
            "precision": self.precision,
            "draws_needed": self.more_draws,
        }
