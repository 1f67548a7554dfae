"""Can the run be trusted, and is it precise enough? The answer, and what it means in words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any, Self

import numpy as np

from mcmcse_dask.diagnostics.case import LEAST_ESS, Case
from mcmcse_dask.diagnostics.checked import ESS_PER_PARAMETER
from mcmcse_dask.diagnostics.degenerate import nothing_to_judge
from mcmcse_dask.diagnostics.problems import (
    KINDS,
    STUCK,
    TOO_SHORT,
    Problem,
    as_problems,
    check_kinds,
    findings,
)
from mcmcse_dask.estimators.multivariate import JointEstimate
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import Variances
from mcmcse_dask.estimators.stopping import needed_ess, precision_reached
from mcmcse_dask.kernels.compiled import Ints
from mcmcse_dask.reductions.sampler import SamplerSummary

# These show more clearly as a run goes on, so one that could go on need not risk missing them.
_EMERGING, _SUSPICION = {"chains-disagree", "drift"}, 0.01
# A suspicion that has not become a problem at this many times the goal's ESS is dropped; but
# however modest the goal, not before that ESS.
_PATIENCE, _LEAST_PATIENCE = 2, 3000


def _roughly(count: int) -> str:
    return f"{float(f'{count:.2g}'):,.0f}"


@dataclass(frozen=True)
class Goal:
    """A relative precision, for all parameters or for each, and the kinds that may pass."""

    eps: float = 0.05
    alpha: float = 0.05
    multivariate: bool | None = True
    ignore: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        needed_ess(1, self.alpha, self.eps)
        object.__setattr__(self, "ignore", check_kinds(self.ignore))

    @property
    def least_ess(self) -> int:
        """Below this the run is too short to judge, unless the goal itself is more modest."""
        return min(LEAST_ESS, needed_ess(1, self.alpha, self.eps))


@dataclass(frozen=True)
class Verdict:
    """`ess` is the multivariate one, over `p` parameters, or else the least of their own.

    `burn` is as in `Diagnosis`, and `growth` how many times longer the run
    must be before it can be judged. It is `suspect` if chains differ or drift by more than is
    likely, though not by enough to call it a problem. `places` are each kind's parameters.
    """

    goal: Goal
    draws: int
    chains: int = 1
    ess: float = np.nan
    p: int = 1
    multivariate: bool = False
    problems: tuple[Problem, ...] = ()
    burn: int = 0
    growth: float = 1.0
    suspect: bool = False
    places: Mapping[str, Ints] = field(default_factory=dict, compare=False)

    @classmethod
    def of(
        cls,
        goal: Goal,
        first_pass: FirstPass,
        own: Variances,
        sampler: SamplerSummary,
        joint: JointEstimate | None,
    ) -> Self:
        draws, case = first_pass.draws, Case(first_pass, sampler, goal.least_ess)
        found = findings(case) | nothing_to_judge(first_pass)
        suspicions = findings(replace(case, level=_SUSPICION), _EMERGING - set(goal.ignore))
        ess, p, multivariate = float(np.fmin.reduce(draws.total / own.tau)), 1, False
        if joint is not None and joint.ess is not None and np.isfinite(joint.ess):
            ess, p, multivariate = joint.ess, joint.joint.rank, True
        return cls(
            goal,
            draws.total,
            draws.chains,
            ess,
            p,
            multivariate,
            as_problems(case, found, goal.ignore),
            max((f.burn for f in found.values()), default=0) * draws.thin
            + draws.burnt * draws.burn_found,
            max((f.growth for kind, f in found.items() if kind not in goal.ignore), default=1),
            bool(suspicions),
            {kind: finding.ordered for kind, finding in found.items()},
        )

    @property
    def blocking(self) -> list[str]:
        return [problem.kind for problem in self.problems if problem.blocking]

    @property
    def ok(self) -> bool:
        return not self.blocking and not np.isnan(self.ess)

    @property
    def needed_ess(self) -> int:
        """The goal's; and for a matrix, enough that its ESS is not itself overstated."""
        return max(needed_ess(self.p, self.goal.alpha, self.goal.eps), ESS_PER_PARAMETER * self.p)

    @property
    def precision(self) -> float:
        return (
            precision_reached(self.p, self.ess, self.goal.alpha)
            if 0 < self.ess < np.inf
            else np.nan
        )

    @property
    def precise(self) -> bool:
        return self.ok and self.ess >= self.needed_ess

    @property
    def safe_to_stop(self) -> bool:
        waits = self.suspect and self.ess < max(_PATIENCE * self.needed_ess, _LEAST_PATIENCE)
        return self.precise and not waits

    @property
    def projected_draws(self) -> int:
        """How many more, in all chains, if the ESS grows in step with them."""
        if self.precise:
            return 0
        if not self.ess > 0:
            return max(self.draws, self.needed_ess)
        return max(ceil(self.draws * (max(self.needed_ess / self.ess, self.growth) - 1)), 1)

    @property
    def more_draws(self) -> int | None:
        """None where they would not help."""
        return None if set(self.blocking) - {TOO_SHORT} else self.projected_draws

    @property
    def headline(self) -> str:
        if self.more_draws is None:
            return f"{KINDS[self.blocking[0]].headline} Do not rely on these estimates."
        if np.isnan(self.ess) and not self.blocking:
            return "No verdict: no parameter has an error that can be measured."
        if self.precise:
            return f"The run is long enough{', but see below' * bool(self.problems)}."
        each, total = _roughly(ceil(self.more_draws / self.chains)), _roughly(self.more_draws)
        how = "about" if self.ok else "at least"
        more = f"{how} {total} more draws" + f", which is {each} per chain" * (self.chains > 1)
        if self.ok:
            return f"The run is sound, but not yet as precise as asked. Run {more}."
        return f"{KINDS[TOO_SHORT].headline} Run {more}."

    @property
    def details(self) -> list[str]:
        """The figures. A run that cannot be trusted gets none, since they cannot be either."""
        goal = self.goal
        asked = f"{100 * goal.eps:g}% of an sd (eps={goal.eps:g})"
        if not self.ok:
            sooner = ceil(self.draws * (self.growth - 1) / self.chains)
            if not 0 < 2 * sooner * self.chains < (self.more_draws or 0):
                return []
            return [
                f"The count above is for a precision of {asked}. To judge the run may take only "
                f"{_roughly(sooner)} more{' per chain' * (self.chains > 1)}."
            ]
        what = "The smallest ESS"
        if self.multivariate:
            what = f"The multivariate ESS of {self.p:,} parameters" if self.p > 1 else "The ESS"
        return ["No check found a problem."] * (not self.problems) + [
            f"{what} is {self.ess:,.0f}, from {self.draws:,} draws.",
            f"A precision of {asked} at {100 - 100 * goal.alpha:g}% confidence needs "
            f"{self.needed_ess:,}; the precision reached is {self.precision:.1%}.",
        ]

    def lines(self, details: Sequence[str] = ()) -> list[str]:
        """The headline, each problem with its advice, and the figures."""
        lines = [self.headline]
        for problem in self.problems:
            lines += [f"- [{problem.tag}] {problem.message}", f"  {problem.advice}"]
        return [*lines, *self.details, *details]

    def to_json(self) -> dict[str, Any]:
        kinds = {problem.kind for problem in self.problems}
        return {
            "text": self.headline,
            "ok": self.ok,
            "precise": self.precise,
            "reached": self.precise,
            "chains_agree": not kinds & {"chains-disagree", STUCK},
            "problems": [
                vars(p) | {"parameters": list(p.parameters), "chains": list(p.chains)}
                for p in self.problems
            ],
            "burn": self.burn,
            "multivariate": self.multivariate,
            "multi_ess" if self.multivariate else "smallest_ess": self.ess,
            "p": self.p,
            "min_ess": self.needed_ess,
            "eps": self.goal.eps,
            "alpha": self.goal.alpha,
            "precision": self.precision,
            "draws_needed": self.more_draws,
        }
