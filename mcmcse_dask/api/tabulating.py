"""The columns of a summary, and how they are worked out on shared reads."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from mcmcse_dask.api.quantiles import check_quantiles
from mcmcse_dask.api.sampler import read_log_density, with_divergent_mean
from mcmcse_dask.api.spread import highest_density
from mcmcse_dask.base.arrays import Floats
from mcmcse_dask.base.errors import InputError, check_share, unknown
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.checks.evidence import Evidence
from mcmcse_dask.checks.warnings import checked_quantiles
from mcmcse_dask.diagnostics.geweke import geweke_scores
from mcmcse_dask.diagnostics.mixing import autocorrelations
from mcmcse_dask.diagnostics.ranks import rank_statistics, unknown_ranks
from mcmcse_dask.diagnostics.rhat import (
    DEFAULT_RHAT,
    RHATS,
    RhatInputs,
    between_chain_ess,
    check_rhat,
    rhat_of,
)
from mcmcse_dask.engine.statistic import Analysis, known, together
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.record import EstimatorSpec
from mcmcse_dask.estimators.quantiles import Quantile
from mcmcse_dask.estimators.sd import sd_errors
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.reductions.moments import FEWEST_DRAWS
from mcmcse_dask.reductions.sampler import SamplerSummary
from mcmcse_dask.results.display import quantile_name
from mcmcse_dask.run.draws import Draws

_LAGS = (1, 5, 10, 50)
_RANK_COLUMNS = ("ess_bulk", "ess_tail", "r_hat")


def _geweke(inputs: RhatInputs, tau: Floats) -> Analysis[Floats]:
    """Each parameter's Geweke z-score in the chain where that is furthest from 0."""
    scores = yield from geweke_scores(inputs.first_pass, inputs.messages)
    worst_chain = np.nan_to_num(np.abs(scores)).argmax(0)
    return np.take_along_axis(scores, worst_chain[None], 0)[0]


def _naive_se(inputs: RhatInputs, tau: Floats) -> Analysis[Floats]:
    """Each parameter's sd/√N: the standard error of its mean if the draws were independent."""
    return known(inputs.first_pass.masked(inputs.first_pass.standard_error(np.ones_like(tau))))


def _rhat(method: str, inputs: RhatInputs, tau: Floats) -> Analysis[Floats]:
    """Each parameter's R-hat by `method`. Every diagnostic is given `tau`; this needs none."""
    return rhat_of(method, inputs)


# The optional columns. Each is given the first pass and each parameter's autocorrelation time.
DIAGNOSTICS: dict[str, Callable[[RhatInputs, Floats], Analysis[Floats]]] = {
    "se_naive": _naive_se,
    "tau": lambda inputs, tau: known(tau),
    "ess_between": lambda inputs, tau: known(between_chain_ess(inputs.first_pass)),
    "geweke": _geweke,
    **{
        f"rhat_{name.replace('-', '_')}": partial(_rhat, name)
        for name in RHATS
        if name != DEFAULT_RHAT
    },
}


@dataclass(frozen=True)
class Columns:
    """What a table holds beyond the first five columns.

    `sorted_at` adds no column. The sort for `rank` gives the order statistics at those shares too.
    `dof` adds the degrees of freedom of each error.
    """

    quantiles: tuple[float, ...] = ()
    rank: bool = False
    diagnostics: tuple[str, ...] = ()
    superchains: Any = None
    mcse_sd: bool = False
    hdi: float | None = None
    autocorr: bool = False
    sorted_at: tuple[float, ...] = ()
    dof: bool = False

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
        """The columns that the arguments of `summary` ask for, checked and without repeats."""
        names = [diagnostics] if isinstance(diagnostics, str) else list(diagnostics)
        if superchains is not None:
            names.append("rhat_nested")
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


def first_columns(inputs: RhatInputs, tau: Floats) -> Analysis[dict[str, Floats]]:
    """The five columns that every table has, given each parameter's autocorrelation time."""
    first_pass = inputs.first_pass
    return {
        "mean": first_pass.mean,
        "sd": first_pass.sd,
        "mcse_mean": first_pass.standard_error(tau),
        "ess_mean": first_pass.draws.total / tau,
        "rhat_split": (yield from rhat_of(DEFAULT_RHAT, inputs)),
    }


