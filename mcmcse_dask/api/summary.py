"""The summary table: a row for each parameter."""

from collections.abc import Sequence
from typing import Any, Unpack

import pandas as pd

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.api.sampler import read_sampler
from mcmcse_dask.api.tabulating import Columns, note_in_table, tabulate
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.warnings import warn_problems
from mcmcse_dask.engine.statistic import Analysis
from mcmcse_dask.estimators.choice import UNNAMED, choose_estimator
from mcmcse_dask.estimators.parts.lugsail import LugsailSpec
from mcmcse_dask.estimators.parts.record import Size
from mcmcse_dask.estimators.table import PER_PARAMETER
from mcmcse_dask.run.draws import Draws
from mcmcse_dask.run.options import Options


@documented
def summary(
    x: Any,
    *,
    quantiles: float | Sequence[float] = (),
    rank: bool = False,
    diagnostics: str | Sequence[str] = (),
    superchains: Any = None,
    mcse_sd: bool = False,
    hdi: float | None = None,
    method: str = UNNAMED,
    size: Size = UNNAMED,
    lugsail: LugsailSpec = UNNAMED,
    **options: Unpack[Options],
) -> pd.DataFrame:
    """A row for each parameter: mean, sd, mcse_mean, ess_mean and rhat_split, from one read.

    Parameters
    ----------
    $x
    quantiles : list of float
        0.025 adds ``q2.5`` and ``mcse_q2.5``.
    rank : bool
        Add ArviZ's ``ess_bulk``, ``ess_tail`` and ``r_hat``.
    diagnostics : list of str
        More columns: ``se_naive`` (sd/√N), ``tau``, ``ess_between``, ``geweke`` (the chain's z
        that is furthest from 0), ``rhat_classic``, ``rhat_coda``, ``rhat_coda_upper``,
        ``rhat_rank``, ``rhat_stable`` and ``rhat_nested``.
    $superchains
    mcse_sd : bool
        Add the error of the sd, as a column of that name.
    hdi : float, optional
        Add the bounds of `hdi` with this probability: 0.95 adds ``hdi_2.5%`` and ``hdi_97.5%``.
    $method
    $size
    $lugsail
    $options

    Returns
    -------
    DataFrame
        Not rounded. ``.attrs["messages"]`` holds the warnings and notes, and ``.attrs["burn"]``
        the draws dropped from each chain.

    $raises

    References
    ----------
    $flegal
    $doss
    $vehtari

    Examples
    --------
    >>> list(summary(draws, quantiles=[0.5]))
    ['mean', 'sd', 'mcse_mean', 'ess_mean', 'rhat_split', 'q50', 'mcse_q50']
    """
    messages, strict = Messages(), options.get("strict", True)
    spec = choose_estimator(messages, PER_PARAMETER, method, size, lugsail, strict=strict)
    wanted = Columns.parse(
        messages, quantiles, rank, diagnostics, superchains, strict, mcse_sd, hdi
    )

    def question(draws: Draws) -> Analysis[pd.DataFrame]:
        table, evidence = yield from tabulate(draws, spec, wanted, read_sampler(draws), messages)
        warn_problems(evidence, messages)
        return note_in_table(table, draws, messages)

    return analyse(x, options, messages, question, weighted=True)
