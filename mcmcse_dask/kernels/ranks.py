"""The rank-normalised R-hat, and the bulk and tail ESS, of whole columns (Vehtari et al. 2021).

`rank_loops` has the same as compiled loops.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcmcse_dask.base.arrays import Floats, dot_products
from mcmcse_dask.base.lazy import Lazy
from mcmcse_dask.kernels import rank_loops
from mcmcse_dask.kernels.compiled import kernel
from mcmcse_dask.kernels.rank_loops import TAILS
from mcmcse_dask.kernels.scores import normal_scores

fft = Lazy("scipy.fft")


@dataclass(frozen=True)
class RankDiagnostics:
    """For each parameter: the ESS of its ranks, that of its worse tail, and its rank R-hat.

    `order_statistics` are (rank, parameter), for any ranks that were asked for.
    """

    ess_bulk: Floats
    ess_tail: Floats
    r_hat: Floats
    order_statistics: Floats


@kernel
def rank_diagnostics(
    x: Floats, table: Floats, with_ess: bool, ranks: Sequence[int] = ()
) -> RankDiagnostics:
    """The diagnostics of finite (parameter, chain, draw) values `x`, which may be overwritten.

    `table` is the `score_table` for the draws in all half chains. Unless `with_ess`, each ESS is
    NaN. The same sort gives the order statistics of these 0-based `ranks`.
    """
    halves = split_chains(x)
    ordered = np.sort(x.reshape(len(x), -1))
    at_ranks = ordered[:, list(ranks)].T
    median, *tail_edges = _quantiles(ordered, (0.5, *TAILS))
    scores = _z_scale(halves, table)
    folded = _z_scale(np.abs(halves - median), table)
    r_hat = np.fmax(_r_hat(scores), _r_hat(folded))
    if not with_ess:
        return RankDiagnostics(np.full(len(x), np.nan), np.full(len(x), np.nan), r_hat, at_ranks)
    lower, upper = (_ess(np.asarray(halves <= edge, float)) for edge in tail_edges)
    return RankDiagnostics(_ess(scores), _worse_tail(lower, upper, len(table)), r_hat, at_ranks)


def split_chains(x: Floats) -> Floats:
    """(parameter, chain, draw) values with each half of a chain as a chain, less a middle draw."""
    width, chains, draws = x.shape
    even = np.delete(x, draws // 2, axis=2) if draws % 2 else x
    return even.reshape(width, 2 * chains, draws // 2)


def _quantiles(ordered: Floats, shares: tuple[float, ...]) -> list[Floats]:
    """The quantiles of type 7 of (parameter, draw) `ordered` values, each as (parameter, 1, 1)."""
    quantiles = []
    for share in shares:
        below, weight = divmod((ordered.shape[1] - 1) * share, 1)
        low, high = ordered[:, int(below)], ordered[:, int(below) + 1]
        quantile = np.where(low == high, low, (1 - weight) * low + weight * high)
        quantiles.append(quantile[:, None, None])
    return quantiles


def _z_scale(x: Floats, table: Floats) -> Floats:
    """The normal scores of (parameter, chain, draw) values' ranks among all the chains."""
    return normal_scores.definition(x.reshape(len(x), -1), table, 0.0).reshape(x.shape)


def _centred(x: Floats) -> tuple[Floats, Floats]:
    """Values less the mean of their chain, and the variance of those means, for each parameter."""
    gaps = x - x[..., :1]  # so that a constant chain comes out as exact zeros
    shifts = gaps.mean(2, keepdims=True)
    means = (x[..., :1] + shifts)[..., 0]
    return gaps - shifts, (means - means[:, :1]).var(1, ddof=1)


def _r_hat(x: Floats) -> Floats:
    """√(var⁺/W) of (parameter, chain, draw) values: equations 3 and 4 of the paper."""
    (centred, between), (_, m, n) = _centred(x), x.shape
    within = dot_products(centred, centred).sum(1) / (m * (n - 1))
    return np.asarray(np.sqrt((n - 1) / n + between / within))


