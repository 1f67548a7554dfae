"""`Diagnosis`: the verdict on a run, wherever it comes from."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import ceil
from typing import Any, Self

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Ints
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks import chains_disagree, stuck, too_short
from mcmcse_dask.checks.goal import Goal
from mcmcse_dask.checks.problem import Problem
from mcmcse_dask.checks.warnings import ESS_PER_PARAMETER, without
from mcmcse_dask.checks.weak import Weak
from mcmcse_dask.estimators.stopping import needed_ess, precision_reached
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results import wording
from mcmcse_dask.results.display import plain_json
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.sampler import Statistics

drawing = Lazy("mcmcse_dask.plots.evidence")

# A suspicion that has not become a problem at this many times the goal's ESS is dropped; but
# however modest the goal, not before that ESS.
_PATIENCE, _LEAST_PATIENCE = 2, 3000


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Whether a run can be trusted, whether it is precise enough, and if not, what to do.

    Attributes
    ----------
    ok : bool
        Whether no problem blocks. The errors then hold, unless the target has a part, such as a
        mode or a rare excursion, that no chain has yet seen.
    precise : bool
        Whether the run is `ok`, and every mean meets the goal; or, for a `multivariate` goal, the
        volume of their joint region does.
    precision : float
        The least `eps` that the run meets: the width of the least precise mean's interval, over
        that parameter's sd. For a `multivariate` goal, it is that of the volume.
    weak : tuple of str
        The parameters whose mean, or whose tails, have an ESS under 400.
    unchecked : tuple of str
        What could not be looked at: any of "divergences", "energy", "log density",
        "chains-disagree", "combinations" and "ridges"; or "convergence", for nested sampling.
    draws_needed : int or None
        How many more draws, in all chains together, to be `precise`. None if more would not help.
    problems : tuple of Problem
        Worst first, and one for each kind.
    burn : int
        The draws to drop from each chain; 0 if none. With ``burn="auto"`` it includes those that
        were dropped, and otherwise it is on top of your own `burn`.
    table : DataFrame
        What `summary` returns.
    messages : tuple of str
        Notes on what was read and done.
    goal : Goal
        The `eps`, `alpha` and `ignore` that the run was judged by.
    draws, chains : int
        The draws in all chains together, and the chains.
    ess : float
        If `multivariate`, the multivariate ESS of `p` parameters. Else p is 1, and it is the least
        ESS, raised by what chance takes off the least of many that are alike.
    multi_ess : float
        The multivariate ESS, or NaN where it was not worked out.
    growth : float
        How many times longer the run must be before it can be judged.
    suspect : bool
        Whether the chains differ or drift by more than is likely, though not by enough to say so.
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
    # By kind of problem, the rows of `table` that it names. The one that it describes is first.
    places: dict[str, Ints] = field(default_factory=dict, compare=False)
    ok: bool = field(init=False)
    precise: bool = field(init=False)
    draws_needed: int | None = field(init=False)
    table: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True, compare=False)
    messages: tuple[str, ...] = field(default=(), kw_only=True, compare=False)
    multi_ess: float = field(default=np.nan, kw_only=True, compare=False)
    unchecked: tuple[str, ...] = field(default=(), kw_only=True, compare=False)
    _weak: Weak = field(default_factory=Weak, kw_only=True, compare=False)
    # Why divergences went unchecked, if they did; and for the plots, the draws unless a monitor
    # took them, and what the sampler's statistics add up to.
    _statistics: Statistics = field(default_factory=Statistics, kw_only=True, compare=False)
    _source: Draws | None = field(default=None, kw_only=True, compare=False)
    _order_statistics: Any = field(default=None, kw_only=True, compare=False)
    _sampler: SamplerSummary = field(default_factory=SamplerSummary, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        answer = partial(object.__setattr__, self)  # since the class is frozen
        answer("ok", not self.blocking and not np.isnan(self.ess))
        answer("precise", self.ok and self.ess >= self.needed_ess)
        more_would_help = set(self.blocking) <= {too_short.KIND}
        answer("draws_needed", self.projected_draws if more_would_help else None)

    @property
    def blocking(self) -> list[str]:
        """The kinds of the problems that block."""
        return [problem.kind for problem in self.problems if problem.blocking]

    @property
    def blocking_or_ignored(self) -> tuple[Problem, ...]:
        """The problems that block, or would but for `ignore`. The others are mere advice."""
        return tuple(
            each for each in self.problems if each.blocking or each.kind in self.goal.ignore
        )

    @property
    def weak(self) -> tuple[str, ...]:
        """The parameters whose mean or tails rest on few effective draws, the weakest first."""
        return self._weak.labels

    @property
    def needed_ess(self) -> int:
        """The ESS that the goal needs; for a matrix, enough that it is not itself overstated."""
        return max(needed_ess(self.p, self.goal.alpha, self.goal.eps), ESS_PER_PARAMETER * self.p)

    @property
    def precision(self) -> float:
        """The relative precision that the `ess` gives, in the units of `eps`."""
        if not 0 < self.ess < np.inf:
            return np.nan
        return precision_reached(self.p, self.ess, self.goal.alpha)

    @property
    def safe_to_stop(self) -> bool:
        """Whether the run is `precise`, and has had time to bear out anything `suspect`."""
        too_soon = self.ess < max(_PATIENCE * self.needed_ess, _LEAST_PATIENCE)
        return self.precise and not (self.suspect and too_soon)

    @property
    def projected_draws(self) -> int:
        """The further draws, in all chains, that meet the goal if the ESS rises in step with them.

        They make the run at least `growth` times as long, which is what it takes to judge it.
        """
        if self.precise:
            return 0
        if not self.ess > 0:
            return max(self.draws, self.needed_ess)
        return max(ceil(self.draws * (max(self.needed_ess / self.ess, self.growth) - 1)), 1)

    @property
    def more_draws(self) -> int | None:
        """`draws_needed`, by its name in `frontend.Verdict`."""
        return self.draws_needed

    @property
    def headline(self) -> str:
        """The verdict in a sentence or two."""
        return wording.headline(self)

    @property
    def details(self) -> list[str]:
        """The sentences that follow the problems, with the figures."""
        return wording.details(self)

    def lines(self, details: Sequence[str] = ()) -> list[str]:
        """The headline, each problem with its advice, the figures, and any further `details`."""
        return [*wording.lines(self), *details]

    def with_messages(self, messages: Messages) -> Self:
        """The verdict with these `messages`, less those that only repeat its problems."""
        return replace(self, messages=without(self.problems, messages).texts)

    def plot(self) -> Any:
        """Draw the evidence for each problem, a row each; or if there is none, every parameter's
        ESS against its R-hat.

        It reads the few parameters that it shows again. A verdict that came from a `Monitor`, or
        through a pickle, has no draws, and so gets that second picture.

        Returns
        -------
        Figure

        Examples
        --------
        >>> figure = mc.diagnose(draws["x"][..., 0] + draws["chain"]).plot()
        >>> [ax.get_xlabel() for ax in figure.axes]
        ['draw', 'x', 'rank of x']
        """
        return drawing.figure_of(self)

    def __getstate__(self) -> dict[str, Any]:
        """What a pickle keeps: not the draws, which may be large, or lie in a temporary file."""
        return vars(self) | {"_source": None}

    def to_json(self) -> dict[str, Any]:
        """The verdict's part of `to_dict`, which a summary's JSON has under ``verdict``."""
        kinds = {problem.kind for problem in self.problems}
        return {
            "text": self.headline,
            "ok": self.ok,
            "precise": self.precise,
            "reached": self.precise,
            "chains_agree": not kinds & {chains_disagree.KIND, stuck.KIND},
            "problems": [problem.to_dict() for problem in self.problems],
            "burn": self.burn,
            "multivariate": self.multivariate,
            "ess": self.ess,
            "multi_ess": self.ess if self.multivariate else self.multi_ess,
            "smallest_ess": self.table["ess_mean"].min() if len(self.table) else self.ess,
            "p": self.p,
            "min_ess": self.needed_ess,
            "eps": float(self.goal.eps),
            "alpha": self.goal.alpha,
            "precision": self.precision,
            "draws_needed": self.draws_needed,
            "weak": list(self.weak),
            "unchecked": list(self.unchecked),
        }

    def to_dict(self) -> dict[str, Any]:
        """Everything, as JSON can hold it. The rows of `table` are under ``parameters``."""
        rows = self.table.reset_index().to_dict("records")
        whole = self.to_json() | {"messages": self.messages, "parameters": rows}
        plain: dict[str, Any] = plain_json(whole)
        return plain

    def __repr__(self) -> str:
        return "\n".join(self.lines([f"Note: {note}" for note in self.messages]))

    def _repr_html_(self) -> str:
        return wording.as_html(self)
