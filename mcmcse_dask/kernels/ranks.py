"""Rank-normalised diagnostics of one whole column (Vehtari et al. 2021)."""

import numpy as np
from scipy.special import ndtri

from mcmcse_dask.kernels.compiled import Floats, Ints, compiled, inlined
from mcmcse_dask.kernels.lags import auto_products
from mcmcse_dask.kernels.sequences import lag_pairs


def scale_reduction(means: Floats, variances: Floats, n: float) -> Floats:
    """Gelman & Rubin's R-hat from each chain's mean and variance, along the first axis."""
    if len(means) < 2:
        return np.full(means.shape[1:], np.nan)
    return np.asarray(np.sqrt((n - 1) / n + means.var(0, ddof=1) / variances.mean(0)))


def score_table(count: int) -> Floats:
    """The normal score of every whole and half rank."""
    return np.asarray(ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)))


@inlined
def _scores(ordered: Floats, order: Ints, table: Floats, tie: float) -> Floats:
    scores, first = np.empty(len(order)), 0
    while first < len(order):
        last = first
        while last + 1 < len(order) and ordered[last + 1] <= ordered[last] + tie:
            last += 1
        for i in range(first, last + 1):
            scores[order[i]] = table[first + last]
        first = last + 1
    return scores


_scores_of_one = compiled(_scores)


def normal_scores(rows: Floats, tie: float) -> Floats:
    """Of the ranks within each row. Values within `tie` of each other share a rank."""
    return _row_scores(rows, np.argsort(rows), score_table(rows.shape[1]), tie)


@compiled
def _row_scores(rows: Floats, order: Ints, table: Floats, tie: float) -> Floats:
    scores, ordered = np.empty(rows.shape), np.empty(rows.shape[1])
    for j in range(len(rows)):
        for i in range(len(ordered)):
            ordered[i] = rows[j, order[j, i]]
        found = _scores(ordered, order[j], table, tie)
        for i in range(len(ordered)):
            scores[j, i] = found[i]
    return scores


def split_ess(halves: Floats) -> float:
    """The ESS of (half chain, draw) by Geyer's monotone sequence, as Stan computes it."""
    m, n = halves.shape
    means = halves.mean(1)
    centred = (halves - means[:, None])[None]
    for lags in (min(n - 1, 31), min(n - 1, 127), n - 1):
        gamma = auto_products(centred, 0, lags).mean(0)[:, 0] / n
        pooled = gamma[0] + means.var(ddof=1)
        if not pooled > 0:
            return np.nan
        rho = 1 - (gamma[0] * n / (n - 1) - gamma) / pooled
        rho[0] = 1
        pairs = lag_pairs(rho)[: max((n - 1) // 2, 1)]
        if (pairs <= 0).any():
            break
    last = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    spare = rho[2 * last] if pairs[last] >= 0 else max(rho[2 * last], 0)
    tau = -1 + 2 * np.minimum.accumulate(pairs[:last]).sum() + spare
    return float(m * n / max(tau, 1 / np.log10(m * n)))


def rank_diagnostics(chains: Floats, table: Floats, with_ess: bool) -> tuple[float, float, float]:
    """Bulk ESS, tail ESS and rank R-hat of (chain, draw)."""
    half = chains.shape[1] // 2
    halves = np.concatenate([chains[:, :half], chains[:, -half:]])
    order = np.argsort(halves, axis=None)
    ordered = halves.ravel()[order]
    everything = ordered if ordered.size == chains.size else np.sort(chains, axis=None)
    lower, median, upper = (_interpolated(everything, q) for q in (0.05, 0.5, 0.95))
    distance = np.abs(ordered - median)
    refold = np.argsort(distance, kind="stable")  # two sorted runs: a single merge
    bulk = _scores_of_one(ordered, order, table, 0.0).reshape(halves.shape)
    folded = _scores_of_one(distance[refold], order[refold], table, 0.0).reshape(halves.shape)
    rhat = np.fmax(*(scale_reduction(z.mean(1), z.var(1, ddof=1), half) for z in (bulk, folded)))
    if not with_ess:
        return np.nan, np.nan, float(rhat)
    tails = np.array([split_ess((halves <= edge).astype(float)) for edge in (lower, upper)])
    # A tail that no draw reaches is worth all of them, as in ArviZ.
    tail = np.nan if np.isnan(tails).all() else np.nan_to_num(tails, nan=halves.size).min()
    return split_ess(bulk), float(tail), float(rhat)


def _interpolated(ordered: Floats, q: float) -> float:
    """The type-7 quantile of sorted values."""
    place, share = divmod((len(ordered) - 1) * q, 1)
    low, high = ordered[int(place)], ordered[min(int(place) + 1, len(ordered) - 1)]
    return float(low if low == high else (1 - share) * low + share * high)
