"""The summary table: a row for each parameter."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from mcmcse_dask.api.analysis import analyse
from mcmcse_dask.api.docstrings import documented
from mcmcse_dask.api.quantiles import check_quantiles
from mcmcse_dask.api.sampler import located, read_sampler
from mcmcse_dask.api.spread import highest_density
from mcmcse_dask.base.errors import InputError, check_share, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.diagnostics.case import Case
from mcmcse_dask.diagnostics.checked import checked_quantiles, warn_problems
from mcmcse_dask.diagnostics.geweke import geweke_scores
from mcmcse_dask.diagnostics.ranks import rank_statistics
from mcmcse_dask.diagnostics.rhat import (
    DEFAULT_RHAT,
    RHATS,
    Given,
    between_chain_ess,
    check_rhat,
    rhat_of,
)
from mcmcse_dask.draws.model.view import Draws
from mcmcse_dask.draws.selection import Options
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.estimators.choice import UNNAMED, choose_estimator
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.lugsail import LugsailSpec
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Size, Variances
from mcmcse_dask.estimators.sd import sd_errors
from mcmcse_dask.estimators.table import PER_PARAMETER
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.kernels.compiled import Floats
from mcmcse_dask.reductions.moments import FEWEST_DRAWS
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results.display import quantile_name


def _geweke(given: Given, tau: Floats) -> Analysis[Floats]:
    """The z of the chain in which it is furthest from 0."""
    scores = yield from geweke_scores(given.first_pass, given.messages)
    return np.take_along_axis(scores, np.nan_to_num(np.abs(scores)).argmax(0)[None], 0)[0]


def _naive(given: Given, tau: Floats) -> Analysis[Floats]:
    return known(given.first_pass.masked(given.first_pass.standard_error(np.ones_like(tau))))


def _rhat(method: str, given: Given, tau: Floats) -> Analysis[Floats]:
    return rhat_of(method, given)


DIAGNOSTICS: dict[str, Callable[[Given, Floats], Analysis[Floats]]] = {
    "se_naive": _naive,
    "tau": lambda given, tau: known(tau),
    "ess_between": lambda given, tau: known(between_chain_ess(given.first_pass)),
    "geweke": _geweke,
    **{
        f"rhat_{name.replace('-', '_')}": partial(_rhat, name)
        for name in RHATS
        if name != DEFAULT_RHAT
    },
}


@dataclass(frozen=True)
class Columns:
    """What a table holds beyond the first five columns."""

    quantiles: tuple[float, ...] = ()
    rank: bool = False
    diagnostics: tuple[str, ...] = ()
    superchains: Any = None
    mcse_sd: bool = False
    hdi: float | None = None

    @classmethod
    def parse(
        cls,
        messages: Messages,
        quantiles: Any,
        rank: bool,
        diagnostics: Any,
        superchains: Any,
        strict: bool,
        mcse_sd: bool = False,
        hdi: float | None = None,
    ) -> Self:
        names = [diagnostics] if isinstance(diagnostics, str) else list(diagnostics)
        names += ["rhat_nested"] * (superchains is not None)
        for name in names:
            if name not in tuple(DIAGNOSTICS):
                raise unknown("diagnostic", name, DIAGNOSTICS)
        if "rhat_nested" in names:
            check_rhat("nested", superchains, messages, strict)
        shares = dict.fromkeys(check_quantiles(quantiles, messages, strict))
        return cls(
            tuple(shares),
            rank,
            tuple(dict.fromkeys(names)),
            superchains,
            mcse_sd,
            None if hdi is None else check_share("hdi", hdi),
        )


@dataclass(frozen=True, eq=False)
class Tabulated:
    first_pass: FirstPass
    variances: Variances
    sampler: SamplerSummary
    table: pd.DataFrame


def first_columns(given: Given, found: Variances) -> Analysis[dict[str, Floats]]:
    """Those of every table. They need no further read."""
    first_pass = given.first_pass
    return {
        "mean": first_pass.mean,
        "sd": first_pass.sd,
        "mcse_mean": first_pass.standard_error(found.tau),
        "ess_mean": first_pass.draws.total / found.tau,
        "rhat_split": (yield from rhat_of(DEFAULT_RHAT, given)),
    }


def _spread_columns(
    draws: Draws, first_pass: FirstPass, spec: EstimatorSpec, wanted: Columns, messages: Messages
) -> Analysis[dict[str, Floats]]:
    errors, bounds = yield from together(
        sd_errors(draws, first_pass, spec, messages) if wanted.mcse_sd else known(None),
        highest_density(draws, wanted.hdi) if wanted.hdi else known(None),
    )
    columns = {"mcse_sd": errors[0]} if errors else {}
    if wanted.hdi:
        columns |= {
            f"hdi_{50 + side * 50 * wanted.hdi:.6g}%": b
            for side, b in zip((-1, 1), bounds, strict=True)
        }
    return columns


def with_messages(table: pd.DataFrame, draws: Draws, messages: Messages) -> pd.DataFrame:
    table.attrs |= {"messages": messages.texts, "burn": draws.burnt}
    return table


def tabulate(
    draws: Draws, spec: EstimatorSpec, wanted: Columns, sampler: SamplerSummary, messages: Messages
) -> Analysis[Tabulated]:
    """The table, and what the checks need. It is the caller who runs those."""
    if draws.weights is not None and (wanted.rank or set(wanted.diagnostics) - {"tau"}):
        raise InputError(
            "rank and diagnostics cannot take importance weights. Pass log_weights=False for those."
        )
    ranked = wanted.rank and draws.total >= FEWEST_DRAWS
    (first_pass, quantiles), sampler, ranks = yield from together(
        checked_quantiles(draws, wanted.quantiles, spec, messages),
        located(draws, sampler),
        rank_statistics(draws, messages) if ranked else known(np.nan),
    )
    found, spread = yield from together(
        variances(first_pass, spec, messages),
        _spread_columns(draws, first_pass, spec, wanted, messages),
    )
    given = Given(first_pass, spec, wanted.superchains, messages)
    columns = (yield from first_columns(given, found)) | spread
    for quantile in quantiles:
        name = quantile_name(quantile.q)
        columns |= {name: quantile.est, f"mcse_{name}": quantile.se}
    if wanted.rank:
        ranks = first_pass.masked(np.broadcast_to(ranks, (3, draws.width)))
        columns |= dict(zip(("ess_bulk", "ess_tail", "r_hat"), ranks, strict=True))
    extras = yield from together(
        *(DIAGNOSTICS[name](given, found.tau) for name in wanted.diagnostics)
    )
    columns |= dict(zip(wanted.diagnostics, extras, strict=True))
    return Tabulated(first_pass, found, sampler, pd.DataFrame(columns, draws.layout.labels))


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
        found = yield from tabulate(draws, spec, wanted, read_sampler(draws), messages)
        warn_problems(Case(found.first_pass, found.sampler), messages)
        return with_messages(found.table, draws, messages)

    return analyse(x, options, messages, question, weighted=True)
