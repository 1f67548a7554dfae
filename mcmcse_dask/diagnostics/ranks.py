"""The rank-normalised R-hat, and the bulk and tail ESS (Vehtari et al. 2021)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import DegenerateWarning, FallbackWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask, known
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.kernels.rank_ess import rank_diagnostics
from mcmcse_dask.kernels.ranks import score_table
from mcmcse_dask.reductions.columns import WholeColumns

FEWEST_TO_SPLIT = 4  # draws, for two halves that each have a variance


@dataclass(frozen=True)
class _RankDiagnostics:
    """The table of scores is made once, wherever it is first needed, and is never sent."""

    count: int
    with_ess: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.count, self.with_ess)

    @cached_property
    def _table(self) -> Floats:
        return score_table(self.count)

    def __call__(self, series: Floats) -> Floats:
        return rank_diagnostics(series, self._table, self.with_ess)


def rank_statistics(draws: Draws, messages: Messages, with_ess: bool = True) -> Analysis[Floats]:
    """Bulk ESS, tail ESS and rank R-hat, stacked. They are defined for chains of one length."""
    n = int(draws.lengths.min())
    if n < FEWEST_TO_SPLIT:
        messages.add(
            f"Rank diagnostics need {FEWEST_TO_SPLIT} draws in each chain, not {n}. They are NaN.",
            DegenerateWarning,
        )
        return (yield from known(np.full((3, draws.width), np.nan)))
    if n < draws.lengths.max():
        messages.add(
            f"Rank diagnostics need chains of one length, and use the last {n:,} draws of each.",
            FallbackWarning,
        )
        draws = draws.window(draws.lengths - n, draws.lengths)
    diagnostics = _RankDiagnostics(2 * draws.chains * (n // 2), with_ess)
    found: Floats = yield from ask(draws, WholeColumns(draws.lengths, diagnostics))
    return found
