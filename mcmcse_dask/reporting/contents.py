"""What the report reads, beyond the verdict: one read shared with that, and one for the plots."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.diagnostics.ranks import sorts_every_draw
from mcmcse_dask.diagnostics.rhat import OF_WALKERS
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.formulas.order_statistics import rank_of, weighted_quantiles
from mcmcse_dask.plots.canvas import NO_MATPLOTLIB, can_draw
from mcmcse_dask.plots.evidence import Picture, pictures_of, worst_rows
from mcmcse_dask.plots.profiles import Parameters, Profile, chosen
from mcmcse_dask.reductions.columns import PooledColumns, SortedSample
from mcmcse_dask.reductions.moments import FEWEST_DRAWS
from mcmcse_dask.results.diagnosis import Diagnosis
from mcmcse_dask.results.display import quantile_name, rounded
from mcmcse_dask.run.draws import Draws

INTERVAL = (0.025, 0.975)
_REACH = 0.0125  # on each side of a bound, to tell how closely the draws lie there
_SHARES = np.array([q + step for q in INTERVAL for step in (-_REACH, 0, _REACH)])
_WORST_PLOTTED = 6  # parameters that are plotted unasked
_SORTING_BYTES = 32  # for each draw of one parameter
_SAMPLE_SIZE = 1 << 17  # draws behind the interval of a run that is too long to sort


@dataclass(frozen=True, eq=False)
class Contents:
    """All that a report's page shows.

    `cells` is the table of estimates, as text. `pictures` are keyed by kind of problem. `profiles`
    are keyed by place: those asked for, then the worst, then any others in the pictures.
    """

    verdict: Diagnosis
    draws: Draws
    cells: pd.DataFrame
    pictures: dict[str, Picture]
    profiles: dict[int, Profile]


def _is_sorted_whole(draws: Draws) -> bool:
    """Whether intervals come from sorting all of a parameter's draws, rather than a sample.

    They do if those fit in a task's memory, and always with weights.
    """
    return draws.weights is not None or _SORTING_BYTES * draws.total <= setting("task-memory")


def wants_ranks(draws: Draws) -> bool:
    """Whether the report shows rank-based diagnostics: only of unweighted draws that it sorts."""
    return draws.weights is None and _is_sorted_whole(draws)


def shares_to_sort(draws: Draws) -> tuple[float, ...]:
    """The report's `Columns.sorted_at`: none, unless the ranks' sort can give its intervals."""
    can_share = wants_ranks(draws) and draws.total >= FEWEST_DRAWS and sorts_every_draw(draws)
    return tuple(_SHARES.tolist()) if can_share else ()


def _asked_for(draws: Draws, plot: Parameters, messages: Messages) -> list[int]:
    """The places of the parameters that the user named in `plot`, which may be an empty list."""
    if np.ndim(plot) and not np.size(plot):
        return []
    return chosen(draws.layout, plot, messages)


def _order_statistics(series: Floats) -> Floats:
    """The quantiles at `_SHARES`, as (share, parameter). `series`, which is (parameter, draw), is
    sorted in place."""
    series.sort()
    return series[:, [rank_of(q, series.shape[1]) for q in _SHARES]].T


def _interval_quantiles(draws: Draws) -> Analysis[Floats]:
    """The quantiles at `_SHARES`, as (share, parameter): for each bound of the credible interval,
    one just below it, the bound itself, and one just above."""
    if not _is_sorted_whole(draws):
        stride = max(draws.total // _SAMPLE_SIZE, 1)
        return ask(draws, SortedSample(draws.total, stride, _SHARES))
    if draws.weights is None:
        return ask(draws, PooledColumns(draws.lengths, _order_statistics))
    weighted = partial(weighted_quantiles, weights=draws.weights.flat, shares=_SHARES)
    return ask(draws, PooledColumns(draws.lengths, weighted))


def _table_as_text(table: pd.DataFrame, quantiles: Floats, most_ess: float) -> pd.DataFrame:
    """A summary `table` as rounded text, with the credible interval's bounds added if missing.

    `quantiles` are those of `_interval_quantiles`. An added bound is rounded by a rough error,
    which is not shown: √(q(1 - q)/ESS) over the density, with an ESS of at most `most_ess`.
    """
    ess = np.minimum(table.get("ess_tail", table["ess_mean"]).to_numpy(), most_ess)
    extended = table.copy()
    hidden_errors = []
    around_bounds = list(zip(INTERVAL, quantiles.reshape(2, 3, -1), strict=True))
    # The upper bound goes in first, so that the lower one ends up on its left.
    for q, (below, bound, above) in reversed(around_bounds):
        name = quantile_name(q)
        if name in table:
            continue
        extended.insert(2, name, np.where(table["mean"].isna(), np.nan, bound))
        inverse_density = (above - below) / (2 * _REACH)
        extended[f"mcse_{name}"] = inverse_density * np.sqrt(q * (1 - q) / ess)
        hidden_errors.append(f"mcse_{name}")
    return rounded(extended, without=hidden_errors)


def read_contents(
    draws: Draws, assessing: Analysis[Diagnosis], plot: Parameters, messages: Messages
) -> Analysis[Contents]:
    """All that the page shows of `draws`, with the verdict that `assessing` gives on shared reads.

    That must have been asked for the `shares_to_sort`. `plot` are the parameters to draw beside
    the worst.
    """
    asked = _asked_for(draws, plot, messages)
    if shares_to_sort(draws):
        verdict = yield from assessing
        quantiles = verdict._order_statistics
    else:
        verdict, quantiles = yield from together(assessing, _interval_quantiles(draws))
    most_ess = np.inf if _is_sorted_whole(draws) else _SAMPLE_SIZE
    cells = _table_as_text(verdict.table, quantiles, most_ess)
    if OF_WALKERS in messages.texts:  # The verdict does not rest on R-hat, so a note will do.
        messages.discard(OF_WALKERS)
        messages.add(OF_WALKERS)
    if not can_draw():
        messages.add(NO_MATPLOTLIB)
        return Contents(verdict, draws, cells, {}, {})
    wanted = [*asked, *worst_rows(verdict)[:_WORST_PLOTTED].tolist()]
    pictures, profiles = yield from pictures_of(verdict, wanted)
    in_order = {place: profiles[place] for place in wanted} | profiles
    return Contents(verdict, draws, cells, pictures, in_order)