def _sd_column(
    draws: Draws, first_pass: FirstPass, spec: EstimatorSpec, messages: Messages, dof: bool
) -> Analysis[dict[str, Floats]]:
    """The error of each parameter's sd, and if wanted its `dof`."""
    se, of_squares = yield from sd_errors(draws, first_pass, spec, messages)
    return {"mcse_sd": se} | ({"dof_sd": of_squares.dof} if dof else {})


def quantile_columns(quantiles: Sequence[Quantile], dof: bool) -> dict[str, Floats]:
    """Each of some `quantiles` with its error, and if wanted the `dof` of that."""
    columns: dict[str, Floats] = {}
    for quantile in quantiles:
        name = quantile_name(quantile.q)
        columns |= {name: quantile.est, f"mcse_{name}": quantile.se}
        if dof:
            columns[f"dof_{name}"] = quantile.variances.dof
    return columns


def _hdi_columns(draws: Draws, prob: float) -> Analysis[dict[str, Floats]]:
    """The bounds of each parameter's highest density interval."""
    lower, upper = yield from highest_density(draws, prob)
    return {f"hdi_{50 - 50 * prob:.6g}%": lower, f"hdi_{50 + 50 * prob:.6g}%": upper}


def _autocorr_columns(first_pass: FirstPass) -> Analysis[dict[str, Floats]]:
    """The autocorrelations at lags 1, 5, 10 and 50, as far as the longest chain allows."""
    longest = min(max(_LAGS), int(first_pass.draws.lengths.max()) - 1)
    rho = yield from autocorrelations(first_pass, longest)
    return {f"autocorr_{lag}": rho[lag] for lag in _LAGS if lag <= longest}


def _refuse_weights(wanted: Columns) -> None:
    """Raise if a `wanted` column cannot be worked out for importance-weighted draws."""
    if wanted.rank or set(wanted.diagnostics) - {"tau"}:
        raise InputError(
            "rank and diagnostics cannot take importance weights. Pass log_weights=False for those."
        )
    if wanted.autocorr:
        raise InputError("autocorr cannot take importance weights.")


def note_in_table(table: pd.DataFrame, draws: Draws, messages: Messages) -> pd.DataFrame:
    """The table, with the messages so far and the burn among its attributes."""
    table.attrs |= {"messages": messages.texts, "burn": draws.burnt}
    return table


def tabulate(
    draws: Draws,
    spec: EstimatorSpec,
    wanted: Columns,
    sampler: SamplerSummary,
    messages: Messages,
    verdict: bool = False,
) -> Analysis[tuple[pd.DataFrame, Evidence]]:
    """The table of the `wanted` columns by the estimator `spec`, and the checks' evidence.

    With `verdict`, the evidence also has what only a `Diagnosis` needs: the tails' ESS.
    """
    if draws.weights is not None:
        _refuse_weights(wanted)
    if (lost := draws.statistics.lost) and draws.checked and lost not in messages.texts:
        messages.add(lost)
    ranked = wanted.rank and draws.total >= FEWEST_DRAWS
    (first_pass, quantiles), sampler, ranks, of_hdi, log_density = yield from together(
        checked_quantiles(draws, wanted.quantiles, spec, messages, verdict),
        with_divergent_mean(draws, sampler),
        rank_statistics(draws, messages, shares=wanted.sorted_at)
        if ranked
        else known(unknown_ranks(draws.width)),
        _hdi_columns(draws, wanted.hdi) if wanted.hdi else known({}),
        read_log_density(draws),
    )
    of_means, of_sd = yield from together(
        variances(first_pass, spec, messages),
        _sd_column(draws, first_pass, spec, messages, wanted.dof) if wanted.mcse_sd else known({}),
    )
    inputs = RhatInputs(first_pass, spec, wanted.superchains, messages)
    columns = (yield from first_columns(inputs, of_means.tau)) | of_sd | of_hdi
    columns |= quantile_columns(quantiles, wanted.dof)
    if wanted.dof:
        columns["dof_mean"] = of_means.dof
    if wanted.rank:
        columns |= {name: first_pass.masked(getattr(ranks, name)) for name in _RANK_COLUMNS}
    by_lag, *diagnostics = yield from together(
        _autocorr_columns(first_pass) if wanted.autocorr else known({}),
        *(DIAGNOSTICS[name](inputs, of_means.tau) for name in wanted.diagnostics),
    )
    columns |= dict(zip(wanted.diagnostics, diagnostics, strict=True)) | by_lag
    evidence = Evidence(first_pass, sampler, log_density, order_statistics=ranks.order_statistics)
    return pd.DataFrame(columns, draws.layout.labels), evidence
