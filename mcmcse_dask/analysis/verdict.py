"""Is the run long enough? The table, the multivariate answer, and what they mean in words."""

from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
import pandas as pd

from mcmcse_dask.analysis.multivariate import NoJointAnswerError, check_room, joint_result
from mcmcse_dask.analysis.recipe import MULTIVARIATE, Recipe
from mcmcse_dask.analysis.result import MCSEResult
from mcmcse_dask.analysis.stopping import min_ess, precision
from mcmcse_dask.analysis.surveyed import Surveyed, disagreeing, stuck, survey, too_short
from mcmcse_dask.analysis.table import Columns, tabulate
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, together
from mcmcse_dask.errors import Notes
from mcmcse_dask.kernels.compiled import Floats


@dataclass(frozen=True)
class Goal:
    """A relative precision, and whether it is for all parameters together or for each."""

    eps: float = 0.05
    alpha: float = 0.05
    multivariate: bool = True

    def __post_init__(self) -> None:
        min_ess(1, self.alpha, self.eps)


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
    def of(cls, goal: Goal, surveyed: Surveyed, ess: Floats, fit: MCSEResult | None) -> Self:
        total = surveyed.draws.total
        agree = not (disagreeing(surveyed).any() or stuck(surveyed).any())
        long_enough = not too_short(surveyed, total / ess).any()
        if fit is not None and np.isfinite(fit.multi_ess):
            return cls(
                goal,
                total,
                fit.multi_ess,
                fit.rank,
                True,
                agree,
                long_enough and fit.multi_ess >= 4 * fit.rank,
            )
        return cls(goal, total, float(np.fmin.reduce(ess)), 1, False, agree, long_enough)

    @property
    def needed_ess(self) -> int:
        return min_ess(self.p, self.goal.alpha, self.goal.eps)

    @property
    def precision(self) -> float:
        return precision(self.p, self.ess, self.goal.alpha) if 0 < self.ess < np.inf else np.nan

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


@dataclass(frozen=True, eq=False)
class Assessment:
    surveyed: Surveyed
    table: pd.DataFrame
    fit: MCSEResult | None
    verdict: Verdict

    def worst_places(self, count: int) -> list[int]:
        """The parameters with the smallest ESS, smallest first."""
        ess = self.table["ess_mean"].to_numpy()
        return [int(j) for j in np.argsort(ess, kind="stable")[:count] if not np.isnan(ess[j])]


def assess(
    draws: Draws, recipe: Recipe, columns: Columns, goal: Goal, notes: Notes
) -> Analysis[Assessment]:
    """The table and the multivariate answer share their reads."""
    (surveyed, table), fit = yield from together(
        tabulate(draws, recipe, columns, notes), _jointly(draws, recipe, goal, notes)
    )
    return Assessment(
        surveyed, table, fit, Verdict.of(goal, surveyed, table["ess_mean"].to_numpy(), fit)
    )


def _jointly(draws: Draws, recipe: Recipe, goal: Goal, notes: Notes) -> Analysis[MCSEResult | None]:
    if not goal.multivariate:
        return None
    try:
        if recipe.method not in MULTIVARIATE:
            raise NoJointAnswerError(f"No multivariate result: method {recipe.method} has none.")
        check_room(draws.width, draws.total)
        surveyed = yield from survey(
            draws, recipe.r, joint=True, scatter=draws.total > draws.width / 2
        )
        return (yield from joint_result(surveyed, recipe, notes, name_short=False))
    except NoJointAnswerError as error:
        notes.add(f"{error.reason} The verdict rests on each parameter's own ESS.")
        return None
