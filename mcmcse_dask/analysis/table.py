"""The summary table: a row for each parameter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from mcmcse_dask.analysis import convergence
from mcmcse_dask.analysis.job import analyse
from mcmcse_dask.analysis.means import standard_error
from mcmcse_dask.analysis.mixing import geweke_scores
from mcmcse_dask.analysis.quantiles import check_quantiles, quantile_errors
from mcmcse_dask.analysis.recipe import PER_PARAMETER, LugsailSpec, Recipe, Size
from mcmcse_dask.analysis.surveyed import Surveyed, examine
from mcmcse_dask.analysis.variances import variances
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.draws.view import Draws
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.errors import Notes, unknown
from mcmcse_dask.kernels.compiled import Floats

_RHAT_COLUMNS = {
    f"rhat_{name.replace('-', '_')}": name for name in convergence.RHATS if name != "split"
}
DIAGNOSTICS = ("se_naive", "tau", "ess_between", "geweke", *_RHAT_COLUMNS)


@dataclass(frozen=True)
class Columns:
    """What a table holds beyond the first five columns."""

    quantiles: tuple[float, ...] = ()
    rank: bool = False
    diagnostics: tuple[str, ...] = ()
    superchains: Any = None

    @classmethod
    def parse(
        cls,
        notes: Notes,
        quantiles: Any,
        rank: bool,
        diagnostics: Any,
        superchains: Any,
        strict: bool,
    ) -> Self:
        names = [diagnostics] if isinstance(diagnostics, str) else list(diagnostics)
        names += ["rhat_nested"] * (superchains is not None)
        for name in names:
            if name not in DIAGNOSTICS:
                raise unknown("diagnostic", name, DIAGNOSTICS)
        if "rhat_nested" in names:
            convergence.check_rhat("nested", superchains, notes, strict)
        shares = dict.fromkeys(check_quantiles(quantiles, notes, strict))
        return cls(tuple(shares), rank, tuple(dict.fromkeys(names)), superchains)


def tabulate(
    draws: Draws, recipe: Recipe, wanted: Columns, notes: Notes
) -> Analysis[tuple[Surveyed, pd.DataFrame]]:
    first = examine(draws, notes, recipe.r)
    both = (
        quantile_errors(draws, wanted.quantiles, recipe, notes, first)
        if wanted.quantiles
        else together(first, known([]))
    )
    surveyed, quantiles = yield from both
    found, ranks = yield from together(
        variances(surveyed, recipe, notes),
        convergence.rank_statistics(draws, notes)
        if wanted.rank and surveyed.usable.any()
        else known(np.nan),
    )
    columns = {
        "mean": surveyed.mean,
        "sd": surveyed.sd,
        "mcse_mean": standard_error(surveyed, found.tau),
        "ess_mean": draws.total / found.tau,
        "rhat_split": (yield from convergence.rhat_of(surveyed, "split", recipe, None, notes)),
    }
    for q, quantile in zip(wanted.quantiles, quantiles, strict=True):
        columns |= {f"q{100 * q:.12g}": quantile.est, f"mcse_q{100 * q:.12g}": quantile.se}
    if wanted.rank:
        ranks = surveyed.masked(np.broadcast_to(ranks, (3, draws.width)))
        columns |= dict(zip(("ess_bulk", "ess_tail", "r_hat"), ranks, strict=True))
    extras = yield from together(
        *(
            _diagnostic(name, surveyed, found.tau, recipe, wanted, notes)
            for name in wanted.diagnostics
        )
    )
    table = pd.DataFrame(
        columns | dict(zip(wanted.diagnostics, extras, strict=True)), draws.layout.labels
    )
    table.attrs["messages"] = notes.messages
    return surveyed, table


def _diagnostic(
    name: str, surveyed: Surveyed, tau: Floats, recipe: Recipe, wanted: Columns, notes: Notes
) -> Analysis[Floats]:
    if name == "geweke":
        scores = yield from geweke_scores(surveyed, notes)
        return np.take_along_axis(scores, np.nan_to_num(np.abs(scores)).argmax(0)[None], 0)[0]
    if name in _RHAT_COLUMNS:
        return (
            yield from convergence.rhat_of(
                surveyed, _RHAT_COLUMNS[name], recipe, wanted.superchains, notes
            )
        )
    if name == "ess_between":
        return convergence.between_chain_ess(surveyed)
    return tau if name == "tau" else surveyed.masked(standard_error(surveyed, np.ones_like(tau)))


def summary(
    x: Any,
    *,
    quantiles: float | Sequence[float] = (),
    rank: bool = False,
    diagnostics: str | Sequence[str] = (),
    superchains: Any = None,
    method: str = "bm",
    size: Size = "auto",
    lugsail: LugsailSpec = "auto",
    **options: Unpack[Options],
) -> pd.DataFrame:
    """A row for each parameter: mean, sd, mcse_mean, ess_mean and rhat_split, from one read.

    Values are not rounded. ``.attrs["messages"]`` holds the warnings and notes.

    Parameters
    ----------
    quantiles : list of float
        0.025 adds ``q2.5`` and ``mcse_q2.5``.
    rank : bool
        Add ArviZ's ``ess_bulk``, ``ess_tail`` and ``r_hat``.
    diagnostics : list of str
        More columns: ``se_naive`` (sd/√N), ``tau``, ``ess_between``, ``geweke`` (the chain's z
        that is furthest from 0), ``rhat_classic``, ``rhat_coda``, ``rhat_coda_upper``,
        ``rhat_rank``, ``rhat_stable`` and ``rhat_nested``.
    superchains : int or array
        As in `rhat`; adds ``rhat_nested``.
    x, method, size, lugsail, **options
        As in `mcse`.

    Examples
    --------
    >>> list(summary(draws, quantiles=[0.5]))
    ['mean', 'sd', 'mcse_mean', 'ess_mean', 'rhat_split', 'q50', 'mcse_q50']
    """
    notes, strict = Notes(), options.get("strict", True)
    recipe = Recipe.parse(notes, PER_PARAMETER, method, size, lugsail, strict=strict)
    wanted = Columns.parse(notes, quantiles, rank, diagnostics, superchains, strict)
    return analyse(x, options, notes, lambda draws: tabulate(draws, recipe, wanted, notes))[1]
