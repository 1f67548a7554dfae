"""What the report reads, beyond the verdict: one read shared with that, and two for the plots."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.diagnostics.rhat import OF_WALKERS
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.engine.statistic import Analysis, ask
from mcmcse_dask.figures.canvas import NO_MATPLOTLIB, can_draw
from mcmcse_dask.figures.evidence import Judged, Picture, evidence
from mcmcse_dask.figures.profiles import Parameters, Profile, chosen
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.kernels.order import rank_of
from mcmcse_dask.kernels.weighted_order import weighted_quantiles
from mcmcse_dask.reductions.columns import PooledColumns, SortedSample
from mcmcse_dask.results.display import quantile_name, rounded

INTERVAL = (0.025, 0.975)
_REACH = 0.0125  # on each side of a bound, to tell how closely the draws lie there
_SHARES = np.array([q + step for q in INTERVAL for step in (-_REACH, 0, _REACH)])
_WORST = 6  # parameters that are plotted unasked
_SORTING_BYTES = 32  # for each draw of one parameter
_SAMPLE = 1 << 17  # draws behind the interval of a run that is too long to sort


@dataclass(frozen=True, eq=False)
class Contents:
    """`cells` is the table as text. `profiles` are by place: those asked for, then the worst."""

    run: Judged
    cells: pd.DataFrame
    pictures: dict[str, Picture]
    profiles: dict[int, Profile]


def _is_sorted_whole(draws: Draws) -> bool:
    return draws.weights is not None or _SORTING_BYTES * draws.total <= setting("task-memory")


def wants_ranks(draws: Draws) -> bool:
    return draws.weights is None and _is_sorted_whole(draws)


def asked_for(draws: Draws, plot: Parameters, messages: Messages) -> list[int]:
    return [] if np.ndim(plot) and not np.size(plot) else chosen(draws.layout, plot, messages)


def _order_statistics(series: Floats) -> Floats:
    series.sort()
    return series[:, [rank_of(q, series.shape[1]) for q in _SHARES]].T


def bounds(draws: Draws) -> Analysis[Floats]:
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
    run: Judged, found: Floats, asked: list[int], messages: Messages
) -> Analysis[Contents]:
    """`found` are the `bounds`."""
    assert run.draws is not None
    cells = _cells(run.table, found, np.inf if _is_sorted_whole(run.draws) else _SAMPLE)
    if OF_WALKERS in messages.texts:  # The verdict does not rest on R-hat, so a note will do.
        messages.discard(OF_WALKERS)
        messages.add(OF_WALKERS)
    if not can_draw():
        messages.add(NO_MATPLOTLIB)
        return Contents(run, cells, {}, {})
    wanted = [*asked, *run.worst_first[:_WORST].tolist()]
    pictures, profiles = yield from evidence(run, wanted)
    return Contents(run, cells, pictures, {place: profiles[place] for place in wanted} | profiles)