def _ess(x: Floats) -> Floats:
    """The ESS of (parameter, chain, draw) values, by Geyer's monotone sequence as Stan has it."""
    (centred, between), (width, m, n) = _centred(x), x.shape
    size = fft.next_fast_len(2 * n, real=True)
    transform = fft.rfft(centred, size)
    power = (transform.real**2 + transform.imag**2).sum(1)
    pair_count = max((n - 1) // 2, 1)
    autocovariance = fft.irfft(power, size)[:, : 2 * pair_count] / (m * n)
    within, pooled = autocovariance[:, :1] * n / (n - 1), autocovariance[:, :1] + between[:, None]
    rho = 1 - (within - autocovariance) / pooled  # equation 10
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    # The sum stops before the first pair that is not positive, or else before the last.
    stops = pairs <= 0
    stops[:, -1] = True
    stop, parameters = stops.argmax(1), np.arange(width)
    monotone = np.minimum.accumulate(pairs, axis=1)
    total = monotone.sum(1, where=np.arange(pair_count) < stop[:, None])
    # The even lag of that pair counts once, which steadies the estimate for antithetic chains.
    even = rho[parameters, 2 * stop]
    tau = -1 + 2 * total + np.where(pairs[parameters, stop] >= 0, even, np.maximum(even, 0))
    return np.where(pooled[:, 0] > 0, m * n / np.maximum(tau, 1 / np.log10(m * n)), np.nan)


def _worse_tail(lower: Floats, upper: Floats, count: int) -> Floats:
    """The smaller ESS of two tails. One that no draw reaches is worth all `count`, as in ArviZ."""
    smaller = np.minimum(np.nan_to_num(lower, nan=count), np.nan_to_num(upper, nan=count))
    return np.where(np.isnan(lower) & np.isnan(upper), np.nan, smaller)


@rank_diagnostics.fast
def _fast_rank_diagnostics(
    x: Floats, table: Floats, with_ess: bool, ranks: Sequence[int] = ()
) -> RankDiagnostics:
    """`rank_diagnostics` of (parameter, chain, draw) values, by one sort and compiled loops."""
    halves = split_chains(x)
    (width, m, n), middle = halves.shape, slice(x.shape[2] // 2, (x.shape[2] + 1) // 2)
    middles = np.sort(x[..., middle].reshape(width, -1))
    rows = halves.reshape(width, m * n)
    order = rank_loops.ranking(rows)
    at_ranks = np.empty((len(ranks), width))
    for i, rank in enumerate(ranks):
        # The middle draws can move it by no more places than there are of them.
        first = max(rank - middles.shape[1], 0)
        near = np.take_along_axis(rows, order[:, first : rank + 1], axis=1)
        at_ranks[i] = np.sort(np.hstack([near, middles]))[:, rank - first]
    r_hat, bulk = np.full((2, width), np.nan)
    tails, tail_counts = np.full((len(TAILS), width), np.nan), np.zeros((len(TAILS), width), int)
    rank_loops.diagnose_rows(
        rows, order, middles, table, n, with_ess, r_hat, bulk, tails, tail_counts
    )
    # Where the correlations outlast the lags that the loops sum, an FFT is quicker.
    for j in np.flatnonzero(bulk == rank_loops.UNFINISHED):
        [bulk[j]] = _ess(rows[j].reshape(1, m, n))
    for tail, j in np.argwhere(tails == rank_loops.UNFINISHED):
        indicator = np.zeros((1, m, n))
        indicator.flat[order[j, : tail_counts[tail, j]]] = 1
        [tails[tail, j]] = _ess(indicator)
    lower, upper = tails
    return RankDiagnostics(bulk, _worse_tail(lower, upper, m * n), r_hat, at_ranks)
