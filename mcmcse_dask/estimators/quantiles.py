"""Exact quantiles and their errors (Doss et al. 2014)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.base.arrays import Bools, Floats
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
_LEAST_ROOM = 4096  # draws of a parameter, so that each read narrows a bracket by much
_NORMAL_IQR = 1.34  # in sds


@dataclass(frozen=True)
class Quantile:
    """`indicator` is the first pass over 1{x ≤ est}, and `variances` are that series'."""

    q: float
    est: Floats
    se: Floats
    variances: Variances
    indicator: FirstPass
    tied: Bools


def quantile_errors(
    draws: Draws,
    shares: Sequence[float],
    spec: EstimatorSpec,
    messages: Messages,
    first: Analysis[FirstPass],
) -> Analysis[tuple[FirstPass, list[Quantile]]]:
    """Three reads for any number of quantiles: sample, pin down, measure the error.

    `first` is the first pass, which shares the first of them.
    """
    if draws.weights is not None and spec.estimator.quantile_error:
        raise InputError(f"method={spec.estimator.name!r} cannot take importance weights.")
    # Weighted draws tell of a density as much as fewer equal ones would.
    worth = draws.total / np.mean(draws.weights.flat**2) if draws.weights else draws.total
    reach = np.array([_reach(q, worth) for q in shares])
    locate = _by_sorting if draws.weights else _by_brackets
    first_pass, found, around = yield from locate(draws, shares, reach, first)
    before, after = around[:-2].reshape(2, len(shares), -1)
    spacings = after / 2 - before / 2 if spec.automatic else 0 * after
    bandwidths = _bandwidths(first_pass.sd, worth, spacings, iqr=around[-1] - around[-2])
    each = zip(shares, np.where(first_pass.moments.finite, found, np.nan), bandwidths, strict=True)
    errors = (_error(draws, first_pass, q, est, h, spec, messages) for q, est, h in each)
    return first_pass, (yield from together(*errors))


# The first pass; the quantiles; and others at `reach` below and above each, then the quartiles.
_Located = Analysis[tuple[FirstPass, Floats, Floats]]


def _by_brackets(
    draws: Draws, shares: Sequence[float], reach: Floats, first: Analysis[FirstPass]
) -> _Located:
    total = draws.total
    stride = max(total // int(np.clip(2 * total ** (2 / 3), *_SAMPLE_RANGE)), 1)
    count = int((-(-draws.lengths // stride)).sum())
    exact = np.array([(rank_of(q, total) + 0.5) / total for q in shares])
    brackets = np.stack([exact, exact]) if stride == 1 else bracket_shares(exact, count)
    at = np.concatenate([*brackets, exact - reach, exact + reach, [0.25, 0.75]])
    first_pass, sampled = yield from together(
        first, ask(draws, SortedSample(total, stride, at[:, None]))
    )
    low, high = sampled[: 2 * len(shares)].reshape(2, len(shares), -1)
    inside = np.ptp(brackets, axis=0)[:, None] * total * first_pass.moments.finite
    found = yield from _pinned(draws, shares, list(map(Bracket, low, high, inside)))
    return first_pass, found, sampled[2 * len(shares) :]


def _by_sorting(
    draws: Draws, shares: Sequence[float], reach: Floats, first: Analysis[FirstPass]
) -> _Located:
    assert draws.weights is not None
    at = np.concatenate([shares, shares - reach, shares + reach, [0.25, 0.75]])
    columns = PooledColumns(
        draws.lengths, partial(weighted_quantiles, weights=draws.weights.flat, shares=at)
    )
    first_pass, found = yield from together(first, ask(draws, columns))
    return first_pass, found[: len(shares)], found[len(shares) :]


def _reach(q: float, total: float) -> float:
    """The share of the draws on each side of q that measure its density (Bofinger's rule)."""
    z = ndtri(q)
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    bofinger = (4.5 * density**4 / (2 * z**2 + 1) ** 2 / total) ** 0.2
    return float(min(bofinger, 0.75 * q, 0.75 * (1 - q)))


def _bandwidths(sd: Floats, total: float, spacings: Floats, iqr: Floats) -> Floats:
    """That of a box as wide as the spacing of the draws near ξ, or else Silverman's."""
    spread = np.where(iqr > 0, np.fmin(sd, iqr / _NORMAL_IQR), sd)
    return np.where(spacings > 0, spacings / np.sqrt(3), 0.9 * spread * total**-0.2)


def _pinned(draws: Draws, shares: Sequence[float], brackets: list[Bracket]) -> Analysis[Floats]:
    """Narrow the brackets until they close. They share the memory in proportion to their needs."""
    memory = setting("task-memory") / (16 * draws.width)
    needed = max(sum(bracket.inside.max() for bracket in brackets), 1)

    def narrowed(q: float, bracket: Bracket) -> Analysis[Floats]:
        rank, room = (
            rank_of(q, draws.total),
            max(int(memory * bracket.inside.max() / needed), _LEAST_ROOM),
        )
        while not bracket.found:
            bracket = yield from ask(draws, Narrowing(bracket, rank, draws.total, room))
        return bracket.low

    return np.stack((yield from together(*map(narrowed, shares, brackets))))


def _error(
    draws: Draws,
    first_pass: FirstPass,
    q: float,
    est: Floats,
    bandwidth: Floats,
    spec: EstimatorSpec,
    messages: Messages,
) -> Analysis[Quantile]:
    indicator, (mass, moment, ties) = yield from together(
        read_first_pass(draws.map(Indicator(est)), spec.sizing_r),
        ask(draws, KernelSums(est, bandwidth, draws.weights)),
    )
    found = yield from variances(indicator, spec, messages)
    if spec.automatic:
        # In a tail the kernel reaches into denser ground; a log-linear fit takes that back.
        mass = mass * np.exp(-((moment / mass) ** 2) / 2)
        # The density rests on the few draws near ξ; an autoregression, on the few visits beyond.
        scarce = 1 / mass
        if spec.estimator.multiscale:
            scarce = scarce + 1 / (min(q, 1 - q) * draws.total)
        found = replace(found, dof=1 / (1 / found.dof + np.fmax(found.tau, 1) * scarce / 2))
    se = indicator.standard_error(found.tau) * bandwidth * (np.sqrt(2 * np.pi) * draws.total / mass)
    if (own_error := spec.estimator.quantile_error) and indicator.usable.any():
        se, found = yield from own_error(first_pass, indicator, q, found, spec, messages)
    atom = np.fmax(_ATOM_SHARE * draws.total, _ATOM_TAUS * np.fmax(found.tau, 1))
    tied = first_pass.usable & (ties > atom)
    enough = min(q, 1 - q) * draws.total >= FEWEST_BEYOND
    se = np.where(first_pass.usable & indicator.usable & ~tied & enough, se, np.nan)
    return Quantile(q, est, se, found, indicator, tied)
