"""What the report reads, beyond the verdict: one read shared with that, and two for the plots."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.diagnostics.rhat import OF_WALKERS
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.formulas.order_statistics import rank_of, weighted_quantiles
from mcmcse_dask.plots.canvas import NO_MATPLOTLIB, can_draw
from mcmcse_dask.plots.evidence import Picture, pictures_of, worst_rows
from mcmcse_dask.plots.profiles import Parameters, Profile, chosen
from mcmcse_dask.reductions.columns import PooledColumns, SortedSample
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.display import quantile_name, rounded
from mcmcse_dask.run.draws import Draws

INTERVAL = (0.025, 0.975)
_REACH = 0.0125  # on each side of a bound, to tell how closely the draws lie there
_SHARES = np.array([q + step for q in INTERVAL for step in (-_REACH, 0, _REACH)])
_WORST = 6  # parameters that are plotted unasked
_SORTING_BYTES = 32  # for each draw of one parameter
_SAMPLE = 1 << 17  # draws behind the interval of a run that is too long to sort


@dataclass(frozen=True, eq=False)
class Contents:
    """`cells` is the table as text. `profiles` are by place: those asked for, then the worst."""

    verdict: Diagnosis
    draws: Draws
    cells: pd.DataFrame
    pictures: dict[str, Picture]
    profiles: dict[int, Profile]


def _is_sorted_whole(draws: Draws) -> bool:
    return draws.weights is not None or _SORTING_BYTES * draws.total <= setting("task-memory")


def wants_ranks(draws: Draws) -> bool:
    return draws.weights is None and _is_sorted_whole(draws)


def _asked_for(draws: Draws, plot: Parameters, messages: Messages) -> list[int]:
    return [] if np.ndim(plot) and not np.size(plot) else chosen(draws.layout, plot, messages)


def _order_statistics(series: Floats) -> Floats:
    series.sort()
    return series[:, [rank_of(q, series.shape[1]) for q in _SHARES]].T


def _bounds(draws: Draws) -> Analysis[Floats]:
    """The credible interval's, each between two neighbours."""
    if not _is_sorted_whole(draws):
        return ask(
            draws, SortedSample(draws.total, max(draws.total // _SAMPLE, 1), _SHARES[:, None])
        )
    if draws.weights is None:
        return ask(draws, PooledColumns(draws.lengths, _order_statistics))
    weighted = partial(weighted_quantiles, weights=draws.weights.flat, shares=_SHARES)
    return ask(draws, PooledColumns(draws.lengths, weighted))


def _cells(table: pd.DataFrame, found: Floats, most_ess: float) -> pd.DataFrame:
    """Unless the table has a bound already, with its error, a rough one sets its digits."""
    ess = np.minimum(table.get("ess_tail", table["ess_mean"]).to_numpy(), most_ess)
    whole, rough = table.copy(), []
    for q, (below, bound, above) in zip(INTERVAL[::-1], found.reshape(2, 3, -1)[::-1], strict=True):
        if (name := quantile_name(q)) not in table:
            whole.insert(2, name, np.where(table["mean"].isna(), np.nan, bound))
            whole[f"mcse_{name}"] = (above - below) / (2 * _REACH) * np.sqrt(q * (1 - q) / ess)
            rough.append(f"mcse_{name}")
    return rounded(whole, without=rough)


def contents(
    draws: Draws, assessing: Analysis[Diagnosis], plot: Parameters, messages: Messages
) -> Analysis[Contents]:
    """All that the page shows of `draws`, with the verdict that `assessing` gives on shared reads.

    `plot` are the parameters to draw beside the worst.
    """
    asked = _asked_for(draws, plot, messages)
    verdict, bounds = yield from together(assessing, _bounds(draws))
    cells = _cells(verdict.table, bounds, np.inf if _is_sorted_whole(draws) else _SAMPLE)
    if OF_WALKERS in messages.texts:  # The verdict does not rest on R-hat, so a note will do.
        messages.discard(OF_WALKERS)
        messages.add(OF_WALKERS)
    if not can_draw():
        messages.add(NO_MATPLOTLIB)
        return Contents(verdict, draws, cells, {}, {})
    wanted = [*asked, *worst_rows(verdict)[:_WORST].tolist()]
    pictures, profiles = yield from pictures_of(verdict, wanted)
    in_order = {place: profiles[place] for place in wanted} | profiles
    return Contents(verdict, draws, cells, pictures, in_order)
