"""The rank-normalised R-hat, and the bulk and tail ESS (Vehtari et al. 2021)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import DegenerateWarning, FallbackWarning
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.formulas.order_statistics import rank_of
from mcmcse_dask.kernels.ranks import RankDiagnostics, rank_diagnostics
from mcmcse_dask.kernels.scores import score_table
from mcmcse_dask.reductions.columns import WholeColumns
from mcmcse_dask.run.draws import Draws

FEWEST_TO_SPLIT = 4  # draws, for two halves that each have a variance
_VALUES_AT_ONCE = 1 << 16  # few enough to stay in the cache


def unknown_ranks(width: int, ranks: int = 0) -> RankDiagnostics:
    """Diagnostics that are NaN, for so many parameters, with so many order statistics."""
    ess_bulk, ess_tail, r_hat = np.full((3, width), np.nan)
    return RankDiagnostics(ess_bulk, ess_tail, r_hat, np.full((ranks, width), np.nan))


def sorts_every_draw(draws: Draws) -> bool:
    """Whether `rank_statistics` takes in all of the draws, as it does for chains of one length."""
    return bool(draws.lengths.min() == draws.lengths.max() >= FEWEST_TO_SPLIT)


@dataclass(frozen=True)
class _OfColumns:
    """`rank_diagnostics` of (parameter, chain, draw) columns, with NaN for those not finite.

    `count` is the draws in all half chains. Their table of scores is made once, wherever it is
    first needed, and is never sent to a worker.
    """

    count: int
    with_ess: bool
    ranks: tuple[int, ...] = ()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fields alone, without the cached table of scores."""
        return type(self), (self.count, self.with_ess, self.ranks)

    @cached_property
    def _table(self) -> Floats:
        """The table of normal scores for ranks among `count` draws."""
        return score_table(self.count)

    def __call__(self, columns: Floats) -> RankDiagnostics:
        """The rank diagnostics of (parameter, chain, draw) `columns`, taken a few at a time."""
        result = unknown_ranks(len(columns), len(self.ranks))
        step = max(_VALUES_AT_ONCE // self.count, 1)
        for start in range(0, len(columns), step):
            group = columns[start : start + step]
            finite = np.isfinite(group).all((1, 2))
            if finite.any():
                of_group = rank_diagnostics(
                    group if finite.all() else group[finite], self._table, self.with_ess, self.ranks
                )
                places = start + np.flatnonzero(finite)
                result.ess_bulk[places] = of_group.ess_bulk
                result.ess_tail[places] = of_group.ess_tail
                result.r_hat[places] = of_group.r_hat
                result.order_statistics[:, places] = of_group.order_statistics
        return result


def rank_statistics(
    draws: Draws, messages: Messages, with_ess: bool = True, shares: Sequence[float] = ()
) -> Analysis[RankDiagnostics]:
    """Each parameter's rank-normalised R-hat, and its bulk and tail ESS if `with_ess`.

    They are defined for chains of one length, so longer chains lose their first draws. The
    order statistics at any `shares` come with them.
    """
    n = int(draws.lengths.min())
    if n < FEWEST_TO_SPLIT:
        messages.add(
            f"Rank diagnostics need {FEWEST_TO_SPLIT} draws in each chain, not {n}. They are NaN.",
            DegenerateWarning,
        )
        return unknown_ranks(draws.width, len(shares))
    if n < draws.lengths.max():
        messages.add(
            f"Rank diagnostics need chains of one length, and use the last {n:,} draws of each.",
            FallbackWarning,
        )
        draws = draws.window(draws.lengths - n, draws.lengths)
    ranks = tuple(rank_of(share, draws.total) for share in shares)
    diagnostics = _OfColumns(2 * draws.chains * (n // 2), with_ess, ranks)
    result: RankDiagnostics = yield from ask(draws, WholeColumns(draws.lengths, diagnostics))
    return result
