"""Exact quantiles and their errors (Doss et al. 2014)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats, ceil_divide
from mcmcse_dask.base.errors import InputError
from mcmcse_dask.base.messages import Messages
from mcmcse_dask.base.settings import setting
from mcmcse_dask.engine.statistic import Analysis, ask, together
from mcmcse_dask.estimators.parts.first_pass import FirstPass
from mcmcse_dask.estimators.parts.influence import read_first_pass
from mcmcse_dask.estimators.parts.record import EstimatorSpec, Variances
from mcmcse_dask.estimators.variances import variances
from mcmcse_dask.formulas.order_statistics import rank_of, weighted_quantiles
from mcmcse_dask.reductions.columns import PooledColumns, SortedSample
from mcmcse_dask.reductions.quantiles import (
    Bracket,
    Indicator,
    KernelSums,
    Narrowing,
    bracket_shares,
)
from mcmcse_dask.run.draws import Draws

# The draws that must lie beyond a quantile for its error to mean anything.
FEWEST_BEYOND = 5
# Rejections repeat a value for about τ draws. An atom of the distribution holds this many times
# that, and this share of all the draws.
_ATOM_TAUS, _ATOM_SHARE = 10, 0.02
# The sample that brackets a quantile has about 2·N^(2/3) draws, which balances it with the bracket.
_SAMPLE_RANGE = (2048, 16384)
_FEWEST_COLLECTED = 4096  # draws of a parameter, so that each read narrows a bracket by much
_NORMAL_IQR = 1.34  # in sds


@dataclass(frozen=True)
class Quantile:
    """The `q`-quantile of each parameter, `est`, with its Monte Carlo standard error, `se`.

    `indicator` is the first pass over the series 1{x ≤ est}, and `variances` are those of that
    series. `tied` marks the parameters that have an atom at the quantile, and so no error.
    """

    q: float
    est: Floats
    se: Floats
    variances: Variances
    indicator: FirstPass
    tied: Bools


class _Located(NamedTuple):
    """The exact quantiles, and the rough ones that set the bandwidths of their densities."""

    first_pass: FirstPass
    estimates: Floats  # (quantile, parameter)
    below: Floats  # (quantile, parameter), at each share less its reach
    above: Floats  # (quantile, parameter), at each share plus its reach
    iqr: Floats  # of each parameter


def quantile_errors(
    draws: Draws,
    shares: Sequence[float],
    spec: EstimatorSpec,
    messages: Messages,
    first: Analysis[FirstPass],
) -> Analysis[tuple[FirstPass, list[Quantile]]]:
    """The first pass, and the quantile with its error at each of the probabilities `shares`.

    Any number of quantiles usually take three reads: to sample, to find them exactly, and to
    measure their errors. `first` is the first pass, not yet run, which shares the first read.
    """
    if draws.weights is not None and spec.estimator.quantile_error:
        raise InputError(f"method={spec.estimator.name!r} cannot take importance weights.")
    # Weighted draws tell of a density as much as fewer equal ones would.
    equal_draws = draws.total / np.mean(draws.weights.flat**2) if draws.weights else draws.total
    reach = np.array([_reach(q, equal_draws) for q in shares])
    locate = _by_sorting if draws.weights else _by_brackets
    located = yield from locate(draws, shares, reach, first)
    first_pass = located.first_pass
    if spec.automatic:
        spacings = located.above / 2 - located.below / 2
    else:
        spacings = np.zeros_like(located.above)  # This asks for Silverman's rule.
    bandwidths = _bandwidths(first_pass.sd, equal_draws, spacings, located.iqr)
    estimates = np.where(first_pass.moments.finite, located.estimates, np.nan)
    analyses = [
        _with_error(draws, first_pass, q, est, bandwidth, spec, messages)
        for q, est, bandwidth in zip(shares, estimates, bandwidths, strict=True)
    ]
    quantiles = yield from together(*analyses)
    return first_pass, quantiles


def _by_brackets(
    draws: Draws, shares: Sequence[float], reach: Floats, first: Analysis[FirstPass]
) -> Analysis[_Located]:
    """Find the quantiles of unweighted draws: bracket each from a sample, and then narrow that.

    The sample also gives the quartiles, and the quantiles at `reach` on each side of the `shares`.
    The `first` pass runs in the same read as the sample.
    """
    total = draws.total
    stride = max(total // int(np.clip(2 * total ** (2 / 3), *_SAMPLE_RANGE)), 1)
    sample_size = int(ceil_divide(draws.lengths, stride).sum())
    exact = np.array([(rank_of(q, total) + 0.5) / total for q in shares])
    # The lower and upper share of each bracket. A sample of every draw needs no margin.
    bounds = np.stack([exact, exact]) if stride == 1 else bracket_shares(exact, sample_size)
    wanted = np.concatenate([*bounds, exact - reach, exact + reach, [0.25, 0.75]])
    first_pass, sampled = yield from together(
        first, ask(draws, SortedSample(total, stride, wanted[:, None]))
    )
    low, high, below, above = sampled[:-2].reshape(4, len(shares), -1)
    lower_quartile, upper_quartile = sampled[-2:]
    # A parameter that is not finite has no quantile to look for.
    draws_inside = np.where(first_pass.moments.finite, np.ptp(bounds, axis=0)[:, None] * total, 0)
    brackets = list(map(Bracket, low, high, draws_inside))
    estimates = yield from _exact_quantiles(draws, shares, brackets)
    return _Located(first_pass, estimates, below, above, upper_quartile - lower_quartile)


def _by_sorting(
    draws: Draws, shares: Sequence[float], reach: Floats, first: Analysis[FirstPass]
) -> Analysis[_Located]:
    """Find the quantiles of weighted draws, by sorting all the draws of each parameter.

    That also gives the quartiles, and the quantiles at `reach` on each side of the `shares`. The
    `first` pass runs beside it.
    """
    assert draws.weights is not None
    wanted = np.concatenate([shares, shares - reach, shares + reach, [0.25, 0.75]])
    columns = PooledColumns(
        draws.lengths, partial(weighted_quantiles, weights=draws.weights.flat, shares=wanted)
    )
    first_pass, quantiles = yield from together(first, ask(draws, columns))
    estimates, below, above = quantiles[:-2].reshape(3, len(shares), -1)
    lower_quartile, upper_quartile = quantiles[-2:]
    return _Located(first_pass, estimates, below, above, upper_quartile - lower_quartile)


def _reach(q: float, total: float) -> float:
    """The share of the draws on each side of q that measure its density (Bofinger's rule)."""
    z = ndtri(q)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    bofinger = (4.5 * density**4 / (2 * z**2 + 1) ** 2 / total) ** 0.2
    return float(min(bofinger, 0.75 * q, 0.75 * (1 - q)))


def _bandwidths(sd: Floats, total: float, spacings: Floats, iqr: Floats) -> Floats:
    """The sd of the Gaussian kernel for the density at each (quantile, parameter).

    It is the sd of a uniform kernel whose half-width is `spacings`. Where that is not positive, it
    is Silverman's rule for `total` draws, from each parameter's `sd` and `iqr`.
    """
    spread = np.where(iqr > 0, np.fmin(sd, iqr / _NORMAL_IQR), sd)
    return np.where(spacings > 0, spacings / np.sqrt(3), 0.9 * spread * total**-0.2)


def _exact_quantiles(
    draws: Draws, shares: Sequence[float], brackets: list[Bracket]
) -> Analysis[Floats]:
    """Narrow each quantile's bracket until it closes, and return the (quantile, parameter) values.

    The brackets share a task's memory in proportion to the draws inside them.
    """
    draws_in_memory = setting("task-memory") / (16 * draws.width)
    draws_inside = max(sum(bracket.inside.max() for bracket in brackets), 1)

    def narrowed(q: float, bracket: Bracket) -> Analysis[Floats]:
        """Each parameter's q-quantile, after as many reads as its bracket needs."""
        rank = rank_of(q, draws.total)
        allowance = int(draws_in_memory * bracket.inside.max() / draws_inside)
        most_collected = max(allowance, _FEWEST_COLLECTED)
        while not bracket.is_exact:
            bracket = yield from ask(draws, Narrowing(bracket, rank, draws.total, most_collected))
        return bracket.low

    quantiles = yield from together(*map(narrowed, shares, brackets))
    return np.stack(quantiles)


def _with_error(
    draws: Draws,
    first_pass: FirstPass,
    q: float,
    est: Floats,
    bandwidth: Floats,
    spec: EstimatorSpec,
    messages: Messages,
) -> Analysis[Quantile]:
    """Each parameter's q-quantile `est`, with its standard error.

    The error is that of the mean of 1{x ≤ est}, over a Gaussian kernel density at `est`, unless
    the method has its own. It is NaN at an atom, or with too few draws beyond the quantile.
    """
    indicator, (mass, moment, ties) = yield from together(
        read_first_pass(draws.map(Indicator(est)), spec.sizing_r),
        ask(draws, KernelSums(est, bandwidth, draws.weights)),
    )
    of_indicator = yield from variances(indicator, spec, messages)
    draws_beyond = min(q, 1 - q) * draws.total
    if spec.automatic:
        # In a tail the kernel reaches where the density is higher; a log-linear fit undoes that.
        mass = mass * np.exp(-((moment / mass) ** 2) / 2)
        # The density rests on the few draws near ξ; an autoregression, on the few visits beyond.
        extra_noise = 1 / mass
        if spec.estimator.multiscale:
            extra_noise = extra_noise + 1 / draws_beyond
        dof = 1 / (1 / of_indicator.dof + np.fmax(of_indicator.tau, 1) * extra_noise / 2)
        of_indicator = replace(of_indicator, dof=dof)
    # The density at ξ is mass/(√(2π)·N·bandwidth).
    indicator_se = indicator.standard_error(of_indicator.tau)
    se = indicator_se * bandwidth * (np.sqrt(2 * np.pi) * draws.total / mass)
    method_error = spec.estimator.quantile_error
    if method_error and indicator.usable.any():
        se, of_indicator = yield from method_error(
            first_pass, indicator, q, of_indicator, spec, messages
        )
    most_ties = np.fmax(_ATOM_SHARE * draws.total, _ATOM_TAUS * np.fmax(of_indicator.tau, 1))
    tied = first_pass.usable & (ties > most_ties)
    has_error = first_pass.usable & indicator.usable & ~tied & (draws_beyond >= FEWEST_BEYOND)
    return Quantile(q, est, np.where(has_error, se, np.nan), of_indicator, indicator, tied)
